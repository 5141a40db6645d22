//! Liu and Gao's PID for load rejection.
//!
//! The model is FOPDT; any other is reduced to that. The gains are the first three terms of the series of an IMC
//! controller whose filter keeps the plant's slow pole out of the load response.

use super::TuningRule;
use crate::law::{Gains, LawKind, PidGains};
use crate::model::Model;
use crate::settings::{Invalid, require, rounded};
use crate::tuning::knob::{B, C, SetpointWeights};
use crate::tuning::{Conditions, Knob, Response, Robustness, TuningSettings};

const LAMBDA: Knob = Knob::time("lambda", "the filter's time constant");

pub struct LiuGao {
    /// In seconds. The default is the model's lag.
    lambda: Option<f64>,
    weights: SetpointWeights,
}

impl TuningRule for LiuGao {
    fn laws() -> &'static [LawKind] {
        &[LawKind::Pid]
    }

    fn knobs(_: LawKind) -> &'static [Knob] {
        &[LAMBDA, B, C]
    }

    fn read(given: &TuningSettings, _: LawKind) -> Result<Self, Invalid> {
        Ok(Self {
            lambda: given.number(LAMBDA),
            weights: SetpointWeights::read(given),
        })
    }

    fn gains(&self, model: &Model, _: &Conditions) -> Result<Gains, Invalid> {
        Ok(Gains::Pid(
            self.weights.applied_to(gains(model, self.lambda)?),
        ))
    }

    fn gentler(&self, model: &Model, _: f64) -> Option<TuningSettings> {
        let lambda = self.lambda.unwrap_or_else(|| model.reduced(1).lag_sum());
        let last = longest_lambda(model);
        (lambda < last)
            .then(|| TuningSettings::default().with(LAMBDA.name, (2.0 * lambda).min(last)))
    }
}

fn gains(model: &Model, lambda: Option<f64>) -> Result<PidGains, Invalid> {
    let model = model.reduced(1);
    let lag = model.lag_sum();
    let delay = model.dead_time();
    require(
        lag > 0.0,
        "rule",
        "`liu-gao` needs a model with a lag; use `optimal`",
    )?;
    let lambda = lambda.unwrap_or(lag);
    let alpha = lag * (1.0 - (lambda / lag - 1.0).powi(2) * (-delay / lag).exp());
    // These are the terms of the series of ((λs+1)² − (αs+1)·e^(−Ls))/s, by which (αs+1)(Ts+1) is divided.
    let d0 = 2.0 * lambda - alpha + delay;
    let d1 = lambda * lambda + alpha * delay - delay * delay / 2.0;
    let d2 = delay.powi(3) / 6.0 - alpha * delay * delay / 2.0;
    let m0 = 1.0 / d0;
    let m1 = (alpha + lag - d1 * m0) / d0;
    let m2 = (alpha * lag - d1 * m1 - d2 * m0) / d0;
    require(
        m0 > 0.0 && m1 > 0.0,
        "lambda",
        format_args!(
            "is too long for this model; try its lag, {} s",
            rounded(lag)
        ),
    )?;
    let [ki, kp, kd] = [m0, m1, m2.max(0.0)].map(|term| term / model.gain());
    Ok(PidGains::new(kp, ki, kd, 0.0))
}

/// Much past the plant's own times, the series gives no PID.
fn longest_lambda(model: &Model) -> f64 {
    let reduced = model.reduced(1);
    let least = 1.5 * reduced.lag_sum();
    let longer = [1.5, 1.0].map(|factor| factor * reduced.dead_time());
    longer
        .into_iter()
        .find(|&lambda| lambda > least && gains(model, Some(lambda)).is_ok())
        .unwrap_or(least)
}

/// The `lambda` of [`Rule::LiuGao`](super::Rule::LiuGao), in seconds, at which a unit load at the input moves the
/// measurement by `peak` at most.
pub fn lambda_for_peak(model: &Model, peak: f64, sample_time: f64) -> Result<f64, Invalid> {
    let peak_at = |lambda: f64| {
        let gains = Gains::Pid(gains(model, Some(lambda)).ok()?);
        let stable = Robustness::of(&gains, model, model, sample_time).stable;
        stable.then(|| Response::of(&gains, model, sample_time).load_peak)
    };
    let mut short = 0.001 * model.reduced(1).lag_sum();
    let mut long = longest_lambda(model);
    for _ in 0..24 {
        let middle = (short * long).sqrt();
        if peak_at(middle).is_some_and(|p| p > peak) {
            long = middle
        } else {
            short = middle
        }
    }
    match peak_at(long) {
        Some(reached) if (reached / peak - 1.0).abs() < 0.005 => Ok(long),
        Some(reached) => Err(Invalid::new(
            "peak",
            format_args!(
                "is out of this rule's reach on this model; the nearest is {}",
                rounded(reached)
            ),
        )),
        None => Err(Invalid::new(
            "peak",
            "`liu-gao` has no stable tuning for this model; use `optimal`",
        )),
    }
}
