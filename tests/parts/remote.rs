//! A remote setpoint, judged by what the plant did.

use crate::common::Run;
use crate::rig::{LAWS, MODEL, OVEN, at, bump, each, most, only, run};
use deadtime::{Config, Mode};
use serde_json::json;

const DEMAND: &str = "signals.demand = { range = [0, 200] }";
const REMOTE: &str = "remote_setpoint.signal = 'demand'";

/// The oven, whose signal starts at 60.
fn follow(keys: &[&str], events: &str, duration: f64) -> Run {
    let events = format!("{{ at = 0, signals.demand = 60 }}, {events}");
    let keys = [&[REMOTE], keys].concat();
    run(&[OVEN, MODEL, DEMAND], &keys, &events, duration)
}

fn refusals(run: &Run) -> Vec<&str> {
    let refused = run.report["refused_events"].as_array().unwrap().iter();
    refused
        .map(|event| event["code"].as_str().unwrap())
        .collect()
}

fn alarm_spells(run: &Run) -> Vec<(f64, bool)> {
    let journal = run.report["journal"].as_array().into_iter().flatten();
    journal
        .filter(|entry| entry["code"] == "remote-lost")
        .map(|entry| (entry["time"].as_f64().unwrap(), entry["active"] == true))
        .collect()
}

#[test]
fn the_plant_follows_the_signal_as_it_would_an_operator() {
    each(LAWS, |law| {
        for ramp in ["setpoint = 60", "setpoint_rate = 0.1"] {
            let remote = follow(&[law, ramp], "{ at = 600, signals.demand = 80 }", 1500.0);
            let local = run(
                &[OVEN, MODEL],
                &[law, ramp],
                "{ at = 600, setpoint = 80 }",
                1500.0,
            );
            assert!(remote.rows == local.rows);
            assert!((at(&remote, 1499.0).measurement - 80.0).abs() < 0.1);
            assert_eq!(remote.only_loop()["source"]["setpoint"], "remote");
        }
    });
}

#[test]
fn ratio_bias_and_limits_apply_in_that_order() {
    let keys = "remote_setpoint = { ratio = 0.5, bias = 10, limits = [30, 90] }";
    let events = "{ at = 10, signals.demand = 200 }, { at = 20, signals.demand = 0 }";
    let run = follow(&[keys], events, 30.0);
    assert_eq!(
        [0.0, 10.0, 20.0].map(|time| at(&run, time).setpoint),
        [40.0, 90.0, 30.0]
    );
}

#[test]
fn local_keeps_the_setpoint_and_only_local_takes_commands() {
    let profile = "profile.segments = [{ to = 70, time = 100 }]";
    let events = "{ at = 500, setpoint = 90 }, { at = 501, profile = 'start' },
        { at = 600, remote = false }, { at = 601, signals.demand = 100 },
        { at = 700, setpoint = 65 }, { at = 800, profile = 'start' }, { at = 810, remote = true },
        { at = 1000, remote = true }";
    let run = follow(&["setpoint = 30", profile], events, 1600.0);
    assert_eq!(refusals(&run), ["remote", "remote", "profile-state"]);
    assert!(run.between(0.0, 700.0).all(|row| row.setpoint == 60.0));
    assert!(bump(&run, 590.0..700.0) < 0.01);
    assert_eq!(
        [700.0, 999.0, 1000.0].map(|time| at(&run, time).setpoint),
        [65.0, 70.0, 100.0]
    );
    assert!((at(&run, 1599.0).measurement - 100.0).abs() < 0.1);
    assert_eq!(run.only_loop()["remote"], true);
}

#[test]
fn a_lost_signal_leaves_the_last_setpoint_or_the_fallback_until_it_returns() {
    // A broken wire, a reading beyond the sensor's range, and a setpoint that would trip the loop.
    each(["'lost'", "400", "160"], |bad| {
        for (keys, meanwhile) in [
            ("setpoint = 60", 60.0),
            ("remote_setpoint.fallback = 25", 25.0),
        ] {
            let events = format!(
                "{{ at = 100, signals.demand = {bad} }}, {{ at = 101, signals.demand = 60 }},
                {{ at = 500, signals.demand = {bad} }}, {{ at = 1000, signals.demand = 70 }}"
            );
            let run = follow(&[keys, "input.limits = [0, 150]"], &events, 1500.0);
            // Three bad readings may be a glitch.
            assert_eq!(alarm_spells(&run), [(501.5, true), (1000.0, false)]);
            assert!(run.between(0.0, 501.5).all(|row| row.setpoint == 60.0));
            assert!((at(&run, 999.0).measurement - meanwhile).abs() < 0.1);
            assert!((at(&run, 1499.0).measurement - 70.0).abs() < 0.1);
        }
    });
}

#[test]
fn in_local_a_lost_signal_is_no_alarm_but_remote_is_refused() {
    let events = "{ at = 10, signals.demand = 'lost' }, { at = 20, remote = true }";
    let run = follow(
        &["setpoint = 50, remote_setpoint.mode = 'local'"],
        events,
        30.0,
    );
    assert_eq!(refusals(&run), ["remote-lost"]);
    assert_eq!(alarm_spells(&run), []);
    assert!(run.rows.iter().all(|row| row.setpoint == 50.0));
}

