//! What a device's own thread tells the supervisor and the log of the device.

use super::clock;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tracing::{info, warn};

/// A trouble that comes and goes is logged this often at most.
const LOG_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition {
    /// What is wrong now, with the cure.
    pub problem: Option<String>,
    /// Whether there is an output whose latest value the device has not confirmed.
    pub unconfirmed: bool,
}

/// A device's [`Condition`], shared between threads. The control thread never touches it.
#[derive(Clone, Debug, Default)]
pub struct Health(Arc<Mutex<Condition>>);

impl Health {
    pub fn get(&self) -> Condition {
        self.0
            .lock()
            .map(|condition| condition.clone())
            .unwrap_or_default()
    }

    /// This is for the last word, when nothing is left to hold up.
    pub fn set(&self, condition: Condition) {
        if let Ok(mut shared) = self.0.lock() {
            *shared = condition;
        }
    }

    /// Does nothing while a reader has the lock, since that reader has a lower priority. Call it again soon.
    pub fn offer(&self, condition: &Condition) {
        if let Ok(mut shared) = self.0.try_lock() {
            shared.clone_from(condition);
        }
    }
}

/// Logs the beginning and the end of a spell of trouble, and nothing in between.
#[derive(Default)]
pub struct TroubleLog {
    /// Whether the log has said that the device is failing.
    is_failing: bool,
    logged_at: Option<Duration>,
}

impl TroubleLog {
    pub fn trouble(&mut self, device: &str, words: impl std::fmt::Display) {
        let now = clock::now();
        if !self.is_failing && self.logged_at.is_none_or(|at| now > at + LOG_EVERY) {
            warn!(device, "{words}");
            self.is_failing = true;
            self.logged_at = Some(now);
        }
    }

    pub fn recovery(&mut self, device: &str, words: &str) {
        if std::mem::take(&mut self.is_failing) {
            info!(device, "{words}");
        }
    }
}
