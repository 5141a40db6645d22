//! `kind = "one-wire"`: a thermometer on the kernel's 1-Wire bus, such as a DS18B20 or a MAX31850.
//!
//! It is read through `w1_slave`, which shows the sensor's nine bytes. The newer `temperature` hides a failed checksum,
//! a sensor that has just been reset, and a thermocouple that is open.

use super::DeviceKind;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::{self, Chip, Class, KernelDriver, Reader, Subsystem, Survey, attribute};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role};
use crate::settings::{Invalid, require};
use std::path::PathBuf;
use std::time::Duration;

const CHANNEL: &str = "temperature";
/// The first byte of the thermometers' serial numbers.
const FAMILIES: [&str; 5] = ["10-", "22-", "28-", "3b-", "42-"];
const CONVERSION_TIME: Duration = Duration::from_millis(750);
/// After a brown-out a sensor has this temperature, and this in its seventh byte, where a real 85 °C has 0x10.
const RESET: (f64, u8) = (85.0, 0x0C);
/// Some copies always have that byte, so their 85 °C is believed if the last sure reading was this near.
const NEAR_CELSIUS: f64 = 2.0;
/// A sensor measures no further. One that lacked power for its conversion gives 127.94.
const HIGHEST_CELSIUS: f64 = 125.0;

pub static CLASS: Class = Class {
    kind: "one-wire",
    folder: "sys/bus/w1/devices",
    is_chip: |entry| FAMILIES.iter().any(|family| entry.starts_with(family)),
    name: |chip| Ok(chip.entry.clone()),
    survey: |_| {
        Ok(Survey {
            inputs: vec![(
                format!("channel = \"{CHANNEL}\", unit = \"°C\""),
                String::new(),
            )],
            ..Survey::default()
        })
    },
    has_ranges: false,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OneWire {
    chip: String,
    root: Option<PathBuf>,
}

impl DeviceKind for OneWire {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        require(
            (CLASS.is_chip)(&self.chip),
            "chip",
            "must be a thermometer's serial number, as in \"28-0316a2795aff\"",
        )?;
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

impl Subsystem for OneWire {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        require(demand.role == Role::Input, "device", "has only an input")?;
        require(
            demand.channel == CHANNEL,
            "channel",
            format_args!("must be \"{CHANNEL}\""),
        )
        .map(|()| None)
    }

    fn input(&self, chip: &Chip, _: &UsedChannel) -> Result<Reader, Trouble> {
        let file = chip.folder.join("w1_slave");
        let mut thermometer = Thermometer {
            is_family_3b: chip.entry.starts_with("3b-"),
            last_sure: None,
        };
        Ok(Box::new(move || {
            let celsius = thermometer.celsius(&attribute::read(&file)?);
            celsius.map_err(|cause| {
                Trouble::Exchange(format!(
                    "the sensor {cause}; check its wiring, its supply and the pull-up"
                ))
            })
        }))
    }

    fn conversion_time(&self) -> Duration {
        CONVERSION_TIME
    }
}

struct Thermometer {
    /// The MAX31850 for thermocouples is among these.
    is_family_3b: bool,
    last_sure: Option<f64>,
}

impl Thermometer {
    /// `text` has the bytes with a verdict on their checksum, and then a line that ends in `t=` and millidegrees.
    fn celsius(&mut self, text: &str) -> Result<f64, &'static str> {
        let (first, second) = text.split_once('\n').ok_or("does not answer")?;
        let bytes: Vec<u8> = first
            .split(' ')
            .map_while(|byte| u8::from_str_radix(byte, 16).ok())
            .collect();
        let millidegrees = second
            .rsplit_once("t=")
            .and_then(|(_, number)| number.parse::<i32>().ok());
        let (Ok(bytes), Some(millidegrees), true) = (
            <[u8; 9]>::try_from(bytes),
            millidegrees,
            first.ends_with("YES"),
        ) else {
            return Err("gives a wrong checksum");
        };
        let celsius = f64::from(millidegrees) / 1e3;
        let is_near = |last: f64| (last - celsius).abs() <= NEAR_CELSIUS;
        match bytes {
            // A line that is held low has a right checksum.
            [0, 0, 0, 0, 0, 0, 0, 0, 0] => Err("gives only zeros"),
            [low, _, _, _, 0x80..=0xFF, ..] if self.is_family_3b => {
                Ok(if low & 1 == 1 { f64::INFINITY } else { celsius })
            }
            _ if celsius > HIGHEST_CELSIUS => Err("has failed to convert"),
            _ if (celsius, bytes[6]) != RESET => Ok(*self.last_sure.insert(celsius)),
            _ if self.last_sure.is_some_and(is_near) => Ok(celsius),
            _ => Err("has been reset"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn shown(bytes: &str, verdict: &str, millidegrees: i32) -> String {
        format!("{bytes} : crc=1c {verdict}\n{bytes} t={millidegrees}")
    }

    /// The temperatures' bytes are from the tables of the DS18B20's and the MAX31850's data sheets.
    #[test]
    fn a_reset_a_short_and_an_open_thermocouple_are_no_temperatures() {
        let mut sensor = Thermometer {
            is_family_3b: false,
            last_sure: None,
        };
        let reset = shown("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000);
        assert_eq!(sensor.celsius(&reset), Err("has been reset"));
        assert_eq!(
            sensor.celsius(&shown("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125)),
            Ok(-10.125)
        );
        assert_eq!(sensor.celsius(&reset), Err("has been reset"));
        assert_eq!(
            sensor.celsius(&shown("50 05 4b 46 7f ff 10 10 bd", "YES", 85000)),
            Ok(85.0)
        );
        assert_eq!(sensor.celsius(&reset), Ok(85.0));
        for text in [
            shown("91 01 4b 46 7f ff 0f 10 00", "NO", 25062),
            shown(&["00"; 9].join(" "), "YES", 0),
            shown("ff 07 4b 46 7f ff 01 10 2f", "YES", 127937),
            String::new(),
        ] {
            assert!(sensor.celsius(&text).is_err(), "{text}");
        }
        sensor.is_family_3b = true;
        assert_eq!(
            sensor.celsius(&shown("80 3e 00 19 f0 ff ff ff 00", "YES", 1_000_000)),
            Ok(1000.0)
        );
        assert_eq!(
            sensor.celsius(&shown("01 00 01 19 f0 ff ff ff 00", "YES", 0)),
            Ok(f64::INFINITY)
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]
        #[test]
        fn no_text_gives_a_temperature_without_a_right_checksum(text in "([0-9a-f]{1,3} ){0,10}(: crc=1c )?(YES|NO|é)?\n?(t=-?[0-9]{0,12})?") {
            let mut sensor = Thermometer { is_family_3b: true, last_sure: None };
            prop_assert!(sensor.celsius(&text).is_err() || text.contains("YES\nt="));
        }
    }
}
