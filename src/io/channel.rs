//! A loop's `input` and `output` tables.

use super::curve::{self, Curve, SensorSettings};
use super::scale::map;
use crate::law::Limits;
use crate::settings::{Invalid, Rate, Seconds, require, require_positive, require_within};
use serde::Deserialize;

/// A reading may lie this share of `input.range` outside it, as noise at one end does.
const RANGE_MARGIN: f64 = 0.05;
/// This is more than ten days.
const LONGEST_FILTER_SECONDS: f64 = 1e6;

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

/// The resistor that holds a digital input while nothing drives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bias {
    PullUp,
    PullDown,
}

/// The type of a thermocouple whose temperature the device works out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Thermocouple {
    B,
    C,
    E,
    J,
    K,
    N,
    R,
    S,
    T,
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
    pub table: Option<Vec<[f64; 2]>>,
    pub sensor: Option<SensorSettings>,
    pub filter: Option<Seconds>,
    pub rate: Option<Rate>,
    pub period: Option<Seconds>,
    pub min_on: Option<Seconds>,
    pub min_off: Option<Seconds>,
    pub on_change: Option<OnChangeSettings>,
    #[serde(rename = "loop")]
    pub loop_name: Option<String>,
    pub caps: Option<String>,
    #[serde(rename = "type")]
    pub number_type: Option<NumberType>,
    pub word_order: Option<WordOrder>,
    pub unit_id: Option<u8>,
    pub sentinels: Option<Vec<f64>>,
    pub reply: Option<String>,
    pub read_back: Option<String>,
    pub read_back_reply: Option<String>,
    pub pwm_bits: Option<u8>,
    pub bias: Option<Bias>,
    pub device_range: Option<u8>,
    pub thermocouple: Option<Thermocouple>,
}

impl ChannelSettings {
    /// Everything that does not depend on the kind of device.
    pub fn check(&self, role: Role) -> Result<(), Invalid> {
        let input_keys = [
            ("limits", self.limits.is_some()),
            ("hold", self.hold.is_some()),
            ("table", self.table.is_some()),
            ("sensor", self.sensor.is_some()),
            ("filter", self.filter.is_some()),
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
            ("caps", self.caps.is_some()),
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
        if self.caps.is_some() {
            let shapes = self.period.is_some() || self.on_change.is_some();
            require(
                self.device.is_none() && self.loop_name.is_none() && !shapes,
                "caps",
                "only limits another loop, so it takes no `device`, `loop`, `period` or `on_change`; give those to that loop",
            )?;
            require(
                self.range.is_some(),
                "range",
                "is missing; a cap must state it, as in range = [0, 100]",
            )?;
        }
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
        require_within(
            self.filter.map(|time| time.0),
            0.0,
            LONGEST_FILTER_SECONDS,
            "filter",
        )?;
        self.curve()?;
        require(
            self.range().low < self.range().high,
            "range",
            "lies outside what the sensor's curve covers; check its units",
        )?;
        require(
            self.raw.is_none() || self.range.is_some() || self.sensor.is_some(),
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

    /// The input's curve, unless it is linear.
    pub fn curve(&self) -> Result<Option<Curve>, Invalid> {
        match (&self.table, &self.sensor) {
            (Some(_), Some(_)) => Err(Invalid::new(
                "table",
                "cannot go with `sensor`; give one of them",
            )),
            (Some(_), None) if self.raw.is_some() => Err(Invalid::new(
                "raw",
                "cannot go with `table`, which has the device's numbers; leave it out",
            )),
            (Some(points), None) => curve::table(points).map(Some),
            (None, Some(sensor)) => {
                let curve = sensor.curve(self.range).map_err(|e| e.under("sensor"))?;
                require(
                    self.raw.is_none() || sensor.signal_ends().is_some(),
                    "raw",
                    "needs `ohms`, `millivolts`, `pull_up` or `pull_down` in `sensor`, to say what its ends stand for",
                )?;
                Ok(Some(curve))
            }
            (None, None) => Ok(None),
        }
    }

    /// The same input as its driver needs it, which knows nothing of a curve.
    pub fn without_curve(&self) -> Self {
        let ends = |points: &Vec<[f64; 2]>| Some([points.first()?[0], points.last()?[0]]);
        let mut linear = Self {
            table: None,
            sensor: None,
            ..self.clone()
        };
        if let Some(points) = &self.table {
            linear.raw = ends(points);
            linear.range = linear.raw;
        } else if let Some(sensor) = &self.sensor {
            linear.range = sensor.signal_ends();
        }
        linear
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
            ("bias", self.bias.is_some()),
            ("device_range", self.device_range.is_some()),
            ("thermocouple", self.thermocouple.is_some()),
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

    /// The device's numbers at the two ends of the signal, if they are stated.
    pub fn raw_ends(&self) -> Option<[f64; 2]> {
        self.raw.or(self.range)
    }

    /// An analog output that took a `range` of 0 to 100 for its own `units` would be at full power by 5 %.
    pub fn require_raw(&self, units: &str) -> Result<(), Invalid> {
        let missing = format_args!(
            "is missing; give the {units} at the two ends of `range`, as in raw = [0, 5]"
        );
        require(self.raw.is_some(), "raw", missing)
    }

    /// An output's safe value, in the device's numbers.
    pub fn safe_raw(&self, fixed: Option<[f64; 2]>) -> f64 {
        let (raw, range) = self.scale(fixed);
        map(self.safe.unwrap_or(0.0), range, raw)
    }

    /// The type of a Modbus register: the one that is set, or else the 16-bit one that holds `raw`.
    pub fn register_type(&self) -> NumberType {
        let signed = self.raw_ends().is_some_and(|[a, b]| a.min(b) < 0.0);
        self.number_type.unwrap_or(if signed {
            NumberType::I16
        } else {
            NumberType::U16
        })
    }

    /// The stated range, as far as the input's curve covers it.
    pub fn range(&self) -> Limits {
        self.curve_range()
            .narrowed(self.range.map_or(Limits::NONE, Limits::between))
    }

    /// The readings that a working sensor can give.
    pub fn plausible(&self) -> Limits {
        let stated = self.range.map_or(Limits::NONE, Limits::between);
        let margin = stated.span().map_or(0.0, |span| RANGE_MARGIN * span);
        self.curve_range().narrowed(Limits {
            low: stated.low - margin,
            high: stated.high + margin,
        })
    }

    /// The time constant of its filter, which is 0 if it has none.
    pub fn filter_seconds(&self) -> f64 {
        self.filter.unwrap_or_default().0
    }

    fn curve_range(&self) -> Limits {
        let curve = self.curve().ok().flatten();
        curve.map_or(Limits::NONE, |curve| curve.range())
    }
}
