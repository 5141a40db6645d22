//! `fit`: output-error least squares over the whole record, transient included.

mod disturbance;
mod log;
mod scan;
mod search;
mod shape;
mod solver;

pub use log::{LogFit, from_log};
pub use solver::least_squares;

use super::record::variance;
use super::{FitPercent, Identified, NoModel, Overlay, Quality, Record};
use crate::model::{Complex, Model};
use crate::settings::rounded;
use nalgebra::DMatrix;
use search::Trial;
use serde::{Deserialize, Serialize};
use shape::{Data, Poles, Upset, pseudo_inverse};
use std::f64::consts::TAU;

/// The shapes are compared on at most this many points, and the best is refined on more.
const SEARCH_POINTS: usize = 1000;
const FINAL_POINTS: usize = 20_000;
/// The uncertainty of the response at which a test may end, and above which it gives no model.
const GOOD_ENOUGH: f64 = 0.02;
/// The same a decade lower, where the static gain shows and a short test says little.
const GOOD_ENOUGH_SLOW: f64 = 0.035;
/// The control depends little on that, so with a clean record it is not waited for any longer than this.
const SLOW_SWITCHES: usize = 11;
const USABLE: f64 = 0.2;
/// More periods average noise away, but they drown what the start of a record says of a load.
const MAX_SWITCHES: usize = 25;
const MAX_SWITCHES_DISTURBED: usize = 17;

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

pub struct Fit {
    pub model: Model,
    /// Whether the record needs an unsettled start or a load to explain it.
    pub disturbed: bool,
    pub rest_measurement: f64,
    detailed_model: Option<Model>,
    percent: FitPercent,
    /// The variance of what neither the model nor the noise explains.
    misfit: f64,
    uncertainty: Uncertainty,
    /// Of the response at about a tenth of the test's frequency.
    slow_uncertainty: f64,
    overlay: Overlay,
}

/// A model once the record pins it down, or a refusal once more switches will not help.
pub fn from_relay_test(record: &Record) -> Result<Identified, NoModel> {
    let fit = Fit::of(record);
    let most = if fit.as_ref().is_some_and(|fit| fit.disturbed) {
        MAX_SWITCHES_DISTURBED
    } else {
        MAX_SWITCHES
    };
    let last_chance = record.switches.len() >= most;
    // Later on, a fair model is better than a longer test.
    let wanted = if last_chance {
        USABLE
    } else {
        GOOD_ENOUGH * (record.switches.len() as f64 / 5.0).powf(1.5)
    };
    // Beside a warm-up any misfit looks small, so an upset has to be explained on the scale of the cycle.
    let cycle = variance(&record.measurement[record.last_period()]);
    let explains = |fit: &Fit| {
        fit.percent.beyond_noise > 85.0
            && (last_chance || !fit.disturbed || fit.misfit < 0.15 * 0.15 * cycle)
    };
    let slow_is_known = |fit: &Fit| {
        let clean = !fit.disturbed && fit.percent.plain > 93.0;
        fit.slow_uncertainty < GOOD_ENOUGH_SLOW
            || last_chance
            || (clean && record.switches.len() >= SLOW_SWITCHES)
    };
    match fit {
        Some(fit) if explains(&fit) && fit.uncertainty.response < wanted && slow_is_known(&fit) => {
            let quality = Quality {
                fit: fit.percent.plain,
                noise: record.noise(),
                uncertainty: Some(fit.uncertainty),
                detailed_model: fit.detailed_model,
                cycle: None,
            };
            Ok(Identified {
                model: fit.model,
                quality,
                overlay: fit.overlay,
            })
        }
        _ if !last_chance => Err(NoModel::NotYet),
        fit => Err(NoModel::Refused(format!(
            "no model explains the record well enough (the best fits {} %); remove what disturbs the plant, or allow larger steps with `up`, `down` and `max_deviation`",
            rounded(fit.map_or(0.0, |fit| fit.percent.plain.max(0.0)))
        ))),
    }
}

impl Fit {
    pub fn of(record: &Record) -> Option<Self> {
        let halves = record
            .switches
            .windows(2)
            .rev()
            .take(2)
            .map(|s| s[1] - s[0]);
        // A lopsided cycle is slow, but its short half still shows how quick the plant is.
        let unit = 2.0 * halves.min()?.max(1) as f64 * record.sample_time / TAU;
        let points = SEARCH_POINTS
            .max((4.0 * record.output.len() as f64 * record.sample_time / unit) as usize)
            .min(FINAL_POINTS);
        let mut record = record.with_lead_in(record.output.len() / points);
        let fit = Self::searched(&record, points, unit)?;
        if !fit.disturbed || fit.misfit < record.noise().powi(2) {
            return Some(fit);
        }
        // For one dead time the plant still answers outputs from before the record, which no model knows.
        let blind = record.output.len() / points
            + (1.1 * fit.model.dead_time() / record.sample_time) as usize;
        record
            .measurement
            .iter_mut()
            .take(blind)
            .for_each(|reading| *reading = f64::NAN);
        let later =
            Self::searched(&record, points, unit).filter(|later| later.misfit < 0.25 * fit.misfit);
        Some(later.map_or(fit, |later| Self {
            disturbed: true,
            ..later
        }))
    }

