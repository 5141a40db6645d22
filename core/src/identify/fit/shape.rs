//! The set of models that `fit` chooses from, and the response of each to a record.
//!
//! The poles and the dead time are searched for. The gain, the zero, the operating point, the
//! initial state and the size of a load enter linearly, and are solved for at each trial.

use super::search::Trial;
use super::solver::NormalEquations;
use crate::identify::{NoiseModel, Record};
use crate::model::{Filter, Model, Sampled};
use nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Poles {
    Integrator,
    Lag,
    IntegratorAndLag,
    TwoLags,
    ThreeLags,
    /// Two poles with any damping.
    Pair,
    /// Three poles, which tell a plant of higher order from an upset.
    PairAndLag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upset {
    None,
    /// The plant was still moving at the start, or under a load that the output did not balance.
    UnsettledStart,
    /// That, and a steady drift of the measurement.
    Drift,
    /// A drift that bends, as under the weather.
    Wander,
    /// An unsettled start, and a load that arrives during the record.
    Load,
}

/// The searched parameters are the dead time, the poles' logarithms, and the time of the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub poles: Poles,
    pub zero: bool,
    pub upset: Upset,
}

/// A record, with the time by which the searched parameters are scaled.
pub struct Data {
    pub record: Record,
    pub unit: f64,
    pub noise: f64,
    /// Whether an unsettled plant may have had another output until the record began, which a dead time brings late.
    pub has_earlier_output: bool,
    /// The slow waves that a wander is made of, one after the other.
    waves: Vec<f64>,
    pub gain_prior: Option<GainPrior>,
    pub noise_model: NoiseModel,
    /// The measurement as the noise model filters it, with NaN at the gaps.
    whitened: Vec<f64>,
}

/// What is known of the static gain from elsewhere. It counts as one more prediction error.
#[derive(Clone, Copy, Debug)]
pub struct GainPrior {
    gain: f64,
    /// The standard deviation of the gain's logarithm, and that of the other prediction errors.
    spread: f64,
    prediction_error: f64,
}

impl GainPrior {
    pub fn new(gain: f64, spread: f64, prediction_error: f64) -> Self {
        Self {
            gain,
            spread,
            prediction_error,
        }
    }
}

impl Data {
    pub fn new(record: Record, unit: f64) -> Self {
        Self {
            noise: record.noise(),
            has_earlier_output: false,
            waves: Vec::new(),
            gain_prior: None,
            noise_model: NoiseModel::default(),
            whitened: record.measurement.clone(),
            record,
            unit,
        }
    }

    /// Lets a wander have up to that many half-waves over the readings.
    pub fn allow_wander(&mut self, half_waves: usize) {
        let length = self.whitened.len();
        let first = self
            .whitened
            .iter()
            .position(|y| y.is_finite())
            .unwrap_or(0);
        let phase = |k: usize| PI * k.saturating_sub(first) as f64 / (length - first) as f64;
        let wave = |n: usize| (0..length).map(move |k| (n as f64 * phase(k)).sin());
        self.waves = (1..=half_waves).flat_map(wave).collect();
    }

    /// Takes the noise model of the residual of `trial`.
    pub fn set_noise_model(&mut self, noise_model: NoiseModel, trial: &Trial) {
        self.whitened.clone_from(&self.record.measurement);
        noise_model.whiten(&mut self.whitened, self.record.output.len());
        self.noise_model = noise_model;
        if let Some(prior) = self.gain_prior.take() {
            let errors = trial.shape.project(&trial.x, self).1;
            let variance = errors.iter().map(|e| e * e).sum::<f64>() / self.points();
            self.gain_prior = Some(GainPrior {
                prediction_error: variance.sqrt(),
                ..prior
            });
        }
    }

    /// The points that have a prediction error.
    pub fn points(&self) -> f64 {
        self.whitened.iter().filter(|y| y.is_finite()).count() as f64
    }

    /// What some weights of the whitened columns leave unexplained, with zeros at the gaps.
    pub fn prediction_errors(&self, weights: &[f64], columns: &DMatrix<f64>) -> Vec<f64> {
        let mut errors: Vec<f64> = (self.target() - columns * DVector::from_column_slice(weights))
            .data
            .into();
        errors.extend(self.gain_prior.map(|prior| {
            let ratio = (weights[1] / prior.gain).abs().max(f64::MIN_POSITIVE);
            prior.prediction_error * ratio.ln() / prior.spread
        }));
        errors
    }

    fn target(&self) -> DVector<f64> {
        let readings = self
            .whitened
            .iter()
            .map(|&y| if y.is_nan() { 0.0 } else { y });
        DVector::from_iterator(self.whitened.len(), readings)
    }

    /// The sum of squares that the noise alone leaves.
    pub fn noise_cost(&self) -> f64 {
        self.noise * self.noise * self.record.output.len() as f64
    }
}

impl Poles {
    pub fn parameters(self) -> usize {
        match self {
            Self::Integrator => 0,
            Self::Lag | Self::IntegratorAndLag => 1,
            Self::TwoLags | Self::Pair => 2,
            Self::ThreeLags | Self::PairAndLag => 3,
        }
    }

    pub fn order(self) -> usize {
        self.parameters() + usize::from(self.integrates())
    }

    pub fn integrates(self) -> bool {
        matches!(self, Self::Integrator | Self::IntegratorAndLag)
    }
}

