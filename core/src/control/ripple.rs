//! The ripple that pulses leave in the measurement.
//!
//! The law must not answer it. It would swing its output into a limit, and the pulser would take the duty at one phase
//! of that swing, which leaves an offset. So the model's response to the difference between the pulses and their
//! mean is taken out of the measurement, and the law sees the plant as if its output were continuous.

use super::LoopPlan;
use crate::law::DelayedModel;
use crate::model::Model;

/// The paths of the first output and of the cooling, where those have pulses.
#[derive(Clone, Debug)]
pub(super) struct Ripple([Option<DelayedModel>; 2]);

impl Ripple {
    /// It is `None` where there are no pulses, and in a paced loop, whose ripple arrives at a varying time.
    pub fn new(plan: &LoopPlan, models: [&Model; 2]) -> Option<Self> {
        // An integrator would keep for ever the on-time that a fault has cut off.
        let path = |side: usize| {
            plan.pulsers()[side]
                .map(|_| DelayedModel::new(&models[side].for_predictor(), plan.sample_time))
        };
        (plan.pulse_period() > 0 && plan.pace.is_none()).then(|| Self([0, 1].map(path)))
    }

    /// Takes a sample in which the actuators got that much more than their means, and returns the ripple.
    #[inline]
    pub fn advance(&mut self, surpluses: [f64; 2]) -> f64 {
        let paths = self.0.iter_mut().zip(surpluses);
        paths
            .filter_map(|(path, surplus)| {
                path.as_mut()?.advance(surplus);
                path.as_ref().map(DelayedModel::output)
            })
            .sum()
    }
}
