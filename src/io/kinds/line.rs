//! `kind = "line"`: an instrument that takes a line of text, and answers with one.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{
    HeartbeatCommand, LineHabits, LineSettings, Parity, Preset, SerialDriver, Text, TextSettings,
    emulated_text_device, serial_settings,
};
use crate::io::{DevicePlan, Emulation};
use crate::settings::{Invalid, Seconds, require, require_within};
use std::path::PathBuf;
use std::time::Duration;

/// This is the port of SCPI on a raw socket.
const USUAL_PORT: u16 = 5025;
const USUAL_BAUD: u32 = 9600;
const USUAL_TIMEOUT: Duration = Duration::from_secs(1);

serial_settings! {
    pub struct LineDevice {
        address: Option<String>,
        command: Option<Vec<String>>,
        directory: Option<PathBuf>,
        data_bits: Option<u8>,
        preset: Option<Preset>,
        terminator: Option<String>,
        pause: Option<Seconds>,
        #[serde(default)]
        setup: Vec<String>,
        #[serde(default)]
        start: Vec<String>,
        heartbeat: Option<HeartbeatCommand>,
        watchdog: Option<Seconds>,
        #[serde(default)]
        habits: LineHabits,
    }
}

impl LineDevice {
    fn protocol(&self) -> TextSettings<'_> {
        TextSettings {
            preset: self.preset,
            terminator: self.terminator.as_deref(),
            pause: self.pause,
            setup: &self.setup,
            start: &self.start,
            heartbeat: self.heartbeat.as_ref(),
            watchdog: self.watchdog,
        }
    }
}

impl DeviceKind for LineDevice {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let protocol = Text::new(&self.protocol())?;
        let mut line = match &self.command {
            Some(command) => {
                require(
                    self.port.is_empty() && self.address.is_none(),
                    "command",
                    "takes the place of `port` and `address`; give one of them, or set port = \"\" in a later file",
                )?;
                let timeout = self.timeout.map_or(USUAL_TIMEOUT, Seconds::duration);
                LineSettings::program(
                    command,
                    self.directory.as_deref().unwrap_or(".".as_ref()),
                    timeout,
                )?
            }
            None => {
                require(
                    self.directory.is_none(),
                    "directory",
                    "is only for a `command`",
                )?;
                self.line_or_tcp(
                    self.address.as_deref(),
                    USUAL_PORT,
                    USUAL_BAUD,
                    USUAL_TIMEOUT,
                )?
            }
        };
        require_within(self.data_bits.map(f64::from), 7.0, 8.0, "data_bits")?;
        line.seven_data_bits = self.data_bits == Some(7);
        Ok(Box::new(SerialDriver::new(line, protocol)))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["reply", "sentinels", "read_back", "read_back_reply"]
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let is_seven_even = (self.data_bits, self.parity) == (Some(7), Some(Parity::Even));
        Ok(emulated_text_device(
            plan,
            &self.protocol(),
            &self.habits,
            is_seven_even,
        ))
    }
}
