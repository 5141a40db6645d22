//! Hides from the oscillation watch what the runaway guard does to a slow swing.
//!
//! A large periodic load can make the guard take the output back for a moment. The dip that follows would make an even
//! swing look uneven, or like one that grows.

/// An error that has kept its sign for this many dead times is no part of the loop's own oscillation.
const SLOW_DEAD_TIMES: u64 = 4;
/// A dip is over this many dead times after the guard has let go.
const RECOVERY_DEAD_TIMES: u64 = 6;

#[derive(Default)]
pub struct GuardDip {
    is_above: bool,
    samples_on_that_side: u64,
    /// The measurement and the output before the dip, and the samples for which they still stand in.
    before: [f64; 2],
    samples_left: u64,
}

impl GuardDip {
    /// The measurement and the output for the watch to see. `delay` gives the dead time in samples.
    #[inline]
    pub fn hidden(
        &mut self,
        now: [f64; 2],
        setpoint: f64,
        restrained: bool,
        delay: impl Fn() -> u64,
    ) -> [f64; 2] {
        if restrained && self.samples_on_that_side > SLOW_DEAD_TIMES * delay() {
            self.samples_left = RECOVERY_DEAD_TIMES * delay();
        }
        if self.samples_left > 0 {
            self.samples_left -= 1;
            return self.before;
        }
        let is_above = now[0] > setpoint;
        if std::mem::replace(&mut self.is_above, is_above) != is_above {
            self.samples_on_that_side = 0;
        }
        self.samples_on_that_side += 1;
        self.before = now;
        now
    }
}
