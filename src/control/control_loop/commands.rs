//! What a loop is told between two samples.

use super::ControlLoop;
use crate::control::guard::Guard;
use crate::control::parts::Inner;
use crate::control::{
    Command, Fault, Mode, PartsPlan, ProfileAction, Reading, Refusal, Replan, Signal, Status, Swap, TestEnd, TunedLaw,
};

impl ControlLoop {
    /// Takes a reading of one of its signals. Without a good one the last stands.
    pub fn sense(&mut self, signal: Signal, reading: Reading) {
        let good = reading.ok().filter(|value| value.abs() < 1e30);
        self.status.lost_signals[signal as usize] = good.is_none();
        let Some(value) = good else { return };
        match signal {
            Signal::Disturbance => self.parts.disturbance = value,
            Signal::Flow => self.status.flow = value,
        }
    }

    /// What the loop that gives it its setpoint needs to know.
    pub fn as_inner(&self) -> Inner {
        let (output, limits) = (self.status.output, self.plan.output_limits);
        let own = f64::from(output == limits.high) - f64::from(output == limits.low);
        let further_in = self.parts.inner.map_or(0.0, |inner| inner.stuck());
        Inner::of(
            &self.status,
            self.parts.reaches_plant(),
            self.plan.direction * if own == 0.0 { further_in } else { own },
        )
    }

    pub fn lead(&mut self, mut inner: Inner) {
        // It could not follow an inner loop that had no reading, so it takes one more sample to do that.
        inner.follows &= self.parts.inner.is_none_or(|before| before.follows || !before.level.is_nan());
        (self.parts.inner, self.status.cascade_open) = (Some(inner), !inner.follows);
    }

    /// Takes an outer loop's output as its setpoint, unless it is being autotuned at the one that it has.
    pub fn follow(&mut self, setpoint: f64, outer: &Status) {
        // A relay must not go on heating what is already past its limit.
        if outer.fault.is_some_and(Fault::latches) {
            self.end_test(TestEnd::OuterTripped);
        }
        if self.status.mode != Mode::Autotune {
            self.status.target = setpoint;
            // The safe setpoint waits for no ramp.
            if outer.mode == Mode::Fault {
                self.status.setpoint = setpoint;
            }
        }
        self.parts.stays_put = outer.mode == Mode::Auto && outer.cascade_open && self.status.measurement.is_nan();
    }

    /// Puts the tuned in, and gives the old one back in its place.
    pub(super) fn mount(&mut self, tuned: &mut TunedLaw) {
        if let (Some(new), Some(old)) = (&mut tuned.feedforward, &self.parts.feedforward) {
            new.take_over(old);
        }
        std::mem::swap(&mut self.law, &mut tuned.law);
        std::mem::swap(&mut self.parts.feedforward, &mut tuned.feedforward);
        self.parts.lead = tuned.lead;
        self.guard_by(tuned.fopdt);
    }

    /// Carries out a command between two samples. A swap comes back holding the old law.
    pub fn obey(&mut self, command: &mut Command) -> Result<(), Refusal> {
        let refuse_if = |condition: bool, refusal: Refusal| if condition { Err(refusal) } else { Ok(()) };
        match *command {
            Command::Setpoint(setpoint) => {
                refuse_if(
                    !(-1e30..1e30).contains(&setpoint) || !self.plan.input_limits.contains(setpoint),
                    Refusal::OutOfRange,
                )?;
                refuse_if(self.plan.parts.is_inner && !self.test_pending, Refusal::Cascaded)?;
                if !self.test_pending && setpoint != self.status.target {
                    self.end_test(TestEnd::Cancelled);
                }
                self.status.profile.obey(ProfileAction::Abort);
                self.status.target = setpoint;
                if self.plan.parts.setpoint_rate.is_none() {
                    self.status.setpoint = setpoint;
                }
            }
            Command::Profile(action) => {
                refuse_if(self.status.mode == Mode::Autotune || self.test_pending, Refusal::Testing)?;
                refuse_if(self.plan.parts.profile.is_none() || !self.status.profile.obey(action), Refusal::Profile)?;
            }
            Command::Mode(Mode::Autotune) => {
                refuse_if(self.relay.is_none(), Refusal::NoRelaySteps)?;
                refuse_if(self.status.profile.state.is_active(), Refusal::Profile)?;
                refuse_if(self.status.fault.is_some(), Refusal::StillFaulted)?;
                if self.status.mode != Mode::Autotune {
                    self.begin_test();
                }
            }
            Command::Mode(mode) => {
                refuse_if(mode == Mode::Fault, Refusal::OutOfRange)?;
                refuse_if(mode == Mode::Auto && self.law.is_none(), Refusal::NoLaw)?;
                self.end_test(TestEnd::Cancelled);
                if self.status.base_mode == Mode::Auto {
                    self.status.manual_output = self.status.output;
                }
                self.status.base_mode = mode;
                self.show_mode();
            }
            Command::Output(output) => {
                refuse_if(
                    !(-1e30..1e30).contains(&output) || !self.plan.output_limits.contains(output),
                    Refusal::OutOfRange,
                )?;
                refuse_if(self.status.fault.is_some_and(Fault::latches), Refusal::StillFaulted)?;
                self.end_test(TestEnd::Cancelled);
                (self.status.base_mode, self.status.manual_output, self.plan.resume.output) =
                    (Mode::Manual, output, None);
                self.show_mode();
            }
            Command::Reset if self.status.fault.is_some() => {
                let measurement = self.status.measurement;
                refuse_if(
                    measurement.is_nan() || self.guard.limit_passed(measurement).is_some(),
                    Refusal::StillFaulted,
                )?;
                self.clear_fault();
            }
            Command::Reset => {}
            Command::GiveUp(test) if test == self.status.test => self.end_test(TestEnd::GivenUp),
            Command::GiveUp(_) => {}
            Command::Swap(ref mut swap) => {
                let result = self.swap(swap);
                self.awaits_swap = result == Err(Refusal::Behind);
                result?;
            }
            Command::Replan(ref mut new) => self.replan(new),
        }
        Ok(())
    }

    fn replan(&mut self, new: &mut Replan) {
        new.plan.resume = self.plan.resume;
        std::mem::swap(&mut self.plan, &mut new.plan);
        // A loop that has had a part keeps looking at them, so that a ramp under way is finished.
        if self.plain && self.plan.parts != PartsPlan::default() {
            (self.plain, self.parts.last_output) = (false, self.status.output);
        }
        self.end_test(TestEnd::Cancelled);
        std::mem::swap(&mut self.relay, &mut new.relay);
        self.guard = Guard::new(self.plan.input_range, self.plan.input_limits, self.plan.hold_samples);
        self.guard_by(self.fopdt);
    }

    fn swap(&mut self, swap: &mut Swap) -> Result<(), Refusal> {
        let testing = (self.status.mode == Mode::Autotune).then_some(self.status.test);
        if swap.ends_test != testing {
            return Err(if swap.ends_test.is_some() { Refusal::TestOver } else { Refusal::Testing });
        }
        let setpoint = self.setpoint_in_view();
        let law = swap.tuned.law.as_mut().ok_or(Refusal::NoLaw)?;
        if swap.next_sample.is_some_and(|first| !self.recent.replay(first, setpoint, law)) {
            return Err(Refusal::Behind);
        }
        self.mount(&mut swap.tuned);
        self.needs_rest |= swap.next_sample.is_none();
        self.rejoining |= self.recent.count > 0;
        if testing.is_some() {
            self.status.base_mode = Mode::Auto;
            self.end_test(TestEnd::Swapped);
        }
        Ok(())
    }
}
