//! The control laws. Each takes O(1) time a sample, and none allocates once it is built.

mod delay;
mod following;
mod gains;
mod heat_cool;
mod line;
mod pid;
mod planner;
mod predictive_pi;
pub mod relay;
mod shaper;
mod sp_pid;

pub use delay::DelayedModel;
pub use following::OperatingPoint;
pub use gains::{Gains, LawKind, PidGains, PredictiveGains};
pub(crate) use pid::PidTerms;
pub(crate) use predictive_pi::HorizonSums;
pub(crate) use shaper::Shaper;

use crate::model::Model;
use following::ModelFollowing;
use heat_cool::HeatCool;
use predictive_pi::PredictivePi;
use sp_pid::SpPid;

/// A closed interval: the range of an output, or the limits of a measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

impl Limits {
    /// No limits at all.
    pub const NONE: Self = Self {
        low: f64::NEG_INFINITY,
        high: f64::INFINITY,
    };

    /// Zero and above.
    pub const POSITIVE: Self = Self {
        low: 0.0,
        ..Self::NONE
    };

    /// Zero and below.
    pub const NEGATIVE: Self = Self {
        high: 0.0,
        ..Self::NONE
    };

    /// The interval between two values in either order.
    pub fn between([a, b]: [f64; 2]) -> Self {
        Self {
            low: a.min(b),
            high: a.max(b),
        }
    }

    /// The values no further than `reach` from `centre`.
    #[inline]
    pub fn around(centre: f64, reach: f64) -> Self {
        Self {
            low: centre - reach,
            high: centre + reach,
        }
    }

    /// The same interval, moved up by that much.
    #[inline]
    pub fn shifted(self, by: f64) -> Self {
        Self {
            low: self.low + by,
            high: self.high + by,
        }
    }

    /// The part of `other` that is inside, or else the nearer end.
    #[inline]
    pub fn narrowed(self, other: Self) -> Self {
        Self {
            low: self.clamp(other.low),
            high: self.clamp(other.high),
        }
    }

    /// The nearest value inside. NaN stays NaN, so that the caller's check sees it.
    #[inline]
    pub fn clamp(self, value: f64) -> f64 {
        if value < self.low {
            self.low
        } else if value > self.high {
            self.high
        } else {
            value
        }
    }

    /// Whether the value is inside or at an end. NaN is not.
    #[inline]
    pub fn contains(self, value: f64) -> bool {
        value >= self.low && value <= self.high
    }

    /// The width, unless it is unlimited.
    pub fn span(self) -> Option<f64> {
        Some(self.high - self.low).filter(|span| span.is_finite())
    }
}

/// A law with its state. Each sample calls exactly one of `step`, `track` and `coast`.
#[derive(Clone, Debug)]
pub struct Law(Kind);

#[derive(Clone, Debug)]
// The largest law is the default one, and a box would put its state away from the rest of its loop's.
#[allow(clippy::large_enum_variant)]
enum Kind {
    SpPid(SpPid),
    Following(ModelFollowing),
    PredictivePi(PredictivePi),
    HeatCool(Box<HeatCool>),
}

macro_rules! each_kind {
    ($kind:expr, $law:ident => $call:expr) => {
        match $kind {
            Kind::SpPid($law) => $call,
            Kind::Following($law) => $call,
            Kind::PredictivePi($law) => $call,
            Kind::HeatCool($law) => $call,
        }
    };
}

impl Law {
    /// A law at rest at zero. With no model there is nothing to predict with, and it is a plain PID.
    pub fn new(gains: &Gains, model: Option<&Model>, sample_time: f64) -> Self {
        Self(match (gains, model) {
            (
                Gains::Pid(
                    gains @ PidGains {
                        setpoint_lag: Some(lag),
                        ..
                    },
                ),
                Some(model),
            ) => Kind::Following(ModelFollowing::new(gains, *lag, model, sample_time)),
            (Gains::Pid(gains), _) => Kind::SpPid(SpPid::new(gains, model, sample_time)),
            (Gains::Predictive(gains), Some(model)) => {
                Kind::PredictivePi(PredictivePi::new(gains, model, sample_time))
            }
            (Gains::Predictive(gains), None) => Kind::SpPid(SpPid::new(
                &PidGains::new(gains.kp, gains.ki / sample_time, 0.0, 0.0),
                None,
                sample_time,
            )),
        })
    }

    /// One law for heating and one for cooling, each with its model for the signed output.
    pub(crate) fn heat_cool(laws: [Self; 2], models: [&Model; 2], sample_time: f64) -> Self {
        Self(Kind::HeatCool(Box::new(HeatCool::new(
            laws,
            models,
            sample_time,
        ))))
    }

