//! Kaya's rule for a Smith predictor: cancel the lags, and close the loop with λ = α·L.

use super::{Rule, TuningSettings, dead_time_and_lag};
use crate::law::PidGains;
use crate::model::Model;
use crate::settings::Invalid;

const LAST_ALPHA: f64 = 4.0;

pub fn gains(model: &Model, settings: &TuningSettings) -> Result<PidGains, Invalid> {
    // Two poles are cancelled as they are, even if they oscillate.
    let model = if model.den().len() == 3 && model.num().len() == 1 { model.clone() } else { model.reduced(2) };
    let (dead_time, lag_sum) = dead_time_and_lag(&model, Rule::Kaya)?;
    let lag_product = if model.den().len() == 3 { model.den()[0] } else { 0.0 };
    let ki = 1.0 / (model.gain() * settings.alpha.unwrap_or(1.0) * dead_time);
    Ok(PidGains::new(ki * lag_sum, ki, ki * lag_product, 1.0))
}

pub fn step_down(settings: &mut TuningSettings) -> Option<()> {
    let alpha = settings.alpha.unwrap_or(1.0);
    (alpha < LAST_ALPHA).then(|| settings.alpha = Some((2.0 * alpha).clamp(0.5, LAST_ALPHA)))
}
