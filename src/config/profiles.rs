//! A loop's `profile`, and the named `[profiles]`. `docs/profiles.md` says what each key means.

use crate::control::{Leg, ProfileEnd, ProfilePlan, Segment};
use crate::law::Limits;
use crate::settings::{Invalid, Rate, Seconds, require, require_positive, require_within};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The control thread walks them at each sample.
const MAX_SEGMENTS: usize = 200;
/// No sensor reads this much.
const ANY_LEVEL: Limits = Limits {
    low: -1e30,
    high: 1e30,
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileSettings {
    segments: Vec<SegmentSettings>,
    hold_back: Option<f64>,
    hold_back_timeout: Option<Seconds>,
    look_ahead: Option<bool>,
    #[serde(default)]
    hot_start: bool,
    end: Option<ProfileEnd>,
    #[serde(default)]
    pub start: bool,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SegmentSettings {
    to: Option<f64>,
    rate: Option<Rate>,
    time: Option<Seconds>,
    hold: Option<Seconds>,
}

impl SegmentSettings {
    fn plan(self, levels: Limits) -> Result<Segment, Invalid> {
        let rate = self.rate.map(|rate| rate.0);
        require_within(self.to, levels.low, levels.high, "to")?;
        require_positive(rate, "rate")?;
        let leg = match (self.to, rate, self.time, self.hold) {
            (Some(_), Some(rate), None, None) => Leg::Rate(rate),
            (Some(_), None, Some(time), None) | (None, None, None, Some(time)) => Leg::Time(time.0),
            _ => {
                return Err(Invalid::new(
                    "",
                    "write { to, rate } or { to, time } for a ramp, or { hold } for a soak",
                ));
            }
        };
        Ok(Segment::new(self.to, leg))
    }
}

impl ProfileSettings {
    /// The profile of a loop with these `input.limits`.
    pub fn own(&self, limits: Limits) -> Result<ProfilePlan, Invalid> {
        self.plan(ANY_LEVEL.narrowed(limits), ProfileEnd::Return)
    }

    fn plan(&self, levels: Limits, usual_end: ProfileEnd) -> Result<ProfilePlan, Invalid> {
        require(
            (1..=MAX_SEGMENTS).contains(&self.segments.len()),
            "segments",
            format_args!("must list 1 to {MAX_SEGMENTS}"),
        )?;
        let timeout = self.hold_back_timeout.map(|time| time.0);
        require_positive(self.hold_back, "hold_back")?;
        require_positive(timeout, "hold_back_timeout")?;
        require(
            timeout.is_none() || self.hold_back.is_some(),
            "hold_back_timeout",
            "needs `hold_back`, which is how far the measurement may be from the setpoint",
        )?;
        let segments = self.segments.iter().enumerate().map(|(i, segment)| {
            segment
                .plan(levels)
                .map_err(|e| e.under(&format!("segments[{i}]")))
        });
        let mut plan = ProfilePlan::new(segments.collect::<Result<_, _>>()?);
        plan.hold_back = self.hold_back;
        plan.hold_back_timeout = timeout;
        plan.look_ahead = self.look_ahead.unwrap_or(plan.look_ahead);
        plan.hot_start = self.hot_start;
        plan.end = self.end.unwrap_or(usual_end);
        Ok(plan)
    }
}

/// The profiles that all loops share, in the order of their names.
pub fn named(profiles: &BTreeMap<String, ProfileSettings>) -> Result<Arc<[ProfilePlan]>, Invalid> {
    let plan = |name: &String, settings: &ProfileSettings| {
        require(
            !settings.start,
            "start",
            "is only for a loop's own `profile`; start this one with `deadtime ctl profile LOOP start NAME`",
        )?;
        let mut plan = settings.plan(ANY_LEVEL, ProfileEnd::Hold)?;
        plan.name = name.clone();
        Ok(plan)
    };
    profiles
        .iter()
        .map(|(name, settings)| {
            plan(name, settings).map_err(|e: Invalid| e.under(&format!("profiles.{name}")))
        })
        .collect()
}
