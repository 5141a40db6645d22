//! Frequency responses, in continuous time and exactly as sampled.

use super::{Model, Sampled, Tap};
use nalgebra::{DMatrix, DVector};
use std::f64::consts::PI;

/// A complex number, for frequency responses.
pub type Complex = nalgebra::Complex<f64>;

impl Model {
    /// The response at `s`, without the dead time.
    pub fn delay_free_at(&self, s: Complex) -> Complex {
        let value = |poly: &[f64]| poly.iter().fold(Complex::ZERO, |sum, c| sum * s + c);
        value(&self.num) / value(&self.den)
    }

    /// The lowest frequency, in rad/s, at which the held and delayed response lags by half a turn.
    pub fn ultimate_frequency(&self, sample_time: f64) -> f64 {
        let delay = self.dead_time + sample_time / 2.0;
        let response = |omega: f64| self.delay_free_at(Complex::new(0.0, omega)) / self.gain();
        let mut omega = 0.01 / (delay + self.lag_sum() + self.lead());
        let mut last = response(omega);
        let mut phase = last.arg();
        while phase - omega * delay > -PI && omega < PI / sample_time {
            omega *= 1.01;
            let next = response(omega);
            phase += (next / last).arg();
            last = next;
        }
        omega.min(PI / sample_time)
    }
}

/// Frequencies in rad/s from `lowest` to the Nyquist frequency, growing by `ratio`.
///
/// The first `dense` of them also stay close enough to follow the phase of `dead_time`.
pub fn frequency_grid(
    lowest: f64,
    ratio: f64,
    sample_time: f64,
    dead_time: f64,
    dense: usize,
) -> Vec<f64> {
    let nyquist = PI / sample_time;
    let widest = 5.0 * (ratio - 1.0) / dead_time;
    let mut grid = Vec::new();
    let mut omega = lowest.clamp(1e-30 * nyquist, 0.5 * nyquist);
    while omega < nyquist {
        grid.push(omega);
        let step = omega * (ratio - 1.0);
        omega += if grid.len() < dense {
            step.min(widest)
        } else {
            step
        };
    }
    grid.push(nyquist);
    grid
}

/// A sampled model on a grid of frequencies, from which any delay of it is cheap to get.
pub struct Spectrum {
    sampled: Sampled,
    /// Radians a sample.
    angles: Vec<f64>,
    /// z⁻¹ at each frequency.
    pub back: Vec<Complex>,
    /// `c·(zI − Φ)⁻¹` at each frequency, one after the other.
    rows: Vec<Complex>,
}

impl Spectrum {
    pub fn new(model: &Model, sample_time: f64, grid: &[f64]) -> Self {
        let sampled = Sampled::new(model, sample_time);
        let size = sampled.transition.nrows();
        let angles: Vec<f64> = grid
            .iter()
            .map(|omega| omega * sampled.sample_time)
            .collect();
        // (z − 1)·I + (I − Φ) keeps its precision where z is close to 1.
        let rest =
            (DMatrix::identity(size, size) - sampled.transition.transpose()).map(Complex::from);
        let output = DVector::from_fn(size, |i, _| Complex::from(sampled.output[i]));
        let mut rows = Vec::with_capacity(size * grid.len());
        for angle in &angles {
            let forward = Complex::new(-2.0 * (angle / 2.0).sin().powi(2), angle.sin());
            let matrix = &rest + DMatrix::from_diagonal_element(size, size, forward);
            let row = matrix
                .lu()
                .solve(&output)
                .unwrap_or_else(|| &output * Complex::from(f64::NAN));
            rows.extend(row.iter());
        }
        let back = angles.iter().map(|angle| Complex::cis(-angle)).collect();
        Self {
            sampled,
            angles,
            back,
            rows,
        }
    }

    /// The response with `delay` seconds in place of the model's dead time.
    pub fn delayed(&self, delay: f64) -> Vec<Complex> {
        let Tap {
            samples,
            newer,
            older,
        } = self.sampled.tap(delay);
        let rows = self.rows.chunks_exact(self.sampled.transition.nrows());
        let response = |((row, back), angle): ((&[Complex], &Complex), &f64)| {
            let through =
                |weights: &[f64]| row.iter().zip(weights).map(|(r, w)| r * w).sum::<Complex>();
            (through(&newer) + through(&older) * back) * Complex::cis(-angle * samples as f64)
        };
        rows.zip(&self.back)
            .zip(&self.angles)
            .map(response)
            .collect()
    }
}
