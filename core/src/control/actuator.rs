//! What one actuator gets for its output: that value, pulses, or a value whose small changes are held back.

use super::pulser::Pulser;
use super::{OnChangePlan, PulserPlan};
use crate::law::Limits;

/// How soon an actuator must follow.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    /// The law or a relay asks.
    Usual,
    /// The operator asks, and no dead band holds that back.
    Manual,
    /// An interlock asks, which waits for nothing but the minimum times of pulses.
    Forced,
    /// It is the safe value, which waits for nothing at all.
    Safe,
}

pub(super) struct Actuator {
    limits: Limits,
    safe: f64,
    pulser: Option<Pulser>,
    on_change: Option<OnChangePlan>,
    /// What it was last asked for, and what it got.
    asked: f64,
    pub drive: f64,
    /// The samples since `drive` last changed, if its changes are held back.
    drive_age: u64,
}

impl Actuator {
    /// A device starts at its safe value.
    pub fn new(
        limits: Limits,
        safe: f64,
        pulses: Option<PulserPlan>,
        on_change: Option<OnChangePlan>,
    ) -> Self {
        Self {
            limits,
            safe,
            pulser: pulses.map(|pulses| Pulser::new(pulses, safe == limits.high)),
            on_change,
            asked: safe,
            drive: safe,
            drive_age: u64::MAX,
        }
    }

    /// How far it is above the mean that it was asked for.
    #[inline]
    pub fn surplus(&self) -> f64 {
        self.drive - self.asked
    }

    /// Decides what it gets. During `missed` samples it stayed as it was.
    #[inline]
    pub fn take(&mut self, output: f64, urgency: Urgency, missed: u64) {
        let Limits { low, high } = self.limits;
        let output = self.limits.clamp(output);
        self.asked = output;
        if let Some(pulser) = &mut self.pulser {
            let duty = (output - low) / (high - low);
            let on = match urgency {
                Urgency::Safe => pulser.force(duty > 0.5),
                _ => pulser.step(duty, missed),
            };
            self.drive = if on { high } else { low };
        } else if let Some(on_change) = self.on_change {
            self.drive_age = self.drive_age.saturating_add(1 + missed);
            let is_manual = urgency == Urgency::Manual;
            let is_urgent = matches!(urgency, Urgency::Safe | Urgency::Forced)
                || (is_manual && output == self.safe);
            // A heater that is asked to be off must not stay on by less than the dead band.
            let at_limit = output == low || output == high;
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
