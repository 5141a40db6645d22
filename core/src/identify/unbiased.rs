//! Liu and Gao's unbiased relay: with no mean to give the gain, |G(α + jω)| is the third condition.

use super::{NoModel, cycle::Cycle};
use crate::model::{Complex, Model};

/// α as a share of ω: the paper's 0.1 at its period of 14.4.
const SHIFT_PER_OMEGA: f64 = 0.229;

/// The model, and the measured |G(α + jω)|.
pub fn model(cycle: &Cycle, shift: Option<f64>) -> Result<(Model, f64), NoModel> {
    let s = Complex::new(
        shift.unwrap_or(SHIFT_PER_OMEGA * cycle.omega()),
        cycle.omega(),
    );
    // The steady periods go on for ever, which sums as a geometric series.
    let steady = cycle.span();
    let repeat = 1.0 - (-s.re * steady.len() as f64 * cycle.sample_time).exp();
    let before = cycle.transforms(s, 0..steady.start);
    let during = cycle.transforms(s, steady);
    let measured = ((repeat * before.0 + during.0) / (repeat * before.1 + during.1)).norm();

    // Each gain above |G(jω)| gives one model that meets the first two conditions.
    let point = cycle.magnitude_and_lag();
    let candidate = |log_excess: f64| {
        cycle.one_lag(cycle.direction * point.0 * (1.0 + log_excess.exp()), point)
    };
    let miss = |log_excess: f64| {
        let model = candidate(log_excess);
        model.delay_free_at(s).norm() * (-s.re * model.dead_time()).exp() / measured - 1.0
    };
    let grid: Vec<f64> = (-120..=70).map(|i| 0.1 * f64::from(i)).collect();
    let roots = grid
        .windows(2)
        .filter(|ends| miss(ends[0]) * miss(ends[1]) <= 0.0)
        .map(|ends| {
            let before = miss(ends[0]);
            let after = miss(ends[1]);
            ends[0] + (ends[1] - ends[0]) * before / (before - after)
        });
    let nearest = grid
        .iter()
        .copied()
        .min_by(|a, b| miss(*a).abs().total_cmp(&miss(*b).abs()));
    let solutions = roots
        .chain(nearest.filter(|&x| miss(x).abs() < 0.01))
        .map(candidate);
    let best = solutions
        .map(|model| (cycle.reproduction(&model).plain, model))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let none = || {
        NoModel::Refused(
            "no one-lag model meets the three conditions of `unbiased`; try another `shift`, or method = \"fit\""
                .into(),
        )
    };
    best.map(|(_, model)| (model, measured)).ok_or_else(none)
}
