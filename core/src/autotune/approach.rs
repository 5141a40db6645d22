//! The approach: a rough model steers the measurement to the setpoint, so that it arrives at the pace of the cycle.
//!
//! It goes on through the first overshoot, which is the hardest part to foresee.
//!
//! The output is the one that holds the setpoint, plus the relay's step, plus a proportional term. The model is known
//! only for outputs whose effect has been seen, so beyond those the output grows with care.

use super::cycle::Cycle;
use super::probe::Probe;
use super::rough_model::{Blocks, Curve, LOG_RANGEABILITY, Refits, RoughModel};
use super::situation::{PATIENCE_DELAYS, Situation};
use super::stall::StallWatch;
use crate::law::Limits;
use crate::law::relay::RelayFailure;

/// The effect of an output has been seen after this many delays.
const SEEN_DELAYS: f64 = 2.0;
/// The output goes at most this many times as far from its start as one whose effect has been seen.
const GROWTH: f64 = 4.0;
/// The proportional gain as a share of the critical one, which leaves room for the model's error.
const GAIN_SHARE: f64 = 0.8;
/// The first overshoot may be large because the model is poor. So it is braked by at most this many steps, and the
/// output stays within this many times as far from its start as it has been.
const BRAKING_STEPS: f64 = 2.0;
const REACH: f64 = 1.5;
/// The probe's steps show the delay. A smooth approach does not, and a fit would trade the delay for the plant's
/// curvature. So it stays within these multiples of what they have shown.
const DELAY_RANGE: [f64; 2] = [0.85, 2.5];
/// The levels are worked out this many times in a delay.
const UPDATES_PER_DELAY: f64 = 8.0;

#[derive(Clone, Debug)]
pub struct Approach {
    pub model: RoughModel,
    is_unsettled: bool,
    pub levels: Limits,
    /// The levels of the cycle that is to follow.
    pub cycle_levels: Limits,
    /// How far from its start the output has been, with its effect seen.
    pub tried: f64,
    /// The least and the greatest output before the first switch.
    on_the_way: Limits,
    /// The samples that the probe took to get its answer.
    pub probe_time: usize,
    /// The delay that the probe's steps have shown, and the sample until which they may still show another.
    shown_delay: f64,
    young_until: usize,
    refits: Refits,
    next_update: usize,
    stall: StallWatch,
}

impl Approach {
    pub fn new(test: &Situation, model: RoughModel, probe: &Probe) -> Self {
        let levels = probe.levels(test);
        let given = if test.switches == 0 {
            Limits::between([test.start_output, test.active(levels)])
        } else {
            levels
        };
        let mut approach = Self {
            model,
            is_unsettled: probe.is_unsettled,
            probe_time: probe.time_stepped(test),
            shown_delay: model.delay,
            young_until: test.now()
                + probe
                    .time_stepped(test)
                    .max((SEEN_DELAYS * model.delay) as usize),
            levels,
            cycle_levels: levels,
            tried: (given.high - test.start_output).max(test.start_output - given.low),
            on_the_way: given,
            refits: Refits::default(),
            next_update: 0,
            stall: StallWatch::new(test),
        };
        approach.steer(test);
        approach
    }

    /// Takes a sample.
    pub fn follow(&mut self, test: &Situation, has_switched: bool) -> Result<(), RelayFailure> {
        if self.refits.is_due(test) {
            self.refit(test)?;
        }
        if test.now() >= self.next_update || has_switched {
            self.steer(test);
        }
        if test.can_push(self.levels) || has_switched {
            self.stall = StallWatch::new(test);
        } else if self.stall.has_stalled(test, self.safe_delay()) {
            return Err(test.stalled());
        }
        Ok(())
    }

    /// Whether the model has had its time to bring the measurement back from the switch at that sample.
    pub fn has_failed_to_return(&self, test: &Situation, switch_at: usize) -> bool {
        let delay = self
            .safe_delay()
            .max((SEEN_DELAYS * self.model.delay) as usize);
        test.switches > 0 && test.can_push(self.levels) && test.is_late(switch_at, delay)
    }

    /// The delay to wait by. The model's may be far too short, but the plant has answered within the probe's time.
    fn safe_delay(&self) -> usize {
        (self.model.delay as usize).max(self.probe_time / PATIENCE_DELAYS)
    }

    /// The cycle that follows, from these levels.
    pub fn cycle(&self, test: &Situation, levels: Limits) -> Cycle {
        let from_cold = self.model.way_from_cold(test.setpoint, test.limits);
        Cycle::new(test, levels, self.safe_delay(), from_cold, self.tried)
    }

