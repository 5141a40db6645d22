//! What is done about a loop that oscillates: first look at the valve, then at a tuning on trial, and then detune.

use super::adapting::Setback;
use super::work::Cause;
use super::{Purpose, Supervised};
use crate::control::{Command, Mode};
use crate::monitor::{Slip, ValveLog};
use crate::settings::with_unit;
use crate::supervisor::job::{Examination, Task};
use crate::supervisor::oscillation::Oscillation;
use crate::supervisor::stiction::{self, Stiction};
use crate::supervisor::watch::Advice;
use crate::supervisor::{AlarmCode, OnOscillation, Priority};

/// The state of the search for stiction.
pub struct Valve {
    log: ValveLog,
    stiction: Stiction,
    span: f64,
    /// Whether the window that was last due is still being examined.
    is_busy: bool,
    /// An oscillation that waits for the result of its own window.
    pub sighting: Option<Oscillation>,
}

impl Valve {
    pub fn stiction(&self) -> &Stiction {
        &self.stiction
    }
}

impl Supervised {
    /// Suits the search for stiction to a loop with that period and dead time, in samples.
    pub(super) fn watch_valve(&mut self, period: f64, delay: u64) {
        let plan = &self.config.plan;
        // Pulses do not stick, and the output of an outer or a capping loop drives no valve.
        let may_stick = plan.pulsers() == [None; 2] && plan.inner.is_none() && plan.caps.is_none();
        let is_wanted = may_stick && self.config.on_oscillation != OnOscillation::Off;
        let Some(span) = plan.output_limits.span().filter(|_| is_wanted) else {
            self.valve = None;
            return self.clear(AlarmCode::Stiction);
        };
        let valve = self.valve.get_or_insert_with(|| Valve {
            log: ValveLog::new(period, delay, plan.sample_time),
            stiction: Stiction::default(),
            span,
            is_busy: false,
            sighting: None,
        });
        valve.log.retune(period, delay, plan.sample_time);
    }

    /// Shows the latest sample to the valve's log and to the watch.
    #[inline]
    pub(super) fn follow_oscillation(&mut self) {
        if (self.valve.as_mut()).is_some_and(|valve| valve.log.push(&self.status) && !valve.is_busy)
        {
            self.examine_valve(None);
        }
        if self.work.yields_to(Priority::Watch)
            && let Some(tuning) = &self.config.tuning
            && let Some(advice) = self.watch.observe(&self.status, tuning)
        {
            self.heed(advice);
        }
    }

    /// Has the latest window examined, for an oscillation or else because it is due. Returns whether there is one.
    fn examine_valve(&mut self, sighting: Option<Oscillation>) -> bool {
        let Some(valve) = &mut self.valve else {
            return false;
        };
        let Some((window, is_new)) = valve.log.window() else {
            return false;
        };
        let examination = Examination {
            span: valve.span,
            direction: self.config.plan.direction,
            is_new,
            is_awaited: sighting.is_some(),
        };
        // A detune must not wait behind the fits of other loops.
        let priority = if examination.is_awaited {
            valve.sighting = sighting;
            Priority::Watch
        } else {
            valve.is_busy = true;
            Priority::Monitor
        };
        self.look_into(priority, Task::Examine(examination, window));
        true
    }

    /// Takes what a window has shown.
    pub(super) fn valve_examined(&mut self, examination: Examination, slip: Option<Slip>) {
        let Some(valve) = &mut self.valve else { return };
        let before = valve.stiction.size();
        valve.is_busy &= examination.is_awaited;
        if examination.is_new {
            valve.stiction.take(slip, valve.span);
        }
        let sighting = valve.sighting.take_if(|_| examination.is_awaited);
        let unexcused = sighting.filter(|_| !valve.stiction.excuses(slip, valve.span));
        match valve.stiction.size() {
            now if now == before => {}
            Some(size) => self.name_stiction(size, before.is_none()),
            None => self.clear(AlarmCode::Stiction),
        }
        if let Some(seen) = unexcused {
            self.judge_oscillation(seen);
        }
    }

    fn name_stiction(&mut self, size: f64, is_news: bool) {
        let words = format!(
            "the valve sticks: the output moves by about {} before the valve does, which no tuning cures; have it serviced",
            with_unit(super::two_digits(size), &self.config.output_unit)
        );
        if !is_news {
            return self.reword(AlarmCode::Stiction.into(), words);
        }
        self.raise(AlarmCode::Stiction, words);
        // It stuck before it was named, so what was learnt lately is not to be trusted.
        self.doubt_stretches();
        self.drop_learnt();
        if self.give_up_trial(Setback::Stiction) {
            return;
        }
        let blamed = |swing: f64| stiction::explains(size, swing);
        match self.watch.end_spell_if(blamed) {
            Some(rung) if rung < self.config.rungs() && self.work.yields_to(Priority::Watch) => {
                self.move_to_rung(rung, Cause::Stiction);
            }
            Some(_) if self.config.rungs() == 0 => self.clear(AlarmCode::Oscillation),
            _ => {}
        }
    }

    fn judge_oscillation(&mut self, seen: Oscillation) {
        let Some(tuning) =
            (self.config.tuning.as_ref()).filter(|_| self.work.yields_to(Priority::Watch))
        else {
            return;
        };
        let advice = self.watch.judge(seen, &tuning.running, tuning.rungs);
        if !self.watch.blames_outside() && self.give_up_trial(Setback::Oscillated) {
            return;
        }
        advice.into_iter().for_each(|advice| self.heed(advice));
    }

    fn heed(&mut self, advice: Advice) {
        match advice {
            Advice::Sighting(seen) => {
                if !self.examine_valve(Some(seen)) {
                    self.judge_oscillation(seen);
                }
            }
            Advice::Detune(words) => {
                self.move_to_rung(self.config.rungs() + 1, Cause::Detune(words))
            }
            Advice::Restore(rung, words) => self.move_to_rung(rung, Cause::Restore(words)),
            Advice::Autotune(words) => {
                self.raise(AlarmCode::Oscillation, words);
                self.order(Command::Mode(Mode::Autotune), Purpose::Supervisor);
            }
            Advice::Alarm(words) => self.raise(AlarmCode::Oscillation, words),
            Advice::Quiet => {
                log!(info, self, "the oscillation is over");
                if self.config.rungs() == 0 {
                    return self.clear(AlarmCode::Oscillation);
                }
                let words = "the loop oscillated, and is quiet since it was detuned; autotune it to get its speed back";
                self.reword(AlarmCode::Oscillation.into(), words.into());
            }
        }
    }
}
