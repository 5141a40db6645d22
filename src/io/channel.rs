//! A loop's `input` and `output` tables, and the scaling between a device's numbers and units.

use super::Device;
use crate::control::Reading;
use crate::law::Limits;
use crate::settings::{Invalid, Rate, Seconds, require, require_positive};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Input,
    Output,
}

/// How a device holds a number.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum NumberType {
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl NumberType {
    pub fn bytes(self) -> usize {
        if matches!(self, Self::U16 | Self::I16) {
            2
        } else {
            4
        }
    }

    pub fn range(self) -> Limits {
        Limits::between(match self {
            Self::U16 => [0.0, u16::MAX.into()],
            Self::I16 => [i16::MIN.into(), i16::MAX.into()],
            Self::U32 => [0.0, u32::MAX.into()],
            Self::I32 => [i32::MIN.into(), i32::MAX.into()],
            Self::F32 => [f32::MIN.into(), f32::MAX.into()],
        })
    }

    /// The number in the low bits.
    pub fn decode(self, bits: u32) -> f64 {
        match self {
            Self::U16 => f64::from(bits as u16),
            Self::I16 => f64::from(bits as i16),
            Self::U32 => f64::from(bits),
            Self::I32 => f64::from(bits as i32),
            Self::F32 => f64::from(f32::from_bits(bits)),
        }
    }

    /// The nearest number that the type holds; it never wraps round.
    pub fn encode(self, value: f64) -> u32 {
        let value = self.range().clamp(value);
        if self == Self::F32 {
            (value as f32).to_bits()
        } else {
            value.round() as i64 as u32
        }
    }
}

/// The order on the wire of a number's bytes, of which `a` is the most significant.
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
pub enum WordOrder {
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

/// An output's `on_change` table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OnChangeSettings {
    pub dead_band: Option<f64>,
    pub interval: Option<Seconds>,
}

/// An `input` or `output` table; `docs/configuration.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChannelSettings {
    pub device: Option<String>,
    pub channel: Option<String>,
    pub raw: Option<[f64; 2]>,
    pub range: Option<[f64; 2]>,
    pub unit: Option<String>,
    pub safe: Option<f64>,
    pub limits: Option<[f64; 2]>,
    pub hold: Option<Seconds>,
    pub rate: Option<Rate>,
    pub period: Option<Seconds>,
    pub min_on: Option<Seconds>,
    pub min_off: Option<Seconds>,
    pub on_change: Option<OnChangeSettings>,
    #[serde(rename = "loop")]
    pub loop_name: Option<String>,
    #[serde(rename = "type")]
    pub number_type: Option<NumberType>,
    pub word_order: Option<WordOrder>,
    pub unit_id: Option<u8>,
    pub sentinels: Option<Vec<f64>>,
    pub reply: Option<String>,
    pub read_back: Option<String>,
    pub read_back_reply: Option<String>,
    pub pwm_bits: Option<u8>,
}

