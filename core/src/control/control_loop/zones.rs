//! Zones: loops that run one profile on one clock.
//!
//! Each zone has its own programmer, with its own look-ahead and its own way back after an interruption. Before each
//! sample all take the position of the one that began coldest or is furthest behind, and all wait if any does.

use super::ControlLoop;
use crate::control::{Command, ProfileAction, ProfilePosition, ProfileState, Refusal, ZoneWait};

/// How far some zones have got with their profile.
#[derive(Clone, Copy, Debug, Default)]
pub struct ZoneProgress {
    /// How little output the slowest one began with, its seconds to go, and its position.
    slowest: Option<([f64; 2], ProfilePosition)>,
    wait: ZoneWait,
    /// Whether any has left the profile before its end.
    is_given_up: bool,
}

impl ZoneProgress {
    /// Adds a zone.
    pub fn add(&mut self, zone: &ControlLoop) {
        let programmer = &zone.setpoint.programmer;
        let position = programmer.position;
        self.is_given_up |= matches!(position.state, ProfileState::Idle | ProfileState::Aborted);
        let Some(profile) = zone.setpoint.active_profile(&zone.plan) else {
            return;
        };
        self.wait = self.wait.max(programmer.own_wait);
        if let Some((course, from)) = position.course(profile).zip(position.from) {
            let to_go = course.duration() - position.time * zone.plan.sample_time;
            // A ramp that began at a hotter zone would heat the others up to there first.
            let lateness = [-zone.plan.direction * from, to_go];
            if self.slowest.is_none_or(|(latest, _)| lateness > latest) {
                self.slowest = Some((lateness, position));
            }
        }
    }
}

impl ControlLoop {
    /// Keeps this zone with all of its group, before each of their samples. They must have the same sample time.
    pub fn keep_with(&mut self, group: &ZoneProgress) {
        let position = &mut self.setpoint.programmer.position;
        position.zone_wait = group.wait;
        if group.is_given_up && position.state.is_under_way() {
            position.state = ProfileState::Aborted;
            self.end_profile();
        } else if let Some((_, slowest)) = group.slowest
            && position.state.is_active()
            && position.from.is_some()
        {
            position.from = slowest.from;
            position.joint = slowest.joint;
            position.time = slowest.time;
        }
    }

    /// Why this zone would not start the profile that a command starts, so that all zones do or none.
    pub fn check_profile_start(&self, command: &Command) -> Result<(), Refusal> {
        match *command {
            Command::StartProfile { named, .. } => self.startable(named).map(drop),
            Command::Profile(ProfileAction::Start) => {
                self.startable(self.profile_under_way()).map(drop)
            }
            _ => Ok(()),
        }
    }
}
