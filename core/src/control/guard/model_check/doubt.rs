//! When a reading is in doubt, and the probe that is to settle that.

use super::{Block, MODEL_ERROR, ModelCheck, ROOM_AFTER_JUMP, Settings};
use crate::control::guard::probe::{Probe, ProbePlan};

/// A plant that has answered a probe has loads that look like an open loop. So that a periodic one is not probed in
/// every cycle, the margin is this many times wider, for as long as the setpoint stays.
const WIDER_MARGIN: f64 = 2.0;
/// A reading that may be turning is waited for until the model is this many margins past the setpoint.
const TURNING_MARGINS: f64 = 3.0;
/// A probe lasts until the model has made this many clear moves, so that a plant that is far slower makes one too.
/// An integrator has only its slope to be wrong about, so [`MODEL_ERROR`] moves are enough for it.
const PROBE_MOVES: f64 = 12.0;

impl ModelCheck {
    /// A probe, if there is cause for one. The law pushes the output to `side`.
    pub(super) fn doubt(
        &self,
        block: &Block,
        side: f64,
        is_frozen: bool,
        settings: &Settings,
    ) -> Option<Probe> {
        let known = self.known.as_ref()?;
        let fopdt = &self.model.fopdt;
        let output_margin = self.margin / fopdt.gain();

        // Under a new load the reading stands still where it turns, before the filter has learnt how large that load is.
        // Where the dead time dominates, a probe comes too late to protect the plant, and the balance decides sooner.
        let leaves_it_to_balance = fopdt.delay > fopdt.lag() && known.balance.is_counting();
        // A sensor that comes off a plant which is barely warm looks like such a load, so the wait must not cost much.
        let past_setpoint = side * settings.direction * (known.estimate.ahead - block.setpoint);
        let can_wait =
            known.silence < self.patience && past_setpoint < TURNING_MARGINS * self.margin;
        let may_be_turning = known.is_under_load && (can_wait || leaves_it_to_balance);
        let is_overdue = known.overdue().abs() > self.margin / 2.0 && !may_be_turning;
        let way = known.overdue().signum();
        let widening = if known.answered_at == Some(block.setpoint) {
            WIDER_MARGIN
        } else {
            1.0
        };
        let runs_away =
            is_overdue && way * (known.estimate.ahead - block.setpoint) > widening * self.margin;
        // These two are in no danger of passing the setpoint yet, so they leave it to the balance if that is counting.
        // An idle cap never winds the output up, and would protect nothing for good.
        let is_left_on = (settings.is_at_limit(side, block.output) || block.is_overridden)
            && self.is_unanswered()
            && known.silence > fopdt.lag();
        let is_stuck = is_frozen && side * settings.direction * known.overdue() > self.margin;
        let is_ignored = (is_left_on || is_stuck) && !known.balance.is_counting();
        let jump_wait =
            self.patience / 2.0 + fopdt.lag() * block.noise_band / (ROOM_AFTER_JUMP * self.span);
        let is_held_back = !self
            .allowed(block.setpoint, settings)
            .contains(block.output + side * output_margin / 2.0);
        let ignores_room = is_held_back && known.silence > jump_wait;
        // A loose sensor whose noise reaches the setpoint seems to hold it, however far the output winds up.
        let drift = known.estimate.load - known.proven_load;
        let side = if is_ignored || ignores_room {
            side
        } else if runs_away {
            way * settings.direction
        } else if drift.abs() > settings.guard.share * settings.range {
            drift.signum()
        } else {
            return None;
        };

        let excess = side * (block.output - settings.safe);
        if !settings.is_hazardous(side) || excess <= output_margin {
            return None;
        }
        let held_before = known.estimate.holding(fopdt, known.estimate.trusted);
        // The plant either falls from where it was held, or has yet to show what it was given.
        let due = (side * (held_before - settings.safe) * fopdt.gain())
            .max(known.overdue().abs())
            .max(self.margin);
        let moves = if fopdt.integrates() {
            MODEL_ERROR
        } else {
            PROBE_MOVES
        };
        let time_to_show = fopdt.lag() * (moves * self.clear_move() / due).min(1.0);
        // After a jump the room that the output was given has been a first step already.
        let first_wait = (self.patience / 2.0
            - if known.jump.is_some() {
                known.silence
            } else {
                0.0
            })
        .max(0.0);
        let plan = ProbePlan {
            side,
            output: block.output,
            cap: settings.up_to(side, block.output).clamp(held_before) - side * output_margin,
            level: block.level,
            answer: self.clear_move(),
            waits: [first_wait, self.patience / 2.0 + time_to_show],
        };
        Some(Probe::new(plan, settings))
    }
}