#[test]
fn the_output_stays_safe_until_the_first_reading_of_the_signal() {
    let keys = [REMOTE, "setpoint = 150"];
    let events = "{ at = 0, signals.demand = 'lost' }, { at = 1, signals.demand = 20 }";
    let run = run(&[OVEN, MODEL, DEMAND], &keys, events, 20.0);
    assert_eq!(most(&run, 0.0..20.0, |row| row.output), 0.0);
}

#[test]
fn a_relay_test_ignores_the_noise_of_the_signal_and_ends_at_a_real_move() {
    let noise: String = (1..400)
        .map(|i| format!("{{ at = {}, signals.demand = {} }},", 3 * i, 59 + i % 3))
        .collect();
    let test = |more: &str| {
        let events = format!("{{ at = 0, signals.demand = 60 }}, {more}");
        run(
            &[OVEN, DEMAND],
            &[REMOTE, "mode = 'autotune', setpoint = 100"],
            &events,
            1200.0,
        )
    };
    let run = test(&noise);
    assert_eq!(run.only_loop()["autotune"]["status"], "done");
    let testing: Vec<_> = run
        .rows
        .iter()
        .filter(|row| row.mode == Mode::Autotune)
        .collect();
    assert!(testing.iter().all(|row| row.setpoint == 60.0));

    let late = testing.last().unwrap().time - 20.0;
    let run = test(&format!("{{ at = {late}, signals.demand = 30 }}"));
    assert_eq!(run.only_loop()["autotune"]["status"], "failed");
    assert_eq!(
        (at(&run, late).mode, at(&run, late).setpoint),
        (Mode::Manual, 30.0)
    );
}

/// A signal that wanders by a degree around 60.
fn wander(until: usize) -> String {
    let level = |time: usize| 60.0 + (0.7 * time as f64).sin() * (0.013 * time as f64).cos();
    let event = |time| format!("{{ at = {time}, signals.demand = {} }},", level(time));
    (1..until).map(event).collect()
}

#[test]
fn a_restless_signal_hides_no_failed_sensor() {
    each(
        ["sensor-detached", "sensor-stuck", "actuator-dead"],
        |fault| {
            let events = format!(
                "{} {{ at = 0, noise = 0.05 }}, {{ at = 600, fault = '{fault}' }}",
                wander(3000)
            );
            let run = follow(
                &[],
                &format!("{events}, {{ at = 700, load = -10 }}"),
                3000.0,
            );
            assert_eq!(at(&run, 599.0).mode, Mode::Auto);
            assert_eq!(
                (at(&run, 2999.0).mode, at(&run, 2999.0).output),
                (Mode::Fault, 0.0)
            );
        },
    );
}

#[test]
fn a_restless_signal_is_no_oscillation_and_hides_none() {
    let healthy = follow(&[], &wander(3000), 3000.0);
    assert_eq!(healthy.only_loop()["alarms"], json!([]));
    assert_eq!(healthy.only_loop()["mode"], "auto");
    let events = format!("{} {{ at = 500, plant.dead_time = 35 }}", wander(3000));
    assert_ne!(follow(&[], &events, 3000.0).only_loop()["detuned"], 0);
}

#[test]
fn it_follows_another_loops_measurement_in_the_same_sample() {
    let leader = "plants.wall = { gain = 1, lags = [30], dead_time = 2, ambient = 20 }
        loops.wall = { sample_time = 0.5, mode = 'manual', output.range = [0, 100] }";
    let keys = ["remote_setpoint = { signal = 'wall', bias = 5 }"];
    let run = run(
        &[OVEN, MODEL, leader],
        &keys,
        "{ at = 10, loop = 'wall', output = 50 }",
        200.0,
    );
    let [oven, wall] = ["oven", "wall"].map(|name| only(&run, name).rows);
    assert!(
        oven.iter()
            .zip(&wall)
            .all(|(oven, wall)| oven.setpoint == wall.measurement + 5.0)
    );
    assert!(oven.last().unwrap().setpoint > 70.0);
}

#[test]
fn bad_settings_are_refused_by_name() {
    let cases = [
        ("remote_setpoint.signal = 'demnad'", "did you mean `demand`"),
        ("remote_setpoint.signal = 'oven'", "own measurement"),
        ("remote_setpoint.ratio = 0", "remote_setpoint.ratio"),
        ("remote_setpoint.fallback = 160", "remote_setpoint.fallback"),
        (
            "remote_setpoint.limits = [20, 160]",
            "remote_setpoint.limits",
        ),
        (
            "profile = { start = true, segments = [{ hold = 10 }] }",
            "remote_setpoint.mode",
        ),
    ];
    each(cases, |(keys, words)| {
        let own = [REMOTE, "input.limits = [0, 150]", keys]
            .map(|keys| format!("loops.oven = {{ {keys} }}"));
        let error = Config::parse(&[OVEN, DEMAND, &own[0], &own[1], &own[2]]).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    });
}
