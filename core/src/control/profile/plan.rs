//! A profile's settings.

/// A program for the setpoint.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProfilePlan {
    /// A named profile is known by this when the loop takes new settings. A loop's own needs none.
    pub name: String,
    /// The ramps and soaks, in their order.
    pub segments: Vec<Segment>,
    /// The clock stops while the measurement is further than this from the setpoint.
    pub hold_back: Option<f64>,
    /// The profile is given up once it has been held back for this many seconds in one segment.
    pub hold_back_timeout: Option<f64>,
    /// Whether the law aims ahead by as much as the loop lags, so that the process turns each corner on time.
    pub look_ahead: bool,
    /// Whether it leaves out the first segments, if the measurement is past them already.
    pub hot_start: bool,
    /// What follows it.
    pub end: ProfileEnd,
}

impl ProfilePlan {
    /// A profile that looks ahead, never waits for the plant, and holds its level when it is over.
    pub fn new(segments: Vec<Segment>) -> Self {
        Self {
            name: String::new(),
            segments,
            hold_back: None,
            hold_back_timeout: None,
            look_ahead: true,
            hot_start: false,
            end: ProfileEnd::Hold,
        }
    }

    /// The levels that its ramps go to.
    pub fn levels(&self) -> impl Iterator<Item = f64> {
        self.segments.iter().filter_map(|segment| segment.to)
    }
}

/// What follows the last segment, an abort, or the timeout of the hold-back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ProfileEnd {
    /// The setpoint stays where the profile has got to.
    Hold,
    /// The same, but an abort goes back to the setpoint from before.
    Return,
    /// The loop goes to manual, at its safe output.
    Off,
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
pub enum Leg {
    /// It takes this many seconds.
    Time(f64),
    /// It moves by this much in a second.
    Rate(f64),
}
