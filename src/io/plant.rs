//! The `[plants.NAME]` table, and the ready-made plants.

use crate::model::ModelSettings;
use crate::settings::{Invalid, Seconds, require, require_positive, require_within};
use deadtime_hil::{ActuatorSpec, PlantSpec, Transfer};
use serde::Deserialize;

/// The least and the greatest flow, as a multiple of the one at which the dead time is given.
pub const FLOWS: [f64; 2] = [0.05, 100.0];

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PlantPreset {
    Oven,
    Pipe,
    Tank,
    Tclab,
}

/// `docs/scenarios.md` says what each key means.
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActuatorSettings {
    pub limits: Option<[f64; 2]>,
    pub rate: Option<f64>,
    pub stiction: Option<f64>,
}

impl PlantPreset {
    fn settings(self) -> PlantSettings {
        let plant =
            |gain: f64, lags: &[f64], dead_time: f64, ambient: f64, noise: f64| PlantSettings {
                gain: Some(gain),
                lags: Some(lags.iter().copied().map(Seconds).collect()),
                dead_time: Some(Seconds(dead_time)),
                ambient: Some(ambient),
                noise: Some(noise),
                actuator: Some(ActuatorSettings {
                    limits: Some([0.0, 100.0]),
                    ..Default::default()
                }),
                ..Default::default()
            };
        match self {
            Self::Oven => PlantSettings {
                quantum: Some(0.25),
                ..plant(3.0, &[180.0, 25.0], 20.0, 22.0, 0.1)
            },
            Self::Pipe => plant(0.8, &[8.0, 2.0], 40.0, 15.0, 0.05),
            // It takes 40 % of the valve to make up for the outflow.
            Self::Tank => PlantSettings {
                integrator: Some(true),
                load: Some(-40.0),
                ..plant(0.005, &[5.0], 8.0, 50.0, 0.05)
            },
            Self::Tclab => PlantSettings {
                quantum: Some(0.32),
                ..plant(0.7, &[140.0, 20.0], 2.0, 21.0, 0.1)
            },
        }
    }
}

impl PlantSettings {
    /// The same plant, with its preset's values for the keys that are not set.
    pub fn resolved(&self) -> Self {
        let (own, Some(preset)) = (self.clone(), self.preset.map(PlantPreset::settings)) else {
            return self.clone();
        };
        let form = if own.num.is_some() || own.den.is_some() {
            Self::default()
        } else {
            preset.clone()
        };
        Self {
            preset: None,
            gain: own.gain.or(form.gain),
            lags: own.lags.clone().or(form.lags),
            integrator: own.integrator.or(form.integrator),
            dead_time: own.dead_time.or(preset.dead_time),
            ambient: own.ambient.or(preset.ambient),
            load: own.load.or(preset.load),
            noise: own.noise.or(preset.noise),
            quantum: own.quantum.or(preset.quantum),
            actuator: own.actuator.or(preset.actuator),
            ..own
        }
    }

    pub fn spec(&self) -> Result<PlantSpec, Invalid> {
        let mut model = ModelSettings::default();
        model.gain = self.gain;
        model.lags = self.lags.clone();
        model.integrator = self.integrator;
        model.num = self.num.clone();
        model.den = self.den.clone();
        model.dead_time = self.dead_time;
        let mut main = transfer(&model)?;
        main.scale(self.factors.gain, self.factors.lags, self.factors.dead_time);
        require_within(self.noise, 0.0, 1e30, "noise")?;
        require_within(self.quantum, 0.0, 1e30, "quantum")?;
        require_within(self.flow, FLOWS[0], FLOWS[1], "flow")?;
        require_positive(
            self.periodic_load.map(|load| load.period.0),
            "periodic_load.period",
        )?;
        Ok(PlantSpec {
            transfer: main,
            ambient: self.ambient.unwrap_or(0.0),
            initial_input: self.initial_input.unwrap_or(0.0),
            load: self.load.unwrap_or(0.0),
            noise: self.noise.unwrap_or(0.0),
            quantum: self.quantum.unwrap_or(0.0),
            drift: self.drift.unwrap_or(0.0),
            periodic_load: self
                .periodic_load
                .map(|load| (load.amplitude, load.period.0)),
            actuator: self
                .actuator
                .map(ActuatorSettings::spec)
                .transpose()
                .map_err(|e| e.under("actuator"))?,
            flow: self.flow.unwrap_or(1.0),
            gain_slope: self.gain_slope.unwrap_or(0.0),
            disturbance: self
                .disturbance
                .as_ref()
                .map(transfer)
                .transpose()
                .map_err(|e| e.under("disturbance"))?,
        })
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

impl ActuatorSettings {
    fn spec(self) -> Result<ActuatorSpec, Invalid> {
        require(
            self.limits.is_none_or(|[low, high]| low < high),
            "limits",
            "must be [low, high] with low below high",
        )?;
        require_positive(self.rate, "rate")?;
        require_within(self.stiction, 0.0, 1e30, "stiction")?;
        let ideal = ActuatorSpec::IDEAL;
        Ok(ActuatorSpec {
            limits: self.limits.unwrap_or(ideal.limits),
            rate: self.rate.unwrap_or(ideal.rate),
            stiction: self.stiction.unwrap_or(ideal.stiction),
        })
    }
}
