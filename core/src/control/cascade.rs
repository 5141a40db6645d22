//! What the loops of a cascade know of each other.

use super::{LoopPlan, Mode, Status};
use crate::law::Limits;

/// A direction in which a quantity can move.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Up,
    Down,
}

/// Whether a loop further out, or one that caps this one, keeps it at its safe output, by an interlock or by being turned off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum OuterHold {
    None,
    /// It ends by itself.
    Passing,
    /// It waits for the operator.
    Latched,
}

/// An inner loop, as its outer loop sees it at the start of a sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct InnerLoop {
    /// Whether it controls to the setpoint that it is given.
    pub follows: bool,
    /// Whether it is being autotuned, and so keeps the setpoint that it has.
    pub testing: bool,
    /// Where it is, which is the output that the outer loop has in effect.
    pub level: Option<f64>,
    /// The way in which it needs to move and cannot, because its output is saturated.
    blocked: Option<Way>,
}

impl InnerLoop {
    /// `further_in` is that loop's own inner loop.
    pub fn of(status: &Status, plan: &LoopPlan, further_in: Option<Self>) -> Self {
        let output_blocked = if status.output >= plan.output_limits.clamp(status.cap) {
            Some(Way::Up)
        } else if status.output == plan.output_limits.low {
            Some(Way::Down)
        } else {
            further_in.and_then(|inner| inner.blocked)
        };
        let raises = plan.direction > 0.0;
        let measurement_blocked = output_blocked.map(|way| {
            if (way == Way::Up) == raises {
                Way::Up
            } else {
                Way::Down
            }
        });
        let needed = match status.target.zip(status.measurement) {
            Some((target, measurement)) if target > measurement => Some(Way::Up),
            Some((target, measurement)) if target < measurement => Some(Way::Down),
            _ => None,
        };
        let testing = status.mode() == Mode::Autotune;
        Self {
            follows: status.is_closed_loop() && status.pace > 0.0,
            testing,
            level: if testing {
                status.target
            } else {
                status.measurement
            },
            blocked: needed.filter(|_| needed == measurement_blocked),
        }
    }

    /// The part of the outer loop's output range that has an effect.
    pub fn reachable(&self, limits: Limits) -> Limits {
        match self.blocked.zip(self.level) {
            Some((Way::Up, level)) => Limits {
                high: limits.clamp(level),
                ..limits
            },
            Some((Way::Down, level)) => Limits {
                low: limits.clamp(level),
                ..limits
            },
            None => limits,
        }
    }
}
