//! Devices on a serial line, a TCP connection, USBTMC or a program's pipes. Each protocol is one module.

mod connection;
mod emulators;
mod firmata;
mod heartbeat;
mod line;
mod modbus;
pub mod probe;
mod program;
mod settings;
mod tcp;
mod text;
mod usbtmc;

pub use emulators::{LineHabits, ModbusHabits, emulated_text_device, emulated_units};
pub use firmata::Firmata;
pub use modbus::{HeartbeatWrite, LabJack, LabJackModel, Modbus, ModbusSettings, SetupWrite};
pub(crate) use settings::serial_settings;
pub use settings::{LineSettings, Parity};
pub use text::{HeartbeatCommand, Preset, Text, TextSettings};

use super::DevicePlan;
use super::device::{Demand, Device, Driver, Medium, Priority};
use super::polled::{self, Receipt, Trouble};
use crate::settings::{Invalid, rounded};
use connection::Connection;
use line::Line;
use std::time::Duration;

/// An Arduino is silent for this long after its port is opened, which resets it.
const BOOT_TIME: Duration = Duration::from_secs(3);

/// A protocol with its channels. Inputs and outputs are numbered in the order they were added.
pub trait Protocol: dyn_clone::DynClone + Send + Sync + std::fmt::Debug + 'static {
    /// Adds a channel, and returns its raw range if that is fixed.
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid>;
    /// The least time that reading every input and writing every output takes.
    fn wire_time(&self, line: &LineSettings) -> Duration;
    /// How much longer a round takes when the outputs are read back, which they are once a second.
    fn read_back_time(&self, _line: &LineSettings) -> Duration {
        Duration::ZERO
    }
    /// This is called each time that the port has been opened, until it succeeds.
    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble>;
    /// The raw value of each of these inputs. Infinity stands for a broken sensor.
    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>>;
    fn write(&mut self, line: &mut Line, outputs: &[(usize, f64)])
    -> Vec<Result<Receipt, Trouble>>;

    /// When [`Protocol::tend_watchdog`] is next wanted, on the monotonic clock.
    fn watchdog_due(&self) -> Option<Duration> {
        None
    }
    /// Sets the device's own watchdog up if need be, and feeds it.
    fn tend_watchdog(&mut self, _line: &mut Line) -> Result<(), Trouble> {
        Ok(())
    }
    /// The watchdog's time, if the driver is the one that sets it.
    fn watchdog(&self) -> Option<Duration> {
        None
    }
    /// From now on only the safe outputs matter.
    fn prepare_to_close(&mut self) {}
    /// What will work badly.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

dyn_clone::clone_trait_object!(Protocol);

/// The driver for any protocol on a line.
#[derive(Clone, Debug)]
pub struct SerialDriver {
    line: LineSettings,
    protocol: Box<dyn Protocol>,
    /// How much longer than any exchange its greeting may take.
    boot_time: Duration,
}

impl SerialDriver {
    pub fn new(line: LineSettings, protocol: impl Protocol) -> Self {
        Self {
            boot_time: line
                .program
                .as_ref()
                .map_or(Duration::ZERO, |_| program::START_TIME),
            line,
            protocol: Box::new(protocol),
        }
    }

    /// Allows for an Arduino, which boots each time that its port is opened.
    pub fn resetting_when_opened(self) -> Self {
        Self {
            boot_time: 2 * BOOT_TIME,
            ..self
        }
    }
}

impl Driver for SerialDriver {
    fn place(&self) -> &str {
        &self.line.port
    }

    fn relocate(&mut self, place: &str) {
        self.line.port = place.into();
        self.line.program = None;
    }

    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        self.protocol.connect(demand)
    }

    fn timeout(&self) -> Duration {
        self.line.timeout
    }

    fn open(
        &self,
        plan: &DevicePlan,
        _: Duration,
        priority: &Priority,
    ) -> Result<Box<dyn Device>, String> {
        let connection = Connection::open(self.clone(), plan)
            .map_err(|trouble| format!("device {}: {trouble}", plan.name))?;
        polled::open(connection, plan, priority)
    }

    fn medium(&self) -> Option<Medium> {
        Some(if self.line.program.is_some() {
            Medium::Program
        } else if self.line.is_tcp {
            Medium::Tcp
        } else if usbtmc::is_usbtmc(&self.line.port) {
            Medium::Usbtmc
        } else {
            Medium::Serial {
                baud: self.line.baud,
            }
        })
    }

    fn watchdog(&self) -> Option<Duration> {
        self.protocol.watchdog()
    }

    fn warnings(&self, plan: &DevicePlan) -> Vec<String> {
        let fastest = plan
            .inputs
            .iter()
            .chain(&plan.outputs)
            .map(|channel| channel.period)
            .min();
        let read_back_share = fastest.map_or(0.0, |period| period.as_secs_f64().min(1.0));
        let needed = self.protocol.wire_time(&self.line)
            + self
                .protocol
                .read_back_time(&self.line)
                .mul_f64(read_back_share);
        let warning = fastest.filter(|&fastest| needed > fastest).map(|fastest| {
            let (speed, cure) = match self.medium() {
                Some(Medium::Serial { baud }) => (format!("at {baud} baud "), "`baud` or `sample_time`"),
                _ => (String::new(), "`sample_time`"),
            };
            format!(
                "{speed}one round of its channels takes {} ms, more than the sample time of {} ms; raise {cure}",
                rounded(needed.as_secs_f64() * 1e3),
                rounded(fastest.as_secs_f64() * 1e3)
            )
        });
        // After a lost reply the driver waits for a silence, during which it sends nothing.
        let starves = self
            .watchdog()
            .is_some_and(|time| time < 3 * self.line.timeout);
        let starving = starves.then(|| {
            "one lost reply would trip its watchdog; make `watchdog` at least three times `timeout`".to_string()
        });
        let program = self.line.program.as_ref();
        let missing = program
            .and_then(|program| crate::child::missing(&program.command[0], &program.directory));
        warning
            .into_iter()
            .chain(missing)
            .chain(starving)
            .chain(self.protocol.warnings())
            .collect()
    }
}
