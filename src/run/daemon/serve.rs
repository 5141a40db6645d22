//! The supervisor's thread: it takes the samples in, and serves clients, the worker, the disk and systemd.

use super::Stop;
use super::clients::{Asker, Clients};
use super::journal::StoredJournal;
use super::links::Links;
use super::notify::Messenger;
use super::saver::StateSaver;
use super::systemd::Notifier;
use super::telemetry::Telemetry;
use super::workers::Workers;
use crate::api::{DeviceReport, Report, Server};
use crate::config::Config;
use crate::io::clock;
use crate::io::fmu::Fmus;
use crate::rt::{ControlThread, RuntimeReport, Schedule, Timing};
use crate::run::emulate::Held;
use crate::run::evaluation::Evaluation;
use crate::run::progress::ProgressLine;
use crate::supervisor::{AlarmCode, Alarms, Notice, NoticeKind, Request, SCENARIO, Supervisor};
use crate::web::Dashboard;
use crossbeam_channel::{Receiver, bounded, never, select};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tracing::{error, info, warn};

pub struct Daemon {
    /// First, so that it is dropped first, and outputs go safe before anything else is torn down.
    pub control: ControlThread,
    pub config: Arc<Config>,
    pub supervisor: Supervisor,
    pub retunes: VecDeque<(u64, usize, Request)>,
    pub schedule: Schedule,
    /// The time of tick 0.
    pub epoch: Duration,
    pub timing: Timing,
    pub granted: RuntimeReport,
    pub evaluation: Evaluation,
    pub server: Server,
    pub saver: StateSaver,
    pub telemetry: Telemetry,
    pub dashboard: Option<Dashboard>,
    pub links: Links,
    pub notifier: Notifier,
    pub journal: StoredJournal,
    pub messenger: Messenger,
    pub workers: Workers,
    /// The alarms that belong to no loop.
    pub alarms: Alarms,
    pub stop: Stop,
    /// From the emulators of a test.
    pub held: Option<Receiver<Held>>,
    /// Those behind the loops' own plants, and those behind the emulators.
    pub fmus: Vec<Fmus>,
    pub clients: Clients,
}

impl Daemon {
    pub fn supervise(mut self) -> Report {
        let mut checked = self.epoch;
        let mut progress = self.held.is_some().then(ProgressLine::new);
        let tick = self.schedule.tick;
        let no_reload = never();
        self.tell(self.own_notice("start", "the daemon has started"));
        while !self.control.has_ended() && self.fmu_failure().is_none() {
            select! {
                recv(self.server.calls) -> call => call.into_iter().for_each(|call| self.serve(call)),
                recv(self.workers.returned) -> returned => {
                    self.poll();
                    if let Ok(returned) = returned {
                        self.workers.take_back(returned, &mut self.supervisor);
                    }
                }
                recv(self.saver.results) -> result => result.into_iter().for_each(|result| self.saver.written(result)),
                recv(self.messenger.results) -> result => result.into_iter().for_each(|result| self.notified(result)),
                recv(self.clients.reloading.as_ref().map_or(&no_reload, |reloading| &reloading.0)) -> reloaded => {
                    self.finish_reload(reloaded.unwrap_or_else(|_| Err("it could not be read".into())));
                }
                default(self.patience()) => {}
            }
            let now = clock::now();
            let ticks = (now.saturating_sub(self.epoch).as_nanos() / tick.as_nanos()) as u64;
            if let Some((_, loop_index, request)) =
                self.retunes.pop_front_if(|retune| retune.0 <= ticks)
            {
                self.supervisor.request(SCENARIO, loop_index, request);
            }
            if self.stop.hangup.swap(false, Relaxed) {
                self.clients
                    .next_reloads
                    .push_back(Asker::of_reload(bounded(1).0, "SIGHUP"));
            }
            if self.stop.survived_panic.swap(false, Relaxed) {
                let words = "a job or a client's request crashed, which is a bug; control goes on, and the log has details";
                error!("{words}");
                self.raise(AlarmCode::InternalError, words.into());
            }
            self.begin_reload();
            self.poll();
            self.tend_links();
            self.saver.tend(&mut self.supervisor);
            self.notifier
                .tend(self.timing.cycles(), || self.supervisor.summary());
            if now > checked + Duration::from_millis(250) {
                checked = now;
                self.evaluation.check_trace();
                let seconds = |ticks: u64| ticks as f64 * tick.as_secs_f64();
                let words = || {
                    format!(
                        "{:.0} s of {:.0} s",
                        seconds(ticks),
                        seconds(self.schedule.end)
                    )
                };
                progress
                    .iter_mut()
                    .for_each(|progress| progress.show(words));
            }
        }
        drop(progress);
        self.wind_up()
    }

