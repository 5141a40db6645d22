//! What a sensor does to a true value.

use super::PlantDetails;
use super::noise::ColouredNoise;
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
        self.rounded(value)
    }

    #[inline]
    pub fn rounded(&self, value: f64) -> f64 {
        rounded(value, self.quantum)
    }
}

/// The nearest multiple of `step`, unless that is 0 or too small to count in.
#[inline]
pub(super) fn rounded(value: f64, step: f64) -> f64 {
    let steps = value / step;
    if step > 0.0 && steps.is_finite() {
        steps.round() * step
    } else {
        value
    }
}

/// A sensor with a state: its noise is coloured, or it is damped, or it renews its reading only now and then.
#[derive(Clone, Debug)]
pub(super) struct Transmitter {
    noise: ColouredNoise,
    /// The share of the way to a new value that the lag goes in one step.
    approach: f64,
    damped: f64,
    held: f64,
    /// These are in steps: the time from one reading to the next, and that until the next.
    period: f64,
    wait: f64,
}

impl Transmitter {
    pub fn new(details: &PlantDetails, step: f64, seed: u64) -> Option<Self> {
        let is_needed =
            details.noise_time > 0.0 || details.sensor_lag > 0.0 || details.sensor_period > 0.0;
        let period = (details.sensor_period / step).max(1.0);
        is_needed.then(|| Self {
            noise: ColouredNoise::new(details.noise_time, step, seed),
            approach: -(-step / details.sensor_lag.abs()).exp_m1(),
            damped: 0.0,
            held: 0.0,
            period,
            wait: period,
        })
    }

    pub fn rest_at(&mut self, value: f64) {
        self.damped = value;
        self.held = value;
    }

    /// Takes one step, at the end of which it is exposed to `value`. `noise` is an RMS.
    pub fn advance(&mut self, value: f64, noise: f64) {
        self.damped += self.approach * (value + noise * self.noise.next() - self.damped);
        self.wait -= 1.0;
        // A reading is taken at the step that is nearest to its time.
        if self.wait < 0.5 {
            self.held = self.damped;
            self.wait += self.period;
        }
    }

    pub fn held(&self) -> f64 {
        self.held
    }
}
