//! Kuhn's T-sum rule, as Arousi and others apply it to the predictive PI.

use super::{TuningSettings, settings::MAX_HORIZON};
use crate::law::PredictiveGains;
use crate::model::Model;
use crate::settings::{Invalid, require};

pub fn gains(model: &Model, settings: &TuningSettings, sample_time: f64) -> Result<PredictiveGains, Invalid> {
    let integral_time = model.lag_sum() / 2.0;
    let too_short = "`kuhn` needs lags that add up to at least one sample; use a shorter `sample_time`, or `optimal`";
    require(model.lag_sum() >= sample_time, "rule", too_short)?;
    let horizon @ [near, far] = settings.horizon();
    let gain = 0.5 / model.gain() / f64::from(far - near + 1);
    Ok(PredictiveGains {
        kp: gain * (1.0 - sample_time / (2.0 * integral_time)),
        ki: gain * sample_time / integral_time,
        horizon,
        filter: settings.filter.unwrap_or(0.0),
    })
}

/// A longer horizon calms the loop only once it nears the plant's own times, and the noise
/// filter is what buys tolerance of a wrong dead time, so both grow together.
pub fn step_down(settings: &mut TuningSettings, model: &Model, sample_time: f64) -> Option<()> {
    let [near, far] = settings.horizon();
    let plant_samples = (model.dead_time() + model.lag_sum()) / sample_time;
    let last = (4.0 * plant_samples).min(f64::from(MAX_HORIZON)) as u32;
    (far < last).then(|| {
        let far = (2 * far).max(last / 8).min(last);
        settings.horizon = Some([near, far]);
        settings.filter = Some((-4.0 / f64::from(far)).exp().clamp(settings.filter.unwrap_or(0.0), 0.9999));
    })
}
