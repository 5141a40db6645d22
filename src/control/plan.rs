//! A loop's settings, as the control thread needs them.

use super::{Fault, Feedforward, Fopdt, Mode, PartsPlan, ProfilePosition, ResponsePlan};
use crate::law::relay::{Relay, RelayPlan};
use crate::law::{Law, Limits};

#[derive(Clone, Debug, PartialEq)]
pub struct LoopPlan {
    /// Seconds.
    pub sample_time: f64,
    pub mode: Mode,
    /// If `None`, the first measurement.
    pub setpoint: Option<f64>,
    pub output_limits: Limits,
    pub safe_output: f64,
    /// The readings that a working sensor can give.
    pub input_range: Limits,
    pub input_limits: Limits,
    /// For this many bad readings the output is held before it goes safe.
    pub hold_samples: u64,
    /// `None` if the measurement is not to be compared with the model.
    pub response: Option<ResponsePlan>,
    /// `None` if there are neither relay steps nor an output range to choose them from.
    pub relay: Option<RelayPlan>,
    /// Setpoint steps that the loop may see coming, as sample number and value, in order.
    pub preview: Vec<(u64, f64)>,
    pub resume: Resume,
    /// 1 if more output raises the measurement, −1 if it lowers it.
    pub direction: f64,
    pub parts: PartsPlan,
}

/// All that a tuning gives a loop, which is swapped as one.
#[derive(Debug, Default)]
pub struct TunedLaw {
    pub law: Option<Law>,
    /// The model, for the guard.
    pub fopdt: Option<Fopdt>,
    pub feedforward: Option<Feedforward>,
    /// The samples by which the loop lags behind a ramp, if it has a profile.
    pub lead: f64,
}

/// Where an earlier run left off.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Resume {
    /// It is applied at the first good reading; until then the output is the safe one.
    pub output: Option<f64>,
    /// The measurement that the output held.
    pub measurement: Option<f64>,
    pub fault: Option<Fault>,
    pub profile: ProfilePosition,
}

impl LoopPlan {
    /// Room for a test's relay, which is boxed to keep it out of the cache while it is not in use.
    pub(super) fn idle_relay(&self) -> Option<Box<Relay>> {
        self.relay.map(|relay| Box::new(Relay::new(relay, self.output_limits, 0.0, 0.0)))
    }
}

/// A plan for a running loop, with all that it would otherwise have to allocate.
#[derive(Debug)]
pub struct Replan {
    pub(super) plan: LoopPlan,
    pub(super) relay: Option<Box<Relay>>,
}

impl Replan {
    pub fn new(plan: LoopPlan) -> Self {
        Self { relay: plan.idle_relay(), plan }
    }
}
