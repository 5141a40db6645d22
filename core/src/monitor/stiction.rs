//! Tells a valve that sticks from a tuning that is too hot and from a swing that comes from outside.
//!
//! The valve is taken to stay where it is until the output is some distance away, and then to slip all the way. Both of
//! the other causes are linear: the measurement's past and the output's predict it as well as anything can, whatever the
//! plant has become. So that regression is run first. Then the position of such a valve joins it, for each size of
//! stiction in turn. Only a valve that really sticks takes a good share off the prediction errors. A valve that is merely slow
//! lags behind a hot tuning in much the same way, so the one that sticks must do better than that too.
//!
//! The regression is on the changes from point to point, so that a step of load upsets only a few of them.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};

/// The sizes that are tried, as shares of the output's range, and the factor from one to the next.
const SMALLEST: f64 = 0.008;
const LARGEST: f64 = 0.25;
const SIZE_STEP: f64 = 1.04;
/// The speeds of a slow valve are those sizes in this many points, with this factor from one to the next.
const SLOWER: f64 = 2.0;
const SPEED_STEP: f64 = 1.15;
/// Where the valve may be at the start, as shares of the size from the output.
const FIRST_POSITIONS: [f64; 3] = [-0.7, 0.0, 0.7];
/// The past measurements in the regression.
const ORDER: usize = 6;
/// The points, from one dead time on, over which a move of the valve shows.
const TAPS: usize = 3;
/// The most points of dead time. It is at most half a period, but the period may have grown since the blocks were chosen.
const MOST_DELAY: usize = 8;
/// Means over blocks do not follow a linear law exactly, and any further column takes some of that misfit. So this share
/// of the measurement's changes is added to the errors on both sides.
const MISFIT: f64 = 0.002;
/// A valve that turns round less often than this in a window could stand in for a step of the load or of the setpoint.
const FEWEST_REVERSALS: usize = 5;
/// A measurement whose variance is less than this many times that of its prediction errors has no swing to explain.
const LEAST_SWING: f64 = 2.0;

/// The means over an eighth of the loop's period.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub output: f64,
    /// The mean of its second half. Without it, a valve would gain by knowing when in the point the output moved.
    pub late_output: f64,
    pub measurement: f64,
}

/// Some periods of a closed loop.
#[derive(Clone, Debug)]
pub struct ValveWindow {
    pub(super) points: Vec<Point>,
    /// The least and the greatest output in each of some equal parts of each point.
    pub(super) extremes: Vec<[f32; 2]>,
    /// The dead time, in points.
    pub(super) delay: usize,
    /// The sensor's resolution, or 0 if its readings never dwell.
    pub(super) quantum: f64,
}

/// The stiction that explains a window best.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slip {
    /// How far the output moves before the valve does.
    pub size: f64,
    /// The variance of the prediction errors without stiction, over that with it. A sound valve gives about 1.1.
    pub evidence: f64,
    /// The range of the output over the second half of the window, without its noise.
    pub swing: f64,
}

