//! What an operator's station shows of a loop. Unlike the report, it is quick enough to make many times a second.

use super::{Alarm, AlarmId, ProfileReport, Request};
use crate::control::{Mode, ProfileState, Status};

#[derive(Clone, Debug)]
pub struct Faceplate {
    pub status: Status,
    /// Where a ramp is going, or the level of a profile.
    pub target: Option<f64>,
    /// The fault in words.
    pub fault: Option<String>,
    pub alarms: Vec<(AlarmId, Alarm)>,
    pub profile: Option<ProfileReport>,
}

impl Faceplate {
    pub fn has_alarm(&self, id: impl Into<AlarmId>) -> bool {
        let id = id.into();
        self.alarms.iter().any(|alarm| alarm.0 == id)
    }

    /// Whether the loop is already as the request would leave it, so that there is nothing to do, log or save.
    pub fn is_already(&self, request: &Request) -> bool {
        let status = &self.status;
        // A value that was read from a register has only this precision.
        let is_same = |a: f64, b: f64| a as f32 == b as f32;
        // Manual also keeps a delayed profile from turning the loop on.
        let will_turn_on = status.profile.state == ProfileState::Delayed && status.profile.turns_on;
        let stays_in = |mode: Mode| {
            status.selected_mode() == mode
                && !status.has_test()
                && (mode == Mode::Auto || !will_turn_on)
        };
        match *request {
            Request::Setpoint(setpoint) => {
                let mut known = [status.target, self.target].into_iter().flatten();
                !status.setpoint_yields && known.any(|known| is_same(known, setpoint))
            }
            Request::Remote(is_remote) => status.remote.is_selected == is_remote,
            Request::Mode(Mode::Autotune) => status.has_test(),
            Request::Mode(mode) => stays_in(mode),
            Request::Output(output) => {
                stays_in(Mode::Manual) && is_same(status.manual_output, output)
            }
            _ => false,
        }
    }

    /// Whether the request, if it only repeats an earlier one, would overrule something that has happened since.
    pub fn must_not_repeat(&self, request: &Request) -> bool {
        let status = &self.status;
        let is_at_work = status.has_test() || status.profile.state.is_under_way();
        match request {
            Request::Setpoint(_) | Request::Remote(_) => is_at_work,
            Request::Mode(Mode::Auto | Mode::Manual) => is_at_work || status.turned_off,
            // Once the loop is in manual, its output is the master's, whatever a profile waits for.
            Request::Output(_) if status.selected_mode() == Mode::Manual => {
                status.has_test() || status.turned_off
            }
            Request::Output(_) => is_at_work,
            _ => true,
        }
    }
}
