//! How a loop follows its remote setpoint, and changes between local and remote.

use super::ControlLoop;
use super::commands::refuse_if;
use crate::control::state::State;
use crate::control::{Reading, Refusal};

impl ControlLoop {
    /// Takes a reading for the remote setpoint, before each sample.
    #[inline]
    pub fn sense_remote(&mut self, reading: Reading) {
        let Some(plan) = &self.plan.remote else {
            return;
        };
        let asked = self.remote.sense(reading, plan, &self.plan);
        let Some(setpoint) = asked.filter(|_| self.remote.status.is_selected) else {
            return;
        };
        let is_steady = |target| plan.is_steady(target, setpoint);
        if !(matches!(self.state, State::Testing(_)) && self.setpoint.target.is_some_and(is_steady))
        {
            self.move_setpoint(setpoint);
        }
    }

    /// Local keeps the setpoint that remote has left, so the change makes no bump.
    pub(super) fn select_remote(&mut self, is_remote: bool) -> Result<(), Refusal> {
        if is_remote && !self.remote.status.is_selected {
            refuse_if(self.plan.remote.is_none(), Refusal::NoRemote)?;
            refuse_if(self.remote.status.is_lost, Refusal::RemoteLost)?;
            refuse_if(
                self.setpoint.programmer.position.state.is_under_way(),
                Refusal::ProfileState,
            )?;
        }
        self.remote.status.is_selected = is_remote;
        Ok(())
    }
}
