//! Each loop's history, in bounded memory: the older it is, the coarser.

use crate::control::{Mode, Sample};
use crate::scenario::as_csv_text;
use crate::supervisor::Mark;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const TIERS: usize = 4;
/// Each tier's points are this many times as long as those of the one before.
const COARSER: u64 = 16;
/// The finest points are at least this long, in seconds.
const FINEST: f64 = 0.02;
const POINTS_PER_TIER: usize = 2000;
/// Over all loops and tiers; 56 bytes each.
const MOST_POINTS: usize = 600_000;

/// A stretch of samples, which ends at `time` seconds from the start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub time: f64,
    #[serde(deserialize_with = "nan_for_null")]
    pub setpoint: f64,
    /// The mean, least and greatest good reading; NaN, and in JSON null, if there was none.
    #[serde(deserialize_with = "nan_for_null")]
    pub measurement: f64,
    #[serde(deserialize_with = "nan_for_null")]
    pub low: f64,
    #[serde(deserialize_with = "nan_for_null")]
    pub high: f64,
    /// The mean.
    pub output: f64,
    pub mode: Mode,
}

impl Point {
    #[inline]
    pub fn of(sample: &Sample, sample_time: f64) -> Self {
        let [setpoint, measurement, output] = sample.values();
        Self {
            time: sample.number() as f64 * sample_time,
            setpoint,
            measurement,
            low: measurement,
            high: measurement,
            output,
            mode: sample.status.mode(),
        }
    }
}

/// CSV with the columns of a trace, and then the date. `start` is the date at time 0, in seconds since 1970.
pub fn write_history<'a>(rows: impl Iterator<Item = (&'a str, Point)>, start: f64) -> String {
    let mut writer =
        csv::Writer::from_writer(b"time,loop,setpoint,measurement,output,mode,date\n".to_vec());
    for (
        name,
        Point {
            time,
            setpoint,
            measurement,
            output,
            mode,
            ..
        },
    ) in rows
    {
        let date =
            jiff::Timestamp::from_millisecond(((start + time) * 1e3) as i64).unwrap_or_default();
        // Writing to memory cannot fail.
        let _ = writer.serialize((
            time,
            as_csv_text(name),
            setpoint,
            measurement,
            output,
            mode,
            format!("{date:.3}"),
        ));
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into()
}

fn nan_for_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrendReport {
    /// The date at time 0, in seconds since 1970.
    pub start: f64,
    pub points: Vec<Point>,
    pub marks: Vec<Mark>,
}

pub struct Trend {
    sample_time: f64,
    capacity: usize,
    tiers: [Tier; TIERS],
}

struct Tier {
    /// What a point is made of: samples, or points of the tier before.
    length: u64,
    points: VecDeque<Point>,
    /// The point in the making, with sums for its means; its parts, and those with a reading.
    open: Option<(Point, u64, u64)>,
}

impl Tier {
    /// Returns the point that this part completes.
    #[inline]
    fn push(&mut self, part: Point, capacity: usize) -> Option<Point> {
        let (sums, parts, readings) = self.open.get_or_insert((
            Point {
                measurement: 0.0,
                output: 0.0,
                ..part
            },
            0,
            0,
        ));
        let good = !part.measurement.is_nan();
        *sums = Point {
            measurement: sums.measurement + if good { part.measurement } else { 0.0 },
            low: sums.low.min(part.low),
            high: sums.high.max(part.high),
            output: sums.output + part.output,
            mode: if sums.mode == Mode::Fault {
                Mode::Fault
            } else {
                part.mode
            },
            ..part
        };
        *parts += 1;
        *readings += u64::from(good);
        let (sums, parts, readings) = self.open.take_if(|open| open.1 == self.length)?;
        let point = Point {
            measurement: sums.measurement / readings as f64,
            output: sums.output / parts as f64,
            ..sums
        };
        if self.points.len() == capacity {
            self.points.pop_front();
        }
        self.points.push_back(point);
        Some(point)
    }
}

impl Trend {
    /// For one of that many loops.
    pub fn new(sample_time: f64, loops: usize) -> Self {
        let length = |tier: usize| {
            if tier == 0 {
                (FINEST / sample_time).ceil() as u64
            } else {
                COARSER
            }
        };
        Self {
            sample_time,
            // A power of two, since the queues grow by doubling.
            capacity: (MOST_POINTS / TIERS / loops)
                .clamp(16, POINTS_PER_TIER)
                .next_power_of_two(),
            tiers: std::array::from_fn(|tier| Tier {
                length: length(tier),
                points: VecDeque::new(),
                open: None,
            }),
        }
    }

    #[inline]
    pub fn push(&mut self, sample: &Sample) {
        let point = Point::of(sample, self.sample_time);
        self.tiers
            .iter_mut()
            .try_fold(point, |part, tier| tier.push(part, self.capacity));
    }

    /// The finest points that there are after that time, oldest first.
    pub fn since(&self, since: f64) -> Vec<Point> {
        let mut points = Vec::new();
        let mut before = f64::INFINITY;
        for tier in &self.tiers {
            let older = tier
                .points
                .iter()
                .rev()
                .skip_while(|point| point.time >= before);
            points.extend(older.take_while(|point| point.time > since));
            before = tier
                .points
                .front()
                .map_or(before, |oldest| oldest.time.min(before));
        }
        points.reverse();
        points
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::control::ControlLoop;

    #[test]
    fn a_long_history_is_bounded_and_in_order_and_keeps_its_peak() {
        let config = Config::parse(&["loops.a.sample_time = 1\nplants.a.gain = 1"]).unwrap();
        let mut status = ControlLoop::new(config.loops[0].config.plan.clone(), None).status();
        let mut trend = Trend::new(1.0, 1);
        for number in 0..3_000_000 {
            status.measurement = Some(if number == 10_000 { 99.0 } else { 1.0 });
            status.samples = number + 1;
            trend.push(&Sample {
                loop_index: 0,
                status,
            });
        }
        let points = trend.since(-1.0);
        assert!(points.len() <= TIERS * 2048 && points.is_sorted_by(|a, b| a.time < b.time));
        assert_eq!(
            points.iter().map(|point| point.high).fold(0.0, f64::max),
            99.0
        );
        assert_eq!(trend.since(2_999_990.0).len(), 9);
    }
}
