//! A line's cells, and a cell's number.

use super::stamp::{Stamp, TimeUnit};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use std::borrow::Cow;

/// A blank stands for any run of blanks and tabs.
pub const DELIMITERS: [char; 5] = ['\t', ';', '|', ',', ' '];

const UNITS: &str =
    "% ° °C °F ºC C F K degC degF W kW V mV A mA bar mbar Pa hPa kPa psi rpm Hz ppm mm cm l/min";

pub struct Splitter {
    delimiter: char,
    /// It gets one line at a time, so that a stray quote spoils only its own row.
    quoted: Reader,
}

impl Splitter {
    pub fn new(delimiter: char) -> Self {
        Self {
            delimiter,
            quoted: ReaderBuilder::new().delimiter(delimiter as u8).build(),
        }
    }

    pub fn split<'a>(&mut self, line: &'a str) -> Vec<Cow<'a, str>> {
        let (clock, line) = monitor_prefix(line).map_or((None, line), |(clock, rest)| {
            (
                Some(clock),
                rest.strip_prefix(self.delimiter).unwrap_or(rest),
            )
        });
        let mut cells: Vec<Cow<str>> = match self.delimiter {
            _ if line.contains('"') => self.split_quoted(line),
            ' ' => line.split_ascii_whitespace().map(Cow::from).collect(),
            delimiter => line
                .split(delimiter)
                .map(|cell| cell.trim().into())
                .collect(),
        };
        if self.delimiter == ' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        if let Some(clock) = clock {
            cells.insert(0, clock.into());
        }
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        cells
    }

    fn split_quoted<'a>(&mut self, line: &str) -> Vec<Cow<'a, str>> {
        self.quoted.reset();
        let mut cells = Vec::new();
        let mut rest = line.as_bytes();
        let mut text = vec![0; line.len() + 1];
        let mut length = 0;
        loop {
            let (result, read, written) = self.quoted.read_field(rest, &mut text[length..]);
            rest = &rest[read..];
            length += written;
            match result {
                ReadFieldResult::Field { .. } => {
                    let cell = String::from_utf8_lossy(&text[..std::mem::take(&mut length)]);
                    // After a blank the quotes count as text.
                    cells.push(cell.trim().trim_matches('"').to_string().into());
                }
                ReadFieldResult::InputEmpty => {}
                _ => return cells,
            }
        }
    }
}

/// The time that a serial monitor puts before a line, as `12:00:01.123 -> ` or in brackets; and the rest.
pub fn monitor_prefix(line: &str) -> Option<(&str, &str)> {
    let (clock, rest) = line
        .strip_prefix('[')
        .map_or_else(|| line.split_once('>'), |line| line.split_once(']'))?;
    let clock = clock.trim_end_matches(['-', ' ']);
    Stamp::parse(clock)?.seconds.map(|_| (clock, rest))
}

pub fn is_unit(word: &str) -> bool {
    UNITS.split(' ').any(|unit| unit == word) || TimeUnit::named(word).is_some()
}

/// A cell without the unit after its number, and that unit, which may be empty.
pub fn split_unit(cell: &str) -> (&str, &str) {
    let (bare, unit) = cell.split_at(cell.trim_end_matches(|c: char| !c.is_ascii_digit()).len());
    if !unit.is_empty() && is_unit(unit.trim()) {
        (bare, unit.trim())
    } else {
        (cell, "")
    }
}

/// NaN for a cell that says it has no value, and `None` for one that is no number.
/// `decimal` is the file's decimal mark; the other groups thousands wherever it can.
pub fn number(cell: &str, decimal: char) -> Option<f64> {
    if let (Ok(plain), true) = (cell.parse::<f64>(), decimal == '.' || !cell.contains('.')) {
        return Some(if plain.abs() < 1e30 { plain } else { f64::NAN });
    }
    match cell.to_lowercase().as_str() {
        "on" | "true" | "high" | "yes" | "open" | "wahr" | "vrai" | "ein" | "heating" => {
            return Some(1.0);
        }
        "off" | "false" | "low" | "no" | "closed" | "falsch" | "faux" | "aus" | "idle" => {
            return Some(0.0);
        }
        "" | "-" | "--" | "---" | "na" | "n/a" | "#n/a" | "null" | "none" | "unavailable"
        | "unknown" | "bad" => {
            return Some(f64::NAN);
        }
        _ => {}
    }
    let bare = split_unit(cell).0.replace('−', "-");
    let (whole, fraction) = bare
        .split_once(decimal)
        .map_or((bare.as_str(), None), |(whole, fraction)| {
            (whole, Some(fraction))
        });
    let plain = match fraction {
        _ if is_grouped(whole) => whole.replace(GROUP_MARKS, "") + "." + fraction.unwrap_or("0"),
        Some("") => return None,
        Some(fraction) => format!("{whole}.{fraction}"),
        None if whole.ends_with(',') => return None,
        None => whole.replace(',', "."),
    };
    plain
        .parse()
        .ok()
        .map(|value: f64| if value.abs() < 1e30 { value } else { f64::NAN })
}

const GROUP_MARKS: [char; 7] = [',', '.', '\'', '’', ' ', '\u{a0}', '\u{202f}'];

/// Whether it can be a whole number in groups of three digits.
fn is_grouped(text: &str) -> bool {
    let groups: Vec<&str> = text
        .trim_start_matches(['-', '+'])
        .split(GROUP_MARKS)
        .collect();
    let digits = groups
        .iter()
        .all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
    groups.len() > 1 && digits && leads && groups[1..].iter().all(|group| group.len() == 3)
}

/// The decimal mark that this cell proves the file to have.
pub fn proven_mark(cell: &str) -> Option<char> {
    let cell = split_unit(cell).0;
    let mark = cell.chars().rfind(|c| matches!(c, '.' | ','))?;
    let both = cell.contains('.') && cell.contains(',');
    (number(cell, mark).is_some() && (both || !is_grouped(cell))).then_some(mark)
}

/// Whether `mark` groups thousands in this column. Decimals would be on every number, or else have no last 0.
pub fn groups_thousands<'a>(column: impl Iterator<Item = &'a String> + Clone, mark: char) -> bool {
    let is_whole = |cell: &String| cell.len() <= 3 && cell.parse::<i32>().is_ok();
    column.clone().any(is_whole)
        && column
            .into_iter()
            .any(|cell| cell.contains(mark) && cell.ends_with('0'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn a_number_reads_the_same_in_every_spelling(thousands in 1..999u32, units in 0..1000u32, cents in 0..100u32) {
            let value: f64 = format!("-{thousands}{units:03}.{cents:02}").parse().unwrap();
            for (group, decimal) in [("", '.'), ("", ','), (",", '.'), (".", ','), ("'", '.'), ("\u{a0}", ',')] {
                let cell = format!("−{thousands}{group}{units:03}{decimal}{cents:02}");
                prop_assert_eq!((super::number(&cell, decimal), super::proven_mark(&cell)), (Some(value), Some(decimal)));
            }
        }
    }
}
