//! Layers files and the environment, and remembers where each key came from.
//!
//! The `config` crate merges. It is lax about types and has no line numbers, so the `toml` crate
//! parses each file, and the merged table is read strictly.

use super::ConfigError;
use crate::io::PlantPreset;
use crate::settings::Invalid;
use config::{File, FileFormat};
use std::path::Path;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

const PREFIX: &str = "DEADTIME_";

struct Layer {
    /// A file's path, or a variable's name.
    name: String,
    text: String,
    is_file: bool,
    table: Table,
}

pub struct Layers(Vec<Layer>);

impl Layers {
    /// `files` are names and texts; `variables` are all of the environment's.
    pub fn new(
        files: Vec<(String, String)>,
        mut variables: Vec<(String, String)>,
    ) -> Result<Self, ConfigError> {
        let mut layers = Self(Vec::new());
        for (name, text) in files {
            let mut layer = Layer {
                name,
                text,
                is_file: true,
                table: Table::new(),
            };
            layer.table = layer.text.parse().map_err(|error: toml::de::Error| {
                let place = error.span().map_or(0, |span| span.start);
                let cause = look_alike(&layer.text, place);
                let cause = cause.unwrap_or_else(|| error.message().trim_end().replace('\n', "; "));
                layer.error_at(place, &format!("this is not TOML: {cause}"))
            })?;
            layer.anchor_paths();
            layers.0.push(layer);
        }
        variables.sort();
        for (name, value) in variables {
            if let Some(path) = name.strip_prefix(PREFIX).filter(|path| path.contains("__")) {
                let table = layers.variable(path, &value);
                layers.0.push(Layer {
                    text: toml::to_string(&table).unwrap_or_default(),
                    name,
                    is_file: false,
                    table,
                });
            }
        }
        Ok(layers)
    }

    /// `LOOPS__OVEN__SETPOINT` and `60` as `{ loops = { oven = { setpoint = 60 } } }`.
    fn variable(&self, path: &str, value: &str) -> Table {
        let mut keys: Vec<String> = Vec::new();
        for part in path.trim_start_matches('_').split("__").take(8) {
            // Variables are upper case and have no hyphens, whatever a loop's name is.
            let siblings = self.0.iter().filter_map(|layer| {
                keys.iter()
                    .try_fold(&layer.table, |table, key| table.get(key)?.as_table())
            });
            let known = siblings
                .flat_map(Table::keys)
                .find(|key| key.replace('-', "_").eq_ignore_ascii_case(part));
            keys.push(known.cloned().unwrap_or_else(|| part.to_lowercase()));
        }
        let value = value.parse().unwrap_or_else(|_| Value::from(value));
        let nested = keys.into_iter().rev().fold(value, |value, key| {
            Value::Table(Table::from_iter([(key, value)]))
        });
        nested.as_table().cloned().unwrap_or_default()
    }

    pub fn merged(&self) -> Result<Table, ConfigError> {
        let mut tables: Vec<Table> = Vec::new();
        for layer in &self.0 {
            layer.table.iter().try_for_each(|(key, value)| {
                check_value(value).map_err(|e| layer.error(&e.under(key)))
            })?;
            tables
                .iter_mut()
                .for_each(|earlier| drop_superseded(earlier, &layer.table));
            tables.push(layer.table.clone());
        }
        // The crate reads a top-level key as a path, so each layer goes under one plain key.
        // An inline table takes time in proportion to its size, which one with thousands of headers does not.
        let wrapped = tables
            .into_iter()
            .map(|table| format!("all = {}", Value::Table(table)));
        let builder = wrapped.fold(config::Config::builder(), |builder, text| {
            builder.add_source(File::from_str(&text, FileFormat::Toml))
        });
        match builder.build().and_then(|merged| merged.get("all")) {
            Err(config::ConfigError::NotFound(_)) => Ok(Table::new()),
            merged => {
                merged.map_err(|error| ConfigError(format!("the files cannot be layered: {error}")))
            }
        }
    }

    /// The error at the last layer that has its key, or else as much of its path as any has.
    pub fn locate(&self, invalid: &Invalid) -> ConfigError {
        // A key that no layer has is missing from a file, and not from a variable.
        let best = self
            .0
            .iter()
            .max_by_key(|layer| match layer.find(&invalid.key).0 {
                0 => (0, layer.is_file),
                found => (found, true),
            });
        best.map_or_else(
            || ConfigError(invalid.to_string()),
            |layer| layer.error(invalid),
        )
    }
}

impl Layer {
    /// Makes the relative paths of FMUs, of MQTT's files and in a device's `command` start from this file's folder.
    fn anchor_paths(&mut self) {
        let folder = Path::new(&self.name).parent().unwrap_or(Path::new(""));
        let anchor = |table: &mut Value, key: &str| {
            if let Some(Value::String(path)) = table.get_mut(key) {
                *path = folder.join(&*path).to_string_lossy().into();
            }
        };
        let plants = self.table.get_mut("plants").and_then(Value::as_table_mut);
        for (_, plant) in plants.into_iter().flatten() {
            anchor(plant, "fmu");
        }
        let devices = self.table.get_mut("devices").and_then(Value::as_table_mut);
        for (_, device) in devices.into_iter().flatten() {
            if let Some(table) = device
                .as_table_mut()
                .filter(|table| table.contains_key("command"))
            {
                table.entry("directory").or_insert(".".into());
            }
            anchor(device, "directory");
        }
        if let Some(mqtt) = self.table.get_mut("mqtt") {
            super::mqtt::FILE_KEYS
                .iter()
                .for_each(|key| anchor(mqtt, key));
        }
    }

