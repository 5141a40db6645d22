//! Process models: their forms, exact sampling, reduction and frequency response.

mod filter;
mod float;
mod frequency;
mod reduce;
mod sampled;
mod settings;

pub(crate) use filter::Filter;
pub(crate) use float::{TINY, flushed};
pub use frequency::Complex;
pub(crate) use frequency::{Spectrum, frequency_grid};
pub(crate) use sampled::{Sampled, Tap};
pub use settings::ModelSettings;

use crate::settings::{Invalid, require, rounded};
use nalgebra::DMatrix;
use std::fmt;

/// The highest order of a model.
pub(crate) const MAX_ORDER: usize = 8;
/// The longest dead time, in samples.
pub const MAX_DELAY_SAMPLES: f64 = 1e6;

/// A stable or integrating process with dead time: `num(s) / den(s) · e^(−dead_time·s)`.
///
/// Coefficients are in falling powers of s, and the lowest one of `den` that is not zero is 1.
/// Times are in seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    num: Vec<f64>,
    den: Vec<f64>,
    dead_time: f64,
    /// Longest first; `None` if the model has a zero or oscillates.
    lags: Option<Vec<f64>>,
}

impl Model {
    /// `gain · e^(−dead_time·s) / Π(lag·s + 1)`, over s as well if `integrator`.
    pub fn from_lags(gain: f64, lags: &[f64], integrator: bool, dead_time: f64) -> Self {
        let mut lags: Vec<f64> = lags.iter().copied().filter(|&lag| lag > 0.0).collect();
        lags.sort_by(|a, b| b.total_cmp(a));
        let mut den = lags
            .iter()
            .fold(vec![1.0], |den, &lag| multiply(&den, &[lag, 1.0]));
        den.extend(integrator.then_some(0.0));
        Self {
            num: vec![gain],
            den,
            dead_time,
            lags: Some(lags),
        }
    }

    /// Any proper transfer function that is stable, but for at most one integrator.
    pub fn from_polynomials(num: &[f64], den: &[f64], dead_time: f64) -> Result<Self, Invalid> {
        let trim =
            |poly: &[f64]| -> Vec<f64> { poly.iter().copied().skip_while(|&c| c == 0.0).collect() };
        let num = trim(num);
        let den = trim(den);
        let lowest = den.iter().rposition(|&c| c != 0.0);
        let lowest =
            lowest.ok_or_else(|| Invalid::new("den", "needs a coefficient that is not 0"))?;
        require(
            num.last().is_some_and(|&c| c != 0.0),
            "num",
            "must not end in 0: the plant would have no lasting response",
        )?;
        require(
            num.len() <= den.len(),
            "num",
            "has a higher order than `den`; add a lag",
        )?;
        require(
            den.len() <= MAX_ORDER + 1,
            "den",
            format_args!(
                "is past the limit of order {MAX_ORDER}; count the shortest lags as dead time"
            ),
        )?;
        require(
            den.len() - lowest <= 2,
            "den",
            "has more than one integrator, which no law here can control",
        )?;
        let scaled = |poly: &[f64]| -> Vec<f64> { poly.iter().map(|c| c / den[lowest]).collect() };
        let mut model = Self {
            num: scaled(&num),
            den: scaled(&den),
            dead_time,
            lags: None,
        };
        let poles = roots(model.stable_den());
        require(
            poles.iter().all(|p| p.re < 0.0),
            "den",
            "is unstable, and a predictor needs a stable model; check the signs",
        )?;
        if num.len() == 1 && poles.iter().all(|p| p.im.abs() <= 1e-6 * p.re.abs()) {
            let lags: Vec<f64> = poles.iter().map(|p| -1.0 / p.re).collect();
            model.lags = Self::from_lags(1.0, &lags, false, 0.0).lags;
        }
        Ok(model)
    }

    /// The numerator's coefficients.
    pub fn num(&self) -> &[f64] {
        &self.num
    }

    /// The denominator's coefficients.
    pub fn den(&self) -> &[f64] {
        &self.den
    }

    /// The dead time, in seconds.
    pub fn dead_time(&self) -> f64 {
        self.dead_time
    }

    /// The static gain; for a model that integrates, the slope per unit of input.
    pub fn gain(&self) -> f64 {
        self.num[self.num.len() - 1]
    }

    /// The lags, longest first, unless the model has a zero or oscillates.
    pub fn lags(&self) -> Option<&[f64]> {
        self.lags.as_deref()
    }

