//! Exact sampling of a model whose input is held over each sample.

use super::{MAX_ORDER, Model, typical_rate};
use nalgebra::DMatrix;

/// One more than the order, for the held input of a model with direct feedthrough.
pub(super) type Vector = [f64; MAX_ORDER + 1];

/// A model without its dead time, as `x(k+1) = Φ·x(k) + Γ·u(k)`, `y = c·x`.
///
/// The states are the all-pole response and its derivatives, scaled to balance Φ.
#[derive(Clone, Debug)]
pub struct Sampled {
    pub(super) sample_time: f64,
    /// `[A B; 0 0]` in continuous time, from which each [`Tap`] is derived.
    system: DMatrix<f64>,
    /// Φ, square, with at least two states, so that the planner always has a position and a speed.
    pub(super) transition: DMatrix<f64>,
    input: Vector,
    pub(super) output: Vector,
    /// Each state is the slope of the one before, divided by this.
    pub rate: f64,
}

/// How an input that is delayed by a fraction of samples enters the state.
#[derive(Clone, Debug)]
pub struct Tap {
    /// The whole samples of the delay.
    pub samples: usize,
    /// The weight of `u(k − samples)`.
    pub newer: Vector,
    /// The weight of `u(k − samples − 1)`, which lasts into the sample by the delay's fraction.
    pub older: Vector,
}

impl Tap {
    /// The tap whose input is subtracted.
    pub fn negated(self) -> Self {
        Self {
            newer: self.newer.map(|weight| -weight),
            older: self.older.map(|weight| -weight),
            ..self
        }
    }
}

impl Sampled {
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let order = model.den.len() - 1;
        let rate = if model.stable_den().len() > 1 {
            typical_rate(model.stable_den())
        } else {
            1.0 / sample_time
        };
        let coefficient = |poly: &[f64], power: usize| {
            let c = poly.iter().rev().nth(power).unwrap_or(&0.0);
            c / model.den[0] * rate.powi(power as i32 - order as i32)
        };
        let direct = coefficient(&model.num, order);
        let mut system = DMatrix::zeros(order + 1, order + 1);
        let mut output = Vector::default();
        for i in 0..order {
            system[(i, i + 1)] = rate;
            system[(order - 1, i)] = -coefficient(&model.den, i) * rate;
            output[i] = coefficient(&model.num, i) - direct * coefficient(&model.den, i);
        }
        output[order] = direct;

        let whole = exponential(&system, sample_time);
        let size = (order + usize::from(direct != 0.0)).max(2);
        let transition = DMatrix::from_fn(size, size, |i, j| {
            if i < order && j < order {
                whole[(i, j)]
            } else {
                0.0
            }
        });
        Self {
            sample_time,
            input: input_column(&whole),
            system,
            transition,
            output,
            rate,
        }
    }

    /// The output per unit of the first state, for a model with no zero.
    pub fn state_scale(&self) -> f64 {
        self.output[0]
    }

    /// The way in for an input that is `delay` seconds late.
    pub fn tap(&self, delay: f64) -> Tap {
        let delay = delay / self.sample_time;
        let samples = (delay + 1e-9).floor();
        let newer = match delay - samples {
            fraction if fraction > 1e-9 => input_column(&exponential(
                &self.system,
                (1.0 - fraction) * self.sample_time,
            )),
            _ => self.input,
        };
        Tap {
            samples: samples as usize,
            newer,
            older: std::array::from_fn(|i| self.input[i] - newer[i]),
        }
    }

    pub(super) fn is_finite(&self) -> bool {
        self.transition
            .iter()
            .chain(&self.input)
            .chain(&self.output)
            .all(|v| v.abs() < 1e100)
    }
}

/// e^(system·time), or NaN where nalgebra's algorithm would not end.
fn exponential(system: &DMatrix<f64>, time: f64) -> DMatrix<f64> {
    let scaled = system * time;
    if scaled.iter().all(|a| a.abs() < 1e15) {
        scaled.exp()
    } else {
        scaled * f64::NAN
    }
}

fn input_column(exponential: &DMatrix<f64>) -> Vector {
    let last = exponential.ncols() - 1;
    std::array::from_fn(|i| {
        if i <= last {
            exponential[(i, last)]
        } else {
            0.0
        }
    })
}
