//! The scenarios of the parts, with and without their features.

use crate::common::{Run, simulate};
use crate::rig::{below, each, passes, scenario as text};

/// Without the lines that start with one of `keys`.
fn without(name: &str, keys: &[&str]) -> String {
    text(name)
        .lines()
        .filter(|line| !keys.iter().any(|key| line.starts_with(key)))
        .collect::<Vec<_>>()
        .join("\n")
}

#[track_caller]
fn misses(run: &Run, name: &str, metric: &str) {
    let verdicts = run.report["expectations"].as_array().unwrap();
    let missed = verdicts
        .iter()
        .any(|it| it["loop"] == name && it["metric"] == metric && it["passed"] == false);
    assert!(missed, "{verdicts:#?}");
}

#[test]
fn the_heater_needs_its_switching() {
    passes(&simulate(&[&text("switched-heater")]));
    misses(
        &simulate(&[&without("switched-heater", &["period", "min_o"])]),
        "oven",
        "device_switches",
    );
}

#[test]
fn looking_ahead_leaves_a_third_of_the_error() {
    let [ahead, blind] = ["", "loops.oven.profile.look_ahead = false"]
        .map(|layer| simulate(&[&text("profile"), layer]));
    passes(&ahead);
    misses(&blind, "oven", "iae");
    println!(
        "IAE {} against {}",
        ahead.iae(0.0, 1e9),
        blind.iae(0.0, 1e9)
    );
    below(ahead.iae(0.0, 1e9), blind.iae(0.0, 1e9) / 3.0);
}

#[test]
fn feedforward_leaves_a_tenth_of_the_error() {
    let [with, bare] = [
        text("feedforward"),
        without("feedforward", &["feedforward"]),
    ]
    .map(|text| simulate(&[&text]));
    passes(&with);
    misses(&bare, "dryer", "iae");
    println!(
        "IAE {} against {}",
        with.iae(300.0, 1e9),
        bare.iae(300.0, 1e9)
    );
    below(with.iae(300.0, 1e9), 0.1 * bare.iae(300.0, 1e9));
}

#[test]
fn the_batch_needs_the_loop_on_its_jacket() {
    let text = text("cascade");
    passes(&simulate(&[&text]));
    // The same two plants in series, under one loop.
    let single = "plants.batch = { gain = 1.08, lags = [200, 20, 3], dead_time = 63, ambient = 20, noise = 0.02 }
        loops.batch = { sample_time = 1, mode = 'autotune', setpoint = 70, output.range = [0, 100] }
        scenario.duration = '3h'";
    let rest = text[text.find("[[events]]").unwrap()..].replace("\"jacket\"", "\"batch\"");
    misses(&simulate(&[single, &rest]), "batch", "peak_deviation");
}

#[test]
fn the_heater_needs_its_schedule_and_the_pipe_its_flow() {
    passes(&simulate(&[&text("schedule")]));
    let bare = simulate(&[&without("schedule", &["schedule", "flow = {"])]);
    each(
        [("heater", "peak_deviation"), ("pipe", "overshoot")],
        |(name, metric)| misses(&bare, name, metric),
    );
}

#[test]
fn the_reactor_needs_its_cooling() {
    passes(&simulate(&[&text("reactor")]));
    misses(
        &simulate(&[&without("reactor", &["cooling = { range"])]),
        "batch",
        "peak_deviation",
    );
}

#[test]
fn the_peltier_stage_needs_a_tuning_for_each_side() {
    passes(&simulate(&[&text("peltier")]));
    let bare = simulate(&[&without("peltier", &["cooling = { bipolar"])]);
    misses(&bare, "stage", "peak_deviation");
}

#[test]
fn the_dose_needs_its_pacing() {
    let [paced, bare] =
        ["", "loops.dose.flow.pace = false"].map(|layer| simulate(&[&text("dosing"), layer]));
    passes(&paced);
    misses(&bare, "dose", "true_value");
}

#[test]
fn the_elements_need_their_cap() {
    let [capped, bare] =
        ["", "loops.element.setpoint = 2000"].map(|layer| simulate(&[&text("element"), layer]));
    passes(&capped);
    misses(&bare, "element", "true_value");
}

#[test]
fn the_zones_need_their_common_clock() {
    passes(&simulate(&[&text("zones")]));
    let starts = ["middle", "back"]
        .map(|name| format!("[[events]]\nat = '3h'\nloop = '{name}'\nprofile = 'start'\n"));
    let apart = format!("{}\n{}", without("zones", &["zone_of"]), starts.concat());
    misses(&simulate(&[&apart]), "front", "true_value");
}
