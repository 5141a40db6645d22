//! The rule of Hung, Yu and Cheng for the SP-PID.
//!
//! The model is FOPDT; any other is reduced to that. The controller is an IMC PI for the dead time that the predictor
//! leaves in the loop, slowed near Ksp = 1 to tolerate a given error in dead time. It is derived in continuous time.

use super::{Rule, TuningRule, nonzero_dead_time};
use crate::law::{Gains, LawKind, PidGains};
use crate::model::{Complex, Model};
use crate::settings::{Invalid, require};
use crate::tuning::knob::{B, C, KSP, SetpointWeights, TOLERANCE};
use crate::tuning::margins::delay_margins;
use crate::tuning::{Conditions, Knob, TuningSettings};

const DELTA_PI: Knob = Knob::number(
    "delta_pi",
    0.7,
    100.0,
    "lambda over the dead time at Ksp = 0",
);
const DEFAULT_DELTA_PI: f64 = 1.7;
const DEFAULT_TOLERANCE: f64 = 0.2;
/// Ksw and δ as published for the plain rule at the two defaults above.
const PUBLISHED: (f64, f64) = (0.8, 0.129);

pub struct Hung {
    ksp: f64,
    delta_pi: f64,
    tolerance: f64,
    weights: SetpointWeights,
    improved: bool,
}

impl Hung {
    /// The same settings for the improved rule, which lengthens the integral time.
    pub(super) fn improved(self) -> Self {
        Self {
            improved: true,
            ..self
        }
    }
}

impl TuningRule for Hung {
    fn laws() -> &'static [LawKind] {
        &[LawKind::SpPid]
    }

    fn knobs(_: LawKind) -> &'static [Knob] {
        &[KSP, DELTA_PI, TOLERANCE, B, C]
    }

    fn read(given: &TuningSettings, _: LawKind) -> Result<Self, Invalid> {
        Ok(Self {
            ksp: given.number(KSP).unwrap_or(1.0),
            delta_pi: given.number(DELTA_PI).unwrap_or(DEFAULT_DELTA_PI),
            tolerance: given.number(TOLERANCE).unwrap_or(DEFAULT_TOLERANCE),
            weights: SetpointWeights::read(given),
            improved: false,
        })
    }

    fn gains(&self, model: &Model, _: &Conditions) -> Result<Gains, Invalid> {
        let Self {
            ksp,
            delta_pi,
            tolerance,
            weights,
            improved,
        } = *self;
        let fopdt = model.reduced(1);
        let dead_time = nonzero_dead_time(
            &fopdt,
            if improved {
                Rule::HungImproved
            } else {
                Rule::Hung
            },
        )?;
        let design = Design {
            lag: fopdt.lag_sum() / dead_time,
            delta_pi,
            improved,
        };
        let lambda = if !improved && delta_pi == DEFAULT_DELTA_PI && tolerance == DEFAULT_TOLERANCE
        {
            design.lambda(ksp, PUBLISHED)
        } else {
            design.lengthened(ksp, design.lambda(ksp, design.solve(tolerance)?), tolerance)
        };
        let ki = 1.0 / (model.gain() * lambda * dead_time);
        let kp = ki * design.integral_time(ksp) * dead_time;
        Ok(Gains::Pid(
            weights.applied_to(PidGains::new(kp, ki, 0.0, ksp)),
        ))
    }

    fn gentler(&self, model: &Model, _: f64) -> Option<TuningSettings> {
        let fopdt = model.reduced(1);
        let first = if fopdt.dead_time() <= fopdt.lag_sum() {
            0.65
        } else {
            0.5
        };
        let rung = [first, 0.35, 0.0]
            .into_iter()
            .find(|&rung| rung < self.ksp)?;
        Some(TuningSettings::default().with(KSP.name, rung))
    }
}

/// The rule, with all times in units of the dead time.
struct Design {
    lag: f64,
    delta_pi: f64,
    improved: bool,
}

impl Design {
    fn lambda(&self, ksp: f64, (switch, delta): (f64, f64)) -> f64 {
        self.delta_pi * (1.0 - ksp) + delta * (ksp - switch).max(0.0) / (1.0 - switch)
    }

    fn integral_time(&self, ksp: f64) -> f64 {
        self.lag
            + if self.improved {
                (1.0 - ksp) / 2.0
            } else {
                0.0
            }
    }

    /// Ksw, past which the PI's own λ no longer tolerates that rise in dead time, and δ, the λ with
    /// which a Smith predictor just does.
    fn solve(&self, tolerance: f64) -> Result<(f64, f64), Invalid> {
        let too_much = "is more than even the PI end tolerates; lower it, or raise `delta_pi`";
        require(
            self.tolerated_rise(0.0, self.delta_pi) > tolerance,
            "tolerance",
            too_much,
        )?;
        let delta = boundary(10.0, 1e-3, |lambda| {
            self.tolerated_rise(1.0, lambda) >= tolerance
        });
        let holds = |ksp: f64| self.tolerated_rise(ksp, self.delta_pi * (1.0 - ksp)) >= tolerance;
        let first_miss = (1..50)
            .map(|i| f64::from(i) / 50.0)
            .find(|&ksp| !holds(ksp))
            .unwrap_or(0.999);
        Ok((boundary(first_miss - 0.02, first_miss, holds), delta))
    }

    /// The straight line from Ksw to δ can dip below the tolerance. The margin also has cliffs,
    /// where a new crossover appears, and sampling would push a λ at the edge over one.
    fn lengthened(&self, ksp: f64, lambda: f64, tolerance: f64) -> f64 {
        let safe = |&lambda: &f64| {
            self.tolerated_rise(ksp, lambda) >= tolerance - 0.002
                && self.tolerated_rise(ksp, 0.97 * lambda) >= 0.9 * tolerance
        };
        (0..500)
            .map(|i| lambda * 1.01f64.powi(i))
            .find(safe)
            .unwrap_or(lambda)
    }

    /// The relative rise in dead time at which the continuous loop loses stability.
    fn tolerated_rise(&self, ksp: f64, lambda: f64) -> f64 {
        let integral_time = self.integral_time(ksp);
        let open = |s: Complex| (integral_time * s + 1.0) / (lambda * s * (self.lag * s + 1.0));
        // The loop cannot cross over where the open part is below a third.
        let grid = std::iter::successors(Some(0.01 / lambda.max(1.0)), |omega| {
            Some(omega + f64::min(0.05 * omega, 0.05))
        });
        let grid: Vec<f64> = grid
            .take_while(|&omega| open(Complex::new(0.0, omega)).norm() > 0.3)
            .take(20_000)
            .collect();
        let loop_gain = |&omega: &f64| {
            let open = open(Complex::new(0.0, omega));
            let delay = Complex::cis(-omega);
            open * delay / (1.0 + open * (Complex::cis(-omega * (1.0 - ksp)) - delay))
        };
        delay_margins(&grid, &grid.iter().map(loop_gain).collect::<Vec<_>>()).longer
    }
}

/// The last value from `good` towards `bad` that still `holds`.
fn boundary(mut good: f64, mut bad: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..18 {
        let middle = (good + bad) / 2.0;
        if holds(middle) {
            good = middle
        } else {
            bad = middle
        }
    }
    good
}
