//! `kind = "modbus-tcp"`: a Modbus server on the network.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{LineSettings, Modbus, SerialDriver, emulated_units};
use crate::io::{DevicePlan, Emulation, LineBehaviour};
use crate::settings::{Invalid, Seconds};
use std::time::Duration;

const USUAL_PORT: u16 = 502;
const USUAL_TIMEOUT: Duration = Duration::from_millis(200);

#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModbusTcp {
    #[serde(default)]
    address: String,
    #[serde(alias = "unit")]
    unit_id: Option<u8>,
    timeout: Option<Seconds>,
}

impl DeviceKind for ModbusTcp {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let line = LineSettings::tcp(
            &self.address,
            USUAL_PORT,
            self.timeout.map_or(USUAL_TIMEOUT, Seconds::duration),
        )?;
        Ok(Box::new(SerialDriver::new(
            line,
            Modbus::new(self.unit_id, true)?,
        )))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        Modbus::CHANNEL_KEYS
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let line = LineBehaviour {
            is_own_port: true,
            listens_for_silence: false,
            // TCP guards the data itself, so this is a gateway that mixes up its transactions.
            damage: |reply, _, _| reply[0] ^= 0x80,
        };
        Ok(Emulation {
            emulator: emulated_units(plan, self.unit_id, true)?,
            line,
        })
    }
}
