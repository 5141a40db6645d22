//! `deadtime scan`: the serial ports and the kernel's chips, or what is on a port, at an address or on an EtherCAT
//! segment, as configuration to paste.

use super::tables::{row, table};
use super::{Failure, print};
use crate::io::ethercat::{Found, Kind, Profile, scan};
use crate::io::probe::{self, Guess};

#[derive(clap::Args)]
pub struct Arguments {
    /// Find out what is on this serial port; nothing is sent to any other
    #[arg(long, value_name = "PATH")]
    port: Option<String>,
    /// Try only this baud rate
    #[arg(long, requires = "port")]
    baud: Option<u32>,
    /// The Modbus unit to ask for
    #[arg(long, requires = "port", default_value_t = 1)]
    unit: u8,
    /// List the EtherCAT segment on this network interface; that resets its terminals
    #[arg(long, value_name = "NAME", conflicts_with = "port")]
    interface: Option<String>,
    /// Ask the LabJack at this address which model it is
    #[arg(long, value_name = "HOST", conflicts_with_all = ["port", "interface"])]
    address: Option<String>,
    /// List the chips of a made-up tree, such as `emulate` makes
    #[arg(long, value_name = "FOLDER", conflicts_with_all = ["port", "interface", "address"])]
    root: Option<std::path::PathBuf>,
}

pub fn execute(arguments: &Arguments) -> Result<(), Failure> {
    match (&arguments.port, &arguments.interface, &arguments.address) {
        (Some(port), ..) => serial_device(port, arguments),
        (_, Some(interface), _) => segment(interface),
        (.., Some(address)) => labjack(address),
        _ => {
            match &arguments.root {
                None => serial_ports(),
                Some(root) if root.join("sys").is_dir() => {}
                Some(root) => {
                    return Err(Failure::Failed(format!(
                        "{} has no folder `sys`; check --root",
                        root.display()
                    )));
                }
            }
            print(super::scan_chips::configuration(arguments.root.as_deref()));
            Ok(())
        }
    }
}

fn serial_ports() {
    let ports = probe::list_ports("/dev".as_ref());
    if ports.is_empty() {
        return print(
            "No USB serial port was found. Plug the device in; for EtherCAT, use --interface NAME.",
        );
    }
    let rows = ports
        .iter()
        .map(|(name, device)| vec![name.display().to_string(), device.display().to_string()]);
    print(table([row(["PORT", "DEVICE"])].into_iter().chain(rows)));
    print("\nTo find out what is on one: deadtime scan --port PORT");
}

fn serial_device(port: &str, arguments: &Arguments) -> Result<(), Failure> {
    let trying = |guess: &Guess| {
        tracing::info!(
            "trying {}",
            guess
                .device
                .lines()
                .filter(|key| !key.starts_with("port"))
                .collect::<Vec<_>>()
                .join(", ")
        )
    };
    let guess =
        probe::probe(port, arguments.baud, arguments.unit, trying).map_err(Failure::Failed)?;
    print(format!("[devices.daq]\n{}", guess.device));
    print_loop("daq", guess.sample_time, guess.input, guess.output);
    if guess.may_wear() {
        print(
            "# The output is written at every sample. If the device keeps that register in EEPROM, as many temperature\n\
             # controllers and drives do, this wears it out within hours. Use a register that is in RAM, or add\n\
             # on_change = { dead_band = 1, interval = \"60s\" } to the output.",
        );
    }
    Ok(())
}

fn labjack(address: &str) -> Result<(), Failure> {
    let model = probe::labjack_model(address).map_err(Failure::Failed)?;
    let address = toml::Value::from(address);
    print(format!(
        "[devices.daq]\nkind = \"modbus-tcp\"\npreset = \"labjack-t{model}\"\naddress = {address}\nwatchdog = \"5s\""
    ));
    print_loop(
        "daq",
        "100ms",
        "channel = \"AIN0\", unit = \"V\"",
        "channel = \"DAC0\", raw = [0, 5], range = [0, 100], unit = \"%\"",
    );
    Ok(())
}

fn print_loop(device: &str, sample_time: &str, input: &str, output: &str) {
    print(
        "\n# It starts in manual at the safe output. Check the channels, ranges and safe value against the wiring.",
    );
    print(format!(
        "[loops.main]\nsample_time = \"{sample_time}\"\nmode = \"manual\""
    ));
    print(format!(
        "input = {{ device = \"{device}\", {input} }}\noutput = {{ device = \"{device}\", {output}, safe = 0 }}"
    ));
}

fn segment(interface: &str) -> Result<(), Failure> {
    let found = scan(interface).map_err(Failure::Failed)?;
    let rows = found.iter().enumerate().map(|(position, terminal)| {
        row([
            "#",
            &position.to_string(),
            &terminal.name,
            &channels(position, terminal),
        ])
    });
    print(table(
        [row(["#", "POSITION", "TERMINAL", "CHANNELS"])]
            .into_iter()
            .chain(rows),
    ));
    let names: Vec<&str> = found
        .iter()
        .map(|terminal| terminal.name.as_str())
        .collect();
    print(format!(
        "\n[devices.bus]\nkind = \"ethercat\"\ninterface = {}\nterminals = {}",
        toml::Value::from(interface),
        toml::Value::from(names)
    ));

    let first = |kinds: [Kind; 2]| {
        kinds.into_iter().find_map(|kind| {
            Some((
                found
                    .iter()
                    .position(|t| Profile::of(&t.name).is_some_and(|p| p.kind == kind))?,
                kind,
            ))
        })
    };
    if let (Some((input, kind)), Some((output, _))) = (
        first([Kind::Temperature, Kind::AnalogInput]),
        first([Kind::AnalogOutput, Kind::DigitalOutput]),
    ) {
        let scale = if kind == Kind::Temperature {
            "unit = \"°C\""
        } else {
            "range = [0, 100]"
        };
        let output = format!("channel = \"{output}:1\", range = [0, 100], unit = \"%\"");
        print_loop(
            "bus",
            "10ms",
            &format!("channel = \"{input}:1\", {scale}"),
            &output,
        );
    }
    Ok(())
}

fn channels(position: usize, terminal: &Found) -> String {
    if let Some(Profile { kind, channels, .. }) = Profile::of(&terminal.name) {
        return format!("{kind} {position}:1 to {position}:{channels}");
    }
    let directions = [("inputs", &terminal.inputs), ("outputs", &terminal.outputs)]
        .into_iter()
        .filter(|(_, layout)| layout.bits > 0);
    let lists = directions.map(|(direction, layout)| {
        let entries = layout.entries.iter().filter(|entry| entry.index != 0);
        let entries = entries.map(|entry| {
            format!(
                "{position}:{:#06x}:{:02x} ({} bits)",
                entry.index, entry.subindex, entry.bits
            )
        });
        format!("{direction} {}", entries.collect::<Vec<_>>().join(", "))
    });
    lists.collect::<Vec<_>>().join("; ")
}
