//! The SP-PID of Hung, Yu and Cheng: a PID at Ksp = 0, a Smith predictor at Ksp = 1.

use super::{Limits, PidGains, delay::DelayLine, pid::Pid};
use crate::model::{Filter, Model, Sampled, Tap};

/// A PID that is fed `y + G*(s)·(e^(−(1−Ksp)·L·s) − e^(−L·s))·u`.
#[derive(Clone, Debug)]
pub struct SpPid {
    pub pid: Pid,
    predictor: Option<Predictor>,
    pub delay_samples: u64,
}

/// One model, driven by the difference of two taps on the applied output. Its state is zero at
/// rest, whatever the operating point.
#[derive(Clone, Debug)]
struct Predictor {
    filter: Filter,
    near: Tap,
    far: Tap,
    line: DelayLine,
}

impl SpPid {
    pub fn new(gains: &PidGains, model: Option<&Model>, sample_time: f64) -> Self {
        let dead_time = model.map_or(0.0, Model::dead_time);
        let predictor = model.filter(|_| gains.ksp * dead_time > 0.0).map(|model| {
            let sampled = Sampled::new(&model.for_predictor(), sample_time);
            let (near, far) = (sampled.tap((1.0 - gains.ksp) * dead_time), sampled.tap(dead_time));
            Predictor { filter: sampled.filter(), line: DelayLine::new(&far), near, far }
        });
        let delay_samples = (dead_time / sample_time).round() as u64;
        Self { pid: Pid::new(gains, model, sample_time), predictor, delay_samples }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.pid.rest(measurement, output);
        if let Some(predictor) = &mut self.predictor {
            predictor.filter.reset();
            predictor.line.fill(output);
        }
    }

    #[inline]
    pub fn step(&mut self, setpoint: f64, measurement: f64, limits: Limits) -> f64 {
        let output = self.pid.step(setpoint, self.predicted(measurement), limits);
        self.apply(output);
        output
    }

    pub fn track(&mut self, setpoint: f64, measurement: f64, output: f64) {
        self.pid.track(setpoint, self.predicted(measurement), output);
        self.apply(output);
    }

    pub fn coast(&mut self, output: f64) {
        self.pid.coast();
        self.apply(output);
    }

    #[inline]
    fn predicted(&self, measurement: f64) -> f64 {
        self.predictor.as_ref().map_or(measurement, |p| measurement + p.filter.output())
    }

    #[inline]
    fn apply(&mut self, output: f64) {
        if let Some(Predictor { filter, near, far, line }) = &mut self.predictor {
            line.push(output);
            let (near, far) = (line.through(near), line.through(far));
            filter.advance(|i| near(i) - far(i));
        }
    }
}
