//! The setpoint stage: from what the operator, a profile or an outer loop asks for, to the working setpoint.

use super::profile::{Follower, Programmer};
use super::state::State;
use super::{LoopPlan, Mode, ProfileEnd, ProfilePlan, ProfileState};
use crate::law::{Law, Limits};

pub(super) struct SetpointStage {
    /// What was asked for, and where a ramp or a profile has got to. They are `None` until the first measurement,
    /// if nobody has given a setpoint.
    pub target: Option<f64>,
    pub working: Option<f64>,
    pub programmer: Programmer,
    /// Whether a ramp must start from the measurement, because the loop has not been following the working setpoint.
    ramp_restarts: bool,
    /// Whether the next measurement becomes the target, because an outer loop has had no reading to track.
    pub tracks_measurement: bool,
    /// Whether the target gives way to a measurement that takes less output, because a profile has been cut short.
    pub yields: bool,
}

/// The setpoints of one sample.
pub(super) struct Setpoints {
    /// Where the process should be now.
    pub working: f64,
    /// What a profile has the law aim at, so that the process does not lag behind it.
    pub aim: Option<f64>,
}

impl Setpoints {
    fn plain(working: f64) -> Self {
        Self { working, aim: None }
    }
}

impl SetpointStage {
    pub fn new(plan: &LoopPlan) -> Self {
        Self {
            target: plan.setpoint,
            working: plan.setpoint,
            programmer: Programmer::new(plan.resume.profile),
            ramp_restarts: true,
            tracks_measurement: false,
            yields: plan.resume.setpoint_yields,
        }
    }

    /// Takes the operator's setpoint, which ends a profile.
    pub fn set(&mut self, target: f64, plan: &LoopPlan) {
        let state = &mut self.programmer.position.state;
        if state.is_active() {
            *state = ProfileState::Aborted;
        }
        self.target = Some(target);
        self.yields = false;
        if plan.setpoint_rate.is_none() {
            self.working = Some(target);
        }
    }

    /// The profile that gives the setpoint, if one does.
    #[inline]
    pub fn active_profile<'a>(&self, plan: &'a LoopPlan) -> Option<&'a ProfilePlan> {
        let position = &self.programmer.position;
        position
            .state
            .is_active()
            .then(|| plan.profile(position.named))?
    }

    /// Where the process is meant to be: at the level of a profile that is under way, or else at the target.
    pub fn aim(&self, plan: &LoopPlan) -> Option<f64> {
        self.active_profile(plan)
            .and_then(|profile| self.programmer.level(profile, plan.sample_time))
            .or(self.target)
    }

    pub fn restart_ramp(&mut self) {
        self.ramp_restarts = true;
    }

    /// Whether the next sample in control takes the setpoint to the measurement in one step.
    #[inline]
    pub fn will_restart(&self, plan: &LoopPlan) -> bool {
        self.ramp_restarts
            && (self.yields
                || plan.setpoint_rate.is_some()
                || self.programmer.position.state.is_active())
    }

    /// Leaves the setpoint as the end of a profile asks. There is a `measurement` if the loop is in control.
    pub fn leave_profile(&mut self, profile: &ProfilePlan, measurement: Option<f64>) {
        let position = self.programmer.position;
        let is_done = position.state == ProfileState::Done;
        let holds = match profile.end {
            ProfileEnd::Hold => true,
            ProfileEnd::Return => is_done || position.has_timed_out,
            ProfileEnd::Off => false,
        };
        if holds && position.from.is_some() {
            self.target = self.working;
            let error = self.working.zip(measurement).map(|(r, y)| (r - y).abs());
            let is_there = error
                .zip(profile.hold_back)
                .is_some_and(|(e, band)| e <= band);
            // A profile that was stopped must not go on to heat a plant that had fallen behind it.
            self.yields = !is_done && !is_there;
        }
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
        let closed = state.is_closed_loop();
        let target = self.target.get_or_insert(measurement);
        if (closed || state.has_test())
            && std::mem::take(&mut self.yields)
            && plan.direction * (*target - measurement) > 0.0
        {
            *target = measurement;
        }
        let target = *target;
        let last = self.working.unwrap_or(target);
        // A relay test keeps the process at the setpoint too.
        let restarts = std::mem::replace(
            &mut self.ramp_restarts,
            !closed && state.mode() != Mode::Autotune,
        );

        let setpoints = match (self.active_profile(plan), plan.setpoint_rate) {
            (Some(profile), _) if closed => {
                if restarts && self.programmer.position.from.is_some() {
                    self.programmer.recover_from(measurement);
                }
                let follower = Follower {
                    sample_time: plan.sample_time,
                    direction: plan.direction,
                    ramp_lag,
                    setpoint_rate: plan.setpoint_rate,
                    is_zone: plan.zone_of.is_some(),
                };
                self.programmer.follow(profile, measurement, &follower)
            }
            (Some(profile), _) => {
                self.programmer.stand();
                Setpoints::plain(
                    self.programmer
                        .level(profile, plan.sample_time)
                        .unwrap_or(last),
                )
            }
            (None, Some(rate)) if closed => {
                let origin = if restarts { measurement } else { last };
                Setpoints::plain(Limits::around(origin, rate).clamp(target))
            }
            (None, _) => Setpoints::plain(target),
        };
        self.working = Some(setpoints.working);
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
