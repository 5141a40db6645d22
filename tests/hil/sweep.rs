//! `[sweep]` and the presets, on a loop in manual, where the measurement has a closed form.

use crate::common::assert_near;
use crate::daemon::Folder;

const STEP: &str = "
    scenario.duration = 20
    plants.oven = { gain = 2, lags = [4], dead_time = 2 }
    loops.oven = { sample_time = 0.1, mode = 'manual', setpoint = 0 }
    events = [{ at = 0, output = 1 }]
    expect = [{ metric = 'measurement', from = 6, to = 6.05, max = 2 }]
    [sweep]
    gain = [0.5, 1.5]
    lags = [0.5, 1, 2]
    dead_time = [0.5, 1.5]";

/// The measurement after 6 s.
fn reached(gain: f64, lags: f64, dead_time: f64) -> f64 {
    2.0 * gain * (1.0 - (-(6.0 - 2.0 * dead_time) / (4.0 * lags)).exp())
}

#[test]
fn a_grid_reports_its_worst_corner() {
    let folder = Folder::with(&[("a.toml", STEP)]);
    let report = folder
        .run("sim a.toml --json --junit a.xml")
        .expect(1, &[])
        .json();
    // Above 2 are those with the high gain, and more than ln 3 lags after the dead time: 2.5, 1.5 and 1.25.
    assert_eq!(
        [&report["sweep"]["runs"], &report["sweep"]["failed"]],
        [12, 3]
    );
    assert_eq!(
        ["gain", "lags", "dead_time"].map(|key| &report["sweep"]["worst"][key]),
        [1.5, 0.5, 0.5]
    );
    assert_near(
        report["expectations"][0]["value"].as_f64().unwrap(),
        reached(1.5, 0.5, 0.5),
        1e-9,
    );
    assert!(
        folder
            .read("a.xml")
            .contains("gain ×1.5, lags ×0.5, dead time ×0.5")
    );
}

#[test]
fn draws_lie_between_the_factors_and_follow_the_seed() {
    let folder = Folder::with(&[
        ("a.toml", STEP),
        ("b.toml", "sweep.runs = 200"),
        ("c.toml", "scenario.seed = 99"),
    ]);
    let run = |files: &str| {
        folder
            .run(&format!("sim a.toml {files} --json"))
            .expect(1, &[])
            .json()
    };
    let report = run("b.toml");
    assert_eq!(report, run("b.toml"));
    assert_ne!(
        report["sweep"]["worst"]["gain"],
        run("b.toml c.toml")["sweep"]["worst"]["gain"]
    );
    let verdict = &report["expectations"][0];
    let [gain, lags, dead_time] =
        ["gain", "lags", "dead_time"].map(|key| verdict["case"][key].as_f64().unwrap());
    assert_near(
        verdict["value"].as_f64().unwrap(),
        reached(gain, lags, dead_time),
        1e-9,
    );
    assert!((2.0..reached(1.5, 0.5, 0.5)).contains(&reached(gain, lags, dead_time)));
}

#[test]
fn a_factor_that_makes_no_sense_is_refused() {
    Folder::with(&[("a.toml", STEP), ("b.toml", "sweep.gain = [0]")])
        .run("sim a.toml b.toml")
        .expect(2, &["sweep.gain"]);
}

#[test]
fn the_presets_are_the_plants_that_the_manual_lists() {
    let two_lags =
        |t: f64, a: f64, b: f64| 1.0 - (a * (-t / a).exp() - b * (-t / b).exp()) / (a - b);
    // After 100 s at an output of 150, which the actuator stops at 100.
    for (preset, expected) in [
        ("oven", 22.0 + 300.0 * two_lags(80.0, 180.0, 25.0)),
        ("pipe", 15.0 + 80.0 * two_lags(60.0, 8.0, 2.0)),
        ("tank", 50.0 + 0.005 * (100.0 - 40.0) * (92.0 - 5.0)),
        ("tclab", 21.0 + 70.0 * two_lags(98.0, 140.0, 20.0)),
    ] {
        let run = crate::common::simulate(&[&format!(
            "scenario.duration = 101
            plants.oven = {{ preset = '{preset}', noise = 0, quantum = 0 }}
            loops.oven = {{ sample_time = 1, mode = 'manual' }}
            events = [{{ at = 0, output = 150 }}]"
        )]);
        assert_near(run.rows[100].measurement, expected, 1e-6);
    }
}
