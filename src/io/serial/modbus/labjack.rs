//! LabJack's T4, T7 and T8 by the names of their channels. The addresses are those of LabJack's Modbus map.
//!
//! The device works out a thermocouple's temperature, once it is told to; it forgets that at a power cycle. Its
//! watchdog's settings are in flash, and can be written only while it is off.

use super::watchdog::{HeartbeatWrite, SetupWrite};
use crate::io::channel::{NumberType, Thermocouple};
use crate::io::device::Demand;
use crate::io::{ChannelSettings, Role};
use crate::settings::{Invalid, Seconds, require};
use std::ops::RangeInclusive;
use std::time::Duration;

const DAC: u16 = 1000;
const DIO: u16 = 2000;
const T8_TERMINAL_KELVIN: u16 = 600;
const DEVICE_KELVIN: u16 = 60052;
/// An analog input's extended feature has two registers at each of these.
const EF_READ: u16 = 7000;
const EF_INDEX: u16 = 9000;
const EF_UNIT: u16 = 9300;
const EF_JUNCTION: u16 = 9600;
const EF_JUNCTION_SLOPE: u16 = 10200;
const EF_JUNCTION_OFFSET: u16 = 10500;
const CELSIUS: f64 = 1.0;
/// A thermocouple whose voltage is outside its table reads as this.
const OUT_OF_RANGE: f64 = -9999.0;

const WATCHDOG_ENABLE: u16 = 61600;
const WATCHDOG_ADVANCED: u16 = 61602;
const WATCHDOG_TIMEOUT: u16 = 61604;
const WATCHDOG_STRICT: u16 = 61610;
const WATCHDOG_KEY: u16 = 61612;
const WATCHDOG_CLEAR: u16 = 61614;
const WATCHDOG_RESET: u16 = 61620;
const WATCHDOG_DIO: u16 = 61630;
const WATCHDOG_DIO_STATE: u16 = 61632;
const WATCHDOG_DIO_DIRECTION: u16 = 61634;
const WATCHDOG_DIO_INHIBIT: u16 = 61636;
/// Each DAC has its switch here, and then its voltage.
const WATCHDOG_DACS: [u16; 2] = [61640, 61650];
/// In strict mode only a write of this feeds the watchdog, so a program that merely watches the device does not.
const KEY: u16 = 0xD7;
const ALL_LINES: u32 = (1 << 23) - 1;
/// The terminals' names for the digital lines: a prefix, the number of its first line, and how many it has.
const PORTS: [(&str, u16, u16); 5] = [
    ("FIO", 0, 8),
    ("EIO", 8, 8),
    ("CIO", 16, 4),
    ("MIO", 20, 3),
    ("DIO", 0, 23),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, strum::Display)]
pub enum LabJackModel {
    #[serde(rename = "labjack-t4")]
    T4 = 4,
    #[serde(rename = "labjack-t7")]
    T7 = 7,
    #[serde(rename = "labjack-t8")]
    T8 = 8,
}

