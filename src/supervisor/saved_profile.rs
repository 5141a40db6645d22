//! What is kept of a profile that is under way. These types are part of the stored format.

use super::find_profile;
use crate::control::{
    Joint, Leg, LoopPlan, ProfileEnd, ProfilePlan, ProfilePosition, ProfileState,
};
use serde::{Deserialize, Serialize};

/// Each segment's level, rate and time, by which an edit to a profile is known.
pub type SavedSegments = Vec<[Option<f64>; 3]>;

pub fn saved_segments(profile: &ProfilePlan) -> SavedSegments {
    let segments = profile.segments.iter();
    segments
        .map(|segment| match segment.leg {
            Leg::Rate(rate) => [segment.to, Some(rate), None],
            Leg::Time(time) => [segment.to, None, Some(time)],
        })
        .collect()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedProfile {
    paused: bool,
    /// Seconds.
    elapsed: f64,
    /// The level from which its first segment ran, once it has begun.
    from: Option<f64>,
    /// Unless it is the loop's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    named: Option<Named>,
    /// What was to follow it. Without this it is `return`.
    #[serde(default)]
    pub end: Option<ProfileEnd>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    delay: Option<Delay>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    joint: Option<Joint>,
    /// The seconds for which it has been held back in this segment.
    #[serde(default)]
    held: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Named {
    name: String,
    segments: SavedSegments,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Delay {
    /// Seconds.
    left: f64,
    turns_on: bool,
}

impl SavedProfile {
    pub fn of(position: ProfilePosition, plan: &LoopPlan) -> Option<Self> {
        let profile = plan
            .profile(position.named)
            .filter(|_| position.state.is_under_way())?;
        let time = position.time * plan.sample_time;
        Some(Self {
            paused: position.state == ProfileState::Paused,
            elapsed: time.max(0.0),
            from: position.from,
            named: position.named.map(|_| Named {
                name: profile.name.clone(),
                segments: saved_segments(profile),
            }),
            end: Some(profile.end),
            delay: (position.state == ProfileState::Delayed).then_some(Delay {
                left: -time,
                turns_on: position.turns_on,
            }),
            joint: position.joint,
            held: position.held * plan.sample_time,
        })
    }

    /// Where it goes on in that plan, unless it has been edited. The loop's own profile had `own_segments`.
    pub fn restore(
        &self,
        plan: &LoopPlan,
        own_segments: &SavedSegments,
    ) -> Option<ProfilePosition> {
        let (named, segments) = match &self.named {
            Some(Named { name, segments }) => (Some(find_profile(plan, name).ok()?), segments),
            None => (None, own_segments),
        };
        let profile = plan.profile(named).filter(|_| !plan.is_inner)?;
        let mut levels = self
            .from
            .into_iter()
            .chain(self.joint.map(|joint| joint.level));
        let is_sound = saved_segments(profile) == *segments
            && (named.is_none() || plan.unfit_level(profile).is_none())
            && self.elapsed >= 0.0
            && self
                .joint
                .is_none_or(|joint| joint.segment <= segments.len())
            && levels.all(|level| plan.input_limits.contains(level) && level.abs() < 1e30);
        let mut position = ProfilePosition::starting();
        position.named = named;
        position.time = self.elapsed / plan.sample_time;
        position.from = self.from;
        position.joint = self.joint;
        position.held = self.held.max(0.0) / plan.sample_time;
        if let Some(Delay { left, turns_on }) = self.delay {
            position.state = ProfileState::Delayed;
            position.time = -left / plan.sample_time;
            position.turns_on = turns_on;
        } else if self.paused {
            position.state = ProfileState::Paused;
        }
        is_sound.then_some(position)
    }
}
