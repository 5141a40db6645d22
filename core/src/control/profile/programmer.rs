//! Runs a profile's clock, and brings the setpoint back to the profile after an interruption.
//!
//! A profile's ramps are taken to be as steep as the load can bear. So when the plant has been left to itself, the
//! setpoint starts again at the measurement, and moves no faster than the steepest ramp that goes the same way. The
//! clock waits until it is back.

use super::{Course, Joint, ProfilePlan, ProfilePosition, ProfileState, ZoneWait};
use crate::control::setpoint::Setpoints;
use crate::law::Limits;
use crate::model::flushed;

/// What the programmer must know of the loop that follows it.
#[derive(Clone, Copy)]
pub struct Follower {
    pub sample_time: f64,
    /// 1 if more output raises the measurement, and −1 if it lowers it.
    pub direction: f64,
    /// The samples by which it lags behind a ramp.
    pub ramp_lag: f64,
    /// The most that its setpoint may move in a sample, for a profile that has no ramp to go by.
    pub setpoint_rate: Option<f64>,
    /// Whether it shares the clock with other zones.
    pub is_zone: bool,
}

pub struct Programmer {
    pub position: ProfilePosition,
    /// What other zones would have to wait for.
    pub own_wait: ZoneWait,
    /// What the law aims at, until that has caught up with the profile and its look-ahead.
    recovery: Option<f64>,
    /// Where that began.
    recovers_from: f64,
    /// The measurement at which the hold-back began.
    held_at: Option<f64>,
    /// The working setpoint when the plant began to sag. The guard must go on seeing how far off that is.
    sagged_from: Option<f64>,
    segment: Option<usize>,
    /// The share of the recent samples in which no zone has held the clock.
    clock_speed: f64,
}

impl Programmer {
    pub fn new(position: ProfilePosition) -> Self {
        Self {
            position,
            own_wait: ZoneWait::None,
            recovery: None,
            recovers_from: 0.0,
            held_at: None,
            sagged_from: None,
            segment: None,
            clock_speed: 1.0,
        }
    }

    /// The working setpoint, once the profile has begun.
    pub fn level(&self, profile: &ProfilePlan, sample_time: f64) -> Option<f64> {
        let (level, _) = self
            .position
            .course(profile)?
            .at(self.position.time * sample_time);
        Some(self.shown(level))
    }

    /// Lets samples of a delay pass. Returns whether the profile begins now.
    #[inline]
    pub fn count_down(&mut self, missed: u64) -> bool {
        let position = &mut self.position;
        if position.state != ProfileState::Delayed {
            return false;
        }
        position.time += missed as f64;
        let is_due = position.time >= 0.0;
        position.time += 1.0;
        is_due
    }

    /// Begins the next segment at the present level. Returns whether there is one to leave.
    pub fn skip(&mut self, profile: &ProfilePlan, sample_time: f64) -> bool {
        let Some(mut course) = self.position.course(profile) else {
            return false;
        };
        let (level, Some(segment)) = course.at(self.position.time * sample_time) else {
            return false;
        };
        course.joint = Some(Joint {
            segment: segment + 1,
            level: self.short_of(level),
        });
        self.enter(course, sample_time);
        true
    }

    /// Has the setpoint start again from the measurement.
    pub fn recover_from(&mut self, measurement: f64) {
        self.recovery = Some(measurement);
        self.recovers_from = measurement;
        self.sagged_from = None;
        self.position.is_recovering = true;
    }

    /// Takes a sample in which the loop is not in control. The clock stands.
    pub fn stand(&mut self) {
        self.own_wait = ZoneWait::Behind;
        if self.position.state == ProfileState::Running {
            self.position.state = ProfileState::Held;
        }
    }

