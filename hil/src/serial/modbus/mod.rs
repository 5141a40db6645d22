//! Modbus units on one line, after the application protocol and its RTU and TCP guides.

mod habits;
mod register;

pub use register::Register;

use super::Instrument;
use habits::Habits;
use std::collections::BTreeMap;
use std::time::Duration;

/// Each table has at least this many addresses, as on a small module.
const LEAST_ADDRESSES: usize = 16;
/// Bytes that make no frame are forgotten after this much silence.
const FRAME_GAP: Duration = Duration::from_millis(20);
const COILS: u8 = 1;
const HOLDING: u8 = 3;

/// These are by unit and reading function. A bit takes a whole word.
type Tables = BTreeMap<(u8, u8), Vec<u16>>;

pub struct ModbusUnits {
    over_tcp: bool,
    inputs: Vec<Register>,
    outputs: Vec<Register>,
    tables: Tables,
    habits: Habits,
    pending: Vec<u8>,
    last_byte: Duration,
}

impl ModbusUnits {
    pub fn new(
        over_tcp: bool,
        inputs: Vec<Register>,
        outputs: Vec<Register>,
    ) -> Result<Self, String> {
        let mut tables = BTreeMap::new();
        for register in inputs.iter().chain(&outputs) {
            let (table, address) = register
                .place()
                .ok_or_else(|| format!("{:?} is no Modbus channel", register.channel))?;
            for function in 1..=4 {
                let words = tables
                    .entry((table.0, function))
                    .or_insert_with(|| vec![0; LEAST_ADDRESSES]);
                words.resize(
                    words
                        .len()
                        .max(if function == table.1 { address + 2 } else { 0 }),
                    0,
                );
            }
        }
        Ok(Self {
            over_tcp,
            inputs,
            outputs,
            tables,
            habits: Habits::default(),
            pending: Vec::new(),
            last_byte: Duration::ZERO,
        })
    }

    /// The reply's PDU, or an exception's code, which is `None` for silence.
    fn serve(&mut self, unit: u8, pdu: &[u8]) -> Result<Vec<u8>, Option<u8>> {
        let function = *pdu.first().ok_or(1)?;
        let table = match function {
            1..=4 => function,
            5 | 15 => COILS,
            6 | 16 => HOLDING,
            _ => return Err(Some(1)),
        };
        let word = |at: usize| {
            pdu.get(at..at + 2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
                .ok_or(3)
        };
        let address = usize::from(word(1)?);
        let second = word(3)?;
        let count = if matches!(function, 5 | 6)
            || (self.habits.ignores_count && matches!(function, 3 | 4))
        {
            1
        } else {
            usize::from(second)
        };
        let is_bits = table <= 2;
        let data_bytes = if is_bits {
            count.div_ceil(8)
        } else {
            2 * count
        };
        let data = pdu.get(6..).unwrap_or_default();
        if count == 0
            || data_bytes > 250
            || (function >= 15 && data.len() != data_bytes)
            || (function == 5 && !matches!(second, 0 | 0xFF00))
        {
            return Err(Some(3));
        }
        self.admit((unit, table), function, address..address + count)?;
        let words = self
            .tables
            .get_mut(&(unit, table))
            .ok_or(11)?
            .get_mut(address..address + count)
            .ok_or(2)?;
        for (i, stored) in words.iter_mut().enumerate() {
            *stored = match function {
                5 => (second == 0xFF00).into(),
                6 => second,
                15 => (data[i / 8] >> (i % 8) & 1).into(),
                16 => u16::from_be_bytes([data[2 * i], data[2 * i + 1]]),
                _ => *stored,
            };
        }
        let packed = |bits: &[u16]| {
            bits.iter()
                .enumerate()
                .map(|(i, &bit)| (bit as u8) << i)
                .sum::<u8>()
        };
        Ok(match function {
            1 | 2 => [function, data_bytes as u8]
                .into_iter()
                .chain(words.chunks(8).map(packed))
                .collect(),
            3 | 4 => [function, data_bytes as u8]
                .into_iter()
                .chain(words.iter().flat_map(|word| word.to_be_bytes()))
                .collect(),
            _ => pdu[..5].to_vec(),
        })
    }

    /// The unit and the PDU of the reply, unless it stays silent.
    fn reply(&mut self, unit: u8, pdu: &[u8]) -> Option<Vec<u8>> {
        let pdu = match self.serve(unit, pdu) {
            Ok(reply) => reply,
            Err(code) => vec![pdu.first().unwrap_or(&0) | 0x80, code?],
        };
        Some([vec![unit], pdu].concat())
    }

    /// The reply to the first frame in `pending`, which is taken out. `None` if there is no whole one.
    fn next_frame(&mut self) -> Option<Vec<u8>> {
        if self.over_tcp {
            let length = 6 + usize::from(u16::from_be_bytes([
                *self.pending.get(4)?,
                *self.pending.get(5)?,
            ]))
            .max(1);
            let frame: Vec<u8> =
                (self.pending.len() >= length).then(|| self.pending.drain(..length).collect())?;
            let Some(reply) = self.reply(frame[6], &frame[7..]) else {
                return Some(Vec::new());
            };
            return Some([&frame[..4], &(reply.len() as u16).to_be_bytes(), &reply].concat());
        }
        // A frame with its own CRC at its end leaves a remainder of zero.
        let length = (4..=self.pending.len().min(256))
            .rev()
            .find(|&length| crc(&self.pending[..length]) == 0)?;
        let frame: Vec<u8> = self.pending.drain(..length).collect();
        if !self.tables.contains_key(&(frame[0], COILS)) {
            return Some(Vec::new());
        }
        let Some(reply) = self.reply(frame[0], &frame[1..length - 2]) else {
            return Some(Vec::new());
        };
        Some([&reply[..], &crc(&reply).to_le_bytes()].concat())
    }
}

fn store(tables: &mut Tables, register: &Register, raw: f64) {
    if let Some((table, address)) = register.place()
        && let Some(words) = tables.get_mut(&table)
    {
        register.store(&mut words[address..], raw);
    }
}

fn crc(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0xFFFF, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte), |crc, _| {
            crc >> 1 ^ if crc & 1 == 1 { 0xA001 } else { 0 }
        })
    })
}

impl Instrument for ModbusUnits {
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.watch(now);
        if bytes.is_empty() {
            return Vec::new();
        }
        if now > std::mem::replace(&mut self.last_byte, now) + FRAME_GAP
            || self.pending.len() > 1024
        {
            self.pending.clear();
        }
        self.pending.extend(bytes);
        std::iter::from_fn(|| self.next_frame()).flatten().collect()
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        let register = &self.inputs[input];
        let raw = if raw.is_nan() {
            register.sentinel.unwrap_or(f64::INFINITY)
        } else {
            raw
        };
        store(&mut self.tables, register, raw);
    }

    fn output(&self, output: usize) -> f64 {
        let register = &self.outputs[output];
        register.place().map_or(f64::NAN, |(table, address)| {
            register.load(&self.tables[&table][address..])
        })
    }

    fn reset(&mut self) {
        self.tables.values_mut().for_each(|words| words.fill(0));
        self.habits.power_cycle();
    }
}
