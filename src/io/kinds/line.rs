//! `kind = "line"`: an instrument that takes a line of text, and answers with one.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{Preset, SerialDriver, Text, emulated_text_device, serial_settings};
use crate::io::{DevicePlan, Emulation};
use crate::settings::Invalid;
use std::time::Duration;

const USUAL_BAUD: u32 = 9600;
const USUAL_TIMEOUT: Duration = Duration::from_secs(1);

serial_settings! {
    pub struct LineDevice {
        preset: Option<Preset>,
        terminator: Option<String>,
        #[serde(default)]
        start: Vec<String>,
    }
}

impl DeviceKind for LineDevice {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let protocol = Text::new(self.preset, self.terminator.as_deref(), &self.start)?;
        Ok(Box::new(SerialDriver::new(
            self.line(USUAL_BAUD, USUAL_TIMEOUT)?,
            protocol,
        )))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["reply", "sentinels"]
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        Ok(emulated_text_device(
            plan,
            self.preset,
            self.terminator.as_deref(),
        ))
    }
}
