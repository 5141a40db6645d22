//! A `[loops.NAME]` table.

mod builder;
mod setup;

pub use builder::{Builder, Tunings};
pub use setup::LoopSetup;

use super::alarms::AlarmSettings;
use super::cooling::CoolingSettings;
use super::interlocks::InterlockSettings;
use super::parts::{self, FeedforwardSettings, FlowSettings, ScheduleSettings};
use super::profiles::ProfileSettings;
use super::remote::RemoteSettings;
use crate::control::{GuardPlan, LoopPlan, Mode};
use crate::identify::Method;
use crate::io::ChannelSettings;
use crate::law::{LawKind, Limits};
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, Rate, Seconds, require, require_positive, require_within};
use crate::supervisor::{Adapt, AutotuneSettings, OnOscillation};
use crate::tuning::{Rule, TuningSettings};
use serde::Deserialize;
use std::collections::BTreeMap;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Direction {
    Raises,
    Lowers,
}

/// `docs/configuration.md` says what each key means.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LoopSettings {
    pub sample_time: Seconds,
    law: Option<LawKind>,
    mode: Option<Mode>,
    setpoint: Option<f64>,
    setpoint_rate: Option<Rate>,
    pub remote_setpoint: Option<RemoteSettings>,
    direction: Option<Direction>,
    #[serde(default)]
    pub preview: bool,
    #[serde(default)]
    oscillation: OnOscillation,
    #[serde(default)]
    adapt: Adapt,
    #[serde(default)]
    input: ChannelSettings,
    #[serde(default)]
    pub output: ChannelSettings,
    cooling: Option<toml::Table>,
    pub zone_of: Option<String>,
    pub model: Option<ModelSettings>,
    #[serde(default)]
    tuning: TuningSettings,
    #[serde(default)]
    autotune: AutotuneSettings,
    #[serde(default)]
    guard: GuardSettings,
    profile: Option<ProfileSettings>,
    feedforward: Option<FeedforwardSettings>,
    schedule: Option<ScheduleSettings>,
    pub flow: Option<FlowSettings>,
    #[serde(default)]
    pub interlocks: BTreeMap<String, InterlockSettings>,
    #[serde(default)]
    pub alarms: BTreeMap<String, AlarmSettings>,
}

/// The runaway guard.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct GuardSettings {
    enabled: Option<bool>,
    share: Option<f64>,
    patience: Option<Seconds>,
}

impl GuardSettings {
    fn plan(&self, sample_time: f64) -> Result<Option<GuardPlan>, Invalid> {
        require_within(self.share, 0.05, 10.0, "share")?;
        require(
            self.patience.is_none_or(|time| time.0 >= sample_time),
            "patience",
            "must be a sample time or more",
        )?;
        let mut plan = GuardPlan::default();
        plan.share = self.share.unwrap_or(plan.share);
        plan.patience = self.patience.map(|time| time.0 / sample_time);
        Ok((self.enabled != Some(false)).then_some(plan))
    }
}

/// The bad readings in a row that an input may give before it counts as lost.
pub fn hold_samples(input: &ChannelSettings, sample_time: f64) -> u64 {
    let given = input.hold.map(|hold| (hold.0 / sample_time) as u64);
    given.unwrap_or(LoopPlan::usual_hold(sample_time))
}

impl LoopSettings {
    /// The part of the plan that needs no model. A cascade is joined later, once all loops are known.
    fn plan(
        &self,
        input_limits: Limits,
        cooling: Option<&CoolingSettings>,
    ) -> Result<LoopPlan, Invalid> {
        let sample_time = self.sample_time.0;
        require_positive(self.setpoint_rate.map(|rate| rate.0), "setpoint_rate")?;
        let mut plan = LoopPlan::new(sample_time, self.output.range());
        plan.setpoint = self.setpoint;
        plan.setpoint_rate = self.setpoint_rate.map(|rate| rate.0 * sample_time);
        plan.input_range = self.input.plausible();
        plan.input_limits = input_limits;
        plan.sensor_range = self.input.range();
        plan.hold_samples = hold_samples(&self.input, sample_time);
        let signals = [
            self.feedforward.as_ref().map(|table| &table.input),
            self.flow.as_ref().map(|table| &table.input),
        ];
        plan.signal_hold_samples =
            signals.map(|input| input.map_or(0, |input| hold_samples(input, sample_time)));
        plan.input_filter = self.input.filter_seconds();
        plan.signal_filters =
            signals.map(|input| input.map_or(0.0, ChannelSettings::filter_seconds));
        plan.reads_flow = self.flow.is_some();
        if let Some(flow) = &self.flow {
            plan.pace = flow.pace_plan(&self.output).map_err(|e| e.under("flow"))?;
        }
        plan.safe_output = self.output.safe.unwrap_or(plan.safe_output);
        plan.output_rate = self.output.rate.map(|rate| rate.0 * sample_time);
        plan.pulser = parts::pulser(&self.output, sample_time).map_err(|e| e.under("output"))?;
        plan.on_change =
            parts::on_change(&self.output, sample_time).map_err(|e| e.under("output"))?;
        if let Some(cooling) = cooling {
            cooling.add_to(&mut plan, &self.output)?;
            require(
                self.autotune
                    .method
                    .is_none_or(|method| method == Method::Fit),
                "autotune.method",
                "must be `fit` in a loop with `cooling`, since only that tells the two sides apart",
            )?;
        }
        let profile = self
            .profile
            .as_ref()
            .map(|profile| profile.own(input_limits));
        plan.profile = profile.transpose().map_err(|e| e.under("profile"))?;
        plan.guard = self.guard.plan(sample_time).map_err(|e| e.under("guard"))?;
        plan.relay = self
            .autotune
            .relay_plan(sample_time, plan.output_limits)
            .map_err(|e| e.under("autotune"))?;
        Ok(plan)
    }

    /// 1 if more output raises the measurement, −1 if it lowers it.
    fn direction(&self, model: Option<&Model>) -> Result<f64, Invalid> {
        let stated = self.direction.map(|direction| {
            if direction == Direction::Raises {
                1.0
            } else {
                -1.0
            }
        });
        let modelled = model.map(|model| model.gain().signum());
        let agrees = stated
            .zip(modelled)
            .is_none_or(|(stated, modelled)| stated == modelled);
        require(
            agrees,
            "direction",
            "contradicts the sign of the model's gain; mend one of them",
        )?;
        let by_hand = self
            .tuning
            .gain_sign()
            .filter(|_| self.tuning.rule.is_none_or(|rule| rule == Rule::Manual));
        let direction = stated.or(modelled).or(by_hand).unwrap_or(1.0);
        let opposed = by_hand == Some(-1.0) && direction > 0.0;
        require(
            !opposed,
            "tuning.kp",
            "is negative, but more output raises the measurement, so the loop would run away",
        )?;
        Ok(direction)
    }
}
