//! The ripple that pulses leave in the measurement.
//!
//! The law must not answer it. It would swing its output into a limit, and the pulser would take the duty at one phase
//! of that swing, which leaves an offset. So the model's response to the difference between the pulses and their
//! mean is taken out of the measurement, and the law sees the plant as if its output were continuous.

use super::LoopPlan;
use crate::law::DelayedModel;
use crate::model::Model;

#[derive(Clone, Debug)]
pub(super) struct Ripple {
    /// The paths of the first output and of the cooling, where those have pulses.
    paths: [Option<DelayedModel>; 2],
    /// What the actuators have given beyond their means since the law's last step.
    surpluses: [f64; 2],
}

impl Ripple {
    /// It is `None` where there are no pulses.
    pub fn new(plan: &LoopPlan, models: [&Model; 2]) -> Option<Self> {
        // An integrator would keep for ever the on-time that a fault has cut off.
        let path = |side: usize| {
            plan.pulsers()[side]
                .map(|_| DelayedModel::new(&models[side].for_predictor(), plan.sample_time))
        };
        (plan.pulse_period() > 0).then(|| Self {
            paths: [0, 1].map(path),
            surpluses: [0.0; 2],
        })
    }

    /// Takes a sample of that many `steps`, in which the actuators got that much more than their means. Returns the ripple.
    #[inline]
    pub fn advance(&mut self, surpluses: [f64; 2], steps: u8) -> f64 {
        let mut ripple = 0.0;
        for ((path, sum), surplus) in self
            .paths
            .iter_mut()
            .zip(&mut self.surpluses)
            .zip(surpluses)
        {
            let Some(path) = path else { continue };
            *sum += surplus;
            if steps > 0 {
                let each = std::mem::take(sum) / f64::from(steps);
                (0..steps).for_each(|_| path.advance(each));
            }
            ripple += path.output();
        }
        ripple
    }
}
