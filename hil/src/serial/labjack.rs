//! A LabJack of the T series on Modbus TCP, after its data sheet and its Modbus map.

use super::Instrument;
use std::collections::BTreeMap;
use std::time::Duration;

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const DEVICE_FAILURE: u8 = 4;
/// The watchdog's registers are from here on, and outlast a power cycle.
const FLASH: u16 = 61600;
/// The extended features for the thermocouples E, J, K, R, T, S, N, B and C.
const THERMOCOUPLES: [u32; 9] = [20, 21, 22, 23, 24, 25, 27, 28, 30];

#[derive(Clone, Copy, PartialEq)]
enum Terminal {
    Ain(u16),
    Dac(u16),
    Dio(u16),
}

impl Terminal {
    fn named(name: &str) -> Option<Self> {
        let (prefix, number) = name.split_at_checked(3)?;
        let number: u16 = number.parse::<u8>().ok()?.into();
        Some(match prefix {
            "AIN" => Self::Ain(number),
            "DAC" => Self::Dac(number),
            "FIO" | "DIO" => Self::Dio(number),
            "EIO" => Self::Dio(8 + number),
            "CIO" => Self::Dio(16 + number),
            "MIO" => Self::Dio(20 + number),
            _ => return None,
        })
    }
}

pub struct LabJack {
    /// 4, 7 or 8.
    model: u8,
    /// An AIN has volts, or degrees Celsius once it is set up for a thermocouple.
    inputs: Vec<(Terminal, f64)>,
    outputs: Vec<Terminal>,
    /// What has been written, by address. A digital line that is not here is an input.
    registers: BTreeMap<u16, u32>,
    fed_at: Option<Duration>,
    pending: Vec<u8>,
    /// The writes that have gone to its flash.
    pub flash_writes: u32,
}

impl LabJack {
    pub fn new(model: u8, inputs: &[&str], outputs: &[&str]) -> Result<Self, String> {
        let terminal = |name: &&str| {
            Terminal::named(name).ok_or_else(|| format!("{name:?} is no terminal of a LabJack"))
        };
        Ok(Self {
            model,
            inputs: inputs
                .iter()
                .map(|name| Ok((terminal(name)?, 0.0)))
                .collect::<Result<_, String>>()?,
            outputs: outputs.iter().map(terminal).collect::<Result<_, _>>()?,
            registers: BTreeMap::new(),
            fed_at: None,
            pending: Vec::new(),
            flash_writes: 0,
        })
    }

    /// What has been written there, or 0.
    pub fn register(&self, address: u16) -> u32 {
        self.registers.get(&address).copied().unwrap_or(0)
    }

    fn signal(&self, terminal: Terminal) -> f64 {
        self.inputs
            .iter()
            .find(|input| input.0 == terminal)
            .map_or(0.0, |input| input.1)
    }

    fn read(&mut self, address: u16) -> Result<u32, u8> {
        let float = |value: f64| Ok((value as f32).to_bits());
        match address {
            0..500 => float(self.signal(Terminal::Ain(address / 2))),
            2000..2023 => {
                self.registers.remove(&address);
                Ok((self.signal(Terminal::Dio(address - 2000)) >= 0.5).into())
            }
            7000..7300 if !THERMOCOUPLES.contains(&self.register(address + 2000)) => {
                Err(DEVICE_FAILURE)
            }
            7000..7300 => match (
                self.signal(Terminal::Ain((address - 7000) / 2)),
                self.register(address + 2300),
            ) {
                (celsius, _) if celsius.is_nan() => float(-9999.0),
                (celsius, 0) => float(celsius + 273.15),
                (celsius, 1) => float(celsius),
                (celsius, _) => float(1.8 * celsius + 32.0),
            },
            60000 => float(self.model.into()),
            1000 | 1002 | 9000..10800 | 40000..41250 | FLASH..61654 => Ok(self.register(address)),
            _ => Err(ILLEGAL_ADDRESS),
        }
    }

