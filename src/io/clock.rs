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

/// An instant soon after `time` at which a tick of that length may fall. The kernel's own tick comes
/// at whole milliseconds, and would hold up a thread that woke then, so these lie in between.
pub fn tick_from(time: Duration, tick: Duration) -> Duration {
    const PHASE: Duration = Duration::from_micros(350);
    Duration::from_nanos(time.as_nanos().next_multiple_of(tick.as_nanos()) as u64) + PHASE
}

/// Sleeps to an absolute time, through any signal.
#[inline]
pub fn sleep_until(time: Duration) {
    let time = TimeSpec::from_duration(time);
    while clock_nanosleep(
        ClockId::CLOCK_MONOTONIC,
        ClockNanosleepFlags::TIMER_ABSTIME,
        &time,
    ) == Err(nix::Error::EINTR)
    {}
}
