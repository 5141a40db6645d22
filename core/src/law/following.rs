//! An SP-PID whose setpoint changes go through the model.
//!
//! The output is a plan plus feedback. The feedback holds the measurement to the model's response
//! to the plan, so it sees only loads and model errors. Whatever the limits or an operator take
//! from the output is taken from the plan, so the feedback never saturates and cannot wind up.
//!
//! The model is that of the plant at one operating point. Where the plant's gain is higher elsewhere, the model asks
//! for too much output on the way back to that point. The output that held it is known, so that surplus is left out.

use super::{DelayedModel, Limits, PidGains, planner::Planner, sp_pid::SpPid};
use crate::model::{Model, flushed};

/// After manual or a swap, the plan's target moves to the setpoint over at most this many setpoint lags.
const HANDOVER_LAGS: f64 = 3.0;

/// A surplus may be a load instead, so it takes at most this share from the output that a move needs by the model.
const LARGEST_SURPLUS: f64 = 0.75;

/// A measurement, and the output that held it. It is part of the saved state.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct OperatingPoint {
    /// The process value.
    pub measurement: f64,
    /// The output that held it there.
    pub output: f64,
}

#[derive(Clone, Debug)]
pub struct ModelFollowing {
    feedback: SpPid,
    planner: Planner,
    response: DelayedModel,
    /// The measurement that goes with a plan at rest.
    base: f64,
    last_feedback: f64,
    /// The output to go on from, if the last sample's came from elsewhere.
    inherited: Option<f64>,
    /// How far the plan's target still is from the setpoint.
    handover: f64,
    handover_pole: f64,
    /// The plan's target in the last step.
    last_target: f64,
    pub tested_at: Option<OperatingPoint>,
    pub delay_samples: u64,
}

impl ModelFollowing {
    pub fn new(gains: &PidGains, lag: f64, model: &Model, sample_time: f64) -> Self {
        let feedback = SpPid::new(
            &PidGains {
                b: 1.0,
                c: 1.0,
                ..*gains
            },
            Some(model),
            sample_time,
        );
        // On a plant that is quicker than its plan, it takes a target far away to go on from an output that has just moved.
        // That target must be gone before the plant has followed it.
        let handover_time = if model.integrates() {
            HANDOVER_LAGS * lag
        } else {
            model.lag_sum().min(HANDOVER_LAGS * lag)
        };
        Self {
            delay_samples: feedback.delay_samples,
            feedback,
            planner: Planner::new(model, lag, sample_time),
            response: DelayedModel::new(model, sample_time),
            base: 0.0,
            last_feedback: 0.0,
            inherited: None,
            handover: 0.0,
            last_target: 0.0,
            tested_at: None,

            handover_pole: (-sample_time / handover_time).exp(),
        }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.feedback.rest(measurement, output);
        self.planner.reset();
        self.response.reset(0.0);
        self.base = measurement;
        self.last_feedback = output;
        self.inherited = None;
        self.handover = 0.0;
        self.last_target = 0.0;
    }

    /// `reachable` is the part of `limits` that the output can reach in this sample, and `rate` is its greatest move
    /// in any sample.
    #[inline]
    pub fn step(
        &mut self,
        setpoint: f64,
        measurement: f64,
        limits: Limits,
        reachable: Limits,
        rate: f64,
    ) -> f64 {
        self.regulate(measurement);
        let target = setpoint - self.base;
        let (wanted, slope) = self.planned(target, limits);
        if let Some(output) = self.inherited.take() {
            // An output at a limit that the plan also wants is no bump.
            self.handover = if limits.clamp(wanted) == output {
                0.0
            } else {
                (output - wanted) / slope
            };
            self.last_target = self.planner.position();
        }
        // A handover may put the target far off for a moment. The way back from there is no move of the plant's.
        let on_the_way = Limits::between([self.last_target, target]).clamp(target + self.handover);
        let wanted = wanted + slope * self.handover - self.drop_surplus(on_the_way);
        let retractable = self
            .planner
            .retractable(target + self.handover, rate)
            .shifted(self.last_feedback);
        let output = reachable.clamp(retractable.clamp(wanted));
        self.handover = flushed(self.handover) * self.handover_pole;
        self.apply(output);
        output
    }

    pub fn track(&mut self, _setpoint: f64, measurement: f64, output: f64) {
        self.regulate(measurement);
        self.apply(output);
        self.inherited = Some(output);
    }

    /// Follows an output that another law gives, and returns what the plan would give.
    pub fn stand_by(
        &mut self,
        setpoint: f64,
        measurement: f64,
        limits: Limits,
        output: f64,
    ) -> f64 {
        self.regulate(measurement);
        let (wanted, _) = self.planned(setpoint - self.base, limits);
        self.inherited = None;
        self.handover = 0.0;
        self.last_target = setpoint - self.base;
        self.apply(output);
        wanted
    }

    pub fn coast(&mut self, output: f64) {
        self.feedback.coast(self.last_feedback);
        self.apply(output);
    }

    /// The output for the plan's `target`, and how much more a unit more of target would take.
    #[inline]
    fn planned(&self, target: f64, limits: Limits) -> (f64, f64) {
        let room = limits.shifted(-self.feedback.pid.holding_output());
        let (offset, slope) = self.planner.input_for(target, room);
        (self.last_feedback + offset + slope * target, slope)
    }

    /// Takes the surplus of a move to `target` out of the feedback, and returns it.
    #[inline]
    fn drop_surplus(&mut self, target: f64) -> f64 {
        let from = std::mem::replace(&mut self.last_target, target);
        let Some(tested) = self.tested_at.filter(|_| from != target) else {
            return 0.0;
        };
        let there = tested.measurement - self.base;
        let covered = Limits::between([from, there]).clamp(target) - from;
        let by_model = self.planner.holding(there - from);
        if by_model == 0.0 {
            return 0.0;
        }
        let needed =
            tested.output - self.feedback.pid.holding_output() - self.planner.holding(from);
        let share = (1.0 - needed / by_model).clamp(0.0, LARGEST_SURPLUS);
        let surplus = share * self.planner.holding(covered);
        self.feedback.pid.shift_holding_output(-surplus);
        self.last_feedback -= surplus;
        surplus
    }

    #[inline]
    fn regulate(&mut self, measurement: f64) {
        self.last_feedback = self.feedback.step(
            self.base + self.response.output(),
            measurement,
            Limits::NONE,
        );
    }

    #[inline]
    fn apply(&mut self, output: f64) {
        let plan = output - self.last_feedback;
        self.planner.advance(plan);
        self.response.advance(plan);
    }
}
