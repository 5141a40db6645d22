//! A ramp-and-soak profile. Times are in samples.

#[derive(Clone, Debug, PartialEq)]
pub struct ProfilePlan {
    pub segments: Vec<Segment>,
    /// The clock stops while the measurement is further than this from the setpoint.
    pub hold_back: Option<f64>,
    pub look_ahead: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    /// `None` for a soak.
    pub to: Option<f64>,
    pub leg: Leg,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leg {
    Time(f64),
    /// Units a sample.
    Rate(f64),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum ProfileState {
    #[default]
    Idle,
    Running,
    /// Running, but waiting for the plant.
    Held,
    Paused,
    Done,
    Aborted,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum ProfileAction {
    /// Or go on after a pause.
    Start,
    Pause,
    Abort,
}

impl ProfileState {
    pub fn is_active(self) -> bool {
        matches!(self, Self::Running | Self::Held | Self::Paused)
    }
}

/// All that there is to know of a profile under way.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ProfilePosition {
    pub state: ProfileState,
    pub time: f64,
    /// The measurement at which it began; NaN until it has.
    pub from: f64,
}

impl ProfilePosition {
    pub const STARTING: Self = Self { state: ProfileState::Running, time: 0.0, from: f64::NAN };

    /// Returns whether the action suits the state.
    pub fn obey(&mut self, action: ProfileAction) -> bool {
        match (action, self.state) {
            (ProfileAction::Start, ProfileState::Paused) => self.state = ProfileState::Running,
            (ProfileAction::Start, state) if !state.is_active() => *self = Self::STARTING,
            (ProfileAction::Pause, state) if state.is_active() => self.state = ProfileState::Paused,
            (ProfileAction::Abort, state) if state.is_active() => self.state = ProfileState::Aborted,
            _ => return false,
        }
        true
    }
}

impl ProfilePlan {
    /// The time and the level at the start and at the end of each segment.
    pub fn legs(&self, from: f64) -> impl Iterator<Item = [(f64, f64); 2]> {
        self.segments.iter().scan((0.0, from), |corner, segment| {
            let to = segment.to.unwrap_or(corner.1);
            let length = match segment.leg {
                Leg::Time(time) => time,
                Leg::Rate(rate) => (to - corner.1).abs() / rate,
            };
            let end = (corner.0 + length, to);
            Some([std::mem::replace(corner, end), end])
        })
    }

    /// The level at that time, and whether the profile is over by then.
    fn at(&self, from: f64, time: f64) -> (f64, bool) {
        let mut level = from;
        for [start, end] in self.legs(from) {
            if time < end.0 {
                return (start.1 + (end.1 - start.1) * (time - start.0) / (end.0 - start.0), false);
            }
            level = end.1;
        }
        (level, true)
    }

    /// Takes a sample. With no `measurement` the loop is not in control, and the clock stands.
    /// Returns the setpoint, and the one that a loop which lags by `lead` must aim at now.
    pub fn follow(&self, progress: &mut ProfilePosition, measurement: Option<f64>, lead: f64) -> (f64, f64) {
        if progress.from.is_nan() {
            progress.from = measurement.unwrap_or(f64::NAN);
        }
        let (setpoint, over) = self.at(progress.from, progress.time);
        if progress.state == ProfileState::Paused {
            return (setpoint, setpoint);
        }
        let ahead = self.at(progress.from, progress.time + if self.look_ahead { lead } else { 0.0 }).0;
        let error = setpoint - measurement.unwrap_or(f64::NAN);
        if error.is_nan() || self.hold_back.is_some_and(|band| error.abs() > band) {
            progress.state = ProfileState::Held;
            // Looking ahead past a turn must not keep the plant from ever getting there.
            return (setpoint, if error * (ahead - setpoint) > 0.0 { ahead } else { setpoint });
        }
        progress.state = if over { ProfileState::Done } else { ProfileState::Running };
        progress.time += 1.0;
        (setpoint, ahead)
    }
}
