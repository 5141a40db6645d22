//! `kind = "modbus-rtu"`: Modbus units on a serial line, or behind a gateway that passes its bytes over TCP.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{
    HeartbeatWrite, Modbus, ModbusHabits, ModbusSettings, SerialDriver, SetupWrite, emulated_units,
    serial_settings,
};
use crate::io::{DevicePlan, Emulation, LineBehaviour};
use crate::settings::Invalid;
use std::time::Duration;

const USUAL_PORT: u16 = 502;
const USUAL_BAUD: u32 = 9600;
const USUAL_TIMEOUT: Duration = Duration::from_millis(200);

serial_settings! {
    pub struct ModbusRtu {
        address: Option<String>,
        #[serde(alias = "unit")]
        unit_id: Option<u8>,
        write_function: Option<u8>,
        longest_request: Option<u16>,
        #[serde(default)]
        setup: Vec<SetupWrite>,
        #[serde(default)]
        heartbeat: Vec<HeartbeatWrite>,
        #[serde(default)]
        habits: ModbusHabits,
    }
}

impl ModbusRtu {
    fn protocol(&self) -> ModbusSettings<'_> {
        ModbusSettings {
            tcp_framing: false,
            unit_id: self.unit_id,
            write_function: self.write_function,
            longest_request: self.longest_request,
            setup: &self.setup,
            heartbeat: &self.heartbeat,
        }
    }
}

impl DeviceKind for ModbusRtu {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let protocol = Modbus::new(&self.protocol())?;
        Ok(Box::new(SerialDriver::new(
            self.line_or_tcp(
                self.address.as_deref(),
                USUAL_PORT,
                USUAL_BAUD,
                USUAL_TIMEOUT,
            )?,
            protocol,
        )))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        Modbus::CHANNEL_KEYS
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let line = LineBehaviour {
            damage: |reply, place, bit| reply[place] ^= 1 << bit,
            ..self.habits.line()
        };
        Ok(Emulation {
            emulator: emulated_units(plan, &self.protocol(), &self.habits)?,
            line,
        })
    }
}
