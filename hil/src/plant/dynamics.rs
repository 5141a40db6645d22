//! A transfer function, sampled exactly for an input that is held over each step.

use super::pipe::Volume;

/// The highest order of a plant.
pub const MAX_ORDER: usize = 10;
/// The longest dead time, in steps.
const MAX_DELAY_STEPS: f64 = 2e7;

type State = [f64; MAX_ORDER];
/// The state matrix with the input appended as one more, constant, state.
type Augmented = [[f64; MAX_ORDER + 1]; MAX_ORDER + 1];

/// `num(s) / den(s) · e^(−dead_time·s)`, with coefficients in falling powers of s.
#[derive(Clone, Debug, PartialEq)]
pub struct Transfer {
    pub num: Vec<f64>,
    pub den: Vec<f64>,
    /// Seconds.
    pub dead_time: f64,
}

impl Transfer {
    /// `gain · e^(−dead_time·s) / Π(lag·s + 1)`, over s as well if `integrator`.
    pub fn from_lags(gain: f64, lags: &[f64], integrator: bool, dead_time: f64) -> Self {
        let mut den = vec![1.0];
        for lag in lags {
            let shifted = den.iter().map(|c| c * lag).chain([0.0]);
            let plain = [0.0].into_iter().chain(den.iter().copied());
            den = shifted.zip(plain).map(|(a, b)| a + b).collect();
        }
        den.extend(integrator.then_some(0.0));
        Self {
            num: vec![gain],
            den,
            dead_time,
        }
    }

    /// Multiplies the gain, every time constant, and the dead time.
    pub fn scale(&mut self, gain: f64, lags: f64, dead_time: f64) {
        for (poly, factor) in [(&mut self.num, gain), (&mut self.den, 1.0)] {
            // From the lowest power, so that an integrator keeps its rate.
            let terms = poly.iter_mut().rev().skip_while(|c| **c == 0.0);
            terms
                .zip(0..)
                .for_each(|(c, power)| *c *= factor * lags.powi(power));
        }
        self.dead_time *= dead_time;
    }

    /// The same at that multiple of the flow. With no flow nothing moves, and it stays as it is.
    pub fn with_flow(&self, flow: f64) -> Self {
        Self {
            dead_time: self.dead_time / if flow == 0.0 { 1.0 } else { flow },
            ..self.clone()
        }
    }
}

/// Why a transfer function cannot be simulated.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum PlantError {
    #[error("the denominator is zero; give `den` at least one coefficient that is not 0")]
    NoDenominator,
    #[error("the numerator has a higher order than the denominator; add a lag")]
    Improper,
    #[error("the order is above the limit of {MAX_ORDER}; count the shortest lags as dead time")]
    Order,
    #[error("the dead time must be from 0 to {MAX_DELAY_STEPS} steps; use a longer sample time")]
    DeadTime,
    #[error("the coefficients are too far from the sample time to simulate; check their units")]
    Scale,
}

/// A [`Transfer`] prepared for one step size.
///
/// The state is the all-pole response and its derivatives, with the gain applied at the input,
/// so a running plant can change its gain or lags with no jump in the measurement.
#[derive(Clone, Debug)]
pub struct Dynamics {
    rows: Box<[Row]>,
    /// Derivative i is stored divided by `rate` to the power i, which balances the matrix.
    rate: f64,
    direct: f64,
    /// The state at rest for a unit input; 0 for a plant that integrates.
    static_state: f64,
    pub(super) delay: Volume,
}

/// The coefficients of one state. They keep this order in memory, so that the unused end of `transition` comes last.
#[derive(Clone, Debug)]
#[repr(C)]
struct Row {
    /// A dead time that ends inside a step splits it between two successive inputs.
    older_input: f64,
    newer_input: f64,
    output: f64,
    transition: State,
}

