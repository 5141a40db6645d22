//! The plants: Åström and Hägglund's test batch, and a seeded generator of others.

use nalgebra::Complex;
use rand::{RngExt, SeedableRng};
use serde::Deserialize;
use std::f64::consts::{PI, TAU};

#[derive(Clone, Debug, Deserialize)]
pub struct Transfer {
    pub num: Vec<f64>,
    pub den: Vec<f64>,
    pub dead_time: f64,
}

impl Transfer {
    /// The response at `omega`, with `delay` in place of the dead time.
    fn at(&self, omega: f64, delay: f64) -> Complex<f64> {
        let value = |poly: &[f64]| {
            poly.iter().fold(Complex::new(0.0, 0.0), |sum, c| {
                sum * Complex::new(0.0, omega) + c
            })
        };
        value(&self.num) / value(&self.den) * Complex::cis(-omega * delay)
    }

    /// The same behind a sample and hold, as the sum of its aliases. The controller derives this
    /// from matrix exponentials, so the two share no mistake.
    pub fn sampled_at(&self, omega: f64, delay: f64, sample_time: f64) -> Complex<f64> {
        let aliases = (-40..=40).map(|k| omega + f64::from(k) * TAU / sample_time);
        let sum: Complex<f64> = aliases
            .map(|alias| self.at(alias, delay) / Complex::new(0.0, alias))
            .sum();
        sum * (1.0 - Complex::cis(-omega * sample_time)) / sample_time
    }

    pub fn toml(&self) -> String {
        format!(
            "num = {:?}, den = {:?}, dead_time = {:?}",
            self.num, self.den, self.dead_time
        )
    }
}

/// A rival's figures, which are missing where it is unstable.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Figures {
    pub stable: bool,
    pub ms: f64,
    pub load_iae: f64,
    pub setpoint_iae: f64,
    pub overshoot: f64,
    pub noise_gain: f64,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Plant {
    pub name: String,
    #[serde(flatten)]
    pub transfer: Transfer,
    pub sample_time: f64,
    pub ultimate_period: f64,
    pub ultimate_gain: f64,
    pub best_pid: Option<Figures>,
    pub ziegler_nichols: Option<Figures>,
}

pub fn batch() -> Vec<Plant> {
    serde_json::from_str(include_str!("plants.json")).unwrap()
}

/// Gains from 0.03 to 30, time scales from 0.1 s to 3 h, up to four poles, zeros on either side.
pub fn generated(count: usize, seed: u64) -> Vec<Plant> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let mut between = |low: f64, high: f64| low * (high / low).powf(random.random::<f64>());
    let mut plant = |i: usize| {
        let gain = between(0.03, 30.0);
        let scale = between(0.1, 10_800.0);
        let lag = [scale, 1.0];
        let short = [scale * between(0.05, 1.0), 1.0];
        let shorter = [scale * between(0.02, 0.5), 1.0];

        let pair = [scale * scale, scale * between(0.7, 1.8), 1.0];
        let integrator = [scale, 0.0];
        let (family, zero, factors): (&str, f64, Vec<&[f64]>) = match i % 8 {
            0 => ("one lag", 0.0, vec![&lag]),
            1 => ("two lags", 0.0, vec![&lag, &short]),
            2 => ("four lags", 0.0, vec![&lag, &short, &shorter, &shorter]),
            3 => ("integrating", 0.0, vec![&integrator, &short]),
            4 => ("oscillatory", 0.0, vec![&pair]),
            5 => ("inverse response", -between(0.1, 1.0), vec![&lag, &short]),
            6 => (
                "inverse, three lags",
                -between(0.1, 1.5),
                vec![&lag, &short, &shorter],
            ),
            _ => ("lead", between(0.1, 0.9), vec![&lag, &short, &shorter]),
        };
        let den = factors.into_iter().fold(vec![1.0], product);
        let num = if zero == 0.0 {
            vec![gain]
        } else {
            vec![gain * zero * scale, gain]
        };
        let transfer = Transfer {
            num,
            den,
            dead_time: scale * between(0.05, 5.0),
        };
        let omega = ultimate_frequency(&transfer, scale);
        Plant {
            name: format!("{i} {family}"),
            sample_time: format!("{:.1e}", TAU / omega / 200.0).parse().unwrap(),
            ultimate_period: TAU / omega,
            ultimate_gain: 1.0 / transfer.at(omega, 0.0).norm(),
            transfer,
            best_pid: None,
            ziegler_nichols: None,
        }
    };
    (0..count).map(&mut plant).collect()
}

fn product(a: Vec<f64>, b: &[f64]) -> Vec<f64> {
    let term = |k: usize| {
        (0..=k)
            .filter_map(|i| Some(a.get(i)? * b.get(k - i)?))
            .sum()
    };
    (0..a.len() + b.len() - 1).map(term).collect()
}

fn ultimate_frequency(transfer: &Transfer, scale: f64) -> f64 {
    let at = |omega: f64| transfer.at(omega, transfer.dead_time);
    let mut omega = 1e-3 / scale;
    let mut phase = at(omega).arg();
    while phase > -PI {
        phase += (at(1.001 * omega) / at(omega)).arg();
        omega *= 1.001;
    }
    omega
}
