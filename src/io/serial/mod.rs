//! Devices on a serial line or a TCP connection. Each has its own thread; each protocol is one module.

mod firmata;
mod line;
mod modbus;
mod port;
pub mod probe;
mod text;

pub use line::{LineSettings, Parity};
pub use text::Preset;

use super::device::{Demand, Device, DeviceKind, DeviceSettings, Priority};
use super::{ChannelSettings, Role};
use crate::settings::{Invalid, rounded};
use line::Line;
use std::time::Duration;

/// An Arduino is silent for this long after its port is opened, which resets it.
const BOOT_TIME: Duration = Duration::from_secs(3);

/// Why an exchange failed, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    /// The port must be opened again.
    #[error("{0}")]
    Port(String),
    /// The device is not what the configuration says, so waiting will not help.
    #[error("{0}")]
    Mismatch(String),
    #[error("{0}")]
    Exchange(String),
}

/// A protocol with its channels. Inputs and outputs are numbered in the order they were added.
pub trait Protocol: Send + Sync + std::fmt::Debug {
    fn copy(&self) -> Box<dyn Protocol>;
    /// Adds a channel, and returns its raw range if that is fixed.
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid>;
    /// The least time that reading every input and writing every output takes.
    fn wire_time(&self, line: &LineSettings) -> Duration;
    /// Called each time that the port has been opened, until it succeeds.
    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble>;
    /// The raw value of each of these inputs. Infinity stands for a broken sensor.
    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>>;
    fn write(&mut self, line: &mut Line, outputs: &[(usize, f64)]) -> Vec<Result<(), Trouble>>;
}

impl Clone for Box<dyn Protocol> {
    fn clone(&self) -> Self {
        self.copy()
    }
}

#[derive(Clone, Debug)]
pub struct SerialPlan {
    name: String,
    pub settings: DeviceSettings,
    pub line: LineSettings,
    protocol: Box<dyn Protocol>,
    /// Each channel's settings and sample time.
    pub inputs: Vec<(ChannelSettings, Duration)>,
    pub outputs: Vec<(ChannelSettings, Duration)>,
    safe_outputs: Vec<f64>,
}

impl SerialPlan {
    pub fn new(name: &str, settings: &DeviceSettings) -> Result<Self, Invalid> {
        let protocol: Box<dyn Protocol> = match settings.kind {
            DeviceKind::Firmata => Box::new(firmata::Firmata::default()),
            DeviceKind::Tclab | DeviceKind::Line => Box::new(text::Text::new(settings)?),
            _ => Box::new(modbus::Modbus::new(settings)?),
        };
        let (name, line) = (name.into(), LineSettings::new(settings)?);
        Ok(Self {
            name,
            settings: settings.clone(),
            line,
            protocol,
            inputs: Vec::new(),
            outputs: Vec::new(),
            safe_outputs: Vec::new(),
        })
    }

    /// Returns the channel's number, and its raw range if the device fixes one.
    /// `safe` gives the raw safe value for such a range.
    pub fn connect(
        &mut self,
        demand: &Demand,
        safe: impl Fn(Option<[f64; 2]>) -> f64,
    ) -> Result<(usize, Option<[f64; 2]>), Invalid> {
        let fixed = self.protocol.connect(demand)?;
        let channels = if demand.role == Role::Input { &mut self.inputs } else { &mut self.outputs };
        channels.push((demand.settings.clone(), demand.period));
        self.safe_outputs.extend((demand.role == Role::Output).then(|| safe(fixed)));
        Ok((channels.len() - 1, fixed))
    }

    pub fn warnings(&self) -> Vec<String> {
        let Some(fastest) = self.inputs.iter().chain(&self.outputs).map(|channel| channel.1).min() else {
            return Vec::new();
        };
        let needed = self.protocol.wire_time(&self.line);
        let warning = format!(
            "device {}: at {} baud one round of its channels takes {} ms, more than the sample time of {} ms; raise `baud` or `sample_time`",
            self.name,
            self.line.baud,
            rounded(needed.as_secs_f64() * 1e3),
            rounded(fastest.as_secs_f64() * 1e3)
        );
        (needed > fastest).then_some(warning).into_iter().collect()
    }

    pub fn open(&self, priority: &Priority) -> Result<Box<dyn Device>, String> {
        Ok(Box::new(port::Port::open(self, priority)?))
    }

    /// How much longer than any exchange its greeting may take.
    fn boot_time(&self) -> Duration {
        if matches!(self.settings.kind, DeviceKind::Firmata | DeviceKind::Tclab) {
            2 * BOOT_TIME
        } else {
            Duration::ZERO
        }
    }
}
