//! Devices on a serial line. Each port has its own thread; each protocol is one module.

mod line;
mod modbus;
mod port;

pub use line::Parity;

use super::Role;
use super::device::{Demand, Device, DeviceSettings, Priority};
use crate::settings::{Invalid, brief};
use line::{Line, LineSettings};
use modbus::Modbus;
use std::time::Duration;

/// Why an exchange failed, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    /// The port must be opened again.
    #[error("{0}")]
    Port(String),
    #[error("{0}")]
    Exchange(String),
}

/// A protocol with its channels. Inputs and outputs are numbered in the order they were added.
pub trait Protocol: Send {
    /// Called each time that the port has been opened.
    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble>;
    /// The raw value of each of these inputs. Infinity stands for a broken sensor.
    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>>;
    fn write(&mut self, line: &mut Line, outputs: &[(usize, f64)]) -> Vec<Result<(), Trouble>>;
}

#[derive(Clone, Debug)]
pub struct SerialPlan {
    name: String,
    line: LineSettings,
    protocol: Modbus,
    /// The sample time of each input.
    input_periods: Vec<Duration>,
    output_periods: Vec<Duration>,
    safe_outputs: Vec<f64>,
}

impl SerialPlan {
    pub fn new(name: &str, settings: &DeviceSettings) -> Result<Self, Invalid> {
        Ok(Self {
            name: name.into(),
            line: LineSettings::new(settings)?,
            protocol: Modbus::new(settings)?,
            input_periods: Vec::new(),
            output_periods: Vec::new(),
            safe_outputs: Vec::new(),
        })
    }

    pub fn port(&self) -> &str {
        &self.line.port
    }

    /// Returns the channel's number, and its raw range if the device fixes one.
    /// `safe` gives the raw safe value for such a range.
    pub fn connect(
        &mut self,
        demand: &Demand,
        safe: impl Fn(Option<[f64; 2]>) -> f64,
    ) -> Result<(usize, Option<[f64; 2]>), Invalid> {
        let fixed = self.protocol.connect(demand)?;
        let periods = if demand.role == Role::Input { &mut self.input_periods } else { &mut self.output_periods };
        periods.push(demand.period);
        self.safe_outputs.extend((demand.role == Role::Output).then(|| safe(fixed)));
        Ok((periods.len() - 1, fixed))
    }

    pub fn warnings(&self) -> Vec<String> {
        let Some(&fastest) = self.input_periods.iter().chain(&self.output_periods).min() else { return Vec::new() };
        let needed = self.protocol.wire_time(&self.line);
        let warning = format!(
            "device {}: at {} baud one round of its channels takes {} ms, more than the sample time of {} ms; raise `baud` or `sample_time`",
            self.name,
            self.line.baud,
            brief(needed.as_secs_f64() * 1e3),
            brief(fastest.as_secs_f64() * 1e3)
        );
        (needed > fastest).then_some(warning).into_iter().collect()
    }

    pub fn open(&self, priority: &Priority) -> Result<Box<dyn Device>, String> {
        Ok(Box::new(port::Port::open(self, Box::new(self.protocol.clone()), priority)?))
    }
}