    /// Whether the model has an integrator, as the level in a tank has.
    pub fn integrates(&self) -> bool {
        self.den.last() == Some(&0.0)
    }

    /// The sum of the lags, without the dead time.
    pub fn lag_sum(&self) -> f64 {
        self.stable_den()
            .iter()
            .rev()
            .nth(1)
            .copied()
            .unwrap_or(0.0)
    }

    /// The same model with another dead time.
    pub fn with_dead_time(&self, dead_time: f64) -> Self {
        Self {
            dead_time,
            ..self.clone()
        }
    }

    /// The same model with its gain, and the times of its poles and zeros, multiplied by these factors.
    pub fn scaled(&self, gain: f64, time: f64) -> Self {
        let slowed = |poly: &[f64], lowest: i32, gain: f64| -> Vec<f64> {
            let powers = (-lowest..poly.len() as i32 - lowest).rev();
            poly.iter()
                .zip(powers)
                .map(|(c, power)| c * gain * time.powi(power))
                .collect()
        };
        Self {
            num: slowed(&self.num, 0, gain),
            den: slowed(&self.den, self.integrates().into(), 1.0),
            dead_time: self.dead_time,
            lags: (self.lags.as_ref()).map(|lags| lags.iter().map(|lag| lag * time).collect()),
        }
    }

    /// The same model with the opposite sign.
    pub fn negated(&self) -> Self {
        Self {
            num: self.num.iter().map(|c| -c).collect(),
            ..self.clone()
        }
    }

    /// The same model followed by a lag of that many seconds. Past the highest order, that counts as dead time.
    pub(crate) fn with_lag(&self, lag: f64) -> Self {
        match &self.lags {
            _ if lag == 0.0 || self.den.len() > MAX_ORDER => {
                self.with_dead_time(self.dead_time + lag)
            }
            Some(lags) => Self::from_lags(
                self.gain(),
                &[lags, &[lag][..]].concat(),
                self.integrates(),
                self.dead_time,
            ),
            None => Self {
                den: multiply(&self.den, &[lag, 1.0]),
                ..self.clone()
            },
        }
    }

    /// The denominator without its integrator.
    fn stable_den(&self) -> &[f64] {
        &self.den[..self.den.len() - usize::from(self.integrates())]
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let list = |values: &[f64], separator: &str| {
            values
                .iter()
                .map(|&v| rounded(v))
                .collect::<Vec<_>>()
                .join(separator)
        };
        let gain = rounded(self.gain());
        let dead_time = rounded(self.dead_time);
        if self.integrates() {
            write!(f, "integrating with gain {gain}/s")?
        } else {
            write!(f, "gain {gain}")?
        }
        match self.lags() {
            Some([]) => {}
            Some([lag]) => write!(f, ", lag {} s", rounded(*lag))?,
            Some(lags) => write!(f, ", lags {} s", list(lags, " s and "))?,
            None => write!(
                f,
                ", num [{}], den [{}]",
                list(&self.num, ", "),
                list(&self.den, ", ")
            )?,
        }
        write!(f, ", dead time {dead_time} s")
    }
}

fn multiply(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; a.len() + b.len() - 1];
    for (i, a) in a.iter().enumerate() {
        b.iter()
            .enumerate()
            .for_each(|(j, b)| product[i + j] += a * b);
    }
    product
}

/// The geometric mean of the roots' magnitudes, for a polynomial with no root at 0.
fn typical_rate(poly: &[f64]) -> f64 {
    (poly[poly.len() - 1] / poly[0])
        .abs()
        .powf(1.0 / (poly.len() - 1) as f64)
}

/// The roots of a polynomial with none at 0; NaN where they cannot be found.
fn roots(poly: &[f64]) -> Vec<Complex> {
    let order = poly.len() - 1;
    if order == 0 {
        return Vec::new();
    }
    let rate = typical_rate(poly);
    let companion = DMatrix::from_fn(order, order, |row, column| match row {
        0 => -poly[column + 1] / poly[0] / rate.powi(column as i32 + 1),
        _ => f64::from(row == column + 1),
    });
    let finite = companion.iter().all(|c| c.is_finite());
    match finite.then(|| companion.try_schur(1e-15, 10_000)).flatten() {
        Some(schur) => schur
            .complex_eigenvalues()
            .iter()
            .map(|root| root * rate)
            .collect(),
        None => vec![Complex::new(f64::NAN, 0.0); order],
    }
}
