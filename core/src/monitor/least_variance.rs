//! The least error that a loop's dead time allows, after Harris (1989).
//!
//! No controller can answer an upset sooner than one dead time after it shows. So what could not have been predicted a
//! dead time ahead is left under any tuning, and the rest could in principle have been taken out. The prediction is by
//! least squares from the error's own past, and needs no model but the dead time.

use nalgebra::{SMatrix, SVector};

/// The error is taken at about this many points in a dead time, and predicted from this many points.
const POINTS_PER_DELAY: u64 = 4;
const ORDER: usize = 10;
/// Rounding the spacing down leaves up to twice as many points in a dead time.
const LAGS: usize = 2 * POINTS_PER_DELAY as usize + ORDER;
/// With fewer points than this, the prediction finds much in noise alone.
const FEWEST_POINTS: f64 = 200.0;
/// Old points are forgotten over a day, or over this many if that is longer.
const DAY_SECONDS: f64 = 86_400.0;
const SHORTEST_MEMORY: f64 = 1000.0;

#[derive(Clone, Debug)]
pub struct LeastVariance {
    /// The samples from one point to the next, and the points in a dead time.
    spacing: u64,
    horizon: usize,
    filled: u64,
    /// The share of the sums that is left after each point.
    kept: f64,
    /// The latest errors, newest first, the sums of their products at each lag, and the points in those sums.
    errors: [f64; LAGS],
    products: [f64; LAGS],
    points: f64,
}

impl LeastVariance {
    /// For a dead time of that many whole samples.
    pub fn new(delay: u64, sample_time: f64) -> Self {
        // The hold adds a sample.
        let spacing = ((delay + 1) / POINTS_PER_DELAY).max(1);
        let memory = (DAY_SECONDS / (spacing as f64 * sample_time)).max(SHORTEST_MEMORY);
        Self {
            spacing,
            horizon: ((delay + 1 + spacing / 2) / spacing) as usize,
            filled: 0,
            kept: 1.0 - 1.0 / memory,
            errors: [0.0; LAGS],
            products: [0.0; LAGS],
            points: 0.0,
        }
    }

    /// Takes another dead time. The sums are kept if their spacing still serves.
    pub fn retune(&mut self, delay: u64, sample_time: f64) {
        match ((delay + 1 + self.spacing / 2) / self.spacing) as usize {
            horizon if (2..=LAGS - ORDER).contains(&horizon) => self.horizon = horizon,
            horizon if horizon == self.horizon => {}
            _ => *self = Self::new(delay, sample_time),
        }
    }

    /// Takes the error at a sample, or `None` if that does not count.
    #[inline]
    pub fn push(&mut self, error: Option<f64>) {
        self.filled += 1;
        if self.filled < self.spacing {
            return;
        }
        self.filled = 0;
        let Some(error) = error else {
            self.errors = [0.0; LAGS];
            return;
        };
        self.errors.copy_within(..LAGS - 1, 1);
        self.errors[0] = error;
        for (sum, earlier) in self.products.iter_mut().zip(self.errors) {
            *sum = crate::model::flushed(self.kept * *sum + error * earlier);
        }
        self.points = self.kept * self.points + 1.0;
    }

    /// The RMS error, and the least that it could be, once there are enough points.
    pub fn errors(&self) -> Option<[f64; 2]> {
        let sums = &self.products;
        if self.points < FEWEST_POINTS {
            return None;
        }
        let past = SMatrix::<f64, ORDER, ORDER>::from_fn(|i, j| sums[i.abs_diff(j)]);
        let ahead = SVector::<f64, ORDER>::from_fn(|i, _| sums[self.horizon + i]);
        // An error that is exactly a sine or a constant makes the equations singular.
        let ridge = SMatrix::identity() * (2.0 * sums[0] / self.points);
        let predicted = (past + ridge)
            .cholesky()
            .map_or(0.0, |past| past.solve(&ahead).dot(&ahead));
        let least = (sums[0] - predicted).max(sums[0] / self.points);
        Some([sums[0], least].map(|sum| (sum / self.points).sqrt()))
    }
}