    fn refit(&mut self, test: &Situation) -> Result<(), RelayFailure> {
        let is_young = test.now() < self.young_until;
        let [low, high] = DELAY_RANGE.map(|factor| factor * self.shown_delay);
        let allowed = |curve: Curve| match curve {
            Curve::DeadBand(_) if is_young => Limits { low: 0.0, high },
            // What was taken for a dead band may have been a long dead time.
            _ if is_young => Limits {
                low,
                high: high.max(self.probe_time as f64),
            },
            _ => Limits { low, high },
        };
        let candidates = Blocks::of(test, self.is_unsettled).search(allowed);
        let is_lost = test.side * (test.start_measurement - test.measurement()) > test.way();
        if is_lost && candidates.lowers(test).is_some() {
            return Err(RelayFailure::WrongDirection(
                test.direction * test.measurement(),
            ));
        }
        if let Some(found) = candidates.raising {
            if is_young {
                self.shown_delay = found.delay;
            }
            self.model = found;
        }
        Ok(())
    }

    fn steer(&mut self, test: &Situation) {
        // A pulse comes half a period late, on average.
        let mut model = self.model;
        model.delay += test.pulse_period as f64 / 2.0;
        let interval = ((model.delay / UPDATES_PER_DELAY) as usize).max(1);
        self.next_update = test.now() + interval;
        if !test.adapts() {
            return;
        }
        let curve = model.curve;
        let side = test.side;
        let seen = self.seen(test, model.delay);
        if test.switches == 0 {
            self.tried = self.tried.max(seen);
            self.on_the_way.low = self.on_the_way.low.min(test.active(self.levels));
            self.on_the_way.high = self.on_the_way.high.max(test.active(self.levels));
        }
        let holding = test
            .limits
            .clamp(curve.output(model.holding(test.setpoint)));
        let from_cold = model.way_from_cold(test.setpoint, test.limits);
        let swing = model.swing() * curve.slope(holding);
        let step = test
            .step_size(swing, holding, test.first_side(), from_cold)
            .min(self.tried);
        let around = |holding: f64| {
            let step = test.first_side() * step;
            Limits::between([holding - test.share_back() * step, holding + step])
        };
        let error = test.setpoint - test.measurements.recent(interval, 0);
        let pushed = |level: f64| {
            curve.output(curve.effect(level) + GAIN_SHARE * model.critical_gain() * error)
        };
        let with_active = |levels: Limits, level: f64| {
            let other = if side > 0.0 { levels.low } else { levels.high };
            test.limits.narrowed(Limits::between([other, level]))
        };
        if test.switches == 0 {
            let wanted = pushed(test.active(around(holding)));
            let level = self.with_care(test, wanted, seen);
            // The step back must be one, even if the model's holding output lies beyond what has been tried.
            let holding = if side * (level - holding) < step {
                level - side * step
            } else {
                holding
            };
            self.cycle_levels = test
                .limits
                .narrowed(around(self.within_reach(test, holding)));
            self.levels = with_active(self.cycle_levels, level);
        } else {
            let levels = around(self.within_reach(test, holding));
            let level = test.active(levels);
            self.cycle_levels = test.limits.narrowed(levels);
            self.levels = with_active(
                levels,
                Limits::around(level, BRAKING_STEPS * step).clamp(pushed(level)),
            );
        }
    }

    /// A poor model may put the holding output anywhere. If a plant that was at rest has crossed the setpoint, that output
    /// is among those that it got on the way.
    fn within_reach(&self, test: &Situation, holding: f64) -> f64 {
        if test.switches > 0 && !self.is_unsettled {
            return self.on_the_way.clamp(holding);
        }
        let present = (test.active(self.levels) - test.start_output).abs();
        Limits::around(test.start_output, REACH * self.tried.max(present)).clamp(holding)
    }

    /// How far the output had come from its start, long enough ago for its effect to have been seen.
    fn seen(&self, test: &Situation, delay: f64) -> f64 {
        let length = (delay as usize / 2).max(test.pulse_period).max(1);
        let age = ((SEEN_DELAYS * delay) as usize).max(test.answer_time);
        let end = test.now().saturating_sub(age);
        (test.side * (test.drives.mean(end.saturating_sub(length)..end) - test.start_output))
            .max(0.0)
    }

    /// As much of `wanted` as would be right if the actuator were an equal-percentage valve, whose gain grows all the way.
    fn with_care(&self, test: &Situation, wanted: f64, seen: f64) -> f64 {
        let away = |output: f64| test.side * (output - test.start_output);
        if away(wanted) <= seen {
            return wanted;
        }
        let scale = test.span() / LOG_RANGEABILITY;
        let careful = match self.model.curve {
            Curve::EqualPercentage(_) => away(wanted),
            _ => scale * (away(wanted) / seen * (seen / scale).exp_m1()).ln_1p(),
        };
        let present = away(test.active(self.levels)).min(away(wanted));
        // With nothing seen yet `careful` is NaN, and gives way.
        test.start_output + test.side * careful.min(GROWTH * seen).max(present)
    }
}
