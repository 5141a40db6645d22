//! The way from the start to the setpoint, for a relay that chooses its own levels.
//!
//! Outputs and measurements count from the start of the test, and are positive towards the setpoint.

use super::rough_model::{RoughModel, RunningSums};

/// The output grows to at most this many times one whose effect has been seen.
const GROWTH: f64 = 4.0;
/// The bounds of the relay's step, as shares of the output range.
const SMALLEST_STEP: f64 = 0.001;
const LARGEST_STEP: f64 = 0.15;

/// Where the approach is to end, and within what.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// The setpoint.
    pub way: f64,
    /// How far past it the cycle should swing.
    pub swing: f64,
    /// The output's limits, behind and ahead.
    pub room: [f64; 2],
    /// Whether the measurement was moving before the test began.
    pub drifting: bool,
}

#[derive(Clone, Debug)]
pub struct Approach {
    sums: RunningSums,
    pub rough_model: Option<RoughModel>,
    /// Where a drift away from the setpoint turned.
    lowest: f64,
}

impl Approach {
    pub fn new() -> Self {
        Self {
            sums: RunningSums::new(),
            rough_model: None,
            lowest: 0.0,
        }
    }

    /// Takes a sample, and returns the next output. A response of less than `clear` teaches nothing.
    pub fn steer(&mut self, output: f64, measurement: f64, clear: f64, goal: &Goal) -> f64 {
        if goal.drifting {
            self.lowest = self.lowest.min(measurement);
        }
        if self.sums.push(output, measurement) && measurement - self.lowest > clear {
            self.rough_model = self.sums.rough_model().or(self.rough_model);
        }
        let (Some(rough_model), Some((holding, step))) = (self.rough_model, self.levels(goal))
        else {
            return output;
        };
        let seen = self.sums.output_ago(2.5 * rough_model.delay);
        // What is sent cannot be called back for a dead time, so each move stops short of the rough model's word.
        let base = (holding + step).min(seen + 0.75 * (holding + step - seen));
        let wanted = base + 0.6 * rough_model.critical_gain() * (goal.way - measurement);
        wanted.min(output.max(GROWTH * seen))
    }

    /// The output that holds the setpoint, and the relay's step beyond it.
    pub fn levels(&self, goal: &Goal) -> Option<(f64, f64)> {
        let rough_model = self.rough_model?;
        let [behind, ahead] = goal.room;
        let holding = rough_model.holding(goal.way);
        let holding = holding.clamp(behind, ahead);
        let span = ahead - behind;
        // A step much larger than the room for the step back would make a long, lopsided cycle.
        let fitting = (3.0 * (holding - behind)).clamp(0.02 * span, LARGEST_STEP * span);
        Some((
            holding,
            (goal.swing / rough_model.swing()).clamp(SMALLEST_STEP * span, fitting),
        ))
    }
}