    /// Takes a sample in which it is.
    pub fn follow(&mut self, profile: &ProfilePlan, measurement: f64, by: &Follower) -> Setpoints {
        let course = self.position.course(profile).unwrap_or_else(|| {
            let course = Course::beginning_at(profile, measurement, by.direction);
            self.enter(course, by.sample_time);
            // Only a plant that is past the top does not begin where it is.
            if course.joint.is_some_and(|joint| joint.level != measurement) {
                self.recover_from(measurement);
            }
            course
        });
        let (level, segment) = course.at(self.position.time * by.sample_time);
        if segment.is_some()
            && std::mem::replace(&mut self.segment, segment)
                .is_some_and(|before| Some(before) != segment)
        {
            self.position.held = 0.0;
        }
        let is_paused = self.position.state == ProfileState::Paused;
        let working = self.short_of(level);
        let error = working - measurement;
        let band = profile.hold_back.filter(|band| error.abs() > *band);

        // A zone that looked ahead of a clock which others hold would leave its band, and hold the clock in its turn.
        let runs = f64::from(self.position.zone_wait == ZoneWait::None);
        self.clock_speed =
            flushed(self.clock_speed + (runs - self.clock_speed) / (1.0 + by.ramp_lag));
        let lead = match band {
            _ if !profile.look_ahead || is_paused => 0.0,
            Some(_) => by.ramp_lag,
            None => by.ramp_lag * self.clock_speed,
        };
        let (ahead, _) = course.at((self.position.time + lead) * by.sample_time);
        // Looking ahead past a turn must not keep the plant from ever getting there.
        let is_past_turn = band.is_some() && error * (ahead - level) <= 0.0;
        let goal = if is_past_turn || self.position.is_recovering {
            level
        } else {
            ahead
        };
        // The way back waits for a plant that lags, but not for one that is ahead of it.
        let waits =
            band.is_some() && self.position.is_recovering && error * (level - working) > 0.0;
        let aim = if waits {
            working
        } else {
            self.approach(goal, course, by)
        };
        let working = self.shown(level);

        match band {
            Some(band) => self.watch_for_sag(measurement, working, band, course, by),
            None => self.held_at = None,
        }
        if !is_paused {
            // Zones wait for the slowest. Waiting for one that is ahead on a ramp would only keep it out of its band.
            let slope = || course.at((self.position.time + 1.0) * by.sample_time).0 - level;
            let holds = band.is_some() && !(by.is_zone && error * slope() < 0.0);
            self.run_clock(profile, holds, segment.is_none(), by.sample_time);
        }
        Setpoints {
            working,
            aim: Some(aim),
        }
    }

    /// The profile's level, or how far the setpoint has come on its way back there.
    fn short_of(&self, level: f64) -> f64 {
        self.recovery
            .filter(|_| self.position.is_recovering)
            .unwrap_or(level)
    }

    /// The working setpoint. In a pause and after a sag it stands, whatever the law aims at.
    fn shown(&self, level: f64) -> f64 {
        if self.position.state == ProfileState::Paused {
            return level;
        }
        let reached = self.short_of(level);
        Limits::between([reached, level]).clamp(self.sagged_from.unwrap_or(reached))
    }

    fn enter(&mut self, course: Course, sample_time: f64) {
        self.position.from = Some(course.from);
        self.position.joint = course.joint;
        self.position.time = course.entry_time() / sample_time;
    }

    /// Moves the law's aim one sample towards `goal`.
    fn approach(&mut self, goal: f64, course: Course, by: &Follower) -> f64 {
        let Some(from) = self.recovery else {
            return goal;
        };
        let rate = recovery_rate(course, (goal - from).signum(), self.recovers_from, by);
        let aim = rate.map_or(goal, |rate| Limits::around(from, rate).clamp(goal));
        // Back at the profile's level, the aim has yet to get ahead of it, and must not do that in one step.
        let is_over = aim == goal && !std::mem::take(&mut self.position.is_recovering);
        self.recovery = (!is_over).then_some(aim);
        aim
    }

    /// A plant that goes on falling while it is held back has lost its heat, as to an open door with no switch.
    /// That is an interruption too. The law aims a band away, so that it goes on pushing.
    fn watch_for_sag(
        &mut self,
        measurement: f64,
        working: f64,
        band: f64,
        course: Course,
        by: &Follower,
    ) {
        let fall = by.direction * (*self.held_at.get_or_insert(measurement) - measurement);
        if fall > band
            && by.direction * (working - measurement) > band
            && recovery_rate(course, by.direction, measurement, by).is_some()
        {
            self.held_at = Some(measurement);
            self.recover_from(measurement + by.direction * band);
            self.sagged_from = Some(working);
        }
    }

    fn run_clock(
        &mut self,
        profile: &ProfilePlan,
        is_held_back: bool,
        is_over: bool,
        sample_time: f64,
    ) {
        let position = &mut self.position;
        self.own_wait = match (is_held_back, position.is_recovering) {
            (true, _) => ZoneWait::Behind,
            (false, true) => ZoneWait::Recovery,
            (false, false) => ZoneWait::None,
        };
        let wait = self.own_wait.max(position.zone_wait);
        let is_held_back = wait == ZoneWait::Behind;
        position.held += f64::from(is_held_back);
        position.has_timed_out = is_held_back
            && profile
                .hold_back_timeout
                .is_some_and(|timeout| position.held * sample_time > timeout);
        position.state = if position.has_timed_out {
            ProfileState::Aborted
        } else if wait != ZoneWait::None {
            ProfileState::Held
        } else if is_over {
            ProfileState::Done
        } else {
            position.time += 1.0;
            ProfileState::Running
        };
    }
}

/// The most that the setpoint moves that `way` in a sample of a recovery from `level`, if there is a limit.
fn recovery_rate(course: Course, way: f64, level: f64, by: &Follower) -> Option<f64> {
    let slope = course.way_back(way, level, by.direction);
    slope
        .map(|slope| slope * by.sample_time)
        .or(by.setpoint_rate)
}
