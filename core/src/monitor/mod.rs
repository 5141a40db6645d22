//! What ordinary operation shows of a loop: its health, the stretches to learn a model from, and a valve that sticks.
//!
//! Each part takes the loop's [`Status`] after every sample, and keeps a bounded record. None is for a real-time thread.

mod health;
mod least_variance;
mod resolution;
mod stiction;
mod stretches;
mod valve_log;

pub use health::{Health, HealthReport, Usage};
pub use resolution::Resolution;
pub use stiction::{Slip, ValveWindow};
pub use stretches::{Observed, StretchRecorder};
pub use valve_log::ValveLog;

use crate::control::Status;

/// A record keeps its blocks until the loop's period has changed by this factor.
const PERIOD_CHANGE: f64 = 2.0;

/// Whether the plant gets the loop's output, and nothing has gone wrong that the loop knows of.
#[inline]
fn is_ordinary(status: &Status) -> bool {
    status.fault().is_none()
        && !(status.has_test()
            || status.interlocked
            || status.cascade_open
            || status.is_flushing
            || status.unanswered
            || status.outputs_lost != [false; 2])
}

/// Whether blocks that were chosen for one period still suit another.
#[inline]
fn is_alike(period: f64, other: f64) -> bool {
    period < PERIOD_CHANGE * other && other < PERIOD_CHANGE * period
}

/// The mean of the values that were added since it was last taken.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    count: u32,
}

impl Mean {
    #[inline]
    fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value {
            self.sum += value;
            self.count += 1;
        }
    }

    /// It is NaN if there were none.
    #[inline]
    fn take(&mut self) -> f64 {
        let Self { sum, count } = std::mem::take(self);
        sum / f64::from(count)
    }
}
