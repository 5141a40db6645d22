//! Kuhn's T-sum rule, as Arousi and others apply it to the predictive PI.
//!
//! It takes the plant to be stable and not to oscillate, and uses only its gain K and the sum of its lags: Kc = 0.5/K,
//! and Ti is half that sum. The gain is shared out over the samples of the horizon.

use super::TuningRule;
use crate::law::{Gains, LawKind, PredictiveGains};
use crate::model::Model;
use crate::settings::{Invalid, require};
use crate::tuning::knob::{FILTER, HORIZON, MAX_HORIZON, Prediction};
use crate::tuning::{Conditions, Knob, TuningSettings};

pub struct Kuhn(Prediction);

impl TuningRule for Kuhn {
    fn laws() -> &'static [LawKind] {
        &[LawKind::PredictivePi]
    }

    fn knobs(_: LawKind) -> &'static [Knob] {
        &[HORIZON, FILTER]
    }

    fn read(given: &TuningSettings, _: LawKind) -> Result<Self, Invalid> {
        Ok(Self(Prediction::read(given)))
    }

    fn gains(&self, model: &Model, conditions: &Conditions) -> Result<Gains, Invalid> {
        let sample_time = conditions.sample_time;
        let too_short = "`kuhn` needs lags that add up to at least one sample; use a shorter `sample_time`, or `optimal`";
        require(model.lag_sum() >= sample_time, "rule", too_short)?;
        let Prediction { horizon, filter } = self.0;
        let [near, far] = horizon;
        let gain = 0.5 / model.gain() / f64::from(far - near + 1);
        let integral_time = model.lag_sum() / 2.0;
        Ok(Gains::Predictive(PredictiveGains {
            kp: gain * (1.0 - sample_time / (2.0 * integral_time)),
            ki: gain * sample_time / integral_time,
            horizon,
            filter,
        }))
    }

    /// A longer horizon calms the loop only once it nears the plant's own times, and the noise
    /// filter is what buys tolerance of a wrong dead time, so both grow together.
    fn gentler(&self, model: &Model, sample_time: f64) -> Option<TuningSettings> {
        let Prediction {
            horizon: [near, far],
            filter,
        } = self.0;
        let plant_samples = (model.dead_time() + model.lag_sum()) / sample_time;
        let last = (4.0 * plant_samples).min(f64::from(MAX_HORIZON)) as u32;
        if far >= last {
            return None;
        }
        let far = (2 * far).max(last / 8).min(last);
        let filter = (-4.0 / f64::from(far)).exp().clamp(filter, 0.9999);
        Some(
            TuningSettings::default()
                .with(HORIZON.name, [near, far])
                .with(FILTER.name, filter),
        )
    }
}
