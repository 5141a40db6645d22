//! `sim` against SciPy, stepping the same loop.

use crate::loops::Loops;
use crate::process::{Setup, cpus, numbers, on_cpu, printed, python_with, source};
use crate::table::{Goal, Table};
use serde_json::Value;
use std::process::Command;
use std::time::Instant;

pub fn compare(table: &mut Table) -> Result<(), String> {
    let python = python_with("scipy")?;
    // Each gives the nanoseconds a sample, and the last measurement.
    let scipy = |samples: u32| {
        numbers(
            Command::new(&python)
                .arg(source("sim.py"))
                .arg(samples.to_string()),
        )
    };
    let ours = |samples: u32| {
        let scenario = format!("scenario.duration = {}\n", f64::from(samples) / 1e3);
        let setup = Setup::new(&(scenario + &Loops::ONE.config()), "");
        let began = Instant::now();
        let report: Value =
            serde_json::from_str(&printed(&mut setup.command("sim a.toml --json"))).unwrap();
        [
            began.elapsed().as_nanos() as f64 / f64::from(samples),
            report["loops"]["l0"]["measurement"].as_f64().unwrap(),
        ]
    };
    let theirs = scipy(200)[1];
    let own = ours(200)[1];
    assert!(
        (theirs - own).abs() < 1e-6,
        "the two loops differ in mid-step: {theirs} against {own}"
    );
    // One CPU may be slower than another for a while, so both run on the same.
    let [peer, ours] =
        table.rounds(|| on_cpu(cpus()[1], || [scipy(30_000)[0], ours(5_000_000)[0]]));
    table.compare(
        "a sample of `sim`, one loop with no trace",
        "ns",
        &ours,
        ("SciPy", &peer),
        Goal::Bound(0.01),
    );
    Ok(())
}
