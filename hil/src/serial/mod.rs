//! Instruments on a pty or a TCP port, each written from its protocol.

mod firmata;
mod labjack;
mod modbus;
mod server;
mod text;

pub use firmata::Uno;
pub use labjack::LabJack;
pub use modbus::{ModbusUnits, Register};
pub use server::{Outlet, Peer};
pub use text::TextDevice;

use std::time::Duration;

/// A device behind a stream of bytes. Its signals are raw, and numbered as they were given to it.
pub trait Instrument: Send {
    /// Takes the bytes that came, which may be none, and gives those that go back. `now` is counted
    /// from any fixed instant.
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8>;
    /// NaN is a broken sensor, which reads as it does on such a device.
    fn set_input(&mut self, input: usize, raw: f64);
    fn output(&self, output: usize) -> f64;
    /// It loses its outputs and whatever it was told.
    fn reset(&mut self);
}
