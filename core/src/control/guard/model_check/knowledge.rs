//! What the check knows of the plant, and when it trusts a reading.

use super::{Balance, Block, Estimate, MODEL_ERROR};
use crate::control::guard::LEAST_HEADWAY;

/// A move of the reading that no load could have made.
#[derive(Clone, Copy)]
pub struct Jump {
    pub from: f64,
    /// The sign of a move back.
    pub way_back: f64,
}

/// What is known of the plant, which outlasts a change of model.
#[derive(Clone)]
pub struct Knowledge {
    pub estimate: Estimate,
    /// The reading as it would be if it moved no faster than a load can make it, and how far it may move next.
    pub follower: f64,
    pub slack: f64,
    pub jump: Option<Jump>,
    /// The level at which the reading has stood, what was expected when it got there, and the samples since.
    pub still_at: f64,
    pub expected_then: f64,
    pub silence: f64,
    /// The output at that time.
    pub output_then: f64,
    /// Whether it got there by moving away from the setpoint, against the model, as it does when a load arrives.
    pub is_under_load: bool,
    /// The reading and the load at the last clear move. Crossing the setpoint does not renew them.
    pub proven_level: f64,
    pub proven_load: f64,
    /// The samples since that move.
    pub since_proof: f64,
    /// The setpoint at which a probe was last answered.
    pub answered_at: Option<f64>,
    pub balance: Balance,
}

impl Knowledge {
    /// How far the reading should have moved since it last did.
    pub fn overdue(&self) -> f64 {
        self.estimate.expected - self.expected_then
    }

    /// Trusts the block's reading if it shows life, and otherwise counts the silence.
    pub fn weigh_reading(&mut self, block: &Block, clear_move: f64, settling_samples: f64) {
        let movement = block.level - self.still_at;
        let least = (LEAST_HEADWAY * (block.setpoint - block.level).abs())
            .clamp(block.noise_band, clear_move);
        let moved = block.changed && movement.abs() > least;
        // A sensor that has come off goes on falling for a while, whatever the output does.
        let is_explained = (1.0 / MODEL_ERROR..MODEL_ERROR).contains(&(movement / self.overdue()));
        let answers = self
            .jump
            .is_none_or(|jump| movement * jump.way_back > 0.0 || is_explained);
        // A quick loop works a load off before the filter has learnt it, and may then rest a digit off its setpoint.
        self.since_proof += block.samples;
        let is_beside =
            block.in_control && (block.setpoint - block.level).abs() <= block.noise_band;
        let settles = block.changed
            && is_beside
            && self.since_proof < settling_samples
            && self.jump.is_none();
        if block.touched || settles || (moved && answers) {
            let error = block.setpoint - block.level;
            let was_pushed_away =
                movement * error < 0.0 && (block.level - self.estimate.expected) * error < 0.0;
            self.trust(block.level);
            self.is_under_load = moved && was_pushed_away && !block.touched && !block.in_test;
            if (block.level - self.proven_level).abs() > clear_move {
                self.prove(block.level);
            }
        } else if moved {
            self.stand_at(block.level);
        } else {
            self.silence += block.samples;
        }
    }

    pub fn trust(&mut self, level: f64) {
        if self.jump.take().is_some() {
            self.follower = level;
        }
        self.estimate.trust(level);
        self.stand_at(level);
    }

    pub fn prove(&mut self, level: f64) {
        self.proven_level = level;
        self.since_proof = 0.0;
        self.proven_load = self.estimate.load;
    }

    fn stand_at(&mut self, level: f64) {
        self.still_at = level;
        self.expected_then = self.estimate.expected;
        self.silence = 0.0;
        self.output_then = self.estimate.last_output();
        self.is_under_load = false;
    }
}
