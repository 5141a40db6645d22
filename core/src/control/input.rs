//! The first stage of a sample: whether the reading is valid, and inside the process's limits.

use super::{Fault, LoopPlan};

/// No sensor reads this much, and instruments use such values for an overload.
const OVERLOAD: f64 = 1e30;

/// Why a reading cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BadReading {
    /// The device gave NaN.
    NotANumber,
    /// The value is outside what the sensor can measure, or means that the sensor is broken.
    OutOfRange,
    /// The device has not answered in time.
    Stale,
    /// The reading may be good, but the output does not reach its device.
    OutputLost,
    /// The reading may be good, but the flow that paces the output is not known.
    FlowLost,
}

/// What a device gave for one sample.
pub type Reading = Result<f64, BadReading>;

/// Whether a value could be a real quantity. NaN is not.
#[inline]
pub(super) fn is_physical(value: f64) -> bool {
    value.abs() < OVERLOAD
}

pub(super) enum Verdict {
    Good(f64),
    /// The reading is valid, but the process is past one of its limits.
    BeyondLimit(f64, Fault),
    /// The reading is bad, but that may be a glitch. The output holds.
    Doubtful,
    /// The readings have been bad for too long.
    Failed(BadReading),
}

#[derive(Clone, Debug, Default)]
pub(super) struct InputCheck {
    /// This rises with each bad reading and falls with each good one, so that a sensor that fails most of the time
    /// trips too.
    bad_readings: u64,
}

impl InputCheck {
    #[inline]
    pub fn judge(&mut self, reading: Reading, plan: &LoopPlan) -> Verdict {
        let bad = match reading {
            Ok(value) if is_physical(value) && plan.input_range.contains(value) => {
                self.bad_readings = self.bad_readings.saturating_sub(1);
                return match limit_passed(value, plan) {
                    Some(fault) => Verdict::BeyondLimit(value, fault),
                    None => Verdict::Good(value),
                };
            }
            Ok(value) if value.is_nan() => BadReading::NotANumber,
            Ok(_) => BadReading::OutOfRange,
            Err(bad) => bad,
        };
        self.bad_readings = self.bad_readings.min(plan.hold_samples).saturating_add(1);
        if self.bad_readings > plan.hold_samples {
            Verdict::Failed(bad)
        } else {
            Verdict::Doubtful
        }
    }
}

/// The fault for a measurement that is outside the process's limits.
#[inline]
pub(super) fn limit_passed(measurement: f64, plan: &LoopPlan) -> Option<Fault> {
    if measurement > plan.input_limits.high {
        Some(Fault::AboveLimit)
    } else if measurement < plan.input_limits.low {
        Some(Fault::BelowLimit)
    } else {
        None
    }
}
