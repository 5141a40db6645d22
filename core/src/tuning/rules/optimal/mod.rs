//! The `optimal` rule: kp, ki, kd and Ksp are chosen together for the least IAE after a load.
//!
//! It takes any model, exactly as sampled, with a step load at the plant's input. The constraints bound Ms and Mt
//! within the model's uncertainty, keep the loop stable at an error in dead time, and limit the noise in the output.
//! The search is local, from several starts.

mod problem;

use super::TuningRule;
use crate::law::{Gains, LawKind, PidGains};
use crate::model::{Complex, Model};
use crate::settings::Invalid;
use crate::tuning::knob::{KSP, TOLERANCE, ksp_for};
use crate::tuning::response::closed_loop_errors;
use crate::tuning::{Conditions, Knob, Robustness, TuningSettings};
use cobyla::{RhoBeg, StopTols};
use problem::{CONSTRAINTS, Problem, Score};
use std::cell::RefCell;

const MS: Knob = Knob::number(
    "ms",
    1.05,
    4.0,
    "the peak sensitivity; 1.4 is gentle, 1.6 the default, 2 fast",
);
const DEFAULT_MS: f64 = 1.6;
const DEFAULT_TOLERANCE: f64 = 0.2;
/// A predictor may pass this much more noise to the output than the best plain PID does.
const NOISE_OVER_PID: f64 = 1.5;
/// The optimiser ends on either side of a constraint, so it aims this far inside.
const AIM_INSIDE: f64 = 5e-4;
/// `ms` and `tolerance` on each rung of the detuning ladder.
const LADDER: [(f64, f64); 4] = [(1.6, 0.35), (1.4, 0.5), (1.25, 1.0), (1.15, 2.0)];

/// Ti and Td to start from, in periods.
const NEARLY_PI: [(f64, f64); 3] = [(0.15, 0.015), (0.4, 0.015), (3.0, 0.015)];
const WITH_DERIVATIVE: [(f64, f64); 8] = [
    (0.2, 0.06),
    (0.3, 0.1),
    (0.6, 0.1),
    (0.6, 0.2),
    (1.2, 0.15),
    (1.2, 0.3),
    (3.0, 0.15),
    (3.0, 0.5),
];

#[derive(Clone, Copy)]
struct Candidate {
    gains: PidGains,
    score: Score,
}

pub struct Optimal {
    ms: f64,
    tolerance: f64,
    /// `None` leaves Ksp to the search.
    ksp: Option<f64>,
}

impl TuningRule for Optimal {
    fn laws() -> &'static [LawKind] {
        &[LawKind::SpPid, LawKind::Smith, LawKind::Pid]
    }

    fn knobs(_: LawKind) -> &'static [Knob] {
        &[MS, KSP, TOLERANCE]
    }

    fn read(given: &TuningSettings, law: LawKind) -> Result<Self, Invalid> {
        Ok(Self {
            ms: given.number(MS).unwrap_or(DEFAULT_MS),
            tolerance: given.number(TOLERANCE).unwrap_or(DEFAULT_TOLERANCE),
            ksp: ksp_for(law, given)?,
        })
    }

    fn gains(&self, model: &Model, conditions: &Conditions) -> Result<Gains, Invalid> {
        search(self, model, conditions).map(Gains::Pid)
    }

    fn gentler(&self, _: &Model, _: f64) -> Option<TuningSettings> {
        let (ms, tolerance) = LADDER.into_iter().find(|&(ms, _)| ms < self.ms)?;
        Some(
            TuningSettings::default()
                .with(MS.name, ms)
                .with(TOLERANCE.name, tolerance.max(self.tolerance)),
        )
    }

    fn suits_integrating_plants(&self) -> bool {
        true
    }
}

