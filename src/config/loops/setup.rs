//! A loop as the configuration has assembled it, and the warnings about it.

use crate::config::ramp_check;
use crate::control::{AlarmPlan, LoopPlan, Mode, Quantity};
use crate::io::Channels;
use crate::scenario::{Expectation, Script};
use crate::supervisor::{LoopConfig, Request, profile_title};
use deadtime_hil::Plant;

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
            self.config.plan.disturbance_path.is_some() || self.config.schedule.follows_flow();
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
        warnings.extend(self.idle_alarms());
        warnings.extend(self.steep_ramps());
        let plan = &self.config.plan;
        for (pulser, key) in plan.pulsers().into_iter().zip(["output", "cooling"]) {
            let is_coarse = pulser.is_some_and(|pulser| pulser.period < 5) && plan.caps.is_none();
            warnings.extend(is_coarse.then(|| {
                format!("`{key}.period` is only a few samples, so its pulses are coarse; shorten `sample_time`")
            }));
        }
        warnings.extend(self.config.one_tuning_for_both_sides());
        let is_idle = self.config.running().is_none() && plan.mode != Mode::Autotune && !scripted;
        warnings.extend(self.config.caps.as_ref().filter(|_| is_idle).map(|capped| {
            format!(
                "until it is tuned or given an output, it caps {capped} at {}",
                plan.safe_output
            )
        }));
        warnings
    }

    /// A warning for each profile that the loop may run, and that its model cannot follow.
    fn steep_ramps(&self) -> impl Iterator<Item = String> {
        let plan = &self.config.plan;
        let model = self
            .config
            .running()
            .and_then(|tuning| tuning.model.as_ref())
            // The check knows of one path only.
            .filter(|_| plan.cooling.is_none());
        let named = plan.named_profiles.iter();
        let runnable =
            named.filter(|profile| !plan.is_inner && plan.unfit_level(profile).is_none());
        plan.profile
            .iter()
            .chain(runnable)
            .filter_map(move |profile| {
                let warning = ramp_check::warning(profile, plan, model?)?;
                Some(format!("in {}, {warning}", profile_title(profile)))
            })
    }

    /// A warning for each alarm at a level that no reading can pass.
    fn idle_alarms(&self) -> impl Iterator<Item = String> {
        let range = self.config.plan.sensor_range;
        let alarms = self.config.plan.alarms.iter().zip(&self.config.alarm_names);
        let is_idle = move |alarm: &AlarmPlan| {
            alarm.quantity == Quantity::Measurement
                && range.span().is_some()
                && alarm.trigger.normal.narrowed(range) == range
        };
        let idle = alarms.filter(move |(alarm, _)| is_idle(alarm));
        idle.map(|(_, name)| {
            format!(
                "the `level` of the alarm {name} is not inside `input.range`, so it may never be passed; choose one inside"
            )
        })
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
