//! What interlocks and alarms have in common: a comparison with hysteresis, and a delay each way.

use crate::law::Limits;

/// When an interlock or an alarm comes on, and when it goes off. Times are in samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TriggerPlan {
    /// It comes on for a value outside these limits.
    pub normal: Limits,
    /// To go off again, the value must be this far inside.
    pub hysteresis: f64,
    /// The value must have been outside for this long.
    pub delay: u64,
    /// It must have been back inside for this long.
    pub release_delay: u64,
    /// Whether it then still waits for the operator.
    pub latch: bool,
}

impl TriggerPlan {
    /// A plain comparison.
    pub fn new(normal: Limits) -> Self {
        Self {
            normal,
            hysteresis: 0.0,
            delay: 0,
            release_delay: 0,
            latch: false,
        }
    }

    /// Whether the value is abnormal. The hysteresis counts if it `was` so before.
    #[inline]
    pub(super) fn is_abnormal(&self, value: f64, was: bool) -> bool {
        let margin = if was { self.hysteresis } else { 0.0 };
        value < self.normal.low + margin || value > self.normal.high - margin
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Trigger {
    pub is_on: bool,
    /// The sample since which the value has called for a change.
    since: Option<u64>,
}

impl Trigger {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, since: None }
    }

    /// Whether a delay is running.
    pub fn is_counting(&self) -> bool {
        self.since.is_some()
    }

    /// Takes the sample with the number `now`.
    #[inline]
    pub fn step(&mut self, is_abnormal: bool, now: u64, plan: &TriggerPlan) {
        let delay = if self.is_on {
            plan.release_delay
        } else {
            plan.delay
        };
        if is_abnormal == self.is_on || now - *self.since.get_or_insert(now) >= delay {
            *self = Self::new(is_abnormal);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn it_changes_just_when_the_other_state_has_lasted_for_its_delay(
            delay in 0..4usize, release_delay in 0..4usize, abnormal in prop::collection::vec(any::<bool>(), 1..80),
        ) {
            let plan = TriggerPlan { delay: delay as u64, release_delay: release_delay as u64, ..TriggerPlan::new(Limits::NONE) };
            let mut trigger = Trigger::new(false);
            for now in 0..abnormal.len() {
                let was_on = trigger.is_on;
                let other = abnormal[..=now].iter().rev().take_while(|&&each| each != was_on).count();
                trigger.step(abnormal[now], now as u64, &plan);
                prop_assert_eq!(trigger.is_on != was_on, other > if was_on { release_delay } else { delay });
            }
        }
    }
}
