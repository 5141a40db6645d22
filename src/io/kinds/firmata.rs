//! `kind = "firmata"`: an Arduino that runs StandardFirmata.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{Firmata, SerialDriver, serial_settings};
use crate::io::{DevicePlan, Emulation, Emulator, LineBehaviour};
use crate::settings::Invalid;
use deadtime_hil::serial::Uno;
use std::time::Duration;

const USUAL_BAUD: u32 = 57_600;
const USUAL_TIMEOUT: Duration = Duration::from_millis(200);

serial_settings! {
    pub struct FirmataBoard {}
}

impl DeviceKind for FirmataBoard {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let line = self.line(USUAL_BAUD, USUAL_TIMEOUT)?;
        Ok(Box::new(
            SerialDriver::new(line, Firmata::default()).resetting_when_opened(),
        ))
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let [inputs, outputs] = [&plan.inputs, &plan.outputs].map(|channels| {
            channels
                .iter()
                .map(|used| used.settings.channel.as_deref().unwrap_or_default())
                .collect::<Vec<_>>()
        });
        let line = LineBehaviour {
            is_own_port: true,
            listens_for_silence: false,
            // Without their first bytes, the rest are no messages.
            damage: |reply, _, _| reply.iter_mut().for_each(|byte| *byte &= 0x7F),
        };
        Ok(Emulation {
            emulator: Emulator::Instrument(Box::new(Uno::new(&inputs, &outputs)?)),
            line,
        })
    }
}
