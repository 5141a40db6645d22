//! A loop's state for saving, and a changed file for a loop that is running.

use super::{Action, Cause, LoopConfig, Purpose, Supervised};
use crate::control::{Command, LoopPlan, Mode, Replan};
use crate::supervisor::Ticket;
use crate::supervisor::report::Source;
use crate::supervisor::saved::{Edits, LatchedFault, SavedLoop, SavedProfile, SavedTuning};
use crate::tuning::Tuning;

/// A loop as its file now gives it.
pub struct Revision {
    pub plan: LoopPlan,
    pub config: LoopConfig,
    pub edits: Edits,
    /// If the edits call for a new one.
    pub tuning: Option<Tuning>,
}

impl Supervised {
    pub fn saved(&self) -> SavedLoop {
        let (status, tuning) = (&self.status, self.config.tuning.as_ref());
        // Until the plant has answered this run's outputs, the last run knew better what holds it.
        let too_soon = self.history.next < 2 * tuning.map_or(0, Tuning::delay_samples);
        let added = if self.config.feedforward.is_some() { status.added } else { 0.0 };
        let seen = || {
            let own = self.history.operating_point(tuning, self.config.output_limits.shifted(-added));
            own.map(|(level, output)| (level, self.config.output_limits.clamp(output + added)))
        };
        let (measurement, holding) = self.resumed_at.filter(|_| too_soon).or_else(seen).or(self.resumed_at).unzip();
        SavedLoop {
            setpoint: Some(status.target).filter(|setpoint| setpoint.is_finite()),
            mode: status.base_mode,
            output: if status.base_mode == Mode::Auto {
                holding.unwrap_or(status.output)
            } else {
                status.manual_output
            },
            measurement,
            fault: status.fault.and_then(LatchedFault::of),
            tuning: tuning.map(SavedTuning::of),
            earlier: self.config.earlier.iter().map(SavedTuning::of).collect(),
            profile: SavedProfile::of(status.profile, self.config.sample_time),
            file: self.config.from_file.clone(),
            // Only the saver of the state knows these.
            wired_to: None,
            absent: false,
        }
    }

    /// Why the revision cannot be taken now, if it cannot.
    pub fn check_revision(&self, revision: &Revision) -> Result<(), String> {
        let setpoint = revision.plan.setpoint.filter(|_| revision.edits.setpoint).unwrap_or(self.status.target);
        if !setpoint.is_nan() && !revision.plan.input_limits.contains(setpoint) {
            return Err(format!(
                "its setpoint of {setpoint} is outside the new `input.limits`; change the setpoint too"
            ));
        }
        if revision.edits.mode && revision.plan.mode == Mode::Autotune && self.status.fault.is_some() {
            return Err("it cannot be autotuned while it has a fault".into());
        }
        if self.status.profile.state.is_active() && revision.config.from_file.profile != self.config.from_file.profile {
            return Err("its profile is under way; abort that first, or wait for its end".into());
        }
        if self.status.profile.state.is_active() && revision.edits.mode && revision.plan.mode == Mode::Autotune {
            return Err("it cannot be autotuned while its profile is under way".into());
        }
        self.ready_for_user()
    }

    /// Returns how many answers the ticket will get.
    pub fn revise(&mut self, ticket: Ticket, Revision { plan, config, edits, tuning }: Revision) -> usize {
        let before = self.actions.len();
        // As at the start, a loop with no tuning stays in manual.
        let possible = plan.mode != Mode::Auto || self.config.tuning.is_some() || tuning.is_some();
        let setpoint = plan.setpoint.filter(|_| edits.setpoint && !plan.parts.is_inner);
        let mode = Some(plan.mode).filter(|_| edits.mode && possible);
        let old = std::mem::replace(&mut self.config, config);
        if old.on_oscillation != self.config.on_oscillation {
            self.watch = self.config.watch();
        }
        if old.tuning.is_some() || !edits.rule {
            (self.config.law, self.config.settings) = (old.law, old.settings);
        }
        (self.config.tuning, self.config.earlier, self.config.sources) = (old.tuning, old.earlier, old.sources);
        // The feedforward and the lead of a profile are built with the law.
        let rebuilt =
            old.feedforward != self.config.feedforward || old.parts.profile.is_none() && plan.parts.profile.is_some();
        let tuning = tuning
            .map(|new| (new, Source::File))
            .or_else(|| self.config.tuning.clone().filter(|_| rebuilt).map(|same| (same, self.config.sources.tuning)));
        self.order(Command::Replan(Box::new(Replan::new(plan))), Purpose::File(ticket));
        if let Some((tuning, source)) = tuning {
            self.swap_in(tuning, Cause::File(ticket, source));
        }
        if let Some(setpoint) = setpoint {
            self.order(Command::Setpoint(setpoint), Purpose::File(ticket));
        }
        match mode {
            // Auto needs the law, and a relay test would refuse it.
            Some(mode) if self.busy && mode != Mode::Manual => self.held_mode = Some((mode, ticket)),
            Some(mode) => self.order(Command::Mode(mode), Purpose::File(ticket)),
            None => {}
        }
        let orders = self.actions[before..].iter().filter(|action| matches!(action, Action::Order(..))).count();
        orders + usize::from(self.held_mode.is_some())
    }
}
