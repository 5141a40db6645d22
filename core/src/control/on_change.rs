//! Sparing a device that wears with every new value, as a register in EEPROM does.
//!
//! The actuator keeps its value until the loop's output is more than a dead band away from it, and for a least
//! interval. The law is not told: like an actuator's resolution, the difference is bounded, and the integral needs
//! to work through the dead band.

/// When an actuator is given a new value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct OnChangePlan {
    /// A change of this size or less, in the output's units, is held back.
    pub dead_band: f64,
    /// The least number of samples from one change to the next.
    pub interval: u64,
}

impl OnChangePlan {
    /// Whether a value that has stood for `age` samples gives way to one that is `change` away. An `exact` value
    /// waits for the interval, but not for the dead band.
    pub(super) fn passes(self, change: f64, age: u64, exact: bool) -> bool {
        age >= self.interval && (exact || change.abs() > self.dead_band)
    }
}
