//! The line that a profile draws: a level for each time on its clock.
//!
//! After a skip or a hot start a ramp may begin at another level than was written. It then keeps its slope, and takes
//! more or less time. If it is past its end already it is left out, so a ramp that was written to cool never heats.

use super::{Joint, Leg, ProfilePlan};

/// A first ramp that had less than this share of the way to go began on a plant that was there already.
const LEAST_RUN: f64 = 0.1;

/// The start or the end of a segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Corner {
    /// In seconds on the profile's clock.
    pub time: f64,
    /// The setpoint there.
    pub level: f64,
}

/// A profile as it runs from one level.
#[derive(Clone, Copy, Debug)]
pub struct Course<'a> {
    plan: &'a ProfilePlan,
    pub(super) from: f64,
    pub(super) joint: Option<Joint>,
}

impl<'a> Course<'a> {
    /// The course of a profile whose first segment runs `from` that level.
    pub fn new(plan: &'a ProfilePlan, from: f64, joint: Option<Joint>) -> Self {
        Self { plan, from, joint }
    }

    /// The course that the profile takes if it begins at that measurement. `direction` is the way in which more
    /// output moves the measurement.
    pub fn beginning_at(plan: &'a ProfilePlan, measurement: f64, direction: f64) -> Self {
        let plain = Self::new(plan, measurement, None);
        let Some(first) = plan.levels().next().filter(|_| plan.hot_start) else {
            return plain;
        };
        let ramps = plan.segments.iter().enumerate();
        let mut passed: Option<Joint> = None;
        for (segment, to) in ramps.filter_map(|(index, segment)| Some((index, segment.to?))) {
            if direction * (to - measurement) > 0.0 {
                let level = measurement;
                let joined = Self::new(plan, first, Some(Joint { segment, level }));
                return passed.map_or(plain, |_| joined);
            }
            match passed.map(|top| direction * (to - top.level)) {
                Some(..0.0) => break,
                // A ramp to the same level is a soak, which must not be left out at the top.
                Some(0.0) => {}
                _ => {
                    passed = Some(Joint {
                        segment: segment + 1,
                        level: to,
                    })
                }
            }
        }
        // The plant is past the top, and joins there. If the first ramp leads to the top, that is its way down.
        match passed.filter(|top| top.level != first) {
            Some(top) => Self::new(plan, first, Some(top)),
            None => plain,
        }
    }