    /// How many bytes of the path are in this layer, and the place in the text of that much.
    fn find(&self, path: &str) -> (usize, usize) {
        let Ok(root) = DeTable::parse(&self.text) else {
            return (0, 0);
        };
        let root = DeValue::Table(root.into_inner());
        let mut value = &root;
        let mut rest = path;
        let mut place = 0;
        loop {
            let child = match value {
                DeValue::Table(table) => {
                    let follows = |key: &str| {
                        rest.strip_prefix(key)
                            .filter(|after| after.is_empty() || after.starts_with(['.', '[']))
                    };
                    let children = table.iter().filter_map(|(key, child)| {
                        Some((follows(key.get_ref())?, key.span().start, child))
                    });
                    children.min_by_key(|child| child.0.len())
                }
                DeValue::Array(items) => rest
                    .strip_prefix('[')
                    .and_then(|rest| rest.split_once(']'))
                    .and_then(|(index, after)| {
                        items
                            .get(index.parse::<usize>().ok()?)
                            .map(|item| (after, item.span().start, item))
                    }),
                _ => None,
            };
            let Some((after, start, child)) = child else {
                return (path.len() - rest.len(), place);
            };
            value = child.get_ref();
            rest = after.strip_prefix('.').unwrap_or(after);
            place = start;
        }
    }

    fn error(&self, invalid: &Invalid) -> ConfigError {
        self.error_at(self.find(&invalid.key).1, &invalid.to_string())
    }

    fn error_at(&self, place: usize, problem: &str) -> ConfigError {
        if !self.is_file {
            return ConfigError(format!("environment variable {}: {problem}", self.name));
        }
        let number = self
            .text
            .bytes()
            .take(place)
            .filter(|&byte| byte == b'\n')
            .count();
        let line = self.text.lines().nth(number).unwrap_or_default();
        let line: String = line
            .chars()
            .take(160)
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        ConfigError(format!(
            "{}:{}: {problem}\n{:>5} | {line}",
            self.name,
            number + 1,
            number + 1
        ))
    }
}

/// Names a character at `place` that web pages and word processors put for a plain one.
fn look_alike(text: &str, place: usize) -> Option<String> {
    let token = text.get(place..)?.split([' ', '\n']).next()?;
    token.chars().find_map(|found| {
        let plain = match found {
            '\u{a0}' | '\u{202f}' | '\u{3000}' => "space",
            '“' | '”' | '„' | '‘' | '’' => "quote",
            '−' | '–' => "minus",
            _ => return None,
        };
        Some(format!(
            "U+{:04X} only looks like a {plain}; type a plain one",
            u32::from(found)
        ))
    })
}

fn check_value(value: &Value) -> Result<(), Invalid> {
    match value {
        Value::Float(number) if !number.is_finite() => Err(Invalid::new(
            "",
            format_args!("found {number}; write a finite number"),
        )),
        Value::Datetime(_) => Err(Invalid::new(
            "",
            "found a date or a time of day; write seconds, or a unit as in \"2min\"",
        )),
        Value::Table(table) => table
            .iter()
            .try_for_each(|(key, value)| check_value(value).map_err(|e| e.under(key))),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .try_for_each(|(i, item)| check_value(item).map_err(|e| e.under(&format!("[{i}]")))),
        _ => Ok(()),
    }
}

/// Drops the keys of `earlier` that would make no sense beside those of `later`: the knobs of
/// another rule, the keys of another kind of device or plant, or the other form of a model.
fn drop_superseded(earlier: &mut Table, later: &Table) {
    let differs = |key: &str| {
        later
            .get(key)
            .is_some_and(|new| new.is_str() && earlier.get(key) != Some(new))
    };
    let has = |keys: &[&str]| {
        keys.iter()
            .any(|&key| later.get(key).is_some_and(|value| !value.is_table()))
    };
    let lag_form = ["gain", "lags", "integrator"];
    let polynomial_form = ["num", "den"];
    let is_field_plant = |table: &Table| {
        let preset = table
            .get("preset")
            .and_then(|name| name.as_str()?.parse::<PlantPreset>().ok());
        preset.and_then(PlantPreset::field_plant).is_some()
    };
    let was_fmu = earlier.contains_key("fmu");
    let is_other_plant = (differs("fmu") && !was_fmu)
        || (differs("preset") && (was_fmu || (is_field_plant(later) && !is_field_plant(earlier))));
    if differs("rule") || differs("kind") || is_other_plant {
        earlier.clear();
    } else if differs("method") {
        earlier.retain(|key, _| key != "lags" && key != "shift");
    } else if has(&polynomial_form) {
        earlier.retain(|key, _| !lag_form.contains(&key));
    } else if has(&["gain"]) {
        earlier.retain(|key, _| !polynomial_form.contains(&key));
    }
    for (key, value) in later {
        if let (Some(Value::Table(earlier)), Value::Table(later)) = (earlier.get_mut(key), value) {
            drop_superseded(earlier, later);
        }
    }
}