    /// The seconds from the start.
    pub fn time(&self) -> f64 {
        clock::now().saturating_sub(self.epoch).as_secs_f64()
    }

    fn own_notice(&self, code: &str, words: &str) -> Notice {
        Notice::new(None, NoticeKind::Daemon, code, words, self.time())
    }

    pub fn raise(&mut self, code: AlarmCode, words: String) {
        if let Some(notice) = self
            .alarms
            .raise(code.into(), code.to_string(), words, self.time())
        {
            self.tell(notice);
        }
    }

    pub fn clear(&mut self, code: AlarmCode) {
        if let Some(notice) = self.alarms.clear(code.into(), self.time()) {
            self.tell(notice);
        }
    }

    /// Takes the result of running the command of `[notify]`.
    fn notified(&mut self, result: Result<(), String>) {
        match result {
            Err(problem) => {
                warn!("{problem}");
                self.raise(AlarmCode::NotifyFailed, problem);
            }
            Ok(()) => self.clear(AlarmCode::NotifyFailed),
        }
    }

    /// Gives the news its date, and hands it to all that want it.
    pub fn tell(&mut self, mut notice: Notice) {
        notice.date = Some(format!("{:.3}", jiff::Timestamp::now()));
        self.messenger.send(&notice);
        self.links.mqtt.iter().for_each(|mqtt| mqtt.send(&notice));
        self.journal.push(notice.clone());
        self.evaluation.note(notice);
    }

    fn fmu_failure(&self) -> Option<&String> {
        self.fmus.iter().find_map(Fmus::failure)
    }

    /// The time until the next look at the rings. They wake nobody, since that would take a lock on the control thread.
    fn patience(&self) -> Duration {
        self.schedule
            .tick
            .clamp(Duration::from_millis(2), Duration::from_millis(10))
    }

    fn wind_up(mut self) -> Report {
        self.notifier.stopping();
        let interrupted = self.held.is_some() && self.stop.wanted.load(Relaxed);
        let mut problems = self.control.stop();
        self.poll();
        self.saver.close(&mut self.supervisor);
        let devices = self
            .telemetry
            .devices(&self.config, &self.supervisor.points);
        if problems.is_empty() {
            log_stop(&devices);
        }
        problems.extend(self.fmu_failure().cloned());
        problems.extend(interrupted.then(|| "the run was interrupted before its end".into()));
        problems.extend(
            self.stop
                .panicked
                .load(Relaxed)
                .then(|| "a thread panicked, which is a bug; please report it".into()),
        );
        problems.iter().for_each(|problem| error!("{problem}"));
        let stopped = ["the daemon has stopped".into()]
            .into_iter()
            .chain(problems.iter().cloned());
        self.tell(Notice {
            active: false,
            ..self.own_notice("stop", &stopped.collect::<Vec<String>>().join("; "))
        });
        self.evaluation.errors.extend(problems);
        Report {
            state: self.saver.report.clone(),
            devices,
            alarms: self.alarms.list(),
            ..self
                .evaluation
                .finish(&self.supervisor, self.timing.report(&self.granted))
        }
    }

    pub fn poll(&mut self) {
        self.supervisor.poll(|sample| {
            self.evaluation.observe(sample);
            self.telemetry.observe(sample);
        });
        for Held {
            loop_index,
            number,
            drives,
            true_value,
        } in self.held.iter().flat_map(Receiver::try_iter)
        {
            self.evaluation
                .observe_device(loop_index, number, drives, true_value);
        }
        self.timing.collect();
        self.workers.dispatch(&mut self.supervisor);
        for notice in self.supervisor.take_notices().collect::<Vec<_>>() {
            self.tell(notice);
        }
        self.answer_clients();
    }
}

/// A device that has no means to confirm an output is not said to be safe.
fn log_stop(devices: &BTreeMap<String, DeviceReport>) {
    for (name, device) in devices.iter().filter(|(_, device)| device.unconfirmed) {
        let why = device.problem.as_deref().unwrap_or_default();
        warn!(
            "stopped; device {name} was sent its safe outputs, but they are not confirmed: {why}"
        );
    }
    if devices.values().all(|device| !device.unconfirmed) {
        info!("stopped, with every output at its safe value");
    }
}
