//! `[[events]]`, turned into commands for a loop and changes to its plant.

use super::sample_at;
use crate::control::{LoopPlan, Mode, ProfileAction};
use crate::io::fmu::{FmuFile, FmuTap};
use crate::io::{Cut, DeviceFault, Outage, PlantSettings, check_flow};
use crate::model::ModelSettings;
use crate::settings::{Invalid, Seconds, require, require_within};
use crate::supervisor::{Changes, ProfileStart, Request, find_profile};
use deadtime_hil::{Change, Dynamics, PlantFault};
use serde::Deserialize;
use std::sync::Arc;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum FaultKind {
    SensorNan,
    SensorStuck,
    SensorDetached,
    ActuatorDead,
    Unplug,
    PowerCycle,
    Corrupt,
    Late,
}

/// How long the power is off in a `power-cycle` with no `duration`, in seconds.
const POWER_OFF: f64 = 1.0;

/// One `[[events]]` table; `docs/scenarios.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EventSettings {
    pub at: Seconds,
    #[serde(rename = "loop")]
    pub loop_name: Option<String>,
    pub device: Option<String>,
    pub setpoint: Option<f64>,
    pub remote: Option<bool>,
    pub mode: Option<Mode>,
    pub output: Option<f64>,
    pub ksp: Option<f64>,
    pub tune: Option<toml::Table>,
    pub reset: Option<bool>,
    pub acknowledge: Option<bool>,
    pub profile: Option<ProfileAction>,
    pub name: Option<String>,
    pub after: Option<Seconds>,
    #[serde(default)]
    pub signals: toml::Table,
    pub load: Option<f64>,
    pub offset: Option<f64>,
    pub noise: Option<f64>,
    pub flow: Option<f64>,
    pub disturbance: Option<f64>,
    pub plant: Option<ModelSettings>,
    pub parameters: Option<toml::Table>,
    pub fault: Option<FaultKind>,
    pub duration: Option<Seconds>,
}

impl EventSettings {
    /// Its fault, if that is a device's.
    pub fn outage(&self) -> Option<Outage> {
        let fault: DeviceFault = crate::settings::by_name(&self.fault?.to_string()).ok()?;
        let usual = if fault == DeviceFault::PowerCycle {
            POWER_OFF
        } else {
            f64::INFINITY
        };
        Some(Outage {
            fault,
            time: self.at.0..self.at.0 + self.duration.map_or(usual, |duration| duration.0),
        })
    }

    /// Whether it does more than set signals and strike a device that it names.
    pub fn needs_loop(&self) -> bool {
        let mut without_loop = Self {
            at: self.at,
            signals: self.signals.clone(),
            ..Self::default()
        };
        if self.device.is_some() {
            without_loop.device = self.device.clone();
            without_loop.fault = self.fault;
            without_loop.duration = self.duration;
        }
        *self != without_loop || (self.device.is_none() && self.signals.is_empty())
    }

    fn profile_request(&self, plan: &LoopPlan) -> Result<Option<Request>, Invalid> {
        require(
            self.profile.is_none() || plan.has_profiles(),
            "profile",
            "this loop has no `profile`",
        )?;
        if self.name.is_none() && self.after.is_none() {
            return Ok(self.profile.map(Request::Profile));
        }
        let key = if self.name.is_some() { "name" } else { "after" };
        require(
            self.profile == Some(ProfileAction::Start),
            key,
            "is only for profile = \"start\"",
        )?;
        if let Some(name) = &self.name {
            find_profile(plan, name).map_err(|words| Invalid::new("name", words))?;
        }
        Ok(Some(Request::StartProfile(ProfileStart {
            name: self.name.clone(),
            after: self.after,
        })))
    }
}

/// What is to happen to one loop and its plant, each with the number of its sample.
#[derive(Clone, Debug, Default)]
pub struct Script {
    pub requests: Vec<(u64, Request)>,
    pub changes: Vec<(u64, Change)>,
    /// What the faults of devices do where the plant stands in for them.
    pub cuts: Vec<Cut>,
    /// The plant as the events so far have left it, and the step in seconds at which it is simulated.
    pub plant: Option<(PlantSettings, f64)>,
    /// The FMU that is the plant's process. Its tap has the events' `parameters`.
    pub fmu: Option<(Arc<FmuFile>, FmuTap)>,
}