fn search(settings: &Optimal, model: &Model, conditions: &Conditions) -> Result<PidGains, Invalid> {
    let mut problem = Problem::new(model, settings.ms, settings.tolerance, conditions);
    let none = || {
        Invalid::new(
            "ms",
            "no gains meet it on this model; raise it, lower `tolerance`, or let Ksp be free",
        )
    };

    let pid = best_at(&problem, 0.0);
    if let Some(pid) = pid {
        problem.max_noise_gain = problem
            .max_noise_gain
            .min(NOISE_OVER_PID * pid.score.noise_gain);
    }
    let best = match settings.ksp {
        Some(0.0) => pid,
        Some(ksp) => best_at(&problem, ksp),
        None if model.integrates() || model.dead_time() == 0.0 => pid,
        None => {
            let starts = pid.into_iter().flat_map(|pid| {
                [0.15, 0.6].map(|ksp| made_feasible(&problem, PidGains { ksp, ..pid.gains }))
            });
            let predicting = starts.flatten().map(|start| refined(&problem, start, true));
            // A predictor has to earn its place.
            let merit =
                |c: &Candidate| c.score.load_iae * if c.gains.ksp > 0.0 { 1.005 } else { 1.0 };
            predicting
                .chain(pid)
                .min_by(|a, b| merit(a).total_cmp(&merit(b)))
        }
    };
    let gains = best.ok_or_else(none)?.gains;
    Ok(with_setpoint_lag(&problem, gains, conditions.uncertainty))
}

/// The best gains at a fixed Ksp. A little derivative action can be worse than none or than much,
/// so each side gets its own search.
fn best_at(problem: &Problem, ksp: f64) -> Option<Candidate> {
    let starts =
        [&NEARLY_PI[..], &WITH_DERIVATIVE].map(|shapes| coarse_search(problem, ksp, shapes));
    let optima = starts
        .into_iter()
        .flatten()
        .map(|start| refined(problem, start, false));
    optima.min_by(|a, b| a.score.load_iae.total_cmp(&b.score.load_iae))
}

/// The best feasible point of a coarse grid around Ziegler and Nichols's gains. The feasible set
/// of a plant that integrates need not reach down to low gains, so one cautious start will not do.
fn coarse_search(problem: &Problem, ksp: f64, shapes: &[(f64, f64)]) -> Option<Candidate> {
    let model = problem.model;
    let period = problem.period();
    let ultimate_gain =
        model.gain().signum() / model.delay_free_at(Complex::new(0.0, problem.omega)).norm();
    let gains = |share: f64, ti: f64, td: f64| {
        let kp = share * ultimate_gain;
        PidGains::new(kp, kp / (ti * period), kp * td * period, ksp)
    };
    let grid = shapes
        .iter()
        .flat_map(|&(ti, td)| [0.08, 0.15, 0.27, 0.5, 1.0].map(|share| gains(share, ti, td)));
    let mut feasible: Vec<Candidate> = grid
        .map(|gains| Candidate {
            gains,
            score: problem.score(&gains, 0.0),
        })
        .filter(|c| c.score.feasible())
        .collect();
    feasible.sort_by(|a, b| a.score.load_iae.total_cmp(&b.score.load_iae));
    let stable = feasible
        .into_iter()
        .find(|candidate| is_stable(problem, &candidate.gains));
    stable.or_else(|| {
        shapes
            .iter()
            .find_map(|&(ti, td)| made_feasible(problem, gains(0.08, ti, td)))
    })
}

/// Slows the loop down, in a way that keeps its shape, until it meets the constraints.
fn made_feasible(problem: &Problem, start: PidGains) -> Option<Candidate> {
    let slower = |g: &PidGains| {
        Some(PidGains {
            kp: 0.8 * g.kp,
            ki: 0.68 * g.ki,
            kd: 0.85 * g.kd,
            ..*g
        })
    };
    let candidates = std::iter::successors(Some(start), slower).map(|gains| Candidate {
        gains,
        score: problem.score(&gains, 0.0),
    });
    candidates
        .take(50)
        .find(|c| c.score.feasible() && is_stable(problem, &c.gains))
}

/// The local optimum near a feasible start.
fn refined(problem: &Problem, start: Candidate, free_ksp: bool) -> Candidate {
    let mut best = start;
    let mut from = start;
    // The search can stall on a corner of the constraints; a fresh start gets it moving again.
    for (round, radius) in [0.25, 0.15, 0.1, 0.15, 0.1, 0.15, 0.1, 0.05]
        .into_iter()
        .enumerate()
    {
        let (feasible, last) = descend(problem, from, free_ksp, radius);
        let gain = best.score.load_iae / feasible.score.load_iae.min(last.score.load_iae);
        if feasible.score.feasible()
            && feasible.score.load_iae < best.score.load_iae
            && is_stable(problem, &feasible.gains)
        {
            best = feasible;
        }
        if round > 0 && gain < 1.005 {
            break;
        }
        from = if last.score.load_iae < best.score.load_iae {
            last
        } else {
            best
        };
    }
    best
}

