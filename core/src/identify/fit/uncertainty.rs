//! How well a fit knows its model.

use super::search::Trial;
use super::shape::{Data, Poles};
use super::solver::{self, NormalEquations};
use crate::model::{Complex, Model};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// Residuals are summed in this many blocks, to find what is left of their correlation.
const BLOCKS: usize = 25;
/// The static gain shows at these multiples of the test's frequency.
const SLOW_FREQUENCIES: [f64; 2] = [0.06, 0.15];
/// The logarithm of a lag, in the fit's unit, beyond which the response changes by less than rounding does.
const LOG_VERY_LONG: f64 = 6.0;

/// Standard deviations, in the units and the order of the model's own fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Uncertainty {
    /// That of the gain.
    pub gain: f64,
    /// That of the dead time, in seconds.
    pub dead_time: f64,
    /// Those of the lags, in seconds, if the model has that form.
    pub lags: Option<Vec<f64>>,
    /// Those of the numerator's coefficients.
    pub num: Vec<f64>,
    /// Those of the denominator's coefficients.
    pub den: Vec<f64>,
    /// That of the frequency response around the test's frequency, as a share of it.
    pub response: f64,
}

impl Uncertainty {
    /// Adds this share to the gain and to the longest lag, whose ratio a cycle knows far better than either.
    pub(super) fn widen_slow_part(&mut self, model: &Model, share: f64) {
        let widen = |deviations: &mut [f64], values: &[f64]| {
            for (deviation, value) in deviations.iter_mut().zip(values) {
                *deviation = deviation.hypot(share * value);
            }
        };
        self.gain = self.gain.hypot(share * model.gain());
        widen(&mut self.num, model.num());
        // The last coefficient is 1 by definition.
        widen(&mut self.den, &model.den()[..model.den().len() - 1]);
        if let (Some(deviations), Some([longest, ..])) = (&mut self.lags, model.lags()) {
            widen(deviations, &[*longest]);
        }
    }
}

/// By how much the response of `other` differs from that of `model` at `omega` rad/s, as a share of it.
pub fn relative_error(other: &Model, model: &Model, omega: f64) -> Complex {
    let s = Complex::new(0.0, omega);
    let delay = (s * (model.dead_time() - other.dead_time())).exp();
    other.delay_free_at(s) / model.delay_free_at(s) * delay - 1.0
}

/// The least-squares covariance, carried over to the model's own parameters, and to its response
/// at these multiples of the test's frequency.
pub fn uncertainty(trial: &Trial, data: &Data, frequencies: [f64; 2]) -> Option<Uncertainty> {
    let Trial { shape, x, .. } = trial;
    let (weights, residuals) = shape.project(x, data);
    let model = &shape.model(x, &weights, data)?;
    // Weights are varied relative to their size, so that one step suits every parameter.
    let all: Vec<f64> = x
        .iter()
        .copied()
        .chain(weights.iter().map(|_| 1.0))
        .collect();
    let split = |all: &[f64]| {
        (
            all[..x.len()].to_vec(),
            all[x.len()..]
                .iter()
                .zip(&weights)
                .map(|(k, w)| k * w)
                .collect::<Vec<_>>(),
        )
    };
    let predict = |all: &[f64]| -> Vec<f64> {
        let (x, weights) = split(all);
        data.prediction_errors(&weights, &shape.whitened_columns(&x, data))
    };
    let covariance = NormalEquations::of(&solver::jacobian(&predict, &all, &predict(&all)))
        .inverse()
        * long_run_variance(&residuals)
        * (residuals.len() as f64 / (data.points() - all.len() as f64).max(1.0));

    let describe = |all: &[f64]| -> Vec<f64> {
        let (x, weights) = split(all);
        let other = shape
            .model(&x, &weights, data)
            .unwrap_or_else(|| model.clone());
        let relative = frequencies.map(|factor| relative_error(&other, model, factor / data.unit));
        let lags = other.lags().or(model.lags()).unwrap_or_default();
        let fields = [
            &[other.gain(), other.dead_time()],
            other.num(),
            other.den(),
            lags,
        ]
        .concat();
        relative
            .iter()
            .flat_map(|r| [r.re, r.im])
            .chain(fields)
            .collect()
    };
    let slopes: DMatrix<f64> = solver::jacobian(&describe, &all, &describe(&all));
    let spread = (&slopes * covariance * slopes.transpose())
        .diagonal()
        .map(|variance| variance.max(0.0).sqrt());
    let (num, rest) = spread.as_slice()[6..].split_at(model.num().len());
    let (den, lags) = rest.split_at(model.den().len());
    Some(Uncertainty {
        response: spread[0].hypot(spread[1]).max(spread[2].hypot(spread[3])),
        gain: spread[4],
        dead_time: spread[5],
        lags: model.lags().map(|_| lags.to_vec()),
        num: num.to_vec(),
        den: den.to_vec(),
    })
}

/// That of the response a decade below the test's frequency. An integrator is judged as the very long lag that it might
/// be.
pub fn slow_uncertainty(trial: &Trial, data: &Data) -> Option<f64> {
    let mut trial = trial.clone();
    for (integrating, lagging) in [
        (Poles::Integrator, Poles::Lag),
        (Poles::IntegratorAndLag, Poles::TwoLags),
    ] {
        if trial.shape.poles == integrating {
            trial.shape.poles = lagging;
            trial.x.insert(1, LOG_VERY_LONG);
        }
    }
    for time in &mut trial.x[1..=trial.shape.poles.parameters()] {
        *time = time.min(LOG_VERY_LONG);
    }
    Some(uncertainty(&trial, data, SLOW_FREQUENCIES)?.response)
}

/// The variance of white noise that would mislead a fit as much as these residuals, which may be
/// correlated: from the means of blocks.
pub fn long_run_variance(residuals: &[f64]) -> f64 {
    let of_blocks = |length: usize| {
        residuals
            .chunks(length)
            .map(|block| block.iter().sum::<f64>().powi(2))
            .sum::<f64>()
            / residuals.len() as f64
    };
    of_blocks(1).max(of_blocks(residuals.len().div_ceil(BLOCKS)))
}
