//! How far a profile has got, and what an operator can do with it.

use super::{Course, ProfilePlan};

/// What a profile is doing.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum ProfileState {
    /// It has not been started.
    #[default]
    Idle,
    /// It begins after a delay.
    Delayed,
    /// Its clock runs.
    Running,
    /// Its clock waits for the plant.
    Held,
    /// Its clock waits for the operator.
    Paused,
    /// It has run to its end.
    Done,
    /// It was stopped before its end.
    Aborted,
}

impl ProfileState {
    /// Whether the profile gives the setpoint.
    #[inline]
    pub fn is_active(self) -> bool {
        matches!(self, Self::Running | Self::Held | Self::Paused)
    }

    /// Whether it gives the setpoint, or will after its delay.
    #[inline]
    pub fn is_under_way(self) -> bool {
        self.is_active() || self == Self::Delayed
    }
}

/// What an operator can do with a profile.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum ProfileAction {
    /// Starts it, or lets it go on after a pause.
    Start,
    /// Stops its clock.
    Pause,
    /// Goes on to the next segment, from the present level. It also ends the delay of a start.
    Skip,
    /// Ends it.
    Abort,
}

/// Where a skip or a hot start has entered a profile.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Joint {
    /// The segment, from 0.
    pub segment: usize,
    /// The level at which that segment began.
    pub level: f64,
}

/// Why a zone keeps the clock of its group from running.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ZoneWait {
    /// It does not.
    #[default]
    None,
    /// Its setpoint is on its way back, which ends by itself.
    Recovery,
    /// It lags, or is not in control. That counts towards the timeout of the others, which stay hot meanwhile.
    Behind,
}

/// How far a profile has got.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfilePosition {
    /// What it is doing.
    pub state: ProfileState,
    /// Its place among the named profiles, unless it is the loop's own.
    pub named: Option<u16>,
    /// The samples on its clock. They are negative during a delay.
    pub time: f64,
    /// The level from which its first segment runs, once it has begun.
    pub from: Option<f64>,
    /// The latest skip, or its hot start.
    pub joint: Option<Joint>,
    /// The samples for which it has been held back in this segment.
    pub held: f64,
    /// Whether the loop goes to auto when the delay is over.
    pub turns_on: bool,
    /// Whether the setpoint is on its way back to the profile after an interruption.
    pub is_recovering: bool,
    /// Whether it was given up for having been held back too long.
    pub has_timed_out: bool,
    /// Why it waits for a zone of its group, which may be itself.
    pub zone_wait: ZoneWait,
}

impl ProfilePosition {
    /// The loop's own profile, which begins as soon as the loop is in control.
    pub fn starting() -> Self {
        Self {
            state: ProfileState::Running,
            ..Self::default()
        }
    }

    /// The course that the profile is on, once it has begun.
    pub fn course<'a>(&self, profile: &'a ProfilePlan) -> Option<Course<'a>> {
        Some(Course::new(profile, self.from?, self.joint))
    }
}
