//! A sampled model as it runs: `x(k+1) = Φ·x(k) + Σ Γ·u`, `y = c·x`, with two delayed inputs for each tap.

use super::flushed;
use super::sampled::{Sampled, Tap, Vector};
use smallvec::SmallVec;

/// A [`Sampled`] model with its state, driven through `TAPS` taps.
#[derive(Clone, Debug)]
pub struct Filter<const TAPS: usize = 1> {
    output: f64,
    /// The number of states, which is at least two.
    order: usize,
    /// Columns of `order` numbers each: those of Φ, then each tap's newer and older Γ, then c. With many loops, most of
    /// a sample's time goes into fetching memory, so those of a model of order two stay in place.
    columns: SmallVec<[f64; 14]>,
    state: Vector,
}

impl<const TAPS: usize> Filter<TAPS> {
    /// Creates the model at rest.
    pub fn new(sampled: &Sampled, taps: [Tap; TAPS]) -> Self {
        let order = sampled.transition.nrows();
        let mut columns = sampled.transition.as_slice().to_vec();
        for tap in &taps {
            columns.extend(&tap.newer[..order]);
            columns.extend(&tap.older[..order]);
        }
        columns.extend(&sampled.output[..order]);
        Self {
            output: 0.0,
            order,
            columns: columns.into(),
            state: Vector::default(),
        }
    }

    #[inline]
    pub fn output(&self) -> f64 {
        self.output
    }

    /// The state, padded with zeros.
    #[inline]
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// Advances one sample, given each tap's newer and older input.
    #[inline]
    pub fn advance(&mut self, inputs: [[f64; 2]; TAPS]) {
        // Every order runs the same code. With the order as a constant, the compiler can unroll its loops.
        match self.order {
            2 => self.advance_states::<2>(inputs),
            3 => self.advance_states::<3>(inputs),
            4 => self.advance_states::<4>(inputs),
            5 => self.advance_states::<5>(inputs),
            6 => self.advance_states::<6>(inputs),
            7 => self.advance_states::<7>(inputs),
            8 => self.advance_states::<8>(inputs),
            _ => self.advance_states::<{ super::MAX_ORDER + 1 }>(inputs),
        }
    }

    /// Φ·x, the state after one more sample with no input. `ORDER` must be the filter's own.
    #[inline]
    pub fn free_response<const ORDER: usize>(&self) -> [f64; ORDER] {
        debug_assert_eq!(ORDER, self.order);
        let transition = &self.columns.as_chunks::<ORDER>().0[..ORDER];
        std::array::from_fn(|i| (0..ORDER).map(|j| transition[j][i] * self.state[j]).sum())
    }

    pub fn reset(&mut self) {
        self.state = Vector::default();
        self.output = 0.0;
    }

    #[inline]
    fn advance_states<const ORDER: usize>(&mut self, inputs: [[f64; 2]; TAPS]) {
        let columns = &self.columns.as_chunks::<ORDER>().0[..ORDER + 2 * TAPS + 1];
        let (transition, rest) = columns.split_at(ORDER);
        let (weights, readout) = rest.split_at(2 * TAPS);
        let mut next = [0.0; ORDER];
        for (i, next) in next.iter_mut().enumerate() {
            let through_tap =
                |t: usize| weights[2 * t][i] * inputs[t][0] + weights[2 * t + 1][i] * inputs[t][1];
            let forced: f64 = (0..TAPS).map(through_tap).sum();
            let free = (0..ORDER).map(|j| transition[j][i] * self.state[j]);
            // These sums differ only in their rounding. The fit and the optimiser amplify rounding, so changing
            // either would move the gains that a given plant gets.
            let sum = if ORDER == 2 {
                free.sum::<f64>() + forced
            } else {
                free.fold(forced, |sum, term| sum + term)
            };
            *next = flushed(sum);
        }
        self.state[..ORDER].copy_from_slice(&next);
        self.output = (0..ORDER).map(|i| readout[0][i] * next[i]).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{MAX_ORDER, Model};

    #[test]
    fn every_order_gives_the_exact_step_response() {
        for order in 1..=MAX_ORDER {
            let lags = Model::from_lags(1.0, &vec![1.0; order], false, 0.0);
            // Adding 1 to the transfer function gives it direct feedthrough, which takes one more state.
            let mut num = lags.den().to_vec();
            num[order] += 1.0;
            let with_feedthrough = Model::from_polynomials(&num, lags.den(), 0.0).unwrap();
            for (model, feedthrough) in [(lags, 0.0), (with_feedthrough, 1.0)] {
                let sampled = Sampled::new(&model, 0.5);
                let mut filter = Filter::new(&sampled, [sampled.tap(0.0)]);
                (0..8).for_each(|_| filter.advance([[1.0, 1.0]]));
                // After a step, n unit lags give 1 − e^(−t)·Σ tᵏ/k! over k < n. Here t is 4.
                let series: f64 = (0..order)
                    .map(|k| (1..=k).map(|i| 4.0 / i as f64).product::<f64>())
                    .sum();
                let expected = feedthrough + 1.0 - (-4.0f64).exp() * series;
                assert!((filter.output() - expected).abs() < 1e-9, "{model}");
            }
        }
    }
}