impl LabJackModel {
    /// The last analog input, the digital lines, and the most volts that a DAC gives. A T7 has further inputs with a Mux80.
    fn extent(self) -> (u16, RangeInclusive<u16>, f64) {
        match self {
            Self::T4 => (11, 4..=19, 5.0),
            Self::T7 => (127, 0..=22, 5.0),
            Self::T8 => (7, 0..=19, 10.0),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Terminal {
    Ain(u16),
    Dac(u16),
    Dio(u16),
}

impl Terminal {
    fn parse(name: &str, model: LabJackModel) -> Option<Self> {
        let (prefix, digits) = name.split_at_checked(3)?;
        let number: u16 = digits
            .parse()
            .ok()
            .filter(|number: &u16| number.to_string() == digits)?;
        let (last_input, lines, _) = model.extent();
        match prefix {
            "AIN" => (number <= last_input).then_some(Self::Ain(number)),
            "DAC" => (number <= 1).then_some(Self::Dac(number)),
            _ => {
                let (_, first, _) = PORTS
                    .iter()
                    .find(|port| port.0 == prefix && number < port.2)?;
                lines
                    .contains(&(first + number))
                    .then_some(Self::Dio(first + number))
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct LabJack {
    model: LabJackModel,
    pub watchdog: Option<Duration>,
    /// Each analog input, with its thermocouple if it has one.
    inputs: Vec<(u16, Option<Thermocouple>)>,
    /// The safe volts of each DAC that is used.
    dacs: [Option<f64>; 2],
    /// A bit for each line that is read, that is driven, and that is high when it is safe.
    read_lines: u32,
    driven_lines: u32,
    high_lines: u32,
}

impl LabJack {
    pub fn new(model: LabJackModel, watchdog: Option<Seconds>) -> Result<Self, Invalid> {
        let is_whole = |time: Seconds| (1.0..=3600.0).contains(&time.0) && time.0.fract() == 0.0;
        require(
            watchdog.is_none_or(is_whole),
            "watchdog",
            "must be whole seconds, from 1 to 3600",
        )?;
        Ok(Self {
            model,
            watchdog: watchdog.map(Seconds::duration),
            inputs: Vec::new(),
            dacs: [None; 2],
            read_lines: 0,
            driven_lines: 0,
            high_lines: 0,
        })
    }

    /// Adds a channel. Returns it as a plain Modbus one, and its raw range if that is fixed.
    pub fn connect(
        &mut self,
        demand: &Demand,
    ) -> Result<(ChannelSettings, Option<[f64; 2]>), Invalid> {
        let (settings, model) = (demand.settings, self.model);
        let is_output = demand.role == Role::Output;
        let terminal = Terminal::parse(demand.channel, model);
        require(
            settings.thermocouple.is_none()
                || (matches!(terminal, Some(Terminal::Ain(_))) && model != LabJackModel::T4),
            "thermocouple",
            "is only for an AIN of a T7 or a T8",
        )?;
        let plain = |address: u16, number_type| ChannelSettings {
            channel: Some(format!("holding:{address}")),
            number_type: Some(number_type),
            ..settings.clone()
        };
        match terminal {
            Some(Terminal::Ain(number)) if !is_output => {
                let differs =
                    |other: &(u16, _)| other.0 == number && other.1 != settings.thermocouple;
                require(
                    !self.inputs.iter().any(differs),
                    "thermocouple",
                    "differs from that of another input on this AIN",
                )?;
                // From the fifth on, the inputs of a T4 are its digital lines.
                if model == LabJackModel::T4 && number >= 4 {
                    self.read_lines |= 1 << number;
                    self.check_lines()?;
                }
                self.inputs.push((number, settings.thermocouple));
                let mut plain = plain(
                    settings.thermocouple.map_or(0, |_| EF_READ) + 2 * number,
                    NumberType::F32,
                );
                plain.sentinels.get_or_insert_default().push(OUT_OF_RANGE);
                Ok((plain, None))
            }
            Some(Terminal::Dac(number)) if is_output => {
                settings.require_raw("volts")?;
                let (.., most) = model.extent();
                let fits = settings
                    .raw
                    .iter()
                    .flatten()
                    .all(|volts| (0.0..=most).contains(volts));
                require(
                    fits,
                    "raw",
                    format_args!("must be from 0 to {most}, the volts that a {model} gives"),
                )?;
                self.dacs[usize::from(number)] = Some(settings.safe_raw(None));
                Ok((plain(DAC + 2 * number, NumberType::F32), None))
            }
            Some(Terminal::Dio(number)) => {
                const BIT: [f64; 2] = [0.0, 1.0];
                // A read of this register makes the line an input, and a write an output.
                require(
                    settings.on_change.is_none(),
                    "on_change",
                    "would read the line, which makes it an input; leave it out",
                )?;
                require(
                    settings.raw.iter().flatten().all(|end| BIT.contains(end)),
                    "raw",
                    "must be [0, 1] or [1, 0] for a digital line",
                )?;
                if is_output {
                    self.driven_lines |= 1 << number;
                    self.high_lines |= u32::from(settings.safe_raw(Some(BIT)) >= 0.5) << number;
                } else {
                    self.read_lines |= 1 << number;
                }
                self.check_lines()?;
                let raw = settings.raw.or(Some(BIT));
                Ok((
                    ChannelSettings {
                        raw,
                        ..plain(DIO + number, NumberType::U16)
                    },
                    Some(BIT),
                ))
            }
            _ => {
                let analog = if is_output { "DAC0" } else { "AIN0" };
                Err(Invalid::new(
                    "channel",
                    format_args!(
                        "must be a terminal of a {model}, such as \"{analog}\" or \"FIO4\""
                    ),
                ))
            }
        }
    }

    fn check_lines(&self) -> Result<(), Invalid> {
        require(
            self.read_lines & self.driven_lines == 0,
            "channel",
            "is both read and driven; give each its own line",
        )
    }

    /// The writes that set the thermocouples up, and then the watchdog.
    pub fn setup(&self) -> Vec<SetupWrite> {
        use NumberType::{F32, U32};
        let mut writes = Vec::new();
        for (number, thermocouple) in self
            .inputs
            .iter()
            .filter_map(|&(number, kind)| Some((number, kind?)))
        {
            let junction = if self.model == LabJackModel::T8 {
                T8_TERMINAL_KELVIN + 2 * number
            } else {
                DEVICE_KELVIN
            };
            // A new index puts the others back to their defaults, so it goes first.
            let own = [
                (EF_INDEX, U32, feature_index(thermocouple)),
                (EF_UNIT, U32, CELSIUS),
                (EF_JUNCTION, U32, junction.into()),
                (EF_JUNCTION_SLOPE, F32, 1.0),
                (EF_JUNCTION_OFFSET, F32, 0.0),
            ];
            writes.extend(own.map(|(first, kind, value)| {
                SetupWrite::register(first + 2 * number, kind, value, None)
            }));
        }
        let Some(time) = self.watchdog else {
            return writes;
        };
        let dacs = WATCHDOG_DACS
            .into_iter()
            .zip(self.dacs)
            .flat_map(|(first, safe)| {
                [
                    (first, U32, safe.is_some().into()),
                    (first + 2, F32, safe.unwrap_or(0.0)),
                ]
            });
        let others = [
            (WATCHDOG_TIMEOUT, time.as_secs() as u32),
            (WATCHDOG_STRICT, 1),
            (WATCHDOG_KEY, KEY.into()),
            // Either of these would put the outputs at the device's defaults, in place of their safe values.
            (WATCHDOG_ADVANCED, 0),
            (WATCHDOG_RESET, 0),
            (WATCHDOG_DIO, (self.driven_lines != 0).into()),
            (WATCHDOG_DIO_STATE, self.high_lines),
            (WATCHDOG_DIO_DIRECTION, self.driven_lines),
            (WATCHDOG_DIO_INHIBIT, ALL_LINES & !self.driven_lines),
        ];
        let settings = others
            .map(|(address, value)| (address, U32, f64::from(value)))
            .into_iter()
            .chain(dacs);
        writes.extend(settings.map(|(address, kind, value)| {
            SetupWrite::register(address, kind, value, Some(WATCHDOG_ENABLE))
        }));
        writes.push(SetupWrite::register(WATCHDOG_ENABLE, U32, 1.0, None));
        writes
    }

    pub fn heartbeat(&self) -> Option<HeartbeatWrite> {
        self.watchdog
            .map(|_| HeartbeatWrite::key(WATCHDOG_CLEAR, KEY))
    }
}

fn feature_index(thermocouple: Thermocouple) -> f64 {
    match thermocouple {
        Thermocouple::E => 20.0,
        Thermocouple::J => 21.0,
        Thermocouple::K => 22.0,
        Thermocouple::R => 23.0,
        Thermocouple::T => 24.0,
        Thermocouple::S => 25.0,
        Thermocouple::N => 27.0,
        Thermocouple::B => 28.0,
        Thermocouple::C => 30.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn a_line_has_two_names_and_each_model_its_own_terminals() {
        let parse = |name| Terminal::parse(name, LabJackModel::T7);
        assert_eq!(
            ["FIO7", "EIO0", "CIO3", "MIO2", "DIO19"].map(parse),
            [7, 8, 19, 22, 19].map(|line| Some(Terminal::Dio(line)))
        );
        assert_eq!(
            ["FIO8", "DAC2", "AIN128", "AIN01", "AIN+1", "ain0", "AIN"].map(parse),
            [None; 7]
        );
        assert_eq!(
            [
                Terminal::parse("FIO3", LabJackModel::T4),
                Terminal::parse("AIN8", LabJackModel::T8)
            ],
            [None; 2]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]
        #[test]
        fn no_name_gives_a_line_that_the_watchdog_has_no_bit_for(name in "([ADFECM]I[NO]|DAC|\\PC{0,3})[0-9]{0,6}") {
            prop_assert!(!matches!(Terminal::parse(&name, LabJackModel::T7), Some(Terminal::Dio(23..))));
        }
    }
}
