//! The setpoint stage: from what the operator, a profile or an outer loop asks for, to the working setpoint.

use super::state::State;
use super::{LoopPlan, Mode, ProfileAction, ProfilePosition, ProfileState};
use crate::law::{Law, Limits};

pub(super) struct SetpointStage {
    /// What was asked for, and where a ramp or a profile has got to. They are `None` until the first measurement,
    /// if nobody has given a setpoint.
    pub target: Option<f64>,
    pub working: Option<f64>,
    pub profile: ProfilePosition,
    /// Whether a ramp must start from the measurement, because the loop has not been following the working setpoint.
    ramp_restarts: bool,
    /// Whether the next measurement becomes the target, because an outer loop has had no reading to track.
    pub tracks_measurement: bool,
}

/// The setpoints of one sample.
pub(super) struct Setpoints {
    /// Where the process should be now.
    pub working: f64,
    /// What a profile has the law aim at, so that the process does not lag behind it.
    pub ahead: Option<f64>,
}

impl SetpointStage {
    pub fn new(plan: &LoopPlan) -> Self {
        Self {
            target: plan.setpoint,
            working: plan.setpoint,
            profile: plan.resume.profile,
            ramp_restarts: true,
            tracks_measurement: false,
        }
    }

    /// Takes the operator's setpoint, which ends a profile.
    pub fn set(&mut self, target: f64, plan: &LoopPlan) {
        self.profile.obey(ProfileAction::Abort);
        self.target = Some(target);
        if plan.setpoint_rate.is_none() {
            self.working = Some(target);
        }
    }

    /// Where the process is meant to be: at the level of a profile that is under way, or else at the target.
    pub fn aim(&self, plan: &LoopPlan) -> Option<f64> {
        let profile = plan
            .profile
            .as_ref()
            .filter(|_| self.profile.state.is_active());
        profile
            .zip(self.profile.from)
            .map(|(profile, from)| profile.at(from, self.profile.time).0)
            .or(self.target)
    }

    pub fn restart_ramp(&mut self) {
        self.ramp_restarts = true;
    }

    /// Moves on by one sample that had a good reading. The loop lags behind a ramp by `ramp_lag` samples.
    #[inline]
    pub fn advance(
        &mut self,
        plan: &LoopPlan,
        state: State,
        measurement: f64,
        ramp_lag: f64,
    ) -> Setpoints {
        if std::mem::take(&mut self.tracks_measurement) && state.mode() == Mode::Auto {
            self.target = Some(measurement);
        }
        let target = *self.target.get_or_insert(measurement);
        let last = self.working.unwrap_or(target);
        let closed = state.is_closed_loop();
        let ramp_origin = if self.ramp_restarts {
            measurement
        } else {
            last
        };
        // A relay test keeps the process at the setpoint too.
        self.ramp_restarts = !closed && state.mode() != Mode::Autotune;

        let setpoints = match (&plan.profile, plan.setpoint_rate) {
            (Some(profile), _) if self.profile.state.is_active() => {
                let followed =
                    profile.follow(&mut self.profile, closed.then_some(measurement), ramp_lag);
                followed.unwrap_or(Setpoints {
                    working: last,
                    ahead: None,
                })
            }
            (_, Some(rate)) if closed => Setpoints {
                working: Limits::around(ramp_origin, rate).clamp(target),
                ahead: None,
            },
            _ => Setpoints {
                working: target,
                ahead: None,
            },
        };
        self.working = Some(setpoints.working);
        // A profile that has just ended leaves its last level as the target.
        if setpoints.ahead.is_some() && self.profile.state == ProfileState::Done {
            self.target = self.working;
        }
        setpoints
    }
}

/// The setpoint at sample number `now`, with as much of each coming step as the law acts on already.
#[inline]
pub(super) fn previewed(setpoint: f64, steps: &[(u64, f64)], law: &Law, now: u64) -> f64 {
    let mut in_view = setpoint;
    let mut level = setpoint;
    for &(at, value) in &steps[steps.partition_point(|&(at, _)| at <= now)..] {
        let share = law.share_of_step(at - now);
        if share <= 0.0 {
            break;
        }
        in_view += share * (value - level);
        level = value;
    }
    in_view
}
