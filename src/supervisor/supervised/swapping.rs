//! From a wish for another tuning to the swap that puts it in.

use super::{Action, Cause, Purpose, Supervised};
use crate::control::{Command, Refusal, Status, Swap};
use crate::identify::{Identified, NoModel};
use crate::settings::rounded;
use crate::supervisor::Ticket;
use crate::supervisor::autotune::Recorder;
use crate::supervisor::history::prime;
use crate::supervisor::job::{Outcome, Task};
use crate::supervisor::report::{AutotuneStatus, MarkKind, Source};
use crate::supervisor::retune::TuningRequest;
use crate::supervisor::schedule::Scheduler;
use crate::tuning::Tuning;

/// Earlier tunings that `rollback` can return to.
const TUNINGS_KEPT: usize = 10;

impl Supervised {
    pub(super) fn compute(&mut self, cause: Cause, request: TuningRequest) {
        self.busy = true;
        self.actions.push(Action::Compute(Box::new(Task::Retune(cause, request))));
    }

    pub(super) fn ready_for_user(&self) -> Result<(), String> {
        match (self.recorder.is_some(), self.busy) {
            (true, _) => Err(self.explain(Refusal::Testing, &Command::Reset)),
            (_, true) => Err("another tuning is being computed; try again in a moment".into()),
            _ => Ok(()),
        }
    }

    pub fn tune(&mut self, ticket: Ticket, changes: &toml::Table) {
        match self.ready_for_user().and_then(|()| TuningRequest::amended(&self.config, changes)) {
            Ok(request) => self.compute(Cause::User(ticket), request),
            Err(problem) => self.actions.push(Action::Answer(ticket, Err(problem))),
        }
    }

    pub fn roll_back(&mut self, ticket: Ticket) {
        match self
            .ready_for_user()
            .and_then(|()| self.config.earlier.last().cloned().ok_or_else(|| "there is no earlier tuning".into()))
        {
            Ok(tuning) => self.swap_in(tuning, Cause::Rollback(ticket)),
            Err(problem) => self.actions.push(Action::Answer(ticket, Err(problem))),
        }
    }

    pub fn conclude(&mut self, outcome: Outcome) {
        self.busy = false;
        match outcome {
            Outcome::Autotuned { test, .. } if !self.is_testing(test) => {}
            Outcome::Autotuned { test, result: Ok(found) } => {
                let (identified, tuning) = *found;
                self.swap_in(tuning, Cause::Autotune(test, Box::new(identified)))
            }
            Outcome::Autotuned { result: Err(NoModel::NotYet), .. } => {}
            Outcome::Autotuned { result: Err(NoModel::Refused(reason)), .. } => self.give_up(reason),
            Outcome::Retuned { cause, result: Ok(tuning) } => self.swap_in(*tuning, cause),
            Outcome::Retuned { cause, result: Err(problem) } => self.not_swapped(cause, problem),
        }
    }

    /// Asks for a new tuning once the operating point or the flow has moved.
    pub(super) fn follow_schedule(&mut self, status: &Status) {
        let Some(scheduler) = &mut self.scheduler else { return };
        scheduler.observe(status);
        let running = self.config.tuning.as_ref().filter(|_| !self.busy && self.recorder.is_none());
        if let Some(request) = running.and_then(|running| scheduler.advice(running)) {
            self.compute(Cause::Schedule, request);
        }
    }

    /// Builds the law, shows it the past, and sends it over.
    pub fn swap_in(&mut self, mut tuning: Tuning, cause: Cause) {
        let (running, Status { setpoint, added, .. }) = (self.config.tuning.as_ref(), self.status);
        let new_model = matches!(cause, Cause::Autotune(..) | Cause::User(_))
            && running.is_none_or(|old| old.model != tuning.model);
        self.scheduler
            .iter()
            .filter(|_| new_model)
            .for_each(|scheduler| scheduler.adopt(&mut tuning, running, setpoint));
        let mut tuned = self.config.tuned_law(&tuning);
        let Some(law) = &mut tuned.law else { return };
        let (primed, ends_test) = match (&cause, &self.recorder, &tuning.model) {
            (Cause::Autotune(test, _), Some(Recorder { record, .. }), Some(model)) => {
                let primed =
                    prime(law, setpoint, record.measurement.iter().zip(&record.output).map(|(&y, &u)| (y, u - added)));
                let holding =
                    record.holding_output(setpoint, if model.integrates() { f64::INFINITY } else { model.gain() });
                law.settle_on(
                    self.config.output_limits.clamp(holding) - added,
                    record.last_period().len() as f64 / 8.0,
                );
                (primed, Some(*test))
            }
            _ => (prime(law, setpoint, self.history.samples()), None),
        };
        self.busy = true;
        let swap = Swap { tuned: Box::new(tuned), next_sample: primed.then_some(self.history.next), ends_test };
        self.actions.push(Action::Order(Command::Swap(swap), Purpose::Swap(Box::new(tuning), cause)));
    }

