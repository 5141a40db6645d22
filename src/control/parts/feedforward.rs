//! Feedforward from a measured disturbance: its path divided by the plant's, as lead-lags and a delay.

use crate::law::DelayedModel;
use crate::model::{Model, TINY, flushed};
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
        let slope = if gap.abs() < TINY { gap } else { gap / (self.lag + 1.0) };
        self.state += slope;
        self.state + self.lead * slope
    }
}

/// A delay and lead-lags, with a gain of 1.
#[derive(Debug)]
struct Shaper {
    sections: [LeadLag; 3],
    delay: VecDeque<f64>,
}

impl Shaper {
    fn new(sections: [LeadLag; 3], samples: usize) -> Self {
        let mut delay = VecDeque::with_capacity(samples + 1);
        delay.resize(samples, 0.0);
        Self { sections, delay }
    }

    fn step(&mut self, input: f64) -> f64 {
        self.delay.push_back(input);
        let delayed = self.delay.pop_front().unwrap_or(0.0);
        self.sections.iter_mut().fold(delayed, |value, section| section.step(value))
    }

    /// Takes on what `other` has yet to do on its way to `end`.
    fn inherit(&mut self, other: &Self, end: f64) {
        self.delay.iter_mut().zip(&other.delay).for_each(|(own, other)| *own += other - end);
        self.sections.iter_mut().zip(&other.sections).for_each(|(own, other)| own.state += other.state - end);
    }
}

#[derive(Debug)]
pub struct Feedforward {
    gain: f64,
    shaper: Shaper,
    /// Finishes what was under way at the last swap, which a schedule may make at any time.
    unfinished: Shaper,
    /// What was last expected; what of that is left from before the swap; and the share of it that lasts a sample.
    expected: f64,
    fading: f64,
    fading_pole: f64,
    /// Only a change of the disturbance needs an output where the plant alone integrates.
    on_change: bool,
    /// The disturbance at rest, which is NaN before the first; what was then added; and the latest disturbance.
    origin: f64,
    base: f64,
    last: f64,
    /// The disturbance's path and the plant. The sum of their responses is what the feedforward is too late
    /// for, which the law must not answer as well.
    remainder: Option<[DelayedModel; 2]>,
}

impl Feedforward {
    /// `None` if the path integrates and the plant does not, since no bounded output cancels that.
    pub fn new(path: &Model, plant: &Model, sample_time: f64) -> Option<Self> {
        if path.integrates() && !plant.integrates() {
            return None;
        }
        let [simple_path, simple_plant] = [path, plant].map(|model| model.reduced(3));
        let lag =
            |model: &Model, i: usize| model.lags().and_then(|lags| lags.get(i)).map_or(0.0, |lag| lag / sample_time);
        let mut sections =
            [0, 1, 2].map(|i| LeadLag { lead: lag(&simple_plant, i), lag: lag(&simple_path, i), state: 0.0 });
        let mut spare = (simple_path.dead_time() - simple_plant.dead_time()) / sample_time;
        // What a lag is lengthened by comes out of the delay, and time that is lacking out of the lags.
        for section in sections.iter_mut().rev() {
            let lag = (section.lag + spare.min(0.0)).max(section.lead / MOST_LEAD);
            spare -= lag - std::mem::replace(&mut section.lag, lag);
        }
        let on_change = plant.integrates() && !path.integrates();
        let samples = spare.round().max(0.0) as usize;
        Some(Self {
            gain: -path.gain() / plant.gain() / if on_change { sample_time } else { 1.0 },
            shaper: Shaper::new(sections, samples),
            unfinished: Shaper::new(sections, samples),
            expected: 0.0,
            fading: 0.0,
            fading_pole: (-sample_time / (path.lag_sum() + plant.dead_time())).exp(),
            on_change,
            origin: f64::NAN,
            base: 0.0,
            last: f64::NAN,
            // An integrator's remainder would last, and so become an offset.
            remainder: (!plant.integrates()).then(|| [path, plant].map(|model| DelayedModel::new(model, sample_time))),
        })
    }

    /// Goes on to what `old` was coming to rest at.
    pub fn take_over(&mut self, old: &Self) {
        if !old.last.is_nan() {
            let lasting = if old.on_change { 0.0 } else { old.gain * (old.last - old.origin) };
            (self.origin, self.last, self.base) = (old.last, old.last, old.base + lasting);
            self.unfinished.inherit(&old.shaper, lasting);
            self.unfinished.inherit(&old.unfinished, 0.0);
            self.fading = old.expected;
        }
    }

    /// Returns what to add to the output, and what the measurement is expected to be off by all the same.
    pub fn step(&mut self, disturbance: f64) -> (f64, f64) {
        if self.origin.is_nan() {
            (self.origin, self.last) = (disturbance, disturbance);
        }
        let (size, change) = (disturbance - self.origin, disturbance - std::mem::replace(&mut self.last, disturbance));
        let answer = self.shaper.step(self.gain * if self.on_change { change } else { size });
        let expected = self.remainder.as_mut().map_or(0.0, |[path, plant]| {
            let expected = path.output() + plant.output();
            path.advance(size);
            plant.advance(answer);
            expected
        });
        self.fading = flushed(self.fading) * self.fading_pole;
        self.expected = expected + self.fading;
        (self.base + answer + self.unfinished.step(0.0), self.expected)
    }
}
