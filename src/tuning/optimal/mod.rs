//! The `optimal` rule: kp, ki, kd and Ksp chosen together for the least IAE after a load.

mod problem;

use super::{Conditions, Robustness, TuningSettings, response::closed_loop_errors};
use crate::law::{Gains, LawKind, PidGains};
use crate::model::{Complex, Model};
use crate::settings::Invalid;
use cobyla::{RhoBeg, StopTols};
use problem::{CONSTRAINTS, Problem, Score};
use std::cell::RefCell;

const DEFAULT_MS: f64 = 1.6;
const DEFAULT_TOLERANCE: f64 = 0.2;
/// A predictor may pass this much more noise to the output than the best plain PID does.
const NOISE_OVER_PID: f64 = 1.35;
/// `ms` and `tolerance` on each rung of the detuning ladder.
const LADDER: [(f64, f64); 4] = [(1.6, 0.35), (1.4, 0.5), (1.25, 1.0), (1.15, 2.0)];

#[derive(Clone, Copy)]
struct Candidate {
    gains: PidGains,
    score: Score,
}

pub fn gains(
    model: &Model,
    law: LawKind,
    settings: &TuningSettings,
    conditions: Conditions,
) -> Result<PidGains, Invalid> {
    let (ms, tolerance) = (settings.ms.unwrap_or(DEFAULT_MS), settings.tolerance.unwrap_or(DEFAULT_TOLERANCE));
    let mut problem = Problem::new(model, ms, tolerance, conditions);
    let none = || Invalid::new("ms", "no gains meet it on this model; raise it, lower `tolerance`, or let Ksp be free");

    let pid = best_from(&problem, first_guess(&problem), false);
    if let Some(pid) = pid {
        problem.max_noise_gain = problem.max_noise_gain.min(NOISE_OVER_PID * pid.score.noise_gain);
    }
    let start = |ksp: f64| PidGains { ksp, ..pid.map_or_else(|| first_guess(&problem), |pid| pid.gains) };
    let best = match law.fixed_ksp().or(settings.ksp) {
        Some(0.0) => pid,
        Some(ksp) => best_from(&problem, start(ksp), false),
        None if model.integrates() || model.dead_time() == 0.0 => pid,
        None => {
            let predicting = [0.15, 0.6].map(|ksp| best_from(&problem, start(ksp), true));
            // A predictor has to earn its place.
            let merit = |c: &Candidate| c.score.load_iae * if c.gains.ksp > 0.0 { 1.005 } else { 1.0 };
            predicting.into_iter().chain([pid]).flatten().min_by(|a, b| merit(a).total_cmp(&merit(b)))
        }
    };
    let gains = best.ok_or_else(none)?.gains;
    Ok(with_setpoint_lag(&problem, gains, conditions.uncertainty))
}

pub fn step_down(settings: &mut TuningSettings) -> Option<()> {
    let (ms, tolerance) = (settings.ms.unwrap_or(DEFAULT_MS), settings.tolerance.unwrap_or(DEFAULT_TOLERANCE));
    let (next_ms, next_tolerance) = LADDER.into_iter().find(|rung| rung.0 < ms)?;
    (settings.ms, settings.tolerance) = (Some(next_ms), Some(next_tolerance.max(tolerance)));
    Some(())
}

/// A cautious PID from the plant's response at the working frequency.
fn first_guess(problem: &Problem) -> PidGains {
    let model = problem.model;
    let size = |omega: f64| model.delay_free_at(Complex::new(0.0, omega)).norm();
    let kp = 0.25 * model.gain().signum() / size(problem.omega);
    let lag_dominance = if model.integrates() { 0.0 } else { (size(problem.omega) / model.gain().abs()).min(1.0) };
    let ti = problem.period() * (0.9 - 0.7 * lag_dominance.sqrt());
    PidGains::new(kp, kp / ti, kp * problem.period() * (0.1 - 0.08 * lag_dominance), 0.0)
}

