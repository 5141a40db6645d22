//! A loop's part in a [cap](crate::control::Cap), on either end of it.

use super::ControlLoop;
use crate::control::cap::CappedLoop;
use crate::control::cascade::OuterHold;
use crate::control::{Cap, Mode};

impl ControlLoop {
    /// What this loop allows `capped` just now.
    pub fn cap_on(&self, capped: &Self) -> Cap {
        let hold = match self.state.mode() {
            Mode::Fault if self.state.needs_reset() => OuterHold::Latched,
            Mode::Fault => OuterHold::Passing,
            _ => self.hold_on_inner(),
        };
        // With a higher safe cap, the other loop is meant to go on below that.
        let off = capped.plan.safe_output.max(0.0);
        let shuts_off = self.plan.safe_output <= off;
        Cap {
            limit: self.output.applied,
            hold: if shuts_off { hold } else { OuterHold::None },
            is_testing: self.state.mode() == Mode::Autotune,
            is_shut: self.state.mode() == Mode::Manual && self.output.applied <= off,
        }
    }

    /// Takes the caps of other loops, before each sample.
    pub fn take_cap(&mut self, cap: Cap) {
        // After a reset, the loop must not go back to the output that led to the trip.
        if std::mem::replace(&mut self.cap, cap).hold != cap.hold && cap.hold == OuterHold::Latched
        {
            self.output.manual = self.plan.safe_output;
        }
    }

    /// Tells a capping loop, before each sample, what became of its cap, and whether that was the lowest.
    pub fn follow_capped(&mut self, capped: &Self, is_lowest: bool) {
        self.capped = Some(CappedLoop {
            output: capped.output.applied,
            drive: capped.output.drive(),
            is_at_cap: is_lowest && capped.output.is_at_cap,
            heads_for_cap: is_lowest && capped.output.heads_for_cap,
        });
    }

    /// The output that the plant gets in place of this loop's, while its cap is idle.
    #[inline]
    pub(super) fn overriding_output(&self) -> Option<f64> {
        (self.capped.filter(|capped| !capped.is_at_cap)).map(|capped| capped.output)
    }

    /// The test of a capping loop needs the output at the cap. So a loop whose own test waits for that one asks for
    /// all that it can get, until it has reached its setpoint.
    pub(super) fn serve_test_of_cap(&mut self, measurement: f64) {
        let error = self
            .setpoint
            .target
            .map_or(0.0, |target| target - measurement);
        self.output.held = if self.plan.direction * error > 0.0 {
            self.plan.output_limits.high
        } else {
            self.plan.safe_output
        };
    }
}