impl Shape {
    /// All parameters, searched and linear.
    pub fn size(self, data: &Data) -> usize {
        let upset = match self.upset {
            Upset::None => 0,
            Upset::UnsettledStart => self.poles.order(),
            Upset::Drift => self.poles.order() + 1,
            Upset::Wander => self.poles.order() + 1 + data.waves.len() / data.whitened.len(),
            Upset::Load => self.poles.order() + 2,
        };
        3 + self.poles.parameters() + usize::from(self.zero) + upset
    }

    /// Whether it has only lags, as most plants do.
    pub fn is_usual(self) -> bool {
        !self.zero && !matches!(self.poles, Poles::Pair | Poles::PairAndLag)
    }

    /// The model at `x`, with a gain of 1 and no zero.
    fn all_pole(self, x: &[f64], data: &Data) -> Model {
        let time = |i: usize| data.unit * x[i].clamp(-8.0, 12.0).exp();
        let dead_time =
            (data.unit * x[0].abs()).min(data.record.sample_time * data.record.output.len() as f64);
        let lags =
            |lags: &[f64], integrator: bool| Model::from_lags(1.0, lags, integrator, dead_time);
        match self.poles {
            Poles::Integrator => lags(&[], true),
            Poles::Lag => lags(&[time(1)], false),
            Poles::IntegratorAndLag => lags(&[time(1)], true),
            Poles::TwoLags => lags(&[time(1), time(2)], false),
            Poles::ThreeLags => lags(&[time(1), time(2), time(3)], false),
            Poles::Pair | Poles::PairAndLag => {
                let square = time(1).powi(2);
                let sum = time(2);
                let lag = if self.poles == Poles::Pair {
                    0.0
                } else {
                    time(3)
                };
                let den = [square * lag, square + sum * lag, sum + lag, 1.0];
                Model::from_polynomials(&[1.0], &den, dead_time)
                    .unwrap_or_else(|_| lags(&vec![time(1); self.poles.order()], false))
            }
        }
    }

    /// The model at `x`, given the weights of [`Shape::columns`].
    pub fn model(self, x: &[f64], weights: &[f64], data: &Data) -> Option<Model> {
        let poles = self.all_pole(x, data);
        match poles.lags() {
            _ if !weights[1].is_normal() => None,
            Some(lags) if !self.zero => Some(Model::from_lags(
                weights[1],
                lags,
                poles.integrates(),
                poles.dead_time(),
            )),
            _ => Model::from_polynomials(
                &[if self.zero { weights[2] } else { 0.0 }, weights[1]],
                poles.den(),
                poles.dead_time(),
            )
            .ok(),
        }
    }

    /// What the measurement is a weighted sum of: a constant, the response to the input, its
    /// slope if there is a zero, then the responses to the upsets. Gaps are rows of zeros.
    pub fn columns(self, x: &[f64], data: &Data) -> DMatrix<f64> {
        let Record {
            sample_time,
            output: input,
            measurement,
            ..
        } = &data.record;
        let model = self.all_pole(x, data);
        let sampled = Sampled::new(&model, *sample_time);
        let mut columns = vec![1.0; input.len()];
        // Adds the response to a delayed input, and its first `count - 1` derivatives.
        let mut respond = |delay: f64, input: &dyn Fn(usize) -> f64, count: usize| {
            let tap = sampled.tap(delay);
            let late = tap.samples;
            let mut filter = Filter::new(&sampled, [tap]);
            let start = columns.len();
            let length = measurement.len();
            columns.resize(start + count * length, 0.0);
            let scales = [1.0, sampled.rate, sampled.rate * sampled.rate]
                .map(|scale| scale * sampled.state_scale());
            let mut older = 0.0;
            for k in late..length {
                (0..count)
                    .for_each(|i| columns[start + i * length + k] = scales[i] * filter.state()[i]);
                let newer = input(k - late);
                filter.advance([[newer, older]]);
                older = newer;
            }
        };
        respond(
            model.dead_time(),
            &|k| input[k] - input[0],
            1 + usize::from(self.zero),
        );
        if self.upset != Upset::None {
            // With the constant, a step response and its derivatives span every free response.
            respond(0.0, &|_| 1.0, self.poles.order());
            if data.has_earlier_output {
                respond(model.dead_time(), &|_| 1.0, 1);
            }
        }
        if self.upset == Upset::Load {
            respond(data.unit * x[x.len() - 1].abs(), &|_| 1.0, 1);
        }
        if matches!(self.upset, Upset::Drift | Upset::Wander) {
            columns.extend((0..input.len()).map(|k| k as f64));
        }
        if self.upset == Upset::Wander {
            columns.extend(&data.waves);
        }
        let mut columns = DMatrix::from_vec(input.len(), columns.len() / input.len(), columns);
        clear_gaps(&mut columns, measurement);
        columns
    }

    /// The columns as the noise model filters them.
    pub fn whitened_columns(self, x: &[f64], data: &Data) -> DMatrix<f64> {
        let mut columns = self.columns(x, data);
        if !data.noise_model.is_white() {
            data.noise_model
                .whiten(columns.as_mut_slice(), data.whitened.len());
            clear_gaps(&mut columns, &data.whitened);
        }
        columns
    }

    /// The best weights at `x`, and their prediction errors.
    pub fn project(self, x: &[f64], data: &Data) -> (Vec<f64>, Vec<f64>) {
        let columns = self.whitened_columns(x, data);
        let weights = NormalEquations::weights(&columns, &data.target());
        let errors = data.prediction_errors(weights.as_slice(), &columns);
        (weights.data.into(), errors)
    }
}

fn clear_gaps(columns: &mut DMatrix<f64>, readings: &[f64]) {
    for (k, _) in readings.iter().enumerate().filter(|(_, y)| y.is_nan()) {
        columns.row_mut(k).fill(0.0);
    }
}
