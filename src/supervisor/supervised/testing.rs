//! Following a relay test.

use super::{Action, Purpose, Supervised};
use crate::control::{Command, Sample};
use crate::supervisor::autotune::Recorder;
use crate::supervisor::job::Task;
use crate::supervisor::report::{AutotuneReport, AutotuneStatus};

impl Supervised {
    pub(super) fn begin_test(&mut self) {
        log!(info, self, "autotuning with method {}", self.config.identifier.method);
        self.recorder = Some(Recorder::new(self.config.sample_time, self.config.direction));
        self.test_began = self.history.next.saturating_sub(1);
        self.autotune =
            AutotuneReport { status: AutotuneStatus::Running, duration: Some(0.0), ..AutotuneReport::default() };
    }

    pub(super) fn follow_test(&mut self, sample: &Sample) {
        let Some(recorder) = &mut self.recorder else { return };
        self.autotune.duration = Some((sample.number + 1 - self.test_began) as f64 * self.config.sample_time);
        self.autotune.switches = sample.status.switches;
        if let Err(reason) = recorder.push(sample) {
            return self.give_up(reason);
        }
        let switches = recorder.record.switches.len();
        if !self.busy && switches > recorder.examined && self.config.identifier.looks_at(switches) {
            (self.busy, recorder.examined) = (true, switches);
            self.actions.push(Action::Compute(Box::new(Task::Autotune {
                test: sample.status.test,
                record: recorder.record.clone(),
                identifier: self.config.identifier,
                law: self.config.law,
                settings: self.config.settings.clone(),
                output_span: self.config.output_limits.span(),
            })));
        }
    }

    pub(super) fn give_up(&mut self, reason: String) {
        self.order(Command::GiveUp(self.status.test), Purpose::Supervisor);
        self.fail_test(reason);
    }

    pub(super) fn fail_test(&mut self, reason: String) {
        log!(warn, self, "the autotune failed: {reason}");
        (self.autotune.status, self.autotune.reason, self.recorder) = (AutotuneStatus::Failed, Some(reason), None);
    }

    pub(super) fn is_testing(&self, test: u16) -> bool {
        self.recorder.is_some() && self.status.test == test
    }
}
