//! Heat and cool: a signed output, split between two actuators or given to a bipolar one.

use super::actuator::{Actuator, Urgency};
use super::{LoopPlan, OnChangePlan, PulserPlan};
use crate::law::Limits;
use crate::model::{Complex, Model};

/// The settings of a loop whose negative output cools. The size of the lower output limit is the cooling's range, and a
/// negative safe output is the cooling's safe value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CoolingPlan {
    /// Whether one actuator takes both signs.
    pub is_bipolar: bool,
    /// The cooling's own pulses.
    pub pulser: Option<PulserPlan>,
    /// When the cooling is given a new value.
    pub on_change: Option<OnChangePlan>,
    /// After one side has acted, the other begins only once the output is this far past zero.
    pub dead_band: f64,
    /// Both act while the law's output, in the weaker side's terms, is nearer to zero than this.
    pub overlap: f64,
}

/// The outputs of the heating and of the cooling that cancel each other where the loop works. The larger is 1.
pub(super) fn balanced_outputs(models: [&Model; 2], sample_time: f64) -> [f64; 2] {
    let s = Complex::new(0.0, models[0].ultimate_frequency(sample_time));
    let strengths = models.map(|model| model.delay_free_at(s).norm());
    strengths.map(|strength| strengths[0].min(strengths[1]) / strength)
}

pub(super) struct Cooling {
    plan: CoolingPlan,
    /// A bipolar output has none.
    pub actuator: Option<Actuator>,
    /// The sign of the side that acted last, or 0 before any has.
    last_side: f64,
}

impl Cooling {
    pub fn new(of_loop: &LoopPlan) -> Option<Self> {
        let plan = of_loop.cooling?;
        let limits = Limits::between([0.0, -of_loop.output_limits.low]);
        let safe = of_loop.drives_for(of_loop.safe_output)[1];
        Some(Self {
            plan,
            actuator: (!plan.is_bipolar)
                .then(|| Actuator::new(limits, safe, plan.pulser, plan.on_change)),
            last_side: 0.0,
        })
    }

    /// The outputs that may come next. A side begins only once the other has been off for a sample, so that the order
    /// in which two devices take their values does not matter.
    #[inline]
    pub fn free_range(&self, heating: &Actuator) -> Limits {
        match &self.actuator {
            _ if self.plan.overlap > 0.0 => Limits::NONE,
            Some(cooling) if cooling.drive > 0.0 => Limits::NEGATIVE,
            Some(_) if heating.drive > 0.0 => Limits::POSITIVE,
            _ => Limits::NONE,
        }
    }

    /// Drives the cooling, and returns what is left for the first actuator. There is a `balance` while the law is in
    /// control, which is when the two may overlap; the heating then stays below `cap`.
    pub fn split(
        &mut self,
        mut output: f64,
        urgency: Urgency,
        balance: Option<[f64; 2]>,
        cap: f64,
        missed: u64,
    ) -> f64 {
        if urgency == Urgency::Usual
            && output * self.last_side < 0.0
            && output.abs() <= self.plan.dead_band
        {
            output = 0.0;
        } else if output != 0.0 {
            self.last_side = output.signum();
        }
        let Some(actuator) = &mut self.actuator else {
            return output;
        };
        let [heating, cooling] = [output.max(0.0), (0.0 - output).max(0.0)];
        let [more_heating, more_cooling] = balance.map_or([0.0; 2], |weights| {
            let distance = (heating / weights[0]).max(cooling / weights[1]);
            let both = ((self.plan.overlap - distance) / 2.0).min((cap - heating) / weights[0]);
            weights.map(|weight| weight * both.max(0.0))
        });
        actuator.take(cooling + more_cooling, urgency, missed);
        heating + more_heating
    }
}
