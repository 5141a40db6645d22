//! An EtherCAT device's settings and channels, checked before the bus is touched.

use super::profile::{Address, Kind, Profile};
use crate::io::channel::NumberType;
use crate::io::device::{Demand, Driver};
use crate::io::{Device, DevicePlan, Medium, Priority, Role};
use crate::law::Limits;
use crate::settings::{Invalid, require};
use serde::Deserialize;
use std::time::Duration;

pub const MAX_TERMINALS: usize = 128;
const FULL_SCALE: f64 = 32767.0;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum SdoType {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    F32,
}

/// A CoE object that is written each time the segment is brought up.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SdoWrite {
    pub terminal: usize,
    pub index: u16,
    pub subindex: u8,
    #[serde(rename = "type")]
    pub value_type: SdoType,
    pub value: f64,
}

impl SdoWrite {
    /// The value as on the wire, if its type holds it.
    pub fn bytes(&self) -> Option<Vec<u8>> {
        let whole =
            |number_type: NumberType| (number_type, number_type.bytes(), number_type.range());
        // No channel is a single byte, so those two are the low half of a wider type.
        let (number_type, size, range) = match self.value_type {
            SdoType::U8 => (NumberType::U16, 1, Limits::between([0.0, 255.0])),
            SdoType::I8 => (NumberType::I16, 1, Limits::between([-128.0, 127.0])),
            SdoType::U16 => whole(NumberType::U16),
            SdoType::I16 => whole(NumberType::I16),
            SdoType::U32 => whole(NumberType::U32),
            SdoType::I32 => whole(NumberType::I32),
            SdoType::F32 => whole(NumberType::F32),
        };
        let fits = range.contains(self.value)
            && (number_type == NumberType::F32 || self.value.fract() == 0.0);
        fits.then(|| number_type.encode(self.value).to_le_bytes()[..size].into())
    }
}

/// A channel that a loop uses.
#[derive(Clone, Debug, PartialEq)]
pub struct Use {
    pub terminal: usize,
    pub address: Address,
    pub number_type: Option<NumberType>,
    /// An input's raw values that mean a broken sensor.
    pub sentinels: Vec<f64>,
    /// An output's raw safe value.
    pub safe: f64,
    /// Whether it is a temperature with no `raw`, and so is given in tenths of a degree however its terminal is set.
    pub in_tenths: bool,
}

#[derive(Clone, Debug)]
pub struct EtherCatPlan {
    pub name: String,
    pub interface: String,
    pub terminals: Vec<String>,
    pub sdo: Vec<SdoWrite>,
    pub watchdog: Duration,
    pub timeout: Option<Duration>,
    pub distributed_clocks: bool,
    pub inputs: Vec<Use>,
    pub outputs: Vec<Use>,
}

impl EtherCatPlan {
    /// Returns the channel's raw range, if the terminal fixes one.
    fn add_channel(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let settings = demand.settings;

        let (terminal, address) = self
            .parse(demand.channel, demand.role)
            .map_err(|problem| Invalid::new("channel", problem))?;
        let kind = if let Address::Channel(profile, _) = address {
            Some(profile.kind)
        } else {
            None
        };
        require(
            kind.is_none() || settings.number_type.is_none(),
            "type",
            "is fixed by the terminal; leave it out",
        )?;
        let fixed = match (kind, address) {
            (Some(Kind::AnalogInput | Kind::AnalogOutput), _) => Some([0.0, FULL_SCALE]),
            (Some(Kind::Temperature), _) => Some(
                settings
                    .range
                    .unwrap_or([0.0, 1.0])
                    .map(|celsius| 10.0 * celsius),
            ),
            (Some(_), _) | (_, Address::Bit(_)) => Some([0.0, 1.0]),
            _ => None,
        };
        let scaled = fixed.is_some()
            || settings.raw.is_some()
            || settings.range.is_none()
            || settings.number_type == Some(NumberType::F32);
        require(
            scaled,
            "raw",
            "is missing; give the device's values at the two ends of `range`",
        )?;
        let fits = kind.is_none()
            || settings
                .raw
                .is_none_or(|raw| raw.iter().all(|&end| NumberType::I16.range().contains(end)));
        require(fits, "raw", "must be from -32768 to 32767 on this terminal")?;
        let channel = Use {
            terminal,
            address,
            number_type: settings.number_type,
            sentinels: settings.sentinels.clone().unwrap_or_default(),
            safe: settings.safe_raw(fixed),
            in_tenths: kind == Some(Kind::Temperature) && settings.raw.is_none(),
        };
        if demand.role == Role::Output {
            let off = "must switch the output off, since that is what a digital terminal does when the daemon dies; wire the plant so that off is safe";
            require(
                kind != Some(Kind::DigitalOutput) || channel.safe < 0.5,
                "safe",
                off,
            )?;
            let taken = self
                .outputs
                .iter()
                .any(|other| (other.terminal, other.address) == (terminal, address));
            require(
                !taken,
                "channel",
                "is driven by another output too; give each its own",
            )?;
        }
        let channels = if demand.role == Role::Input {
            &mut self.inputs
        } else {
            &mut self.outputs
        };
        channels.push(channel);
        Ok(fixed)
    }

