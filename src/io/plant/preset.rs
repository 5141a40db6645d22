//! The ready-made plants: four transfer functions, and the `hil` crate's twelve from first principles.

use super::{ActuatorSettings, PlantSettings};
use crate::settings::Seconds;
use deadtime_hil::FieldPlant;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::EnumString,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PlantPreset {
    Oven,
    Pipe,
    Tank,
    Tclab,
    Kiln,
    HotEnd,
    Espresso,
    Kettle,
    Exchanger,
    OrificeTank,
    Flow,
    Peltier,
    Floor,
    Dryer,
    TclabBoard,
    TubeFurnace,
}

impl PlantPreset {
    pub fn field_plant(self) -> Option<FieldPlant> {
        Some(match self {
            Self::Oven | Self::Pipe | Self::Tank | Self::Tclab => return None,
            Self::Kiln => FieldPlant::Kiln,
            Self::HotEnd => FieldPlant::HotEnd,
            Self::Espresso => FieldPlant::Espresso,
            Self::Kettle => FieldPlant::Kettle,
            Self::Exchanger => FieldPlant::Exchanger,
            Self::OrificeTank => FieldPlant::OrificeTank,
            Self::Flow => FieldPlant::Flow,
            Self::Peltier => FieldPlant::Peltier,
            Self::Floor => FieldPlant::Floor,
            Self::Dryer => FieldPlant::Dryer,
            Self::TclabBoard => FieldPlant::TclabBoard,
            Self::TubeFurnace => FieldPlant::TubeFurnace,
        })
    }

    /// The keys that it stands for, if it is a transfer function.
    fn settings(self) -> Option<PlantSettings> {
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
        Some(match self {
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
            _ => return None,
        })
    }
}

impl PlantSettings {
    /// The same plant, with the values of a linear preset for the keys that are not set. One that can be cooled has
    /// no end stop at 0.
    pub fn resolved(&self) -> Self {
        let (own, Some(preset)) = (self.clone(), self.preset.and_then(PlantPreset::settings))
        else {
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
            actuator: own
                .actuator
                .clone()
                .or(preset.actuator.filter(|_| own.cooling.is_none())),
            ..own
        }
    }
}
