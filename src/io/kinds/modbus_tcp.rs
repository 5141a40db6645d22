//! `kind = "modbus-tcp"`: a Modbus server on the network, which may be a LabJack.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::serial::{
    HeartbeatWrite, LabJack, LabJackModel, LineSettings, Modbus, ModbusHabits, ModbusSettings,
    SerialDriver, SetupWrite, emulated_units,
};
use crate::io::{DevicePlan, Emulation, Emulator, LineBehaviour};
use crate::settings::{Invalid, Seconds, require};
use std::time::Duration;

const USUAL_PORT: u16 = 502;
const USUAL_TIMEOUT: Duration = Duration::from_millis(200);

#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModbusTcp {
    #[serde(default)]
    address: String,
    preset: Option<LabJackModel>,
    watchdog: Option<Seconds>,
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
    timeout: Option<Seconds>,
}

impl ModbusTcp {
    fn protocol(&self) -> ModbusSettings<'_> {
        ModbusSettings {
            tcp_framing: true,
            unit_id: self.unit_id,
            write_function: self.write_function,
            longest_request: self.longest_request,
            setup: &self.setup,
            heartbeat: &self.heartbeat,
        }
    }
}

impl DeviceKind for ModbusTcp {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        let line = LineSettings::tcp(
            &self.address,
            USUAL_PORT,
            self.timeout.map_or(USUAL_TIMEOUT, Seconds::duration),
        )?;
        require(
            self.watchdog.is_none() || self.preset.is_some(),
            "watchdog",
            "is only for a LabJack's `preset`; set another device's up with `setup` and `heartbeat`",
        )?;
        let labjack = self.preset.map(|model| LabJack::new(model, self.watchdog));
        Ok(Box::new(SerialDriver::new(
            line,
            Modbus::new(&self.protocol())?.with_labjack(labjack.transpose()?),
        )))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        match self.preset {
            Some(_) => &["thermocouple", "sentinels"],
            None => Modbus::CHANNEL_KEYS,
        }
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let line = LineBehaviour {
            is_own_port: true,
            // TCP guards the data itself, so this is a gateway that mixes up its transactions.
            damage: |reply, _, _| reply[0] ^= 0x80,
            ..self.habits.line()
        };
        let emulator = match self.preset {
            Some(model) => {
                let [inputs, outputs]: [Vec<&str>; 2] = [&plan.inputs, &plan.outputs]
                    .map(|used| used.iter().map(|used| used.channel()).collect());
                Emulator::Instrument(Box::new(deadtime_hil::serial::LabJack::new(
                    model as u8,
                    &inputs,
                    &outputs,
                )?))
            }
            None => emulated_units(plan, &self.protocol(), &self.habits)?,
        };
        Ok(Emulation { emulator, line })
    }
}