    fn parse(&self, text: &str, role: Role) -> Result<(usize, Address), String> {
        let forms = || {
            "must be POSITION:CHANNEL as in \"1:2\", a PDO entry as in \"1:0x6000:11\", or an offset as in \"1:byte:2\" or \"1:bit:5\"".to_string()
        };
        let number = |text: &str| text.parse::<u16>().map(usize::from).map_err(|_| forms());
        let parts: Vec<&str> = text.split(':').collect();
        let terminal = number(parts[0])?;
        let name = self.terminals.get(terminal).ok_or_else(|| {
            format!(
                "there is no position {terminal}; `terminals` has 0 to {}",
                self.terminals.len() - 1
            )
        })?;
        let address = match parts[1..] {
            ["byte", byte] => Address::Byte(number(byte)?),
            ["bit", bit] => Address::Bit(number(bit)?),
            [index, subindex] => Address::Entry {
                index: index
                    .strip_prefix("0x")
                    .and_then(|hex| u16::from_str_radix(hex, 16).ok())
                    .ok_or_else(forms)?,
                subindex: u8::from_str_radix(subindex.trim_start_matches("0x"), 16)
                    .map_err(|_| forms())?,
            },
            [channel] => {
                let unknown = || {
                    format!(
                        "position {terminal} is {name}, whose channels are not known by number; positions count from 0, and other devices are reached by PDO entry, as in \"{terminal}:0x6000:11\""
                    )
                };
                let profile = Profile::of(name).ok_or_else(unknown)?;
                if profile.role() != role {
                    return Err(format!(
                        "position {terminal} is {name}, which is of the kind {}; positions count from 0",
                        profile.kind
                    ));
                }
                let channel = number(channel)?
                    .checked_sub(1)
                    .filter(|&channel| channel < profile.channels);
                Address::Channel(
                    profile,
                    channel.ok_or_else(|| {
                        format!("{name} has the channels 1 to {}", profile.channels)
                    })?,
                )
            }
            _ => return Err(forms()),
        };
        Ok((terminal, address))
    }

    /// Each channel's terminal and its number there from 1, if all are named that way.
    pub fn numbered(&self, role: Role) -> Option<Vec<(usize, usize)>> {
        let numbered = |channel: &Use| {
            if let Address::Channel(_, number) = channel.address {
                Some((channel.terminal, number + 1))
            } else {
                None
            }
        };
        (if role == Role::Input {
            &self.inputs
        } else {
            &self.outputs
        })
        .iter()
        .map(numbered)
        .collect()
    }

    /// The bus cycles this often at least, so that a few lost frames do not trip the watchdog.
    pub fn longest_cycle(&self) -> Duration {
        (self.watchdog / 10).min(Duration::from_millis(10))
    }
}

impl Driver for EtherCatPlan {
    fn place(&self) -> &str {
        &self.interface
    }

    fn relocate(&mut self, place: &str) {
        self.interface = place.into();
    }

    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        self.add_channel(demand)
    }

    fn timeout(&self) -> Duration {
        self.timeout.unwrap_or(self.longest_cycle() / 2)
    }

    fn open(
        &self,
        _: &DevicePlan,
        tick: Duration,
        priority: &Priority,
    ) -> Result<Box<dyn Device>, String> {
        super::open(self, tick, priority)
    }

    fn medium(&self) -> Option<Medium> {
        Some(Medium::Ethernet)
    }

    fn watchdog(&self) -> Option<Duration> {
        Some(self.watchdog)
    }

    fn longest_tick(&self) -> Option<Duration> {
        Some(self.longest_cycle())
    }

    fn warnings(&self, _: &DevicePlan) -> Vec<String> {
        let unknown = self
            .outputs
            .iter()
            .filter(|output| !matches!(output.address, Address::Channel(..)) && output.safe != 0.0);
        let warn = |output: &Use| {
            format!(
                "if the daemon dies, position {} goes to its own fallback value, not to `safe`; set that with `sdo`",
                output.terminal
            )
        };
        unknown.map(warn).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_sdo_value_goes_least_significant_byte_first_and_only_if_it_fits() {
        let bytes = |value_type, value| {
            SdoWrite {
                terminal: 0,
                index: 0,
                subindex: 0,
                value_type,
                value,
            }
            .bytes()
        };
        for (value_type, value, wire, misfit) in [
            (SdoType::U8, 255.0, &[0xFF][..], 256.0),
            (SdoType::I8, -128.0, &[0x80], 128.0),
            (SdoType::U16, 258.0, &[2, 1], -1.0),
            (SdoType::I16, -2.0, &[0xFE, 0xFF], 0.5),
            (SdoType::U32, 4_294_967_295.0, &[0xFF; 4], 4_294_967_296.0),
            (
                SdoType::I32,
                -2.0,
                &[0xFE, 0xFF, 0xFF, 0xFF],
                2_147_483_648.0,
            ),
            (SdoType::F32, 0.1, &[0xCD, 0xCC, 0xCC, 0x3D], 1e39),
        ] {
            assert_eq!(
                (
                    bytes(value_type, value).as_deref(),
                    bytes(value_type, misfit)
                ),
                (Some(wire), None)
            );
        }
    }
}
