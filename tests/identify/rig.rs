//! Runs the binary on a log, and collects what is wrong with its answers.

use crate::common::deadtime;
use crate::plant::{Plant, Row};
use serde_json::Value;
use std::io::Write;

pub struct Answer {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
    /// Null unless JSON was printed.
    pub json: Value,
}

pub type Verdict = Result<(), String>;

pub fn ensure(condition: bool, problem: impl std::fmt::Display) -> Verdict {
    if condition {
        Ok(())
    } else {
        Err(problem.to_string())
    }
}

/// Fails with a list of every case that is wrong.
#[track_caller]
pub fn check<Name: std::fmt::Display>(cases: impl IntoIterator<Item = (Name, Verdict)>) {
    let faults: Vec<String> = cases
        .into_iter()
        .filter_map(|(name, verdict)| Some(format!("{name}: {}", verdict.err()?)))
        .collect();
    assert!(
        faults.is_empty(),
        "{} cases failed:\n{}",
        faults.len(),
        faults.join("\n")
    );
}

pub fn run(command: &mut std::process::Command) -> Answer {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    let json = serde_json::from_str(&stdout).unwrap_or_default();
    Answer {
        status: output.status.code().unwrap_or(-1),
        stdout,
        stderr,
        json,
    }
}

pub fn saved(text: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_ref()).unwrap();
    file
}

pub fn identify(log: impl AsRef<[u8]>, flags: &[&str]) -> Answer {
    run(deadtime()
        .arg("identify")
        .arg(saved(log).path())
        .arg("--json")
        .args(flags))
}

/// The plant of the tests that are about reading.
pub fn oven() -> Plant {
    Plant::new(0.8, &[40.0], 12.0)
}

/// Ten minutes of it, with a step up and a step down.
pub fn oven_rows(step: f64) -> Vec<Row> {
    let input = |t: f64, _| 50.0 * f64::from(t >= 40.0) - 30.0 * f64::from(t >= 340.0);
    oven().record(step, (600.0 / step) as usize, 0.03, input)
}

pub fn written(head: &str, rows: &[Row], line: impl Fn(Row) -> String) -> String {
    let head = if head.is_empty() {
        String::new()
    } else {
        format!("{head}\n")
    };
    rows.iter()
        .fold(head, |text, &row| text + &line(row) + "\n")
}

/// The oven's log, with a row every 2 s.
pub fn log(head: &str, line: impl Fn(Row) -> String) -> String {
    written(head, &oven_rows(2.0), line)
}

pub fn csv(rows: &[Row]) -> String {
    written("time,u,y", rows, |Row { t, u, y }| format!("{t},{u},{y}"))
}

/// The time `t` after five minutes to midnight on 4 March 2026.
pub fn stamp(t: f64, form: &str) -> String {
    let start = jiff::civil::date(2026, 3, 4).at(23, 55, 0, 0);
    (start + jiff::SignedDuration::from_secs_f64(t))
        .strftime(form)
        .to_string()
}

impl Answer {
    pub fn number(&self, pointer: &str) -> f64 {
        self.json
            .pointer(pointer)
            .and_then(Value::as_f64)
            .unwrap_or(f64::NAN)
    }

    pub fn succeeds(&self) -> Verdict {
        ensure(
            self.status == 0,
            format!("status {}: {}", self.status, self.stderr),
        )
    }

    pub fn finds(&self, plant: &Plant, share: f64) -> Verdict {
        self.succeeds()?;
        let (error, json) = (plant.error_of(&self.json["model"]), &self.json);
        ensure(
            error <= share,
            format!(
                "off by {error:.3}: {} {} {}",
                json["model"], json["fit"], json["warnings"]
            ),
        )
    }

    /// With every row read.
    pub fn finds_the_oven(&self) -> Verdict {
        self.finds(&oven(), 0.02)?;
        ensure(self.json["log"]["garbled"] == 0, &self.json["warnings"])
    }

    pub fn warns(&self, words: &str) -> Verdict {
        self.succeeds()?;
        let warnings = self.json["warnings"].to_string();
        ensure(
            warnings.contains(words),
            format!("no {words:?} in {warnings}, with {}", self.json["model"]),
        )
    }

    pub fn is_sure(&self) -> Verdict {
        self.succeeds()?;
        ensure(self.warns("more careful").is_err(), &self.json["warnings"])
    }

    pub fn refuses(&self, status: i32, words: &str) -> Verdict {
        let problem = format!(
            "status {}: {}{} {}",
            self.status, self.stderr, self.json["model"], self.json["warnings"]
        );
        ensure(
            self.status == status && self.stderr.contains(words),
            problem,
        )
    }
}
