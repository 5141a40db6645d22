//! What a loop measures besides the process value.

use super::Reading;
use super::input::is_physical;

/// An input that a loop reads but does not control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// The input of the feedforward.
    Disturbance,
    /// The flow that the dead time follows.
    Flow,
}

/// The latest readings of a loop's signals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Signals {
    values: [Option<f64>; 2],
    lost: [bool; 2],
}

impl Signals {
    pub(super) fn take(&mut self, signal: Signal, reading: Reading) {
        let good = reading.ok().filter(|&value| is_physical(value));
        self.lost[signal as usize] = good.is_none();
        self.values[signal as usize] = good.or(self.value(signal));
    }

    /// The last good reading, if there has been one.
    #[inline]
    pub fn value(&self, signal: Signal) -> Option<f64> {
        self.values[signal as usize]
    }

    /// Whether the latest reading was bad, so that an older one stands.
    #[inline]
    pub fn is_lost(&self, signal: Signal) -> bool {
        self.lost[signal as usize]
    }
}
