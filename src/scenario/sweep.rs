//! `[sweep]`: the same scenario on plants that differ from the ones in the file.

use crate::io::Factors;
use crate::settings::{Invalid, require, require_within, rounded};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use toml::Value;

const MAX_RUNS: usize = 100_000;

/// Factors on every plant, and values for parameters; `docs/scenarios.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SweepSettings {
    gain: Option<Vec<f64>>,
    lags: Option<Vec<f64>>,
    dead_time: Option<Vec<f64>>,
    #[serde(default)]
    parameters: BTreeMap<String, Vec<Value>>,
    runs: Option<u32>,
}

/// One run of a sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Case {
    #[serde(flatten)]
    pub factors: Factors,
    pub seed: u64,
    #[serde(default, skip_serializing_if = "toml::Table::is_empty")]
    pub parameters: toml::Table,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SweepReport {
    pub runs: usize,
    pub failed: usize,
    /// The run that the rest of the report, the trace and the plot show.
    pub worst: Case,
}

impl SweepSettings {
    /// Every combination of the factors; or, with `runs`, draws between the least and greatest of each.
    pub fn cases(&self, seed: u64) -> Result<Vec<Case>, Invalid> {
        let lists = [
            ("gain", &self.gain),
            ("lags", &self.lags),
            ("dead_time", &self.dead_time),
        ];
        for (key, list) in lists
            .iter()
            .filter_map(|(key, list)| Some((key, list.as_ref()?)))
        {
            require(!list.is_empty(), key, "needs factors, as in [0.7, 1.3]")?;
            list.iter()
                .try_for_each(|&factor| require_within(Some(factor), 0.01, 100.0, key))?;
        }
        let [gains, lags, dead_times] = lists.map(|(_, list)| list.as_deref().unwrap_or(&[1.0]));
        for (name, values) in &self.parameters {
            require(
                !values.is_empty(),
                &format!("parameters.{name}"),
                "needs values, as in [10, 20]",
            )?;
        }
        let lengths = [gains, lags, dead_times].map(<[f64]>::len).into_iter();
        let grid = lengths
            .chain(self.parameters.values().map(Vec::len))
            .fold(1, usize::saturating_mul);
        let count = self.runs.map_or(grid, |runs| runs as usize);
        require(
            (1..=MAX_RUNS).contains(&count),
            "runs",
            format_args!("a sweep has 1 to {MAX_RUNS} runs"),
        )?;
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
        let case = |i: usize| {
            let mut place = i;
            let [dead_time, lags, gain] = [dead_times, lags, gains].map(|list| {
                let listed = list[place % list.len()];
                place /= list.len();
                let (low, high) = list.iter().fold((listed, listed), |(low, high), &f| {
                    (low.min(f), high.max(f))
                });
                if self.runs.is_some() {
                    low + (high - low) * random.random::<f64>()
                } else {
                    listed
                }
            });
            let mut parameters = toml::Table::new();
            for (name, values) in &self.parameters {
                let value = match self.runs {
                    Some(_) => draw(values, random.random()),
                    None => values[place % values.len()].clone(),
                };
                place /= values.len();
                parameters.insert(name.clone(), value);
            }
            let seed = if self.runs.is_some() {
                seed.wrapping_add(i as u64)
            } else {
                seed
            };
            Case {
                factors: Factors {
                    gain,
                    lags,
                    dead_time,
                },
                seed,
                parameters,
            }
        };
        Ok((0..count).map(case).collect())
    }
}

/// For a `chance` from 0 up to 1: a number between the least and the greatest, which is whole if they all are. Of other
/// values it is one of those listed.
fn draw(values: &[Value], chance: f64) -> Value {
    let number = |value: &Value| {
        value
            .as_float()
            .or(value.as_integer().map(|whole| whole as f64))
    };
    let Some(numbers) = values.iter().map(number).collect::<Option<Vec<f64>>>() else {
        return values[(chance * values.len() as f64) as usize].clone();
    };
    let [low, high] =
        [f64::min, f64::max].map(|pick| numbers.iter().copied().fold(numbers[0], pick));
    if values.iter().all(Value::is_integer) {
        Value::Integer((low + (high - low + 1.0) * chance).floor() as i64)
    } else {
        Value::Float(low + (high - low) * chance)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [gain, lags, dead_time] =
            [self.factors.gain, self.factors.lags, self.factors.dead_time].map(rounded);
        for (name, value) in &self.parameters {
            write!(
                f,
                "{name} = {}, ",
                value.as_float().map_or_else(|| value.to_string(), rounded)
            )?;
        }
        write!(
            f,
            "gain ×{gain}, lags ×{lags}, dead time ×{dead_time}, seed {}",
            self.seed
        )
    }
}
