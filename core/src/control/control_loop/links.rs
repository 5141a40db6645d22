//! What a loop takes from outside besides its reading: its signals, its interlocks, and the other loops of its cascade.

use super::ControlLoop;
use crate::control::cascade::{InnerLoop, OuterHold};
use crate::control::state::{Event, State};
use crate::control::{Fault, InterlockAction, Mode, Reading, Signal};

impl ControlLoop {
    /// Takes a reading of one of the loop's signals, before a sample. Without a good reading the last one stands.
    pub fn sense(&mut self, signal: Signal, reading: Reading) {
        let reading = self.signal_filters[signal as usize].pass(reading);
        self.signals.take(
            signal,
            reading,
            self.plan.signal_hold_samples[signal as usize],
        );
    }

    /// Takes a reading for the interlock at that place in the plan, before each sample.
    #[inline]
    pub fn sense_interlock(&mut self, place: usize, reading: Reading) {
        self.interlocks.sense(place, reading, &self.plan.interlocks);
    }

    /// What an interlock does with the output, if one has it.
    #[inline]
    pub(super) fn interlock_action(&self) -> Option<InterlockAction> {
        if self.outer_hold.max(self.cap.hold) != OuterHold::None {
            return Some(InterlockAction::Safe);
        }
        let acting = self.interlocks.status.acting?;
        Some(self.plan.interlocks.get(usize::from(acting))?.action)
    }

    /// Tells the loop, before a sample, whether the devices of the first output and of the cooling take what they are sent.
    #[inline]
    pub fn confirm_outputs(&mut self, are_taken: [bool; 2]) {
        self.outputs_lost = are_taken.map(|is_taken| !is_taken);
    }

    /// Takes a sample of an outer loop, whose output becomes the setpoint of `inner`.
    ///
    /// A latched fault of this loop trips `inner`, and so does an interlock that makes its output safe. If
    /// `inner` has an inner loop of its own, hand the trip on with
    /// [`ControlLoop::pass_trip_to`].
    pub fn sample_as_outer(&mut self, reading: Reading, missed: u64, inner: &mut Self) {
        let mut seen = InnerLoop::of(&inner.status(), &inner.plan, inner.inner);
        // This loop could not track an inner loop that had no reading, so it takes one more sample to do that.
        seen.follows &= self
            .inner
            .is_none_or(|before| before.follows || before.level.is_some());
        self.inner = Some(seen);

        let setpoint = self.sample(reading, missed);

        self.pass_trip_to(inner);
        // A loop that is being autotuned keeps the setpoint that it has.
        if inner.state.mode() != Mode::Autotune {
            inner.setpoint.target = Some(setpoint);
            // The safe setpoint waits for no ramp.
            if self.state.mode() == Mode::Fault {
                inner.setpoint.working = Some(setpoint);
            }
        }
        inner.setpoint.tracks_measurement =
            self.state == State::Tracking && !self.was_interlocked && inner.measurement.is_none();
    }

    /// Trips the inner loop, in any mode, while this loop or one further out has a latched fault. Holds it at its
    /// safe output while one of them is made safe by an interlock, or is turned off. Releases it after.
    pub fn pass_trip_to(&self, inner: &mut Self) {
        inner.outer_tripped = self.state.needs_reset();
        inner.follow_outer_trip();
        let hold = self.hold_on_inner();
        if std::mem::replace(&mut inner.outer_hold, hold) != hold && hold == OuterHold::Latched {
            inner.output.manual = inner.plan.safe_output;
        }
    }

    /// A safe setpoint alone would leave the actuator on in an inner loop that is slow, or in manual.
    pub(super) fn hold_on_inner(&self) -> OuterHold {
        let status = self.interlocks.status;
        let own = match self.interlock_action() {
            _ if self.turned_off => OuterHold::Latched,
            Some(InterlockAction::Safe) if !status.latched.is_empty() => OuterHold::Latched,
            Some(InterlockAction::Safe) => OuterHold::Passing,
            _ if self.interlocks.awaits_reading => OuterHold::Passing,
            _ => OuterHold::None,
        };
        own.max(self.outer_hold)
    }

    pub(super) fn follow_outer_trip(&mut self) {
        if self.outer_tripped {
            self.transition(Event::Trip(Fault::OuterTripped));
        } else if self.state.fault() == Some(Fault::OuterTripped) {
            self.transition(Event::Clear);
        }
    }

    #[inline]
    pub(super) fn is_cascade_open(&self) -> bool {
        self.inner.is_some_and(|inner| !inner.follows)
    }

    /// Opens the loop while an interlock has its output or its inner loop does not follow, and closes it after.
    #[inline]
    pub(super) fn check_links(&mut self) {
        let is_interlocked = self.interlock_action().is_some();
        if is_interlocked || self.is_cascade_open() {
            self.transition(Event::Open);
        } else if self.state == State::Tracking {
            self.transition(Event::Close);
        }
        // An outer loop may move the setpoint as it lets go.
        if std::mem::replace(&mut self.was_interlocked, is_interlocked) {
            self.transition(Event::OutOfStep);
        }
    }

    /// Makes the output follow the inner loop, so that nothing winds up now and nothing bumps later.
    pub(super) fn track_inner(&mut self) {
        let Some(InnerLoop {
            level: Some(level),
            testing,
            ..
        }) = self.inner
        else {
            return;
        };
        let level = self.plan.output_limits.clamp(level);
        if (testing || self.state.awaits_test()) && !self.state.needs_reset() {
            self.output.manual = level;
        }
        if self.state.mode() != Mode::Fault {
            self.output.held = level;
        }
    }
}
