//! The models of a relay test that has both heated and cooled: y = Gh·max(u, 0) + Gc·min(u, 0).
//!
//! Both paths are fitted together, by prediction error, each as two lags and a dead time. As for one path, the whole
//! record is taken if it is explained as well as the cycle alone is. A side that was used only in short bursts shows
//! little of its slow lag, so that is drawn loosely towards the other side's: both act on the same mass.

mod paths;

use super::relay::{
    FLICKER_DIGITS, MOST_NOISE_SAMPLES, MOST_POINTS, UNEXPLAINED, USABLE, WORSE_RESIDUAL,
};
use super::solver::{NormalEquations, jacobian, least_squares};
use super::uncertainty::{Uncertainty, relative_error};
use crate::identify::record::{mean, quantum, variance};
use crate::identify::{FitPercent, Identified, NoModel, NoiseModel, Overlay, Quality, Record};
use crate::model::Model;
use nalgebra::DMatrix;
use paths::{PER_PATH, Paths, SLOW_LAG};

/// The halves of the changeover at the first fit, when each side has been boosted twice, and at the last.
const FIRST_LOOK: usize = 9;
const LAST_LOOK: usize = 25;
/// At the first fit, a test ends if both responses are known this well. The bound grows with the square of its length.
const GOOD_ENOUGH: f64 = 0.025;
/// The record is thinned to about this many points in its shortest half.
const POINTS_PER_HALF: usize = 16;
/// The slow lags and the dead times that the search starts from, in shortest halves. It follows up this many.
const SLOW_LAGS: [f64; 3] = [0.4, 3.0, 20.0];
const DEAD_TIMES: [f64; 6] = [0.05, 0.2, 0.4, 0.7, 1.2, 2.5];
const SHORT_LAG: f64 = 0.2;
const STARTS: usize = 3;
/// The noise model and the paths are found in turn, this often.
const ROUNDS: usize = 3;
const PATIENCE: usize = 40;
/// The standard deviation of the logarithm of the ratio of two slow lags: a factor of two.
const LAG_SPREAD: f64 = 0.7;
/// Differences below this share of the cycle's RMS do not count.
const NEGLIGIBLE: f64 = 0.003;

struct Fit {
    paths: Paths,
    x: Vec<f64>,
    /// The RMS of the prediction errors.
    error: f64,
    covariance: DMatrix<f64>,
}

/// Both models once the record pins them down, or a refusal once more switches will not help.
pub fn from_two_sided_test(record: &Record) -> Result<Identified, NoModel> {
    let switches = (record.changeover_from)
        .and_then(|count| record.switches.get(count.saturating_sub(1)..))
        .filter(|switches| switches.len() > FIRST_LOOK)
        .ok_or(NoModel::NotYet)?;
    let halves = switches.len() - 1;
    let shortest = switches
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .min()
        .unwrap_or(1);
    let cycling = record.output.len() - switches[0];
    let block = (shortest / POINTS_PER_HALF).max(cycling.div_ceil(MOST_POINTS * 3 / 4));
    // Of a long warm-up only the end is kept.
    let dropped = record.output.len().saturating_sub(MOST_POINTS * block);
    let record = &record.part(dropped..record.output.len());
    let cycle_start = switches[0] - dropped;
    let unit = shortest as f64 * record.sample_time;
    let cycle_rms = variance(&record.measurement[cycle_start..]).sqrt();
    let floor = NEGLIGIBLE * cycle_rms;

    let whole = Paths::new(
        record,
        block,
        if dropped > 0 { cycle_start / 2 } else { 0 },
        false,
        unit,
    );
    let cycle = Paths::new(record, block, cycle_start, true, unit);
    let whole = Fit::search(whole, None, floor);
    let cycle = Fit::search(cycle, Some(&whole), floor);
    let is_linear = rms(&whole.paths.residuals(&whole.x, &NoiseModel::default()))
        < WORSE_RESIDUAL * rms(&cycle.paths.residuals(&cycle.x, &NoiseModel::default())) + floor;
    let fit = if is_linear { whole } else { cycle };

    let wanted = (GOOD_ENOUGH * (halves as f64 / FIRST_LOOK as f64).powi(2)).min(USABLE);
    let is_known = |side: usize| {
        record.direction * fit.paths.model(&fit.x, side).gain() > 0.0
            && fit.uncertainty(side, record.sample_time).response < wanted
    };
    match [0, 1].map(is_known) {
        [true, true] if fit.error < UNEXPLAINED * cycle_rms => {
            Ok(fit.identified(record, cycle_start, unit))
        }
        _ if halves < LAST_LOOK => Err(NoModel::NotYet),
        known => Err(NoModel::Refused(format!(
            "{}; check that each output drives its actuator the right way, and remove what disturbs the plant",
            match known {
                [true, false] => "the cooling has no clear effect",
                [false, true] => "the heating has no clear effect",
                _ => "no models of heating and cooling explain the record",
            }
        ))),
    }
}

fn rms(values: &[f64]) -> f64 {
    mean(&values.iter().map(|v| v * v).collect::<Vec<_>>()).sqrt()
}

