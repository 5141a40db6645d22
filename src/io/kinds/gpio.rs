//! `kind = "gpio"`: the lines of a GPIO chip, through its node in `/dev`.

use super::DeviceKind;
use crate::io::channel::Bias;
use crate::io::device::{Demand, Driver};
use crate::io::device_plan::UsedChannel;
use crate::io::kernel::{
    self, Chip, Class, KernelDriver, Reader, Subsystem, Survey, Writer, attribute,
};
use crate::io::polled::Trouble;
use crate::io::{DevicePlan, Emulation, Role};
use crate::settings::{Invalid, require};
use gpiocdev::line::{self, Value};
use gpiocdev::request::{Builder, Request};
use std::fs::File;
use std::path::PathBuf;

pub static CLASS: Class = Class {
    kind: "gpio",
    folder: "sys/bus/gpio/devices",
    is_chip: |entry| entry.starts_with("gpiochip"),
    name,
    survey,
    has_ranges: false,
};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gpio {
    chip: String,
    root: Option<PathBuf>,
}

impl DeviceKind for Gpio {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        KernelDriver::boxed(&CLASS, &self.chip, self.root.clone(), self.clone())
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["bias"]
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        kernel::emulation(plan)
    }
}

fn open(chip: &Chip) -> Result<gpiocdev::Chip, Trouble> {
    // This tells a lack of permission from other failures.
    File::open(chip.node()).map_err(|error| attribute::trouble(&chip.node(), &error))?;
    gpiocdev::Chip::from_path(chip.node()).map_err(lost)
}

fn lost(error: gpiocdev::Error) -> Trouble {
    Trouble::Port(format!(
        "the GPIO chip fails: {error}; it is opened again when it is back"
    ))
}

fn name(chip: &Chip) -> Result<String, Trouble> {
    if chip.is_made_up {
        return chip.stated_name();
    }
    Ok(open(chip)?.info().map_err(lost)?.label)
}

fn lines(chip: &Chip) -> Result<Vec<line::Info>, Trouble> {
    open(chip)?
        .line_info_iter()
        .and_then(Iterator::collect)
        .map_err(lost)
}

/// Takes the line with that name or number, which no other program can then have.
fn request(
    chip: &Chip,
    channel: &str,
    set_up: impl FnOnce(&mut Builder) -> &mut Builder,
) -> Result<Request, Trouble> {
    let lines = lines(chip)?;
    let fitting: Vec<_> = lines
        .iter()
        .filter(|line| line.name == channel || line.offset.to_string() == channel)
        .collect();
    let line = match fitting[..] {
        [line] => line,
        [] => {
            let titles: Vec<String> = lines.iter().map(|line| title(line, &lines)).collect();
            return Err(attribute::no_channel(
                channel,
                titles.iter().map(String::as_str),
            ));
        }
        _ => {
            return Err(Trouble::Mismatch(format!(
                "several lines are called {channel:?}; give the line's number"
            )));
        }
    };
    let mut builder = Request::builder();
    let requested = set_up(
        builder
            .on_chip(chip.node())
            .with_consumer("deadtime")
            .with_line(line.offset),
    )
    .request();
    requested.map_err(|error| {
        Trouble::Mismatch(if line.used {
            format!("the line {channel} is in use by {:?}; stop that, or choose another line", line.consumer)
        } else {
            format!("the line {channel} cannot be set up: {error}; check that it can work in that direction, with that `bias`")
        })
    })
}

/// A line's name, or its number if it has no name of its own.
fn title(line: &line::Info, all: &[line::Info]) -> String {
    let is_own =
        !line.name.is_empty() && all.iter().filter(|other| other.name == line.name).count() == 1;
    if is_own {
        line.name.clone()
    } else {
        line.offset.to_string()
    }
}

fn is_high(raw: f64) -> bool {
    raw >= 0.5
}

fn level(raw: f64) -> Value {
    if is_high(raw) {
        Value::Active
    } else {
        Value::Inactive
    }
}

impl Subsystem for Gpio {
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let is_name = !demand.channel.is_empty() && !demand.channel.contains('/');
        require(
            is_name,
            "channel",
            "must be a line's name or number, as in \"GPIO17\" or \"17\"",
        )?;
        require(
            demand.role == Role::Input || demand.settings.bias.is_none(),
            "bias",
            "is only for an input",
        )?;
        Ok(Some([0.0, 1.0]))
    }

    fn input(&self, chip: &Chip, used: &UsedChannel) -> Result<Reader, Trouble> {
        if chip.is_made_up {
            return Ok(chip.stand_in_input(used));
        }
        let bias = used.settings.bias.map(|bias| match bias {
            Bias::PullUp => line::Bias::PullUp,
            Bias::PullDown => line::Bias::PullDown,
        });
        let line = request(chip, used.channel(), |line| line.as_input().with_bias(bias))?;
        Ok(Box::new(move || {
            Ok(f64::from(line.lone_value().map_err(lost)? == Value::Active))
        }))
    }

    fn output(&self, chip: &Chip, used: &UsedChannel) -> Result<Writer, Trouble> {
        if chip.is_made_up {
            let mut write = chip.stand_in_output(used);
            return Ok(Box::new(move |raw| write(is_high(raw).into())));
        }
        let line = request(chip, used.channel(), |line| {
            line.as_output(level(used.safe_raw))
        })?;
        Ok(Box::new(move |raw| {
            line.set_lone_value(level(raw)).map_err(lost)
        }))
    }
}

fn survey(chip: &Chip) -> Result<Survey, Trouble> {
    chip.require_node()?;
    let lines = lines(chip)?;
    let free: Vec<String> = lines
        .iter()
        .filter(|line| !line.used)
        .map(|line| title(line, &lines))
        .collect();
    let keys = |channel: &String| format!("channel = {}", toml::Value::from(channel.as_str()));
    Ok(Survey {
        inputs: Vec::from_iter(
            free.first()
                .map(|line| (keys(line), format!("the free lines: {}", free.join(" ")))),
        ),
        outputs: Vec::from_iter(free.last().map(|line| {
            (
                keys(line) + ", period = \"10s\"",
                "one pulse in each period".into(),
            )
        })),
        ..Survey::default()
    })
}
