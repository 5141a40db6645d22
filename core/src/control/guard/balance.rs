//! The sign that most of the output goes missing, as with a dead heater, whose reading falls and so never stands still.
//!
//! It turns the model round to find the output that would explain the measurement. What is missing beside the real
//! output may be a load, which the loop then works off. If most of the output's range is missing, and the measurement
//! makes no headway all the same, the loop is open.

use super::{Block, Fopdt, Settings};
use crate::model::TINY;

/// Headway is this share of what the missing output would do during the wait.
const HEADWAY: f64 = 0.02;
/// An integrator at a limit must move if this share of the output's range is missing.
const INTEGRATOR_SHARE: f64 = 0.1;
/// The present is filtered over this many dead times, and the healthy past over this many.
const PRESENT_DELAYS: f64 = 0.5;
const HEALTHY_DELAYS: f64 = 8.0;

/// The measurement, the output, and the measurement's change in a sample, all filtered.
#[derive(Clone, Copy, Debug)]
struct Point {
    level: f64,
    output: f64,
    slope: f64,
}

impl Point {
    /// Moves that share of the way to another point.
    fn approach(&mut self, other: &Self, share: f64) {
        self.level += share * (other.level - self.level) + TINY;
        self.output += share * (other.output - self.output) + TINY;
        self.slope += share * (other.slope - self.slope) + TINY;
    }

    /// The output that is applied beyond what explains the measurement.
    fn unexplained(&self, fopdt: &Fopdt) -> f64 {
        self.output - fopdt.driving(self.slope) - fopdt.holding(self.level)
    }
}

#[derive(Clone, Debug)]
pub struct Balance {
    now: Point,
    /// Where the loop lately held its setpoint.
    healthy: Point,
    /// The samples in doubt, and the worst that the measurement has been in them.
    doubt: f64,
    worst: f64,
    /// Whether the count stands, because an interlock has taken away the output that was going missing.
    is_suspended: bool,
}

impl Balance {
    pub fn at_rest(level: f64, output: f64) -> Self {
        let point = Point {
            level,
            output,
            slope: 0.0,
        };
        Self {
            now: point,
            healthy: point,
            doubt: 0.0,
            worst: 0.0,
            is_suspended: false,
        }
    }

    /// Whether it is counting towards a verdict.
    pub fn is_counting(&self) -> bool {
        self.doubt > 0.0 && !self.is_suspended
    }

    /// Takes a block. The wait is `patience` samples at a limit that can do harm, and otherwise twice that.
    pub fn is_open(
        &mut self,
        block: &Block,
        fopdt: &Fopdt,
        patience: f64,
        settings: &Settings,
    ) -> bool {
        let share_for = |delays: f64| block.samples / (delays * fopdt.delay + block.samples / 2.0);
        let before = self.now.level;
        self.now.approach(
            &Point {
                level: block.level,
                output: block.output,
                slope: 0.0,
            },
            share_for(PRESENT_DELAYS),
        );
        self.now.slope = (self.now.level - before) / block.samples;

        let threshold = settings.guard.share * settings.range;
        let headway = HEADWAY * threshold / (fopdt.leak + fopdt.inertia / patience).abs();
        let error = block.setpoint - self.now.level;
        if block.interlocked > 0.0 && !block.in_control {
            self.is_suspended = true;
            return false;
        }
        if !block.in_control || error.abs() <= headway || block.is_overridden {
            if block.in_control {
                self.healthy.approach(&self.now, share_for(HEALTHY_DELAYS));
            }
            self.doubt = 0.0;
            return false;
        }

        let side = error.signum() * settings.direction;
        let missing = self.missing(side, fopdt, settings);
        let is_at_limit = settings.is_at_limit(side, block.output);
        let mostly_missing = missing > threshold;
        // An integrator under a load has less output to miss, but at a limit it cannot stand still.
        let must_move =
            fopdt.integrates() && is_at_limit && missing > INTEGRATOR_SHARE * settings.range;
        self.is_suspended |= block.interlocked > 0.0;
        if !(mostly_missing || must_move) {
            if !self.is_suspended {
                self.doubt = 0.0;
            }
            return false;
        }
        self.is_suspended = false;
        // The position rises as the measurement moves towards the setpoint.
        let position = error.signum() * self.now.level;
        let change = position - self.worst;
        if self.doubt == 0.0 || change > headway || (!mostly_missing && change < -headway) {
            self.doubt = 0.0;
            self.worst = position;
        } else if mostly_missing {
            self.worst = self.worst.min(position);
        }
        self.doubt += if is_at_limit && settings.is_hazardous(side) {
            block.samples
        } else {
            block.samples / 2.0
        };
        self.doubt > patience
    }

    /// The output that has gone missing on that side since the loop was last healthy.
    fn missing(&self, side: f64, fopdt: &Fopdt, settings: &Settings) -> f64 {
        let unexplained = side * self.now.unexplained(fopdt);
        let grown = unexplained - side * self.healthy.unexplained(fopdt);
        // A level that stands with the valve shut is as it should be: the outflow has stopped.
        let missing = if fopdt.integrates() {
            grown.min(unexplained)
        } else {
            grown
        };
        // An open loop loses only the output that is given. More than that is a load, or a plant that started hot.
        let other_limit = if side > 0.0 {
            settings.limits.low
        } else {
            settings.limits.high
        };
        missing.min((self.now.output - other_limit).abs())
    }
}
