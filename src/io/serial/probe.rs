//! Lists serial ports, and finds out what is on one, or at an address, that the user names.

use super::{Line, SerialDriver, Trouble};
use crate::io::{ChannelSettings, DevicePlan, Role, clock};
use std::any::Any;
use std::path::{Path, PathBuf};
use std::time::Duration;

const MODBUS_BAUDS: [u32; 6] = [9600, 115_200, 19_200, 38_400, 57_600, 4800];

/// Each port's stable name if it has one, and the device that it stands for. No port is opened.
pub fn list_ports(dev: &Path) -> Vec<(PathBuf, PathBuf)> {
    let entries = |folder: PathBuf| {
        let mut paths: Vec<PathBuf> = folder
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect();
        paths.sort();
        paths
    };
    let is_usb = |path: &PathBuf| {
        path.file_name()
            .and_then(|name| name.to_str())
            .is_some_and(|name| {
                ["ttyUSB", "ttyACM", "usbtmc"]
                    .iter()
                    .any(|kind| name.starts_with(kind))
            })
    };
    let names = [
        entries(dev.join("serial/by-id")),
        entries(dev.join("serial/by-path")),
        entries(dev.into()).into_iter().filter(is_usb).collect(),
    ];
    let mut ports: Vec<(PathBuf, PathBuf)> = Vec::new();
    for (name, device) in names
        .concat()
        .into_iter()
        .filter_map(|name| Some((name.clone(), name.canonicalize().ok()?)))
    {
        if ports.iter().all(|known| known.1 != device) {
            ports.push((name, device));
        }
    }
    ports
}

/// A protocol to try: the keys of its device, and of a loop's input and output on it.
pub struct Guess {
    pub device: String,
    pub input: &'static str,
    pub output: &'static str,
    pub sample_time: &'static str,
}

impl Guess {
    /// Whether its output is one that some devices keep in EEPROM.
    pub fn may_wear(&self) -> bool {
        self.output.contains("holding:")
    }
}

/// The first protocol that answers. Only reads and questions are sent. Firmata comes first, since
/// it would take the bytes of Modbus for commands.
pub fn probe(
    port: &str,
    baud: Option<u32>,
    unit: u8,
    mut trying: impl FnMut(&Guess),
) -> Result<Guess, String> {
    let mut guesses = Vec::new();
    let mut add = |keys: String, bauds: &[u32], input, output, sample_time| {
        for baud in baud.as_ref().map_or(bauds, std::slice::from_ref) {
            guesses.push(Guess {
                device: format!("{keys}\nport = {}\nbaud = {baud}", toml::Value::from(port)),
                input,
                output,
                sample_time,
            });
        }
    };
    let line = |preset: &str| format!("kind = \"line\"\npreset = \"{preset}\"");
    add(
        "kind = \"firmata\"".into(),
        &[57_600, 115_200],
        "channel = \"A0\", range = [0, 5], unit = \"V\"",
        "channel = \"pwm:3\", range = [0, 100], unit = \"%\"",
        "50ms",
    );
    add(
        "kind = \"tclab\"".into(),
        &[115_200],
        "channel = \"T1\", unit = \"°C\", limits = [0, 100]",
        "channel = \"Q1\", range = [0, 100], unit = \"%\"",
        "1s",
    );
    for parity in ["none", "even"] {
        let keys = format!("kind = \"modbus-rtu\"\nparity = \"{parity}\"\nunit_id = {unit}");
        add(
            keys,
            &MODBUS_BAUDS,
            "channel = \"input:0\", raw = [0, 10000], range = [0, 100]",
            "channel = \"holding:0\", raw = [0, 10000], range = [0, 100]",
            "100ms",
        );
    }
    let volts = "channel = \"voltage\", range = [0, 5], unit = \"V\"";
    add(
        line("dcon"),
        &[9600, 115_200],
        "channel = \"01:0\"",
        "channel = \"02:0\", range = [0, 10]",
        "200ms",
    );
    add(
        line("korad"),
        &[9600],
        "channel = \"voltage\", unit = \"V\"",
        volts,
        "500ms",
    );
    add(
        line("scpi"),
        &[9600, 115_200],
        "channel = \"voltage\", unit = \"V\"",
        volts,
        "500ms",
    );
    add(
        line("scpi"),
        &[9600, 115_200],
        "channel = \"temperature\", unit = \"°C\"",
        volts,
        "500ms",
    );

    if super::usbtmc::is_usbtmc(port) {
        // Such an instrument speaks SCPI, and has no baud rate.
        guesses.retain(|guess| guess.device.contains("\"scpi\""));
        guesses.dedup_by_key(|guess| guess.input);
    }
    for guess in guesses {
        trying(&guess);
        match answers(&guess) {
            Ok(()) => return Ok(guess),
            Err(Trouble::Port(problem)) => return Err(problem),
            Err(_) => {}
        }
    }
    Err(format!(
        "nothing answers on {port} as Firmata, TCLab, Modbus unit {unit}, DCON module 01, Korad or SCPI; check the cable and the power, or give --baud and --unit"
    ))
}

