//! Single cases: those in `cases/`, and what an operator sees.

use crate::common::{Run, simulate};
use deadtime::Mode;

const OVEN: &str = "
    scenario.duration = 6000
    plants.oven.preset = 'oven'
    [loops.oven]
    sample_time = 1
    setpoint = 100
    output.range = [0, 100]";
const MODEL: &str = "loops.oven.model = { gain = 3, lags = [180, 25], dead_time = 20 }";
const BY_HAND: &str = "loops.oven = { law = 'pid', tuning = { kp = 0.5, ki = 0.003 } }";
/// The output that holds the setpoint.
const HOLDING: f64 = (100.0 - 22.0) / 3.0;

fn most_output(run: &Run, from: f64) -> f64 {
    run.between(from, f64::INFINITY)
        .map(|row| row.output)
        .fold(0.0, f64::max)
}

#[test]
fn every_case_meets_its_expectations() {
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runaway/cases")).unwrap();
    let paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    assert!(paths.len() >= 9);
    for path in paths {
        let report = simulate(&[&std::fs::read_to_string(&path).unwrap()]).report;
        assert!(
            report["passed"] == true,
            "{path:?}: {:#}",
            report["expectations"]
        );
    }
}

#[test]
fn an_expectation_can_judge_the_true_plant() {
    let layer = "loops.oven.guard.enabled = false
        events = [{ at = 2000, fault = 'sensor-detached' }]
        expect = [{ metric = 'measurement', from = 2001, max = 25 }, { metric = 'true_value', from = 5000, max = 25 }]";
    let verdicts = simulate(&[OVEN, MODEL, layer]).report["expectations"].take();
    // Full power holds the oven at 22 + 3 × 100.
    assert_eq!(
        (&verdicts[0]["passed"], &verdicts[1]["passed"]),
        (&true.into(), &false.into())
    );
    assert!(
        verdicts[1]["measured"].as_str().unwrap().ends_with("322"),
        "{verdicts}"
    );
}

#[test]
fn a_reading_that_jumps_down_is_not_chased() {
    let run = simulate(&[
        OVEN,
        MODEL,
        "events = [{ at = 2000, fault = 'sensor-detached' }]",
    ]);
    assert!(
        most_output(&run, 2000.0) < HOLDING + 17.0,
        "{}",
        most_output(&run, 2000.0)
    );
    assert_eq!(run.only_loop()["fault_code"], "no-response");
}

#[test]
fn a_healthy_loop_gets_over_a_jump_a_spike_and_a_cold_charge() {
    for events in [
        "{ at = 2000, offset = -40 }",
        "{ at = 2000, offset = -70 }, { at = 2001, offset = 0 }, { at = 2100, load = -50 }",
        "{ at = 2000, offset = 70 }, { at = 2001, offset = 0 }, { at = 2100, load = -50 }",
        "{ at = 2000, offset = -40, load = -40 }",
    ] {
        let run = simulate(&[OVEN, MODEL, &format!("events = [{events}]")]);
        assert!(
            run.between(4000.0, 6000.0)
                .all(|row| (row.measurement - 100.0).abs() < 1.0),
            "{events}"
        );
    }
}

#[test]
fn a_load_that_grows_slowly_is_told_from_a_windup() {
    for (tuning, sensor) in [MODEL, BY_HAND]
        .into_iter()
        .flat_map(|tuning| [(tuning, "noise = 0.1"), (tuning, "noise = 0")])
    {
        let drifting = format!("plants.oven = {{ drift = -0.03, {sensor} }}");
        let run = simulate(&[OVEN, tuning, &drifting]);
        assert!(
            run.rows.iter().all(|row| row.mode == Mode::Auto),
            "{tuning}, {sensor}"
        );
    }
}

#[test]
fn in_manual_it_raises_an_alarm_and_leaves_the_output_alone() {
    let alarms = |tuning: &str, fault: &str| {
        let events = format!(
            "events = [{{ at = 2000, output = 20 }}, {{ at = 3000, output = 70 }}, {fault}]"
        );
        let run = simulate(&[OVEN, tuning, &events]);
        assert!(
            run.between(3000.0, 6000.0)
                .all(|row| (row.mode, row.output) == (Mode::Manual, 70.0))
        );
        run.only_loop()["alarms"]
            .as_array()
            .unwrap()
            .iter()
            .map(|alarm| alarm["code"].clone())
            .collect::<Vec<_>>()
    };
    for tuning in [MODEL, BY_HAND] {
        assert_eq!(
            alarms(tuning, "{ at = 2900, fault = 'sensor-stuck' }"),
            ["no-response"],
            "{tuning}"
        );
        assert_eq!(
            alarms(tuning, "{ at = 2900, fault = 'sensor-detached' }"),
            ["no-response"],
            "{tuning}"
        );
        assert_eq!(
            alarms(
                tuning,
                "{ at = 2900, fault = 'sensor-stuck', duration = 2000 }"
            ),
            [""; 0],
            "{tuning}"
        );
        assert_eq!(alarms(tuning, ""), [""; 0], "{tuning}");
    }
    assert_eq!(
        alarms(MODEL, "{ at = 4500, fault = 'sensor-detached' }"),
        ["no-response"]
    );
}

