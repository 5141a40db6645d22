//! The predictive PI of Arousi, Schmitz, Bars and Haber, with its sums over the horizon
//! collapsed to constants.

use super::{DelayedModel, Limits, PredictiveGains};
use crate::model::{Model, flushed};

/// The weighted sums over the horizon of each part of the free response
/// `f(i) = aⁱ·x + s(i)·u + n + g·(1 − a^(d+i))/(1 − a)`.
#[derive(Clone, Copy, Debug)]
pub struct HorizonSums {
    /// The model's pole a.
    pub pole: f64,
    /// Of aⁱ.
    pub state: f64,
    /// Of the step response s(i).
    pub input: f64,
    /// Of 1.
    pub level: f64,
    /// Of the factor on g.
    pub trend: f64,
}

impl HorizonSums {
    /// `model` has at most one lag.
    pub fn new(gains: &PredictiveGains, model: &Model, sample_time: f64) -> Self {
        let pole = (-sample_time / model.lag_sum()).exp();
        let delay = model.dead_time() / sample_time;
        let [near, far] = gains.horizon;
        let sum = |term: &dyn Fn(f64) -> f64| -> f64 {
            (near + 1..=far)
                .map(f64::from)
                .map(|i| (gains.kp + gains.ki) * term(i) - gains.kp * term(i - 1.0))
                .sum()
        };
        Self {
            pole,
            state: sum(&|i| pole.powf(i)),
            input: sum(&|i| model.gain() * (1.0 - pole.powf(i))),
            level: gains.ki * f64::from(far - near),
            trend: sum(&|i| (1.0 - pole.powf(delay + i)) / (1.0 - pole)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct PredictivePi {
    pub gains: PredictiveGains,
    sums: HorizonSums,
    model_gain: f64,
    /// x(k): the model without its dead time. It and `delayed` are deviations from `rest_output`.
    state: f64,
    delayed: DelayedModel,
    rest_output: f64,
    last_output: f64,
    /// n(k−1): what the model did not explain, unless that sample had no measurement.
    last_misfit: Option<f64>,
    last_misfit_change: f64,
    /// v(k−1).
    innovation: f64,
    /// How far limits that moved have pushed the output from where the law had it.
    displaced: f64,
    pub delay_samples: u64,
}

impl PredictivePi {
    pub fn new(gains: &PredictiveGains, model: &Model, sample_time: f64) -> Self {
        let model = model.reduced(1);
        Self {
            gains: *gains,
            sums: HorizonSums::new(gains, &model, sample_time),
            model_gain: model.gain(),
            state: 0.0,
            delayed: DelayedModel::new(&model, sample_time),
            rest_output: 0.0,
            last_output: 0.0,
            last_misfit: Some(0.0),
            last_misfit_change: 0.0,
            innovation: 0.0,
            displaced: 0.0,

            delay_samples: (model.dead_time() / sample_time).round() as u64,
        }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.delayed.reset(0.0);
        self.rest_output = output;
        self.last_output = output;
        self.last_misfit = Some(measurement);
        self.state = 0.0;
        self.last_misfit_change = 0.0;
        self.innovation = 0.0;
        self.displaced = 0.0;
    }

    /// The law moves on from its last output, so it would keep whatever a passing limit took, as when a
    /// feedforward peaks. Here it returns, unless the limit stays for as long as the plant takes to settle.
    #[inline]
    pub fn step(&mut self, setpoint: f64, measurement: f64, limits: Limits) -> f64 {
        let from = self.last_output + self.displaced;
        let wanted = self.wanted(setpoint, measurement, from);
        let output = limits.clamp(wanted);
        let displaced = Limits::between([from, output]).clamp(wanted) - output;
        self.displaced = self.sums.pole * flushed(displaced);
        self.apply(output);
        output
    }

    #[inline]
    fn wanted(&mut self, setpoint: f64, measurement: f64, last_output: f64) -> f64 {
        let (misfit, trend) = self.observe(measurement);
        let sums = &self.sums;
        let error = sums.level * (setpoint - misfit)
            - sums.state * self.state
            - sums.input * (last_output - self.rest_output)
            - sums.trend * trend;
        last_output + error / (1.0 + sums.input)
    }

    pub fn track(&mut self, _setpoint: f64, measurement: f64, output: f64) {
        self.displaced = 0.0;
        self.observe(measurement);
        self.apply(output);
    }

    /// Follows an output that another law gives, and returns what this one would allow. Its own next move would only
    /// limit the other's rate, so it allows the output that holds the setpoint by its model, and would go on from there.
    pub fn offer(&mut self, setpoint: f64, measurement: f64, limits: Limits, output: f64) -> f64 {
        let holding =
            self.rest_output + (setpoint - measurement + self.delayed.output()) / self.model_gain;
        let offered = limits.clamp(self.wanted(setpoint, measurement, output).max(holding));
        self.displaced = offered - output;
        self.apply(output);
        offered
    }

    pub fn coast(&mut self, output: f64) {
        self.last_misfit = None;
        self.apply(output);
    }

    /// Updates the disturbance model, and returns the misfit and g, which is its predicted next change.
    #[inline]
    fn observe(&mut self, measurement: f64) -> (f64, f64) {
        let a = self.sums.pole;
        let c = self.gains.filter;
        let misfit = measurement - self.delayed.output();
        let change = self
            .last_misfit
            .map_or(a * self.last_misfit_change, |last| misfit - last);
        let innovation = change - a * self.last_misfit_change + c * self.innovation;
        self.innovation = flushed(innovation);
        self.last_misfit = Some(misfit);
        self.last_misfit_change = change;
        (misfit, a * change - c * self.innovation)
    }

    #[inline]
    fn apply(&mut self, output: f64) {
        let input = output - self.rest_output;
        self.state = self.sums.pole * self.state + self.model_gain * (1.0 - self.sums.pole) * input;
        self.delayed.advance(input);
        self.last_output = output;
    }
}
