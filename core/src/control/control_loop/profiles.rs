//! How a profile is started and ended, and what that does to the loop's mode.

use super::ControlLoop;
use super::commands::refuse_if;
use crate::control::profile::Programmer;
use crate::control::state::Selected;
use crate::control::{LoopPlan, ProfileAction, ProfileEnd, ProfilePosition, ProfileState, Refusal};

impl ControlLoop {
    pub(super) fn run_profile(&mut self, action: ProfileAction) -> Result<(), Refusal> {
        refuse_if(self.state.has_test(), Refusal::Testing)?;
        refuse_if(!self.plan.has_profiles(), Refusal::NoProfile)?;
        let state = self.setpoint.programmer.position.state;
        let profile = self.setpoint.active_profile(&self.plan);
        let programmer = &mut self.setpoint.programmer;
        match (action, profile) {
            (ProfileAction::Start, _) => {
                return self.start_profile(self.profile_under_way(), 0);
            }
            (ProfileAction::Pause, Some(_)) => programmer.position.state = ProfileState::Paused,
            (ProfileAction::Skip, Some(profile)) => {
                let has_skipped = programmer.skip(profile, self.plan.sample_time);
                refuse_if(!has_skipped, Refusal::ProfileState)?;
            }
            (ProfileAction::Skip, None) if state.is_under_way() => self.begin_profile(),
            (ProfileAction::Abort, _) if state.is_under_way() => {
                programmer.position.state = ProfileState::Aborted;
                self.end_profile();
            }
            _ => return Err(Refusal::ProfileState),
        }
        Ok(())
    }

    /// The place of the named profile that is under way, if one is.
    pub(super) fn profile_under_way(&self) -> Option<u16> {
        let position = &self.setpoint.programmer.position;
        position.named.filter(|_| position.state.is_under_way())
    }

    /// The place of the profile that a start means, and whether that turns the loop on. It may still be refused
    /// because another is under way.
    pub(super) fn startable(&self, named: Option<u16>) -> Result<(Option<u16>, bool), Refusal> {
        refuse_if(self.state.has_test(), Refusal::Testing)?;
        refuse_if(self.plan.is_inner, Refusal::Cascaded)?;
        refuse_if(self.remote.status.is_selected, Refusal::Remote)?;
        // Where there is only one profile, it need not be named.
        let is_sole = self.plan.profile.is_none() && self.plan.named_profiles.len() == 1;
        let named = named.or(is_sole.then_some(0));
        let profile = self.plan.profile(named).ok_or(Refusal::NoProfile)?;
        // What a profile turns off, a profile turns on.
        let turns_on = profile.end == ProfileEnd::Off || self.turned_off;
        if !self.setpoint.programmer.position.state.is_under_way() {
            // The loop's own profile was checked with its settings, but a shared one may be meant for another loop.
            let is_unfit = named.is_some() && self.plan.unfit_level(profile).is_some();
            refuse_if(is_unfit, Refusal::OutOfRange)?;
            refuse_if(turns_on && self.tuned.is_none(), Refusal::NoTuning)?;
        }
        Ok((named, turns_on))
    }

    pub(super) fn start_profile(&mut self, named: Option<u16>, delay: u64) -> Result<(), Refusal> {
        let (named, turns_on) = self.startable(named)?;
        let position = &mut self.setpoint.programmer.position;
        if position.state == ProfileState::Paused && position.named == named && delay == 0 {
            position.state = ProfileState::Running;
            return Ok(());
        }
        refuse_if(position.state.is_under_way(), Refusal::ProfileState)?;
        self.setpoint.programmer = Programmer::new(ProfilePosition {
            state: ProfileState::Delayed,
            named,
            time: -(delay as f64),
            turns_on,
            ..ProfilePosition::default()
        });
        if delay == 0 {
            self.begin_profile();
        }
        Ok(())
    }

    pub(super) fn begin_profile(&mut self) {
        let position = &mut self.setpoint.programmer.position;
        position.state = ProfileState::Running;
        position.time = 0.0;
        if std::mem::take(&mut position.turns_on) && self.tuned.is_some() {
            self.select(Selected::Auto);
        }
    }

    /// Does what is to follow the profile that has just ended.
    pub(super) fn end_profile(&mut self) {
        let Some(profile) = self.plan.profile(self.setpoint.programmer.position.named) else {
            return;
        };
        let measurement = self.measurement.filter(|_| self.state.is_closed_loop());
        self.setpoint.leave_profile(profile, measurement);
        if profile.end == ProfileEnd::Off {
            self.select(Selected::Manual);
            self.turned_off = true;
            self.output.manual = self.plan.safe_output;
        }
    }

    /// New settings may have the profile at another place. One that they lack is aborted.
    pub(super) fn find_profile_in(&mut self, new: &LoopPlan) {
        let ProfilePosition { state, named, .. } = self.setpoint.programmer.position;
        let name = self.plan.profile(named).map(|profile| &profile.name);
        let mut names = new.named_profiles.iter().map(|profile| Some(&profile.name));
        let place = named.and_then(|_| names.position(|each| each == name));
        let is_gone = named.map_or(new.profile.is_none(), |_| place.is_none());
        if is_gone && state.is_under_way() {
            self.setpoint.programmer.position.state = ProfileState::Aborted;
            self.end_profile();
        }
        self.setpoint.programmer.position.named = place.map(|place| place as u16);
    }
}
