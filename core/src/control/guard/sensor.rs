//! What the readings show of the sensor itself: its noise, its resolution, and whether it has frozen.

use crate::model::TINY;

/// The noise is averaged over this many readings, and a rare flicker over this many.
const MEMORY: f64 = 64.0;
const LONG_MEMORY: f64 = 1024.0;
/// The mean size of the second differences of white noise, in standard deviations: √6·√(2/π).
const BEND_PER_DEVIATION: f64 = 1.954;
/// Two means of noisy readings are less than this many of their deviations apart, even over millions of blocks.
const BAND_DEVIATIONS: f64 = 8.0;
/// A reading that flickers between two digits moves by less than this many.
const BAND_DIGITS: f64 = 1.5;
/// As shares of the plant's span: smaller steps are rounding errors, no digit is larger, and no noise bends more.
const ROUNDING: f64 = 3e-7;
const LARGEST_DIGIT: f64 = 0.02;
const LARGEST_BEND: f64 = 0.1;
/// A noisy sensor does not repeat itself this often by chance, and one with a digit or two of noise not four times that.
const NOISY_REPEATS: f64 = 100.0;
const FLICKERING_REPEATS: f64 = 400.0;
/// Steps of more than these many digits are large, and small. A quiet sensor on the edge of a digit makes neither.
const LARGE_STEP_DIGITS: f64 = 3.5;
const SMALL_STEP_DIGITS: f64 = 1.5;
/// A sensor is noisy if this share of its readings turn round by a large step.
const NOISY_TURNS: f64 = 0.2;
/// It flickers if this share turn round at all, and this share by a small step.
const FLICKER_TURNS: f64 = 0.15;
const FLICKER_SMALL_TURNS: f64 = 0.008;

#[derive(Clone, Debug)]
pub struct SensorWatch {
    last: Option<f64>,
    /// The last change of the reading, and the last one that was not zero.
    last_step: f64,
    last_move: f64,
    /// The mean size of the second differences, and the weight that the next one gets.
    bend: f64,
    weight: f64,
    smallest_step: f64,
    has_turned: bool,
    /// The shares of the recent readings that turned round: at all, by a large step, and by a small one.
    turns: f64,
    large_turns: f64,
    small_turns: f64,
    /// How often the reading has been exactly the same, and how often it can be by chance.
    repeats: f64,
    most_repeats: f64,
    /// The plant's span, if there is a model.
    span: Option<f64>,
}

impl Default for SensorWatch {
    fn default() -> Self {
        Self {
            last: None,
            last_step: 0.0,
            last_move: 0.0,
            bend: 0.0,
            weight: 1.0,
            smallest_step: f64::INFINITY,
            has_turned: false,
            turns: 0.0,
            large_turns: 0.0,
            small_turns: 0.0,
            repeats: 0.0,
            most_repeats: f64::INFINITY,
            span: None,
        }
    }
}

impl SensorWatch {
    pub fn set_scale(&mut self, span: Option<f64>) {
        self.span = span;
    }

    /// Takes a reading, and returns the one before.
    #[inline]
    pub fn take(&mut self, reading: f64) -> Option<f64> {
        let before = self.last.replace(reading)?;
        let step = reading - before;
        let bend = (step - std::mem::replace(&mut self.last_step, step)).abs();
        self.bend += self.weight * (bend.min(self.share_of_span(LARGEST_BEND)) - self.bend) + TINY;
        if self.weight > 1.0 / MEMORY {
            self.weight /= 1.0 + self.weight;
        }
        self.turns = (1.0 - 1.0 / MEMORY) * self.turns + TINY;
        self.large_turns = (1.0 - 1.0 / MEMORY) * self.large_turns + TINY;
        self.small_turns = (1.0 - 1.0 / LONG_MEMORY) * self.small_turns + TINY;
        if step == 0.0 {
            self.count_repeat();
        } else {
            self.count_move(step);
        }
        Some(before)
    }

    #[inline]
    fn count_move(&mut self, step: f64) {
        self.repeats = 0.0;
        self.smallest_step = self.smallest_step.min(step.abs());
        let reversed = step * std::mem::replace(&mut self.last_move, step) < 0.0;
        // Noise makes each of these a toss of a coin, so they are combined with no branch.
        let turned = reversed & (step.abs() > ROUNDING * self.span.unwrap_or(0.0));
        let large = step.abs() > LARGE_STEP_DIGITS * self.smallest_step;
        let small = !large & (step.abs() > SMALL_STEP_DIGITS * self.smallest_step);
        self.has_turned |= turned;
        self.turns += f64::from(turned) / MEMORY;
        self.large_turns += f64::from(turned & large) / MEMORY;
        self.small_turns += f64::from(turned & small) / LONG_MEMORY;
    }

    #[inline]
    fn count_repeat(&mut self) {
        if self.repeats == 0.0 {
            self.most_repeats = if self.large_turns > NOISY_TURNS {
                NOISY_REPEATS
            } else if self.turns > FLICKER_TURNS && self.small_turns > FLICKER_SMALL_TURNS {
                FLICKERING_REPEATS
            } else {
                f64::INFINITY
            };
        }
        self.repeats += 1.0;
    }

    /// How far the mean of that many readings can move while the process stands still.
    pub fn band(&self, readings: u32) -> f64 {
        // The smallest step may be a real move. With no span to bound it, it counts only once the reading has turned.
        let is_known = self.smallest_step.is_finite() && (self.has_turned || self.span.is_some());
        let digit = if is_known {
            self.smallest_step.min(self.share_of_span(LARGEST_DIGIT))
        } else {
            0.0
        };
        BAND_DEVIATIONS * self.bend / BEND_PER_DEVIATION / f64::from(readings).sqrt()
            + BAND_DIGITS * digit
    }

    /// How often the reading has been exactly the same.
    pub fn repeats(&self) -> f64 {
        self.repeats
    }

    /// Whether a sensor that was too noisy to rest has gone quiet.
    pub fn has_gone_quiet(&self) -> bool {
        self.repeats > self.most_repeats
    }

    #[inline]
    fn share_of_span(&self, share: f64) -> f64 {
        share * self.span.unwrap_or(f64::INFINITY)
    }
}
