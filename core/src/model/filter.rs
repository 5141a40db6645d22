//! A sampled model as it runs.

use super::flushed;
use super::sampled::{Sampled, Tap, Vector};
use wide::f64x2;

/// A [`Sampled`] model with its state, driven through that many taps.
///
/// With many loops the time goes into fetching memory, so only what two states need is kept in place.
#[derive(Clone, Debug)]
pub struct Filter<const TAPS: usize = 1> {
    state: f64x2,
    /// The top left of Φ, column by column.
    corner: [f64x2; 2],
    /// Of each tap, for its newer and its older input.
    weights: [[f64x2; 2]; TAPS],
    readout: f64x2,
    output: f64,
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
    readout: Vector,
}

impl<const TAPS: usize> Filter<TAPS> {
    /// The model at rest.
    pub fn new(sampled: &Sampled, taps: [Tap; TAPS]) -> Self {
        let (Sampled { transition, output, .. }, size) = (sampled, sampled.transition.nrows());
        let first_two = |vector: &Vector| f64x2::new([vector[0], vector[1]]);
        Self {
            state: f64x2::ZERO,
            corner: [0, 1].map(|column| f64x2::new([0, 1].map(|row| transition[(row, column)]))),
            weights: taps.each_ref().map(|tap| [first_two(&tap.newer), first_two(&tap.older)]),
            readout: first_two(output),
            output: 0.0,
            larger: (size > 2).then(|| {
                let transition = transition.transpose().as_slice().into();
                Box::new(Larger { size, state: Vector::default(), transition, taps, readout: *output })
            }),
        }
    }

    #[inline]
    pub fn output(&self) -> f64 {
        self.output
    }

    #[inline]
    pub fn state(&self) -> &[f64] {
        self.larger.as_ref().map_or(self.state.as_array_ref(), |larger| &larger.state)
    }

    /// For a model with no zero: the output per unit of the first state.
    pub fn state_scale(&self) -> f64 {
        self.readout.to_array()[0]
    }

    /// One sample on, given each tap's newer and older input. See also [`Filter::flush`].
    #[inline(always)]
    pub fn advance(&mut self, inputs: [[f64; 2]; TAPS]) {
        if let Some(larger) = &mut self.larger {
            std::hint::cold_path();
            return self.output = larger.advance(inputs.map(f64x2::new));
        }
        let mut driven = f64x2::splat(-0.0);
        for (&[newer, older], [u, v]) in self.weights.iter().zip(inputs) {
            driven += newer * u + older * v;
        }
        self.state = f64x2::new(self.coasted()) + driven;
        self.output = sum(self.readout * self.state);
    }

    /// Clears a state that has all but decayed, before it is subnormal. Once in some dozens of samples is enough.
    #[inline]
    pub fn flush(&mut self) {
        self.state = f64x2::new(self.state.to_array().map(flushed));
    }

    /// The state one sample on, with no input. For a model of order two or less.
    #[inline(always)]
    pub fn coasted(&self) -> [f64; 2] {
        let ([a, b], [x, y]) = (self.corner, self.state.to_array());
        (a * x + b * y).to_array()
    }

    pub fn reset(&mut self) {
        (self.state, self.output) = (f64x2::ZERO, 0.0);
        self.larger.iter_mut().for_each(|larger| larger.state = Vector::default());
    }
}

impl<const TAPS: usize> Larger<TAPS> {
    /// Returns the output.
    #[inline(never)]
    fn advance(&mut self, inputs: [f64x2; TAPS]) -> f64 {
        let before = self.state;
        for (i, row) in self.transition.chunks_exact(self.size).enumerate() {
            let driven = self
                .taps
                .iter()
                .zip(inputs)
                .map(|(tap, pair)| sum(f64x2::new([tap.newer[i], tap.older[i]]) * pair))
                .sum();
            self.state[i] = flushed(row.iter().zip(&before).fold(driven, |sum, (a, x)| sum + a * x));
        }
        self.readout[..self.size].iter().zip(&self.state).map(|(c, x)| c * x).sum()
    }
}

#[inline(always)]
fn sum(pair: f64x2) -> f64 {
    let [first, second] = pair.to_array();
    first + second
}
