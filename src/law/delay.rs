//! A model that runs behind a delay line.

use crate::model::{Filter, Model, Sampled, Tap};

/// A model that is driven through one or more taps on its past inputs, in deviations from rest.
#[derive(Clone, Debug)]
pub struct DelayedModel<const TAPS: usize = 1> {
    filter: Filter<TAPS>,
    /// The latest inputs, in a ring. The next goes to `entry`.
    line: Box<[f64]>,
    entry: usize,
    /// Where each tap reads next.
    exits: [usize; TAPS],
    /// What each tap last took from the line.
    tapped: [f64; TAPS],
}

impl DelayedModel {
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let sampled = Sampled::new(model, sample_time);
        Self::with_taps(&sampled, [sampled.tap(model.dead_time())])
    }
}

impl<const TAPS: usize> DelayedModel<TAPS> {
    pub fn with_taps(sampled: &Sampled, taps: [Tap; TAPS]) -> Self {
        let length = taps.iter().map(|tap| tap.samples).max().unwrap_or(0) + 1;
        let exits = taps.each_ref().map(|tap| (length - tap.samples) % length);
        let line = vec![0.0; length].into();
        Self { filter: Filter::new(sampled, taps), line, entry: 0, exits, tapped: [0.0; TAPS] }
    }

    #[inline]
    pub fn output(&self) -> f64 {
        self.filter.output()
    }

    /// Holds `input` for one sample.
    #[inline(always)]
    pub fn advance(&mut self, input: f64) {
        *pass(&mut self.line, &mut self.entry) = input;
        let mut inputs = [[0.0; 2]; TAPS];
        for (tap, pair) in inputs.iter_mut().enumerate() {
            let newer = *pass(&mut self.line, &mut self.exits[tap]);
            *pair = [newer, std::mem::replace(&mut self.tapped[tap], newer)];
        }
        self.filter.advance(inputs);
    }

    /// Puts the model at rest, with `input` all along the line.
    pub fn reset(&mut self, input: f64) {
        self.line.fill(input);
        self.tapped.fill(input);
        self.filter.reset();
    }

    /// Asks the processor for the parts of the line that the next sample needs.
    #[inline]
    pub fn prefetch(&self) {
        for exit in self.exits {
            branches::prefetch_read_data::<_, 0>(self.line.as_ptr().wrapping_add(exit));
        }
    }
}

/// The cell of a ring at `place`, which moves on to the next.
#[inline(always)]
fn pass<'a>(ring: &'a mut [f64], place: &mut usize) -> &'a mut f64 {
    let here = *place;
    *place = if here + 1 < ring.len() { here + 1 } else { 0 };
    &mut ring[here]
}