/// The best feasible gains near `start`, which is first made gentle enough to be feasible.
fn best_from(problem: &Problem, start: PidGains, free_ksp: bool) -> Option<Candidate> {
    let gentler = |g: &PidGains| Some(PidGains { kp: 0.7 * g.kp, ki: 0.55 * g.ki, kd: 0.6 * g.kd, ..*g });
    let candidate = |gains: PidGains| Candidate { gains, score: problem.score(&gains) };
    let usable = |c: &Candidate| c.score.feasible() && is_stable(problem, &c.gains);
    let mut best = std::iter::successors(Some(start), gentler).take(30).map(candidate).find(usable)?;
    // The search can stall on a corner of the constraints; a fresh start gets it moving again.
    for radius in [0.3, 0.15, 0.15, 0.15, 0.15] {
        let next = descend(problem, best, free_ksp, radius);
        if !is_stable(problem, &next.gains) {
            break;
        }
        let gain = best.score.load_iae / next.score.load_iae;
        best = next;
        if gain < 1.01 {
            break;
        }
    }
    Some(best)
}

fn is_stable(problem: &Problem, gains: &PidGains) -> bool {
    Robustness::of(&Gains::Pid(*gains), problem.model, problem.model, problem.sample_time).stable
}

/// One run of Powell's COBYLA, over the logarithms of the gains relative to `start`.
fn descend(problem: &Problem, start: Candidate, free_ksp: bool, radius: f64) -> Candidate {
    let from = start.gains;
    let gains_at = |x: &[f64]| {
        let ksp = x.get(3).map_or(from.ksp, |x| (from.ksp * x.exp()).min(1.0));
        PidGains::new(from.kp * x[0].exp(), from.ki * x[1].exp(), from.kd * x[2].exp(), ksp)
    };
    // COBYLA asks for the cost and for each constraint in turn, at the same point.
    let (last, best) = (RefCell::new(start), RefCell::new(start));
    let score = |x: &[f64]| {
        let gains = gains_at(x);
        if gains != last.borrow().gains {
            let score = problem.score(&gains);
            last.replace(Candidate { gains, score });
            if score.feasible() && score.load_iae < best.borrow().score.load_iae {
                best.replace(Candidate { gains, score });
            }
        }
        last.borrow().score
    };
    let cost = |x: &[f64], _: &mut ()| (score(x).load_iae / start.score.load_iae).ln().min(3.0);
    let score = &score;
    let constraints: Vec<_> =
        (0..CONSTRAINTS).map(|i| move |x: &[f64], _: &mut ()| score(x).slack[i].max(-3.0)).collect();
    let mut bounds = vec![(-6.0, 6.0); 3];
    bounds.extend(free_ksp.then(|| (-6.0, 0.01 - from.ksp.ln())));
    let tolerances = StopTols { xtol_abs: vec![2e-3; bounds.len()], ..StopTols::default() };
    // However the run ends, the best feasible point that it saw is the result.
    let _ = cobyla::minimize(
        cost,
        &vec![0.0; bounds.len()],
        &bounds,
        &constraints,
        (),
        120,
        RhoBeg::All(radius),
        Some(tolerances),
    );
    best.into_inner()
}

/// Adds the shortest setpoint lag that gives next to no overshoot, also on a plant whose gain and
/// dead time are off by the model's uncertainty.
fn with_setpoint_lag(problem: &Problem, gains: PidGains, uncertainty: f64) -> PidGains {
    let (model, step) = (problem.model, problem.simulation_step());
    let samples = (8.0 * problem.period() / step) as usize + 30;
    let later = model.with_dead_time(model.dead_time() + (0.03 + 2.0 * uncertainty) / problem.omega);
    let with_lag = |lag: f64| PidGains { setpoint_lag: Some(lag), ..gains };
    let overshoot = |lag: f64, plant: &Model| {
        let errors = closed_loop_errors(&Gains::Pid(with_lag(lag)), model, plant, step, 1.0, 0.0);
        errors.take(samples).fold(0.0, |most, e| f64::max(most, -e))
    };
    let shortest = (0.08 * problem.period()).max(1.5 * problem.sample_time);
    let lags = (0..10).map(|i| shortest * 1.25f64.powi(i));
    let found = lags.clone().find(|&lag| overshoot(lag, model) < 0.01 && overshoot(lag, &later) < 0.03);
    with_lag(found.or(lags.last()).unwrap_or(shortest))
}
