//! The alarms that a user sets on a loop. They change nothing in it.
//!
//! They are judged with the sample, so that one which drives a horn needs no other thread. Without a measurement an
//! alarm on it stays as it is.

use super::trigger::Trigger;
use super::{Flags, TriggerPlan};

/// What an alarm compares with its limits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// The measurement.
    Measurement,
    /// The measurement less the setpoint, while auto is selected and there is no relay test.
    Deviation,
    /// The measurement's change in a second.
    Rate {
        /// The seconds over which it is filtered.
        window: f64,
    },
    /// The output, while the law gives it.
    Output,
}

/// The settings of one alarm.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct AlarmPlan {
    /// What it looks at.
    pub quantity: Quantity,
    /// When it comes and goes. A latch holds it until it is acknowledged.
    pub trigger: TriggerPlan,
    /// Whether it is silent until the value has first been normal.
    pub standby: bool,
}

impl AlarmPlan {
    /// An alarm with no standby.
    pub fn new(quantity: Quantity, trigger: TriggerPlan) -> Self {
        Self {
            quantity,
            trigger,
            standby: false,
        }
    }
}

/// How a loop's alarms stand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AlarmStatus {
    /// Those whose cause is there.
    pub active: Flags,
    /// Those that are active, or latched.
    pub standing: Flags,
    /// Those of the standing ones that have been acknowledged.
    pub acknowledged: Flags,
    /// Those whose standby is over.
    pub armed: Flags,
}

/// What the alarms are told of one sample.
#[derive(Clone, Copy)]
pub(super) struct AlarmInputs {
    pub number: u64,
    pub sample_time: f64,
    pub follows_gap: bool,
    pub measurement: Option<f64>,
    /// These two are absent while their alarms do not apply.
    pub setpoint: Option<f64>,
    pub output: Option<f64>,
}

struct Alarm {
    trigger: Trigger,
    /// For a rate, the measurement through a lag. It trails a ramp by the slope times that lag.
    lagged: Option<f64>,
}

impl Alarm {
    /// The value to judge, if there is one.
    #[inline]
    fn value(&mut self, quantity: Quantity, inputs: &AlarmInputs) -> Option<f64> {
        match quantity {
            Quantity::Measurement => inputs.measurement,
            Quantity::Deviation => Some(inputs.measurement? - inputs.setpoint?),
            Quantity::Output => inputs.output,
            Quantity::Rate { window } => {
                let before = self.lagged.take().filter(|_| !inputs.follows_gap);
                let measurement = inputs.measurement?;
                let lagged = before.unwrap_or(measurement);
                let rate = (measurement - lagged) / window.max(inputs.sample_time);
                self.lagged = Some(lagged + rate * inputs.sample_time);
                before.map(|_| rate)
            }
        }
    }
}

pub(super) struct Alarms {
    each: Box<[Alarm]>,
    pub status: AlarmStatus,
}

impl Alarms {
    /// They go on from how they stood in an earlier run.
    pub fn new(plans: &[AlarmPlan], earlier: AlarmStatus) -> Self {
        let alarm = |place: usize| Alarm {
            trigger: Trigger::new(earlier.active.contains(place)),
            lagged: None,
        };
        Self {
            each: (0..plans.len().min(Flags::CAPACITY)).map(alarm).collect(),
            status: earlier,
        }
    }

    #[inline]
    pub fn step(&mut self, plans: &[AlarmPlan], inputs: &AlarmInputs) {
        let status = &mut self.status;
        for (place, (alarm, plan)) in self.each.iter_mut().zip(plans).enumerate() {
            let applies = match plan.quantity {
                Quantity::Deviation => inputs.setpoint.is_some(),
                Quantity::Output => inputs.output.is_some(),
                Quantity::Measurement | Quantity::Rate { .. } => true,
            };
            if !applies {
                alarm.trigger = Trigger::new(false);
            } else if let Some(value) = alarm.value(plan.quantity, inputs) {
                // Noise takes an output off its limit now and then, which must not start the delay again.
                let was = alarm.trigger.is_on
                    || (plan.quantity == Quantity::Output && alarm.trigger.is_counting());
                let is_abnormal = plan.trigger.is_abnormal(value, was);
                // The hysteresis keeps noise at the level from ending the standby and raising the alarm at once.
                if !plan.standby || !plan.trigger.is_abnormal(value, true) {
                    status.armed.set(place, true);
                }
                let is_armed = status.armed.contains(place);
                alarm
                    .trigger
                    .step(is_abnormal && is_armed, inputs.number, &plan.trigger);
            }
            let is_acknowledged = status.acknowledged.contains(place);
            let is_latched =
                plan.trigger.latch && status.standing.contains(place) && !is_acknowledged;
            let is_active = alarm.trigger.is_on;
            status.active.set(place, is_active);
            status.standing.set(place, is_active || is_latched);
            status.acknowledged.set(place, is_active && is_acknowledged);
        }
    }

    /// An alarm whose cause is over goes, and any other stays as acknowledged.
    pub fn acknowledge(&mut self, which: Flags) {
        for place in which.iter() {
            let is_active = self.status.active.contains(place);
            self.status.standing.set(place, is_active);
            self.status.acknowledged.set(place, is_active);
        }
    }
}
