//! A `[loops.NAME]` table, assembled into what each thread needs of it.

use super::parts::{self, FeedforwardSettings, FlowSettings, ProfileSettings, ScheduleSettings};
use crate::control::{GuardPlan, LoopPlan, Mode, ProfilePosition};
use crate::io::{ChannelSettings, Channels, DevicePlan, Role};
use crate::law::{LawKind, Limits};
use crate::model::{Model, ModelSettings};
use crate::scenario::{Expectation, Script};
use crate::settings::{
    Invalid, Seconds, require, require_positive, require_within, suggest, to_table,
};
use crate::supervisor::{
    AutotuneSettings, FileValues, LoopConfig, LoopTuning, OnOscillation, Request, Sources,
};
use crate::tuning::{Conditions, Rule, Tuning, TuningSettings};
use deadtime_hil::Plant;
use serde::Deserialize;
use std::collections::HashMap;

/// A reading may lie this share of `input.range` outside it, as noise at one end does.
const RANGE_MARGIN: f64 = 0.05;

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
    setpoint_rate: Option<f64>,
    direction: Option<Direction>,
    #[serde(default)]
    pub preview: bool,
    #[serde(default)]
    oscillation: OnOscillation,
    #[serde(default)]
    input: ChannelSettings,
    #[serde(default)]
    pub output: ChannelSettings,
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
    flow: Option<FlowSettings>,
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

/// Everything about one loop.
#[derive(Clone, Debug)]
pub struct LoopSetup {
    pub config: LoopConfig,
    /// If it is on devices.
    pub channels: Option<Channels>,
    pub plant: Option<Plant>,
    pub script: Script,
    pub expectations: Vec<Expectation>,
}

impl LoopSetup {
    pub fn warnings(&self) -> Vec<String> {
        let untuned = "it has no model and no gains, so it stays in manual until it is autotuned";
        let scripted = self
            .script
            .requests
            .iter()
            .any(|(_, request)| *request == Request::Mode(Mode::Autotune));
        let mut warnings = match self.config.running() {
            Some(tuning) => tuning.warnings(),
            None => (self.config.plan.mode == Mode::Auto && !scripted)
                .then(|| untuned.into())
                .into_iter()
                .collect(),
        };
        let needs_model =
            self.config.plan.disturbance_path.is_some() || self.config.schedule.flow.is_some();
        let modelless = self
            .config
            .running()
            .is_some_and(|tuning| tuning.model.is_none());
        warnings.extend(
            (needs_model && modelless)
                .then(|| "`feedforward` and `flow` do nothing until it has a model".into()),
        );
        let levels = self
            .config
            .plan
            .profile
            .iter()
            .flat_map(|profile| &profile.segments)
            .map(|segment| segment.to);
        let of_events = self
            .script
            .requests
            .iter()
            .map(|(_, request)| match request {
                Request::Setpoint(setpoint) => Some(*setpoint),
                _ => None,
            });
        let mut setpoints = levels
            .chain([self.config.plan.setpoint])
            .chain(of_events)
            .flatten();
        warnings.extend(setpoints.find_map(|setpoint| self.config.beyond_the_sensor(setpoint)));
        warnings.extend(self.idle_limit());
        let coarse = self
            .config
            .plan
            .pulser
            .is_some_and(|pulser| pulser.period < 5);
        warnings.extend(
            coarse.then(|| {
                "`output.period` is only a few samples, so its pulses are coarse; shorten `sample_time`".into()
            }),
        );
        warnings
    }

    /// A warning of a limit that no reading can pass.
    fn idle_limit(&self) -> Option<String> {
        let LoopPlan {
            input_limits,
            sensor_range,
            ..
        } = self.config.plan;
        let is_idle = |limit: &f64| limit.is_finite() && !sensor_range.contains(*limit);
        let limit = [input_limits.high, input_limits.low]
            .into_iter()
            .find(is_idle)?;
        Some(format!(
            "{limit} in `input.limits` is outside `input.range`, so that limit may never trip; choose one inside"
        ))
    }
}

pub struct Builder<'a> {
    device_names: Vec<&'a str>,
    devices: &'a mut [DevicePlan],
    /// Loops that are alike are tuned once.
    tunings: &'a mut Tunings,
}

pub type Tunings = HashMap<String, Tuning>;

impl<'a> Builder<'a> {
    pub fn new(
        device_names: Vec<&'a str>,
        devices: &'a mut [DevicePlan],
        tunings: &'a mut Tunings,
    ) -> Self {
        Self {
            device_names,
            devices,
            tunings,
        }
    }

