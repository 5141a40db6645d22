//! What the guard does in doubt: it takes the output back, and sees whether the reading answers.
//!
//! The first step is small, so that a healthy plant is hardly disturbed. If that gets no answer, as from a valve that
//! sticks, the output goes to its safe value. That costs nothing more, since the alternative is a trip.

use super::Settings;
use crate::law::Limits;

#[derive(Clone, Debug)]
pub struct Probe {
    /// The side on which the output is taken back, and how far it may go during the first step.
    side: f64,
    cap: f64,
    /// The reading at the start, and the move from there that is an answer.
    level: f64,
    answer: f64,
    /// The samples until the first step ends, until the second does, and so far.
    first_step: f64,
    length: f64,
    elapsed: f64,
}

/// What a check asks of a probe.
pub struct ProbePlan {
    pub side: f64,
    /// The output now, and the one to go back to first.
    pub output: f64,
    pub cap: f64,
    pub level: f64,
    pub answer: f64,
    /// The samples to wait at each of the two steps.
    pub waits: [f64; 2],
}

impl Probe {
    pub fn new(ProbePlan { side, output, cap, level, answer, waits }: ProbePlan, settings: &Settings) -> Self {
        let first_step = if side * (cap - settings.safe) > 0.0 { waits[0] } else { 0.0 };
        let travel = settings.rate.map_or(0.0, |rate| (output - settings.safe).abs() / rate);
        Self { side, cap, level, answer, first_step, length: first_step + travel + waits[1], elapsed: 0.0 }
    }

    pub fn allowed(&self, settings: &Settings) -> Limits {
        settings.up_to(self.side, if self.elapsed < self.first_step { self.cap } else { settings.safe })
    }

    pub fn is_answered_by(&self, level: f64) -> bool {
        (level - self.level).abs() > self.answer
    }

    pub fn advance(&mut self, samples: f64) {
        self.elapsed += samples;
    }

    pub fn elapsed(&self) -> f64 {
        self.elapsed
    }

    pub fn is_over(&self) -> bool {
        self.elapsed >= self.length
    }
}
