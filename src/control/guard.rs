//! What stands between a sensor and the law.

use crate::law::Limits;
use std::fmt;

/// No sensor reads this much, and instruments use such values for an overload.
const SENTINEL: f64 = 1e30;

/// Why a reading cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadReading {
    NotANumber,
    /// Outside what the sensor can measure, or a value that means a broken one.
    OutOfRange,
    /// The device has not answered in time.
    Stale,
    /// The reading may be good, but the output does not reach its device.
    OutputLost,
}

pub type Reading = Result<f64, BadReading>;

/// Why a loop holds its safe output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Clears itself when good readings return.
    Reading(BadReading),
    BelowLimit,
    AboveLimit,
    /// The law's arithmetic overflowed.
    Overflow,
    /// The measurement does not follow the model.
    NoResponse,
    /// It does not move at all.
    Stuck,
}

impl Fault {
    /// Whether it stays until `reset`.
    pub fn latches(self) -> bool {
        !matches!(self, Self::Reading(_))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Reading(BadReading::NotANumber) => "the sensor's reading is not a number",
            Self::Reading(BadReading::OutOfRange) => "the sensor's reading is out of range, as from a broken wire",
            Self::Reading(BadReading::Stale) => "the input's device gives no fresh reading",
            Self::Reading(BadReading::OutputLost) => "the output's device does not take the output",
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
            Self::Overflow => "the law's output grew past every bound, so the loop is unstable",
        })
    }
}

/// What to do with this sample.
pub enum Verdict {
    Use(f64),
    /// Keep the last output, and wait.
    Hold,
    Trip(Fault),
}

#[derive(Clone, Debug)]
pub struct Guard {
    range: Limits,
    limits: Limits,
    hold_samples: u64,
    /// Rises with each bad reading and falls with each good one, so that a sensor that fails
    /// most of the time trips too.
    doubt: u64,
}

impl Guard {
    pub fn new(range: Limits, limits: Limits, hold_samples: u64) -> Self {
        let range = Limits { low: range.low.max(-SENTINEL), high: range.high.min(SENTINEL) };
        Self { range, limits, hold_samples, doubt: 0 }
    }

    #[inline]
    pub fn judge(&mut self, reading: Reading) -> Verdict {
        let bad = match reading {
            Ok(value) if self.range.contains(value) => {
                self.doubt = self.doubt.saturating_sub(1);
                return self.limit_passed(value).map_or(Verdict::Use(value), Verdict::Trip);
            }
            Ok(value) if value.is_nan() => BadReading::NotANumber,
            Ok(_) => BadReading::OutOfRange,
            Err(bad) => bad,
        };
        self.doubt = (self.doubt + 1).min(self.hold_samples + 1);
        if self.doubt > self.hold_samples { Verdict::Trip(Fault::Reading(bad)) } else { Verdict::Hold }
    }

    /// The readings that it would pass without a thought, unless it is still in doubt.
    pub fn calm(&self) -> Option<Limits> {
        let (low, high) = (self.range.low.max(self.limits.low), self.range.high.min(self.limits.high));
        (self.doubt == 0).then_some(Limits { low, high })
    }

    #[inline]
    pub fn limit_passed(&self, measurement: f64) -> Option<Fault> {
        if measurement > self.limits.high {
            Some(Fault::AboveLimit)
        } else {
            (measurement < self.limits.low).then_some(Fault::BelowLimit)
        }
    }
}
