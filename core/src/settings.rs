//! What every module's settings have in common: times, and errors that name a key.

use serde::de::{self, Deserialize, Deserializer, Visitor};
use std::{fmt, str::FromStr, time::Duration};

/// A setting that cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{key}{}{problem}", if key.is_empty() { "" } else { ": " })]
#[non_exhaustive]
pub struct Invalid {
    /// The dotted path of the key, from the table that was checked.
    pub key: String,
    /// The cause and the cure.
    pub problem: String,
}

impl Invalid {
    /// An error about that key.
    pub fn new(key: &str, problem: impl ToString) -> Self {
        Self {
            key: key.into(),
            problem: problem.to_string(),
        }
    }

    /// The same error, seen from the table that holds `parent`.
    pub fn under(self, parent: &str) -> Self {
        let dot = if self.key.is_empty() || self.key.starts_with('[') {
            ""
        } else {
            "."
        };
        Self {
            key: format!("{parent}{dot}{}", self.key),
            ..self
        }
    }
}

/// Refuses `key` unless `ok`.
pub fn require(ok: bool, key: &str, problem: impl ToString) -> Result<(), Invalid> {
    if ok {
        Ok(())
    } else {
        Err(Invalid::new(key, problem))
    }
}

/// Refuses a value that is set and not above zero.
pub fn require_positive(value: Option<f64>, key: &str) -> Result<(), Invalid> {
    require(
        value.is_none_or(|v| v > 0.0 && v.is_finite()),
        key,
        "must be above 0",
    )
}

/// Refuses a value that is set and outside `low..=high`.
pub fn require_within(value: Option<f64>, low: f64, high: f64, key: &str) -> Result<(), Invalid> {
    require(
        value.is_none_or(|v| (low..=high).contains(&v)),
        key,
        format_args!("must be from {low} to {high}"),
    )
}

/// A number to four significant digits, for people to read.
pub fn rounded(value: f64) -> String {
    let short: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if short == 0.0 {
        "0".into()
    } else if (1e-4..1e7).contains(&short.abs()) {
        short.to_string()
    } else {
        format!("{short:e}")
    }
}

/// A time that is not negative: a number of seconds, or a string such as `"10ms"` or `"2min"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, serde::Serialize)]
pub struct Seconds(pub f64);

impl Seconds {
    /// About 32 years, which keeps every sum of times inside 64 bits of nanoseconds.
    const MAX: f64 = 1e9;

    fn checked(seconds: f64) -> Result<Self, String> {
        if (0.0..=Self::MAX).contains(&seconds) {
            Ok(Self(seconds))
        } else {
            Err(format!(
                "a time must be from 0 to {:e} seconds, not {seconds}",
                Self::MAX
            ))
        }
    }

    /// The same time, to the nearest nanosecond.
    pub fn duration(self) -> Duration {
        Duration::from_nanos((self.0 * 1e9).round() as u64)
    }
}

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().replace('μ', "µ");
        let with_unit = |_| humantime::parse_duration(&text).map(|d| d.as_secs_f64());
        let seconds = text.parse().or_else(with_unit).map_err(|_| {
            format!("{text:?} is not a time; write seconds, or a unit as in \"10ms\", \"2min\" or \"1.5h\"")
        })?;
        Self::checked(seconds)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Time;
        impl Visitor<'_> for Time {
            type Value = Seconds;
            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a time, such as 0.5 or \"10ms\"")
            }
            fn visit_f64<E: de::Error>(self, value: f64) -> Result<Seconds, E> {
                Seconds::checked(value).map_err(E::custom)
            }
            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Seconds, E> {
                self.visit_f64(value as f64)
            }
            fn visit_u64<E: de::Error>(self, value: u64) -> Result<Seconds, E> {
                self.visit_f64(value as f64)
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Seconds, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_take_units() {
        for (text, seconds) in [
            ("10ms", 0.01),
            ("2min", 120.0),
            ("1.5h", 5400.0),
            ("100us", 1e-4),
            ("100 µs", 1e-4),
            ("0.5", 0.5),
        ] {
            assert_eq!(text.parse(), Ok(Seconds(seconds)), "{text}");
        }
        for text in ["", "-1", "nan", "inf", "ten", "5 parsecs"] {
            assert!(text.parse::<Seconds>().is_err(), "{text}");
        }
    }
}
