//! A chip of the kernel as a made-up tree of files, laid out as the kernel's ABI documents describe sysfs.
//!
//! GPIO and Comedi work by ioctl, which no file can answer. Each of their channels is a plain file with its value.

use std::cell::Cell;
use std::fs;
use std::io;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// An IIO channel has this scale and this offset, so that a driver which forgets either is found out.
const IIO_SCALE: f64 = 0.125;
const IIO_OFFSET: f64 = -16.0;

/// A chip gets the next number each time that it appears.
static NUMBER: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Hwmon,
    Iio,
    OneWire,
    Pwm,
    Gpio,
    Comedi,
}

pub struct MadeUpChip {
    root: PathBuf,
    kind: Kind,
    name: String,
    /// Where it is connected.
    place: String,
    /// Each channel's name and value. An input that has none yet cannot be read.
    inputs: Vec<(String, Option<f64>)>,
    outputs: Vec<(String, Cell<f64>)>,
    /// Its link in its class's list, and its own folder, unless it is away.
    present: Option<[PathBuf; 2]>,
    is_garbled: bool,
}

impl MadeUpChip {
    /// `kind` is `hwmon`, `iio`, `one-wire`, `pwm`, `gpio` or `comedi`. `chip` is a name, perhaps with `@` and a place.
    pub fn new(
        root: &Path,
        kind: &str,
        chip: &str,
        inputs: Vec<String>,
        outputs: Vec<String>,
    ) -> io::Result<Self> {
        let kind = match kind {
            "hwmon" => Kind::Hwmon,
            "iio" => Kind::Iio,
            "one-wire" => Kind::OneWire,
            "pwm" => Kind::Pwm,
            "gpio" => Kind::Gpio,
            "comedi" => Kind::Comedi,
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        fs::create_dir_all(root)?;
        let (name, place) = chip.split_once('@').unwrap_or((chip, chip));
        let mut this = Self {
            root: root.canonicalize()?,
            kind,
            name: name.into(),
            place: place.into(),
            inputs: inputs.into_iter().map(|channel| (channel, None)).collect(),
            outputs: outputs
                .into_iter()
                .map(|channel| (channel, Cell::new(0.0)))
                .collect(),
            present: None,
            is_garbled: false,
        };
        this.appear().map(|()| this)
    }

    /// An absent chip keeps its outputs, and comes back under another number. A garbled one has inputs that say nothing.
    pub fn set_faults(&mut self, is_absent: bool, is_garbled: bool) {
        if std::mem::replace(&mut self.is_garbled, is_garbled) != is_garbled {
            (0..self.inputs.len()).for_each(|input| self.show_input(input));
        }
        match (is_absent, &self.present) {
            (true, Some(_)) => self.vanish(),
            // If it cannot come back now, it is tried again.
            (false, None) => _ = self.appear(),
            _ => {}
        }
    }

    /// The value is in volts, milliamperes, degrees Celsius or the like. NaN is a broken sensor.
    pub fn set_input(&mut self, input: usize, value: f64) {
        if self.inputs[input].1.replace(value).map(f64::to_bits) != Some(value.to_bits()) {
            self.show_input(input);
        }
    }

    /// A PWM output is in per cent.
    pub fn output(&self, output: usize) -> f64 {
        let (channel, last) = &self.outputs[output];
        // A file that is being written is empty for a moment.
        last.set(self.written(channel).unwrap_or(last.get()));
        last.get()
    }

    pub fn power_cycle(&mut self) {
        self.vanish();
        self.outputs.iter().for_each(|(_, value)| value.set(0.0));
    }

    fn written(&self, channel: &str) -> Option<f64> {
        let [_, folder] = self.present.as_ref()?;
        let text = |file: String| fs::read_to_string(folder.join(file)).ok();
        let number = |file: String| text(file)?.trim().parse::<f64>().ok();
        match self.kind {
            Kind::Iio if channel.ends_with("_raw") => number(format!("out_{channel}")),
            Kind::Iio => Some(
                (number(format!("out_{channel}_raw"))? + IIO_OFFSET) * IIO_SCALE
                    / iio_units(channel),
            ),
            Kind::Pwm if number(format!("pwm{channel}/enable"))? == 0.0 => None,
            Kind::Pwm => Some(
                100.0 * number(format!("pwm{channel}/duty_cycle"))?
                    / number(format!("pwm{channel}/period"))?,
            ),
            _ => number(channel.into()),
        }
    }

    fn appear(&mut self) -> io::Result<()> {
        let number = NUMBER.fetch_add(1, Relaxed);
        let (list, entry) = match self.kind {
            Kind::Hwmon => ("class/hwmon", format!("hwmon{number}")),
            Kind::Iio => ("bus/iio/devices", format!("iio:device{number}")),
            Kind::OneWire => ("bus/w1/devices", self.name.clone()),
            Kind::Pwm => ("class/pwm", format!("pwmchip{number}")),
            Kind::Gpio => ("bus/gpio/devices", format!("gpiochip{number}")),
            Kind::Comedi => ("class/comedi", format!("comedi{number}")),
        };
        let list = self.root.join("sys").join(list);
        let folder = self
            .root
            .join("sys/devices/made-up")
            .join(&self.place)
            .join(&entry);
        fs::create_dir_all(&list)?;
        let mut files = vec![("name".to_string(), self.name.clone())];
        files.extend((0..self.inputs.len()).flat_map(|input| self.input_files(input)));
        files.extend(
            self.outputs
                .iter()
                .flat_map(|(channel, value)| self.output_files(channel, value.get())),
        );
        for (file, text) in files {
            let path = folder.join(file);
            fs::create_dir_all(path.parent().unwrap_or(&folder))?;
            fs::write(path, text + "\n")?;
        }
        let link = list.join(entry);
        // A run that was killed may have left it.
        let _ = fs::remove_file(&link);
        symlink(&folder, &link)?;
        self.present = Some([link, folder]);
        Ok(())
    }

    fn vanish(&mut self) {
        (0..self.outputs.len()).for_each(|output| _ = self.output(output));
        if let Some([link, folder]) = self.present.take() {
            let _ = fs::remove_file(link);
            // It goes in one step, since a chip with only some of its files would seem to be another.
            let gone = folder.with_extension("gone");
            let _ = fs::rename(&folder, &gone).and_then(|()| fs::remove_dir_all(&gone));
        }
    }

    fn show_input(&self, input: usize) {
        for ([_, folder], (file, text)) in self.present.iter().cycle().zip(self.input_files(input))
        {
            // A reader gets the old value or the new one, and never half of either.
            let draft = folder.join(".draft");
            let _ =
                fs::write(&draft, text + "\n").and_then(|()| fs::rename(&draft, folder.join(file)));
        }
    }

    fn input_files(&self, input: usize) -> Vec<(String, String)> {
        let (channel, value) = &self.inputs[input];
        // An IIO driver fails the read of a broken sensor.
        let value =
            value.filter(|value| !(self.is_garbled || (value.is_nan() && self.kind == Kind::Iio)));
        let is_broken = value.is_some_and(f64::is_nan);
        let whole = |factor: f64, offset: f64| {
            value.map_or(String::new(), |value| {
                ((value * factor - offset).round() as i64).to_string()
            })
        };
        match self.kind {
            Kind::Hwmon => {
                let factor = match channel.trim_end_matches(|c: char| c.is_ascii_digit()) {
                    "curr" | "fan" => 1.0,
                    "power" => 1e6,
                    _ => 1e3,
                };
                let fault = (format!("{channel}_fault"), u8::from(is_broken).to_string());
                let reading = (format!("{channel}_input"), whole(factor, 0.0));
                // The 0 of a broken sensor is never there without its flag.
                if is_broken {
                    vec![fault, reading]
                } else {
                    vec![reading, fault]
                }
            }
            Kind::Iio if channel.ends_with("_raw") => {
                vec![(format!("in_{channel}"), whole(1.0, 0.0))]
            }
            Kind::Iio => iio_files(
                "in",
                channel,
                whole(iio_units(channel) / IIO_SCALE, IIO_OFFSET),
            ),
            Kind::OneWire => vec![("w1_slave".into(), value.map_or(String::new(), scratchpad))],
            Kind::Gpio => vec![(
                channel.clone(),
                value.map_or(String::new(), |level| u8::from(level >= 0.5).to_string()),
            )],
            // A broken sensor drives an input to the end of its range.
            _ => vec![(
                channel.clone(),
                value.map_or(String::new(), |value| {
                    if is_broken { f64::INFINITY } else { value }.to_string()
                }),
            )],
        }
    }

    fn output_files(&self, channel: &str, value: f64) -> Vec<(String, String)> {
        match self.kind {
            Kind::Iio if channel.ends_with("_raw") => {
                vec![(format!("out_{channel}"), value.to_string())]
            }
            Kind::Iio => iio_files(
                "out",
                channel,
                (value * iio_units(channel) / IIO_SCALE - IIO_OFFSET)
                    .round()
                    .to_string(),
            ),
            Kind::Pwm => {
                let own = ["period", "duty_cycle", "enable"]
                    .map(|file| (format!("pwm{channel}/{file}"), "0".into()));
                let count = self
                    .outputs
                    .iter()
                    .filter_map(|(channel, _)| channel.parse::<u32>().ok())
                    .max();
                let of_chip = [
                    ("npwm", (count.unwrap_or(0) + 1).to_string()),
                    ("export", String::new()),
                    ("device/name", self.name.clone()),
                ];
                own.into_iter()
                    .chain(of_chip.map(|(file, text)| (file.into(), text)))
                    .collect()
            }
            _ => vec![(channel.into(), value.to_string())],
        }
    }
}

impl Drop for MadeUpChip {
    fn drop(&mut self) {
        self.vanish();
    }
}

/// IIO has millivolts, millidegrees and thousandths of a per cent.
fn iio_units(channel: &str) -> f64 {
    if ["voltage", "temp", "humidityrelative"]
        .iter()
        .any(|name| channel.starts_with(name))
    {
        1e3
    } else {
        1.0
    }
}

fn iio_files(direction: &str, channel: &str, counts: String) -> Vec<(String, String)> {
    let items = [
        ("scale", IIO_SCALE.to_string()),
        ("offset", IIO_OFFSET.to_string()),
        ("raw", counts),
    ];
    items
        .map(|(item, text)| (format!("{direction}_{channel}_{item}"), text))
        .into()
}

/// What `w1_therm` shows of a DS18B20, which measures in sixteenths of a degree. A broken one has just been reset.
fn scratchpad(celsius: f64) -> String {
    let sixteenths = (if celsius.is_nan() {
        85.0
    } else {
        celsius.clamp(-55.0, 125.0)
    } * 16.0)
        .round() as i16;
    let [low, high] = sixteenths.to_le_bytes();
    let remainder = if celsius.is_nan() {
        0x0C
    } else {
        0x10 - (low & 0x0F)
    };
    let bytes = [low, high, 0x4B, 0x46, 0x7F, 0xFF, remainder, 0x10];
    let crc = bytes.iter().fold(0u8, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc, _| {
            crc >> 1 ^ if crc & 1 == 1 { 0x8C } else { 0 }
        })
    });
    let shown: String = bytes
        .iter()
        .chain([&crc])
        .map(|byte| format!("{byte:02x} "))
        .collect();
    format!(
        "{shown}: crc={crc:02x} YES\n{shown}t={}",
        i32::from(sixteenths) * 1000 / 16
    )
}
