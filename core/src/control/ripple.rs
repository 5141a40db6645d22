//! The ripple that pulses leave in the measurement.
//!
//! The law must not answer it. It would swing its output into a limit, and the pulser would take the duty at one phase
//! of that swing, which leaves an offset. So the model's response to the difference between the pulses and their
//! mean is taken out of the measurement, and the law sees the plant as if its output were continuous.

use super::LoopPlan;
use crate::law::DelayedModel;
use crate::model::Model;

#[derive(Clone, Debug)]
pub(super) struct Ripple(DelayedModel);

impl Ripple {
    /// It is `None` for an output that has no pulses.
    pub fn new(plan: &LoopPlan, model: &Model) -> Option<Self> {
        // An integrator would keep for ever the on-time that a fault has cut off.
        plan.pulser
            .map(|_| Self(DelayedModel::new(&model.for_predictor(), plan.sample_time)))
    }

    #[inline]
    pub fn deviation(&self) -> f64 {
        self.0.output()
    }

    /// Takes a sample in which the actuator got `drive` for the mean `output`.
    #[inline]
    pub fn advance(&mut self, drive: f64, output: f64) {
        self.0.advance(drive - output);
    }
}
