//! Reading settings from tables and from the command line, with errors that name the key and the cure.

pub use deadtime_core::settings::*;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize};
use std::fmt;
use std::time::Duration;

/// A change in each second: a number, or a string such as `"100/h"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rate(pub f64);

impl std::str::FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let per_second = text.split_once('/').and_then(|(amount, unit)| {
            let seconds = match unit.trim() {
                "s" => 1.0,
                "min" => 60.0,
                "h" => 3600.0,
                _ => return None,
            };
            Some(finite(amount.trim()).ok()? / seconds)
        });
        per_second.map(Self).ok_or_else(|| {
            format!("{text:?} is not a rate; write a number for each second, or as in \"2/s\", \"5/min\" or \"100/h\"")
        })
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text.parse().map_err(D::Error::custom),
            other => other.try_into().map(Self).map_err(|_| {
                D::Error::custom("write a number for each second, or a rate as in \"100/h\"")
            }),
        }
    }
}

/// A number to four significant digits, with its unit if it has one.
pub fn with_unit(value: f64, unit: &str) -> String {
    format!("{} {unit}", rounded(value)).trim_end().into()
}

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
            "a sequence" => "a list, as in [1, 2] or [\"a\", \"b\"]",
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

#[cfg(test)]
mod tests {
    use super::Rate;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn a_rate_is_its_amount_over_its_unit(amount in -1e6..1e6, unit in 0..3usize, space in " ?") {
            let (name, seconds) = [("s", 1.0), ("min", 60.0), ("h", 3600.0)][unit];
            prop_assert_eq!(format!("{amount}{space}/{space}{name}").parse(), Ok(Rate(amount / seconds)));
        }

        #[test]
        fn no_text_gives_a_rate_that_is_not_finite(text in "(nan|inf|1e999|[0-9.,e°-]{0,6})/?(s|m|min|h|\\PC{0,2})") {
            prop_assert!(text.parse::<Rate>().ok().is_none_or(|rate| rate.0.is_finite()));
        }
    }
}
