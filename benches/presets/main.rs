//! The autotuner on the twelve presets from first principles: `cargo bench --bench presets`.
//!
//! After `--`, `--each` prints every case, and a preset's name chooses it. It exits with 1 if a figure is missed.

#[path = "../common/mod.rs"]
mod common;
mod trial;

use common::{figure, geometric_mean, in_parallel, median, quantile, worst};
use std::process::ExitCode;
use trial::{Case, Figures};

fn main() -> ExitCode {
    let (flags, names): (Vec<String>, Vec<String>) = std::env::args()
        .skip(1)
        .partition(|word| word.starts_with('-'));
    // Cargo adds `--bench`. Without it this is `cargo test --all-targets`.
    if !flags.iter().any(|flag| flag == "--bench") {
        return ExitCode::SUCCESS;
    }
    let mut cases: Vec<Case> = serde_json::from_str(include_str!("cases.json")).unwrap();
    cases.retain(|case| names.is_empty() || names.contains(&case.preset));
    let results = in_parallel(&cases, |_, case| case.run());
    for (case, result) in cases.iter().zip(&results) {
        match result {
            Err(failure) => println!("{case} fails: {failure}"),
            Ok(figures) if flags.iter().any(|flag| flag == "--each") => {
                println!("{case}: {figures:.2?}")
            }
            Ok(_) => {}
        }
    }
    let tuned: Vec<Figures> = results.into_iter().flatten().collect();
    if tuned.is_empty() {
        println!("no case was tuned");
        return ExitCode::FAILURE;
    }
    println!("the presets: {} cases", cases.len());
    ExitCode::from(u8::from(!summarise(&tuned, cases.len())))
}

fn summarise(tuned: &[Figures], cases: usize) -> bool {
    let all = |of: fn(&Figures) -> f64| tuned.iter().map(of).collect::<Vec<_>>();
    let high = |values: &[f64]| quantile(values, 0.95);
    let [ms, load, in_test] = [all(|f| f.ms), all(|f| f.load), all(|f| f.test_overshoot)];
    let figures = [
        (
            "share of cases that fail",
            (cases - tuned.len()) as f64 / cases as f64,
            0.03,
        ),
        ("Ms, median", median(&ms), 1.65),
        ("Ms, 95th percentile", high(&ms), 1.9),
        ("Ms, worst", worst(&ms), 2.2),
        (
            "load IAE / best PID, geometric mean",
            geometric_mean(&load),
            1.1,
        ),
        ("load IAE / best PID, 95th percentile", high(&load), 1.8),
        (
            "output RMS in per cent, 95th percentile",
            high(&all(|f| f.output_rms)),
            7.0,
        ),
        (
            "time / classic relay test, geometric mean",
            geometric_mean(&all(|f| f.time)),
            1.1,
        ),
        (
            "overshoot in the test, 95th percentile",
            high(&in_test),
            0.3,
        ),
        ("overshoot in the test, worst", worst(&in_test), 0.6),
        (
            "overshoot on heating again, 95th percentile",
            high(&all(|f| f.overshoot)),
            0.05,
        ),
        (
            "time to heat again / the least, median",
            median(&all(|f| f.arrival)),
            1.3,
        ),
    ];
    let met = figures.map(|(name, value, bound)| figure(name, value, bound));
    common::show_cpu(&all(|f| f.cpu_seconds));
    met.into_iter().all(|met| met)
}
