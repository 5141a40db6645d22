//! The `[plants.NAME]` table.

mod actuator;
mod preset;

pub use preset::PlantPreset;

use crate::model::ModelSettings;
use crate::settings::{Invalid, Seconds, require, require_positive, require_within};
use actuator::ActuatorSettings;
use deadtime_hil::{PlantDetails, PlantSpec, Process, Transfer};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The least and the greatest flow that is not 0, as a multiple of the one at which the dead time is given.
const FLOWS: [f64; 2] = [0.001, 100.0];

/// `docs/plants.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlantSettings {
    pub preset: Option<PlantPreset>,
    pub gain: Option<f64>,
    pub lags: Option<Vec<Seconds>>,
    pub integrator: Option<bool>,
    pub num: Option<Vec<f64>>,
    pub den: Option<Vec<f64>>,
    pub dead_time: Option<Seconds>,
    pub ambient: Option<f64>,
    pub initial_input: Option<f64>,
    pub load: Option<f64>,
    pub noise: Option<f64>,
    pub quantum: Option<f64>,
    pub drift: Option<f64>,
    pub periodic_load: Option<PeriodicLoad>,
    pub actuator: Option<ActuatorSettings>,
    pub flow: Option<f64>,
    pub gain_slope: Option<f64>,
    pub disturbance: Option<ModelSettings>,
    pub noise_time: Option<Seconds>,
    pub sensor_lag: Option<Seconds>,
    pub sensor_period: Option<Seconds>,
    pub wandering_load: Option<WanderingLoad>,
    pub cooling: Option<ModelSettings>,
    #[serde(default)]
    pub dilution: bool,
    /// These are by the name of each zone's loop.
    #[serde(default)]
    pub neighbours: BTreeMap<String, ModelSettings>,
    #[serde(default)]
    pub parameters: toml::Table,

    // The keys of an FMU.
    pub fmu: Option<PathBuf>,
    pub input: Option<String>,
    pub output: Option<String>,
    pub true_value: Option<String>,
    pub signals: Option<SignalVariables>,
    pub instance: Option<String>,
    pub step: Option<Seconds>,

    /// Set by a sweep.
    #[serde(skip)]
    pub factors: Factors,
}

/// What a plant's parameters are multiplied by.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, Deserialize)]
pub struct Factors {
    pub gain: f64,
    pub lags: f64,
    pub dead_time: f64,
}

