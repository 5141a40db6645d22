//! When a device's watchdog is fed.

use crate::io::clock;
use crate::settings::{Invalid, Seconds, require_within};
use std::time::Duration;

/// Several beats fit into a watchdog of one second, which is about the shortest that is in use on a serial line.
const USUAL_PERIOD: Duration = Duration::from_millis(200);
/// A watchdog that could not be set up is tried again after this long, which leaves the line to the loops meanwhile.
pub const SET_UP_AGAIN_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub struct Pacer {
    period: Duration,
    /// The time of the next beat, on the monotonic clock.
    pub due: Duration,
}

impl Pacer {
    /// `every` is the key of that name. The first beat is due at once.
    pub fn new(every: Option<Seconds>) -> Result<Self, Invalid> {
        require_within(every.map(|time| time.0), 0.01, 3600.0, "every")?;
        Ok(Self {
            period: every.map_or(USUAL_PERIOD, Seconds::duration),
            due: Duration::ZERO,
        })
    }

    /// Whether a beat is due. If so, it counts as given.
    pub fn take_beat(&mut self) -> bool {
        let now = clock::now();
        let is_due = self.due <= now;
        if is_due {
            self.due = now + self.period;
        }
        is_due
    }
}
