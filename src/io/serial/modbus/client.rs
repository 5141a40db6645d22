//! Reads and writes of single points and of blocks, in the functions that a device has.

use super::block::Block;
use super::link::Link;
use super::point::Point;
use crate::io::Role;
use crate::io::device::Demand;
use crate::io::polled::Trouble;
use crate::io::serial::Line;
use crate::settings::{Invalid, require, require_within};

/// Registers or bits in one request at most; the protocol allows 123.
const LONGEST_BLOCK: u16 = 120;

#[derive(Clone, Debug)]
pub struct Client {
    pub link: Link,
    /// The unit of the channels that name none.
    unit: u8,
    write_function: Option<u8>,
    pub longest_read: u16,
    pub longest_write: u16,
}

impl Client {
    pub fn new(settings: &super::ModbusSettings) -> Result<Self, Invalid> {
        let write_function = settings.write_function;
        require(
            write_function.is_none_or(|function| matches!(function, 6 | 16)),
            "write_function",
            "must be 6 or 16",
        )?;
        require_within(
            settings.longest_request.map(f64::from),
            1.0,
            LONGEST_BLOCK.into(),
            "longest_request",
        )?;
        let longest = settings.longest_request.unwrap_or(LONGEST_BLOCK);
        let this = Self {
            link: Link::new(settings.tcp_framing),
            unit: settings.unit_id.unwrap_or(1),
            write_function,
            longest_read: longest,
            longest_write: if write_function == Some(6) {
                1
            } else {
                longest
            },
        };
        this.check_unit(settings.unit_id).map(|()| this)
    }

    /// On a serial line 0 is the broadcast, which gets no reply; a TCP server may have any number.
    fn check_unit(&self, unit: Option<u8>) -> Result<(), Invalid> {
        let on_a_line = unit.filter(|_| !self.link.has_tcp_framing());
        require_within(on_a_line.map(f64::from), 1.0, 247.0, "unit_id")
    }

    /// The point of a channel, if this device's requests can carry it whole.
    pub fn point(&self, demand: &Demand) -> Result<Point, Invalid> {
        self.check_unit(demand.settings.unit_id)?;
        let point = Point::new(demand, self.unit)?;
        let longest = if demand.role == Role::Input {
            self.longest_read
        } else {
            self.longest_write
        };
        require(
            point.length() <= longest,
            "type",
            "takes two registers, but `write_function` or `longest_request` allows one at a time, and half a value \
             would be a wrong one; use a type of 16 bits",
        )?;
        Ok(point)
    }

    pub fn read_one(&mut self, line: &mut Line, point: &Point) -> Result<f64, Trouble> {
        let data = self.link.read(line, point, point.length())?;
        Ok(point.decode(&data, point.address))
    }

    pub fn write_one(&mut self, line: &mut Line, point: &Point, value: f64) -> Result<(), Trouble> {
        self.write(line, &Block(vec![(0, point)]), |_| value)
    }

    /// `value_at` gives the raw value for each of the block's places.
    pub fn write(
        &mut self,
        line: &mut Line,
        block: &Block,
        value_at: impl Fn(usize) -> f64,
    ) -> Result<(), Trouble> {
        let request = block.write_request(value_at, self.write_function == Some(16));
        self.link.ask(line, &request, block.first()).map(drop)
    }
}
