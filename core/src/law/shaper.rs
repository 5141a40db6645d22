//! One path divided by another, as lead-lags and a delay: what the second input must do to act as the first does.

use crate::model::{Model, TINY};
use std::collections::VecDeque;

/// A lead is at most this many times its lag, which bounds the noise.
const MOST_LEAD: f64 = 10.0;

/// Times are in samples.
#[derive(Clone, Copy, Debug)]
struct LeadLag {
    lead: f64,
    lag: f64,
    state: f64,
}

impl LeadLag {
    fn step(&mut self, input: f64) -> f64 {
        let gap = input - self.state;
        // Closing the last of the gap at once keeps it clear of slow subnormal numbers.
        let slope = if gap.abs() < TINY {
            gap
        } else {
            gap / (self.lag + 1.0)
        };
        self.state += slope;
        self.state + self.lead * slope
    }
}

/// A delay and lead-lags, with a gain of 1.
#[derive(Clone, Debug)]
pub(crate) struct Shaper {
    sections: [LeadLag; 3],
    delay: VecDeque<f64>,
}

impl Shaper {
    /// The dynamics of `path` over those of `plant`, at rest at zero.
    pub fn new(path: &Model, plant: &Model, sample_time: f64) -> Self {
        let [path, plant] = [path, plant].map(|model| model.reduced(3));
        let lag = |model: &Model, i: usize| {
            model
                .lags()
                .and_then(|lags| lags.get(i))
                .map_or(0.0, |lag| lag / sample_time)
        };
        let mut sections = [0, 1, 2].map(|i| LeadLag {
            lead: lag(&plant, i),
            lag: lag(&path, i),
            state: 0.0,
        });
        let mut spare = (path.dead_time() - plant.dead_time()) / sample_time;
        // What a lag is lengthened by comes out of the delay, and time that is lacking out of the lags.
        for section in sections.iter_mut().rev() {
            let lag = (section.lag + spare.min(0.0)).max(section.lead / MOST_LEAD);
            spare -= lag - std::mem::replace(&mut section.lag, lag);
        }
        Self {
            sections,
            delay: vec![0.0; spare.round().max(0.0) as usize].into(),
        }
    }

    pub fn rest(&mut self, input: f64) {
        self.delay.iter_mut().for_each(|past| *past = input);
        self.sections
            .iter_mut()
            .for_each(|section| section.state = input);
    }

    pub fn step(&mut self, input: f64) -> f64 {
        let delayed = self
            .delay
            .pop_front()
            .inspect(|_| self.delay.push_back(input));
        self.sections
            .iter_mut()
            .fold(delayed.unwrap_or(input), |value, section| {
                section.step(value)
            })
    }

    /// Takes on what `other` has yet to do on its way to `end`.
    pub fn inherit(&mut self, other: &Self, end: f64) {
        self.delay
            .iter_mut()
            .zip(&other.delay)
            .for_each(|(own, other)| *own += other - end);
        self.sections
            .iter_mut()
            .zip(&other.sections)
            .for_each(|(own, other)| own.state += other.state - end);
    }
}
