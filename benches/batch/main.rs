//! The autotuner against the best possible PID: `cargo bench --bench batch`.
//!
//! After `--`: `--each` prints every plant, `--seed N` draws other noise and other plants,
//! `--generated` leaves the batch out, and `--plot F.svg` draws the batch. It exits with 1 if a figure is missed.

#[path = "../common/mod.rs"]
mod common;
mod judge;
mod plant;
mod plot;

use common::{figure, geometric_mean, in_parallel, median, worst};
use judge::Autotuned;
use plant::{Figures, Plant};
use std::process::ExitCode;

const GENERATED: usize = 96;

pub struct Case {
    plant: Plant,
    best_pid: Figures,
    ours: Autotuned,
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().collect();
    let value = |flag: &str| {
        arguments
            .iter()
            .position(|a| a == flag)
            .map(|i| arguments[i + 1].clone())
    };
    let seed = value("--seed").map_or(1, |seed| seed.parse().expect("--seed takes a whole number"));
    let mut met = true;
    let sets = [
        ("the batch", plant::batch()),
        ("generated plants", plant::generated(GENERATED, seed)),
    ];
    for (title, plants) in sets
        .into_iter()
        .skip(usize::from(arguments.iter().any(|a| a == "--generated")))
    {
        let (cases, failures) = run(&plants, seed);
        println!("\n{title}: {} plants", plants.len());
        failures
            .iter()
            .for_each(|failure| println!("not tuned: {failure}"));
        if arguments.iter().any(|a| a == "--each") {
            cases.iter().for_each(print_case);
        }
        met &= summarise(&cases, plants.len());
        if plants[0].best_pid.is_some() {
            met &= check_stand_in(&plants);
            print_rivals(&plants);
            value("--plot").inspect(|path| plot::draw(&cases, path).unwrap());
        }
    }
    if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

fn run(plants: &[Plant], seed: u64) -> (Vec<Case>, Vec<String>) {
    let results = in_parallel(plants, |i, plant| {
        let ours = judge::autotune(plant, 1000 * seed + i as u64)?;
        Ok(Case {
            best_pid: plant.best_pid.unwrap_or_else(|| judge::best_pid(plant)),
            plant: plant.clone(),
            ours,
        })
    });
    let failures = results
        .iter()
        .filter_map(|result| result.as_ref().err().cloned())
        .collect();
    (results.into_iter().flatten().collect(), failures)
}

fn print_case(
    Case {
        plant,
        best_pid,
        ours,
    }: &Case,
) {
    let Figures {
        ms,
        load_iae,
        setpoint_iae,
        overshoot,
        noise_gain,
        ..
    } = ours.figures;
    println!(
        "{:24} Ms {ms:.3}  load {:.2}  setpoint {:.2}  overshoot {:4.1} %  noise {:.2}  test {:.1}  cpu {:.2}  Ksp {:.2}  doubt {:.3}  model {} / {}",
        plant.name,
        load_iae / best_pid.load_iae,
        setpoint_iae / best_pid.setpoint_iae,
        100.0 * overshoot,
        noise_gain / best_pid.noise_gain,
        ours.test_length,
        ours.cpu_seconds,
        ours.report["gains"]["ksp"].as_f64().unwrap(),
        ours.report["autotune"]["uncertainty"]["response"]
            .as_f64()
            .unwrap(),
        ours.report["model"]["num"],
        ours.report["model"]["den"],
    );
}

fn summarise(cases: &[Case], plants: usize) -> bool {
    let all = |of: fn(&Case) -> f64| cases.iter().map(of).collect::<Vec<_>>();
    let ms = all(|c| c.ours.figures.ms);
    let load = all(|c| c.ours.figures.load_iae / c.best_pid.load_iae);
    let length = all(|c| c.ours.test_length);
    let met = [
        figure(
            "plants not tuned or not stable",
            (plants - cases.iter().filter(|c| c.ours.figures.stable).count()) as f64,
            0.0,
        ),
        figure("Ms, median", median(&ms), 1.62),
        figure("Ms, worst", worst(&ms), 1.75),
        figure(
            "load IAE / best PID, geometric mean",
            geometric_mean(&load),
            0.9,
        ),
        figure("load IAE / best PID, worst", worst(&load), 1.25),
        figure(
            "setpoint IAE / best PID, geometric mean",
            geometric_mean(&all(|c| {
                c.ours.figures.setpoint_iae / c.best_pid.setpoint_iae
            })),
            0.8,
        ),
        figure(
            "overshoot in per cent, worst",
            100.0 * worst(&all(|c| c.ours.figures.overshoot)),
            10.0,
        ),
        figure(
            "noise gain / best PID, worst",
            worst(&all(|c| c.ours.figures.noise_gain / c.best_pid.noise_gain)),
            1.6,
        ),
        figure("test in ultimate periods, median", median(&length), 4.5),
        figure("test in ultimate periods, worst", worst(&length), 7.999),
    ];
    common::show_cpu(&all(|c| c.ours.cpu_seconds));
    met.into_iter().all(|met| met)
}

/// Generated plants have no published rival, so the one that stands in must be as good.
fn check_stand_in(plants: &[Plant]) -> bool {
    let ratios = in_parallel(plants, |_, plant| {
        judge::best_pid(plant).load_iae / plant.best_pid.unwrap().load_iae
    });
    figure(
        "stand-in best PID / published, geometric mean",
        geometric_mean(&ratios),
        1.01,
    ) & figure("stand-in best PID / published, worst", worst(&ratios), 1.05)
}

fn print_rivals(plants: &[Plant]) {
    for (name, rival) in [
        (
            "best PID",
            (|p| p.best_pid) as fn(&Plant) -> Option<Figures>,
        ),
        ("Ziegler-Nichols", |p| p.ziegler_nichols),
    ] {
        let stable: Vec<(Figures, Figures)> = plants
            .iter()
            .filter_map(|p| rival(p).filter(|r| r.stable).zip(p.best_pid))
            .collect();
        let all = |of: fn(&(Figures, Figures)) -> f64| stable.iter().map(of).collect::<Vec<_>>();
        println!(
            "  {name}: stable on {}; there Ms {:.2} (worst {:.2}), load {:.2}, setpoint {:.2}, overshoot {:.0} %, noise {:.2}",
            stable.len(),
            median(&all(|r| r.0.ms)),
            worst(&all(|r| r.0.ms)),
            geometric_mean(&all(|r| r.0.load_iae / r.1.load_iae)),
            geometric_mean(&all(|r| r.0.setpoint_iae / r.1.setpoint_iae)),
            100.0 * worst(&all(|r| r.0.overshoot)),
            worst(&all(|r| r.0.noise_gain / r.1.noise_gain)),
        );
    }
}
