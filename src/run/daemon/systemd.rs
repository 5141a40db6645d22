//! What systemd is told, and the folders that it gives. With no systemd all of it does nothing.

use crate::io::clock;
use sd_notify::NotifyState;
use std::path::PathBuf;
use std::time::Duration;

/// A copy of the configuration that runs, from which `deadtime safe` works even if the files have since been spoilt.
const RUNNING_COPY: &str = "running.toml";

/// `RUNTIME_DIRECTORY` or `STATE_DIRECTORY`, unless it was inherited from some other service.
pub fn folder(variable: &str) -> Option<PathBuf> {
    std::env::var(variable)
        .ok()
        .filter(|folder| folder.contains("/deadtime") && !folder.contains(':'))
        .map(PathBuf::from)
}

pub fn running_copy() -> Option<PathBuf> {
    folder("RUNTIME_DIRECTORY").map(|folder| folder.join(RUNNING_COPY))
}

pub struct Notifier {
    /// `None` with no systemd.
    interval: Option<Duration>,
    due: Duration,
    cycles: u64,
}

impl Notifier {
    pub fn new(wanted: bool) -> Self {
        let second = Duration::from_secs(1);
        let interval =
            sd_notify::watchdog_enabled().map_or(second, |timeout| second.min(timeout / 4));
        Self {
            interval: std::env::var_os("NOTIFY_SOCKET")
                .filter(|_| wanted)
                .map(|_| interval),
            due: Duration::ZERO,
            cycles: 0,
        }
    }

    /// The service is ready at its first cycle, and the watchdog is fed only while cycles follow.
    pub fn tend(&mut self, cycles: u64, status: impl FnOnce() -> String) {
        let Some(interval) = self
            .interval
            .filter(|_| cycles > self.cycles && clock::now() >= self.due)
        else {
            return;
        };
        let states = [
            NotifyState::Ready,
            NotifyState::Watchdog,
            NotifyState::Status(&status()),
        ];
        // If systemd cannot be told, its watchdog will act.
        let _ = sd_notify::notify(&states[usize::from(self.cycles > 0)..]);
        self.cycles = cycles;
        self.due = clock::now() + interval;
    }

    pub fn stopping(&self) {
        self.interval.inspect(|_| {
            drop(sd_notify::notify(&[
                NotifyState::Stopping,
                NotifyState::Status("stopping"),
            ]))
        });
    }
}
