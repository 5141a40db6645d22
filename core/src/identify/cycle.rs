//! The steady part of a relay test, which the three limit-cycle methods work from.

use super::record::{mean, variance};
use super::{FitPercent, NoModel, Record};
use crate::law::DelayedModel;
use crate::model::{Complex, Model};
use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;

/// Under noise, this many steady periods are averaged at most.
const ENOUGH_PERIODS: usize = 10;
const MAX_PERIODS: usize = 20;

/// The limit cycle, in the terms of the papers. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CycleSummary {
    /// The number of periods that were averaged.
    pub periods: usize,
    /// The length of one period.
    pub period: f64,
    /// The part of it in which the output is high.
    pub time_high: f64,
    /// The part of it in which the output is low.
    pub time_low: f64,
    /// The highest measurement, counted from its value at rest.
    pub maximum: f64,
    /// The lowest measurement, counted likewise.
    pub minimum: f64,
    /// |G(jω)| at the cycle's frequency.
    pub magnitude: f64,
    /// The phase of G(jω), in radians.
    pub phase: f64,
    /// |G(α + jω)|, from `unbiased`.
    pub shifted_magnitude: Option<f64>,
}

/// A whole record in deviations from rest, with the switches that bound its steady periods.
pub struct Cycle {
    pub sample_time: f64,
    pub direction: f64,
    pub noise: f64,
    pub input: Vec<f64>,
    /// With no gaps.
    pub response: Vec<f64>,
    /// An odd number: each period's start and middle, and the end of the last.
    pub switches: Vec<usize>,
}

impl Cycle {
    /// The last periods of the record, if they agree and there are enough for its noise.
    pub fn steady(record: &Record, needs_mean: bool) -> Result<Self, NoModel> {
        let mut last = record
            .measurement
            .iter()
            .copied()
            .find(|y| y.is_finite())
            .ok_or(NoModel::NotYet)?;
        let filled = record.measurement.iter().map(|&y| {
            last = if y.is_finite() { y } else { last };
            last
        });
        let mut cycle = Self {
            sample_time: record.sample_time,
            direction: record.direction,
            noise: record.noise(),
            input: record.output.iter().map(|u| u - record.output[0]).collect(),
            response: filled.collect(),
            switches: record.switches[(record.switches.len() + 1) % 2..].to_vec(),
        };
        let periods: Vec<&[usize]> = cycle.switches.windows(3).step_by(2).collect();
        let newest = *periods.last().ok_or(NoModel::NotYet)?;
        let response = |period: &[usize]| &cycle.response[period[0]..period[2]];
        let duty =
            |period: &[usize]| (period[1] - period[0]) as f64 / (period[2] - period[0]) as f64;
        let length = response(newest).len() as f64;
        let swing = variance(response(newest)).sqrt();
        // Noise moves a switch by about the time in which the signal rises by that noise.
        let jitter = 2.0 / length + cycle.noise / swing;
        // A load that has only just arrived shows first in the duty, on which the static gain hangs.
        let agrees = |period: &&&[usize]| {
            (response(period).len() as f64 / length - 1.0).abs() < 0.004 + 1.5 * jitter
                && (mean(response(period)) - mean(response(newest))).abs()
                    < (0.004 + 2.0 * jitter) * swing
                && (!needs_mean || (duty(period) - duty(newest)).abs() < 0.0002 + jitter)
        };
        let steady = periods.iter().rev().take_while(agrees).count();
        // The static gain is a ratio of small means, and so suffers most from a shifted switch.
        let wanted = (jitter / if needs_mean { 0.008 } else { 0.015 })
            .ceil()
            .clamp(2.0, ENOUGH_PERIODS as f64) as usize;
        let wanted = if cycle.noise < 0.002 * swing {
            wanted.min(3)
        } else {
            wanted
        };
        if steady >= wanted {
            cycle
                .switches
                .drain(..cycle.switches.len() - 1 - 2 * steady);
            Ok(cycle)
        } else if periods.len() < MAX_PERIODS {
            Err(NoModel::NotYet)
        } else {
            Err(NoModel::Refused(format!(
                "the cycle was not steady after {MAX_PERIODS} periods; remove what disturbs the plant, raise `up` and `down`, or use method = \"fit\""
            )))
        }
    }

    /// The same cycle, with the measurement counted from its value at rest.
    pub fn about(mut self, rest: f64) -> Self {
        self.response.iter_mut().for_each(|y| *y -= rest);
        self
    }

    pub fn periods(&self) -> usize {
        self.switches.len() / 2
    }

    pub fn span(&self) -> std::ops::Range<usize> {
        self.switches[0]..self.switches[self.switches.len() - 1]
    }

