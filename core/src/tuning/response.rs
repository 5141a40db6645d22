//! The responses that a tuning gives on its own model, with no limits on the output.

use crate::law::{DelayedModel, Gains, Law, Limits};
use crate::model::Model;
use serde::Serialize;

/// Bounds the time spent on a loop that hardly settles.
const MAX_SAMPLES: usize = 5_000_000;

/// What a unit setpoint step and a unit load at the plant's input do. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Response {
    /// The integral of the absolute error after the setpoint step.
    pub setpoint_iae: f64,
    /// The overshoot, as a share of the step.
    pub overshoot: f64,
    /// The time until the error stays within 2 % of the step.
    pub settling_time: f64,
    /// The integral of the absolute error after the load.
    pub load_iae: f64,
    /// The largest error after the load.
    pub load_peak: f64,
    /// The time until the error stays within 5 % of its peak.
    pub load_recovery_time: f64,
}

impl Response {
    /// Simulates both on the model.
    pub fn of(gains: &Gains, model: &Model, sample_time: f64) -> Self {
        let settle = |setpoint: f64, load: f64| {
            let window = (8.0 * std::f64::consts::TAU
                / model.ultimate_frequency(sample_time)
                / sample_time) as usize
                + 50;
            let mut errors = closed_loop_errors(gains, model, model, sample_time, setpoint, load);
            let mut record: Vec<f64> = errors.by_ref().take(window.min(MAX_SAMPLES)).collect();
            while record.len() < MAX_SAMPLES
                && peak(&record[record.len() / 2..]) > 1e-4 * peak(&record)
            {
                record.extend(errors.by_ref().take(record.len()));
            }
            record
        };
        let iae = |errors: &[f64]| errors.iter().map(|e| e.abs()).sum::<f64>() * sample_time;
        let time_to = |errors: &[f64], band: f64| {
            errors
                .iter()
                .rposition(|e| e.abs() > band)
                .map_or(0, |k| k + 1) as f64
                * sample_time
        };
        let setpoint = settle(1.0, 0.0);
        let load = settle(0.0, 1.0);
        Self {
            setpoint_iae: iae(&setpoint),
            overshoot: setpoint.iter().fold(0.0, |most, e| f64::max(most, -e)),
            settling_time: time_to(&setpoint, 0.02),
            load_iae: iae(&load),
            load_peak: peak(&load),
            load_recovery_time: time_to(&load, 0.05 * peak(&load)),
        }
    }
}

/// The measurement after a unit setpoint step and after a unit load, thinned for drawing.
#[derive(Clone, Debug, Serialize)]
pub struct Curves {
    /// Seconds.
    time: Vec<f64>,
    setpoint_step: Vec<f64>,
    load_step: Vec<f64>,
}

impl Curves {
    const POINTS: usize = 300;

    /// The seconds in which both are nearly over.
    pub fn span(gains: &Gains, model: &Model, sample_time: f64) -> f64 {
        let Response {
            settling_time,
            load_recovery_time,
            ..
        } = Response::of(gains, model, sample_time);
        (1.4 * settling_time.max(load_recovery_time)).max(20.0 * sample_time)
    }

    /// For a law that predicts with `model` and controls `plant`. An unstable one is cut off.
    pub fn of(gains: &Gains, model: &Model, plant: &Model, sample_time: f64, span: f64) -> Self {
        let samples = ((span / sample_time) as usize).min(MAX_SAMPLES);
        let step = samples.div_ceil(Self::POINTS).max(1);
        let curve = |setpoint: f64, load: f64| {
            let bound = 5.0
                * (setpoint
                    + load * plant.gain().abs() * if plant.integrates() { span } else { 1.0 });
            let errors =
                closed_loop_errors(gains, model, plant, sample_time, setpoint, load).take(samples);
            errors
                .take_while(|error| error.abs() < bound)
                .step_by(step)
                .map(|error| setpoint - error)
                .collect()
        };
        let time = (0..samples)
            .step_by(step)
            .map(|k| k as f64 * sample_time)
            .collect();
        Self {
            time,
            setpoint_step: curve(1.0, 0.0),
            load_step: curve(0.0, 1.0),
        }
    }
}

fn peak(errors: &[f64]) -> f64 {
    errors.iter().fold(0.0, |most, e| e.abs().max(most))
}

/// Setpoint minus measurement at each sample, from rest.
pub(super) fn closed_loop_errors(
    gains: &Gains,
    model: &Model,
    plant: &Model,
    sample_time: f64,
    setpoint: f64,
    load: f64,
) -> impl Iterator<Item = f64> + use<> {
    let mut law = Law::new(gains, Some(model), sample_time);
    let mut plant = DelayedModel::new(plant, sample_time);
    std::iter::repeat_with(move || {
        let measurement = plant.output();
        plant.advance(law.step(setpoint, measurement, Limits::NONE) + load);
        setpoint - measurement
    })
}
