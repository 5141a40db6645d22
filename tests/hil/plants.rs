//! The keys of built-in plants, against closed forms, and the report of an event that is refused.

use crate::common::{Run, assert_near, simulate};
use crate::daemon::Folder;
use deadtime::Config;

const LOOP: &str = "loops.a = { sample_time = 1, mode = 'manual', setpoint = 0, output.range = [-100, 100], guard.enabled = false }";

fn run(plant: &str, events: &str, duration: f64) -> Run {
    simulate(&[
        LOOP,
        &format!("plants.a = {{ {plant} }}\nevents = [{events}]\nscenario.duration = {duration}"),
    ])
}

fn last(run: &Run) -> f64 {
    run.rows.last().unwrap().true_value
}

#[test]
fn a_jacket_heats_and_cools_by_paths_of_their_own() {
    let jacket = "gain = 0.8, lags = [120, 20], dead_time = 10, cooling = { gain = -3.2, lags = [60, 20], dead_time = 6 }";
    assert_near(
        last(&run(jacket, "{ at = 0, output = 10 }", 3000.0)),
        8.0,
        1e-6,
    );
    assert_near(
        last(&run(jacket, "{ at = 0, output = -10 }", 3000.0)),
        -32.0,
        1e-6,
    );
    let oven = "preset = 'oven', cooling = { gain = -1, lags = [60] }";
    assert_near(
        last(&run(oven, "{ at = 0, output = -10 }", 3000.0)),
        12.0,
        1e-6,
    );
}

#[test]
fn a_dosing_line_dilutes_stands_still_and_is_read_now_and_then() {
    let line = "gain = 2, lags = [5], dead_time = 20, dilution = true, sensor_period = '150s'";
    let events =
        "{ at = 0, output = 10 }, { at = 400, flow = 0.4 }, { at = 1000, flow = 0, output = 0 }";
    let run = run(line, events, 2000.0);
    for (time, reading) in [
        (149, 0.0),
        (150, 20.0),
        (449, 20.0),
        (600, 50.0),
        (1999, 50.0),
    ] {
        assert!(
            (run.rows[time].measurement - reading).abs() < 1e-6,
            "{:?}",
            run.rows[time]
        );
    }
}

#[test]
fn zones_heat_each_other() {
    let zones = "scenario.duration = 2000
        loops.b = { sample_time = 2, mode = 'manual', setpoint = 0 }
        plants.a = { gain = 1, lags = [20], ambient = 20, neighbours.b = { gain = 0.5, lags = [30] } }
        plants.b = { gain = 1, lags = [20], ambient = 20, neighbours.a = { gain = 0.5, lags = [30] } }
        events = [{ at = 0, loop = 'a', output = 30 }]";
    let run = simulate(&[LOOP, zones]);
    // They solve a = 30 + b / 2 and b = a / 2.
    for (index, rise) in [(0, 40.0), (1, 20.0)] {
        assert_near(
            run.rows
                .iter()
                .rfind(|row| row.loop_index == index)
                .unwrap()
                .true_value,
            20.0 + rise,
            1e-6,
        );
    }
}

#[test]
fn the_presets_from_first_principles_settle_where_their_balances_say() {
    let steam = (30f64.sqrt() - 1.0) / 29.0;
    let pumped = |lifting: f64| (2500.0 - lifting * lifting).sqrt();
    for (preset, duration, level) in [
        // 2 kW through 0.45 K/W.
        ("kiln", 2e5, 920.0),
        ("espresso", 6e4, 22.0 + 550.0 / (0.25 + 0.4)),
        ("exchanger", 1e3, 15.0 + 130.0 * steam / (1.0 + 0.3 * steam)),
        ("orifice-tank", 1e4, (pumped(25.0) / 97.0 / 0.06).powi(2)),
        ("flow", 100.0, 0.5 * pumped(20.0)),
        ("dryer", 3e3, 30.0 / 1.14f64.powi(8)),
        (
            "tclab-board",
            3e3,
            21.0 + 50.0 * 200.0 / 5720.0 / (0.05 + 1.0 / 120.0),
        ),
        ("tube-furnace", 6e4, 22.0 + 600.0 * 1.3),
    ] {
        let plant = format!(
            "preset = '{preset}', wandering_load = {{ rms = 0, time = 1 }}, actuator.resolution = 0"
        );
        assert_near(
            last(&run(&plant, "{ at = 0, output = 50 }", duration)),
            level,
            1e-4,
        );
    }
}

