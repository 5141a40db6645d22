//! Noise with a memory: a first-order Gauss-Markov process, sampled exactly.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64Mcg;

/// It starts from 0, and has an RMS of 1.
#[derive(Clone, Debug)]
pub(super) struct ColouredNoise {
    /// The share of its value that is left after one step.
    kept: f64,
    value: f64,
    random: Pcg64Mcg,
}

impl ColouredNoise {
    /// With a correlation time of 0 it is white.
    pub fn new(correlation_time: f64, step: f64, seed: u64) -> Self {
        Self {
            kept: (-step / correlation_time.abs()).exp(),
            value: 0.0,
            random: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    pub fn next(&mut self) -> f64 {
        let normal: f64 = StandardNormal.sample(&mut self.random);
        self.value = self.kept * self.value + (1.0 - self.kept * self.kept).sqrt() * normal;
        self.value
    }
}
