//! The daemon's links to other systems: it shows them the loops, and watches over them and a master's heartbeat.

use super::serve::Daemon;
use crate::api::{Call, Client, Faceplates, Incoming, LinkReport, renewal_time};
use crate::config::Config;
use crate::modbus_server::{self, Heartbeat, fallback_requests};
use crate::mqtt::Mqtt;
use crate::supervisor::{AlarmCode, Supervisor};
use crossbeam_channel::{Sender, bounded};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// A broker's restart, or an address that comes late at boot, takes less than this and is no alarm.
const LINK_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Links {
    /// There are none while no link is configured.
    faceplates: Option<watch::Sender<Faceplates>>,
    pub modbus_server: Option<Link>,
    pub broker: Option<Link>,
    pub mqtt: Option<Mqtt>,
    heartbeat: Option<Heartbeat>,
}

pub struct Link {
    report: watch::Receiver<LinkReport>,
    last_up: Instant,
}

impl Link {
    fn new(address: String) -> (Self, watch::Sender<LinkReport>) {
        let (sender, report) = watch::channel(LinkReport::down(
            &address,
            format_args!("{address} has not been reached yet"),
        ));
        let last_up = Instant::now();
        (Self { report, last_up }, sender)
    }

    pub fn report(&self) -> LinkReport {
        // Its thread holds the other end for as long as it lives.
        let report = self.report.borrow().clone();
        match self.report.has_changed() {
            Ok(_) => report,
            Err(_) => LinkReport::down(
                &report.address,
                "its thread has crashed, which is a bug; restart the daemon",
            ),
        }
    }

    /// The words of its alarm, if it is to have one.
    fn alarm(&mut self) -> Option<String> {
        let problem = self.report().problem;
        if problem.is_none() {
            self.last_up = Instant::now();
        }
        problem.filter(|_| self.last_up.elapsed() > LINK_PATIENCE)
    }
}

impl Links {
    pub fn start(
        config: &Arc<Config>,
        supervisor: &Supervisor,
        calls: &Sender<Incoming>,
    ) -> io::Result<Self> {
        let mut this = Self::default();
        if config.modbus_server.is_none() && config.mqtt.is_none() {
            return Ok(this);
        }
        let (sender, faceplates) = watch::channel(all_faceplates(config, supervisor));
        this.faceplates = Some(sender);
        let client = Client {
            calls: calls.clone(),
            faceplates,
        };
        if let Some(plan) = &config.modbus_server {
            let (link, report) = Link::new(plan.listen.to_string());
            this.heartbeat = modbus_server::start(plan, client.clone(), report)?;
            this.modbus_server = Some(link);
        }
        if let Some(plan) = &config.mqtt {
            let (link, report) = Link::new(plan.broker());
            this.mqtt = Some(Mqtt::start(plan, config, client, report)?);
            this.broker = Some(link);
        }
        Ok(this)
    }

    /// Shows one loop anew, so that whoever has changed it reads the change back.
    pub fn show(&self, loop_index: usize, supervisor: &Supervisor) {
        if let Some(faceplates) = &self.faceplates {
            let faceplate = supervisor.faceplate(loop_index);
            faceplates.send_modify(|all| all.loops[loop_index] = faceplate);
        }
    }
}

fn all_faceplates(config: &Arc<Config>, supervisor: &Supervisor) -> Faceplates {
    Faceplates {
        config: config.clone(),
        loops: (0..config.loops.len())
            .map(|index| supervisor.faceplate(index))
            .collect(),
        renewed: Instant::now(),
    }
}

impl Daemon {
    pub fn tend_links(&mut self) {
        if let Some(is_lost) = self
            .links
            .heartbeat
            .as_mut()
            .and_then(Heartbeat::take_change)
        {
            self.follow_heartbeat(is_lost);
        }
        let life = renewal_time(self.config.loops.len());
        let is_due =
            |faceplates: &&watch::Sender<Faceplates>| faceplates.borrow().renewed.elapsed() >= life;
        let Some(faceplates) = self.links.faceplates.as_ref().filter(is_due) else {
            return;
        };
        faceplates.send_replace(all_faceplates(&self.config, &self.supervisor));
        let alarms = [
            (
                AlarmCode::ModbusServerDown,
                self.links.modbus_server.as_mut().and_then(Link::alarm),
            ),
            (
                AlarmCode::BrokerLost,
                self.links.broker.as_mut().and_then(Link::alarm),
            ),
        ];
        for (code, words) in alarms {
            match words {
                Some(words) => self.raise(code, words),
                None => self.clear(code),
            }
        }
    }

    fn follow_heartbeat(&mut self, is_lost: bool) {
        let config = self.config.clone();
        let heartbeat = config
            .modbus_server
            .iter()
            .flat_map(|server| &server.heartbeat);
        for &(index, fallback) in heartbeat.flat_map(|heartbeat| &heartbeat.fallbacks) {
            let words = "the heartbeat of the Modbus master has stopped, so the loop has its fallback and takes no write \
                         until that is back; check the master and its network";
            self.supervisor
                .set_alarm(index, AlarmCode::HeartbeatLost, is_lost.then_some(words));
            self.links.show(index, &self.supervisor);
            if is_lost {
                let of_loop = &config.loops[index].config;
                let faceplate = self.supervisor.faceplate(index);
                for request in fallback_requests(&fallback, &faceplate, of_loop.plan.safe_output) {
                    let name = of_loop.name.clone();
                    let origin = "the fallback of the Modbus heartbeat".into();
                    self.serve(Incoming::new(
                        Call::Loop { name, request },
                        origin,
                        bounded(1).0,
                    ));
                }
            }
        }
    }
}
