//! Feedforward from a measured disturbance: its path divided by the plant's, as lead-lags and a delay.

use crate::law::{DelayedModel, Shaper};
use crate::model::{Model, flushed};

/// What the feedforward does in one sample.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Compensation {
    /// This is added to the law's output.
    pub output: f64,
    /// The measurement is expected to be off by this much all the same.
    pub expected_deviation: f64,
}

#[derive(Debug)]
pub(super) struct Feedforward {
    gain: f64,
    shaper: Shaper,
    /// Finishes what was under way at the last swap, which a schedule may make at any time.
    unfinished: Shaper,
    /// What it did in its last step.
    pub compensation: Compensation,
    /// The part of the expected deviation that is left from before the swap, and the share of that part which lasts a sample.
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
        let shaper = Shaper::new(path, plant, sample_time);
        let on_change = plant.integrates() && !path.integrates();
        Some(Self {
            gain: -path.gain() / plant.gain() / if on_change { sample_time } else { 1.0 },
            unfinished: shaper.clone(),
            shaper,
            compensation: Compensation::default(),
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
            self.fading = old.compensation.expected_deviation;
            self.compensation = old.compensation;
        }
    }

    pub fn step(&mut self, disturbance: f64) {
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
        self.compensation = Compensation {
            output: self.base + answer + self.unfinished.step(0.0),
            expected_deviation: expected + self.fading,
        };
    }
}
