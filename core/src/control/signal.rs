//! What a loop measures besides the process value.

use super::input::is_physical;
use super::{BadReading, Reading};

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
    bad_readings: [Option<BadReading>; 2],
    /// The bad readings in a row.
    misses: [u32; 2],
    lost: [bool; 2],
}

impl Signals {
    pub(super) fn take(&mut self, signal: Signal, reading: Reading, hold_samples: u64) {
        let index = signal as usize;
        let reading = reading.and_then(|value| {
            if is_physical(value) {
                Ok(value)
            } else {
                Err(BadReading::OutOfRange)
            }
        });
        self.values[index] = reading.ok().or(self.values[index]);
        self.bad_readings[index] = reading.err();
        self.misses[index] = if reading.is_ok() {
            0
        } else {
            self.misses[index].saturating_add(1)
        };
        self.lost[index] = u64::from(self.misses[index]) > hold_samples;
    }

    /// Why the latest reading was bad, if it was.
    #[inline]
    pub fn bad_reading(&self, signal: Signal) -> Option<BadReading> {
        self.bad_readings[signal as usize]
    }

    /// The last good reading, if there has been one.
    #[inline]
    pub fn value(&self, signal: Signal) -> Option<f64> {
        self.values[signal as usize]
    }

    /// Whether the readings have been bad for longer than a glitch. The last good one stands meanwhile.
    #[inline]
    pub fn is_lost(&self, signal: Signal) -> bool {
        self.lost[signal as usize]
    }
}
