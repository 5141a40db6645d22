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
    /// The lowest and the highest reading so far, and how far apart they must be for an answer. Heat that was on
    /// its way may first carry the reading up.
    seen: Limits,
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
    pub fn new(
        ProbePlan {
            side,
            output,
            cap,
            level,
            answer,
            waits,
        }: ProbePlan,
        settings: &Settings,
    ) -> Self {
        let first_step = if side * (cap - settings.safe) > 0.0 {
            waits[0]
        } else {
            0.0
        };
        let travel = settings
            .rate
            .map_or(0.0, |rate| (output - settings.safe).abs() / rate);
        Self {
            side,
            cap,
            seen: Limits::between([level; 2]),
            answer,
            first_step,
            length: first_step + travel + waits[1],
            elapsed: 0.0,
        }
    }

    pub fn allowed(&self, settings: &Settings) -> Limits {
        settings.up_to(
            self.side,
            if self.elapsed < self.first_step {
                self.cap
            } else {
                settings.safe
            },
        )
    }

    pub fn is_answered(&self) -> bool {
        self.seen.high - self.seen.low > self.answer
    }

    /// Takes a block of that many samples, with that mean reading.
    pub fn advance(&mut self, level: f64, samples: f64) {
        self.seen = Limits::between([self.seen.low.min(level), self.seen.high.max(level)]);
        self.elapsed += samples;
    }

    pub fn elapsed(&self) -> f64 {
        self.elapsed
    }

    pub fn is_over(&self) -> bool {
        self.elapsed >= self.length
    }
}
