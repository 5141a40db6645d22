//! Two paths in parallel, each with two lags and a dead time, and what they leave of a record.

use crate::identify::fit::solver::NormalEquations;
use crate::identify::{NoiseModel, Record};
use crate::law::{DelayedModel, Limits};
use crate::model::Model;
use nalgebra::{DMatrix, DVector};

/// Each path's parameters are its strength, the logarithms of its two lags, and its dead time. The heating's come first.
pub const PER_PATH: usize = 4;
pub const SLOW_LAG: usize = 1;
/// The logarithms of the shortest and the longest lag, in the fit's unit. Beyond them a record cannot tell a lag from
/// none, or from an integrator.
const LOG_LAGS: [f64; 2] = [-5.0, 5.5];
/// No dead time is longer than this many of the fit's unit.
const LONGEST_DEAD_TIME: f64 = 30.0;

/// A record in blocks, split by the sign of its output.
pub struct Paths {
    /// Its measurement is NaN wherever it is not to be scored.
    pub record: Record,
    inputs: [Vec<f64>; 2],
    first_scored: usize,
    /// Whether a ramp stands for a slow load.
    has_drift: bool,
    /// The seconds of the shortest half of the cycle, and the gain that a strength of 1 has.
    unit: f64,
    pub gains: [f64; 2],
}

impl Paths {
    /// The record in blocks of that many samples, scored from the sample `first` on.
    pub fn new(record: &Record, block: usize, first: usize, has_drift: bool, unit: f64) -> Self {
        let inputs = [Limits::POSITIVE, Limits::NEGATIVE].map(|half| {
            let output = record.output.iter().map(|&u| half.clamp(u)).collect();
            Record {
                output,
                ..record.clone()
            }
            .in_blocks(block)
            .output
        });
        let mut record = record.in_blocks(block);
        record.measurement[..first / block].fill(f64::NAN);
        Self {
            record,
            inputs,
            first_scored: first / block,
            has_drift,
            unit,
            gains: [1.0; 2],
        }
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

    /// The strengths that suit those times best.
    pub fn best_strengths(&self, x: &[f64]) -> [f64; 2] {
        let columns = self.columns(x);
        let (terms, target) = self.scored(&columns, &NoiseModel::default());
        let weights = NormalEquations::weights(&terms, &target);
        [0, 1].map(|side| x[PER_PATH * side] * weights[side])
    }

    /// What the paths leave of each point, once the free terms have taken what they can. It is whitened by `noise`, and
    /// the points that are not scored are left out.
    pub fn residuals(&self, x: &[f64], noise: &NoiseModel) -> Vec<f64> {
        let (terms, measured) = self.scored(&self.columns(x), noise);
        let target = measured - terms.column(0) - terms.column(1);
        let free = terms.columns(2, terms.ncols() - 2).into_owned();
        let explained = &free * NormalEquations::weights(&free, &target);
        (target - explained).as_slice().to_vec()
    }

    /// The two responses, a constant, the decays of a start that is not at rest, any drift, and last the measurement.
    fn columns(&self, x: &[f64]) -> Vec<f64> {
        let length = self.record.output.len();
        let step = self.record.sample_time;
        let models = [0, 1].map(|side| self.model(x, side));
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
        let mut columns = columns.to_vec();
        noise.whiten(&mut columns, length);
        let (terms, measured) = columns.split_at(columns.len() - length);
        let rows: Vec<usize> = (0..length).filter(|&k| measured[k].is_finite()).collect();
        (
            DMatrix::from_fn(rows.len(), terms.len() / length, |i, j| {
                terms[j * length + rows[i]]
            }),
            DVector::from_fn(rows.len(), |i, _| measured[rows[i]]),
        )
    }
}
