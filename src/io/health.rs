//! What a device's own thread tells the supervisor of the device.

use std::sync::{Arc, Mutex};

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
