//! An open serial port, on which every call ends in bounded time.

use super::Trouble;
use crate::io::{DeviceSettings, clock};
use crate::settings::{Invalid, named_enum, require, require_within};
use serialport::{ClearBuffer, SerialPort, TTYPort};
use std::io::{ErrorKind, Read, Write};
use std::time::Duration;

named_enum! {
    pub enum Parity {
        None = "none",
        Even = "even",
        Odd = "odd",
    }
}

#[derive(Clone, Debug)]
pub struct LineSettings {
    pub port: String,
    pub baud: u32,
    parity: Parity,
    two_stop_bits: bool,
    /// How long a device may think before it answers.
    pub timeout: Duration,
}

impl LineSettings {
    pub fn new(settings: &DeviceSettings) -> Result<Self, Invalid> {
        let port = settings.port.clone().unwrap_or_default();
        require(!port.is_empty(), "port", "is missing; name the serial port, as in port = \"/dev/ttyUSB0\"")?;
        require_within(settings.baud.map(f64::from), 50.0, 12e6, "baud")?;
        require_within(settings.stop_bits.map(f64::from), 1.0, 2.0, "stop_bits")?;
        require_within(settings.timeout.map(|t| t.0), 0.001, 10.0, "timeout")?;
        Ok(Self {
            port,
            baud: settings.baud.unwrap_or(9600),
            parity: settings.parity.unwrap_or(Parity::None),
            two_stop_bits: settings.stop_bits == Some(2),
            timeout: settings.timeout.map_or(Duration::from_millis(200), |t| t.duration()),
        })
    }

    /// The time that so many characters take on the wire.
    pub fn time_for(&self, characters: usize) -> Duration {
        let bits = 10 + u32::from(self.parity != Parity::None) + u32::from(self.two_stop_bits);
        Duration::from_secs(characters as u64) * bits / self.baud
    }
}

pub struct Line {
    port: TTYPort,
    pub settings: LineSettings,
    /// When the last byte came in or went out.
    last_traffic: Duration,
}

impl Line {
    pub fn open(settings: &LineSettings) -> Result<Self, Trouble> {
        let parity = match settings.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        };
        let stop_bits = if settings.two_stop_bits { serialport::StopBits::Two } else { serialport::StopBits::One };
        let port = serialport::new(&settings.port, settings.baud).parity(parity).stop_bits(stop_bits).open_native();
        let port = port.map_err(|error| {
            let cure = match error.kind() {
                serialport::ErrorKind::Io(ErrorKind::NotFound) => {
                    "plug the device in, or look for its name in /dev/serial/by-id"
                }
                serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => {
                    "add this user to the dialout group, and log in again"
                }
                serialport::ErrorKind::NoDevice => {
                    "if it is busy, stop the program that has it, which may be ModemManager or brltty"
                }
                _ => "check that it is a serial port, and that no other program has it",
            };
            Trouble::Port(format!("cannot open {}: {error}; {cure}", settings.port))
        })?;
        Ok(Self { port, settings: settings.clone(), last_traffic: clock::now() })
    }

    /// Waits until the line has been quiet for `silence`, drops what came unasked, and sends.
    pub fn send(&mut self, bytes: &[u8], silence: Duration) -> Result<(), Trouble> {
        clock::sleep_until(self.last_traffic + silence);
        // Output that is still queued was never taken by the far end, and must not arrive late.
        self.port.clear(ClearBuffer::All).map_err(|error| self.lost(error))?;
        self.port.set_timeout(self.settings.timeout).map_err(|error| self.lost(error))?;
        self.port.write_all(bytes).map_err(|error| self.lost(error))?;
        self.last_traffic = clock::now();
        Ok(())
    }

    /// Adds what arrives next to `buffer`. Returns false if nothing has by `deadline`.
    pub fn receive(&mut self, buffer: &mut Vec<u8>, deadline: Duration) -> Result<bool, Trouble> {
        let mut chunk = [0; 256];
        loop {
            self.port.set_timeout(deadline.saturating_sub(clock::now())).map_err(|error| self.lost(error))?;
            match self.port.read(&mut chunk) {
                Ok(0) => return Err(self.lost("it was closed")),
                Ok(count) => {
                    buffer.extend_from_slice(&chunk[..count]);
                    self.last_traffic = clock::now();
                    return Ok(true);
                }
                Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(false),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.lost(error)),
            }
        }
    }

    fn lost(&self, cause: impl std::fmt::Display) -> Trouble {
        Trouble::Port(format!("lost {}: {cause}; it is opened again when it is back", self.settings.port))
    }
}
