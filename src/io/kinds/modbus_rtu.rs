//! `kind = "modbus-rtu"`: Modbus units on a serial line.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{Modbus, SerialDriver, emulated_units, serial_settings};
use crate::io::{DevicePlan, Emulation, LineBehaviour};
use crate::settings::Invalid;
use std::time::Duration;

const USUAL_BAUD: u32 = 9600;
const USUAL_TIMEOUT: Duration = Duration::from_millis(200);

serial_settings! {
    pub struct ModbusRtu {
        #[serde(alias = "unit")]
        unit_id: Option<u8>,
    }
}

impl DeviceKind for ModbusRtu {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let protocol = Modbus::new(self.unit_id, false)?;
        Ok(Box::new(SerialDriver::new(
            self.line(USUAL_BAUD, USUAL_TIMEOUT)?,
            protocol,
        )))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        Modbus::CHANNEL_KEYS
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let line = LineBehaviour {
            is_own_port: false,
            listens_for_silence: false,
            damage: |reply, place, bit| reply[place] ^= 1 << bit,
        };
        Ok(Emulation {
            emulator: emulated_units(plan, self.unit_id, false)?,
            line,
        })
    }
}
