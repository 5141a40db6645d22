//! A loop's past, from which a new law fills its models and its delay lines.

use super::Status;
use super::guard::Fopdt;
use super::recent::LawSample;
use crate::law::Limits;
use crate::tuning::Tuning;
use std::collections::VecDeque;

/// After this many dead times, a law has forgotten how it was started.
const DEAD_TIMES_KEPT: usize = 8;
/// The history is kept between these numbers of samples.
const FEWEST_SAMPLES: usize = 256;
const MOST_SAMPLES: usize = 2_000_000;

/// The recent steps of a loop's law, with no gaps. It grows, so it is not for a real-time thread.
#[derive(Debug)]
pub struct History {
    samples: VecDeque<LawSample>,
    capacity: usize,
    rest_output: Option<f64>,
    next_sample: u64,
}

impl History {
    /// An empty history, for a loop that runs this tuning.
    pub fn new(tuning: Option<&Tuning>) -> Self {
        let mut history = Self {
            samples: VecDeque::new(),
            capacity: 0,
            rest_output: None,
            next_sample: 0,
        };
        history.keep_enough_for(tuning.map_or(0, Tuning::delay_samples));
        history
    }

    /// Sets the length to suit a dead time of that many samples.
    pub fn keep_enough_for(&mut self, delay_samples: u64) {
        self.capacity =
            (DEAD_TIMES_KEPT * delay_samples as usize).clamp(FEWEST_SAMPLES, MOST_SAMPLES);
        self.samples
            .drain(..self.samples.len().saturating_sub(self.capacity));
    }

    /// Takes the status after a sample. Samples that were lost or missed before it count as having no reading.
    #[inline]
    pub fn push(&mut self, status: &Status) {
        // Neither a new law nor a later run must build on a reading that the guard doubts.
        let measurement = status
            .measurement
            .filter(|_| !status.restrained && !status.is_flushing)
            .map(|measurement| measurement - status.expected_deviation);
        let sample = LawSample::new(measurement, status.plant_input - status.feedforward);
        if let Some(rest_output) = status
            .rest_output
            .filter(|_| status.rest_output != self.rest_output)
        {
            // The running law has begun afresh. A new one must do the same, or it would take the first output that
            // it is shown for the one at rest.
            self.rest_output = Some(rest_output);
            self.samples.clear();
            self.keep(LawSample::new(measurement, rest_output));
        } else {
            let gap = status.sample_number().saturating_sub(self.next_sample);
            for _ in 0..gap.min(self.capacity as u64) {
                let held = self
                    .samples
                    .back()
                    .map_or(status.plant_input, |last| last.output);
                self.keep(LawSample::new(None, held));
            }
        }
        (0..status.steps).for_each(|_| self.keep(sample));
        self.next_sample = status.samples;
    }

    /// The number of the sample that is due next.
    pub fn next_sample(&self) -> u64 {
        self.next_sample
    }

    /// A recent measurement, and the law's output that holds it. `limits` are those of the law's output.
    pub fn operating_point(&self, tuning: Option<&Tuning>, limits: Limits) -> Option<(f64, f64)> {
        // Each output goes with the measurement of one dead time later.
        let delay = (tuning.map_or(0, Tuning::delay_samples) as usize).min(self.samples.len() / 2);
        let mut first = None;
        let mut last = None;
        let mut count = 0.0;
        let mut measurement_sum = 0.0;
        let mut output_sum = 0.0;
        let mut saturated = false;
        for (number, (earlier, later)) in self.samples().zip(self.samples().skip(delay)).enumerate()
        {
            // Without a reading the output was the safe one, which holds nothing.
            let (Some(_), Some(measurement)) = (earlier.measurement(), later.measurement()) else {
                continue;
            };
            last = Some((number, measurement));
            first = first.or(last);
            count += 1.0;
            measurement_sum += measurement;
            output_sum += earlier.output;
            saturated |= earlier.output == limits.low || earlier.output == limits.high;
        }
        let ((start, from), (end, to)) = first.zip(last)?;
        let mut holding = output_sum / count;
        // On the way to a setpoint, much of the output only heats the plant up. At rest the slope would be noise.
        if saturated
            && end > start
            && let Some(tuning) = tuning
            && let Some(model) = &tuning.side_at(holding).model
        {
            holding -= Fopdt::new(model, tuning.conditions.sample_time)
                .driving((to - from) / (end - start) as f64);
        }
        Some((measurement_sum / count, limits.clamp(holding)))
    }

    /// The samples, oldest first.
    pub(super) fn samples(&self) -> impl Iterator<Item = LawSample> {
        self.samples.iter().copied()
    }

    #[inline]
    fn keep(&mut self, sample: LawSample) {
        if self.samples.len() == self.capacity {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_samples_stay_in_order_as_the_ring_wraps_grows_and_shrinks() {
        let mut history = History::new(None);
        let mut count = 0;
        for (delay_samples, added, kept) in [
            (0, 300, 256),
            (50, 100, 356),
            (50, 100, 400),
            (40, 0, 320),
            (0, 7, 256),
        ] {
            history.keep_enough_for(delay_samples);
            (count..count + added)
                .for_each(|number| history.keep(LawSample::new(None, f64::from(number))));
            count += added;
            assert!(
                history
                    .samples()
                    .map(|sample| sample.output)
                    .eq((count - kept..count).map(f64::from))
            );
        }
    }
}