    fn searched(record: &Record, points: usize, unit: f64) -> Option<Self> {
        let (simple, detailed) = search::best_shapes(&Data::new(record.shortened(points), unit));
        let data = Data::new(record.shortened(FINAL_POINTS), unit);
        let mut fit = Self::finished(simple, &data)?;
        if let Some(detailed) = detailed.and_then(|trial| Self::finished(trial, &data)) {
            // What the simple model leaves over is then known, and no longer uncertain.
            fit.uncertainty.response = detailed.uncertainty.response;
            fit.misfit = detailed.misfit;
            fit.slow_uncertainty = detailed.slow_uncertainty;
            fit.detailed_model = Some(detailed.model);
        }
        Some(fit)
    }

    fn finished(rough: Trial, data: &Data) -> Option<Self> {
        let trial = search::refine(rough.shape, vec![rough.x], 1, data);
        let (weights, residuals) = trial.shape.project(&trial.x, data);
        let model = trial
            .shape
            .model(&trial.x, &weights, data)
            .filter(|_| trial.cost.is_finite())?;
        Some(Self {
            percent: FitPercent::new(
                trial.cost / residuals.len() as f64,
                variance(&data.record.measurement),
                data.noise,
            ),
            misfit: trial.cost / residuals.len() as f64 - data.noise * data.noise,
            uncertainty: uncertainty(&trial, &model, &weights, &residuals, data, [0.5, 1.0]),
            slow_uncertainty: slow_uncertainty(&trial, data)?,
            disturbed: trial.shape.upset != Upset::None,
            rest_measurement: weights[0],
            detailed_model: None,
            overlay: Overlay::new(&data.record, |k| data.record.measurement[k] - residuals[k]),
            model,
        })
    }
}

/// An integrator is judged as the very long lag that it might be.
fn slow_uncertainty(trial: &Trial, data: &Data) -> Option<f64> {
    const VERY_LONG: f64 = 6.0;
    let mut trial = trial.clone();
    for (integrating, lagging) in [
        (Poles::Integrator, Poles::Lag),
        (Poles::IntegratorAndLag, Poles::TwoLags),
    ] {
        if trial.shape.poles == integrating {
            trial.shape.poles = lagging;
            trial.x.insert(1, VERY_LONG);
        }
    }
    // Out there the response no longer changes with a lag by as much as rounding does.
    trial.x[1..=trial.shape.poles.parameters()]
        .iter_mut()
        .for_each(|time| *time = time.min(VERY_LONG));
    let (weights, residuals) = trial.shape.project(&trial.x, data);
    let model = trial.shape.model(&trial.x, &weights, data)?;
    Some(uncertainty(&trial, &model, &weights, &residuals, data, [0.06, 0.15]).response)
}

/// The least-squares covariance, carried over to the model's own parameters, and to its response
/// at these multiples of the test's frequency.
fn uncertainty(
    trial: &Trial,
    model: &Model,
    weights: &[f64],
    residuals: &[f64],
    data: &Data,
    frequencies: [f64; 2],
) -> Uncertainty {
    let Trial { shape, x, .. } = trial;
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
                .zip(weights)
                .map(|(k, w)| k * w)
                .collect::<Vec<_>>(),
        )
    };
    let predict = |all: &[f64]| -> Vec<f64> {
        let (x, weights) = split(all);
        (shape.columns(&x, data) * nalgebra::DVector::from_vec(weights))
            .data
            .into()
    };
    let covariance = pseudo_inverse(&solver::jacobian(&predict, &all, &predict(&all)))
        * long_run_variance(residuals);

    let describe = |all: &[f64]| -> Vec<f64> {
        let (x, weights) = split(all);
        let other = shape
            .model(&x, &weights, data)
            .unwrap_or_else(|| model.clone());
        let relative = frequencies.map(|factor| {
            let s = Complex::new(0.0, factor / data.unit);
            other.delay_free_at(s) / model.delay_free_at(s)
                * (s * (model.dead_time() - other.dead_time())).exp()
        });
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
    Uncertainty {
        response: spread[0].hypot(spread[1]).max(spread[2].hypot(spread[3])),
        gain: spread[4],
        dead_time: spread[5],
        lags: model.lags().map(|_| lags.to_vec()),
        num: num.to_vec(),
        den: den.to_vec(),
    }
}

/// The variance of white noise that would mislead a fit as much as these residuals, which may be
/// correlated: from the means of blocks.
fn long_run_variance(residuals: &[f64]) -> f64 {
    let of_blocks = |length: usize| {
        residuals
            .chunks(length)
            .map(|block| block.iter().sum::<f64>().powi(2))
            .sum::<f64>()
            / residuals.len() as f64
    };
    of_blocks(1).max(of_blocks(residuals.len().div_ceil(25)))
}