/// The number of the LabJack at that address, as in 7 for a T7. It only reads.
pub fn labjack_model(address: &str) -> Result<u8, String> {
    let device = format!(
        "kind = \"modbus-tcp\"\naddress = {}",
        toml::Value::from(address)
    );
    let product_id = || -> Result<f64, Box<dyn std::error::Error>> {
        let mut driver = driver_for(&device, "channel = \"holding:60000\", type = \"f32\"")?;
        Ok(driver
            .protocol
            .read(&mut Line::open(&driver.line)?, &[0])
            .remove(0)?)
    };
    let product_id = product_id().map_err(|problem| format!("no LabJack answers: {problem}"))?;
    let model = [4, 7, 8]
        .into_iter()
        .find(|&model| f64::from(model) == product_id);
    model.ok_or_else(|| format!("{address} speaks Modbus, but is no T4, T7 or T8; give its registers as its manual has them"))
}

/// The driver of a device with these keys, with that input connected.
fn driver_for(device: &str, input: &str) -> Result<SerialDriver, Box<dyn std::error::Error>> {
    let mut plan = DevicePlan::new("", format!("{device}\ntimeout = 0.3").parse()?)?;
    let input: ChannelSettings = format!("{{ {input} }}")
        .parse::<toml::Value>()?
        .try_into()?;
    plan.connect(0, Role::Input, &input, Duration::ZERO)?;
    let driver = (plan.driver as Box<dyn Any>)
        .downcast()
        .map_err(|_| "that is not a serial device")?;
    Ok(*driver)
}

fn answers(guess: &Guess) -> Result<(), Trouble> {
    let mut driver =
        driver_for(&guess.device, guess.input).map_err(|error| Trouble::Port(error.to_string()))?;
    let mut line = Line::open(&driver.line)?;
    if guess.device.contains("\npreset = ") {
        // Ends whatever line the earlier tries left unfinished in the device.
        line.write(b"\r\n")?;
        clock::sleep_until(clock::now() + Duration::from_millis(100));
    }
    driver.protocol.greet(&mut line)?;
    match driver.protocol.read(&mut line, &[0]).remove(0) {
        // A unit that refuses the address still speaks Modbus.
        Err(Trouble::Mismatch(_)) => Ok(()),
        read => read.map(drop),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_port_is_listed_once_by_its_most_stable_name() {
        let folder = tempfile::tempdir().unwrap();
        let dev = folder.path().canonicalize().unwrap();
        for name in ["ttyUSB0", "ttyACM1", "null"] {
            std::fs::write(dev.join(name), "").unwrap();
        }
        for link in ["serial/by-id/uno", "serial/by-path/hub"] {
            std::fs::create_dir_all(dev.join(link).parent().unwrap()).unwrap();
            std::os::unix::fs::symlink("../../ttyUSB0", dev.join(link)).unwrap();
        }
        assert_eq!(
            list_ports(&dev),
            [("serial/by-id/uno", "ttyUSB0"), ("ttyACM1", "ttyACM1")]
                .map(|(a, b)| (dev.join(a), dev.join(b)))
        );
    }
}