    /// The start and the end of each segment.
    pub fn segments(self) -> impl Iterator<Item = [Corner; 2]> + 'a {
        let mut written = self.from;
        let mut start = Corner {
            time: 0.0,
            level: self.from,
        };
        let segments = self.plan.segments.iter().enumerate();
        segments.map(move |(index, segment)| {
            if let Some(joint) = self.joint.filter(|joint| joint.segment == index) {
                start.level = joint.level;
            }
            let to = segment.to.unwrap_or(written);
            let written_move = to - std::mem::replace(&mut written, to);
            let is_ahead = (to - start.level) * written_move > 0.0;
            let level = if is_ahead { to } else { start.level };
            let length = match segment.leg {
                Leg::Time(time) if written_move == 0.0 => time,
                Leg::Time(time) => time * ((level - start.level) / written_move),
                Leg::Rate(rate) => (level - start.level).abs() / rate,
            };
            let end = Corner {
                time: start.time + length,
                level,
            };
            [std::mem::replace(&mut start, end), end]
        })
    }

    /// The time at which the clock starts, or goes on from the joint.
    pub fn entry_time(self) -> f64 {
        let before = self.joint.map_or(0, |joint| joint.segment);
        let last = self.segments().take(before).last();
        last.map_or(0.0, |[_, end]| end.time)
    }

    /// The time of its end.
    pub fn duration(self) -> f64 {
        self.segments().last().map_or(0.0, |[_, end]| end.time)
    }

    /// The level at that time, and the segment from 0, unless the profile is over by then.
    pub fn at(self, time: f64) -> (f64, Option<usize>) {
        let first = self.joint.map_or(0, |joint| joint.segment);
        let mut level = self.joint.map_or(self.from, |joint| joint.level);
        for (index, [start, end]) in self.segments().enumerate().skip(first) {
            if time < end.time && start.time < end.time {
                let share = (time - start.time).max(0.0) / (end.time - start.time);
                return (start.level + (end.level - start.level) * share, Some(index));
            }
            level = end.level;
        }
        (level, None)
    }

    /// The slope, in units a second, by which the setpoint comes back that `way` from `level` after an interruption.
    /// `direction` is the way in which more output moves the measurement.
    pub(super) fn way_back(self, way: f64, level: f64, direction: f64) -> Option<f64> {
        let steepest = |way: f64| {
            let written = Self::new(self.plan, self.from, None).segments();
            written
                .filter(|[start, end]| end.time > start.time)
                .map(|[start, end]| way * (end.level - start.level) / (end.time - start.time))
                .filter(|&slope| slope > 0.0)
                .reduce(f64::max)
        };
        let (run, first) = self.first_ramp(level).unzip();
        let is_its_way = run.is_some_and(|run| way * run > 0.0 || (run == 0.0 && way == direction));
        let own = steepest(way)
            .into_iter()
            .chain(first.filter(|_| is_its_way));
        // A profile that has only cooled says nothing of heating, but its load is unlikely to bear more of that.
        let borrowed = || {
            first
                .or_else(|| steepest(-way))
                .filter(|_| way == direction)
        };
        own.reduce(f64::max).or_else(borrowed)
    }

    /// How far the first ramp had to go, and its slope. It began wherever the plant was, so one that is written with
    /// a time may have had next to no slope. It then gets that time for the way from `level`.
    fn first_ramp(self, level: f64) -> Option<(f64, f64)> {
        let mut segments = self.plan.segments.iter();
        let (to, leg) = segments.find_map(|segment| Some((segment.to?, segment.leg)))?;
        let [run, whole_way] = [to - self.from, to - level];
        let slope = match leg {
            Leg::Rate(rate) => rate,
            Leg::Time(time) if run.abs() < LEAST_RUN * whole_way.abs() => whole_way.abs() / time,
            Leg::Time(time) => run.abs() / time,
        };
        (slope > 0.0 && slope.is_finite()).then_some((run, slope))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Segment;
    use proptest::prelude::*;

    fn segment() -> impl Strategy<Value = Segment> {
        let level = (0..12).prop_map(|hundreds| Some(100.0 * f64::from(hundreds)));
        prop_oneof![
            (level.clone(), 0.1..5.0).prop_map(|(to, rate)| Segment::new(to, Leg::Rate(rate))),
            (level, 1.0..500.0).prop_map(|(to, time)| Segment::new(to, Leg::Time(time))),
            (0.0..500.0).prop_map(|time| Segment::new(None, Leg::Time(time))),
        ]
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]
        #[test]
        fn no_joint_makes_a_ramp_steeper_or_turns_it_round(
            segments in prop::collection::vec(segment(), 1..8), segment in 0..8usize, level in 0.0..1200.0,
        ) {
            let plan = ProfilePlan::new(segments);
            let joined = Course::new(&plan, 20.0, Some(Joint { segment, level }));
            let slope = |[start, end]: [Corner; 2]| match end.level - start.level {
                0.0 => 0.0,
                rise => rise / (end.time - start.time),
            };
            for (run, written) in joined.segments().zip(Course::new(&plan, 20.0, None).segments()) {
                prop_assert!(slope(run) == 0.0 || (slope(run) / slope(written) - 1.0).abs() < 1e-6);
            }
            prop_assert!((joined.at(joined.entry_time()).0 - level).abs() < 1e-9);
        }

        #[test]
        fn a_hot_start_never_begins_above_the_measurement(
            segments in prop::collection::vec(segment(), 1..8), measurement in 0.0..1300.0,
        ) {
            let plan = ProfilePlan { hot_start: true, ..ProfilePlan::new(segments) };
            let course = Course::beginning_at(&plan, measurement, 1.0);
            prop_assert!(course.at(course.entry_time()).0 <= measurement + 1e-9);
        }
    }
}
