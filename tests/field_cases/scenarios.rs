//! The scenarios in the folder of this name. Each says in its first line what is right.

use crate::common::{Run, simulate};
use deadtime::Mode;

fn on_ten_seeds(scenario: &str) -> impl Iterator<Item = Run> {
    (1..=10).map(move |seed| {
        let run = simulate(&[scenario, &format!("scenario.seed = {seed}")]);
        for report in run.report["loops"].as_object().unwrap().values() {
            let is_tuned = report["autotune"]["status"] == "done" && report["mode"] == "auto";
            assert!(is_tuned && report["detuned"] == 0, "seed {seed}: {report}");
        }
        for expectation in run.report["expectations"].as_array().into_iter().flatten() {
            assert_eq!(expectation["passed"], true, "seed {seed}: {expectation}");
        }
        run
    })
}

macro_rules! scenarios {
    ($($test:ident: $file:literal,)*) => {$(
        #[test]
        fn $test() {
            let scenario = include_str!(concat!("scenarios/", $file, ".toml"));
            assert!(on_ten_seeds(scenario).all(|run| run.report["expectations"][0]["passed"] == true));
        }
    )*};
}

scenarios! {
    noise_does_not_swing_the_valve_of_a_cascade: "cascade-noise",
    a_house_is_tuned_under_the_weather: "daily-weather",
    the_model_is_that_of_the_setpoint: "gain-grows",
    a_room_is_not_left_to_go_cold: "lived-in-room",
    a_long_pipe_is_not_overdosed: "long-pipe-quick-sample",
    long_pulses_reach_the_setpoint: "long-pulses",
    a_heater_that_is_still_cooling_is_tuned: "still-warm",
}

#[test]
fn one_pulse_an_hour_leaves_no_offset() {
    for run in on_ten_seeds(include_str!("scenarios/hourly-compressor.toml")) {
        let late: Vec<f64> = run
            .between(48.0 * 3600.0, f64::INFINITY)
            .map(|row| row.true_value)
            .collect();
        let mean = late.iter().sum::<f64>() / late.len() as f64;
        assert!((mean - 8.0).abs() < 0.1, "{mean}");
    }
}

#[test]
fn a_tank_that_drains_is_tuned_from_its_safe_output() {
    for setpoint in [40.0, 50.0, 60.0] {
        let scenario = format!(
            "scenario.duration = '1h'
            plants.a.preset = 'tank'
            loops.a = {{ sample_time = 0.5, mode = 'autotune', setpoint = {setpoint}, output = {{ range = [0, 100], safe = 0 }} }}"
        );
        for run in on_ten_seeds(&scenario) {
            let lowest = run
                .rows
                .iter()
                .map(|row| row.true_value)
                .fold(f64::INFINITY, f64::min);
            assert!(lowest > 10.0, "the tank fell to {lowest}");
            let mut late = run.between(3000.0, 3600.0);
            assert!(
                late.all(|row| row.mode == Mode::Auto && (row.true_value - setpoint).abs() < 0.2)
            );
        }
    }
}

/// The reading is held for five samples, so the first ones show too little of the noise.
const DOSING_LINE: &str = "scenario.duration = '3h'
    plants.a = { gain = 0.12, lags = [25, 15], dead_time = 220, noise = 0.02, quantum = 0.01, sensor_period = 10 }
    loops.a = { sample_time = 2, mode = 'manual', setpoint = 3, output = { range = [0, 100], safe = 0 } }";

#[test]
fn a_plant_that_is_mostly_dead_time_is_not_overdosed_from_any_start() {
    for lead_in in [
        "",
        "{ at = 0, output = 22.5 },",
        "{ at = 0, output = 22.5 }, { at = 760, output = 0 },",
    ] {
        let events =
            format!("events = [{lead_in} {{ at = 1000, mode = 'autotune' }}]\n{DOSING_LINE}");
        for run in on_ten_seeds(&events) {
            let highest = run
                .rows
                .iter()
                .map(|row| row.true_value)
                .fold(0.0, f64::max);
            // A third of the range gives 4, and the first step from 22.5 nearly as much.
            assert!(highest < 4.2, "{highest} after {lead_in}");
        }
    }
}

#[test]
fn the_handover_to_auto_swings_little_further_than_the_cycle_did() {
    for run in on_ten_seeds(&format!(
        "events = [{{ at = 0, mode = 'autotune' }}]\n{DOSING_LINE}"
    )) {
        let handover = run
            .rows
            .iter()
            .position(|row| row.mode == Mode::Auto)
            .unwrap();
        let furthest = |rows: &[deadtime::Row]| {
            rows.iter()
                .map(|row| (row.true_value - 3.0).abs())
                .fold(0.0, f64::max)
        };
        // The last relay level is still in the pipe at the handover.
        let cycle = furthest(&run.rows[handover - 250..handover + 150]);
        // The law starts from the relay's low level, and turns round from there.
        assert!(furthest(&run.rows[handover + 150..]) < 2.0 * cycle);
    }
}
