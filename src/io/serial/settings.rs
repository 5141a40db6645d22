//! The settings of a serial line or a TCP connection.

use super::program::ProgramSettings;
use crate::settings::{Invalid, require, require_within};
use std::num::NonZeroU16;
use std::path::Path;
use std::time::Duration;

/// The pty that stands in for a program in a HIL run has this rate.
const PROGRAM_BAUD: u32 = 1_000_000;

/// Declares the settings type of a kind of device on a serial port: the port's own keys, and then those given.
///
/// Serde's `flatten` would do the same, but cannot refuse an unknown key.
macro_rules! serial_settings {
    (pub struct $name:ident { $($fields:tt)* }) => {
        #[derive(Debug, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            #[serde(default)]
            port: String,
            baud: Option<u32>,
            parity: Option<$crate::io::serial::Parity>,
            stop_bits: Option<u8>,
            timeout: Option<$crate::settings::Seconds>,
            $($fields)*
        }

        impl $name {
            fn line(&self, usual_baud: u32, usual_timeout: Duration) -> Result<$crate::io::serial::LineSettings, Invalid> {
                $crate::io::serial::LineSettings::serial(
                    &self.port,
                    self.baud.unwrap_or(usual_baud),
                    self.parity.unwrap_or($crate::io::serial::Parity::None),
                    self.stop_bits.unwrap_or(1),
                    self.timeout.map_or(usual_timeout, |timeout| timeout.duration()),
                )
            }

            /// The serial port, or else the same bytes over TCP, to an instrument or a gateway at `address`.
            #[allow(dead_code, reason = "an Arduino has no `address`")]
            fn line_or_tcp(
                &self,
                address: Option<&str>,
                usual_port: u16,
                usual_baud: u32,
                usual_timeout: Duration,
            ) -> Result<$crate::io::serial::LineSettings, Invalid> {
                let Some(address) = address else {
                    return self.line(usual_baud, usual_timeout);
                };
                $crate::settings::require(
                    self.port.is_empty(),
                    "address",
                    "takes the place of `port`; give one of them, or set port = \"\" in a later file",
                )?;
                let timeout = self.timeout.map_or(usual_timeout, |timeout| timeout.duration());
                $crate::io::serial::LineSettings::tcp(address, usual_port, timeout)
            }
        }
    };
}
pub(crate) use serial_settings;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone, Debug)]
pub struct LineSettings {
    /// A serial port's path, or a host and a TCP port.
    pub port: String,
    pub is_tcp: bool,
    /// A program that takes the place of the port, which then only names it.
    pub program: Option<ProgramSettings>,
    pub baud: u32,
    pub seven_data_bits: bool,
    pub parity: Parity,
    pub two_stop_bits: bool,
    /// How long a device may think before it answers.
    pub timeout: Duration,
}

impl LineSettings {
    pub fn serial(
        port: &str,
        baud: u32,
        parity: Parity,
        stop_bits: u8,
        timeout: Duration,
    ) -> Result<Self, Invalid> {
        require(
            !port.is_empty(),
            "port",
            "is missing; name the serial port, as in port = \"/dev/ttyUSB0\"",
        )?;
        require_within(Some(baud.into()), 50.0, 12e6, "baud")?;
        require_within(Some(stop_bits.into()), 1.0, 2.0, "stop_bits")?;
        require_within(Some(timeout.as_secs_f64()), 0.001, 10.0, "timeout")?;
        Ok(Self {
            port: port.into(),
            is_tcp: false,
            program: None,
            baud,
            seven_data_bits: false,
            parity,
            two_stop_bits: stop_bits == 2,
            timeout,
        })
    }

    /// `address` is a host, with or without a port.
    pub fn tcp(address: &str, usual_port: u16, timeout: Duration) -> Result<Self, Invalid> {
        require(
            !address.is_empty(),
            "address",
            "is missing; give the server's, as in address = \"plc.example:502\"",
        )?;
        let has_port = address.contains(':') && !address.ends_with(']');
        let address = if has_port {
            address.into()
        } else {
            format!("{address}:{usual_port}")
        };
        let numbered = address
            .rsplit_once(':')
            .is_some_and(|(_, number)| number.parse::<NonZeroU16>().is_ok());
        require(
            numbered,
            "address",
            "must be HOST or HOST:PORT, with a port from 1 to 65535",
        )?;
        // The serial settings play no part over TCP.
        Ok(Self {
            is_tcp: true,
            ..Self::serial(&address, 9600, Parity::None, 1, timeout)?
        })
    }

    pub fn program(
        command: &[String],
        directory: &Path,
        timeout: Duration,
    ) -> Result<Self, Invalid> {
        crate::child::check(command)?;
        let name = command.join(" ").replace(char::is_control, " ");
        Ok(Self {
            program: Some(ProgramSettings::new(command.into(), directory.into())),
            ..Self::serial(&name, PROGRAM_BAUD, Parity::None, 1, timeout)?
        })
    }

    /// Where a device was asked in vain, and which keys to check, for a message.
    pub fn whereabouts(&self, keys: &str) -> String {
        if self.is_tcp {
            format!(
                "at {}; check {keys}, and a gateway's serial settings",
                self.port
            )
        } else if self.program.is_some() {
            format!("from the program; check {keys}, and that it flushes each line that it writes")
        } else {
            format!(
                "at {} baud; check `baud`, `parity`, {keys} and the wiring",
                self.baud
            )
        }
    }

    /// The time that so many characters take on the wire.
    pub fn time_for(&self, characters: usize) -> Duration {
        let bits = 10 + u32::from(self.parity != Parity::None) + u32::from(self.two_stop_bits)
            - u32::from(self.seven_data_bits);
        if self.is_tcp {
            Duration::ZERO
        } else {
            Duration::from_secs(characters as u64) * bits / self.baud
        }
    }
}
