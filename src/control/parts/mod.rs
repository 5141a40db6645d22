//! What a real plant needs around the law. Each part is small, and none of the laws knows of it.

mod cascade;
mod feedforward;
mod profile;
mod pulser;

pub use cascade::Inner;
pub use feedforward::Feedforward;
pub use profile::{Leg, ProfileAction, ProfilePlan, ProfilePosition, ProfileState, Segment};
use pulser::Pulser;
pub use pulser::PulserPlan;

use super::{Mode, Status};
use crate::law::{Law, Limits};

/// The parts that a loop has. Rates are a sample.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PartsPlan {
    pub setpoint_rate: Option<f64>,
    pub output_rate: Option<f64>,
    pub pulser: Option<PulserPlan>,
    pub profile: Option<ProfilePlan>,
    /// Whether it measures a disturbance, and a flow.
    pub reads_disturbance: bool,
    pub reads_flow: bool,
    /// The loop whose setpoint its output is.
    pub inner: Option<usize>,
    /// Whether its setpoint is another loop's output.
    pub is_inner: bool,
}

pub struct Parts {
    pulser: Option<Pulser>,
    pub feedforward: Option<Feedforward>,
    /// The samples by which the loop lags a ramp.
    pub lead: f64,
    /// The latest good reading; NaN until there is one.
    pub disturbance: f64,
    /// As it was at the start of this sample.
    pub inner: Option<Inner>,
    /// The output of the sample before, from which its rate counts.
    pub last_output: f64,
    /// Whether a ramp may go on from where it is, and need not start from the measurement.
    pub on_course: bool,
    /// Whether the next reading is to be the setpoint, since the outer loop has had none to follow.
    pub stays_put: bool,
}

impl Parts {
    pub fn new(plan: &PartsPlan, safe_output: f64, limits: Limits) -> Self {
        Self {
            pulser: plan.pulser.map(|plan| Pulser::new(plan, safe_output == limits.high)),
            feedforward: None,
            lead: 0.0,
            disturbance: f64::NAN,
            inner: None,
            last_output: safe_output,
            on_course: false,
            stays_put: false,
        }
    }

    /// Whether the loop's output has any effect: in a cascade, only while the inner loop follows it.
    pub fn reaches_plant(&self) -> bool {
        self.inner.is_none_or(|inner| inner.follows)
    }

    /// Moves the setpoint on by one sample. Returns the one that the law is to act on, if that is another.
    pub fn guide(&mut self, plan: &PartsPlan, status: &mut Status, measurement: f64) -> Option<f64> {
        if std::mem::take(&mut self.stays_put) && status.mode == Mode::Auto {
            status.target = measurement;
        }
        let in_control = status.mode == Mode::Auto && self.reaches_plant();
        let on_course = std::mem::replace(&mut self.on_course, in_control || status.mode == Mode::Autotune);
        if let Some(profile) = plan.profile.as_ref().filter(|_| status.profile.state.is_active()) {
            if !in_control && status.profile.from.is_nan() {
                return None;
            }
            let (setpoint, ahead) = profile.follow(&mut status.profile, in_control.then_some(measurement), self.lead);
            status.setpoint = setpoint;
            if status.profile.state == ProfileState::Done {
                status.target = setpoint;
            }
            return Some(ahead);
        }
        status.setpoint = match plan.setpoint_rate.filter(|_| in_control) {
            Some(rate) => {
                Limits::around(if on_course { status.setpoint } else { measurement }, rate).clamp(status.target)
            }
            None => status.target,
        };
        None
    }

    /// Updates what the feedforward adds to the output, and what it expects of the measurement.
    pub fn anticipate(&mut self, status: &mut Status) {
        let known = self.feedforward.as_mut().filter(|_| !self.disturbance.is_nan());
        (status.added, status.expected) = known.map_or((0.0, 0.0), |feedforward| feedforward.step(self.disturbance));
    }

    /// The law's own step, inside what the feedforward, the rate and an inner loop leave of the range.
    pub fn step(
        &self,
        plan: &PartsPlan,
        law: &mut Law,
        status: &mut Status,
        [setpoint, measurement]: [f64; 2],
        limits: Limits,
    ) -> f64 {
        let (added, rate) = (status.added, plan.output_rate.unwrap_or(f64::INFINITY));
        let reachable = self.inner.map_or(limits, |inner| inner.reachable(limits));
        let (room, last) = (reachable.shifted(-added), reachable.clamp(self.last_output) - added);
        let own = law.step_at_rate(setpoint, measurement - status.expected, room, last, rate);
        // While the law asks for all that the inner loop can give, that one is left at its limit.
        let output = match own {
            own if own == room.high => reachable.high.max(self.last_output),
            own if own == room.low => reachable.low.min(self.last_output),
            own => limits.clamp(own + added),
        };
        let output = self.slewed(plan, output);
        status.added = output - own;
        output
    }

    pub fn slewed(&self, plan: &PartsPlan, output: f64) -> f64 {
        plan.output_rate.map_or(output, |rate| Limits::around(self.last_output, rate).clamp(output))
    }

    /// What the actuator gets for the sample's output.
    pub fn drive(&mut self, status: &Status, limits: Limits, missed: u64) -> f64 {
        self.last_output = status.output;
        self.on_course &= status.mode != Mode::Fault;
        let Some(pulser) = &mut self.pulser else { return status.output };
        let duty = (status.output - limits.low) / (limits.high - limits.low);
        let on = if status.mode == Mode::Fault { pulser.force(duty > 0.5) } else { pulser.step(duty, missed) };
        if on { limits.high } else { limits.low }
    }
}