    fn write(&mut self, address: u16, value: u32, now: Duration) -> Result<(), u8> {
        match address {
            61614 => {
                if self.register(61610) == 0 || self.register(61612) == value {
                    self.fed_at = Some(now);
                }
                return Ok(());
            }
            61601..61654 if self.register(FLASH) == 1 => return Err(DEVICE_FAILURE),
            FLASH..61654 => {
                self.flash_writes += 1;
                self.fed_at = Some(now);
            }
            9000..9300 if self.model == 4 && THERMOCOUPLES.contains(&value) => {
                return Err(DEVICE_FAILURE);
            }
            // A new feature begins with its defaults, of which the unit is kelvin.
            9000..9300 => _ = self.registers.remove(&(address + 300)),
            1000 | 1002 | 2000..2023 | 9300..10800 | 40000..41250 => {}
            _ => return Err(ILLEGAL_ADDRESS),
        }
        self.registers.insert(address, value);
        Ok(())
    }

    fn serve(&mut self, pdu: &[u8], now: Duration) -> Result<Vec<u8>, u8> {
        let words: Vec<u16> = pdu
            .get(1..5)
            .ok_or(ILLEGAL_FUNCTION)?
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect();
        let (count, mut data) = match pdu[0] {
            3 | 4 | 16 => (words[1].min(125), pdu.get(6..).unwrap_or_default()),
            6 => (1, &pdu[3..]),
            _ => return Err(ILLEGAL_FUNCTION),
        };
        let (mut address, end) = (
            words[0],
            words[0].checked_add(count).ok_or(ILLEGAL_ADDRESS)?,
        );
        let mut reply = vec![pdu[0], 2 * count as u8];
        while address < end {
            let length = if matches!(address, 2000..2023 | 41000..41250) {
                1
            } else {
                2
            };
            if length > end - address || address % length != 0 {
                return Err(ILLEGAL_ADDRESS);
            }
            let bytes = 2 * usize::from(length);
            if pdu[0] <= 4 {
                reply.extend(&self.read(address)?.to_be_bytes()[4 - bytes..]);
            } else {
                let own = data.split_off(..bytes).ok_or(ILLEGAL_ADDRESS)?;
                self.write(
                    address,
                    own.iter()
                        .fold(0, |high, &byte| high << 8 | u32::from(byte)),
                    now,
                )?;
            }
            address += length;
        }
        if self.register(61610) == 0 {
            self.fed_at = Some(now);
        }
        Ok(if pdu[0] <= 4 { reply } else { pdu[..5].into() })
    }

    fn watch(&mut self, now: Duration) {
        let time = Duration::from_secs(self.register(61604).into());
        if self.register(FLASH) == 0 || now < *self.fed_at.get_or_insert(now) + time {
            return;
        }
        self.fed_at = Some(now);
        for (dac, switch) in [(1000, 61640), (1002, 61650)] {
            if self.register(switch) == 1 {
                self.registers.insert(dac, self.register(switch + 2));
            }
        }
        let [state, direction, inhibit] =
            [61632, 61634, 61636].map(|address| self.register(address));
        for line in (0..23).filter(|line| inhibit >> line & 1 == 0) {
            match (self.register(61630), direction >> line & 1) {
                (0, _) => {}
                (_, 0) => _ = self.registers.remove(&(2000 + line)),
                _ => _ = self.registers.insert(2000 + line, state >> line & 1),
            }
        }
    }
}

impl Instrument for LabJack {
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.watch(now);
        self.pending.extend(bytes);
        let mut replies = Vec::new();
        while let Some(length) = self
            .pending
            .get(5)
            .map(|&length| 6 + usize::from(length).max(2))
            && self.pending.len() >= length
        {
            let frame: Vec<u8> = self.pending.drain(..length).collect();
            let pdu = self
                .serve(&frame[7..], now)
                .unwrap_or_else(|code| vec![frame[7] | 0x80, code]);
            replies.extend([&frame[..5], &[pdu.len() as u8 + 1, frame[6]], &pdu].concat());
        }
        replies
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        self.inputs[input].1 = raw;
    }

    /// A line that is an input drives nothing.
    fn output(&self, output: usize) -> f64 {
        match self.outputs[output] {
            Terminal::Dac(number) => f32::from_bits(self.register(1000 + 2 * number)).into(),
            Terminal::Dio(line) => self.register(2000 + line).into(),
            Terminal::Ain(_) => f64::NAN,
        }
    }

    fn reset(&mut self) {
        self.registers.retain(|&address, _| address >= FLASH);
        self.fed_at = None;
        self.pending.clear();
    }
}
