//! The last stages of a sample: pacing, the rate limit, the cap, heat and cool, and the trip or the interlock that
//! overrides them.

use super::LoopPlan;
use super::actuator::{Actuator, Urgency};
use super::cooling::Cooling;
use crate::law::Limits;

/// What a loop's state asks of the output.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    /// For the law, a relay or the operator of a paced loop, this is the ratio.
    pub value: f64,
    pub urgency: Urgency,
}

/// What else bears on the output in one sample.
#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    /// The flow as a share of the nominal one.
    pub flow: f64,
    /// The most that another loop allows.
    pub cap: f64,
    /// The outputs of heating and cooling that cancel, if they may overlap now.
    pub balance: Option<[f64; 2]>,
    /// The samples that were missed just before.
    pub missed: u64,
}

pub(super) struct OutputStage {
    /// The output of the last sample.
    pub applied: f64,
    /// The same at the nominal flow, as are the next two.
    pub ratio: f64,
    /// The output to go on with when nothing computes a new one. It is the applied one, unless a test has just
    /// ended or the loop has just started.
    pub held: f64,
    /// The output that the operator asked for.
    pub manual: f64,
    /// Whether it was as high as the cap let it be, and whether it was at least on its way there at its full rate.
    pub is_at_cap: bool,
    pub heads_for_cap: bool,
    actuator: Actuator,
    cooling: Option<Box<Cooling>>,
}

impl OutputStage {
    pub fn new(plan: &LoopPlan) -> Self {
        let safe = plan.safe_output;
        let limits = match plan.cooling {
            Some(cooling) if !cooling.is_bipolar => plan.side_limits()[0],
            _ => plan.output_limits,
        };
        // The pulses in the plan of a loop that caps another are that loop's.
        let pulses = plan.pulser.filter(|_| plan.caps.is_none());
        Self {
            applied: safe,
            ratio: safe,
            held: safe,
            manual: safe,
            is_at_cap: true,
            heads_for_cap: true,
            actuator: Actuator::new(limits, limits.clamp(safe), pulses, plan.on_change),
            cooling: Cooling::new(plan).map(Box::new),
        }
    }

    /// What the first actuator and the cooling got. The latter is 0 where there is none.
    #[inline]
    pub fn drives(&self) -> [f64; 2] {
        [
            self.actuator.drive,
            self.cooler().map_or(0.0, |cooler| cooler.drive),
        ]
    }

    /// The first less the second.
    #[inline]
    pub fn drive(&self) -> f64 {
        let [heating, cooling] = self.drives();
        heating - cooling
    }

    /// How far each of them is from its mean, with the output's sign.
    #[inline]
    pub fn surpluses(&self) -> [f64; 2] {
        [
            self.actuator.surplus(),
            self.cooler().map_or(0.0, |cooler| -cooler.surplus()),
        ]
    }

    /// The outputs that can be applied next, but for the rate limit.
    #[inline]
    pub fn room(&self, plan: &LoopPlan, cap: f64) -> Limits {
        let free = (self.cooling.as_ref())
            .map_or(Limits::NONE, |cooling| cooling.free_range(&self.actuator));
        plan.output_limits
            .narrowed(Limits {
                high: cap,
                ..Limits::NONE
            })
            .narrowed(free)
    }

    /// Decides what the actuators get.
    #[inline]
    pub fn apply(
        &mut self,
        Demand { value, urgency }: Demand,
        plan: &LoopPlan,
        now: Circumstances,
    ) {
        let room = self.room(plan, now.cap);
        let reach = Limits::around(self.applied, plan.output_rate.unwrap_or(f64::INFINITY));
        let is_paced = matches!(urgency, Urgency::Usual | Urgency::Manual);
        // Whatever goes into a standing pipe leaves it as a slug, so a stop waits for nothing.
        let urgency = if is_paced && now.flow == 0.0 {
            Urgency::Safe
        } else {
            urgency
        };
        let output = match urgency {
            Urgency::Safe if is_paced => 0.0,
            Urgency::Safe => value,
            Urgency::Forced => room.clamp(value),
            // The cap protects something, and so does not wait for the rate limit.
            Urgency::Usual | Urgency::Manual => room.clamp(reach.clamp(value * now.flow)),
        };
        self.applied = output;
        self.is_at_cap = output >= now.cap;
        self.heads_for_cap = output >= room.clamp(reach.high);
        if now.flow > 0.0 {
            self.held = plan.output_limits.clamp(output / now.flow);
        } else if is_paced {
            self.held = value;
        }
        self.ratio = self.held;
        let first = match &mut self.cooling {
            Some(cooling) => cooling.split(output, urgency, now.balance, now.cap, now.missed),
            None => output,
        };
        self.actuator.take(first, urgency, now.missed);
    }

    #[inline]
    fn cooler(&self) -> Option<&Actuator> {
        self.cooling.as_ref()?.actuator.as_ref()
    }
}
