//! Stability and robustness of any law on any plant, exactly as sampled.
//!
//! Every law is written `own·u = −sensed·y`. With the plant G, the closed loop's poles are the
//! zeros of `own + sensed·G`, and the loop gain that the margins refer to is `sensed·G/own`.

use crate::law::{Gains, HorizonSums, PidTerms};
use crate::model::{Complex, Model, Spectrum, frequency_grid};
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

/// Enough to follow the dead time's phase through 1,500 turns.
const DENSE_POINTS: usize = 100_000;

/// How far a loop is from instability. A margin is `None` where no change of that kind upsets it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Robustness {
    /// Whether the closed loop is stable.
    pub stable: bool,
    /// Peak sensitivity.
    pub ms: f64,
    /// Peak complementary sensitivity.
    pub mt: f64,
    /// The factor by which the plant's gain may rise.
    pub gain_margin: Option<f64>,
    /// The phase margin, in degrees.
    pub phase_margin: Option<f64>,
    /// The relative error in dead time that is tolerated, shorter and longer. −1 means any.
    pub dead_time_margin: [Option<f64>; 2],
    /// The seconds that may be added to the dead time.
    pub delay_margin: Option<f64>,
    /// RMS output per RMS white measurement noise.
    pub noise_gain: f64,
    /// Kaya's bound on the additive model error, in units of the plant's gain, as pairs of
    /// frequency in rad/s and bound. It is given at five frequencies around the ultimate one.
    pub additive_bound: Vec<[f64; 2]>,
    /// The largest error in dead time, in seconds, that passes Liu and Gao's test.
    pub liu_gao_delay_bound: Option<f64>,
}

impl Robustness {
    /// For a law that predicts with `model` and controls `plant`.
    pub fn of(gains: &Gains, model: &Model, plant: &Model, sample_time: f64) -> Self {
        let longest = model.dead_time().max(plant.dead_time());
        let lowest = 1e-4 * slowest_rate(gains, plant, sample_time);
        let grid = frequency_grid(lowest, 1.02, sample_time, longest, DENSE_POINTS);
        let process = Spectrum::new(plant, sample_time, &grid).delayed(plant.dead_time());
        let law = law_response(gains, model, sample_time, &grid);

        let closed: Vec<Complex> = law
            .iter()
            .zip(&process)
            .map(|((own, sensed), g)| own + sensed * g)
            .collect();
        let open: Vec<Complex> = law
            .iter()
            .zip(&process)
            .map(|((own, sensed), g)| sensed * g / own)
            .collect();
        let complementary: Vec<f64> = open.iter().map(|l| (l / (1.0 + l)).norm()).collect();
        let control: Vec<f64> = law
            .iter()
            .zip(&closed)
            .map(|((_, sensed), closed)| (sensed / closed).norm())
            .collect();

        let delay = delay_margins(&grid, &open);
        let finite = |value: f64| value.is_finite().then_some(value);
        let ultimate = plant.ultimate_frequency(sample_time);
        let bound_at = |factor: f64| {
            let i = grid
                .partition_point(|&omega| omega < factor * ultimate)
                .min(grid.len() - 1);
            [grid[i], (1.0 / control[i]).min(f64::MAX)]
        };
        // |T|·|e^(−jωΔ) − 1| = 2·|T|·|sin(ωΔ/2)| first reaches 1 at this Δ.
        let small_gain = grid
            .iter()
            .zip(&complementary)
            .filter(|(_, t)| **t > 0.5)
            .map(|(omega, t)| 2.0 * (0.5 / t).asin() / omega);
        let integrators =
            usize::from(integral_gain(gains) != 0.0) + usize::from(plant.integrates());
        Self {
            stable: encircles_nothing(&closed, integrators),
            ms: open
                .iter()
                .map(|l| 1.0 / (1.0 + l).norm())
                .fold(0.0, f64::max),
            mt: complementary.iter().copied().fold(0.0, f64::max),
            gain_margin: finite(gain_margin(&open)),
            phase_margin: finite(delay.phase.to_degrees()),
            dead_time_margin: [
                Some(-(delay.shorter / plant.dead_time()).min(1.0)),
                finite(delay.longer / plant.dead_time()),
            ],
            delay_margin: finite(delay.longer),
            noise_gain: root_mean_square(&grid, control.iter().map(|c| c * c)),
            additive_bound: [0.1, 0.3, 1.0, 3.0, 10.0].map(bound_at).into(),
            liu_gao_delay_bound: finite(small_gain.fold(f64::INFINITY, f64::min)),
        }
    }
}

/// The size of the loop gain at `omega` rad/s, on the law's own model.
pub(super) fn loop_gain(gains: &Gains, model: &Model, sample_time: f64, omega: f64) -> f64 {
    let plant = Spectrum::new(model, sample_time, &[omega]).delayed(model.dead_time())[0];
    let (own, sensed) = law_response(gains, model, sample_time, &[omega])[0];
    (sensed * plant / own).norm()
}

fn integral_gain(gains: &Gains) -> f64 {
    match gains {
        Gains::Pid(pid) => pid.ki,
        Gains::Predictive(predictive) => predictive.ki,
    }
}

