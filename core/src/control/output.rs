//! The last stage of a sample: the rate limit, the pulses or the holding of small changes, and the trip or the
//! interlock that overrides them.

use super::LoopPlan;
use super::pulser::Pulser;
use crate::law::Limits;
use crate::model::flushed;

/// The output is averaged over this many samples, which is enough to take the sensor's noise out of it.
const SMOOTHING_SAMPLES: f64 = 32.0;

/// What a loop's state asks of the output.
#[derive(Clone, Copy)]
pub(super) enum Demand {
    Output(f64),
    /// The operator's own value, which no dead band keeps from the actuator.
    Manual(f64),
    /// An interlock's value, which waits for no rate limit either. The minimum times of pulses still hold.
    Forced(f64),
    /// The safe value, at once, whatever the rate limit and the minimum times say.
    Safe,
}

pub(super) struct OutputStage {
    /// The output of the last sample, and what the actuator got for it.
    pub applied: f64,
    pub drive: f64,
    /// The output to go on with when nothing computes a new one. It is the applied one, unless a test has just
    /// ended or the loop has just started.
    pub held: f64,
    /// The output that the operator asked for.
    pub manual: f64,
    /// The recent mean of the output, at which a relay test from auto starts.
    pub smoothed: f64,
    pulser: Option<Pulser>,
    /// The samples since `drive` last changed, if its changes are held back.
    drive_age: u64,
}

impl OutputStage {
    /// A device starts at its safe value.
    pub fn new(plan: &LoopPlan) -> Self {
        let safe = plan.safe_output;
        Self {
            applied: safe,
            drive: safe,
            held: safe,
            manual: safe,
            smoothed: safe,
            pulser: plan
                .pulser
                .map(|pulses| Pulser::new(pulses, safe == plan.output_limits.high)),
            drive_age: u64::MAX,
        }
    }

    /// Decides what the actuator gets. During `missed` samples it stayed as it was.
    #[inline]
    pub fn apply(&mut self, demand: Demand, plan: &LoopPlan, missed: u64) {
        let output = match (demand, plan.output_rate) {
            (Demand::Safe, _) => plan.safe_output,
            (Demand::Forced(value), _) => value,
            (Demand::Output(wanted) | Demand::Manual(wanted), Some(rate)) => {
                Limits::around(self.applied, rate).clamp(wanted)
            }
            (Demand::Output(wanted) | Demand::Manual(wanted), None) => wanted,
        };
        self.applied = output;
        self.held = output;
        self.smoothed = flushed(self.smoothed + (output - self.smoothed) / SMOOTHING_SAMPLES);
        if let Some(pulser) = &mut self.pulser {
            let Limits { low, high } = plan.output_limits;
            let duty = (output - low) / (high - low);
            let on = match demand {
                Demand::Safe => pulser.force(duty > 0.5),
                Demand::Output(_) | Demand::Manual(_) | Demand::Forced(_) => {
                    pulser.step(duty, missed)
                }
            };
            self.drive = if on { high } else { low };
        } else if let Some(on_change) = plan.on_change {
            self.drive_age = self.drive_age.saturating_add(1 + missed);
            let is_manual = matches!(demand, Demand::Manual(_));
            let is_urgent = matches!(demand, Demand::Safe | Demand::Forced(_))
                || (is_manual && output == plan.safe_output);
            // A heater that is asked to be off must not stay on by less than the dead band.
            let at_limit = output == plan.output_limits.low || output == plan.output_limits.high;
            let passes =
                on_change.passes(output - self.drive, self.drive_age, is_manual || at_limit);
            if output != self.drive && (is_urgent || passes) {
                self.drive = output;
                self.drive_age = 0;
            }
        } else {
            self.drive = output;
        }
    }
}
