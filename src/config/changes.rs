//! What differs between two configurations, and whether a running daemon can take it.

use super::Config;
use std::collections::BTreeSet;
use toml::{Table, Value};

/// The keys of a loop that may change while it runs. `*` stands for any name.
const RELOADABLE: &[&[&str]] = &[
    &["setpoint"],
    &["mode"],
    &["law"],
    &["model"],
    &["cooling", "model"],
    &["tuning"],
    &["autotune"],
    &["oscillation"],
    &["adapt"],
    &["guard"],
    &["setpoint_rate"],
    &["profile"],
    &["feedforward", "gain"],
    &["feedforward", "lags"],
    &["feedforward", "dead_time"],
    &["output", "rate"],
    &["input", "limits"],
    &["input", "hold"],
    &["input", "unit"],
    &["output", "unit"],
    &["interlocks", "*", "above"],
    &["interlocks", "*", "below"],
    &["interlocks", "*", "hysteresis"],
    &["interlocks", "*", "delay"],
    &["interlocks", "*", "release_delay"],
    &["alarms", "*", "level"],
    &["alarms", "*", "hysteresis"],
    &["alarms", "*", "delay"],
    &["alarms", "*", "window"],
];

#[derive(Debug, Default)]
pub struct Changes {
    /// The names of the loops that a reload changes.
    pub loops: BTreeSet<String>,
    /// The keys that it cannot change.
    pub for_restart: Vec<String>,
}

impl Config {
    pub(crate) fn changes_to(&self, new: &Self) -> Changes {
        let mut paths = Vec::new();
        let mut changes = Changes::default();
        differences(&self.table, &new.table, &[], &mut paths);
        for path in paths {
            match &path[..] {
                ["loops", name, key @ ..]
                    if RELOADABLE.iter().any(|known| starts_with(key, known)) =>
                {
                    _ = changes.loops.insert((*name).into())
                }
                // A scenario's events know the profiles by their places, which another name would shift.
                ["profiles", ..]
                    if !self.table.contains_key("events")
                        || self.profile_names().eq(new.profile_names()) =>
                {
                    let takers = new
                        .loops
                        .iter()
                        .map(|setup| &setup.config)
                        .filter(|config| !config.plan.is_inner);
                    changes
                        .loops
                        .extend(takers.map(|config| config.name.clone()));
                }
                _ => changes.for_restart.push(path.join(".")),
            }
        }
        changes.for_restart.truncate(10);
        changes
    }

    /// The names of the shared profiles.
    fn profile_names(&self) -> impl Iterator<Item = &String> {
        let profiles = self.table.get("profiles").and_then(Value::as_table);
        profiles.into_iter().flat_map(Table::keys)
    }

    /// A loop's output by device, unit and channel, or `None` for the emulated plant. Second comes the same without
    /// a unit that only the device gives, as a saved state may also have it.
    pub(crate) fn wired_to(&self, name: &str) -> Option<[String; 2]> {
        let output = self.table.get("loops")?.get(name)?.get("output")?;
        let device = output.get("device")?;
        let own_unit = output.get("unit_id");
        let settings = self.table.get("devices")?.get(device.as_str()?)?;
        let is_modbus = settings.get("kind")?.as_str()?.starts_with("modbus");
        let unit = own_unit
            .or(settings.get("unit_id"))
            .or(is_modbus.then_some(&Value::Integer(1)));
        let words = |value: &Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        };
        let parts = |unit| {
            [Some(device), unit, output.get("channel")]
                .into_iter()
                .flatten()
                .map(words)
        };
        Some([unit, own_unit].map(|unit| parts(unit).collect::<Vec<_>>().join(" ")))
    }

    /// All layers as one file.
    pub(crate) fn to_toml(&self) -> String {
        self.table.to_string()
    }
}

fn starts_with(key: &[&str], pattern: &[&str]) -> bool {
    key.len() >= pattern.len()
        && key
            .iter()
            .zip(pattern)
            .all(|(part, wanted)| part == wanted || *wanted == "*")
}

/// Adds the path of each key whose value differs.
fn differences<'a>(
    old: &'a Table,
    new: &'a Table,
    parent: &[&'a str],
    found: &mut Vec<Vec<&'a str>>,
) {
    static NONE: std::sync::LazyLock<Table> = std::sync::LazyLock::new(Table::new);
    for key in old
        .keys()
        .chain(new.keys().filter(|key| !old.contains_key(*key)))
    {
        let path = [parent, &[key.as_str()]].concat();
        match (old.get(key), new.get(key)) {
            (Some(Value::Table(old)), Some(Value::Table(new))) => {
                differences(old, new, &path, found)
            }
            // A table that a loop gains or loses is its keys.
            (Some(Value::Table(only)), None) | (None, Some(Value::Table(only)))
                if path.len() > 2 =>
            {
                differences(only, &NONE, &path, found)
            }
            (old, new) if old != new => found.push(path),
            _ => {}
        }
    }
}
