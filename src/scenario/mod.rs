//! Scenarios: what happens to the plants and the loops, and what is expected of them.

mod alarm_spells;
mod event;
mod expect;
mod plot;
mod sweep;
mod trace;

pub use event::{EventSettings, Script};
pub use expect::{ExpectSettings, Expectation, Verdict, junit};
pub use plot::{Plot, plot_fit};
pub use sweep::{Case, SweepReport, SweepSettings};
pub use trace::{Trace, as_csv_text};

use crate::settings::Seconds;
use serde::Deserialize;

/// The `[scenario]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ScenarioSettings {
    pub duration: Option<Seconds>,
    pub seed: Option<u64>,
}

/// The number of the first sample at or after `time`.
pub fn sample_at(time: f64, sample_time: f64) -> u64 {
    // Decimal times are not exact in binary, so 0.3/0.1 must still be sample 3.
    (time / sample_time * (1.0 - 1e-12) - 1e-9).ceil() as u64
}
