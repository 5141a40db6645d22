//! `kind = "iio"`: a converter or a sensor of the kernel's Industrial I/O, such as an ADS1115 or a MAX31856.
//!
//! A channel's value is `(raw + offset) × scale`, unless the driver gives it finished, as `input`.

use super::DeviceKind;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::{
    self, Chip, Class, KernelDriver, Reader, Subsystem, Survey, Writer, attribute,
};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role};
use crate::settings::{Invalid, require};
use std::path::PathBuf;

/// Some types of channel, our unit, and how many of the kernel's make one. Any other keeps the kernel's unit.
const TYPES: [(&str, &str, f64); 6] = [
    ("temp", "°C", 1e3),
    ("voltage", "V", 1e3),
    ("current", "mA", 1.0),
    ("humidityrelative", "%", 1e3),
    ("pressure", "kPa", 1.0),
    ("resistance", "Ω", 1.0),
];
/// A channel's name with this at its end stands for the converter's counts.
const COUNTS: &str = "_raw";

pub static CLASS: Class = Class {
    kind: "iio",
    folder: "sys/bus/iio/devices",
    is_chip: |entry| entry.starts_with("iio:device"),
    name: Chip::stated_name,
    survey,
    has_ranges: false,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Iio {
    chip: String,
    root: Option<PathBuf>,
}

impl DeviceKind for Iio {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

/// The type that a channel shares attributes with: `voltage` for `voltage0`, `voltage-voltage` for `voltage0-voltage1`.
fn shared_type(channel: &str) -> String {
    let without_modifier = channel.split('_').next().unwrap_or_default();
    without_modifier.replace(|c: char| c.is_ascii_digit(), "")
}

fn unit(channel: &str) -> (&'static str, f64) {
    let name = shared_type(channel);
    let known = TYPES
        .iter()
        .find(|known| Some(known.0) == name.split('-').next());
    known.map_or(("", 1.0), |&(_, unit, divisor)| (unit, divisor))
}

/// The names of the channels in that `direction`, which is `in` or `out`.
fn channels(chip: &Chip, direction: &str) -> Vec<String> {
    let channel = |file: &String| {
        let rest = file.strip_prefix(direction)?.strip_prefix('_')?;
        rest.strip_suffix(COUNTS)
            .or(rest.strip_suffix("_input"))
            .map(String::from)
    };
    let mut names: Vec<String> = chip.attributes().iter().filter_map(channel).collect();
    names.sort();
    names.dedup();
    names
}

/// A channel's attributes. The scale and the offset are read each time, since another program may change the gain.
struct Files {
    value: PathBuf,
    scale: Option<PathBuf>,
    offset: Option<PathBuf>,
    divisor: f64,
}

impl Files {
    fn find(chip: &Chip, direction: &str, channel: &str) -> Result<Self, Trouble> {
        let file = |name: String| Some(chip.folder.join(name)).filter(|path| path.exists());
        let own = |item: &str| file(format!("{direction}_{channel}_{item}"));
        let shared = |item: &str| {
            let of_type = || file(format!("{direction}_{}_{item}", shared_type(channel)));
            own(item)
                .or_else(of_type)
                .or_else(|| file(format!("{direction}_{item}")))
                .or_else(|| file(item.into()))
        };
        let unscaled = |value, divisor| Self {
            value,
            scale: None,
            offset: None,
            divisor,
        };
        let (_, divisor) = unit(channel);
        let counts = file(format!("{direction}_{channel}")).filter(|_| channel.ends_with(COUNTS));
        match (
            counts,
            own("input").filter(|_| direction == "in"),
            own("raw"),
            shared("scale"),
        ) {
            (Some(counts), ..) => Ok(unscaled(counts, 1.0)),
            (_, Some(finished), ..) => Ok(unscaled(finished, divisor)),
            (_, _, Some(value), scale @ Some(_)) => Ok(Self {
                value,
                scale,
                offset: shared("offset"),
                divisor,
            }),
            (_, _, Some(_), None) => Err(no_scale(channel, "it has none")),
            _ => Err(attribute::no_channel(
                channel,
                channels(chip, direction).iter().map(String::as_str),
            )),
        }
    }

    /// What one count is worth in our unit, and the counts that are added first.
    fn step_and_offset(&self) -> Result<(f64, f64), Trouble> {
        let read =
            |path: &Option<PathBuf>, usual| path.as_deref().map_or(Ok(usual), attribute::number);
        let scale = read(&self.scale, 1.0)?;
        // A driver whose reference is not described to it has this scale, by which every reading would be 0.
        if !scale.is_normal() {
            return Err(no_scale("CHANNEL", &format!("that is {scale}")));
        }
        Ok((scale / self.divisor, read(&self.offset, 0.0)?))
    }
}

fn no_scale(channel: &str, why: &str) -> Trouble {
    Trouble::Mismatch(format!(
        "the chip's scale is unknown, since {why}; use its counts, with channel = \"{channel}{COUNTS}\" and `raw`"
    ))
}

impl Subsystem for Iio {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        let is_name = demand.channel.starts_with(|c: char| c.is_ascii_lowercase())
            && demand.channel.chars().all(is_plain);
        require(
            is_name,
            "channel",
            "must be a name that `deadtime scan` lists, as in \"voltage0\" or \"temp\"",
        )?;
        if demand.role == Role::Output {
            demand
                .settings
                .require_raw("volts, the milliamperes or the counts")?;
        }
        Ok(None)
    }

    fn may_be_same(&self, one: &str, other: &str) -> bool {
        one.trim_end_matches(COUNTS) == other.trim_end_matches(COUNTS)
    }

    fn input(&self, chip: &Chip, used: &UsedChannel) -> Result<Reader, Trouble> {
        let files = Files::find(chip, "in", used.channel())?;
        // The MAX31865 tells of a fault only here, and goes on giving a number.
        let flags = chip
            .attributes()
            .into_iter()
            .filter(|file| file.starts_with("fault_"));
        let faults: Vec<PathBuf> = flags.map(|file| chip.folder.join(file)).collect();
        Ok(Box::new(move || {
            let value = attribute::number(&files.value);
            if attribute::any_is_set(&faults)? {
                return Ok(f64::INFINITY);
            }
            let (step, offset) = files.step_and_offset()?;
            Ok((value? + offset) * step)
        }))
    }

    fn output(&self, chip: &Chip, used: &UsedChannel) -> Result<Writer, Trouble> {
        let files = Files::find(chip, "out", used.channel())?;
        let power_down = chip.folder.join(format!(
            "out_{}_powerdown",
            used.channel().trim_end_matches(COUNTS)
        ));
        let power_down = Vec::from_iter(power_down.exists().then_some(power_down));
        Ok(Box::new(move |value| {
            let (step, offset) = files.step_and_offset()?;
            attribute::write(&files.value, (value / step - offset).round() as i64)?;
            // Some converters take a value while they are powered down. This comes second, so that no old one gets out.
            if attribute::any_is_set(&power_down)? {
                attribute::write(&power_down[0], 0)?;
            }
            Ok(())
        }))
    }

    fn output_file(&self, chip: &Chip, used: &UsedChannel) -> Option<PathBuf> {
        Some(chip.folder.join(format!(
            "out_{}{COUNTS}",
            used.channel().trim_end_matches(COUNTS)
        )))
    }
}

fn survey(chip: &Chip) -> Result<Survey, Trouble> {
    let is_scaled = |direction, channel: &str| {
        Files::find(chip, direction, channel)
            .and_then(|files| files.step_and_offset())
            .is_ok()
    };
    let input = |channel: String| match unit(&channel) {
        (unit, _) if is_scaled("in", &channel) => (
            format!("channel = \"{channel}\", unit = \"{unit}\""),
            String::new(),
        ),
        _ => (
            format!("channel = \"{channel}{COUNTS}\""),
            "in counts".into(),
        ),
    };
    let output = |channel: String| {
        let (suffix, unit) = if is_scaled("out", &channel) {
            ("", unit(&channel).0)
        } else {
            (COUNTS, "counts")
        };
        (
            format!("channel = \"{channel}{suffix}\", raw = [0, 1]"),
            format!("set `raw`, in {unit}"),
        )
    };
    Ok(Survey {
        inputs: channels(chip, "in").into_iter().map(input).collect(),
        outputs: channels(chip, "out").into_iter().map(output).collect(),
        ..Survey::default()
    })
}
