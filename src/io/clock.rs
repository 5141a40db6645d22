//! The monotonic clock, which no change of the date moves.

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_gettime, clock_nanosleep};
use std::time::Duration;

/// The time since boot.
#[inline]
pub fn now() -> Duration {
    // This clock exists on every Linux, so the call cannot fail.
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// Sleeps to an absolute time, through any signal.
#[inline]
pub fn sleep_until(time: Duration) {
    let time = TimeSpec::from_duration(time);
    while clock_nanosleep(ClockId::CLOCK_MONOTONIC, ClockNanosleepFlags::TIMER_ABSTIME, &time) == Err(nix::Error::EINTR)
    {
    }
}