impl ChannelSettings {
    /// Everything that does not depend on the kind of device.
    pub fn check(&self, role: Role) -> Result<(), Invalid> {
        let input_keys = [
            ("limits", self.limits.is_some()),
            ("hold", self.hold.is_some()),
            ("sentinels", self.sentinels.is_some()),
        ];
        for (key, _) in input_keys.into_iter().filter(|key| key.1) {
            require(
                role == Role::Input,
                key,
                "belongs in `input`; an output is limited by its `range`",
            )?;
        }
        let output_keys = [
            ("safe", self.safe.is_some()),
            ("rate", self.rate.is_some()),
            ("period", self.period.is_some()),
            ("min_on", self.min_on.is_some()),
            ("min_off", self.min_off.is_some()),
            ("on_change", self.on_change.is_some()),
            ("read_back", self.read_back.is_some()),
            ("read_back_reply", self.read_back_reply.is_some()),
            ("pwm_bits", self.pwm_bits.is_some()),
            ("loop", self.loop_name.is_some()),
        ];
        for (key, _) in output_keys.into_iter().filter(|key| key.1) {
            require(role == Role::Output, key, "belongs in `output`")?;
        }
        require_positive(self.rate.map(|rate| rate.0), "rate")?;
        require(
            self.loop_name.is_none() || self.on_change.is_none(),
            "on_change",
            "is for a device, and not for another loop's setpoint",
        )?;
        require(
            self.loop_name.is_none() || self.device.is_none(),
            "loop",
            "takes the place of `device`; give one of them",
        )?;
        for (key, ends) in [("range", self.range), ("limits", self.limits)] {
            require(
                ends.is_none_or(|[low, high]| low < high),
                key,
                "must be [low, high] with low below high; to invert a signal, turn `raw` round",
            )?;
        }
        require(
            self.raw.is_none_or(|[a, b]| a != b),
            "raw",
            "needs two different ends",
        )?;
        require(
            self.raw.is_none() || self.range.is_some(),
            "raw",
            "needs a `range` to map to",
        )?;
        require(
            self.safe.is_none_or(|safe| self.range().contains(safe)),
            "safe",
            "must be inside `range`",
        )?;
        require(
            self.unit
                .as_ref()
                .is_none_or(|unit| unit.len() <= 32 && !unit.contains(char::is_control)),
            "unit",
            "must be one short line",
        )?;
        require(
            self.device.is_some() || self.channel.is_none(),
            "device",
            "is missing; name the device that has this `channel`",
        )?;
        require(
            self.device.is_none() || self.channel.is_some(),
            "channel",
            "is missing; name a channel of the device",
        )?;
        if role == Role::Output && (self.device.is_some() || self.loop_name.is_some()) {
            require(
                self.range.is_some(),
                "range",
                "is missing; an output to a device or a loop must state it, as in range = [0, 100]",
            )?;
            require(
                self.safe.is_some(),
                "safe",
                "is missing; an output to a device or a loop must state the value that is safe, as in safe = 0",
            )?;
        }
        Ok(())
    }

    /// The keys that are set and that only some kinds of device have.
    pub fn keys_of_a_kind(&self) -> impl Iterator<Item = &'static str> {
        let keys = [
            ("type", self.number_type.is_some()),
            ("word_order", self.word_order.is_some()),
            ("unit_id", self.unit_id.is_some()),
            ("reply", self.reply.is_some()),
            ("read_back", self.read_back.is_some()),
            ("read_back_reply", self.read_back_reply.is_some()),
            ("pwm_bits", self.pwm_bits.is_some()),
            ("sentinels", self.sentinels.is_some()),
        ];
        keys.into_iter()
            .filter_map(|(key, is_set)| is_set.then_some(key))
    }

    /// Two raw values, and what they are in the loop's units. `fixed` is the raw range, if the device fixes one.
    pub fn scale(&self, fixed: Option<[f64; 2]>) -> ([f64; 2], [f64; 2]) {
        let range = self.range.unwrap_or([0.0, 1.0]);
        (self.raw.or(fixed).unwrap_or(range), range)
    }

    /// An output's safe value, in the device's numbers.
    pub fn safe_raw(&self, fixed: Option<[f64; 2]>) -> f64 {
        let (raw, range) = self.scale(fixed);
        map(self.safe.unwrap_or(0.0), range, raw)
    }

    /// The type of a Modbus register: the one that is set, or else the 16-bit one that holds `raw`.
    pub fn register_type(&self) -> NumberType {
        let signed = self.raw.or(self.range).is_some_and(|[a, b]| a.min(b) < 0.0);
        self.number_type.unwrap_or(if signed {
            NumberType::I16
        } else {
            NumberType::U16
        })
    }

    pub fn range(&self) -> Limits {
        self.range.map_or(Limits::NONE, Limits::between)
    }
}

/// One input or output of one device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    pub device: usize,
    /// Among the device's inputs, or among its outputs.
    pub index: usize,
    /// Two raw values, and what they are in the loop's units.
    pub raw: [f64; 2],
    pub range: [f64; 2],
}

impl Channel {
    /// An input's value, in the loop's units.
    #[inline]
    pub fn read(self, devices: &mut [Box<dyn Device>]) -> Reading {
        Ok(self.to_units(devices[self.device].read(self.index)?))
    }

    #[inline]
    pub fn to_units(self, raw: f64) -> f64 {
        map(raw, self.raw, self.range)
    }

    #[inline]
    pub fn to_raw(self, value: f64) -> f64 {
        map(value, self.range, self.raw)
    }
}

#[inline]
fn map(value: f64, from: [f64; 2], to: [f64; 2]) -> f64 {
    to[0] + (value - from[0]) * (to[1] - to[0]) / (from[1] - from[0])
}
