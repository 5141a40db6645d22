//! A Modbus channel: where it is, and how its number is held.

use super::frame::Request;
use crate::io::Role;
use crate::io::channel::{NumberType, WordOrder};
use crate::io::device::Demand;
use crate::settings::{Invalid, require};

/// Each value is the function that reads the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Coil = 1,
    Discrete = 2,
    Holding = 3,
    Input = 4,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub unit: u8,
    pub table: Table,
    pub address: u16,
    number_type: NumberType,
    order: WordOrder,
    sentinels: Vec<f64>,
}

impl Point {
    pub fn new(demand: &Demand, default_unit: u8) -> Result<Self, Invalid> {
        let settings = demand.settings;
        let forms = "must be `input:N`, `holding:N`, `coil:N` or `discrete:N`, with N from 0 to 65535 as on the wire";
        let (table, address) = demand
            .channel
            .split_once(':')
            .ok_or_else(|| Invalid::new("channel", forms))?;
        let table = match table {
            "coil" => Table::Coil,
            "discrete" => Table::Discrete,
            "holding" => Table::Holding,
            "input" => Table::Input,
            _ => return Err(Invalid::new("channel", forms)),
        };

        let ends = settings.raw_ends().unwrap_or_default();
        let point = Self {
            unit: settings.unit_id.unwrap_or(default_unit),
            table,
            address: address
                .parse()
                .map_err(|_| Invalid::new("channel", forms))?,
            number_type: settings.register_type(),
            order: settings.word_order.unwrap_or(WordOrder::Abcd),
            sentinels: settings.sentinels.clone().unwrap_or_default(),
        };
        require(
            point.end() <= 0x1_0000,
            "channel",
            "runs past the last register",
        )?;
        let writable = matches!(table, Table::Coil | Table::Holding);
        require(
            demand.role == Role::Input || writable,
            "channel",
            "cannot be written; an output is `holding:N` or `coil:N`",
        )?;
        if !point.is_bit() {
            let unscaled = settings.range.is_some()
                && settings.raw.is_none()
                && point.number_type != NumberType::F32;
            require(
                !unscaled,
                "raw",
                "is missing; give the register's values at the two ends of `range`, as in raw = [0, 10000]",
            )?;
            let fits = ends
                .iter()
                .all(|&end| point.number_type.range().contains(end));
            require(
                fits,
                "raw",
                format_args!("does not fit the type {}; set `type`", point.number_type),
            )?;
        }
        Ok(point)
    }

    pub fn is_bit(&self) -> bool {
        matches!(self.table, Table::Coil | Table::Discrete)
    }

    /// Its registers or bits.
    pub fn length(&self) -> u16 {
        if self.is_bit() {
            1
        } else {
            self.number_type.bytes() as u16 / 2
        }
    }

    /// The address after its last register or bit.
    pub fn end(&self) -> usize {
        usize::from(self.address) + usize::from(self.length())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        (other.unit, other.table) == (self.unit, self.table)
            && usize::from(other.address.max(self.address)) < other.end().min(self.end())
    }

    /// A read of `count` registers or bits, from this one on.
    pub fn read_request(&self, count: u16) -> Request {
        Request::read(self.unit, self.table as u8, self.address, count)
    }

    /// The number that the device holds once `value` has been written.
    pub fn stored(&self, value: f64) -> f64 {
        if self.is_bit() {
            f64::from(value >= 0.5)
        } else {
            self.number_type.decode(self.number_type.encode(value))
        }
    }

    /// Its value in the data of a read that began at `first`. Infinity for a sentinel.
    pub fn decode(&self, data: &[u8], first: u16) -> f64 {
        let offset = usize::from(self.address - first);
        if self.is_bit() {
            return f64::from(data[offset / 8] >> (offset % 8) & 1);
        }
        let bytes = self.reordered(data[2 * offset..][..self.number_type.bytes()].to_vec());
        let value = self.number_type.decode(
            bytes
                .iter()
                .fold(0, |bits, &byte| bits << 8 | u32::from(byte)),
        );
        let is_sentinel = |&sentinel: &f64| {
            sentinel == value
                || (self.number_type == NumberType::F32 && sentinel as f32 == value as f32)
        };
        if self.sentinels.iter().any(is_sentinel) {
            f64::INFINITY
        } else {
            value
        }
    }

    /// Its registers' bytes, as on the wire.
    pub fn encode(&self, value: f64) -> Vec<u8> {
        self.reordered(
            self.number_type.encode(value).to_be_bytes()[4 - self.number_type.bytes()..].to_vec(),
        )
    }

    /// Between the wire's order and most significant first; each order is its own inverse.
    fn reordered(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        if matches!(self.order, WordOrder::Cdab | WordOrder::Dcba) {
            bytes.rotate_left(2);
        }
        if matches!(self.order, WordOrder::Badc | WordOrder::Dcba) {
            bytes.chunks_mut(2).for_each(<[u8]>::reverse);
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_order_carries_a_float() {
        // 123456.0 is 0x47F12000 in IEEE 754.
        let wire = [
            [0x47, 0xF1, 0x20, 0],
            [0x20, 0, 0x47, 0xF1],
            [0xF1, 0x47, 0, 0x20],
            [0, 0x20, 0xF1, 0x47],
        ];
        for (&order, wire) in <WordOrder as strum::VariantArray>::VARIANTS
            .iter()
            .zip(wire)
        {
            let point = Point {
                unit: 1,
                table: Table::Holding,
                address: 0,
                number_type: NumberType::F32,
                order,
                sentinels: vec![],
            };
            assert_eq!(
                (point.encode(123_456.0), point.decode(&wire, 0)),
                (wire.to_vec(), 123_456.0)
            );
        }
    }

    #[test]
    fn an_output_saturates_and_a_sentinel_is_no_reading() {
        let point = Point {
            unit: 1,
            table: Table::Holding,
            address: 1,
            number_type: NumberType::I16,
            order: WordOrder::Abcd,
            sentinels: vec![-32768.0],
        };
        assert_eq!(
            (point.encode(40_000.0), point.encode(-1.6)),
            (vec![0x7F, 0xFF], vec![0xFF, 0xFE])
        );
        assert_eq!(
            (
                point.decode(&[0, 0, 0xFF, 0xFE], 0),
                point.decode(&[0x80, 0], 1)
            ),
            (-2.0, f64::INFINITY)
        );
    }
}
