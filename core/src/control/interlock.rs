//! Interlocks: conditions on other inputs that take the output away from the law, the test and the operator.
//!
//! They stand outside the loop's state, so no mode is without them. Only a fault outranks them, and the end of a
//! profile that has turned the loop off. A signal that is lost might be saying anything, so it counts as tripped.

use super::input::is_physical;
use super::trigger::Trigger;
use super::{Flags, Reading, TriggerPlan};
use crate::law::Limits;

/// What an interlock or a remote setpoint looks at. The loop's owner gets the reading, and passes it to
/// [`ControlLoop::sense_interlock`](super::ControlLoop::sense_interlock) or to `sense_remote`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watched {
    /// The owner's signal with this index.
    Signal(usize),
    /// The measurement of the owner's loop with this index.
    Measurement(usize),
    /// This loop's flow.
    Flow,
}

/// What a tripped interlock does with the output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InterlockAction {
    /// It goes to its safe value.
    Safe,
    /// It stays as it is.
    Hold,
    /// It takes this value.
    Value(f64),
}

/// The settings of one interlock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct InterlockPlan {
    /// Its input.
    pub watched: Watched,
    /// The readings that a working sensor can give.
    pub plausible: Limits,
    /// The last good reading stands for this many bad ones, and then the input is lost.
    pub hold_samples: u64,
    /// When it trips and releases.
    pub trigger: TriggerPlan,
    /// What it does.
    pub action: InterlockAction,
    /// Of those that have tripped, the one with the lowest order acts.
    pub order: u32,
}

impl InterlockPlan {
    /// An interlock that makes the output safe, even for one bad reading.
    pub fn new(watched: Watched, trigger: TriggerPlan) -> Self {
        Self {
            watched,
            plausible: Limits::NONE,
            hold_samples: 0,
            trigger,
            action: InterlockAction::Safe,
            order: 0,
        }
    }

    /// Within one order, the output nearest to the safe one wins. A hold may be at full power, so it comes last.
    fn distance_from(&self, safe_output: f64) -> f64 {
        match self.action {
            InterlockAction::Safe => 0.0,
            InterlockAction::Value(value) => (value - safe_output).abs(),
            InterlockAction::Hold => f64::INFINITY,
        }
    }
}

/// How a loop's interlocks stand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InterlockStatus {
    /// Those whose cause is there.
    pub active: Flags,
    /// Those that stay until a reset.
    pub latched: Flags,
    /// Those whose input is lost.
    pub lost: Flags,
    /// The one that gives the output.
    pub acting: Option<u8>,
}

impl InterlockStatus {
    /// Whether the one at that place has tripped, and has not been released.
    #[inline]
    pub fn is_tripped(&self, place: usize) -> bool {
        self.active.contains(place) || self.latched.contains(place)
    }
}

struct Interlock {
    /// The last good reading, and the samples since.
    value: Option<f64>,
    age: u64,
    trigger: Trigger,
}

pub(super) struct Interlocks {
    each: Box<[Interlock]>,
    pub status: InterlockStatus,
    /// Whether an input has yet to give its first reading, and is not yet lost.
    pub awaits_reading: bool,
}

impl Interlocks {
    /// The `tripped` ones are those of an earlier run. They stay so until their input says otherwise.
    pub fn new(plans: &[InterlockPlan], tripped: Flags, safe_output: f64) -> Self {
        let places = || 0..plans.len().min(Flags::CAPACITY);
        let interlock = |place: usize| Interlock {
            value: None,
            age: 0,
            trigger: Trigger::new(tripped.contains(place)),
        };
        let resumed = || places().filter(|&place| tripped.contains(place));
        let mut this = Self {
            each: places().map(interlock).collect(),
            status: InterlockStatus {
                active: resumed().collect(),
                latched: resumed()
                    .filter(|&place| plans[place].trigger.latch)
                    .collect(),
                ..InterlockStatus::default()
            },
            awaits_reading: false,
        };
        this.choose(plans, safe_output);
        this
    }

    #[inline]
    pub fn sense(&mut self, place: usize, reading: Reading, plans: &[InterlockPlan]) {
        if let (Some(interlock), Some(plan), Ok(value)) =
            (self.each.get_mut(place), plans.get(place), reading)
            && is_physical(value)
            && plan.plausible.contains(value)
        {
            interlock.value = Some(value);
            interlock.age = 0;
        }
    }

    /// Takes the sample with the number `now`. Returns whether an interlock has latched in it.
    #[inline]
    pub fn step(&mut self, plans: &[InterlockPlan], now: u64, safe_output: f64) -> bool {
        let latched_before = self.status.latched;
        self.awaits_reading = false;
        for (place, (interlock, plan)) in self.each.iter_mut().zip(plans).enumerate() {
            let trigger = &mut interlock.trigger;
            let is_lost = interlock.age >= plan.hold_samples + u64::from(interlock.value.is_some());
            interlock.age += 1;
            match interlock.value {
                Some(value) => {
                    let is_abnormal = is_lost || plan.trigger.is_abnormal(value, trigger.is_on);
                    trigger.step(is_abnormal, now, &plan.trigger);
                    if trigger.is_on && is_abnormal && plan.trigger.latch {
                        self.status.latched.set(place, true);
                    }
                }
                // A device may still be booting. That waits for no delay, and is nothing to latch.
                None if is_lost => *trigger = Trigger::new(true),
                None => self.awaits_reading = true,
            }
            self.status.lost.set(place, is_lost);
            self.status.active.set(place, trigger.is_on);
        }
        self.choose(plans, safe_output);
        self.status.latched != latched_before
    }

    /// Releases each latch whose cause is over. Returns false if there are latches, and none could be released.
    pub fn reset(&mut self, plans: &[InterlockPlan], safe_output: f64) -> bool {
        let InterlockStatus {
            active, latched, ..
        } = self.status;
        self.status.latched = latched.iter().filter(|&at| active.contains(at)).collect();
        self.choose(plans, safe_output);
        latched.is_empty() || self.status.latched != latched
    }

    #[inline]
    fn choose(&mut self, plans: &[InterlockPlan], safe_output: f64) {
        let tripped = plans
            .iter()
            .enumerate()
            .filter(|(place, _)| self.status.is_tripped(*place));
        let first = tripped.min_by(|(_, a), (_, b)| {
            let [near, far] = [a, b].map(|plan| plan.distance_from(safe_output));
            a.order.cmp(&b.order).then(near.total_cmp(&far))
        });
        self.status.acting = first.map(|(place, _)| place as u8);
    }
}
