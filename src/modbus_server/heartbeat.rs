//! A master's sign of life, and what the loops are told when it stops.
//!
//! Only a value that changes counts, since the network card of a stopped PLC may go on writing the last one.

use crate::config::Fallback;
use crate::control::{Mode, ProfileAction};
use crate::supervisor::{Faceplate, Request};
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// The supervisor's thread judges it, so that a server that has failed counts as a master that has.
pub struct Heartbeat {
    register: watch::Receiver<u16>,
    timeout: Duration,
    last_beat: Instant,
    is_lost: bool,
}

impl Heartbeat {
    /// A master that never comes is lost too.
    pub(super) fn new(register: watch::Receiver<u16>, timeout: Duration) -> Self {
        Self {
            register,
            timeout,
            last_beat: Instant::now(),
            is_lost: false,
        }
    }

    /// Whether it is lost, if that has changed since this was last asked.
    pub fn take_change(&mut self) -> Option<bool> {
        if self.register.borrow_and_update().has_changed() {
            self.last_beat = Instant::now();
        }
        let is_lost = self.last_beat.elapsed() > self.timeout;
        (std::mem::replace(&mut self.is_lost, is_lost) != is_lost).then_some(is_lost)
    }
}

/// The requests that take a loop to its fallback. A profile or a remote setpoint would otherwise overrule it.
pub fn fallback_requests(
    fallback: &Fallback,
    faceplate: &Faceplate,
    safe_output: f64,
) -> Vec<Request> {
    let status = &faceplate.status;
    let takes_over = fallback.setpoint.is_some() || fallback.mode == Some(Mode::Manual);
    // A setpoint does nothing in manual, and auto might turn on a plant that somebody has turned off.
    let ignores_setpoint = fallback.setpoint.is_some()
        && fallback.mode.is_none()
        && status.selected_mode() == Mode::Manual;
    let requests = [
        (takes_over && status.profile.state.is_under_way())
            .then_some(Request::Profile(ProfileAction::Abort)),
        (fallback.setpoint.is_some() && status.remote.is_selected)
            .then_some(Request::Remote(false)),
        fallback.setpoint.map(Request::Setpoint),
        fallback.mode.map(Request::Mode),
        fallback
            .output
            .or(ignores_setpoint.then_some(safe_output))
            .map(Request::Output),
    ];
    requests.into_iter().flatten().collect()
}
