//! Flow pacing: the output is a ratio times the flow, and the law's clock is the volume that has passed.
//!
//! The plant is taken to be a dose that the flow dilutes and carries to the sensor, followed by lags. Its gain from the
//! ratio, and its dead time counted in volume, are then the same at any flow. So the law, the feedforward and the guard
//! take one step for each volume that the nominal flow carries in a sample, and none while the flow stands.
//!
//! A loop that is not paced has a flow of 1, and so takes one step in each sample.

use crate::model::{Model, flushed};

/// This bounds a sample's work. At a flow of more than this many times the nominal one, the law's clock falls behind.
const MOST_STEPS: f64 = 16.0;

/// The settings of pacing, in the flow's units.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PacePlan {
    /// The flow at which the output is the ratio itself, and for which the model is given.
    pub nominal: f64,
    /// A flow below this counts as stopped, so that a meter's offset doses nothing into a standing pipe.
    pub least: f64,
}

impl PacePlan {
    /// Pacing by a flow that counts as stopped below `least`.
    pub fn new(nominal: f64, least: f64) -> Self {
        Self { nominal, least }
    }
}

pub(super) struct Pace {
    /// The flow as a share of the nominal one.
    pub flow: f64,
    /// The steps that are due in this sample, and the part of one that is left over.
    pub steps: u8,
    volume: f64,
    /// The samples for which the flow has stood.
    standing: u64,
    /// The steps until what stood in the pipe has left it.
    flushing: u64,
    /// The ratio that the law last gave, to go back to after the output was made safe for a while.
    pub kept_ratio: Option<f64>,
    pub was_made_safe: bool,
}

impl Pace {
    pub const STEADY: Self = Self {
        flow: 1.0,
        steps: 1,
        volume: 0.0,
        standing: 0,
        flushing: 0,
        kept_ratio: None,
        was_made_safe: false,
    };

    /// Takes a sample's flow. Fresh contents take `transit` steps to show at the sensor.
    pub fn advance(&mut self, plan: PacePlan, flow: Option<f64>, transit: u64) {
        self.flow = flow.filter(|&flow| flow >= plan.least).unwrap_or(0.0) / plan.nominal;
        self.volume += self.flow.min(MOST_STEPS);
        self.steps = self.volume as u8;
        self.volume = self.volume.fract();
        self.flushing = self.flushing.saturating_sub(self.steps.into());
        if self.flow == 0.0 {
            self.standing += 1;
        } else if std::mem::take(&mut self.standing) > transit {
            self.flushing = transit;
        }
    }

    /// Whether the sensor still sees what stood in the pipe through a long stop. That may have decayed or cooled, and so
    /// says nothing of the ratio.
    #[inline]
    pub fn is_flushing(&self) -> bool {
        self.flushing > 0
    }
}

/// Makes the plant's lags as long, counted in volume, as they are at the nominal flow.
///
/// A lag T that is fixed in time is only q·T on the law's clock at the flow q, which would raise the loop's gain at high
/// frequencies. So the measurement goes through (T·s + 1)/(T·s/q + 1). Above the nominal flow that would amplify noise,
/// and is left out.
#[derive(Debug)]
pub(super) struct LagCompensator {
    /// In samples.
    lags: [f64; 3],
    states: Option<[f64; 3]>,
}

impl LagCompensator {
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let simple = model.reduced(3);
        let lags = simple.lags().unwrap_or_default();
        Self {
            lags: std::array::from_fn(|i| lags.get(i).map_or(0.0, |lag| lag / sample_time)),
            states: None,
        }
    }

    /// Takes a sample, and returns the part of the measurement that the law is not to see yet.
    pub fn withheld(&mut self, measurement: f64, pace: &Pace) -> f64 {
        let flow = pace.flow.min(1.0);
        if flow == 0.0 || pace.is_flushing() {
            self.states = None;
            return 0.0;
        }
        let states = self.states.get_or_insert([measurement; 3]);
        let mut value = measurement;
        for (state, lag) in states.iter_mut().zip(self.lags) {
            *state = value - flushed(value - *state) * lag / (lag + flow);
            value = *state + flow * (value - *state);
        }
        measurement - value
    }
}