/// A frequency, in rad/s, below which only the integrators shape the loop.
fn slowest_rate(gains: &Gains, plant: &Model, sample_time: f64) -> f64 {
    let (kp, ki) = match gains {
        Gains::Pid(pid) => (pid.kp, pid.ki),
        Gains::Predictive(predictive) => (predictive.kp, predictive.ki / sample_time),
    };
    let plant_rate = 1.0 / (plant.lag_sum() + plant.lead() + plant.dead_time() + sample_time);
    let loop_rate = match (plant.integrates(), ki == 0.0) {
        (true, true) => kp * plant.gain(),
        (true, false) => (ki * plant.gain()).abs().sqrt(),
        (false, _) => ki * plant.gain(),
    };
    [ki / kp, loop_rate]
        .into_iter()
        .map(f64::abs)
        .filter(|&rate| rate > 0.0)
        .fold(plant_rate, f64::min)
}

/// `own` and `sensed` at each frequency.
fn law_response(
    gains: &Gains,
    model: &Model,
    sample_time: f64,
    grid: &[f64],
) -> Vec<(Complex, Complex)> {
    match gains {
        Gains::Pid(pid) => {
            let spectrum = Spectrum::new(&model.for_predictor(), sample_time, grid);
            let near = spectrum.delayed((1.0 - pid.ksp) * model.dead_time());
            let far = spectrum.delayed(model.dead_time());
            let terms = PidTerms::new(pid, sample_time);
            let controller = spectrum.back.iter().map(|&back| terms.response(back));
            controller
                .zip(near.iter().zip(&far))
                .map(|(c, (near, far))| (1.0 + c * (near - far), c))
                .collect()
        }
        Gains::Predictive(predictive) => {
            let model = model.reduced(1);
            let spectrum = Spectrum::new(&model, sample_time, grid);
            let prompt = spectrum.delayed(0.0);
            let late = spectrum.delayed(model.dead_time());
            let sums = HorizonSums::new(predictive, &model, sample_time);
            let a = sums.pole;
            let c = predictive.filter;
            let at = |(&back, (prompt, late)): (&Complex, (&Complex, &Complex))| {
                let difference = 1.0 - back;
                let misfit = sums.level
                    + sums.trend * difference * (a - c * (1.0 - a * back) / (1.0 - c * back));
                let scale = difference * (1.0 + sums.input);
                (
                    1.0 + (sums.state * prompt + sums.input * back - misfit * late) / scale,
                    misfit / scale,
                )
            };
            spectrum
                .back
                .iter()
                .zip(prompt.iter().zip(&late))
                .map(at)
                .collect()
        }
    }
}

/// Nyquist's criterion: from −90° for each integrator, the phase must come back to 0.
fn encircles_nothing(closed: &[Complex], integrators: usize) -> bool {
    let asymptote = -FRAC_PI_2 * integrators as f64;
    let start = (closed[0] * Complex::cis(-asymptote)).arg();
    let turned: f64 = closed
        .windows(2)
        .map(|pair| (pair[1] / pair[0]).arg())
        .sum();
    start.abs() < FRAC_PI_2 && (asymptote + start + turned).abs() < FRAC_PI_2
}

/// The RMS over all frequencies up to the last, from squared magnitudes on the grid.
pub(super) fn root_mean_square(grid: &[f64], squares: impl Iterator<Item = f64>) -> f64 {
    let mut area = 0.0;
    let mut last = None;
    for (&omega, square) in grid.iter().zip(squares) {
        let (last_omega, last_square) = last.replace((omega, square)).unwrap_or((0.0, square));
        area += (omega - last_omega) * (square + last_square) / 2.0;
    }
    (area / grid[grid.len() - 1]).sqrt()
}

/// The smallest changes that put a gain crossover on −1; infinite if there is none.
pub(super) struct DelayMargins {
    /// Seconds.
    pub shorter: f64,
    /// Seconds.
    pub longer: f64,
    /// Radians.
    pub phase: f64,
}

pub(super) fn delay_margins(grid: &[f64], open: &[Complex]) -> DelayMargins {
    let mut margins = DelayMargins {
        shorter: f64::INFINITY,
        longer: f64::INFINITY,
        phase: f64::INFINITY,
    };
    for (omegas, pair) in grid.windows(2).zip(open.windows(2)) {
        if (pair[0].norm_sqr() > 1.0) == (pair[1].norm_sqr() > 1.0) {
            continue;
        }
        let before = pair[0].norm().ln();
        let after = pair[1].norm().ln();
        let share = before / (before - after);
        let omega = omegas[0] + share * (omegas[1] - omegas[0]);
        let lag_left = (PI + pair[0].arg() + share * (pair[1] / pair[0]).arg()).rem_euclid(TAU);
        margins.longer = margins.longer.min(lag_left / omega);
        margins.shorter = margins.shorter.min((TAU - lag_left) / omega);
        margins.phase = margins.phase.min(lag_left.min(TAU - lag_left));
    }
    margins
}

fn gain_margin(open: &[Complex]) -> f64 {
    let crossings = open.windows(2).filter(|pair| pair[0].im * pair[1].im < 0.0);
    let on_axis = crossings.map(|pair| {
        pair[0].re + (pair[1].re - pair[0].re) * pair[0].im / (pair[0].im - pair[1].im)
    });
    // The response is real at the Nyquist frequency, which makes that a crossing too.
    let on_axis = on_axis.chain(open.last().map(|l| l.re));
    on_axis
        .filter(|re| (-1.0..0.0).contains(re))
        .map(|re| -1.0 / re)
        .fold(f64::INFINITY, f64::min)
}
