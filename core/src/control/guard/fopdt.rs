//! A model as the guard needs it: first order plus dead time, or an integrator plus dead time.

use crate::model::Model;

/// A model with less dead time than this share of its lag has left some out, such as the sensor's own lag.
const LEAST_DELAY_SHARE: f64 = 1.0 / 20.0;
/// Fewer samples than this are too few to see a response in.
const LEAST_DELAY_SAMPLES: f64 = 5.0;
/// An integrator has no lag and no span. It is given those of a plant whose lag is this many dead times.
const INTEGRATOR_DELAYS: f64 = 10.0;

/// `inertia`·Δy + `leak`·y = u(k − `delay`) − load, with time in samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fopdt {
    /// The output that moves the measurement by one unit in a sample.
    pub inertia: f64,
    /// The output that holds the measurement one unit higher. It is 0 for an integrator.
    pub leak: f64,
    /// The dead time, which includes the shorter lags.
    pub delay: f64,
}

impl Fopdt {
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let simple = model.reduced(1);
        let lag = simple.lag_sum() / sample_time;
        let delay = simple.dead_time() / sample_time;
        let (inertia, leak, delay) = if model.integrates() {
            (1.0 / sample_time, 0.0, delay + lag)
        } else {
            (lag, 1.0, delay.max(lag * LEAST_DELAY_SHARE))
        };
        Self {
            inertia: inertia / model.gain(),
            leak: leak / model.gain(),
            delay: delay.max(LEAST_DELAY_SAMPLES),
        }
    }

    pub fn delayed_by(self, samples: f64) -> Self {
        Self {
            delay: self.delay + samples,
            ..self
        }
    }

    pub fn integrates(&self) -> bool {
        self.leak == 0.0
    }

    /// The time constant, in samples.
    pub fn lag(&self) -> f64 {
        if self.integrates() {
            INTEGRATOR_DELAYS * self.delay
        } else {
            self.inertia / self.leak
        }
    }

    /// The size of the static gain.
    pub fn gain(&self) -> f64 {
        if self.integrates() {
            self.lag() / self.inertia.abs()
        } else {
            1.0 / self.leak.abs()
        }
    }

    /// The output that has the lasting effect of a unit of `other`'s.
    pub fn output_like(&self, other: &Self) -> f64 {
        if self.integrates() {
            self.inertia / other.inertia
        } else {
            self.leak / other.leak
        }
    }

    /// The output that holds the measurement that much higher.
    pub fn holding(&self, rise: f64) -> f64 {
        self.leak * rise
    }

    /// The output that moves the measurement by that much in a sample.
    pub fn driving(&self, slope: f64) -> f64 {
        self.inertia * slope
    }

    /// How far a unit of output beyond the holding one moves the measurement in that many samples.
    pub fn step_response(&self, samples: f64) -> f64 {
        if self.integrates() {
            samples / self.inertia
        } else {
            -(-samples / self.lag()).exp_m1() / self.leak
        }
    }
}