impl ValveWindow {
    /// Takes some milliseconds. `span` is that of the output, and `direction` the sign of the plant's gain.
    pub fn examine(&self, span: f64, direction: f64) -> Option<Slip> {
        let column = |value: fn(&Point) -> f64| self.points.iter().map(value).collect::<Vec<_>>();
        let (outputs, readings) = (column(|p| p.output), column(|p| p.measurement));
        let ends = self.extremes.iter().flatten();
        let largest = width(ends.map(|&output| output.into())).min(LARGEST * span);
        if largest < SMALLEST * span {
            return None;
        }
        // The output answers the measurement of its own point, which would pass for a prediction.
        let delay = self.delay.clamp(1, MOST_DELAY);
        let output_lags = 1..2 * delay + TAPS + 2;
        let first = 1 + output_lags.end.max(ORDER);
        let late_outputs = column(|p| p.late_output);
        let mut linear = vec![DVector::repeat(readings.len() - first, 1.0)];
        linear.extend((1..=ORDER).map(|lag| changes(&readings, first, lag)));
        linear.extend(output_lags.map(|lag| changes(&outputs, first, lag)));
        linear.extend((delay..delay + TAPS).map(|lag| changes(&late_outputs, first, lag)));
        let basis = DMatrix::from_columns(&linear).qr().q();
        let beyond_linear = |values: DVector<f64>| &values - &basis * basis.tr_mul(&values);
        let moves = changes(&readings, first, 0);
        // A reading that flickers by a digit is no more linear than a valve that sticks. Each change has two roundings.
        let rounding = 2.0 * self.quantum.powi(2) / 12.0;
        let floor = MISFIT * moves.norm_squared() + rounding * moves.len() as f64;
        let errors = beyond_linear(moves);
        let cost = errors.norm_squared();
        let variance = DVector::from_column_slice(&readings[first..]).variance();
        let has_swing = variance * errors.len() as f64 > LEAST_SWING * cost;

        if !has_swing {
            return None;
        }
        // What is left of the errors with a valve in those positions, if that moves the measurement the right way.
        let left_by = |positions: &[f64]| {
            let taps: [_; TAPS] =
                std::array::from_fn(|i| beyond_linear(changes(positions, first, delay + i)));
            let moments = Vector3::from_fn(|i, _| taps[i].dot(&errors));
            let gram = Matrix3::from_fn(|i, j| taps[i].dot(&taps[j]));
            let weights = gram.cholesky()?.solve(&moments);
            (weights.sum() * direction > 0.0).then(|| cost - weights.dot(&moments))
        };
        let ladder = |factor: f64| {
            let sizes =
                std::iter::successors(Some(SMALLEST * span), move |size| Some(size * factor));
            sizes.take_while(|&size| size <= largest)
        };
        let sticking = |size: f64, start: f64| {
            let positions = self.sticking(size, outputs[0] + start * size);
            let turns = reversals(&positions) >= FEWEST_REVERSALS;
            Some((turns.then(|| left_by(&positions))??, size))
        };
        let (left, size) = ladder(SIZE_STEP)
            .flat_map(|size| FIRST_POSITIONS.map(|start| sticking(size, start)))
            .flatten()
            .min_by(|a, b| a.0.total_cmp(&b.0))?;
        let slow =
            ladder(SPEED_STEP).filter_map(|speed| left_by(&self.slow(speed / SLOWER, outputs[0])));
        let evidence = (slow.fold(cost, f64::min) + floor) / (left + floor);
        Some(Slip {
            size,
            evidence,
            swing: width(outputs[outputs.len() / 2..].iter().copied()),
        })
    }

    /// The mean position in each point of a valve with that stiction.
    fn sticking(&self, size: f64, start: f64) -> Vec<f64> {
        self.positions(start, |position, [least, most]| {
            if most > position + size {
                most
            } else if least < position - size {
                least
            } else {
                position
            }
        })
    }

    /// The same of one that moves by at most `speed` in a point.
    fn slow(&self, speed: f64, start: f64) -> Vec<f64> {
        let reach = speed * self.points.len() as f64 / self.extremes.len() as f64;
        self.positions(start, |position, [least, most]| {
            position + (least.midpoint(most) - position).max(-reach).min(reach)
        })
    }

    /// `next` gives a valve's position after a part of a point, from that before it and the output's extremes.
    fn positions(&self, mut position: f64, next: impl Fn(f64, [f64; 2]) -> f64) -> Vec<f64> {
        let parts = self.extremes.len() / self.points.len();
        let mut follow = |extremes: &[f32; 2]| {
            position = next(position, extremes.map(f64::from));
            position
        };
        let points = self.extremes.chunks_exact(parts);
        points
            .map(|point| point.iter().map(&mut follow).sum::<f64>() / parts as f64)
            .collect()
    }
}

/// For each point from `first` on, the change that many points earlier.
fn changes(values: &[f64], first: usize, lag: usize) -> DVector<f64> {
    DVector::from_fn(values.len() - first, |k, _| {
        values[first + k - lag] - values[first + k - lag - 1]
    })
}

/// How often the values turn round.
fn reversals(values: &[f64]) -> usize {
    let moves = values.windows(2).filter(|pair| pair[0] != pair[1]);
    let rises: Vec<bool> = moves.map(|pair| pair[1] > pair[0]).collect();
    rises.windows(2).filter(|pair| pair[0] != pair[1]).count()
}

/// The distance from the least value to the greatest.
fn width(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().fold(f64::NEG_INFINITY, f64::max) - values.fold(f64::INFINITY, f64::min)
}
