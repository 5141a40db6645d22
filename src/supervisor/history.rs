//! A loop's recent past, from which a new law fills its models and its delay line.

use crate::control::Sample;
use crate::law::{Law, Limits};
use crate::tuning::Tuning;

#[derive(Debug)]
pub struct History {
    /// Measurement and output as the law saw them, with no gaps; the measurement is NaN where there was none.
    /// Once it is full, it is a ring that begins at `oldest`.
    samples: Vec<(f64, f64)>,
    oldest: usize,
    capacity: usize,
    rest_output: f64,
    /// The number of the sample that is due next.
    pub next: u64,
}

impl History {
    pub fn new(delay_samples: u64) -> Self {
        let mut history = Self { samples: Vec::new(), oldest: 0, capacity: 0, rest_output: f64::NAN, next: 0 };
        history.suit(delay_samples);
        history
    }

    /// Keeps enough for a law with that dead time to forget how it was started.
    pub fn suit(&mut self, delay_samples: u64) {
        self.capacity = (8 * delay_samples as usize).clamp(256, 2_000_000);
        self.samples.rotate_left(std::mem::take(&mut self.oldest));
        self.samples.drain(..self.samples.len().saturating_sub(self.capacity));
    }

    #[inline]
    pub fn push(&mut self, sample: &Sample) {
        if sample.number > self.next {
            self.bridge(sample);
        }
        self.keep(sample.status.for_law());
        self.next = sample.number + 1;
    }

    /// Before a sample is pushed: begins afresh if the running law has, or a new one would take the first output for
    /// the one at rest.
    pub fn follow_rest(&mut self, sample: &Sample) {
        let rest_output = sample.status.rest_output;
        if std::mem::replace(&mut self.rest_output, rest_output).to_bits() != rest_output.to_bits() {
            self.samples.clear();
            (self.oldest, self.next) = (0, sample.number);
            self.keep((sample.status.for_law().0, rest_output));
        }
    }

    #[cold]
    fn bridge(&mut self, sample: &Sample) {
        let held = self.samples().next_back().map_or(sample.status.output, |last| last.1);
        let gap = (sample.number - self.next).min(self.capacity as u64);
        (0..gap).for_each(|_| self.keep((f64::NAN, held)));
    }

    #[inline]
    fn keep(&mut self, pair: (f64, f64)) {
        if self.samples.len() < self.capacity {
            return self.samples.push(pair);
        }
        self.samples[self.oldest] = pair;
        self.oldest = if self.oldest + 1 == self.capacity { 0 } else { self.oldest + 1 };
    }

    /// A measurement of late, and the output that holds it.
    pub fn operating_point(&self, tuning: Option<&Tuning>, limits: Limits) -> Option<(f64, f64)> {
        // Each output goes with the measurement of one dead time later.
        let delay = (tuning.map_or(0, Tuning::delay_samples) as usize).min(self.samples.len() / 2);
        let pairs = self.samples().skip(delay).zip(self.samples()).enumerate();
        // Without a reading the output was the safe one, which holds nothing.
        let read = pairs.filter(|(_, (later, earlier))| later.0.is_finite() && earlier.0.is_finite());
        let good = || read.clone().map(|(number, (later, earlier))| (number, (later.0, earlier.1)));
        let (count, level, output) =
            good().fold((0.0, 0.0, 0.0), |sum, (_, pair)| (sum.0 + 1.0, sum.1 + pair.0, sum.2 + pair.1));
        let ((first, start), (last, end)) = good().next().zip(good().next_back())?;
        // On the way to a setpoint much of the output only heats the plant up. At rest the slope would be noise.
        let on_the_way = last > first && good().any(|(_, pair)| pair.1 == limits.low || pair.1 == limits.high);
        let fopdt = tuning
            .and_then(|tuning| Some(crate::control::Fopdt::new(tuning.model.as_ref()?, tuning.conditions.sample_time)))
            .filter(|_| on_the_way);
        let driving = fopdt.map_or(0.0, |fopdt| fopdt.driving((end.0 - start.0) / (last - first) as f64));
        Some((level / count, limits.clamp(output / count - driving)))
    }

    /// Oldest first.
    pub fn samples(&self) -> impl DoubleEndedIterator<Item = (f64, f64)> + ExactSizeIterator + Clone {
        let length = self.samples.len();
        (self.oldest..self.oldest + length).map(move |place| self.samples[place.min(place.wrapping_sub(length))])
    }
}

/// Runs a law over past measurements and outputs. Returns whether there was a measurement to start from.
pub fn prime(law: &mut Law, setpoint: f64, past: impl Iterator<Item = (f64, f64)>) -> bool {
    let mut past = past.skip_while(|(measurement, _)| measurement.is_nan()).peekable();
    let Some(&(measurement, output)) = past.peek() else { return false };
    law.rest(measurement, output);
    past.for_each(|(measurement, output)| law.replay(setpoint, measurement, output));
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_samples_stay_in_order_as_the_ring_wraps_grows_and_shrinks() {
        let (mut history, mut count) = (History::new(0), 0);
        for (delay_samples, added, kept) in [(0, 300, 256), (50, 100, 356), (50, 100, 400), (40, 0, 320), (0, 7, 256)] {
            history.suit(delay_samples);
            (count..count + added).for_each(|number| history.keep((f64::from(number), 0.0)));
            count += added;
            assert!(history.samples().map(|sample| sample.0).eq((count - kept..count).map(f64::from)));
        }
    }
}