impl Dynamics {
    pub fn new(transfer: &Transfer, step: f64) -> Result<Self, PlantError> {
        let num = rising(&transfer.num);
        let den = rising(&transfer.den);
        let order = den.len().checked_sub(1).ok_or(PlantError::NoDenominator)?;
        let delay = transfer.dead_time / step;
        if order > MAX_ORDER {
            return Err(PlantError::Order);
        } else if num.len() > den.len() {
            return Err(PlantError::Improper);
        } else if !(0.0..=MAX_DELAY_STEPS).contains(&delay) {
            return Err(PlantError::DeadTime);
        }
        let lowest = den.iter().position(|&c| c != 0.0).unwrap_or(0);
        let rate = match order - lowest {
            0 => 1.0 / step,
            poles => (den[lowest] / den[order]).abs().powf(1.0 / poles as f64),
        };
        let scaled = |poly: &[f64], i: usize| {
            poly.get(i).unwrap_or(&0.0) / den[order] * rate.powi(i as i32 - order as i32)
        };
        let drive = if scaled(&num, 0) == 0.0 {
            1.0
        } else {
            scaled(&num, 0)
        };
        let direct = scaled(&num, order);

        let mut system: Augmented = Default::default();
        for i in 0..order {
            system[order - 1][i] = -scaled(&den, i) * rate;
            system[i][i + 1] = rate;
        }
        let delay_steps = (delay + 1e-9).floor();
        let early = (delay - delay_steps).max(0.0) * step;
        let whole = exponential(&system, order + 1, step);
        let late = exponential(&system, order + 1, step - early);
        let row = |i: usize| Row {
            older_input: (whole[i][order] - late[i][order]) * drive,
            newer_input: late[i][order] * drive,
            output: (scaled(&num, i) - direct * scaled(&den, i)) / drive,
            transition: std::array::from_fn(|j| whole[i][j]),
        };
        let rows: Box<[Row]> = (0..order).map(row).collect();
        let finite =
            |r: &Row| (r.newer_input + r.output + r.transition.iter().sum::<f64>()).is_finite();
        if !rows.iter().all(finite) || !direct.is_finite() {
            return Err(PlantError::Scale);
        }
        let static_state = if lowest == 0 {
            drive / scaled(&den, 0)
        } else {
            0.0
        };
        Ok(Self {
            rows,
            rate,
            direct,
            static_state,
            delay: Volume {
                whole: delay_steps as usize,
                share: early / step,
            },
        })
    }

    pub(super) fn can_rest(&self) -> bool {
        self.static_state != 0.0
    }
}

/// [`Dynamics`] with their state.
#[derive(Clone, Debug)]
pub(super) struct StateSpace {
    dynamics: Dynamics,
    /// Only as many entries are used as the plant has rows.
    state: State,
}

impl StateSpace {
    /// At rest under that input, or at zero if the plant integrates.
    pub fn new(dynamics: Dynamics, input: f64) -> Self {
        let mut state = State::default();
        state[0] = dynamics.static_state * input;
        Self { dynamics, state }
    }

    /// Takes the two inputs between which the dead time splits this step.
    #[inline]
    pub fn advance(&mut self, newer: f64, older: f64) {
        let before = self.state;
        let rows = &self.dynamics.rows;
        for (x, row) in self.state.iter_mut().zip(rows) {
            let free: f64 = row.transition[..rows.len()]
                .iter()
                .zip(&before)
                .map(|(a, x)| a * x)
                .sum();
            *x = flush_to_zero(free + row.older_input * older + row.newer_input * newer);
        }
    }

    /// The mean of the same two inputs over the step.
    #[inline]
    pub fn mean_input(&self, newer: f64, older: f64) -> f64 {
        newer + self.dynamics.delay.share * (older - newer)
    }

    #[inline]
    pub fn output(&self, input: f64) -> f64 {
        let Dynamics { rows, direct, .. } = &self.dynamics;
        rows.iter()
            .zip(&self.state)
            .fold(direct * input, |y, (row, x)| y + row.output * x)
    }

    /// Trades the dynamics for `next`, and re-expresses the state in their scaling.
    pub fn change(&mut self, next: &mut Dynamics) {
        let shared = next.rows.len().min(self.dynamics.rows.len());
        let ratio = self.dynamics.rate / next.rate;
        for (i, x) in self.state.iter_mut().enumerate() {
            *x = if i < shared {
                *x * ratio.powi(i as i32)
            } else {
                0.0
            };
        }
        std::mem::swap(next, &mut self.dynamics);
    }
}

/// A decaying state would end as a subnormal number, which is a hundred times slower to compute with.
#[inline]
fn flush_to_zero(x: f64) -> f64 {
    if x.abs() < 1e-100 { 0.0 } else { x }
}

/// The coefficients in rising powers, without leading zeros.
fn rising(falling: &[f64]) -> Vec<f64> {
    let first = falling
        .iter()
        .position(|&c| c != 0.0)
        .unwrap_or(falling.len());
    falling[first..].iter().rev().copied().collect()
}

/// e^(matrix·time), by a Taylor series over a short time that is then doubled.
fn exponential(matrix: &Augmented, size: usize, time: f64) -> Augmented {
    let product = |a: &Augmented, b: &Augmented, factor: f64| {
        let mut c: Augmented = Default::default();
        for (i, j) in (0..size * size).map(|n| (n / size, n % size)) {
            c[i][j] = factor * (0..size).map(|k| a[i][k] * b[k][j]).sum::<f64>();
        }
        c
    };
    let norm: f64 = matrix.iter().flatten().map(|a| a.abs() * time).sum();
    let doublings = (norm.log2().ceil() + 1.0).clamp(0.0, 200.0) as i32;
    let short = time / 2f64.powi(doublings);
    let mut sum: Augmented = Default::default();
    for term in (1..=16).rev() {
        sum = product(matrix, &sum, short / f64::from(term));
        (0..size).for_each(|i| sum[i][i] += 1.0);
    }
    (0..doublings).fold(sum, |power, _| product(&power, &power, 1.0))
}