impl Script {
    /// Events must be added in order of time.
    pub fn add(&mut self, event: &EventSettings, plan: &LoopPlan) -> Result<(), Invalid> {
        require(
            event.setpoint.is_none_or(|r| plan.input_limits.contains(r)),
            "setpoint",
            "must be inside `input.limits`",
        )?;
        require(
            event.output.is_none_or(|u| plan.output_limits.contains(u)),
            "output",
            "must be inside `output.range`",
        )?;
        require(
            event.mode != Some(Mode::Fault),
            "mode",
            "must be `auto`, `manual` or `autotune`; for a fault use `fault`",
        )?;
        let can_test = event.mode != Some(Mode::Autotune) || plan.relay.is_some();
        require(
            can_test,
            "mode",
            "a relay test needs `output.range`, or `up` and `down` in `autotune`",
        )?;
        require(
            event.duration.is_none() || event.fault.is_some(),
            "duration",
            "is only for a `fault`",
        )?;
        require(
            event.setpoint.is_none() || !plan.is_inner,
            "setpoint",
            "is another loop's output; set that loop's `output` instead",
        )?;
        require(
            event.remote.is_none() || plan.remote.is_some(),
            "remote",
            "this loop has no `remote_setpoint`",
        )?;
        check_flow(event.flow)?;
        require_within(event.ksp, 0.0, 1.0, "ksp")?;
        require_within(event.noise, 0.0, 1e30, "noise")?;
        event
            .tune
            .as_ref()
            .map(Changes::read)
            .transpose()
            .map_err(|invalid| invalid.under("tune"))?;

        let mut tune = event.tune.clone();
        if let Some(ksp) = event.ksp {
            tune.get_or_insert_default()
                .insert("ksp".into(), ksp.into());
        }
        // The mode comes last, so that a test starts from this event's output and setpoint.
        let requests = [
            event.reset.filter(|&reset| reset).map(|_| Request::Reset),
            event.remote.map(Request::Remote),
            event.setpoint.map(Request::Setpoint),
            event.output.map(Request::Output),
            tune.map(Request::Tune),
            event.mode.map(Request::Mode),
            event.profile_request(plan)?,
            event
                .acknowledge
                .filter(|&all| all)
                .map(|_| Request::Acknowledge(None)),
        ];
        let at = sample_at(event.at.0, plan.sample_time);
        let before = self.requests.len() + self.changes.len();
        self.requests
            .extend(requests.into_iter().flatten().map(|request| (at, request)));
        self.add_changes(event, at, plan.sample_time)?;
        self.add_to_fmu(event, at)?;
        require(
            self.requests.len() + self.changes.len() > before
                || event.fault.is_some()
                || !event.signals.is_empty()
                || event.parameters.is_some(),
            "",
            "does nothing; add a key such as `setpoint` or `load`",
        )
    }

    fn add_to_fmu(&mut self, event: &EventSettings, at: u64) -> Result<(), Invalid> {
        let Some((file, tap)) = &mut self.fmu else {
            return require(
                event.parameters.is_none(),
                "parameters",
                "is only for a plant that is an `fmu`; change another with `plant`",
            );
        };
        require(
            tap.input.is_some()
                || (event.load.is_none() && event.fault != Some(FaultKind::ActuatorDead)),
            "",
            "acts on the plant's `input`, and this one has none; give the event to the loop that drives the FMU",
        )?;
        if let Some(parameters) = &event.parameters {
            let assignments = file.description.assignments(parameters, true)?;
            require(
                assignments
                    .iter()
                    .all(|assignment| Some(&assignment.variable) != tap.input.as_ref()),
                "parameters",
                "sets the variable that the loop drives; use `output` or `load`",
            )?;
            tap.changes
                .extend(assignments.into_iter().map(|assignment| (at, assignment)));
        }
        Ok(())
    }

    fn add_changes(
        &mut self,
        event: &EventSettings,
        at: u64,
        sample_time: f64,
    ) -> Result<(), Invalid> {
        let before = self.changes.len();
        let simple = [
            event.load.map(Change::Load),
            event.offset.map(Change::Offset),
            event.noise.map(Change::Noise),
            event.flow.map(Change::Flow),
            event.disturbance.map(Change::Disturbance),
        ];
        self.changes
            .extend(simple.into_iter().flatten().map(|change| (at, change)));
        if let (Some(change), Some((plant, step))) = (&event.plant, &mut self.plant) {
            let mut dynamics = || {
                *plant = plant.changed(change)?;
                Dynamics::new(&plant.spec()?.0.transfer, *step)
                    .map_err(|error| Invalid::new("", error))
            };
            self.changes.push((
                at,
                Change::Dynamics(dynamics().map_err(|invalid| invalid.under("plant"))?),
            ));
        }
        if let (Some(flow), Some((plant, step))) = (event.flow, &self.plant) {
            Dynamics::new(&plant.spec()?.0.transfer.with_flow(flow), *step)
                .map_err(|error| Invalid::new("flow", error))?;
        }
        let fault = match event.fault {
            Some(FaultKind::SensorNan) => Some(PlantFault::SensorNan),
            Some(FaultKind::SensorStuck) => Some(PlantFault::SensorStuck),
            Some(FaultKind::SensorDetached) => Some(PlantFault::SensorDetached),
            Some(FaultKind::ActuatorDead) => Some(PlantFault::ActuatorDead),
            _ => None,
        };
        if let Some(fault) = fault {
            self.changes.push((at, Change::FaultBegins(fault)));
            let end = event
                .duration
                .map(|duration| sample_at(event.at.0 + duration.0, sample_time).max(at + 1));
            self.changes
                .extend(end.map(|end| (end, Change::FaultEnds(fault))));
        }
        let needs_plant = self.changes.len() > before || event.plant.is_some();
        require(
            self.plant.is_some() || !needs_plant,
            "",
            "acts on a plant, and this loop has none; add a [plants] table with the loop's name",
        )
    }
}
