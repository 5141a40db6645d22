//! Modbus units on one line, after the application protocol and its RTU and TCP guides.

use super::Instrument;
use std::collections::BTreeMap;
use std::time::Duration;

/// Each table has at least this many addresses, as on a small module.
const LEAST_ADDRESSES: usize = 16;
/// Bytes that make no frame are forgotten after this much silence.
const FRAME_GAP: Duration = Duration::from_millis(20);
const COILS: u8 = 1;
const HOLDING: u8 = 3;

/// Where a signal is, and how it is held.
#[derive(Clone, Debug)]
pub struct Register {
    pub unit: u8,
    /// `input:N`, `holding:N`, `coil:N` or `discrete:N`.
    pub channel: String,
    /// `u16`, `i16`, `u32`, `i32` or `f32`.
    pub number_type: String,
    /// The wire's order of the bytes `abcd`, of which `a` is the most significant.
    pub order: String,
    /// What it holds while its sensor is broken.
    pub sentinel: Option<f64>,
}

impl Register {
    /// The unit and the function that reads the table, and the address.
    fn place(&self) -> Option<((u8, u8), usize)> {
        let (table, address) = self.channel.split_once(':')?;
        let function = ["coil", "discrete", "holding", "input"]
            .iter()
            .position(|&name| name == table)? as u8
            + 1;
        Some(((self.unit, function), address.parse::<u16>().ok()?.into()))
    }

    /// For each byte on the wire, its place from the most significant.
    fn wire_order(&self) -> Vec<usize> {
        let places = self
            .order
            .bytes()
            .map(|letter| usize::from(letter.wrapping_sub(b'a')) % 4);
        places
            .filter(|&place| place < 2 || !self.number_type.ends_with("16"))
            .collect()
    }
}

pub struct ModbusUnits {
    over_tcp: bool,
    inputs: Vec<Register>,
    outputs: Vec<Register>,
    /// By unit and reading function. A bit takes a whole word.
    tables: BTreeMap<(u8, u8), Vec<u16>>,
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
            pending: Vec::new(),
            last_byte: Duration::ZERO,
        })
    }

    /// The reply's PDU, or an exception's code.
    fn serve(&mut self, unit: u8, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        let function = *pdu.first().ok_or(1)?;
        let table = match function {
            1..=4 => function,
            5 | 15 => COILS,
            6 | 16 => HOLDING,
            _ => return Err(1),
        };
        let word = |at: usize| {
            pdu.get(at..at + 2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
                .ok_or(3)
        };
        let address = usize::from(word(1)?);
        let second = word(3)?;
        let count = if matches!(function, 5 | 6) {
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
            return Err(3);
        }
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

    fn reply(&mut self, unit: u8, pdu: &[u8]) -> Vec<u8> {
        [
            vec![unit],
            self.serve(unit, pdu)
                .unwrap_or_else(|code| vec![pdu.first().unwrap_or(&0) | 0x80, code]),
        ]
        .concat()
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
            let reply = self.reply(frame[6], &frame[7..]);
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
        let reply = self.reply(frame[0], &frame[1..length - 2]);
        Some([&reply[..], &crc(&reply).to_le_bytes()].concat())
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
        let Some((words, address, function)) = register
            .place()
            .and_then(|(table, address)| Some((self.tables.get_mut(&table)?, address, table.1)))
        else {
            return;
        };
        let raw = if raw.is_nan() {
            register.sentinel.unwrap_or(f64::INFINITY)
        } else {
            raw
        };
        let bytes: Vec<u8> = match register.number_type.as_str() {
            _ if function <= 2 => return words[address] = (raw >= 0.5).into(),
            "i16" => (raw.round() as i16).to_be_bytes().into(),
            "u32" => (raw.round() as u32).to_be_bytes().into(),
            "i32" => (raw.round() as i32).to_be_bytes().into(),
            "f32" => (raw as f32).to_be_bytes().into(),
            _ => (raw.round() as u16).to_be_bytes().into(),
        };
        for (word, places) in words[address..]
            .iter_mut()
            .zip(register.wire_order().chunks_exact(2))
        {
            *word = u16::from_be_bytes([bytes[places[0]], bytes[places[1]]]);
        }
    }

    fn output(&self, output: usize) -> f64 {
        let register = &self.outputs[output];
        let Some((table, address)) = register.place() else {
            return f64::NAN;
        };
        let words = &self.tables[&table][address..];
        let mut bytes = [0; 4];
        words
            .iter()
            .flat_map(|word| word.to_be_bytes())
            .zip(register.wire_order())
            .for_each(|(byte, place)| bytes[place] = byte);
        match register.number_type.as_str() {
            _ if table.1 <= 2 => words[0].into(),
            "i16" => i16::from_be_bytes([bytes[0], bytes[1]]).into(),
            "u32" => u32::from_be_bytes(bytes).into(),
            "i32" => i32::from_be_bytes(bytes).into(),
            "f32" => f32::from_be_bytes(bytes).into(),
            _ => u16::from_be_bytes([bytes[0], bytes[1]]).into(),
        }
    }

    fn reset(&mut self) {
        self.tables.values_mut().for_each(|words| words.fill(0));
    }
}
