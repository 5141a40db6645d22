//! The test so far, as running sums, from which the mean over any stretch is cheap.

use std::ops::Range;

/// One signal.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// The sums count from the first value, which keeps their precision.
    first: f64,
    sums: Vec<f64>,
}

impl Trace {
    pub fn push(&mut self, value: f64) {
        if self.sums.is_empty() {
            self.first = value;
        }
        self.sums
            .push(self.sum_before(self.len()) + value - self.first);
    }

    pub fn len(&self) -> usize {
        self.sums.len()
    }

    /// The mean over samples that have been pushed.
    pub fn mean(&self, samples: Range<usize>) -> f64 {
        let sum = self.sum_before(samples.end) - self.sum_before(samples.start);
        self.first + sum / samples.len().max(1) as f64
    }

    /// The mean over `length` samples, with `back` such stretches between them and the present.
    pub fn recent(&self, length: usize, back: usize) -> f64 {
        let end = self.len().saturating_sub(back * length);
        self.mean(end.saturating_sub(length)..end)
    }

    fn sum_before(&self, sample: usize) -> f64 {
        sample.checked_sub(1).map_or(0.0, |last| self.sums[last])
    }
}
