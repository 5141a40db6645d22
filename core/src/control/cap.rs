//! Override control: one loop's output is the most that another's may be.
//!
//! The loop that is capped steps its law inside the cap. The capping loop's law, while its cap is idle, is told the
//! output that was really applied, and the cap is what it would ask for instead. So neither winds up.

use super::cascade::OuterHold;

/// What a loop allows the one that it caps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cap {
    pub(super) limit: f64,
    /// Whether a fault or an interlock has made the capping loop safe.
    pub(super) hold: OuterHold,
    pub(super) is_testing: bool,
    /// Whether the capping loop is in manual, and leaves no room above off.
    pub(super) is_shut: bool,
}

impl Cap {
    /// It allows anything.
    pub const NONE: Self = Self {
        limit: f64::INFINITY,
        hold: OuterHold::None,
        is_testing: false,
        is_shut: false,
    };

    /// Adds another loop's cap, and returns whether that is now the lowest.
    pub fn tighten(&mut self, other: Self) -> bool {
        self.hold = self.hold.max(other.hold);
        self.is_testing |= other.is_testing;
        self.is_shut |= other.is_shut;
        let is_lowest = other.limit < self.limit;
        self.limit = self.limit.min(other.limit);
        is_lowest
    }
}

/// The loop that is capped, as the capping loop sees it at the start of a sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct CappedLoop {
    /// Its output, and what its actuators got.
    pub output: f64,
    pub drive: f64,
    /// Whether this loop's cap decided that output.
    pub is_at_cap: bool,
    /// Whether only its rate limit kept the output below that.
    pub heads_for_cap: bool,
}
