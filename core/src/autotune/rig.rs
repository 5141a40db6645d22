//! A loop, its recorder and a plant, for the tests of the phases and of the fit.

use super::{Phase, TestRecorder};
use crate::control::{ControlLoop, LoopPlan, Mode, TestEnd};
use crate::identify::{Identified, Identifier, Method, NoModel};
use crate::law::{DelayedModel, Limits};
use crate::model::Model;

/// The sample time is 1 s, the output's range 0 to 100, and the plant rests at 0.
pub struct Rig {
    pub plan: LoopPlan,
    pub plant: DelayedModel,
    /// What the plant gets for an output.
    pub actuator: Box<dyn FnMut(f64) -> f64>,
    pub noise: Box<dyn Iterator<Item = f64>>,
}

pub struct Outcome {
    pub samples: Vec<(Phase, f64, f64)>,
    /// The model, or why the loop ended the test.
    pub result: Result<Identified, TestEnd>,
}

/// Noise of the deviation `size`, behind a lag with that pole.
pub fn noise(seed: u64, size: f64, pole: f64) -> Box<dyn Iterator<Item = f64>> {
    let gain = size * (1.0 - pole * pole).sqrt();
    Box::new(
        crate::white_noise(seed).scan(0.0, move |state, innovation| {
            *state = pole * *state + gain * innovation;
            Some(*state)
        }),
    )
}

impl Rig {
    pub fn new(plant: &Model, setpoint: f64) -> Self {
        let mut plan = LoopPlan::new(1.0, Limits::between([0.0, 100.0]));
        plan.setpoint = Some(setpoint);
        plan.mode = Mode::Autotune;
        Self {
            plan,
            plant: DelayedModel::new(plant, 1.0),
            actuator: Box::new(|output| output),
            noise: noise(1, 0.05, 0.0),
        }
    }

    pub fn run(mut self) -> Outcome {
        let mut control = ControlLoop::new(self.plan.clone(), None);
        let mut recorder = TestRecorder::new(&self.plan, &control.status());
        let identifier = Identifier::new(Method::Fit);
        let mut samples = Vec::new();
        let result = loop {
            let value = self.plant.output();
            let output = control.sample(Ok(value + self.noise.next().unwrap()), 0);
            self.plant.advance((self.actuator)(output));
            if let Some(end) = control.status().test_end {
                break Err(end);
            }
            samples.push((recorder.phase(), output, value));
            recorder.push(&control.status()).unwrap();
            if let Some(mut command) = recorder.command() {
                control.obey(&mut command).unwrap();
            }
            match recorder
                .ready_for(&identifier)
                .map(|record| identifier.identify(record))
            {
                None | Some(Err(NoModel::NotYet)) => {}
                Some(found) => break Ok(found.unwrap()),
            }
        };
        Outcome { samples, result }
    }
}

impl Outcome {
    pub fn outputs(&self) -> Vec<f64> {
        self.samples.iter().map(|&(_, output, _)| output).collect()
    }

    /// The least and the greatest of the plant's true values.
    pub fn reached(&self) -> [f64; 2] {
        let values = || self.samples.iter().map(|&(.., value)| value);
        [
            values().fold(f64::INFINITY, f64::min),
            values().fold(0.0, f64::max),
        ]
    }
}
