//! An input's filter, which is one lag.

use super::Reading;
use super::input::is_physical;

/// A first-order low-pass filter that starts at its first reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InputFilter {
    /// The share of the old value that lasts a sample.
    pole: f64,
    value: Option<f64>,
}

impl InputFilter {
    /// Both times are in seconds. With a time constant of 0 it passes each reading as it is.
    pub fn new(time_constant: f64, sample_time: f64) -> Self {
        Self {
            pole: (-sample_time / time_constant.abs()).exp(),
            value: None,
        }
    }

    /// Takes a good reading, and returns the filtered value.
    #[inline]
    pub fn step(&mut self, reading: f64) -> f64 {
        let gap = self
            .value
            .map_or(0.0, |value| crate::model::flushed(value - reading));
        *self.value.insert(reading + self.pole * gap)
    }

    /// The same for any reading. A bad one passes as it is.
    #[inline]
    pub fn pass(&mut self, reading: Reading) -> Reading {
        reading.map(|value| {
            if is_physical(value) {
                self.step(value)
            } else {
                value
            }
        })
    }

    /// Forgets the past, after a time without readings.
    pub fn restart(&mut self) {
        self.value = None;
    }
}
