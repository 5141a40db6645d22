//! The supervisor's knowledge of one loop, and its decisions about it.

/// Logs a line about a loop, with its name in the text and as a field.
macro_rules! log {
    ($level:ident, $supervised:expr, $($words:tt)+) => {
        tracing::$level!(r#loop = $supervised.config.name, "{}: {}", $supervised.config.name, format_args!($($words)+))
    };
}

mod keeping;
mod replies;
mod reporting;
mod swapping;
mod testing;

pub use keeping::Revision;

use super::autotune::{self, Recorder};
use super::history::History;
use super::job::Task;
use super::report::{AutotuneReport, AutotuneStatus, Mark, MarkKind, Source, Sources};
use super::retune::TuningRequest;
use super::saved::FileValues;
use super::schedule::{SchedulePlan, Scheduler};
use super::watch::{Advice, OnOscillation, Watch};
use super::{Answer, Ticket};
use crate::control::{Command, Fault, Feedforward, Mode, PartsPlan, Resume, Sample, Status, TunedLaw};
use crate::identify::{Identified, Identifier, Overlay};
use crate::law::{LawKind, Limits};
use crate::model::Model;
use crate::tuning::{Tuning, TuningSettings};
use std::collections::VecDeque;

const MARKS_KEPT: usize = 100;

/// What the supervisor is told about a loop. It holds nothing of the plant.
#[derive(Clone, Debug)]
pub struct LoopConfig {
    pub name: String,
    pub input_unit: String,
    pub output_unit: String,
    /// Seconds.
    pub sample_time: f64,
    pub output_limits: Limits,
    pub input_limits: Limits,
    /// The readings that a working sensor can give.
    pub input_range: Limits,
    /// 1 if more output raises the measurement, −1 if it lowers it.
    pub direction: f64,
    /// The law and the settings that the user last chose; the watch may be running gentler ones.
    pub law: LawKind,
    pub settings: TuningSettings,
    pub tuning: Option<Tuning>,
    /// What `rollback` can return to, oldest first.
    pub earlier: Vec<Tuning>,
    pub from_file: FileValues,
    pub sources: Sources,
    pub identifier: Identifier,
    pub on_oscillation: OnOscillation,
    pub parts: PartsPlan,
    /// The path from a measured disturbance to the measurement.
    pub feedforward: Option<Model>,
    pub schedule: SchedulePlan,
    /// Its neighbours in a cascade.
    pub inner: Option<String>,
    pub outer: Option<String>,
}

impl LoopConfig {
    /// What the control thread needs to run this tuning, at rest.
    pub fn tuned_law(&self, tuning: &Tuning) -> TunedLaw {
        let paths = self.feedforward.as_ref().zip(tuning.model.as_ref());
        TunedLaw {
            law: Some(tuning.build_law()),
            fopdt: tuning.model.as_ref().map(|model| crate::control::Fopdt::new(model, self.sample_time)),
            feedforward: paths.and_then(|(path, plant)| Feedforward::new(path, plant, self.sample_time)),
            lead: if self.parts.profile.is_some() { tuning.ramp_lag() } else { 0.0 },
        }
    }

    /// A warning, if the output would have to drive the measurement out of the sensor's range.
    pub fn beyond_the_sensor(&self, setpoint: f64) -> Option<String> {
        let beyond =
            if self.direction > 0.0 { setpoint > self.input_range.high } else { setpoint < self.input_range.low };
        beyond.then(|| {
            format!("the setpoint {setpoint} is outside `input.range`, so on the way there the sensor will seem broken; choose one inside")
        })
    }

    fn watch(&self) -> Watch {
        Watch::new(self.on_oscillation, self.output_limits, self.parts.pulser)
    }
}

/// Why a new tuning goes in.
pub enum Cause {
    User(Ticket),
    Rollback(Ticket),
    File(Ticket, Source),
    Autotune(u16, Box<Identified>),
    Detune(String),
    Restore(String),
    /// The operating point or the flow has moved.
    Schedule,
}

/// Why an order was given.
pub enum Purpose {
    User(Ticket),
    /// A reload.
    File(Ticket),
    Swap(Box<Tuning>, Cause),
    Supervisor,
}

pub enum Action {
    Order(Command, Purpose),
    /// A swap came too late, and its law must be built again.
    Retry(Box<Tuning>, Cause),
    Compute(Box<Task>),
    Answer(Ticket, Answer),
}

pub struct Supervised {
    pub config: LoopConfig,
    pub actions: Vec<Action>,
    /// Whether something has happened that should be saved now.
    pub changed: bool,
    /// Oldest first.
    pub marks: VecDeque<Mark>,
    /// Of the test that gave the running model.
    pub overlay: Option<Overlay>,
    status: Status,
    history: History,
    watch: Watch,
    scheduler: Option<Scheduler>,
    recorder: Option<Recorder>,
    test_began: u64,
    autotune: AutotuneReport,
    /// Whether a fit, a tuning or a swap is under way. There is one at a time.
    busy: bool,
    /// A reload's mode that waits for its swap, which may take more than one try.
    held_mode: Option<(Mode, Ticket)>,
    /// The measurement and holding output that an earlier run left.
    resumed_at: Option<(f64, f64)>,
    fault_time: Option<f64>,
    alarm: Option<String>,
    detuned: u32,
}

impl Supervised {
    pub fn new(config: LoopConfig, status: Status, resume: Resume) -> Self {
        let mut this = Self {
            actions: Vec::new(),
            changed: false,
            marks: VecDeque::new(),
            overlay: None,
            history: History::new(config.tuning.as_ref().map_or(0, Tuning::delay_samples)),
            watch: config.watch(),
            scheduler: Scheduler::new(&config.schedule),
            recorder: None,
            test_began: 0,
            autotune: AutotuneReport::default(),
            busy: false,
            held_mode: None,
            resumed_at: resume.measurement.zip(resume.output),
            fault_time: status.fault.map(|_| 0.0),
            alarm: None,
            detuned: 0,
            status,
            config,
        };
        status.fault.inspect(|fault| {
            log!(error, this, "before the restart {fault}; the output is safe until `deadtime ctl reset`")
        });
        if this.status.mode == Mode::Autotune {
            this.begin_test();
        }
        this
    }

    pub fn order(&mut self, command: Command, purpose: Purpose) {
        // The later command must have the last word.
        self.release_mode();
        self.actions.push(Action::Order(command, purpose));
    }

    fn release_mode(&mut self) {
        let held = self.held_mode.take();
        self.actions.extend(held.map(|(mode, ticket)| Action::Order(Command::Mode(mode), Purpose::File(ticket))));
    }

    #[inline(always)]
    pub fn observe(&mut self, sample: &Sample, is_routine: bool) {
        if is_routine {
            self.history.push(sample);
            let Status { measurement, output, drive, .. } = sample.status;
            (self.status.measurement, self.status.output, self.status.drive) = (measurement, output, drive);
        } else {
            self.history.follow_rest(sample);
            self.history.push(sample);
            self.update(sample.status);
        }
        if self.recorder.is_some() {
            self.follow_test(sample);
        }
        if let (Some(tuning), false) = (&self.config.tuning, self.busy)
            && let Some(advice) = self.watch.observe(&sample.status, tuning)
        {
            self.heed(advice);
        }
        if self.scheduler.is_some() {
            self.follow_schedule(&sample.status);
        }
    }

    /// Seconds from the start to the latest sample.
    fn time(&self) -> f64 {
        self.history.next.saturating_sub(1) as f64 * self.config.sample_time
    }

    fn update(&mut self, status: Status) {
        let before = std::mem::replace(&mut self.status, status);
        if status.fault != before.fault {
            self.fault_time = status.fault.map(|_| self.time());
            self.changed |= status.fault.is_some_and(Fault::latches) || before.fault.is_some_and(Fault::latches);
            status.fault.inspect(|fault| self.mark(MarkKind::Fault, fault.to_string()));
            match status.fault {
                Some(fault) if fault.latches() => {
                    log!(error, self, "{fault}; the output is safe until `deadtime ctl reset`")
                }
                Some(fault) => log!(error, self, "{fault}; the output is safe until that ends"),
                None => log!(info, self, "the fault is over, and the mode is {}", status.mode),
            }
        }
        if status.profile.state.is_active() != before.profile.state.is_active() {
            self.changed = true;
            log!(info, self, "the profile is {}", status.profile.state);
        }
        if status.lost_signals != before.lost_signals {
            self.lost_signal().inspect(|words| log!(warn, self, "{words}"));
        }
        if status.test != before.test {
            self.begin_test();
        }
        if self.autotune.status == AutotuneStatus::Running
            && let Some(reason) = status.test_end.and_then(|end| autotune::reason(end, status.setpoint))
        {
            self.fail_test(reason);
        }
    }

    fn lost_signal(&self) -> Option<String> {
        let (_, key) = self.status.lost_signals.into_iter().zip(["feedforward", "flow"]).find(|signal| signal.0)?;
        Some(format!("`{key}.input` has no good reading, so its last one stands; check that sensor"))
    }

    fn mark(&mut self, kind: MarkKind, words: String) {
        self.marks.push_back(Mark { time: self.time(), kind, words });
        self.marks.drain(..self.marks.len().saturating_sub(MARKS_KEPT));
    }

    fn heed(&mut self, advice: Advice) {
        match advice {
            Advice::Detune(settings, words) => {
                let model = self.config.tuning.as_ref().and_then(|tuning| tuning.model.clone());
                self.compute(Cause::Detune(words), TuningRequest::new(&self.config, self.config.law, *settings, model));
            }
            Advice::Restore(tuning, words) => self.swap_in(*tuning, Cause::Restore(words)),
            Advice::Autotune(words) => {
                self.raise(words);
                self.order(Command::Mode(Mode::Autotune), Purpose::Supervisor);
            }
            Advice::Alarm(words) => self.raise(words),
            Advice::Quiet => {
                log!(info, self, "the oscillation is over");
                self.alarm = (self.detuned > 0).then(|| {
                    "the loop oscillated, and is quiet since it was detuned; autotune it to get its speed back".into()
                });
            }
        }
    }

    fn raise(&mut self, alarm: String) {
        log!(warn, self, "{alarm}");
        self.alarm = Some(alarm);
    }

    pub fn status(&self) -> &Status {
        &self.status
    }
}
