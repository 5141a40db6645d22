//! Reading settings from tables and from the command line, with errors that name the key and the cure.

pub use deadtime_core::settings::*;

use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt;
use std::time::Duration;

/// A "did you mean" for a name that is not among `known`, or else the list.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |k: &str| strsim::jaro_winkler(&name.to_lowercase(), &k.to_lowercase());
    match known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        Some(best) if likeness(best) > 0.8 => format!("did you mean `{best}`?"),
        Some(_) => format!("use one of `{}`", known[..known.len().min(30)].join("`, `")),
        None => "there are none".into(),
    }
}

/// Reads settings strictly: an unknown key or a wrong type is an error that names its path.
pub fn from_table<T: DeserializeOwned>(table: toml::Table) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(toml::Value::Table(table)).map_err(|error| {
        let path = error.path().to_string();
        Invalid::new(
            path.trim_start_matches('.'),
            in_plain_words(error.inner().message()),
        )
    })
}

/// The keys that are set, with their values.
pub fn to_table(settings: &impl Serialize) -> toml::Table {
    toml::Table::try_from(settings).unwrap_or_default()
}

/// Serde's message, with a suggestion in place of its list and no names of Rust types.
fn in_plain_words(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let name = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        format!("unknown key; {}", suggest(name, quoted))
    } else if message.starts_with("unknown variant") {
        format!("unknown value {name:?}; {}", suggest(name, quoted))
    } else if message.starts_with("missing field") {
        format!("`{name}` is missing; add it")
    } else if let Some((found, expected)) = message.split_once(", expected ") {
        let expected = match expected {
            "f64" => "a number, without quotes",
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" | "u64" | "usize" => "a whole number, 0 or more",
            "a boolean" => "true or false",
            "a sequence" => "a list, as in [1, 2]",
            "string or table" | "string only" => "a name in quotes",
            table if table.starts_with("struct ") || table == "a map" => {
                "a table, as in { key = value }"
            }
            other => other,
        };
        let found = found
            .trim_start_matches("invalid type: ")
            .trim_start_matches("invalid value: ");
        format!(
            "found {}; write {expected}",
            found
                .replace("invalid length", "a list of length")
                .replace("unit variant", "another type")
        )
    } else {
        message.into()
    }
}

/// A number that a user typed.
pub fn finite(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.abs() < 1e30)
        .ok_or_else(|| "write a number, with a point for decimals".into())
}

/// `KEY=VALUE`, in which a word needs no quotes.
pub fn assignment(text: &str) -> Result<(String, toml::Value), String> {
    let (key, value) = text
        .split_once('=')
        .ok_or("write KEY=VALUE, as in ksp=0.5")?;
    let value = match value.parse::<toml::Value>() {
        Ok(whole @ toml::Value::Integer(_)) => whole,
        _ if value.parse::<f64>().is_ok() => finite(value)?.into(),
        parsed => parsed.unwrap_or_else(|_| value.into()),
    };
    Ok((key.trim().into(), value))
}

/// The variant of an enum that has this name. The error suggests one that does exist.
pub fn by_name<T: strum::VariantArray + fmt::Display + Copy>(name: &str) -> Result<T, String> {
    let names: Vec<String> = T::VARIANTS.iter().map(T::to_string).collect();
    let place = names.iter().position(|known| known == name);
    place
        .map(|place| T::VARIANTS[place])
        .ok_or_else(|| suggest(name, names.iter().map(String::as_str)))
}

/// The longest time of which each of these is a whole multiple.
pub fn common_divisor(times: impl IntoIterator<Item = Duration>) -> Duration {
    fn gcd(a: u64, b: u64) -> u64 {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    Duration::from_nanos(
        times
            .into_iter()
            .map(|time| time.as_nanos() as u64)
            .fold(0, gcd),
    )
}
