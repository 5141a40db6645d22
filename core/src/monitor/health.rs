//! How a loop has been used, and how well it holds its setpoint.

use super::least_variance::LeastVariance;
use crate::control::{LoopPlan, Status};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// The recent figures cover this many whole hours, and the one that has begun.
const HOURS: usize = 24;
const HOUR_SECONDS: f64 = 3600.0;
/// After a step of the setpoint or a switch to auto, the error does not count for this many of the loop's periods.
const SETTLING_PERIODS: f64 = 3.0;
/// A change of the setpoint by more than this share of the usual error is a step.
const STEP_OVER_ERROR: f64 = 3.0;
/// The usual error is a mean over about this many samples.
const ERROR_MEMORY: f64 = 256.0;

/// What a loop has done over some time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// That time.
    pub seconds: f64,
    /// The part of it in which feedback acted on the plant.
    pub auto_seconds: f64,
    /// The part of that in which the output was at an end of its range.
    pub limit_seconds: f64,
    /// The sum of the output's moves, in its unit.
    pub travel: f64,
    /// How often an output that is either on or off has been switched on.
    pub switches: u64,
}

/// A loop's health as the JSON shows it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealthReport {
    /// Since the start.
    pub total: Usage,
    /// Over the last day.
    pub recent: Usage,
    /// The RMS error in auto over about the last day, without the answers to setpoint steps.
    pub error: Option<f64>,
    /// The least that the dead time allows of it.
    pub least_error: Option<f64>,
    /// The first over the second, which is 1 at best.
    pub error_ratio: Option<f64>,
}

/// Counts what a loop does.
#[derive(Debug)]
pub struct Health {
    total: Usage,
    /// The total at the end of each of the latest hours, oldest first.
    hours: VecDeque<Usage>,
    next_hour: f64,
    last_sample: u64,
    last_output: Option<f64>,
    were_on: [bool; 2],

    variance: Option<LeastVariance>,
    last_setpoint: Option<f64>,
    usual_error: f64,
    /// The samples that a step takes to settle, and those that are left of them.
    settling: u64,
    unsettled: u64,
}

impl Default for Health {
    fn default() -> Self {
        Self {
            total: Usage::default(),
            hours: [Usage::default()].into(),
            next_hour: HOUR_SECONDS,
            last_sample: 0,
            last_output: None,
            were_on: [false; 2],
            variance: None,
            last_setpoint: None,
            usual_error: 0.0,
            settling: 0,
            unsettled: 0,
        }
    }
}

impl Health {
    /// Takes the loop's period and its dead time, in samples. Until then the error is not judged.
    pub fn retune(&mut self, period: f64, delay: u64, sample_time: f64) {
        self.settling = (SETTLING_PERIODS * period) as u64;
        let new = || LeastVariance::new(delay, sample_time);
        self.variance
            .get_or_insert_with(new)
            .retune(delay, sample_time);
    }

    /// Takes the status after a sample.
    #[inline]
    pub fn push(&mut self, status: &Status, plan: &LoopPlan) {
        let samples = status.samples.saturating_sub(self.last_sample);
        let seconds = samples as f64 * plan.sample_time;
        self.last_sample = status.samples;
        let total = &mut self.total;
        total.seconds = status.samples as f64 * plan.sample_time;
        let is_closed = status.is_closed_loop();
        let is_at_limit =
            status.output <= plan.output_limits.low || status.output >= plan.output_limits.high;
        if is_closed {
            total.auto_seconds += seconds;
            total.limit_seconds += if is_at_limit { seconds } else { 0.0 };
        }
        let last = self.last_output.replace(status.output);
        total.travel += (status.output - last.unwrap_or(status.output)).abs();
        // A loop that caps another has that loop's pulses in its plan, but switches nothing.
        if plan.pulse_period() > 0 && plan.caps.is_none() {
            let off = plan.side_limits()[0].clamp(0.0);
            for (side, pulser) in plan.pulsers().into_iter().enumerate() {
                let is_on = pulser.is_some() && status.drives[side] != [off, 0.0][side];
                total.switches += u64::from(is_on && !self.were_on[side]);
                self.were_on[side] = is_on;
            }
        }
        if total.seconds >= self.next_hour {
            self.next_hour = total.seconds + HOUR_SECONDS;
            self.hours.drain(..self.hours.len().saturating_sub(HOURS));
            self.hours.push_back(*total);
        }
        self.judge_error(status, is_closed, is_at_limit);
    }

    #[inline]
    fn judge_error(&mut self, status: &Status, is_closed: bool, is_at_limit: bool) {
        let Some(variance) = &mut self.variance else {
            return;
        };
        let setpoint = status
            .setpoint
            .filter(|_| is_closed && !status.is_overridden);
        let before = std::mem::replace(&mut self.last_setpoint, setpoint);
        let is_step =
            |(now, before): (f64, f64)| (now - before).abs() > STEP_OVER_ERROR * self.usual_error;
        // The way to a far setpoint lasts for as long as the output is at its limit.
        if setpoint.zip(before).is_none_or(is_step) || (self.unsettled > 0 && is_at_limit) {
            self.unsettled = self.settling;
        }
        self.unsettled = self.unsettled.saturating_sub(1);
        let error = setpoint
            .zip(status.reading)
            .map(|(setpoint, reading)| setpoint - reading);
        let change = error.map_or(0.0, |error| error.abs() - self.usual_error);
        self.usual_error = crate::model::flushed(self.usual_error + change / ERROR_MEMORY);
        variance.push(error.filter(|_| self.unsettled == 0));
    }

    /// The figures as they stand.
    pub fn report(&self) -> HealthReport {
        let (total, before) = (self.total, self.hours[0]);
        let errors = self.variance.as_ref().and_then(LeastVariance::errors);
        HealthReport {
            total,
            recent: Usage {
                seconds: total.seconds - before.seconds,
                auto_seconds: total.auto_seconds - before.auto_seconds,
                limit_seconds: total.limit_seconds - before.limit_seconds,
                travel: total.travel - before.travel,
                switches: total.switches - before.switches,
            },
            error: errors.map(|errors| errors[0]),
            least_error: errors.map(|errors| errors[1]),
            error_ratio: errors
                .map(|[error, least]| error / least)
                .filter(|ratio| ratio.is_finite()),
        }
    }
}