    /// The loop is given its plant later, once all loops are known.
    pub fn build(
        &mut self,
        name: &str,
        settings: &LoopSettings,
        has_plant: bool,
    ) -> Result<LoopSetup, Invalid> {
        let in_loop = |invalid: Invalid| invalid.under(&format!("loops.{name}"));
        let config = self.loop_config(name, settings).map_err(in_loop)?;
        let channels = self.channels(settings).map_err(in_loop)?;
        let unwired = format_args!(
            "has neither a device nor a plant; give `input` and `output` a `device`, or add [plants.{name}]"
        );
        require(channels.is_some() || has_plant, "", unwired).map_err(in_loop)?;
        Ok(LoopSetup {
            config,
            channels,
            plant: None,
            script: Script::default(),
            expectations: Vec::new(),
        })
    }

    fn loop_config(&mut self, name: &str, settings: &LoopSettings) -> Result<LoopConfig, Invalid> {
        let LoopSettings {
            sample_time: Seconds(sample_time),
            input,
            output,
            autotune,
            ..
        } = settings;
        let sample_time = *sample_time;
        require_within(Some(sample_time), 1e-6, 1e6, "sample_time")?;
        input.check(Role::Input).map_err(|e| e.under("input"))?;
        output.check(Role::Output).map_err(|e| e.under("output"))?;
        let input_limits = input.limits.map_or(Limits::NONE, Limits::between);
        require(
            settings.setpoint.is_none_or(|r| input_limits.contains(r)),
            "setpoint",
            "must be inside `input.limits`",
        )?;
        let mode = settings.mode.unwrap_or(Mode::Auto);
        require(
            mode != Mode::Fault,
            "mode",
            "must be `auto`, `manual` or `autotune`",
        )?;

        let model = settings
            .model
            .as_ref()
            .map(|model| model.build(sample_time))
            .transpose()
            .map_err(|e| e.under("model"))?;
        let schedule = parts::schedule(
            settings.schedule.as_ref(),
            settings.flow.as_ref(),
            sample_time,
        )?;
        require(
            model.is_none() || schedule.anchors.is_empty(),
            "model",
            "gives way to the schedule's points; leave it out",
        )?;
        // A scheduled loop starts with the model for its setpoint, until it has measured where it is.
        let here = schedule.blend(
            &schedule.anchors,
            settings.setpoint.unwrap_or(f64::MIN),
            None,
            sample_time,
        );
        let first_model = model.clone().or(here.map(|here| here.0));
        let direction = settings.direction(first_model.as_ref())?;
        let feedforward = settings
            .feedforward
            .as_ref()
            .map(|table| table.path(sample_time, first_model.as_ref()));
        let disturbance_path = feedforward
            .transpose()
            .map_err(|e| e.under("feedforward"))?;
        let mut plan = settings.plan(input_limits)?;
        plan.mode = mode;
        plan.direction = direction;
        plan.disturbance_path = disturbance_path;
        let law = settings.law.unwrap_or(settings.tuning.default_law());
        // Gains by hand may be given as sizes; the direction then gives them their sign.
        let rule_settings = if settings.tuning.gain_sign() == Some(-direction) {
            settings.tuning.scaled(-1.0)
        } else {
            settings.tuning.clone()
        };
        let tuning = self
            .tune(law, &rule_settings, first_model.as_ref(), sample_time)
            .map_err(|e| e.under("tuning"))?;
        let no_steps = "a relay test needs `output.range`, or `up` and `down` in `autotune`";
        require(
            plan.relay.is_some()
                || (mode != Mode::Autotune && settings.oscillation != OnOscillation::Autotune),
            "mode",
            no_steps,
        )?;

        let starts = settings
            .profile
            .as_ref()
            .is_some_and(|profile| profile.start);
        require(
            !starts || mode != Mode::Autotune,
            "profile.start",
            "cannot go with mode = \"autotune\"; start the profile once the loop is tuned",
        )?;
        if starts {
            plan.resume.profile = ProfilePosition::STARTING;
        }
        Ok(LoopConfig {
            name: name.into(),
            input_unit: input.unit.clone().unwrap_or_default(),
            output_unit: output.unit.clone().unwrap_or_default(),
            plan,
            law,
            from_file: FileValues {
                setpoint: settings.setpoint,
                mode,
                law,
                tuning: to_table(&rule_settings),
                model,
                profile: settings
                    .profile
                    .as_ref()
                    .map(ProfileSettings::course)
                    .unwrap_or_default(),
                schedule: (
                    schedule.by,
                    schedule.flow.map(|flow| flow[0]),
                    schedule.anchors.clone(),
                ),
            },
            settings: rule_settings,
            tuning: tuning.map(LoopTuning::as_asked),
            earlier: Vec::new(),
            sources: Sources::default(),
            identifier: autotune.identifier().map_err(|e| e.under("autotune"))?,
            on_oscillation: settings.oscillation,
            schedule,
            inner: None,
            outer: None,
        })
    }