    /// Tells the law what is added to its output from now on. One that heats and cools must know where zero is.
    #[inline]
    pub(crate) fn allow_for_feedforward(&mut self, added: f64) {
        if let Kind::HeatCool(law) = &mut self.0 {
            law.feedforward = added;
        }
    }

    /// The same law, told where its model was found.
    pub(crate) fn tested_at(mut self, point: Option<OperatingPoint>) -> Self {
        if let Kind::Following(law) = &mut self.0 {
            law.tested_at = point;
        }
        self
    }

    /// Forgets the past: the plant has long rested at this measurement and output.
    pub fn rest(&mut self, measurement: f64, output: f64) {
        each_kind!(&mut self.0, law => law.rest(measurement, output));
    }

    /// Computes this sample's output.
    #[inline]
    pub fn step(&mut self, setpoint: f64, measurement: f64, limits: Limits) -> f64 {
        self.step_at_rate(setpoint, measurement, limits, 0.0, f64::INFINITY)
    }

    /// The same for an output that can move from `last` by no more than `rate`.
    #[inline]
    pub fn step_at_rate(
        &mut self,
        setpoint: f64,
        measurement: f64,
        limits: Limits,
        last: f64,
        rate: f64,
    ) -> f64 {
        let reachable = if rate.is_finite() {
            limits.narrowed(Limits::around(last, rate))
        } else {
            limits
        };
        match &mut self.0 {
            Kind::SpPid(law) => law.step(setpoint, measurement, reachable),
            Kind::Following(law) => law.step(setpoint, measurement, limits, reachable, rate),
            Kind::PredictivePi(law) => law.step(setpoint, measurement, reachable),
            Kind::HeatCool(law) => law.step(setpoint, measurement, limits, last, rate),
        }
    }

    /// Follows an output that another law gives. Unlike `track`, it leaves this one free to take over with a step.
    fn stand_by(&mut self, setpoint: f64, measurement: f64, output: f64) {
        match &mut self.0 {
            Kind::SpPid(law) => _ = law.stand_by(setpoint, measurement, output),
            Kind::Following(law) => _ = law.stand_by(setpoint, measurement, Limits::NONE, output),
            Kind::PredictivePi(_) | Kind::HeatCool(_) => self.track(setpoint, measurement, output),
        }
    }

    /// The same for a law that caps the other. It returns the most that it would allow, inside `limits`.
    pub(crate) fn offer(
        &mut self,
        setpoint: f64,
        measurement: f64,
        limits: Limits,
        output: f64,
    ) -> f64 {
        limits.clamp(match &mut self.0 {
            Kind::SpPid(law) => law.stand_by(setpoint, measurement, output),
            Kind::Following(law) => law.stand_by(setpoint, measurement, limits, output),
            Kind::PredictivePi(law) => law.offer(setpoint, measurement, limits, output),
            Kind::HeatCool(law) => law.step(setpoint, measurement, limits, output, f64::INFINITY),
        })
    }

    /// Follows an output that came from elsewhere, so that the next `step` goes on from it.
    #[inline]
    pub fn track(&mut self, setpoint: f64, measurement: f64, output: f64) {
        each_kind!(&mut self.0, law => law.track(setpoint, measurement, output));
    }

    /// Advances the models over a sample that had no measurement.
    #[inline]
    pub fn coast(&mut self, output: f64) {
        each_kind!(&mut self.0, law => law.coast(output));
    }

    /// Tells a law that takes over from a relay which output holds the setpoint. The integral
    /// moves there over about `samples`, in place of working the relay's last step off as a load.
    pub(crate) fn settle_on(&mut self, holding_output: f64, samples: f64) {
        match &mut self.0 {
            Kind::SpPid(law) => law.pid.settle_on(holding_output, samples),
            Kind::HeatCool(law) => law.settle_on(holding_output, samples),
            Kind::Following(_) | Kind::PredictivePi(_) => {}
        }
    }

    /// The dead time in whole samples.
    pub fn delay_samples(&self) -> u64 {
        each_kind!(&self.0, law => law.delay_samples)
    }

    /// How much of a setpoint step that is `ahead` samples in the future the law acts on now.
    pub(crate) fn share_of_step(&self, ahead: u64) -> f64 {
        match (&self.0, ahead.saturating_sub(self.delay_samples())) {
            (Kind::HeatCool(law), _) => law.active().share_of_step(ahead),
            (_, 0) => 1.0,
            (Kind::PredictivePi(law), beyond) => law.gains.share_of_step(beyond),
            _ => 0.0,
        }
    }
}
