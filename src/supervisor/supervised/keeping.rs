//! A loop's state for saving, and a changed file for a loop that is running.

use super::{Action, Cause, LoopBrief, Purpose, Supervised};
use crate::control::{Command, LoopPlan, Mode, Replan};
use crate::supervisor::Ticket;
use crate::supervisor::report::Source;
use crate::supervisor::saved::{Edits, LatchedFault, SavedLoop, SavedProfile, SavedTuning};
use crate::tuning::Tuning;

/// A loop as its file now gives it.
pub struct Revision {
    pub plan: LoopPlan,
    pub brief: LoopBrief,
    pub edits: Edits,
    /// If the edits call for a new one.
    pub tuning: Option<Tuning>,
}

impl Supervised {
    pub fn saved(&self) -> SavedLoop {
        let (status, tuning) = (&self.status, self.brief.tuning.as_ref());
        // Until the plant has answered this run's outputs, the last run knew better what holds it.
        let too_soon = self.history.next < 2 * tuning.map_or(0, Tuning::delay_samples);
        let added = if self.brief.feedforward.is_some() { status.added } else { 0.0 };
        let seen = || {
            let own = self.history.operating_point(tuning, self.brief.output_limits.shifted(-added));
            own.map(|(level, output)| (level, self.brief.output_limits.clamp(output + added)))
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
            earlier: self.brief.earlier.iter().map(SavedTuning::of).collect(),
            profile: SavedProfile::of(status.profile, self.brief.sample_time),
            file: self.brief.filed.clone(),
            // Only the keeper of the state knows these.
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
        if self.status.profile.state.is_active() && revision.brief.filed.profile != self.brief.filed.profile {
            return Err("its profile is under way; abort that first, or wait for its end".into());
        }
        if self.status.profile.state.is_active() && revision.edits.mode && revision.plan.mode == Mode::Autotune {
            return Err("it cannot be autotuned while its profile is under way".into());
        }
        self.ready_for_user()
    }

    /// Returns how many answers the ticket will get.
    pub fn revise(&mut self, ticket: Ticket, Revision { plan, brief, edits, tuning }: Revision) -> usize {
        let before = self.actions.len();
        // As at the start, a loop with no tuning stays in manual.
        let possible = plan.mode != Mode::Auto || self.brief.tuning.is_some() || tuning.is_some();
        let setpoint = plan.setpoint.filter(|_| edits.setpoint && !plan.parts.is_inner);
        let mode = Some(plan.mode).filter(|_| edits.mode && possible);
        let old = std::mem::replace(&mut self.brief, brief);
        if old.on_oscillation != self.brief.on_oscillation {
            self.watch = self.brief.watch();
        }
        if old.tuning.is_some() || !edits.rule {
            (self.brief.law, self.brief.settings) = (old.law, old.settings);
        }
        (self.brief.tuning, self.brief.earlier, self.brief.sources) = (old.tuning, old.earlier, old.sources);
        // The feedforward and the lead of a profile are built with the law.
        let regeared =
            old.feedforward != self.brief.feedforward || old.parts.profile.is_none() && plan.parts.profile.is_some();
        let tuning = tuning
            .map(|new| (new, Source::File))
            .or_else(|| self.brief.tuning.clone().filter(|_| regeared).map(|same| (same, self.brief.sources.tuning)));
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
