//! What `optimal` minimises, and under which constraints.

use crate::law::{Gains, PidGains, PidTerms};
use crate::model::{Complex, Model, Spectrum, frequency_grid};
use crate::tuning::{Conditions, margins::root_mean_square, response::closed_loop_errors};
use std::f64::consts::{PI, TAU};

/// Past this many frequencies the dead time's phase is taken at its worst, not followed.
const DENSE_POINTS: usize = 900;
/// How close the Nyquist curve may come to −1 at the tolerated error in dead time. The gain
/// may then be a fifth higher as well.
const CLEARANCE: f64 = 0.2;
/// An uncertainty that moves Ms by less than a hundredth.
const NEGLIGIBLE_DOUBT: f64 = 0.005;
/// Peaks are bounded band by band, so that the optimiser sees each as its own smooth constraint.
const BANDS: usize = 3;
pub const CONSTRAINTS: usize = BANDS + 3;

/// A candidate's merit. Each slack is at least 0 if its constraint is met.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub load_iae: f64,
    pub noise_gain: f64,
    pub slack: [f64; CONSTRAINTS],
}

impl Score {
    pub fn feasible(&self) -> bool {
        self.load_iae.is_finite() && self.slack.iter().all(|&slack| slack >= 0.0)
    }
}

struct Frequency {
    plant: Complex,
    /// The model's own response, which differs if there is a detailed model of the plant.
    model: Complex,

    /// The predictor's model with its whole dead time.
    far: Complex,
    /// The radius of the plant's uncertainty, as a share of its response.
    doubt: f64,
    /// e^(jφ), for the phase φ of the tolerated error in dead time.
    swing: Complex,
    band: usize,
    /// The power of the sensor's noise after the input's filter. It is 1 for white noise and no filter.
    noise_power: f64,
}

pub struct Problem<'a> {
    pub model: &'a Model,
    /// The closest description of the plant.
    pub plant: Model,
    pub ms: f64,
    pub max_noise_gain: f64,
    /// The frequency, in rad/s, around which the loop works.
    pub omega: f64,
    pub sample_time: f64,
    grid: Vec<f64>,
    predictor: Spectrum,
    points: Vec<Frequency>,
}

impl<'a> Problem<'a> {
    pub fn new(model: &'a Model, ms: f64, tolerance: f64, conditions: &'a Conditions) -> Self {
        let h = conditions.sample_time;
        let mut omega = model.ultimate_frequency(h);
        // With a noisy sensor the loop cannot use frequencies at which the plant hardly responds.
        let floor = if model.integrates() {
            1e-4 * omega
        } else {
            1.0 / model.lag_sum()
        };
        while omega > floor
            && model.delay_free_at(Complex::new(0.0, omega)).norm() * conditions.max_noise_gain
                < 1.0
        {
            omega /= 1.1;
        }
        let grid = frequency_grid(omega / 60.0, 1.05, h, model.dead_time(), DENSE_POINTS);
        let predictor = Spectrum::new(&model.for_predictor(), h, &grid);
        let detailed = conditions.detailed_model.as_ref();
        let plant =
            detailed.map_or_else(|| model.clone(), |detailed| conditions.filtered(detailed));
        let [of_plant, of_model] =
            [&plant, model].map(|m| Spectrum::new(m, h, &grid).delayed(m.dead_time()));
        let far = predictor.delayed(model.dead_time());
        let noise_powers = conditions.noise_model.powers(&predictor.back);
        let point = |(i, &frequency): (usize, &f64)| {
            let ratio = frequency / omega;
            Frequency {
                plant: of_plant[i],
                model: of_model[i],
                far: far[i],
                noise_power: noise_powers[i] / (1.0 + (frequency * conditions.filter).powi(2)),
                // A relay test says least about the frequencies far above its own.
                doubt: ((conditions.uncertainty - NEGLIGIBLE_DOUBT) * ratio.max(1.0))
                    .clamp(0.0, 0.7),
                swing: Complex::cis((tolerance * model.dead_time() * frequency).min(PI)),
                band: usize::from(ratio > 0.65) + usize::from(ratio > 2.0),
            }
        };
        let points = grid.iter().enumerate().map(point).collect();
        Self {
            model,
            plant,
            ms,
            max_noise_gain: conditions.max_noise_gain,
            omega,
            sample_time: h,
            grid,
            predictor,
            points,
        }
    }

