//! One path or two in parallel, each with two lags and a dead time, and what they leave of a record.

use crate::identify::fit::solver::NormalEquations;
use crate::identify::{NoiseModel, Record};
use crate::law::{DelayedModel, Limits};
use crate::model::Model;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// Each path's parameters are its strength, the logarithms of its two lags, and its dead time. The heating's come first.
pub const PER_PATH: usize = 4;
pub const SLOW_LAG: usize = 1;
/// The logarithms of the shortest and the longest lag, in the fit's unit. Beyond them a record cannot tell a lag from
/// none, or from an integrator.
const LOG_LAGS: [f64; 2] = [-5.0, 5.5];
/// No dead time is longer than this many of the fit's unit.
const LONGEST_DEAD_TIME: f64 = 30.0;

/// A record in blocks. A two-sided one is split by the sign of its output.
pub struct Paths {
    /// Its measurement is NaN wherever it is not to be scored.
    pub record: Record,
    inputs: Vec<Vec<f64>>,
    first_scored: usize,
    /// Whether a ramp stands for a slow load.
    has_drift: bool,
    /// The seconds of the shortest half of the cycle, and the gain that a strength of 1 has.
    unit: f64,
    pub gains: Vec<f64>,
}

impl Paths {
    /// The record in blocks of that many samples, scored from the sample `first` on.
    pub fn new(record: &Record, block: usize, first: usize, has_drift: bool, unit: f64) -> Self {
        let halves: &[Limits] = if record.is_two_sided {
            &[Limits::POSITIVE, Limits::NEGATIVE]
        } else {
            &[Limits::NONE]
        };
        let inputs = halves.iter().map(|half| {
            let output = record.output.iter().map(|&u| half.clamp(u)).collect();
            Record {
                output,
                ..record.clone()
            }
            .in_blocks(block)
            .output
        });
        let inputs = inputs.collect();
        let fresh = record.fresh_readings();
        let mut record = record.in_blocks(block);
        if let Some(fresh) = fresh {
            record.measurement.fill(f64::NAN);
            for (sample, reading) in fresh {
                if let Some(point) = record.measurement.get_mut((sample + block / 2) / block) {
                    *point = reading;
                }
            }
        }
        record.measurement[..first / block].fill(f64::NAN);
        Self {
            record,
            inputs,
            first_scored: first / block,
            has_drift,
            unit,
            gains: vec![1.0; halves.len()],
        }
    }

    pub fn sides(&self) -> Range<usize> {
        0..self.inputs.len()
    }

    /// The RMS of some residuals, with allowance for what the fit's parameters have taken from them.
    pub fn scatter(&self, residuals: &[f64]) -> f64 {
        let parameters = (PER_PATH + 2) * self.inputs.len() + 1 + usize::from(self.has_drift);
        let squares: f64 = residuals.iter().map(|v| v * v).sum();
        (squares / residuals.len().saturating_sub(parameters).max(1) as f64).sqrt()
    }

    /// The model of one side. Its strength is about its response at the cycle's frequency, which the record pins
    /// down whatever the slow lag is.
    pub fn model(&self, x: &[f64], side: usize) -> Model {
        let x = &x[PER_PATH * side..];
        let lags = [x[1], x[2]].map(|log| Limits::between(LOG_LAGS).clamp(log).exp());
        Model::from_lags(
            x[0] * self.gains[side] * (1.0 + lags[0] + lags[1]),
            &lags.map(|lag| lag * self.unit),
            false,
            x[3].abs().min(LONGEST_DEAD_TIME) * self.unit,
        )
    }

    /// Sets the strengths that suit the other parameters best.
    pub fn choose_strengths(&self, x: &mut [f64]) {
        let columns = self.columns(x);
        let (terms, target) = self.scored(&columns, &NoiseModel::default());
        let weights = NormalEquations::weights(&terms, &target);
        self.sides()
            .for_each(|side| x[PER_PATH * side] *= weights[side]);
    }

    /// What the paths leave of each point, once the free terms have taken what they can. It is whitened by `noise`, and
    /// the points that are not scored are left out.
    pub fn residuals(&self, x: &[f64], noise: &NoiseModel) -> Vec<f64> {
        let (terms, measured) = self.scored(&self.columns(x), noise);
        let count = self.inputs.len();
        let target = measured - terms.columns(0, count).column_sum();
        let free = terms.columns(count, terms.ncols() - count).into_owned();
        let explained = &free * NormalEquations::weights(&free, &target);
        (target - explained).as_slice().to_vec()
    }

    /// The responses, a constant, the decays of a start that is not at rest, any drift, and last the measurement.
    fn columns(&self, x: &[f64]) -> Vec<f64> {
        let length = self.record.output.len();
        let step = self.record.sample_time;
        let models: Vec<Model> = self.sides().map(|side| self.model(x, side)).collect();
        let mut columns = Vec::new();
        for (model, input) in models.iter().zip(&self.inputs) {
            let mut path = DelayedModel::new(model, step);
            columns.extend(input.iter().map(|u| {
                let output = path.output();
                path.advance(u - input[0]);
                output
            }));
        }
        let times = (0..length).map(|k| k.saturating_sub(self.first_scored) as f64 * step);
        columns.extend(times.clone().map(|_| 1.0));
        for lag in models
            .iter()
            .flat_map(|model| model.lags().unwrap_or_default())
        {
            columns.extend(times.clone().map(|time| (-(time / lag).min(100.0)).exp()));
        }
        if self.has_drift {
            columns.extend(times);
        }
        columns.extend(&self.record.measurement);
        columns
    }

    /// The whitened terms and measurement, at the points that count.
    fn scored(&self, columns: &[f64], noise: &NoiseModel) -> (DMatrix<f64>, DVector<f64>) {
        let length = self.record.output.len();
        let rows: Vec<usize> = (0..length)
            .filter(|&k| self.record.measurement[k].is_finite())
            .collect();
        let mut matrix = DMatrix::from_fn(rows.len(), columns.len() / length, |i, j| {
            columns[j * length + rows[i]]
        });
        noise.whiten(matrix.as_mut_slice(), rows.len().max(1));
        // Whitening leaves no value in the first few rows.
        let unknown = matrix
            .column(0)
            .iter()
            .take_while(|value| value.is_nan())
            .count();
        let matrix = matrix.remove_rows(0, unknown);
        let last = matrix.ncols() - 1;
        (
            matrix.columns(0, last).into_owned(),
            matrix.column(last).into_owned(),
        )
    }
}
