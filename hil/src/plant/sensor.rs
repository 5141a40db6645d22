//! What a sensor does to a true value.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64Mcg;

#[derive(Clone, Debug)]
pub(super) struct Sensor {
    pub noise: f64,
    quantum: f64,
    random: Pcg64Mcg,
}

impl Sensor {
    pub fn new(noise: f64, quantum: f64, seed: u64) -> Self {
        Self {
            noise,
            quantum,
            random: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    #[inline]
    pub fn read(&mut self, mut value: f64) -> f64 {
        if self.noise > 0.0 {
            let normal: f64 = StandardNormal.sample(&mut self.random);
            value += self.noise * normal;
        }
        if self.quantum > 0.0 {
            (value / self.quantum).round() * self.quantum
        } else {
            value
        }
    }
}
