//! The names and parameters of the laws.

use crate::settings::rounded;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize};
use std::fmt;

/// A control law.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum LawKind {
    /// The SP-PID of Hung, Yu and Cheng, which blends a PID and a Smith predictor by Ksp.
    SpPid,
    /// A Smith predictor around a PI or a PID.
    Smith,
    /// A PID with no predictor.
    Pid,
    /// The predictive PI of Arousi, Schmitz, Bars and Haber.
    PredictivePi,
}

impl LawKind {
    /// The Ksp that the law fixes, if it does.
    pub fn fixed_ksp(self) -> Option<f64> {
        match self {
            Self::SpPid => None,
            Self::Smith | Self::PredictivePi => Some(1.0),
            Self::Pid => Some(0.0),
        }
    }
}

/// The parameters of any law.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Gains {
    /// The gains of the predictive PI.
    Predictive(PredictiveGains),
    /// The gains of the other laws.
    Pid(PidGains),
}

/// A PID in parallel form, `u = kp·e + ki·∫e + kd·de/dt`, with time in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PidGains {
    /// The proportional gain, in units of output per unit of error.
    pub kp: f64,
    /// The integral gain, in the same units per second.
    pub ki: f64,
    /// The derivative gain, in the same units times seconds.
    pub kd: f64,
    /// The share of the dead time that the predictor takes out: 0 is a PID, 1 a Smith predictor.
    pub ksp: f64,
    /// The setpoint's weight in the proportional term.
    pub b: f64,
    /// The setpoint's weight in the derivative term.
    pub c: f64,
    /// If set, setpoint changes go through the model, as two lags of this many seconds.
    pub setpoint_lag: Option<f64>,
}

impl PidGains {
    /// Gains with the setpoint at full weight in every term.
    pub fn new(kp: f64, ki: f64, kd: f64, ksp: f64) -> Self {
        Self {
            kp,
            ki,
            kd,
            ksp,
            b: 1.0,
            c: 1.0,
            setpoint_lag: None,
        }
    }

    /// The integral time in seconds; infinite with no integral action.
    pub fn ti(&self) -> f64 {
        self.kp / self.ki
    }

    /// The derivative time in seconds.
    pub fn td(&self) -> f64 {
        if self.kp == 0.0 {
            0.0
        } else {
            self.kd / self.kp
        }
    }
}

/// A predictive PI. Its gains are per sample and per step of the horizon.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct PredictiveGains {
    /// The proportional gain on each predicted error.
    pub kp: f64,
    /// The integral gain on each predicted error.
    pub ki: f64,
    /// The first and last sample, after the dead time, whose errors are predicted.
    pub horizon: [u32; 2],
    /// The pole of the noise filter, from 0 (none) to below 1.
    pub filter: f64,
}

impl PredictiveGains {
    /// The weight of the errors from `first` on in the horizon, as a share of all.
    pub(super) fn share_of_step(&self, first: u64) -> f64 {
        let [near, far] = self.horizon.map(u64::from);
        if first <= near {
            1.0
        } else if first > far || self.ki == 0.0 {
            0.0
        } else {
            (self.kp / self.ki + (far - first + 1) as f64) / (far - near) as f64
        }
    }
}

/// With `kd` and `ksp`, so that `gains` has one shape in the JSON whatever the law.
impl Serialize for PredictiveGains {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("PredictiveGains", 6)?;
        fields.serialize_field("filter", &self.filter)?;
        fields.serialize_field("horizon", &self.horizon)?;
        fields.serialize_field("kd", &0.0)?;
        fields.serialize_field("ki", &self.ki)?;
        fields.serialize_field("kp", &self.kp)?;
        fields.serialize_field("ksp", &1.0)?;
        fields.end()
    }
}

impl fmt::Display for Gains {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Pid(PidGains {
                kp, ki, kd, ksp, ..
            }) => {
                write!(
                    f,
                    "kp {}, ki {}, kd {}, Ksp {}",
                    rounded(kp),
                    rounded(ki),
                    rounded(kd),
                    rounded(ksp)
                )
            }
            Self::Predictive(PredictiveGains {
                kp,
                ki,
                horizon: [near, far],
                filter,
            }) => {
                write!(
                    f,
                    "KP {}, KI {}, horizon {near}..{far}, filter {}",
                    rounded(kp),
                    rounded(ki),
                    rounded(filter)
                )
            }
        }
    }
}
