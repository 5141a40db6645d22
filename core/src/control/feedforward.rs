//! Feedforward from a measured disturbance: its path divided by the plant's, as lead-lags and a delay.

use crate::law::DelayedModel;
use crate::model::{Model, TINY, flushed};
use std::collections::VecDeque;

/// What the feedforward does in one sample.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Compensation {
    /// This is added to the law's output.
    pub output: f64,
    /// The measurement is expected to be off by this much all the same.
    pub expected_deviation: f64,
}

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
        self.sections
            .iter_mut()
            .fold(delayed, |value, section| section.step(value))
    }

    /// Takes on what `other` has yet to do on its way to `end`.
    fn inherit(&mut self, other: &Self, end: f64) {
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

#[derive(Debug)]
pub(super) struct Feedforward {
    gain: f64,
    shaper: Shaper,
    /// Finishes what was under way at the last swap, which a schedule may make at any time.
    unfinished: Shaper,
    /// The deviation that was last expected.
    expected: f64,
    /// The part of it that is left from before the swap, and the share of that part which lasts a sample.
    fading: f64,
    fading_pole: f64,
    /// Only a change of the disturbance needs an output where the plant alone integrates.
    on_change: bool,
    /// The disturbance at rest, and the latest one. They are `None` before the first reading.
    origin: Option<f64>,
    last: Option<f64>,
    /// What was added to the output at rest.
    base: f64,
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
        let lag = |model: &Model, i: usize| {
            model
                .lags()
                .and_then(|lags| lags.get(i))
                .map_or(0.0, |lag| lag / sample_time)
        };
        let mut sections = [0, 1, 2].map(|i| LeadLag {
            lead: lag(&simple_plant, i),
            lag: lag(&simple_path, i),
            state: 0.0,
        });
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
            origin: None,
            base: 0.0,
            last: None,
            // An integrator's remainder would last, and so become an offset.
            remainder: (!plant.integrates())
                .then(|| [path, plant].map(|model| DelayedModel::new(model, sample_time))),
        })
    }

    /// Goes on to what `old` was coming to rest at.
    pub fn take_over(&mut self, old: &Self) {
        if let (Some(origin), Some(last)) = (old.origin, old.last) {
            let lasting = if old.on_change {
                0.0
            } else {
                old.gain * (last - origin)
            };
            self.origin = Some(last);
            self.last = Some(last);
            self.base = old.base + lasting;
            self.unfinished.inherit(&old.shaper, lasting);
            self.unfinished.inherit(&old.unfinished, 0.0);
            self.fading = old.expected;
        }
    }

    pub fn step(&mut self, disturbance: f64) -> Compensation {
        let size = disturbance - *self.origin.get_or_insert(disturbance);
        let change = disturbance - self.last.replace(disturbance).unwrap_or(disturbance);
        let answer = self
            .shaper
            .step(self.gain * if self.on_change { change } else { size });
        let expected = self.remainder.as_mut().map_or(0.0, |[path, plant]| {
            let expected = path.output() + plant.output();
            path.advance(size);
            plant.advance(answer);
            expected
        });
        self.fading = flushed(self.fading) * self.fading_pole;
        self.expected = expected + self.fading;
        Compensation {
            output: self.base + answer + self.unfinished.step(0.0),
            expected_deviation: self.expected,
        }
    }
}