#[test]
fn such_a_preset_takes_the_place_of_an_earlier_files_plant_and_can_be_swept() {
    let earlier = "plants.a = { gain = 7, lags = [1] }\nscenario.duration = 100\nevents = [{ at = 0, output = 100 }]";
    assert_near(
        last(&simulate(&[LOOP, earlier, "plants.a.preset = 'flow'"])),
        0.5 * 9600f64.sqrt(),
        1e-6,
    );
    let sweep = "plants.a.preset = 'flow'
        sweep.parameters.seed = [1, 2, 3, 4, 5, 6, 7, 8]
        expect = [{ metric = 'true_value', from = 90, min = 36.7, max = 65.4 }, { metric = 'true_value', from = 90, max = 49 }]";
    let folder = Folder::with(&[("a.toml", LOOP), ("b.toml", earlier), ("c.toml", sweep)]);
    // A seed varies the pump by up to a third, either way.
    let report = folder
        .run("sim a.toml b.toml c.toml --json")
        .expect(1, &[])
        .json();
    assert_eq!(report["expectations"][0]["passed"], true);
    assert!((1..8).contains(&report["sweep"]["failed"].as_u64().unwrap()));
}

#[test]
fn keys_that_make_no_plant_are_refused_by_name() {
    for (plant, key) in [
        ("gain = 1, flow = 1e-9", "flow"),
        ("gain = 1, output = 'y'", "output"),
        ("gain = 1, parameters.seed = 1", "parameters"),
        ("gain = 1, neighbours.a.gain = 1", "neighbours.a"),
        ("gain = 1, cooling.lags = [1]", "cooling.gain"),
        (
            "gain = 1, actuator.curve = [[1, 0], [0, 1]]",
            "actuator.curve",
        ),
        ("preset = 'kiln', initial_input = 5", "initial_input"),
        ("preset = 'kiln', parameters.mass = 5", "parameters.mass"),
    ] {
        let error = Config::parse(&[LOOP, &format!("plants.a = {{ {plant} }}")])
            .unwrap_err()
            .to_string();
        assert!(error.contains(&format!("plants.a.{key}:")), "{error}");
    }
}

#[test]
fn an_event_that_the_loop_refuses_is_reported_and_fails_nothing() {
    let scenario = "scenario.duration = 2
        plants.a.gain = 1
        loops.a.sample_time = 0.1
        events = [{ at = 0.5, mode = 'auto' }]";
    let folder = Folder::with(&[("a.toml", LOOP), ("b.toml", scenario)]);
    for command in ["sim", "hil"] {
        let ended = folder.run(&format!(
            "{command} a.toml b.toml --json --junit report.xml"
        ));
        let event = ended.expect(0, &["was refused"]).json()["refused_events"][0].take();
        assert_eq!(
            [&event["loop"], &event["key"], &event["code"]],
            ["a", "mode", "no-tuning"]
        );
        assert!(folder.read("report.xml").contains("autotune it first"));
    }
    std::fs::write(folder.path("c.toml"), "events = [{ at = 0.5, ksp = 0.5 }]").unwrap();
    for (command, code) in [("sim", 1), ("hil", 0)] {
        let report = folder
            .run(&format!("{command} a.toml b.toml c.toml --json"))
            .expect(code, &[])
            .json();
        assert_eq!(report["refused_events"][0]["key"], "tune");
    }
    folder
        .run("sim a.toml b.toml")
        .expect(0, &["warning: a: the event `mode` at 0.5 s was refused"]);
}
