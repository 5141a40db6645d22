//! `kind = "firmata"`: an Arduino that runs StandardFirmata or ConfigurableFirmata.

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
    pub struct FirmataBoard {
        #[serde(default)]
        habits: Habits,
    }
}

/// What the emulator does that an Uno with StandardFirmata would not.
#[derive(Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Habits {
    configurable_firmata: bool,
    esp8266: bool,
}

impl DeviceKind for FirmataBoard {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let line = self.line(USUAL_BAUD, USUAL_TIMEOUT)?;
        Ok(Box::new(
            SerialDriver::new(line, Firmata::default()).resetting_when_opened(),
        ))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["pwm_bits"]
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
            // Without their first bytes, the rest are no messages.
            damage: |reply, _, _| reply.iter_mut().for_each(|byte| *byte &= 0x7F),
            ..LineBehaviour::default()
        };
        let mut board = Uno::new(&inputs, &outputs)?;
        if self.habits.configurable_firmata {
            board = board.with_configurable_firmata();
        }
        if self.habits.esp8266 {
            board = board.with_esp8266_pwm();
        }
        Ok(Emulation {
            emulator: Emulator::Instrument(Box::new(board)),
            line,
        })
    }
}