fn is_stable(problem: &Problem, gains: &PidGains) -> bool {
    Robustness::of(
        &Gains::Pid(*gains),
        problem.model,
        &problem.plant,
        problem.sample_time,
    )
    .stable
}

/// One run of Powell's COBYLA, over the gains relative to `start`. Returns the
/// best feasible point that it saw, and the point where it ended, which may be just outside.
fn descend(
    problem: &Problem,
    start: Candidate,
    free_ksp: bool,
    radius: f64,
) -> (Candidate, Candidate) {
    let from = start.gains;
    // On a logarithmic scale a small Td would have no slope to climb back on.
    let td_unit = from.td().max(0.04 * problem.period());
    let gains_at = |x: &[f64]| {
        let ksp = x.get(3).map_or(from.ksp, |x| (from.ksp * x.exp()).min(1.0));
        let kp = from.kp * x[0].exp();
        PidGains::new(
            kp,
            from.ki * x[1].exp(),
            kp * (from.td() + td_unit * x[2]).max(0.0),
            ksp,
        )
    };
    // COBYLA asks for the cost and for each constraint in turn, at the same point.
    let last = RefCell::new(start);
    let best = RefCell::new(start);
    let score = |x: &[f64]| {
        let gains = gains_at(x);
        if gains != last.borrow().gains {
            let score = problem.score(&gains, f64::INFINITY);
            last.replace(Candidate { gains, score });
            let so_far = best.borrow().score;
            if score.feasible() && (score.load_iae < so_far.load_iae || !so_far.feasible()) {
                best.replace(Candidate { gains, score });
            }
        }
        last.borrow().score
    };
    let cost = |x: &[f64], _: &mut ()| (score(x).load_iae / start.score.load_iae).ln().min(3.0);
    let score = &score;
    let constraints: Vec<_> = (0..CONSTRAINTS)
        .map(|i| move |x: &[f64], _: &mut ()| score(x).slack[i].max(-3.0) - AIM_INSIDE)
        .collect();
    let mut bounds = vec![(-6.0, 6.0), (-6.0, 6.0), (-from.td() / td_unit - 0.01, 6.0)];
    bounds.extend(free_ksp.then(|| (-6.0, 0.01 - from.ksp.ln())));
    let tolerances = StopTols {
        xtol_abs: vec![2e-3; bounds.len()],
        ..StopTols::default()
    };
    let (Ok((_, end, _)) | Err((_, end, _))) = cobyla::minimize(
        cost,
        &vec![0.0; bounds.len()],
        &bounds,
        &constraints,
        (),
        120,
        RhoBeg::All(radius),
        Some(tolerances),
    );
    score(&end);
    (*best.borrow(), *last.borrow())
}

/// Adds the shortest setpoint lag that gives next to no overshoot, also on a plant whose dead
/// time is off by the model's uncertainty.
fn with_setpoint_lag(problem: &Problem, gains: PidGains, uncertainty: f64) -> PidGains {
    let model = problem.model;
    let step = problem.simulation_step();
    let samples = (8.0 * problem.period() / step) as usize + 30;
    let later = problem
        .plant
        .with_dead_time(problem.plant.dead_time() + (0.03 + 2.0 * uncertainty) / problem.omega);
    let with_lag = |lag: f64| PidGains {
        setpoint_lag: Some(lag),
        ..gains
    };
    let overshoot = |lag: f64, plant: &Model| {
        let errors = closed_loop_errors(&Gains::Pid(with_lag(lag)), model, plant, step, 1.0, 0.0);
        errors.take(samples).fold(0.0, |most, e| f64::max(most, -e))
    };
    let shortest = (0.08 * problem.period()).max(1.5 * problem.sample_time);
    let mut lags = (0..10).map(|i| shortest * 1.25f64.powi(i));
    let found = lags
        .clone()
        .find(|&lag| overshoot(lag, &problem.plant) < 0.02 && overshoot(lag, &later) < 0.04);
    with_lag(found.or(lags.next_back()).unwrap_or(shortest))
}
