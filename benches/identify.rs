//! The time and memory that `deadtime identify` takes for long logs: `cargo bench --profile dev --bench identify`.

#[allow(dead_code)]
#[path = "../tests/identify/plant.rs"]
mod plant;

use nix::sys::resource::{UsageWho, getrusage};
use plant::{Plant, Row, on_off, random_steps};
use std::io::{BufWriter, Write};
use std::process::{Command, ExitCode};
use std::time::Instant;

const MOST_SECONDS: f64 = 5.0;
const MOST_MEGABYTES: f64 = 200.0;
/// Of the times for a million rows and for a tenth of that.
const MOST_RATIO: f64 = 12.0;
/// Of the model's frequency response, so that speed is not won by a wrong answer.
const MOST_ERROR: f64 = 0.1;

struct Case {
    name: &'static str,
    plant: Plant,
    record: fn(&Plant, usize) -> Vec<Row>,
    line: fn(&Row) -> String,
}

fn main() -> ExitCode {
    if let [_, flag, path] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--measure"
    {
        measure(path);
        return ExitCode::SUCCESS;
    }
    println!(
        "{:28} {:>9} {:>8} {:>6} {:>6} {:>7}",
        "log", "rows", "seconds", "MB", "ratio", "error"
    );
    let mut met = true;
    for case in cases() {
        let mut shorter = None;
        for rows in [100_000, 1_000_000] {
            let [seconds, megabytes, error] = case.run(rows);
            let ratio = shorter.replace(seconds).map(|shorter| seconds / shorter);
            let shown = ratio.map_or(String::new(), |ratio| format!("{ratio:.1}"));
            println!(
                "{:28} {rows:9} {seconds:8.2} {megabytes:6.0} {shown:>6} {:5.1} %",
                case.name,
                100.0 * error
            );
            met &= seconds <= MOST_SECONDS && megabytes <= MOST_MEGABYTES && error <= MOST_ERROR;
            met &= ratio.is_none_or(|ratio| ratio <= MOST_RATIO);
        }
    }
    let verdict = if met { "met" } else { "NOT MET" };
    println!(
        "bounds of {MOST_SECONDS} s, {MOST_MEGABYTES} MB and a ratio of {MOST_RATIO}: {verdict}"
    );
    if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

fn cases() -> [Case; 3] {
    let plain = |Row { t, u, y }: &Row| format!("{t},{u},{y:.3}");
    [
        Case {
            name: "random steps, seconds",
            plant: Plant::new(0.8, &[40.0, 10.0], 12.0),
            record: |plant, rows| plant.record(1.0, rows, 0.1, random_steps(60.0, 1)),
            line: plain,
        },
        Case {
            name: "one step, seconds",
            plant: Plant::new(0.8, &[60_000.0], 15_000.0),
            record: |plant, rows| {
                plant.record(5e5 / rows as f64, rows, 0.1, |t, _| {
                    50.0 * f64::from(t > 2e4)
                })
            },
            line: plain,
        },
        Case {
            name: "on/off, dates",
            plant: Plant::new(0.6, &[900.0, 120.0], 60.0),
            record: |plant, rows| plant.record(1.0, rows, 0.05, on_off(45.0, 0.5)),
            line: |Row { t, u, y }| {
                let date = jiff::Timestamp::from_second(1_772_000_000 + *t as i64).unwrap();
                format!("{},{u},{y:.2}", date.strftime("%d/%m/%Y %T"))
            },
        },
    ]
}

impl Case {
    /// The seconds, the megabytes and the model's error.
    fn run(&self, rows: usize) -> [f64; 3] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = BufWriter::new(file.as_file());
        writeln!(writer, "time (s),heater,temperature").unwrap();
        (self.record)(&self.plant, rows)
            .iter()
            .for_each(|row| writeln!(writer, "{}", (self.line)(row)).unwrap());
        writer.flush().unwrap();
        let output = Command::new(std::env::current_exe().unwrap())
            .arg("--measure")
            .arg(file.path())
            .output()
            .unwrap();
        let (seconds, megabytes, model): (f64, f64, serde_json::Value) =
            serde_json::from_slice(&output.stdout)
                .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        [seconds, megabytes, self.plant.error_of(&model)]
    }
}

/// In a process of its own, since the system keeps only one peak of memory for all of a process's children.
fn measure(path: &str) {
    let start = Instant::now();
    let output = Command::new(env!("CARGO_BIN_EXE_deadtime"))
        .args(["identify", path, "--json"])
        .output()
        .unwrap();
    let seconds = start.elapsed().as_secs_f64();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let megabytes = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() as f64 * 1024.0 / 1e6;
    let answer: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    println!("[{seconds}, {megabytes}, {}]", answer["model"]);
}
