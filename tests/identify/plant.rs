//! Plants that are solved exactly, mode by mode, with none of the product's code.

use nalgebra::Complex;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;

/// Dead times are rounded to this part of a sample.
const SUBSTEPS: usize = 8;
pub const AMBIENT: f64 = 20.0;

/// gain·(zero·s + 1)·e^(−dead_time·s) / Π(lag·s + 1), with lags that all differ.
#[derive(Clone, Debug)]
pub struct Plant {
    pub gain: f64,
    pub lags: Vec<Complex<f64>>,
    pub zero: f64,
    pub dead_time: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub t: f64,
    pub u: f64,
    pub y: f64,
}

/// Evenly spread over 0 to 1.
pub fn uniform(seed: u64) -> impl FnMut() -> f64 {
    let mut random = Pcg64::seed_from_u64(seed);
    move || random.random()
}

/// An input that jumps to a new level between 20 and 80, every `hold` seconds on average.
pub fn random_steps(hold: f64, seed: u64) -> impl FnMut(f64, f64) -> f64 {
    let (mut random, mut until, mut level) = (uniform(seed), 0.0, 0.0);
    move |t, _| {
        if t >= until {
            (until, level) = (t + 2.0 * hold * random(), 20.0 + (60.0 * random()).round());
        }
        level
    }
}

/// A thermostat that switches between 0 and 100.
pub fn on_off(setpoint: f64, band: f64) -> impl FnMut(f64, f64) -> f64 {
    let mut on = false;
    move |_, y| {
        on = y < setpoint + if on { band } else { -band };
        100.0 * f64::from(on)
    }
}

impl Plant {
    pub fn new(gain: f64, lags: &[f64], dead_time: f64) -> Self {
        Self {
            gain,
            lags: lags.iter().map(Complex::from).collect(),
            zero: 0.0,
            dead_time,
        }
    }

    pub fn oscillating(gain: f64, time: f64, damping: f64, dead_time: f64) -> Self {
        let lag = time * Complex::new(damping, (1.0 - damping * damping).sqrt());
        Self {
            gain,
            lags: vec![lag, lag.conj()],
            zero: 0.0,
            dead_time,
        }
    }

    /// From rest with an input of 0. `input` is given the time and the reading.
    pub fn record(
        &self,
        step: f64,
        rows: usize,
        noise: f64,
        mut input: impl FnMut(f64, f64) -> f64,
    ) -> Vec<Row> {
        let substep = step / SUBSTEPS as f64;
        let weight = |lag: &Complex<f64>| {
            let others: Complex<f64> = self
                .lags
                .iter()
                .filter(|&t| t != lag)
                .map(|t| 1.0 - t / lag)
                .product();
            self.gain * (1.0 - self.zero / lag) / others
        };
        let mut modes: Vec<_> = self
            .lags
            .iter()
            .map(|lag| (weight(lag), (-substep / lag).exp(), Complex::from(0.0)))
            .collect();
        let (mut random, delay) = (
            uniform(rows as u64),
            (self.dead_time / substep).round() as usize,
        );
        let mut log: Vec<Row> = Vec::new();
        for k in 0..rows {
            let gaussian =
                (-2.0 * (1.0 - random()).ln()).sqrt() * (std::f64::consts::TAU * random()).cos();
            let y = AMBIENT
                + noise * gaussian
                + modes.iter().map(|mode| (mode.0 * mode.2).re).sum::<f64>();
            let t = k as f64 * step;
            log.push(Row {
                t,
                u: input(t, y),
                y,
            });
            for now in k * SUBSTEPS..(k + 1) * SUBSTEPS {
                let u = now
                    .checked_sub(delay)
                    .map_or(0.0, |then| log[then / SUBSTEPS].u);
                modes
                    .iter_mut()
                    .for_each(|(_, decay, state)| *state = u + (*state - u) * *decay);
            }
        }
        log
    }

    /// The largest relative error of a model's response, over the decade below the plant's phase crossover.
    pub fn error_of(&self, model: &Value) -> f64 {
        let lagging = |w: f64| {
            self.lags
                .iter()
                .map(|lag| (Complex::i() * w * lag + 1.0).arg())
                .sum::<f64>()
        };
        let phase = |w: f64| w * self.dead_time + lagging(w) - (w * self.zero).atan();
        let crossover = (0..2000)
            .map(|i| 1e-8 * 1.02f64.powi(i))
            .find(|&w| phase(w) > std::f64::consts::PI)
            .unwrap();
        let error = |s: Complex<f64>| {
            let at = |key: &str| {
                model[key]
                    .as_array()
                    .unwrap()
                    .iter()
                    .fold(Complex::from(0.0), |sum, c| sum * s + c.as_f64().unwrap())
            };
            let found = at("num") / at("den") * (-s * model["dead_time"].as_f64().unwrap()).exp();
            let poles: Complex<f64> = self.lags.iter().map(|lag| lag * s + 1.0).product();
            (found * poles * (s * self.dead_time).exp() / (self.gain * (self.zero * s + 1.0)) - 1.0)
                .norm()
        };
        [0.1, 0.3, 1.0]
            .map(|part| error(Complex::new(0.0, part * crossover)))
            .into_iter()
            .fold(0.0, f64::max)
    }
}
