//! Keeps the latest periods of a closed loop, in the detail that it takes to see a valve stick.

use super::stiction::{Point, ValveWindow};
use super::{Mean, Resolution, is_alike, is_ordinary};
use crate::control::Status;
use std::collections::VecDeque;

/// A window has this many points, of which this many make a period of the loop.
const POINTS: usize = 128;
const POINTS_PER_PERIOD: f64 = 8.0;
/// Fewer points than this leave too few for the regression.
const FEWEST_POINTS: usize = 64;
/// A peak of noise can break a valve loose, so the output's extremes are kept for this many parts of each point.
const MOST_PARTS: u64 = 32;
/// A quick loop is examined only this often, in seconds, since that takes some milliseconds.
const LEAST_INTERVAL: f64 = 10.0;

/// The latest window of a loop's output and measurement.
#[derive(Debug)]
pub struct ValveLog {
    /// The period that the blocks were chosen for, and the dead time, in samples.
    period: f64,
    delay: u64,
    samples_in_part: u64,
    parts_in_point: u64,
    /// The samples in the present part, the parts in the present point, and their values so far.
    filled: [u64; 2],
    part: [f32; 2],
    output: [Mean; 2],
    measurement: Mean,
    resolution: Resolution,
    extremes: VecDeque<[f32; 2]>,
    points: VecDeque<Point>,
    /// The points since the last window that counted, and how many make the next one due.
    fresh: usize,
    due: usize,
}

const NO_PART: [f32; 2] = [f32::INFINITY, f32::NEG_INFINITY];

impl ValveLog {
    /// For a loop whose period and dead time are that many samples.
    pub fn new(period: f64, delay: u64, sample_time: f64) -> Self {
        let block = (period / POINTS_PER_PERIOD).round().max(1.0) as u64;
        let samples_in_part = block.div_ceil(MOST_PARTS);
        Self {
            period,
            delay,
            samples_in_part,
            parts_in_point: block / samples_in_part,
            filled: [0; 2],
            part: NO_PART,
            output: [Mean::default(); 2],
            measurement: Mean::default(),
            resolution: Resolution::default(),
            extremes: VecDeque::new(),
            points: VecDeque::new(),
            fresh: 0,
            due: POINTS.max((LEAST_INTERVAL / sample_time / block as f64) as usize),
        }
    }

    /// Takes another period and dead time. It starts afresh only if its blocks no longer suit them.
    pub fn retune(&mut self, period: f64, delay: u64, sample_time: f64) {
        if is_alike(self.period, period) {
            self.delay = delay;
        } else {
            *self = Self::new(period, delay, sample_time);
        }
    }

    /// Takes the status after a sample, and returns whether a window is due.
    #[inline]
    pub fn push(&mut self, status: &Status) -> bool {
        if !is_ordinary(status) || !status.is_closed_loop() {
            self.extremes.clear();
            self.points.clear();
            (self.filled, self.part, self.fresh) = ([0; 2], NO_PART, 0);
            (self.output, self.measurement) = Default::default();
            return false;
        }
        let output = status.output as f32;
        self.part = [self.part[0].min(output), self.part[1].max(output)];
        self.output[0].add(Some(status.output));
        self.output[1]
            .add(Some(status.output).filter(|_| self.filled[1] >= self.parts_in_point / 2));
        self.measurement.add(status.reading);
        self.resolution.push(status.reading.unwrap_or(f64::NAN));
        self.filled[0] += 1;
        if self.filled[0] < self.samples_in_part {
            return false;
        }
        self.extremes
            .push_back(std::mem::replace(&mut self.part, NO_PART));
        self.filled = [0, self.filled[1] + 1];
        if self.filled[1] < self.parts_in_point {
            return false;
        }
        self.filled[1] = 0;
        self.points.push_back(Point {
            output: self.output[0].take(),
            late_output: self.output[1].take(),
            measurement: self.measurement.take(),
        });
        if self.points.len() > POINTS {
            self.points.pop_front();
            self.extremes.drain(..self.parts_in_point as usize);
        }
        self.fresh += 1;
        self.fresh >= self.due
    }

    /// The latest points, if there are enough, and whether most of them are in no window that counted before.
    pub fn window(&mut self) -> Option<(ValveWindow, bool)> {
        if self.points.len() < FEWEST_POINTS {
            return None;
        }
        let is_fresh = 2 * self.fresh > self.points.len();
        if is_fresh {
            self.fresh = 0;
        }
        let parts = self.points.len() * self.parts_in_point as usize;
        let window = ValveWindow {
            points: self.points.iter().copied().collect(),
            extremes: self.extremes.iter().copied().take(parts).collect(),
            delay: (self.delay / (self.samples_in_part * self.parts_in_point)) as usize,
            quantum: self.resolution.quantum(),
        };
        Some((window, is_fresh))
    }
}