    /// Seconds; what the ultimate period is to a loop that noise does not limit.
    pub fn period(&self) -> f64 {
        TAU / self.omega
    }

    /// A step that resolves the loop's transients at little cost.
    pub fn simulation_step(&self) -> f64 {
        self.sample_time.max(self.period() / 250.0)
    }

    /// The IAE is computed only if no constraint is missed by more than `hope`.
    pub fn score(&self, gains: &PidGains, hope: f64) -> Score {
        let terms = PidTerms::new(gains, self.sample_time);
        let near = (gains.ksp > 0.0).then(|| {
            self.predictor
                .delayed((1.0 - gains.ksp) * self.model.dead_time())
        });
        // The inverses of the peaks, which stay smooth where a peak grows without bound.
        let mut return_difference = [1.0; BANDS];
        let mut inverse_mt = 1.0;
        let mut clearance = 1.0;
        let control = self.points.iter().enumerate().map(|(i, point)| {
            let controller = terms.response(self.predictor.back[i]);
            let own = near.as_ref().map_or(Complex::ONE, |near| {
                1.0 + controller * (near[i] - point.far)
            });
            let mut open = controller * point.plant / own;
            let noise = point.noise_power * (controller / (own * (1.0 + open))).norm_sqr();
            if i > DENSE_POINTS {
                let size = (controller * point.plant).norm_sqr().sqrt();
                open = Complex::from(
                    -size / (1.0 - if near.is_some() { 2.0 * size } else { 0.0 }).max(size),
                );
            }
            let size = open.norm_sqr().sqrt();
            let distance = (1.0 + open).norm_sqr().sqrt();
            let on_model = if point.model == point.plant {
                distance
            } else {
                (1.0 + controller * point.model / own).norm_sqr().sqrt()
            };
            let band = &mut return_difference[point.band];
            *band = f64::min(*band, on_model.min(distance - point.doubt * size));
            inverse_mt = f64::min(inverse_mt, (distance - point.doubt) / size);
            clearance = f64::min(clearance, distance_to_arc(open, size, point.swing));
            noise
        });
        let noise_gain = root_mean_square(&self.grid, control);
        let mut slack = [0.0; CONSTRAINTS];
        slack[..BANDS].copy_from_slice(&return_difference.map(|d| d * self.ms - 1.0));
        slack[BANDS..].copy_from_slice(&[
            inverse_mt * self.ms - 1.0,
            clearance - CLEARANCE,
            (self.max_noise_gain / noise_gain).ln().min(3.0),
        ]);

        let hopeless = slack.iter().any(|&slack| slack < -hope);
        Score {
            load_iae: if hopeless {
                f64::INFINITY
            } else {
                self.load_iae(gains)
            },
            noise_gain,
            slack,
        }
    }

    /// Infinite for an unstable loop.
    fn load_iae(&self, gains: &PidGains) -> f64 {
        let step = self.simulation_step();
        let samples = (6.0 * self.period() / step) as usize + 30;
        let errors =
            closed_loop_errors(&Gains::Pid(*gains), self.model, &self.plant, step, 0.0, 1.0)
                .take(samples);
        let (absolute, signed) = errors.fold((0.0, 0.0), |(absolute, signed), e| {
            (absolute + e.abs() * step, signed - e * step)
        });
        // The slow tail does not change sign, and the integral of the whole error is known.
        let predicted = gains.ksp * self.model.dead_time();
        let whole = 1.0 / gains.ki
            + if predicted > 0.0 {
                predicted * self.model.for_predictor().gain()
            } else {
                0.0
            };
        let iae = absolute + (whole - signed).abs();
        if iae < 20.0 * whole.abs() {
            iae
        } else {
            f64::INFINITY
        }
    }
}

/// The distance from −1 to the arc that `open` sweeps when turned by up to `swing` either way.
fn distance_to_arc(open: Complex, size: f64, swing: Complex) -> f64 {
    if -open.re >= size * swing.re {
        (1.0 - size).abs()
    } else {
        (1.0 + size * size + 2.0 * (open.re * swing.re - open.im.abs() * swing.im))
            .max(0.0)
            .sqrt()
    }
}