    pub(super) fn not_swapped(&mut self, cause: Cause, problem: String) {
        self.busy = false;
        self.release_mode();
        match cause {
            Cause::User(ticket) | Cause::Rollback(ticket) => self.actions.push(Action::Answer(ticket, Err(problem))),
            Cause::File(ticket, _) => self.answer_reload(ticket, Err(problem)),
            Cause::Detune(words) => {
                self.raise(format!("{words}, and cannot be detuned ({problem}); it needs a new autotune"))
            }
            Cause::Schedule if self.recorder.is_some() => self.scheduler.iter_mut().for_each(Scheduler::forget),
            Cause::Schedule => {
                self.raise(format!("the schedule has no tuning for here, so the last one stands: {problem}"))
            }
            Cause::Autotune(..) | Cause::Restore(_) => {}
        }
    }

    pub(super) fn swapped(&mut self, tuning: Tuning, cause: Cause) {
        (self.busy, self.changed) = (false, self.changed || !matches!(cause, Cause::Schedule));
        self.release_mode();
        self.history.suit(tuning.delay_samples());
        // A schedule only carries the same choice of tuning to another place.
        let source = match cause {
            Cause::Schedule => return self.config.tuning = Some(tuning),
            Cause::User(_) | Cause::Rollback(_) => Source::Command,
            Cause::File(_, source) => source,
            Cause::Autotune(..) => {
                self.config.sources.mode = Source::Autotune;
                Source::Autotune
            }
            Cause::Detune(_) | Cause::Restore(_) => Source::Watch,
        };
        self.config.sources.tuning = source;
        self.scheduler.iter_mut().for_each(Scheduler::forget);
        let by_watch = matches!(cause, Cause::Detune(_) | Cause::Restore(_));
        let runs = format!("{} with {}", tuning.law, tuning.gains);
        self.mark(MarkKind::Swap, format!("now running {runs}"));
        self.overlay.take_if(|_| self.config.tuning.as_ref().is_some_and(|old| old.model != tuning.model));
        self.watch.swapped(by_watch);
        if !by_watch {
            (self.config.law, self.config.settings) = (tuning.law, tuning.settings.clone());
            (self.alarm, self.detuned) = (None, 0);
        }
        let found = tuning.model.as_ref().map(ToString::to_string).unwrap_or_default();
        let before = self.config.tuning.replace(tuning);
        self.warnings().iter().filter(|_| !by_watch).for_each(|warning| log!(warn, self, "{warning}"));
        if matches!(cause, Cause::Rollback(_)) {
            self.config.earlier.pop();
        } else if !by_watch || self.detuned == 0 {
            self.config.earlier.extend(before);
            self.config.earlier.drain(..self.config.earlier.len().saturating_sub(TUNINGS_KEPT));
        }
        match cause {
            Cause::User(ticket) | Cause::Rollback(ticket) => {
                log!(info, self, "now running {runs}");
                self.actions.push(Action::Answer(ticket, Ok(format!("now running {runs}"))));
            }
            Cause::File(ticket, _) => {
                log!(info, self, "now running {runs}");
                self.answer_reload(ticket, Ok(format!("now running {runs}")));
            }
            Cause::Autotune(test, identified) => {
                let Identified { quality, overlay, .. } = *identified;
                self.overlay = Some(overlay);
                let took = rounded(self.autotune.duration.unwrap_or(0.0));
                log!(info, self, "autotuned in {took} s: {found} (fit {:.1} %)", quality.fit);
                log!(info, self, "now running {runs}");
                if self.is_testing(test) {
                    (self.autotune.status, self.autotune.quality, self.recorder) =
                        (AutotuneStatus::Done, Some(quality), None);
                }
            }
            Cause::Detune(words) => {
                self.detuned += 1;
                self.raise(format!("{words}; detuned to {runs}"));
            }
            Cause::Schedule => {}
            Cause::Restore(words) => {
                self.detuned = 0;
                self.raise(words);
            }
        }
    }
}
