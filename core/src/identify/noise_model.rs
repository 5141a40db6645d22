//! A model of the noise: an autoregression, e(k) = v(k) + a₁·v(k−1) + … + aₙ·v(k−n), where e is white.
//!
//! Real noise is not white. A transmitter damps it, and a wandering load adds a slow part. A plain least-squares fit
//! takes both for dynamics, and in a closed loop it is biased by them. Filtering the residual v into e first cures that.

use crate::model::Complex;
use serde::{Deserialize, Serialize};

/// Enough for a damped sensor and a wandering load together.
const HIGHEST_ORDER: usize = 6;
/// Each coefficient needs this many residuals.
const RESIDUALS_PER_COEFFICIENT: usize = 15;

/// How the noise's power is spread over frequency. The default is white noise.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NoiseModel {
    /// The partial autocorrelations. Any between −1 and 1 make a valid model.
    reflections: Vec<f64>,
}

impl NoiseModel {
    /// The model of some residuals, by Levinson's recursion, of the order that the Bayesian information criterion picks.
    ///
    /// A gap is NaN. White noise of the variance `floor` is added first, so that a residual which is only a smooth
    /// trace of misfit is not whitened without end.
    pub(super) fn of(residuals: &[f64], floor: f64) -> Self {
        let count = residuals.iter().filter(|v| v.is_finite()).count();
        let highest = HIGHEST_ORDER.min(count / RESIDUALS_PER_COEFFICIENT);
        let count = count as f64;
        let covariance = |lag: usize| {
            let products = residuals.iter().zip(&residuals[lag..]).map(|(a, b)| a * b);
            products.filter(|product| product.is_finite()).sum::<f64>() / count
        };
        let covariances: Vec<f64> = (0..=highest).map(covariance).collect();
        let mut innovation = covariances[0] + floor;
        let mut model = Self::default();
        let mut best = (count * innovation.ln(), 0);
        for order in 1..=highest {
            let known = model.coefficients().into_iter().enumerate();
            let predicted: f64 = known.map(|(i, a)| a * covariances[order - 1 - i]).sum();
            let reflection = -(covariances[order] + predicted) / innovation;
            model.reflections.push(reflection);
            innovation *= 1.0 - reflection * reflection;
            let price = count * innovation.ln() + order as f64 * count.ln();
            if price < best.0 {
                best = (price, order);
            }
        }
        model.reflections.truncate(best.1);
        model
    }

    /// Whether the noise is white.
    pub fn is_white(&self) -> bool {
        self.reflections.is_empty()
    }

    /// Whether it is one that a fit could have given, which one from a file may not be.
    pub fn is_valid(&self) -> bool {
        self.reflections.len() <= HIGHEST_ORDER && self.reflections.iter().all(|r| r.abs() < 1.0)
    }

    /// a₁ to aₙ.
    fn coefficients(&self) -> Vec<f64> {
        self.reflections
            .iter()
            .fold(Vec::new(), |lower, &reflection| {
                let mirrored = lower.iter().zip(lower.iter().rev());
                mirrored
                    .map(|(a, b)| a + reflection * b)
                    .chain([reflection])
                    .collect()
            })
    }

    /// The factor by which whitening raises the variance of noise that is white already.
    pub(super) fn white_gain(&self) -> f64 {
        1.0 + self.coefficients().iter().map(|a| a * a).sum::<f64>()
    }

    /// The power at each frequency, given as z⁻¹. Over all frequencies its mean is 1.
    pub(crate) fn powers(&self, backs: &[Complex]) -> Vec<f64> {
        let coefficients = self.coefficients();
        let innovation: f64 = self.reflections.iter().map(|r| 1.0 - r * r).product();
        let power = |back: &Complex| {
            let past = coefficients
                .iter()
                .rev()
                .fold(Complex::ZERO, |sum, a| (sum + a) * back);
            innovation / (1.0 + past).norm_sqr()
        };
        backs.iter().map(power).collect()
    }

    /// Filters each column of `length` values in place. A value with too few before it, or with a NaN among those,
    /// becomes NaN.
    pub(super) fn whiten(&self, columns: &mut [f64], length: usize) {
        let coefficients = self.coefficients();
        let order = coefficients.len();
        for column in columns.chunks_exact_mut(length).filter(|_| order > 0) {
            for k in (order..length).rev() {
                let past = column[k - order..k].iter().rev();
                column[k] += coefficients
                    .iter()
                    .zip(past)
                    .map(|(a, v)| a * v)
                    .sum::<f64>();
            }
            column[..order.min(length)].fill(f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::white_noise;
    use std::f64::consts::PI;

    #[test]
    fn white_noise_needs_no_coefficient() {
        let noise: Vec<f64> = white_noise(1).take(5000).collect();
        assert!(NoiseModel::of(&noise, 0.0).is_white());
    }

    #[test]
    fn damped_noise_gives_its_pole_and_the_spectrum_of_a_lag() {
        let damp = |state: &mut f64, innovation: f64| {
            *state = 0.9 * *state + innovation;
            Some(*state)
        };
        let mut noise: Vec<f64> = white_noise(2).scan(0.0, damp).take(20_000).collect();
        let model = NoiseModel::of(&noise, 0.0);
        assert!(
            matches!(model.coefficients()[..], [a] if (a + 0.9).abs() < 0.01),
            "{model:?}"
        );
        // With the pole p, the power is (1 + p)/(1 − p) at 0, and the inverse of that at the Nyquist frequency.
        let powers = model.powers(&[0.0, PI].map(Complex::cis));
        assert!((powers[0] / 19.0 - 1.0).abs() < 0.1 && (powers[1] * 19.0 - 1.0).abs() < 0.1);
        model.whiten(&mut noise, 20_000);
        assert!(NoiseModel::of(&noise, 0.0).is_white());
    }
}
