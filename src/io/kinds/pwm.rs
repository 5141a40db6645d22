//! `kind = "pwm"`: a PWM controller of the kernel, such as a Raspberry Pi's or a PCA9685.
//!
//! An output stays enabled when it is let go, since the level of one that is disabled is up to its driver.

use super::DeviceKind;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::{self, Chip, Class, KernelDriver, Subsystem, Survey, Writer, attribute};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role, clock};
use crate::settings::{Invalid, require, require_within};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// An output's numbers are its duty in per cent.
const DUTY: [f64; 2] = [0.0, 100.0];
/// The files of an output that has just been exported are root's until udev has run, which may take this long.
const UDEV_TIME: Duration = Duration::from_secs(5);
const LOOK_EVERY: Duration = Duration::from_millis(20);

pub static CLASS: Class = Class {
    kind: "pwm",
    folder: "sys/class/pwm",
    is_chip: |entry| entry.starts_with("pwmchip"),
    name,
    survey,
    has_ranges: false,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pwm {
    chip: String,
    /// In hertz.
    frequency: f64,
    root: Option<PathBuf>,
}

impl DeviceKind for Pwm {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        require_within(Some(self.frequency), 0.01, 1e7, "frequency")?;
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

/// A controller on I²C has a name. One in a processor is known by its address, as in `fe20c000.pwm`.
fn name(chip: &Chip) -> Result<String, Trouble> {
    let device = chip.folder.join("device");
    attribute::read(&device.join("name")).or_else(|_| {
        let parent = device
            .canonicalize()
            .map_err(|error| attribute::trouble(&device, &error))?;
        Ok(parent
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into())
    })
}

fn count(chip: &Chip) -> Result<u16, Trouble> {
    attribute::number(&chip.folder.join("npwm")).map(|count| count as u16)
}

/// Returns the output's folder.
fn export(chip: &Chip, channel: &str) -> Result<PathBuf, Trouble> {
    let known: Vec<String> = (0..count(chip)?).map(|number| number.to_string()).collect();
    if !known.iter().any(|number| number == channel) {
        return Err(attribute::no_channel(
            channel,
            known.iter().map(String::as_str),
        ));
    }
    let folder = chip.folder.join(format!("pwm{channel}"));
    if !folder.exists() {
        attribute::write(&chip.folder.join("export"), channel)?;
        let deadline = clock::now() + UDEV_TIME;
        let is_ours = |file: &&str| attribute::may_write(&folder.join(file)).is_ok();
        while !["period", "duty_cycle", "enable"].iter().all(is_ours) && clock::now() < deadline {
            std::thread::sleep(LOOK_EVERY);
        }
    }
    Ok(folder)
}

/// Both times are in nanoseconds.
fn set_up(folder: &Path, period: u64, safe_duty: u64) -> Result<(), Trouble> {
    let write = |file: &str, value: u64| attribute::write(&folder.join(file), value);
    // The kernel refuses a duty that is longer than the period, so one of the two orders fails.
    let _ = write("duty_cycle", safe_duty);
    write("period", period).map_err(|trouble| match trouble {
        Trouble::Exchange(_) => Trouble::Mismatch(format!(
            "the chip refuses a period of {period} ns; choose another `frequency`"
        )),
        other => other,
    })?;
    write("duty_cycle", safe_duty)?;
    // If it were left inverted, a duty of 0 would be full power.
    let polarity = folder.join("polarity");
    if polarity.exists() && attribute::read(&polarity)? != "normal" {
        attribute::write(&polarity, "normal")
            .or_else(|_| write("enable", 0).and_then(|()| attribute::write(&polarity, "normal")))?;
    }
    write("enable", 1)
}

impl Subsystem for Pwm {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        require(demand.role == Role::Output, "device", "has only outputs")?;
        require(
            demand.channel.parse::<u16>().is_ok(),
            "channel",
            "must be the output's number in quotes, as in \"0\"",
        )?;
        let is_duty = |end: &f64| (DUTY[0]..=DUTY[1]).contains(end);
        require(
            demand.settings.raw.iter().flatten().all(is_duty),
            "raw",
            "is the duty in per cent, from 0 to 100",
        )?;
        Ok(Some(DUTY))
    }

    fn output(&self, chip: &Chip, used: &UsedChannel) -> Result<Writer, Trouble> {
        let period = (1e9 / self.frequency).round() as u64;
        let duty =
            move |percent: f64| ((percent / DUTY[1] * period as f64).round() as u64).min(period);
        let folder = export(chip, used.channel())?;
        let safe_duty = duty(used.safe_raw);
        set_up(&folder, period, safe_duty)?;
        Ok(Box::new(move |percent| {
            // Another program, or a driver that was loaded again, may have undone the set-up.
            let has = |file: &str, value: u64| {
                attribute::number(&folder.join(file)).map(|found| found == value as f64)
            };
            if !(has("enable", 1)? && has("period", period)?) {
                set_up(&folder, period, safe_duty)?;
            }
            attribute::write(&folder.join("duty_cycle"), duty(percent))
        }))
    }

    fn output_file(&self, chip: &Chip, _: &UsedChannel) -> Option<PathBuf> {
        Some(chip.folder.join("export"))
    }
}

fn survey(chip: &Chip) -> Result<Survey, Trouble> {
    Ok(Survey {
        keys: "frequency = 1000 # in Hz; a solid-state relay for the mains needs about 1",
        outputs: (0..count(chip)?)
            .map(|number| (format!("channel = \"{number}\""), String::new()))
            .collect(),
        ..Survey::default()
    })
}