impl Default for Factors {
    fn default() -> Self {
        Self {
            gain: 1.0,
            lags: 1.0,
            dead_time: 1.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PeriodicLoad {
    pub amplitude: f64,
    pub period: Seconds,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WanderingLoad {
    pub rms: f64,
    pub time: Seconds,
}

/// The FMU's variables that a loop's other inputs read.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignalVariables {
    pub disturbance: Option<String>,
    pub flow: Option<String>,
}

pub fn check_flow(flow: Option<f64>) -> Result<(), Invalid> {
    require(
        flow.is_none_or(|flow| flow == 0.0 || (FLOWS[0]..=FLOWS[1]).contains(&flow)),
        "flow",
        format_args!("must be 0, or from {} to {}", FLOWS[0], FLOWS[1]),
    )
}

impl PlantSettings {
    /// The plant as the `hil` crate takes it. A linear preset must have been resolved.
    pub fn spec(&self) -> Result<(PlantSpec, PlantDetails), Invalid> {
        self.check()?;
        let (mut spec, mut details) = self.base()?;
        let scaled = |form: &ModelSettings| {
            let mut path = transfer(form)?;
            path.scale(self.factors.gain, self.factors.lags, self.factors.dead_time);
            Ok::<_, Invalid>(path)
        };
        let mut main = ModelSettings::default();
        // Before a process, the transfer function passes its input on unless it is told otherwise.
        let passes_on =
            details.process != Process::None && self.num.is_none() && self.den.is_none();
        main.gain = self.gain.or(passes_on.then_some(1.0));
        main.lags = self.lags.clone();
        main.integrator = self.integrator;
        main.num = self.num.clone();
        main.den = self.den.clone();
        main.dead_time = self.dead_time.or(Some(Seconds(spec.transfer.dead_time)));
        spec.transfer = scaled(&main)?;

        spec.ambient = self.ambient.unwrap_or(spec.ambient);
        spec.initial_input = self.initial_input.unwrap_or(0.0);
        spec.load = self.load.unwrap_or(0.0);
        spec.noise = self.noise.unwrap_or(spec.noise);
        spec.quantum = self.quantum.unwrap_or(spec.quantum);
        spec.drift = self.drift.unwrap_or(0.0);
        spec.periodic_load = self
            .periodic_load
            .map(|load| (load.amplitude, load.period.0));
        spec.flow = self.flow.unwrap_or(1.0);
        spec.gain_slope = self.gain_slope.unwrap_or(0.0);
        spec.disturbance = self
            .disturbance
            .as_ref()
            .map(transfer)
            .transpose()
            .map_err(|e| e.under("disturbance"))?;

        details.noise_time = self.noise_time.map_or(details.noise_time, |time| time.0);
        details.sensor_lag = self.sensor_lag.map_or(details.sensor_lag, |time| time.0);
        details.sensor_period = self
            .sensor_period
            .map_or(details.sensor_period, |time| time.0);
        details.wandering_load = self
            .wandering_load
            .map(|load| (load.rms, load.time.0))
            .or(details.wandering_load);
        details.dilution = self.dilution;
        details.cooling = self
            .cooling
            .as_ref()
            .map(scaled)
            .transpose()
            .map_err(|e| e.under("cooling"))?;
        for (name, path) in &self.neighbours {
            details
                .neighbours
                .push(transfer(path).map_err(|e| e.under(&format!("neighbours.{name}")))?);
        }
        if let (Some(actuator), Some(_)) = (&mut spec.actuator, &self.cooling) {
            actuator.limits[0] = f64::NEG_INFINITY;
        }
        if let Some(actuator) = &self.actuator {
            actuator
                .apply(&mut spec, &mut details)
                .map_err(|e| e.under("actuator"))?;
        }
        Ok((spec, details))
    }

    pub fn is_field_plant(&self) -> bool {
        self.preset.and_then(PlantPreset::field_plant).is_some()
    }

    /// The plant before any key but `fmu`, `preset` and `parameters` has had its say.
    fn base(&self) -> Result<(PlantSpec, PlantDetails), Invalid> {
        let Some(plant) = self.preset.and_then(PlantPreset::field_plant) else {
            let mut details = PlantDetails::default();
            if self.fmu.is_some() {
                details.process = Process::External;
            } else {
                require(
                    self.parameters.is_empty(),
                    "parameters",
                    "is only for an `fmu`, or a preset from first principles",
                )?;
            }
            return Ok((Transfer::from_lags(1.0, &[], false, 0.0).into(), details));
        };
        require(
            self.initial_input.is_none_or(|input| input == 0.0),
            "initial_input",
            "cannot be set, since this preset starts with no input; warm it up with an event's `output`",
        )?;
        let mut seed = None;
        for (name, value) in &self.parameters {
            let key = format!("parameters.{name}");
            require(
                name == "seed",
                &key,
                "a preset has only the parameter `seed`",
            )?;
            seed = value.as_integer().and_then(|seed| u64::try_from(seed).ok());
            require(seed.is_some(), &key, "must be a whole number, 0 or more")?;
        }
        Ok(plant.describe(seed, self.factors.lags))
    }

    fn check(&self) -> Result<(), Invalid> {
        require_within(self.noise, 0.0, 1e30, "noise")?;
        require_within(self.quantum, 0.0, 1e30, "quantum")?;
        check_flow(self.flow)?;
        require_positive(
            self.periodic_load.map(|load| load.period.0),
            "periodic_load.period",
        )?;
        require_within(
            self.wandering_load.map(|load| load.rms),
            0.0,
            1e30,
            "wandering_load.rms",
        )?;
        let keys_of_an_fmu = [
            ("input", self.input.is_some()),
            ("output", self.output.is_some()),
            ("true_value", self.true_value.is_some()),
            ("signals", self.signals.is_some()),
            ("instance", self.instance.is_some()),
            ("step", self.step.is_some()),
        ];
        for (key, is_set) in keys_of_an_fmu {
            require(
                !is_set || self.fmu.is_some(),
                key,
                "is only for a plant that has an `fmu`",
            )?;
        }
        Ok(())
    }

    /// The plant after an event's `plant = { … }`.
    pub fn changed(&self, change: &ModelSettings) -> Result<Self, Invalid> {
        let mut next = self.clone();
        next.dead_time = change.dead_time.or(self.dead_time);
        if change.num.is_some() || change.den.is_some() {
            let now = Self {
                factors: Factors::default(),
                ..self.clone()
            }
            .spec()?
            .0
            .transfer;
            next.num = change.num.clone().or(Some(now.num));
            next.den = change.den.clone().or(Some(now.den));
            next.gain = change.gain;
            next.lags = change.lags.clone();
            next.integrator = change.integrator;
        } else if self.num.is_some() {
            let untouched =
                change.gain.is_none() && change.lags.is_none() && change.integrator.is_none();
            require(
                untouched,
                "",
                "this plant is given as `num` and `den`; change those",
            )?;
        } else {
            next.gain = change.gain.or(self.gain);
            next.lags = change.lags.clone().or(next.lags);
            next.integrator = change.integrator.or(self.integrator);
        }
        Ok(next)
    }
}

fn transfer(form: &ModelSettings) -> Result<Transfer, Invalid> {
    form.check_form()?;
    let dead_time = form.dead_time.unwrap_or_default().0;
    Ok(match (&form.num, &form.den) {
        (Some(num), Some(den)) => Transfer {
            num: num.clone(),
            den: den.clone(),
            dead_time,
        },
        _ => Transfer::from_lags(
            form.gain.unwrap_or(0.0),
            &form.lag_seconds(),
            form.integrator == Some(true),
            dead_time,
        ),
    })
}
