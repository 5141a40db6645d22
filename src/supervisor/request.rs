//! What a user can ask of a loop, and the command that does it.

use super::{LoopConfig, Reason, Refused};
use crate::control::{Command, LoopPlan, Mode, ProfileAction, Refusal};
use crate::settings::{Seconds, suggest};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Setpoint(f64),
    /// Remote, or else local.
    Remote(bool),
    Mode(Mode),
    Output(f64),
    Reset,
    /// The alarm with that code, or else all of them.
    Acknowledge(Option<String>),
    Profile(ProfileAction),
    StartProfile(ProfileStart),
    /// Keys of `tuning`, `law`, or a model's `gain`, `lags` and `dead_time`.
    Tune(toml::Table),
    Rollback,
    /// Takes the tuning for the model that has been learnt.
    Accept,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileStart {
    /// Without one it is the loop's own profile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Seconds>,
}

impl Request {
    /// The command that does it, unless the supervisor has a part in it.
    pub fn command(&self, config: &LoopConfig) -> Result<Option<Command>, Refused> {
        Ok(Some(match self {
            Self::Setpoint(value) => Command::Setpoint(*value),
            Self::Remote(is_remote) => Command::Remote(*is_remote),
            Self::Mode(mode) => Command::Mode(*mode),
            Self::Output(value) => Command::Output(*value),
            Self::Reset => Command::Reset,
            Self::Profile(action) => Command::Profile(*action),
            Self::StartProfile(ProfileStart { name, after }) => {
                let named = name.as_ref().map(|name| find_profile(&config.plan, name));
                let unknown = |words: String| Reason::Loop(Refusal::NoProfile).because(words);
                Command::StartProfile {
                    named: named.transpose().map_err(unknown)?,
                    delay: (after.unwrap_or_default().0 / config.plan.sample_time).round() as u64,
                }
            }
            Self::Acknowledge(_) | Self::Tune(_) | Self::Rollback | Self::Accept => {
                return Ok(None);
            }
        }))
    }

    /// Its key in the JSON.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Setpoint(_) => "setpoint",
            Self::Remote(_) => "remote",
            Self::Mode(_) => "mode",
            Self::Output(_) => "output",
            Self::Reset => "reset",
            Self::Acknowledge(_) => "acknowledge",
            Self::Profile(_) | Self::StartProfile(_) => "profile",
            Self::Tune(_) => "tune",
            Self::Rollback => "rollback",
            Self::Accept => "accept",
        }
    }
}

/// The place of the named profile, or words on which there are.
pub fn find_profile(plan: &LoopPlan, name: &str) -> Result<u16, String> {
    let names = || {
        plan.named_profiles
            .iter()
            .map(|profile| profile.name.as_str())
    };
    let place = names().position(|known| known == name);
    place
        .map(|place| place as u16)
        .ok_or_else(|| format!("there is no profile {name:?}; {}", suggest(name, names())))
}
