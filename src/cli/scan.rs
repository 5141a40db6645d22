//! `deadtime scan`: what is on an EtherCAT segment, as configuration to paste.

use super::tables::{row, table};
use super::{Failure, print};
use crate::io::ethercat::{Found, Kind, Profile, scan};

pub fn execute(interface: &str) -> Result<(), Failure> {
    let found = scan(interface).map_err(Failure::Failed)?;
    let rows = found
        .iter()
        .enumerate()
        .map(|(position, terminal)| row(["#", &position.to_string(), &terminal.name, &channels(position, terminal)]));
    print(table([row(["#", "POSITION", "TERMINAL", "CHANNELS"])].into_iter().chain(rows)));
    let names: Vec<&str> = found.iter().map(|terminal| terminal.name.as_str()).collect();
    print(format!(
        "\n[devices.bus]\nkind = \"ethercat\"\ninterface = {}\nterminals = {}",
        toml::Value::from(interface),
        toml::Value::from(names)
    ));

    let first = |kinds: [Kind; 2]| {
        kinds.into_iter().find_map(|kind| {
            Some((found.iter().position(|t| Profile::of(&t.name).is_some_and(|p| p.kind == kind))?, kind))
        })
    };
    if let (Some((input, kind)), Some((output, _))) =
        (first([Kind::Temperature, Kind::AnalogInput]), first([Kind::AnalogOutput, Kind::DigitalOutput]))
    {
        let scale = if kind == Kind::Temperature { "unit = \"°C\"" } else { "range = [0, 100]" };
        print(format!(
            "\n# It starts in manual at the safe output. Check the channels, ranges and safe value against the wiring.\n\
             [loops.main]\nsample_time = \"10ms\"\nmode = \"manual\"\n\
             input = {{ device = \"bus\", channel = \"{input}:1\", {scale} }}\n\
             output = {{ device = \"bus\", channel = \"{output}:1\", range = [0, 100], unit = \"%\", safe = 0 }}"
        ));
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
        let entries = entries
            .map(|entry| format!("{position}:{:#06x}:{:02x} ({} bits)", entry.index, entry.subindex, entry.bits));
        format!("{direction} {}", entries.collect::<Vec<_>>().join(", "))
    });
    lists.collect::<Vec<_>>().join("; ")
}
