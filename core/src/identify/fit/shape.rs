//! The set of models that `fit` chooses from, and the response of each to a record.
//!
//! The poles and the dead time are searched for. The gain, the zero, the operating point, the
//! initial state and the size of a load enter linearly, and are solved for at each trial.

use crate::identify::Record;
use crate::model::{Filter, Model, Sampled};
use nalgebra::{DMatrix, DVector};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Poles {
    Integrator,
    Lag,
    IntegratorAndLag,
    TwoLags,
    /// Two poles with any damping.
    Pair,
    /// Three poles, which tell a plant of higher order from an upset.
    PairAndLag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upset {
    None,
    /// The plant was still moving at the start, or under a load that the output did not balance.
    UnsettledStart,
    /// That, and a steady drift of the measurement.
    Drift,
    /// An unsettled start, and a load that arrives during the record.
    Load,
}

/// The searched parameters are the dead time, the poles' logarithms, and the time of the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub poles: Poles,
    pub zero: bool,
    pub upset: Upset,
}

/// A record, with the time by which the searched parameters are scaled.
pub struct Data {
    pub record: Record,
    pub unit: f64,
    pub noise: f64,
}

impl Data {
    pub fn new(record: Record, unit: f64) -> Self {
        Self {
            noise: record.noise(),
            record,
            unit,
        }
    }

    /// The sum of squares that the noise alone leaves.
    pub fn noise_cost(&self) -> f64 {
        self.noise * self.noise * self.record.output.len() as f64
    }
}

impl Poles {
    pub fn parameters(self) -> usize {
        match self {
            Self::Integrator => 0,
            Self::Lag | Self::IntegratorAndLag => 1,
            Self::TwoLags | Self::Pair => 2,
            Self::PairAndLag => 3,
        }
    }

    pub fn order(self) -> usize {
        self.parameters() + usize::from(matches!(self, Self::Integrator | Self::IntegratorAndLag))
    }
}

impl Shape {
    /// All parameters, searched and linear.
    pub fn size(self) -> usize {
        let upset = match self.upset {
            Upset::None => 0,
            Upset::UnsettledStart => self.poles.order(),
            Upset::Drift => self.poles.order() + 1,
            Upset::Load => self.poles.order() + 2,
        };
        3 + self.poles.parameters() + usize::from(self.zero) + upset
    }

    /// The model at `x`, with a gain of 1 and no zero.
    fn all_pole(self, x: &[f64], data: &Data) -> Model {
        let time = |i: usize| data.unit * x[i].clamp(-8.0, 12.0).exp();
        let dead_time =
            (data.unit * x[0].abs()).min(data.record.sample_time * data.record.output.len() as f64);
        let lags =
            |lags: &[f64], integrator: bool| Model::from_lags(1.0, lags, integrator, dead_time);
        match self.poles {
            Poles::Integrator => lags(&[], true),
            Poles::Lag => lags(&[time(1)], false),
            Poles::IntegratorAndLag => lags(&[time(1)], true),
            Poles::TwoLags => lags(&[time(1), time(2)], false),
            Poles::Pair | Poles::PairAndLag => {
                let square = time(1).powi(2);
                let sum = time(2);
                let lag = if self.poles == Poles::Pair {
                    0.0
                } else {
                    time(3)
                };
                let den = [square * lag, square + sum * lag, sum + lag, 1.0];
                Model::from_polynomials(&[1.0], &den, dead_time)
                    .unwrap_or_else(|_| lags(&vec![time(1); self.poles.order()], false))
            }
        }
    }

    /// The model at `x`, given the weights of [`Shape::columns`].
    pub fn model(self, x: &[f64], weights: &[f64], data: &Data) -> Option<Model> {
        let poles = self.all_pole(x, data);
        match poles.lags() {
            _ if !weights[1].is_normal() => None,
            Some(lags) if !self.zero => Some(Model::from_lags(
                weights[1],
                lags,
                poles.integrates(),
                poles.dead_time(),
            )),
            _ => Model::from_polynomials(
                &[if self.zero { weights[2] } else { 0.0 }, weights[1]],
                poles.den(),
                poles.dead_time(),
            )
            .ok(),
        }
    }

    /// What the measurement is a weighted sum of: a constant, the response to the input, its
    /// slope if there is a zero, then the responses to the upsets. Gaps are rows of zeros.
    pub fn columns(self, x: &[f64], data: &Data) -> DMatrix<f64> {
        let Record {
            sample_time,
            output: input,
            measurement,
            ..
        } = &data.record;
        let model = self.all_pole(x, data);
        let sampled = Sampled::new(&model, *sample_time);
        let mut columns = vec![1.0; input.len()];
        // Adds the response to a delayed input, and its first `count - 1` derivatives.
        let mut respond = |delay: f64, input: &dyn Fn(usize) -> f64, count: usize| {
            let tap = sampled.tap(delay);
            let late = tap.samples;
            let mut filter = Filter::new(&sampled, [tap]);
            let start = columns.len();
            let length = measurement.len();
            columns.resize(start + count * length, 0.0);
            let scales = [1.0, sampled.rate, sampled.rate * sampled.rate]
                .map(|scale| scale * sampled.state_scale());
            let mut older = 0.0;
            for k in late..length {
                (0..count)
                    .for_each(|i| columns[start + i * length + k] = scales[i] * filter.state()[i]);
                let newer = input(k - late);
                filter.advance([[newer, older]]);
                older = newer;
            }
        };
        respond(
            model.dead_time(),
            &|k| input[k] - input[0],
            1 + usize::from(self.zero),
        );
        if self.upset != Upset::None {
            // With the constant, a step response and its derivatives span every free response.
            respond(0.0, &|_| 1.0, self.poles.order());
        }
        if self.upset == Upset::Load {
            respond(data.unit * x[x.len() - 1].abs(), &|_| 1.0, 1);
        }
        if self.upset == Upset::Drift {
            columns.extend((0..input.len()).map(|k| k as f64));
        }
        let mut columns = DMatrix::from_vec(input.len(), columns.len() / input.len(), columns);
        for (k, _) in measurement.iter().enumerate().filter(|(_, y)| y.is_nan()) {
            columns.row_mut(k).fill(0.0);
        }
        columns
    }

    /// The best weights at `x`, and what they leave unexplained.
    pub fn project(self, x: &[f64], data: &Data) -> (Vec<f64>, Vec<f64>) {
        let columns = self.columns(x, data);
        let target = DVector::from_iterator(
            columns.nrows(),
            data.record
                .measurement
                .iter()
                .map(|&y| if y.is_nan() { 0.0 } else { y }),
        );
        let weights = pseudo_inverse(&columns) * columns.tr_mul(&target);
        let residuals = target - columns * &weights;
        (weights.data.into(), residuals.data.into())
    }
}

/// (AᵀA)⁻¹, with a slight ridge on the scaled columns so that it always exists.
pub fn pseudo_inverse(columns: &DMatrix<f64>) -> DMatrix<f64> {
    let size = columns.ncols();
    let gram = columns.tr_mul(columns);
    let scale = |i: usize, j: usize| (gram[(i, i)].sqrt() * gram[(j, j)].sqrt()).max(1e-150);
    let scaled = DMatrix::from_fn(size, size, |i, j| {
        if i == j {
            1.0 + 1e-12
        } else {
            gram[(i, j)] / scale(i, j)
        }
    });
    let inverse = scaled
        .cholesky()
        .map_or_else(|| DMatrix::zeros(size, size), |factor| factor.inverse());
    DMatrix::from_fn(size, size, |i, j| inverse[(i, j)] / scale(i, j))
}
