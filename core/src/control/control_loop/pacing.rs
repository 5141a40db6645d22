//! What a [paced](crate::control::PacePlan) loop does besides: it follows its flow, and keeps its ratio.

use super::ControlLoop;
use crate::control::Signal;
use crate::control::actuator::Urgency;
use crate::control::state::{Event, Selected};

impl ControlLoop {
    /// Moves a paced loop's clock on. Returns whether its flow is lost.
    #[inline]
    pub(super) fn follow_flow(&mut self) -> bool {
        self.plan.pace.is_some_and(|plan| {
            // A ratio of 0 is not worth holding while the pipe is flushed.
            let has_ratio = self.pace.kept_ratio.unwrap_or(self.output.held) != 0.0;
            let tuned = self.tuned.as_ref().filter(|_| has_ratio);
            let transit = tuned.map_or(0, |tuned| tuned.transit);
            self.pace
                .advance(plan, self.signals.value(Signal::Flow), transit);
            self.signals.is_lost(Signal::Flow)
        })
    }

    /// Takes note of a sample's output. A latched fault or the operator makes the ratio void.
    #[inline]
    pub(super) fn keep_ratio(&mut self, urgency: Urgency) {
        if self.plan.pace.is_none() {
            return;
        }
        self.pace.was_made_safe =
            urgency == Urgency::Safe || (self.pace.was_made_safe && self.measurement.is_none());
        if self.state.needs_reset() || self.state.selected() == Selected::Manual {
            self.pace.kept_ratio = None;
        } else if self.state.is_closed_loop() && !self.pace.was_made_safe {
            self.pace.kept_ratio = Some(self.output.ratio);
        }
    }

    /// A dose that began again from the safe output would be missing for several dead times. So after a passing fault
    /// or an interlock, the loop goes on from the ratio that it had.
    #[inline]
    pub(super) fn resume_ratio(&mut self) {
        if let Some(ratio) = self.pace.kept_ratio
            && self.pace.was_made_safe
            && self.state.is_closed_loop()
        {
            self.output.held = ratio;
            self.transition(Event::OutOfStep);
        }
    }
}
