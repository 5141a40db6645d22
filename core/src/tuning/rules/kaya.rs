//! Kaya's rule for a Smith predictor.
//!
//! The model is K·e^(−Ls) over one or two stable poles; any other is reduced to that. The PID's zeros cancel the
//! poles, so on an exact model the setpoint response is the dead time and then one lag of λ = α·L.

use super::{Rule, TuningRule, nonzero_dead_time};
use crate::law::{Gains, LawKind, PidGains};
use crate::model::Model;
use crate::settings::Invalid;
use crate::tuning::knob::{B, C, SetpointWeights};
use crate::tuning::{Conditions, Knob, TuningSettings};

const ALPHA: Knob = Knob::number(
    "alpha",
    0.001,
    1000.0,
    "the closed loop's lag as a multiple of the dead time",
);
/// The last rung of the detuning ladder.
const LAST_ALPHA: f64 = 4.0;

pub struct Kaya {
    alpha: f64,
    weights: SetpointWeights,
}

impl TuningRule for Kaya {
    fn laws() -> &'static [LawKind] {
        &[LawKind::Smith]
    }

    fn knobs(_: LawKind) -> &'static [Knob] {
        &[ALPHA, B, C]
    }

    fn read(given: &TuningSettings, _: LawKind) -> Result<Self, Invalid> {
        Ok(Self {
            alpha: given.number(ALPHA).unwrap_or(1.0),
            weights: SetpointWeights::read(given),
        })
    }

    fn gains(&self, model: &Model, _: &Conditions) -> Result<Gains, Invalid> {
        // Two poles are cancelled as they are, even if they oscillate.
        let model = if model.den().len() == 3 && model.num().len() == 1 {
            model.clone()
        } else {
            model.reduced(2)
        };
        let dead_time = nonzero_dead_time(&model, Rule::Kaya)?;
        let lag_product = if model.den().len() == 3 {
            model.den()[0]
        } else {
            0.0
        };
        let ki = 1.0 / (model.gain() * self.alpha * dead_time);
        Ok(Gains::Pid(self.weights.applied_to(PidGains::new(
            ki * model.lag_sum(),
            ki,
            ki * lag_product,
            1.0,
        ))))
    }

    fn gentler(&self, _: &Model, _: f64) -> Option<TuningSettings> {
        let doubled = (2.0 * self.alpha).clamp(0.5, LAST_ALPHA);
        (self.alpha < LAST_ALPHA).then(|| TuningSettings::default().with(ALPHA.name, doubled))
    }
}
