//! What learning and the search for stiction cost: 1,000 loops, sampled every second for a day, each with a step of its
//! setpoint. All have a wandering load, so that every window is examined, and half have fouled.

#[allow(dead_code)]
mod common;

use common::{cpu_seconds, figure};
use deadtime::{Config, Simulation};
use std::process::ExitCode;

const LOOPS: u32 = 1000;
const DAY_SECONDS: f64 = 86_400.0;

/// The CPU seconds of the whole simulation, and the loops that end with an alarm.
fn day(keys: &str) -> (f64, usize) {
    let one = |i: u32| {
        let rest = format!("lags = [60, 10], dead_time = {}", 20 + i % 40);
        format!(
            "[plants.l{i}]\ngain = {}\n{}\nnoise = 0.05\nwandering_load = {{ rms = 0.5, time = 600 }}
            [loops.l{i}]\nsample_time = 1\nsetpoint = 40\noutput.range = [0, 100]\n{keys}
            model = {{ gain = 1.5, {rest} }}\ntuning.rule = 'kaya'
            [[events]]\nloop = 'l{i}'\nat = {}\nsetpoint = 55\n",
            [1.5, 0.9][i as usize % 2],
            rest.replace(", d", "\nd"),
            3000 + 80 * i
        )
    };
    let loops: String = (0..LOOPS).map(one).collect();
    let config = Config::parse(&[&format!("scenario.duration = {DAY_SECONDS}\n{loops}")]).unwrap();
    let began = cpu_seconds();
    let report = serde_json::to_value(Simulation::new(&config).unwrap().run(|_| {})).unwrap();
    let seconds = cpu_seconds() - began;
    let loops = report["loops"].as_object().unwrap().values();
    (seconds, loops.filter(|l| !l["alarm"].is_null()).count())
}

fn main() -> ExitCode {
    let (with, alarms) = day("adapt = 'apply'");
    let (without, _) = day("adapt = 'off'\noscillation = 'off'");
    println!(
        "{with:.1} s of CPU, which is {:.2} times that with both off; {alarms} loops have an alarm",
        with / without
    );
    // This has the plants, the control and the health in it too.
    match figure(
        "per cent of one CPU, for everything",
        100.0 * with / DAY_SECONDS,
        10.0,
    ) {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    }
}
