//! The command sets that are known by name.

use super::dcon;
use super::template::Template;
use crate::io::Role;
use std::time::Duration;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Preset {
    Scpi,
    Korad,
    Dcon,
    Tclab,
}

impl Preset {
    /// What ends a request. A Korad supply goes by silence.
    pub fn terminator(self) -> &'static str {
        match self {
            Self::Scpi | Self::Tclab => "\n",
            Self::Korad => "",
            Self::Dcon => "\r",
        }
    }

    /// The silence that the device needs before a request.
    pub fn pause(self) -> Duration {
        match self {
            // The supply drops a command that comes sooner.
            Self::Korad => Duration::from_millis(80),
            Self::Dcon => dcon::PAUSE,
            Self::Scpi | Self::Tclab => Duration::ZERO,
        }
    }

    /// The request that gives back what `command` sets: `VOLT?` for `VOLT {}`, and `VSET1?` for `VSET1:{}`.
    pub(super) fn read_back(self, command: &Template) -> Option<String> {
        let separator = match self {
            Self::Scpi => ' ',
            Self::Korad => ':',
            Self::Dcon | Self::Tclab => return None,
        };
        let header = command.before_final_number()?.strip_suffix(separator)?;
        (!header.contains([' ', ';'])).then(|| format!("{header}?"))
    }

    /// A request whose reply cannot be taken for a reading.
    pub fn identify(self) -> Option<&'static str> {
        match self {
            Self::Scpi | Self::Korad => Some("*IDN?"),
            Self::Tclab => Some("VER"),
            Self::Dcon => None,
        }
    }

    /// The templates of request and reply for a channel's name.
    pub fn channel(self, name: &str, role: Role) -> Option<(String, Option<&'static str>)> {
        let (request, reply) = match (self, role, name) {
            (Self::Scpi, Role::Input, "voltage") => ("MEAS:VOLT?", Some("{}")),
            (Self::Scpi, Role::Input, "current") => ("MEAS:CURR?", Some("{}")),
            (Self::Scpi, Role::Input, "resistance") => ("MEAS:RES?", Some("{}")),
            (Self::Scpi, Role::Input, "temperature") => ("MEAS:TEMP?", Some("{}")),
            (Self::Scpi, Role::Output, "voltage") => ("VOLT {}", None),
            (Self::Scpi, Role::Output, "current") => ("CURR {}", None),
            (Self::Korad, Role::Input, "voltage") => ("VOUT1?", Some("{}")),
            (Self::Korad, Role::Input, "current") => ("IOUT1?", Some("{}")),
            (Self::Korad, Role::Output, "voltage") => ("VSET1:{:05.2}", None),
            (Self::Korad, Role::Output, "current") => ("ISET1:{:05.3}", None),
            (Self::Tclab, Role::Input, "T1" | "T2") => (name, Some("{}")),
            (Self::Tclab, Role::Output, "Q1" | "Q2") => {
                return Some((format!("{name} {{:.2}}"), Some("{}")));
            }
            (Self::Dcon, ..) => {
                let is_hex = |digits: &str, count: usize| {
                    digits.len() == count && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
                };
                let (module, channel) = name
                    .split_once(':')
                    .filter(|(module, channel)| is_hex(module, 2) && is_hex(channel, 1))?;
                let request = format!("#{module}{channel}").to_uppercase();
                return Some(if role == Role::Input {
                    (request, Some(">{}"))
                } else {
                    (request + "{:+07.3}", Some(">"))
                });
            }
            _ => return None,
        };
        Some((request.into(), reply))
    }

    /// The names that [`Preset::channel`] knows, in words.
    pub fn names(self) -> &'static str {
        match self {
            Self::Scpi => {
                "`voltage` or `current`, or for an input also `resistance` or `temperature`"
            }
            Self::Korad => "`voltage` or `current`",
            Self::Dcon => "MODULE:CHANNEL in hexadecimal, as in \"01:0\"",
            Self::Tclab => "T1 or T2 for an input, and Q1 or Q2 for an output",
        }
    }
}
