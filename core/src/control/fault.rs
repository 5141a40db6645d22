//! The reasons for which a loop holds its safe output.

use super::BadReading;
use std::fmt;

/// Why a loop holds its safe output. It displays as words for an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// There is no usable reading. It clears itself when good readings return.
    Reading(BadReading),
    /// A loop further out in the cascade has a latched fault. It clears when that loop is reset.
    OuterTripped,
    /// The measurement fell below the input's limits.
    BelowLimit,
    /// The measurement rose above the input's limits.
    AboveLimit,
    /// The law's arithmetic overflowed.
    Overflow,
    /// The measurement does not follow the model.
    NoResponse,
    /// The measurement does not move at all.
    Stuck,
    /// The measurement of a loop with no model, or in a relay test, does not respond to the output.
    LoopBreak,
}

impl Fault {
    /// Whether the fault stays until this loop is reset.
    #[inline]
    pub fn latches(self) -> bool {
        !matches!(self, Self::Reading(_) | Self::OuterTripped)
    }

    /// Whether it stays until this loop, or one further out, is reset.
    pub(super) fn needs_reset(self) -> bool {
        self.latches() || self == Self::OuterTripped
    }

    /// Whether it stands when `new` comes on top of it. The first latched fault is kept, since it names the cause.
    pub(super) fn outranks(self, new: Self) -> bool {
        self.latches() || (self.needs_reset() && !new.latches())
    }

    /// A name for programs, which stays the same from release to release.
    pub fn code(self) -> &'static str {
        match self {
            Self::Reading(BadReading::NotANumber) => "not-a-number",
            Self::Reading(BadReading::OutOfRange) => "out-of-range",
            Self::Reading(BadReading::Stale) => "stale",
            Self::Reading(BadReading::OutputLost) => "output-lost",
            Self::Reading(BadReading::FlowLost) => "flow-lost",
            Self::OuterTripped => "outer-tripped",
            Self::BelowLimit => "below-limit",
            Self::AboveLimit => "above-limit",
            Self::Overflow => "overflow",
            Self::NoResponse => "no-response",
            Self::Stuck => "stuck",
            Self::LoopBreak => "loop-break",
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Reading(BadReading::NotANumber) => "the sensor's reading is not a number",
            Self::Reading(BadReading::OutOfRange) => "the sensor's reading is out of range, as from a broken wire",
            Self::Reading(BadReading::Stale) => "the input's device gives no fresh reading",
            Self::Reading(BadReading::OutputLost) => "the output's device does not take the output",
            Self::Reading(BadReading::FlowLost) => "the flow that paces the output has no good reading",
            Self::OuterTripped => "an outer loop of its cascade has tripped",
            Self::BelowLimit => "the measurement fell below `input.limits`",
            Self::AboveLimit => "the measurement rose above `input.limits`",
            Self::NoResponse => {
                "the measurement does not follow the output as the model says: the sensor may have come off, or the \
                 actuator may be dead"
            }
            Self::Stuck => {
                "the measurement does not follow the model, but stays exactly the same: the sensor may be stuck or \
                 off, or the actuator dead"
            }
            Self::LoopBreak => {
                "the measurement does not respond to the output: the sensor may be stuck or off, or the actuator dead"
            }
            Self::Overflow => "the law's output grew past every bound, so the loop is unstable",
        })
    }
}
