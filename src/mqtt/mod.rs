//! The MQTT client, for Home Assistant, Node-RED and the like. `docs/mqtt.md` describes it.
//!
//! It sends no goodbye. However the process ends, the broker then publishes the last will.

mod commands;
mod connect;
mod discovery;
mod inbox;
mod payload;
mod session;
mod state;
mod topics;

use crate::api::{Client, LinkReport, report_down, spawn_server};
use crate::config::{Config, MqttPlan};
use crate::log_queue::Throttle;
use crate::supervisor::{Notice, NoticeKind};
use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{broadcast, watch};
use tracing::info;

const CONNECT_AGAIN: Duration = Duration::from_secs(1);
/// This many alarms wait for a broker that is away.
const WAITING_ALARMS: usize = 1024;

/// What outlasts a connection.
struct Shared {
    plan: MqttPlan,
    client: Client,
    link: watch::Sender<LinkReport>,
    complaints: Throttle,
}

impl Shared {
    fn is_up(&self) {
        if !self.link.borrow().ok {
            info!("connected to the MQTT broker {}", self.plan.broker());
            self.link.send_replace(LinkReport::up(self.plan.broker()));
        }
    }

    fn is_down(&self, cause: &str) {
        let broker = self.plan.broker();
        let problem = format!("there is no connection to the MQTT broker {broker}: {cause}");
        report_down(&self.link, broker, &problem);
    }
}

/// The supervisor's end.
pub struct Mqtt {
    notices: broadcast::Sender<Notice>,
    loops: HashSet<String>,
}

impl Mqtt {
    /// Starts the client's thread. It goes on trying to reach the broker, and `link` says why it cannot.
    pub fn start(
        plan: &MqttPlan,
        config: &Config,
        client: Client,
        link: watch::Sender<LinkReport>,
    ) -> io::Result<Self> {
        let (notices, mut waiting) = broadcast::channel(WAITING_ALARMS);
        let shared = Arc::new(Shared {
            plan: plan.clone(),
            client,
            link,
            complaints: Throttle::default(),
        });
        spawn_server("mqtt", async move || {
            loop {
                let Err(cause) = session::run(&shared, &mut waiting).await;
                shared.is_down(&cause);
                tokio::time::sleep(CONNECT_AGAIN).await;
            }
        })?;
        let names = plan
            .loops
            .iter()
            .map(|&index| config.loops[index].config.name.clone());
        Ok(Self {
            notices,
            loops: names.collect(),
        })
    }

    /// Publishes the coming or going of an alarm, an interlock or a fault. It never waits.
    pub fn send(&self, notice: &Notice) {
        let is_alarm = matches!(
            notice.kind,
            NoticeKind::Alarm | NoticeKind::Interlock | NoticeKind::Fault
        );
        if is_alarm
            && notice
                .loop_name
                .as_ref()
                .is_none_or(|name| self.loops.contains(name))
        {
            let _ = self.notices.send(notice.clone());
        }
    }
}