    /// `None` for a loop that has to be autotuned first.
    fn tune(
        &mut self,
        law: LawKind,
        settings: &TuningSettings,
        model: Option<&Model>,
        sample_time: f64,
    ) -> Result<Option<Tuning>, Invalid> {
        settings.check(law)?;
        if model.is_none() && !settings.needs_no_model(law) {
            return Ok(None);
        }
        let key = format!("{law} {settings:?} {model:?} {sample_time}");
        if !self.tunings.contains_key(&key) {
            self.tunings.insert(
                key.clone(),
                Tuning::new(law, settings, model, Conditions::exact(sample_time))?,
            );
        }
        Ok(self.tunings.get(&key).cloned())
    }

    fn channels(&mut self, settings: &LoopSettings) -> Result<Option<Channels>, Invalid> {
        let mut connect = |role: Role, channel: &ChannelSettings| {
            let Some(name) = &channel.device else {
                return Ok(None);
            };
            let unknown = || {
                Invalid::new(
                    "device",
                    format_args!(
                        "there is no device {name:?}; {}",
                        suggest(name, self.device_names.iter().copied())
                    ),
                )
            };
            let device = self
                .device_names
                .iter()
                .position(|known| known == name)
                .ok_or_else(unknown)?;
            self.devices[device]
                .connect(device, role, channel, settings.sample_time.duration())
                .map(Some)
        };
        let input = connect(Role::Input, &settings.input).map_err(|e| e.under("input"))?;
        let output = connect(Role::Output, &settings.output).map_err(|e| e.under("output"))?;
        let half = "has no `device`; give one to all of a loop's inputs and outputs, or to none";
        require(
            input.is_some() == output.is_some() || settings.output.loop_name.is_some(),
            if input.is_some() { "output" } else { "input" },
            half,
        )?;
        let mut signal = |key: &str, settings: Option<&ChannelSettings>| {
            let Some(settings) = settings else {
                return Ok(None);
            };
            let channel = connect(Role::Input, settings).map_err(|e| e.under(key))?;
            require(
                channel.is_some() == input.is_some(),
                if input.is_some() { key } else { "input" },
                half,
            )?;
            Ok(channel.map(|channel| (channel, plausible(settings))))
        };
        let signals = [
            signal(
                "feedforward.input",
                settings.feedforward.as_ref().map(|table| &table.input),
            )?,
            signal(
                "flow.input",
                settings.flow.as_ref().map(|table| &table.input),
            )?,
        ];
        Ok(input.map(|input| Channels {
            input,
            output,
            signals,
        }))
    }
}

/// The readings that a working sensor can give.
fn plausible(input: &ChannelSettings) -> Limits {
    let range = input.range();
    let margin = input.range().span().map_or(0.0, |span| RANGE_MARGIN * span);
    Limits {
        low: range.low - margin,
        high: range.high + margin,
    }
}

impl LoopSettings {
    /// The part of the plan that needs no model. A cascade is joined later, once all loops are known.
    fn plan(&self, input_limits: Limits) -> Result<LoopPlan, Invalid> {
        let sample_time = self.sample_time.0;
        require_positive(self.setpoint_rate, "setpoint_rate")?;
        let mut plan = LoopPlan::new(sample_time, self.output.range());
        plan.setpoint = self.setpoint;
        plan.setpoint_rate = self.setpoint_rate.map(|rate| rate * sample_time);
        plan.input_range = plausible(&self.input);
        plan.input_limits = input_limits;
        plan.sensor_range = self.input.range();
        let usual_hold = plan.hold_samples;
        let hold = |input: &ChannelSettings| input.hold.map(|hold| (hold.0 / sample_time) as u64);
        plan.hold_samples = hold(&self.input).unwrap_or(usual_hold);
        let signals = [
            self.feedforward.as_ref().map(|table| &table.input),
            self.flow.as_ref().map(|table| &table.input),
        ];
        plan.signal_hold_samples = signals.map(|input| input.and_then(hold).unwrap_or(usual_hold));
        plan.reads_flow = self.flow.is_some();
        plan.safe_output = self.output.safe.unwrap_or(plan.safe_output);
        plan.output_rate = self.output.rate.map(|rate| rate * sample_time);
        plan.pulser = parts::pulser(&self.output, sample_time).map_err(|e| e.under("output"))?;
        plan.on_change =
            parts::on_change(&self.output, sample_time).map_err(|e| e.under("output"))?;
        let profile = self
            .profile
            .as_ref()
            .map(|profile| profile.plan(sample_time, input_limits));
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
