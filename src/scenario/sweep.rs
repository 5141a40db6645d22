//! `[sweep]`: the same scenario on plants that differ from the ones in the file.

use crate::io::Factors;
use crate::settings::{Invalid, require, require_within, rounded};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use std::fmt;

const MAX_RUNS: usize = 100_000;

/// Factors on every plant's parameters; `docs/scenarios.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SweepSettings {
    gain: Option<Vec<f64>>,
    lags: Option<Vec<f64>>,
    dead_time: Option<Vec<f64>>,
    runs: Option<u32>,
}

/// One run of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Case {
    #[serde(flatten)]
    pub factors: Factors,
    pub seed: u64,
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
        let grid = gains
            .len()
            .saturating_mul(lags.len())
            .saturating_mul(dead_times.len());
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
            }
        };
        Ok((0..count).map(case).collect())
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [gain, lags, dead_time] =
            [self.factors.gain, self.factors.lags, self.factors.dead_time].map(rounded);
        write!(
            f,
            "gain ×{gain}, lags ×{lags}, dead time ×{dead_time}, seed {}",
            self.seed
        )
    }
}
