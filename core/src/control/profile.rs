//! A ramp-and-soak profile. Times are in samples.

use super::setpoint::Setpoints;

/// A program for the setpoint.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProfilePlan {
    /// The ramps and soaks, in their order.
    pub segments: Vec<Segment>,
    /// The clock stops while the measurement is further than this from the setpoint.
    pub hold_back: Option<f64>,
    /// Whether the law aims ahead by as much as the loop lags, so that the process turns each corner on time.
    pub look_ahead: bool,
}

/// A ramp or a soak.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Segment {
    /// The level at its end. A soak has none of its own.
    pub to: Option<f64>,
    /// What sets its length.
    pub leg: Leg,
}

impl Segment {
    /// A ramp to that level, or with no level a soak.
    pub fn new(to: Option<f64>, leg: Leg) -> Self {
        Self { to, leg }
    }
}

/// What sets the length of a segment.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Leg {
    /// It takes this many samples.
    Time(f64),
    /// It moves by this much in each sample.
    Rate(f64),
}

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
    /// Ends it, and goes back to the setpoint from before.
    Abort,
}

impl ProfileState {
    /// Whether the profile gives the setpoint.
    #[inline]
    pub fn is_active(self) -> bool {
        matches!(self, Self::Running | Self::Held | Self::Paused)
    }
}

/// How far a profile has got.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfilePosition {
    /// What it is doing.
    pub state: ProfileState,
    /// The samples on its clock.
    pub time: f64,
    /// The measurement at which it began, once it has.
    pub from: Option<f64>,
}

impl ProfilePosition {
    /// A profile that begins as soon as the loop is in control.
    pub const STARTING: Self = Self {
        state: ProfileState::Running,
        time: 0.0,
        from: None,
    };

    /// Returns whether the action suits the state.
    pub(super) fn obey(&mut self, action: ProfileAction) -> bool {
        match (action, self.state) {
            (ProfileAction::Start, ProfileState::Paused) => self.state = ProfileState::Running,
            (ProfileAction::Start, state) if !state.is_active() => *self = Self::STARTING,
            (ProfileAction::Pause, state) if state.is_active() => self.state = ProfileState::Paused,
            (ProfileAction::Abort, state) if state.is_active() => {
                self.state = ProfileState::Aborted
            }
            _ => return false,
        }
        true
    }
}

/// The start or the end of a segment.
#[derive(Clone, Copy)]
struct Corner {
    time: f64,
    level: f64,
}

impl ProfilePlan {
    /// A profile that looks ahead, and never waits for the plant.
    pub fn new(segments: Vec<Segment>) -> Self {
        Self {
            segments,
            hold_back: None,
            look_ahead: true,
        }
    }

    /// The time at which each segment ends, for a profile that begins at the level `from`.
    pub fn end_times(&self, from: f64) -> impl Iterator<Item = f64> {
        self.corners(from).map(|[_, end]| end.time)
    }

    fn corners(&self, from: f64) -> impl Iterator<Item = [Corner; 2]> {
        self.segments.iter().scan(
            Corner {
                time: 0.0,
                level: from,
            },
            |start, segment| {
                let level = segment.to.unwrap_or(start.level);
                let length = match segment.leg {
                    Leg::Time(time) => time,
                    Leg::Rate(rate) => (level - start.level).abs() / rate,
                };
                let end = Corner {
                    time: start.time + length,
                    level,
                };
                Some([std::mem::replace(start, end), end])
            },
        )
    }

    /// The level at that time, and whether the profile is over by then.
    pub(super) fn at(&self, from: f64, time: f64) -> (f64, bool) {
        let mut level = from;
        for [start, end] in self.corners(from) {
            if time < end.time {
                let rise =
                    (end.level - start.level) * (time - start.time) / (end.time - start.time);
                return (start.level + rise, false);
            }
            level = end.level;
        }
        (level, true)
    }

    /// Takes a sample of a loop that lags behind a ramp by `ramp_lag` samples.
    ///
    /// With no `measurement` the loop is not in control. The clock then stands, and a profile that has not begun
    /// gives no setpoint.
    pub(super) fn follow(
        &self,
        position: &mut ProfilePosition,
        measurement: Option<f64>,
        ramp_lag: f64,
    ) -> Option<Setpoints> {
        position.from = position.from.or(measurement);
        let from = position.from?;
        let (working, over) = self.at(from, position.time);
        let aiming_at = |ahead: f64| {
            Some(Setpoints {
                working,
                ahead: Some(ahead),
            })
        };
        if position.state == ProfileState::Paused {
            return aiming_at(working);
        }
        let Some(measurement) = measurement else {
            position.state = ProfileState::Held;
            return aiming_at(working);
        };
        let (ahead, _) = self.at(
            from,
            position.time + if self.look_ahead { ramp_lag } else { 0.0 },
        );
        let error = working - measurement;
        if self.hold_back.is_some_and(|band| error.abs() > band) {
            position.state = ProfileState::Held;
            // Looking ahead past a turn must not keep the plant from ever getting there.
            return aiming_at(if error * (ahead - working) > 0.0 {
                ahead
            } else {
                working
            });
        }
        position.state = if over {
            ProfileState::Done
        } else {
            ProfileState::Running
        };
        position.time += 1.0;
        aiming_at(ahead)
    }
}
