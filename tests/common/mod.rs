//! What the integration tests share.

// Each test file uses its own part of this.
#![allow(dead_code)]

use deadtime::{Config, Row, Simulation};
use serde_json::Value;
use std::process::Command;

/// A finished simulation.
pub struct Run {
    pub rows: Vec<Row>,
    /// The JSON that `sim --json` prints.
    pub report: Value,
}

/// Simulates TOML texts, layered later over earlier.
pub fn simulate(texts: &[&str]) -> Run {
    let config = Config::parse(texts).unwrap_or_else(|error| panic!("{error}"));
    let mut rows = Vec::new();
    let report = Simulation::new(&config).unwrap().run(|row| rows.push(row));
    Run {
        rows,
        report: serde_json::to_value(report).unwrap(),
    }
}

impl Run {
    /// The report of the only loop.
    pub fn only_loop(&self) -> &Value {
        self.report["loops"]
            .as_object()
            .unwrap()
            .values()
            .next()
            .unwrap()
    }

    pub fn between(&self, from: f64, to: f64) -> impl Iterator<Item = &Row> {
        self.rows
            .iter()
            .filter(move |row| (from..to).contains(&row.time))
    }

    /// The IAE of a run with one loop.
    pub fn iae(&self, from: f64, to: f64) -> f64 {
        self.between(from, to)
            .map(|row| (row.setpoint - row.measurement).abs())
            .sum::<f64>()
            * self.rows[1].time
    }
}

/// The binary, unaffected by any `DEADTIME_` variable of whoever runs the tests.
pub fn deadtime() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_deadtime"));
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("DEADTIME_"))
    {
        command.env_remove(name);
    }
    command
}

/// Asserts that `value` is within `share` of `expected`.
#[track_caller]
pub fn assert_near(value: f64, expected: f64, share: f64) {
    assert!(
        (value - expected).abs() <= share * expected.abs(),
        "{value} is not within {} % of {expected}",
        100.0 * share
    );
}
