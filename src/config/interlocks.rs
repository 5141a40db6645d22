//! A loop's `interlocks`. `docs/interlocks.md` says what each key means.

use super::signals::{Input, find_input};
use super::{File, LoopSetup};
use crate::control::{InterlockAction, InterlockPlan, LoopPlan, TriggerPlan};
use crate::law::Limits;
use crate::scenario::sample_at;
use crate::settings::{Invalid, Seconds, require, require_within};
use crate::supervisor::InterlockLabel;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InterlockSettings {
    signal: String,
    above: Option<f64>,
    below: Option<f64>,
    hysteresis: Option<f64>,
    action: Option<toml::Value>,
    #[serde(default)]
    delay: Seconds,
    #[serde(default)]
    release_delay: Seconds,
    #[serde(default)]
    latch: bool,
    #[serde(default)]
    order: u32,
}

impl InterlockSettings {
    fn trigger(&self, sample_time: f64) -> Result<TriggerPlan, Invalid> {
        require(
            self.above.or(self.below).is_some(),
            "",
            "needs `above` or `below`, as in above = 0.5",
        )?;
        let normal = Limits {
            low: self.below.unwrap_or(f64::NEG_INFINITY),
            high: self.above.unwrap_or(f64::INFINITY),
        };
        require(
            normal.low < normal.high,
            "below",
            "must be less than `above`, or the interlock would always be tripped",
        )?;
        let widest = normal.span().map_or(1e30, |span| span / 2.0);
        require_within(self.hysteresis, 0.0, widest, "hysteresis")?;
        let mut trigger = TriggerPlan::new(normal);
        trigger.hysteresis = self.hysteresis.unwrap_or(0.0);
        trigger.delay = sample_at(self.delay.0, sample_time);
        trigger.release_delay = sample_at(self.release_delay.0, sample_time);
        trigger.latch = self.latch;
        Ok(trigger)
    }

    fn action(&self, limits: Limits) -> Result<InterlockAction, Invalid> {
        let Some(action) = &self.action else {
            return Ok(InterlockAction::Safe);
        };
        match (action.as_str(), action.clone().try_into::<f64>()) {
            (Some("safe"), _) => Ok(InterlockAction::Safe),
            (Some("hold"), _) => Ok(InterlockAction::Hold),
            (_, Ok(value)) => require(
                limits.contains(value) && value.abs() < 1e30,
                "action",
                "must be inside `output.range`",
            )
            .map(|()| InterlockAction::Value(value)),
            _ => Err(Invalid::new(
                "action",
                "write \"safe\", \"hold\", or a number for the output",
            )),
        }
    }
}

/// Gives each loop its interlocks. `names` are the loops'.
pub fn join(file: &File, names: &[&str], loops: &mut [LoopSetup]) -> Result<(), Invalid> {
    for (index, settings) in file.loops.values().enumerate() {
        for (name, interlock) in &settings.interlocks {
            let add = |loops: &mut [LoopSetup]| {
                let input = find_input(&interlock.signal, file, names, loops, index)?;
                let config = &mut loops[index].config;
                config
                    .plan
                    .interlocks
                    .push(plan(interlock, &input, &config.plan)?);
                config.interlocks.push(InterlockLabel {
                    name: name.clone(),
                    signal: interlock.signal.clone(),
                    unit: input.unit,
                });
                Ok(())
            };
            let place = format!("loops.{}.interlocks.{name}", names[index]);
            add(loops).map_err(|e: Invalid| e.under(&place))?;
        }
    }
    Ok(())
}

fn plan(
    settings: &InterlockSettings,
    input: &Input,
    of_loop: &LoopPlan,
) -> Result<InterlockPlan, Invalid> {
    let mut plan = InterlockPlan::new(input.watched, settings.trigger(of_loop.sample_time)?);
    let never =
        "no reading could pass it, since the signal's `range` ends first; choose a level inside";
    require(
        settings.above.is_none_or(|level| level < input.range.high),
        "above",
        never,
    )?;
    require(
        settings.below.is_none_or(|level| level > input.range.low),
        "below",
        never,
    )?;
    plan.plausible = input.plausible;
    plan.hold_samples = input.hold_samples;
    plan.action = settings.action(of_loop.output_limits)?;
    plan.order = settings.order;
    Ok(plan)
}
