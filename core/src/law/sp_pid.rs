//! The SP-PID of Hung, Yu and Cheng: a PID at Ksp = 0, a Smith predictor at Ksp = 1.

use super::{DelayedModel, Limits, PidGains, pid::Pid};
use crate::model::{Model, Sampled};

/// A PID that is fed `y + G*(s)·(e^(−(1−Ksp)·L·s) − e^(−L·s))·u`.
#[derive(Clone, Debug)]
pub struct SpPid {
    pub pid: Pid,
    /// One model, driven by the difference of two taps on the applied output. Its state is zero at
    /// rest, whatever the operating point.
    predictor: Option<DelayedModel<2>>,
    pub delay_samples: u64,
}

impl SpPid {
    pub fn new(gains: &PidGains, model: Option<&Model>, sample_time: f64) -> Self {
        let dead_time = model.map_or(0.0, Model::dead_time);
        let predictor = model.filter(|_| gains.ksp * dead_time > 0.0).map(|model| {
            let sampled = Sampled::new(&model.for_predictor(), sample_time);
            let near = sampled.tap((1.0 - gains.ksp) * dead_time);
            let far = sampled.tap(dead_time);
            DelayedModel::with_taps(&sampled, [near, far.negated()])
        });
        let delay_samples = (dead_time / sample_time).round() as u64;
        Self {
            pid: Pid::new(gains, model, sample_time),
            predictor,
            delay_samples,
        }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.pid.rest(measurement, output);
        if let Some(predictor) = &mut self.predictor {
            predictor.reset(output);
        }
    }

    #[inline]
    pub fn step(&mut self, setpoint: f64, measurement: f64, limits: Limits) -> f64 {
        let output = self.pid.step(setpoint, self.predicted(measurement), limits);
        self.apply(output);
        output
    }

    pub fn track(&mut self, setpoint: f64, measurement: f64, output: f64) {
        self.pid
            .track(setpoint, self.predicted(measurement), output);
        self.apply(output);
    }

    pub fn stand_by(&mut self, setpoint: f64, measurement: f64, output: f64) -> f64 {
        let wanted = self
            .pid
            .stand_by(setpoint, self.predicted(measurement), output);
        self.apply(output);
        wanted
    }

    pub fn coast(&mut self, output: f64) {
        self.pid.coast();
        self.apply(output);
    }

    #[inline]
    fn predicted(&self, measurement: f64) -> f64 {
        self.predictor
            .as_ref()
            .map_or(measurement, |p| measurement + p.output())
    }

    #[inline]
    fn apply(&mut self, output: f64) {
        if let Some(predictor) = &mut self.predictor {
            predictor.advance(output);
        }
    }
}
