//! A model that runs behind a delay line.

use super::line::DelayLine;
use crate::model::{Filter, Model, Sampled, Tap};

/// A model that is driven through one or more taps on its past inputs, in deviations from rest.
#[derive(Clone, Debug)]
pub struct DelayedModel<const TAPS: usize = 1> {
    filter: Filter<TAPS>,
    /// Each leads from the tap before to its own.
    lines: [DelayLine; TAPS],
}

impl DelayedModel {
    /// The model at rest, sampled exactly at that sample time in seconds.
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let sampled = Sampled::new(model, sample_time);
        Self::with_taps(&sampled, [sampled.tap(model.dead_time())])
    }
}

impl<const TAPS: usize> DelayedModel<TAPS> {
    /// The taps come in order of their delay.
    pub(crate) fn with_taps(sampled: &Sampled, taps: [Tap; TAPS]) -> Self {
        let mut behind = 0;
        let lines = taps
            .each_ref()
            .map(|tap| DelayLine::new(tap.samples - std::mem::replace(&mut behind, tap.samples)));
        Self {
            filter: Filter::new(sampled, taps),
            lines,
        }
    }

    /// The model's output at the present sample.
    #[inline]
    pub fn output(&self) -> f64 {
        self.filter.output()
    }

    /// Holds `input` for one sample.
    #[inline]
    pub fn advance(&mut self, mut input: f64) {
        let mut tapped = [[0.0; 2]; TAPS];
        for (line, pair) in self.lines.iter_mut().zip(&mut tapped) {
            *pair = line.pass(input);
            input = pair[0];
        }
        self.filter.advance(tapped);
    }

    /// Puts the model at rest, with `input` all along the line.
    pub fn reset(&mut self, input: f64) {
        self.lines.iter_mut().for_each(|line| line.fill(input));
        self.filter.reset();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_that_decays_gets_to_zero_without_slow_subnormal_numbers() {
        for dead_time in [0.0, 3.5, 5000.0] {
            let mut model =
                DelayedModel::new(&Model::from_lags(1.0, &[5.0, 2.0], false, dead_time), 1.0);
            for k in 0..12_000 {
                model.advance(f64::from(k < 10));
                assert!(!model.output().is_subnormal());
            }
            assert_eq!(model.output(), 0.0);
        }
    }
}