#[test]
fn a_test_that_gets_no_response_latches_and_never_returns_to_auto() {
    let events = "events = [{ at = 2000, mode = 'autotune', fault = 'sensor-stuck' }]";
    // With the guard off it is the test's own end that latches.
    let run = simulate(&[OVEN, MODEL, "loops.oven.guard.enabled = false", events]);
    assert!(
        run.between(2000.0, 6000.0)
            .all(|row| row.mode != Mode::Auto)
    );
    let oven = run.only_loop();
    assert_eq!(
        (&oven["fault_code"], &oven["output"]),
        (&"loop-break".into(), &0.0.into())
    );
    assert!(
        ["sensor", "actuator"]
            .iter()
            .all(|part| oven["fault"].as_str().unwrap().contains(part))
    );
}

#[test]
fn a_reset_with_the_sensor_still_off_heats_no_further_than_the_first_time() {
    let resets: Vec<String> = (0..20)
        .map(|i| format!("{{ at = {}, reset = true }}", 2200 + 150 * i))
        .collect();
    let events = format!(
        "events = [{{ at = 2000, fault = 'sensor-detached' }}, {}]",
        resets.join(", ")
    );
    let run = simulate(&[OVEN, MODEL, &events]);
    assert!(
        run.between(2000.0, 6000.0)
            .all(|row| row.true_value < 100.0 + 0.1 * 300.0)
    );
    assert_eq!(run.only_loop()["mode"], "fault");
}

#[test]
fn the_same_setpoint_again_ends_no_profile_and_no_test() {
    let again = "events = [{ at = 100, setpoint = 100 }, { at = 1000, setpoint = 80 }]";
    let profile = "loops.oven.profile = { start = true, segments = [{ to = 80, time = 500 }, { hold = 9000 }] }";
    assert_eq!(
        simulate(&[OVEN, MODEL, profile, again]).only_loop()["profile"]["state"],
        "running"
    );
    let test = simulate(&[
        OVEN,
        "loops.oven.mode = 'autotune'\nevents = [{ at = 100, setpoint = 100 }]",
    ]);
    assert_eq!(test.only_loop()["autotune"]["status"], "done");
}

#[test]
fn a_lost_output_is_an_alarm_and_a_fault_that_clears_itself_says_so() {
    let run = |fault: &str| {
        simulate(&[
            OVEN,
            MODEL,
            &format!("events = [{{ at = 5000, fault = '{fault}' }}]"),
        ])
    };
    assert_eq!(
        run("unplug").only_loop()["alarms"][0]["code"],
        "output-lost"
    );
    let blind = run("sensor-nan");
    assert!(blind.only_loop()["alarm"].is_null());
    assert!(
        blind.only_loop()["fault"]
            .as_str()
            .unwrap()
            .ends_with("restarts by itself")
    );
}

#[test]
fn an_output_written_on_change_rides_out_a_lost_device() {
    // This is the runaway test's bound for a loop with a model: 30 % of the span.
    let most = 100.0 + 0.3 * 300.0;
    for fault in ["unplug", "power-cycle"] {
        let layer = format!(
            "loops.oven.output.on_change = {{ dead_band = 2, interval = 30 }}
            events = [{{ at = 3000, fault = '{fault}', duration = 100 }}]
            expect = [
                {{ metric = 'true_value', from = 3000, max = {most} }},
                {{ metric = 'true_value', from = 5000, min = 95, max = 105 }},
            ]"
        );
        let run = simulate(&[OVEN, MODEL, &layer]);
        // The safe value does not wait for the interval.
        let lost = run.between(3010.0, 3099.0);
        assert_eq!(lost.map(|row| row.output).reduce(f64::max), Some(0.0));
        assert_eq!(run.only_loop()["mode"], "auto", "{fault}");
        let verdicts = &run.report["expectations"];
        assert!(run.report["passed"] == true, "{fault}: {verdicts:#}");
    }
}
