//! A remote setpoint: one that comes from a signal while the loop is in remote, and from the operator in local.
//!
//! The setpoint is `ratio` times the signal plus `bias`, kept inside `limits`. One that the loop would refuse from an
//! operator counts as a bad reading. The last good one stands until the signal is lost, and then `fallback` does.

use super::input::is_physical;
use super::{LoopPlan, Reading, Watched};
use crate::law::Limits;

/// A relay test needs a steady setpoint, so it ignores moves of up to this share of the remote setpoint's span. That
/// is well above the noise of an analog signal.
const STEADY_SHARE: f64 = 0.02;

/// The settings of a remote setpoint.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RemotePlan {
    /// Its input. The loop's owner passes each reading to [`ControlLoop::sense_remote`](super::ControlLoop::sense_remote).
    pub watched: Watched,
    /// The readings that a working sensor can give.
    pub plausible: Limits,
    /// The last good reading stands for this many bad ones, and then the input is lost.
    pub hold_samples: u64,
    /// The setpoint for each unit of the input.
    pub ratio: f64,
    /// The setpoint for an input of 0.
    pub bias: f64,
    /// The setpoint is kept inside these.
    pub limits: Limits,
    /// The setpoint while the input is lost. Without one the last stands.
    pub fallback: Option<f64>,
    /// Whether the loop starts in remote.
    pub is_selected: bool,
}

impl RemotePlan {
    /// The input as it is, from the start.
    pub fn new(watched: Watched) -> Self {
        Self {
            watched,
            plausible: Limits::NONE,
            hold_samples: 0,
            ratio: 1.0,
            bias: 0.0,
            limits: Limits::NONE,
            fallback: None,
            is_selected: true,
        }
    }

    /// Whether the setpoint has moved by no more than a relay test ignores. With no span, its size stands in for one.
    pub(super) fn is_steady(&self, from: f64, to: f64) -> bool {
        (to - from).abs() <= STEADY_SHARE * self.limits.span().unwrap_or(from.abs())
    }
}

/// How a loop's remote setpoint stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemoteStatus {
    /// Whether the loop is in remote.
    pub is_selected: bool,
    /// Whether the input has been bad for longer than a glitch.
    pub is_lost: bool,
}

#[derive(Default)]
pub(super) struct Remote {
    pub status: RemoteStatus,
    /// The last good setpoint, and the bad readings since.
    value: Option<f64>,
    age: u64,
}

impl Remote {
    pub fn new(plan: &LoopPlan) -> Self {
        let mut this = Self::default();
        // A profile that an earlier run left keeps the setpoint.
        this.status.is_selected = plan.remote.is_some_and(|remote| remote.is_selected)
            && !plan.resume.profile.state.is_under_way();
        this
    }

    /// Takes a reading. Returns the setpoint that the input asks for, if it asks for one.
    #[inline]
    pub fn sense(&mut self, reading: Reading, remote: &RemotePlan, plan: &LoopPlan) -> Option<f64> {
        let good = reading
            .ok()
            .filter(|&value| is_physical(value) && remote.plausible.contains(value))
            .map(|value| remote.limits.clamp(remote.ratio * value + remote.bias))
            .filter(|&setpoint| plan.takes_setpoint(setpoint));
        self.value = good.or(self.value);
        self.age = good.map_or(self.age.saturating_add(1), |_| 0);
        self.status.is_lost = self.age > remote.hold_samples;
        if self.status.is_lost {
            remote.fallback
        } else {
            self.value
        }
    }

    /// Whether the loop is in remote, and the input has neither given a first reading nor been lost.
    #[inline]
    pub fn awaits_reading(&self) -> bool {
        self.status.is_selected && self.value.is_none() && !self.status.is_lost
    }
}
