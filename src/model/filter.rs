//! A sampled model as it runs.

use super::flushed;
use super::sampled::{Sampled, Tap, Vector};

/// A [`Sampled`] model with its state, driven through that many taps.
///
/// With many loops the time goes into fetching memory, so only what two states need is kept in place.
#[derive(Clone, Debug)]
pub struct Filter<const TAPS: usize = 1> {
    state: [f64; 2],
    /// The top left of Φ, column by column.
    corner: [[f64; 2]; 2],
    /// Of each tap, for its newer and its older input.
    weights: [[[f64; 2]; 2]; TAPS],
    output: [f64; 2],
    larger: Option<Box<Larger<TAPS>>>,
}

/// The whole of a model with more than two states.
#[derive(Clone, Debug)]
struct Larger<const TAPS: usize> {
    size: usize,
    state: Vector,
    /// Φ, row by row.
    transition: Box<[f64]>,
    taps: [Tap; TAPS],
    output: Vector,
}

impl<const TAPS: usize> Filter<TAPS> {
    /// The model at rest.
    pub fn new(sampled: &Sampled, taps: [Tap; TAPS]) -> Self {
        let (Sampled { transition, output, .. }, size) = (sampled, sampled.transition.nrows());
        let first_two = |vector: &Vector| [vector[0], vector[1]];
        Self {
            state: [0.0; 2],
            corner: [0, 1].map(|column| [0, 1].map(|row| transition[(row, column)])),
            weights: taps.each_ref().map(|tap| [first_two(&tap.newer), first_two(&tap.older)]),
            output: first_two(output),
            larger: (size > 2).then(|| {
                let transition = transition.transpose().as_slice().into();
                Box::new(Larger { size, state: Vector::default(), transition, taps, output: *output })
            }),
        }
    }

    #[inline]
    pub fn output(&self) -> f64 {
        let first = self.output[0] * self.state[0] + self.output[1] * self.state[1];
        let Some(larger) = &self.larger else { return first };
        larger.output_beyond(first)
    }

    #[inline]
    pub fn state(&self) -> &[f64] {
        self.larger.as_ref().map_or(&self.state, |larger| &larger.state)
    }

    /// For a model with no zero: the output per unit of the first state.
    pub fn state_scale(&self) -> f64 {
        self.output[0]
    }

    /// One sample on, given each tap's newer and older input.
    #[inline(always)]
    pub fn advance(&mut self, inputs: [[f64; 2]; TAPS]) {
        if let Some(larger) = &mut self.larger {
            return larger.advance(inputs, &mut self.state);
        }
        let mut driven = [-0.0; 2];
        for ([newer, older], [u, v]) in self.weights.iter().zip(&inputs) {
            driven[0] += newer[0] * u + older[0] * v;
            driven[1] += newer[1] * u + older[1] * v;
        }
        let coasted = self.coasted();
        self.state = [flushed(coasted[0] + driven[0]), flushed(coasted[1] + driven[1])];
    }

    /// The state one sample on, with no input. For a model of order two or less.
    #[inline(always)]
    pub fn coasted(&self) -> [f64; 2] {
        let ([a, b], [x, y]) = (self.corner, self.state);
        [a[0] * x + b[0] * y, a[1] * x + b[1] * y]
    }

    pub fn reset(&mut self) {
        self.state = [0.0; 2];
        self.larger.iter_mut().for_each(|larger| larger.state = Vector::default());
    }
}

impl<const TAPS: usize> Larger<TAPS> {
    #[inline(never)]
    fn output_beyond(&self, first_two: f64) -> f64 {
        (2..self.size).fold(first_two, |sum, i| sum + self.output[i] * self.state[i])
    }

    #[inline(never)]
    fn advance(&mut self, inputs: [[f64; 2]; TAPS], first_two: &mut [f64; 2]) {
        let before = self.state;
        for (i, row) in self.transition.chunks_exact(self.size).enumerate() {
            let driven = self.taps.iter().zip(&inputs).map(|(tap, [u, v])| tap.newer[i] * u + tap.older[i] * v).sum();
            self.state[i] = flushed(row.iter().zip(&before).fold(driven, |sum, (a, x)| sum + a * x));
        }
        *first_two = [self.state[0], self.state[1]];
    }
}
