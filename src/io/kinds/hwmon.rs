//! `kind = "hwmon"`: a sensor chip of the kernel's hardware monitoring, such as an LM75 or a TMP102.

use super::DeviceKind;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::{self, Chip, Class, KernelDriver, Reader, Subsystem, Survey, attribute};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role};
use crate::settings::{Invalid, require};
use std::path::PathBuf;

/// Each type of channel, our unit, and how many of the kernel's make one.
const TYPES: [(&str, &str, f64); 6] = [
    ("temp", "°C", 1e3),
    ("in", "V", 1e3),
    ("curr", "mA", 1.0),
    ("power", "W", 1e6),
    ("humidity", "%", 1e3),
    ("fan", "rpm", 1.0),
];

/// A 1-Wire thermometer is listed here too, where its failures look like readings.
const ONE_WIRE: &str = "w1_slave_temp";

pub static CLASS: Class = Class {
    kind: "hwmon",
    folder: "sys/class/hwmon",
    is_chip: |_| true,
    name: Chip::stated_name,
    survey,
    has_ranges: false,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hwmon {
    chip: String,
    root: Option<PathBuf>,
}

impl DeviceKind for Hwmon {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        require(
            !self.chip.starts_with(ONE_WIRE),
            "chip",
            "hides a failed reading; use kind = \"one-wire\", with the sensor's serial number",
        )?;
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

/// The unit of a channel such as `temp1`, and its divisor.
fn unit(channel: &str) -> Option<(&'static str, f64)> {
    let name = channel.trim_end_matches(|c: char| c.is_ascii_digit());
    let &(_, unit, divisor) = TYPES
        .iter()
        .find(|known| known.0 == name && name != channel)?;
    Some((unit, divisor))
}

fn channels(chip: &Chip) -> Vec<String> {
    let channel = |file: &String| {
        file.strip_suffix("_input")
            .filter(|name| unit(name).is_some())
            .map(String::from)
    };
    chip.attributes().iter().filter_map(channel).collect()
}

impl Subsystem for Hwmon {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        require(demand.role == Role::Input, "device", "has only inputs")?;
        let forms = "must be `temp`, `in`, `curr`, `power`, `humidity` or `fan` and a number, as in \"temp1\"";
        require(unit(demand.channel).is_some(), "channel", forms).map(|()| None)
    }

    fn input(&self, chip: &Chip, used: &UsedChannel) -> Result<Reader, Trouble> {
        let channel = used.channel();
        let [value, fault] =
            ["input", "fault"].map(|item| chip.folder.join(format!("{channel}_{item}")));
        let Some((_, divisor)) = unit(channel).filter(|_| value.exists()) else {
            return Err(attribute::no_channel(
                channel,
                channels(chip).iter().map(String::as_str),
            ));
        };
        let faults = Vec::from_iter(fault.exists().then_some(fault));
        Ok(Box::new(move || {
            let value = attribute::number(&value)? / divisor;
            // With an open diode a chip goes on giving a number.
            Ok(if attribute::any_is_set(&faults)? {
                f64::INFINITY
            } else {
                value
            })
        }))
    }
}

fn survey(chip: &Chip) -> Result<Survey, Trouble> {
    if chip.stated_name()? == ONE_WIRE {
        return Ok(Survey::default());
    }
    let input = |channel: String| {
        let label = attribute::read(&chip.folder.join(format!("{channel}_label")));
        let (unit, _) = unit(&channel)?;
        Some((
            format!("channel = \"{channel}\", unit = \"{unit}\""),
            label.unwrap_or_default(),
        ))
    };
    Ok(Survey {
        inputs: channels(chip).into_iter().filter_map(input).collect(),
        ..Survey::default()
    })
}