impl Fit {
    /// The best fit from several starts. The slow lag is drawn towards that of an `earlier` fit. A misfit below
    /// `floor` is not whitened.
    fn search(mut paths: Paths, earlier: Option<&Self>, floor: f64) -> Self {
        let white = NoiseModel::default();
        let cost = |paths: &Paths, x: &[f64]| rms(&paths.residuals(x, &white));
        let mut starts = Vec::new();
        for slow in SLOW_LAGS {
            for (heating, cooling) in DEAD_TIMES.iter().flat_map(|&a| DEAD_TIMES.map(|b| (a, b))) {
                let mut x = [heating, cooling]
                    .map(|dead_time| [1.0, slow.ln(), SHORT_LAG.ln(), dead_time])
                    .concat();
                [x[0], x[PER_PATH]] = paths.best_strengths(&x);
                starts.push((cost(&paths, &x), x));
            }
        }
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        starts.truncate(STARTS);
        let mut starts: Vec<Vec<f64>> = starts.into_iter().map(|start| start.1).collect();
        starts.extend(earlier.map(|fit| {
            let mut x = fit.x.clone();
            (0..2).for_each(|side| x[PER_PATH * side] *= fit.paths.gains[side]);
            x
        }));
        // The solver wants parameters of about 1.
        paths.gains = [0, 1].map(|side| starts[0][PER_PATH * side].abs().max(1e-30));
        for x in &mut starts {
            (0..2).for_each(|side| x[PER_PATH * side] /= paths.gains[side]);
        }

        let slow_lag = |x: &[f64], side: usize| {
            x[PER_PATH * side + SLOW_LAG].max(x[PER_PATH * side + SLOW_LAG + 1])
        };
        let errors = |x: &[f64], noise: &NoiseModel, scatter: f64| {
            let mut errors = paths.residuals(x, noise);
            let pull = |log_ratio: f64| scatter * log_ratio / LAG_SPREAD;
            errors.push(pull(slow_lag(x, 1) - slow_lag(x, 0)));
            errors.extend(earlier.map(|fit| pull(slow_lag(x, 0) - slow_lag(&fit.x, 0))));
            errors
        };
        let refine = |mut x: Vec<f64>| {
            let mut noise = white.clone();
            for round in 0..ROUNDS {
                if round > 0 {
                    noise = NoiseModel::of(&paths.residuals(&x, &white), floor * floor);
                }
                let scatter = rms(&paths.residuals(&x, &noise));
                x = least_squares(&|x| errors(x, &noise, scatter), &x, PATIENCE).x;
            }
            (rms(&paths.residuals(&x, &noise)), x, noise)
        };
        let refined = starts.into_iter().map(refine);
        let (error, x, noise) = refined
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or_default();
        let errors = |x: &[f64]| errors(x, &noise, error);
        let covariance =
            NormalEquations::of(&jacobian(&errors, &x, &errors(&x))).inverse() * error.powi(2);
        Self {
            paths,
            x,
            error,
            covariance,
        }
    }

    /// The standard deviations of some figures of a side's model.
    fn deviations(&self, side: usize, figures: impl Fn(&Model) -> Vec<f64>) -> Vec<f64> {
        let figures = |x: &[f64]| figures(&self.paths.model(x, side));
        let slopes = jacobian(&figures, &self.x, &figures(&self.x));
        let variances = (&slopes * &self.covariance * slopes.transpose()).diagonal();
        variances
            .iter()
            .map(|variance| variance.abs().sqrt())
            .collect()
    }

    fn uncertainty(&self, side: usize, sample_time: f64) -> Uncertainty {
        let model = self.paths.model(&self.x, side);
        let omega = model.ultimate_frequency(sample_time);
        let response = self.deviations(side, |other| {
            let error = relative_error(other, &model, omega);
            vec![error.re, error.im]
        });
        let own = self.deviations(side, |model| vec![model.gain(), model.dead_time()]);
        Uncertainty {
            gain: own[0],
            dead_time: own[1],
            lags: Some(self.deviations(side, |model| model.lags().unwrap_or_default().to_vec())),
            num: vec![own[0]],
            den: self.deviations(side, |model| model.den().to_vec()),
            response: response[0].hypot(response[1]),
        }
    }

    fn identified(&self, record: &Record, cycle_start: usize, unit: f64) -> Identified {
        let white = NoiseModel::default();
        let (noise, noise_model) = if record.output.len() > MOST_NOISE_SAMPLES {
            (record.noise(), white.clone())
        } else {
            let mut samples = Paths::new(record, 1, cycle_start, true, unit);
            samples.gains = self.paths.gains;
            let residuals = samples.residuals(&self.x, &white);
            let flicker = FLICKER_DIGITS * quantum(&record.measurement);
            (
                rms(&residuals).max(flicker),
                NoiseModel::of(&residuals, 0.0),
            )
        };
        let points = &self.paths.record;
        let residuals = self.paths.residuals(&self.x, &white);
        let fit = FitPercent::new(
            rms(&residuals).powi(2),
            variance(&points.measurement),
            noise,
        )
        .plain;
        let mut modelled = points.measurement.clone();
        let scored = modelled.iter_mut().filter(|value| value.is_finite());
        scored
            .zip(residuals)
            .for_each(|(value, residual)| *value -= residual);
        let [(model, quality), cooling] = [0, 1].map(|side| {
            let quality = Quality {
                fit,
                noise,
                noise_model: noise_model.clone(),
                uncertainty: Some(self.uncertainty(side, record.sample_time)),
                detailed_model: None,
                cycle: None,
            };
            (self.paths.model(&self.x, side), quality)
        });
        Identified {
            model,
            quality,
            overlay: Overlay::new(points, |k| modelled[k]),
            cooling: Some(cooling),
        }
    }
}
