//! `kind = "tclab"`: the Temperature Control Lab, an Arduino with two heaters and two sensors.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{
    LineHabits, Preset, SerialDriver, Text, TextSettings, emulated_text_device, serial_settings,
};
use crate::io::{DevicePlan, Emulation};
use crate::settings::Invalid;
use std::time::Duration;

const USUAL_BAUD: u32 = 115_200;
const USUAL_TIMEOUT: Duration = Duration::from_millis(500);

serial_settings! {
    pub struct Tclab {}
}

fn protocol() -> TextSettings<'static> {
    TextSettings {
        preset: Some(Preset::Tclab),
        ..TextSettings::default()
    }
}

impl DeviceKind for Tclab {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let protocol = Text::new(&protocol())?;
        Ok(Box::new(
            SerialDriver::new(self.line(USUAL_BAUD, USUAL_TIMEOUT)?, protocol)
                .resetting_when_opened(),
        ))
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let mut emulation = emulated_text_device(plan, &protocol(), &LineHabits::default(), false);
        emulation.line.is_own_port = true;
        emulation.line.listens_for_silence = false;
        Ok(emulation)
    }
}