    /// rad/s.
    pub fn omega(&self) -> f64 {
        TAU * self.periods() as f64 / (self.span().len() as f64 * self.sample_time)
    }

    /// ∫y / ∫u over the steady periods.
    pub fn static_gain(&self) -> Result<f64, NoModel> {
        let input = &self.input[self.span()];
        let response = &self.response[self.span()];
        let gain = mean(response) / mean(input);
        if mean(input).abs() > 0.005 * variance(input).sqrt() && gain * self.direction > 0.0 {
            return Ok(gain);
        }
        let reason = "the cycle has too little bias to show the static gain; make `up` and `down` more unequal, or use method = \"fit\"";
        Err(NoModel::Refused(reason.into()))
    }

    /// The Laplace transforms of the response and the held input over some samples.
    pub fn transforms(&self, s: Complex, samples: std::ops::Range<usize>) -> (Complex, Complex) {
        let step = s * self.sample_time;
        let sum = |values: &[f64]| {
            samples
                .clone()
                .map(|k| values[k] * (-step * k as f64).exp())
                .sum::<Complex>()
        };
        (
            sum(&self.response),
            sum(&self.input) * (1.0 - (-step).exp()) / step,
        )
    }

    /// |G(jω)| and its phase lag, which is from 0 to a whole turn.
    pub fn magnitude_and_lag(&self) -> (f64, f64) {
        let (response, input) = self.transforms(Complex::new(0.0, self.omega()), self.span());
        let ratio = self.direction * response / input;
        (ratio.norm(), (-ratio.arg()).rem_euclid(TAU))
    }

    /// The one-lag model with this gain that matches G(jω).
    pub fn one_lag(&self, gain: f64, (magnitude, phase_lag): (f64, f64)) -> Model {
        let lag_times_omega = ((gain / magnitude).powi(2) - 1.0).max(0.0).sqrt();
        let dead_time = (phase_lag - lag_times_omega.atan()).max(0.0) / self.omega();
        Model::from_lags(gain, &[lag_times_omega / self.omega()], false, dead_time)
    }

    /// The same test, with the response that a model gives from rest to the recorded input.
    pub fn as_given_by(&self, model: &Model) -> Self {
        let mut running = DelayedModel::new(model, self.sample_time);
        let response = self.input.iter().map(|&u| {
            let y = running.output();
            running.advance(u);
            y
        });
        Self {
            response: response.collect(),
            input: self.input.clone(),
            switches: self.switches.clone(),
            ..*self
        }
    }

    /// How well the model gives the recorded response.
    pub fn reproduction(&self, model: &Model) -> FitPercent {
        let misfit = self
            .as_given_by(model)
            .response
            .into_iter()
            .zip(&self.response)
            .map(|(m, y)| (y - m).powi(2));
        FitPercent::new(
            mean(&misfit.collect::<Vec<_>>()),
            variance(&self.response),
            self.noise,
        )
    }

    /// Whether the response lies to one side of the model's by far more than the two differ in
    /// shape. A model of too low an order leaves both kinds of misfit, and a load only the first.
    pub fn is_offset_from(&self, model: &Model) -> bool {
        let misfit: Vec<f64> = self
            .response
            .iter()
            .zip(self.as_given_by(model).response)
            .map(|(y, m)| y - m)
            .collect();
        let periods = || {
            self.switches
                .windows(3)
                .step_by(2)
                .map(|s| &misfit[s[0]..s[2]])
        };
        let offset = periods()
            .map(|period| mean(period).powi(2))
            .fold(0.0, f64::max);
        periods().any(|period| offset > 9.0 * (variance(period) - self.noise * self.noise))
    }

    /// The mean samples and input of the half that starts each period (0), or of the other (1).
    pub fn half(&self, which: usize) -> (f64, f64) {
        let halves = self.switches[which..].windows(2).step_by(2);
        let samples: usize = halves.map(|s| s[1] - s[0]).sum();
        (
            samples as f64 / self.periods() as f64,
            self.input[self.switches[which]],
        )
    }

    pub fn summary(&self) -> CycleSummary {
        let first = self.half(0);
        let second = self.half(1);
        let (high, low) = if first.1 > second.1 {
            (first.0, second.0)
        } else {
            (second.0, first.0)
        };
        let (magnitude, phase_lag) = self.magnitude_and_lag();
        let steady = self.response[self.span()].iter().copied();
        CycleSummary {
            periods: self.periods(),
            period: TAU / self.omega(),
            time_high: high * self.sample_time,
            time_low: low * self.sample_time,
            maximum: steady.clone().fold(f64::MIN, f64::max),
            minimum: steady.fold(f64::MAX, f64::min),
            magnitude,
            phase: -phase_lag,
            shifted_magnitude: None,
        }
    }
}
