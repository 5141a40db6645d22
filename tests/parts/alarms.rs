//! The alarms that a user sets.

use crate::common::{Run, assert_near};
use crate::rig::*;

/// The measurement is 20 plus the offset.
const STILL: &str = "
    plants.oven = { gain = 1, ambient = 20 }
    loops.oven = { sample_time = 1, mode = 'manual', output.range = [0, 100] }";

fn readings(alarm: &str, levels: &[(u32, f64)], more: &str) -> Run {
    let steps = levels
        .iter()
        .map(|(at, level)| format!("{{ at = {at}, offset = {} }},", level - 20.0));
    run(
        &[STILL],
        &[&format!("alarms.a = {{ {alarm} }}")],
        &(steps.collect::<String>() + more),
        1000.0,
    )
}

#[test]
fn an_alarm_has_no_delay_no_hysteresis_and_no_latch_unless_they_are_set() {
    let levels = [
        (100, 51.0),
        (105, 20.0),
        (200, 51.0),
        (300, 49.0),
        (400, 44.0),
    ];
    let cases: [(&str, &[f64]); 3] = [
        ("", &[100.0, 105.0, 200.0, 300.0]),
        (", delay = 30", &[230.0, 300.0]),
        (", hysteresis = 5", &[100.0, 105.0, 200.0, 400.0]),
    ];
    each(cases, |(keys, times)| {
        let run = readings(&format!("kind = 'high', level = 50{keys}"), &levels, "");
        assert_eq!(changes(&run, "a"), *times);
    });
}

#[test]
fn a_latch_needs_both_an_acknowledgement_and_the_end_of_its_cause() {
    let latch = "kind = 'high', level = 50, latch = true";
    each(
        [(50, None), (150, Some(200.0)), (300, Some(300.0))],
        |&(at, end)| {
            let run = readings(
                latch,
                &[(100, 60.0), (200, 20.0)],
                &format!("{{ at = {at}, acknowledge = true }}"),
            );
            assert_eq!(changes(&run, "a").get(1).copied(), end);
        },
    );
    let standing = readings(latch, &[(100, 60.0)], "{ at = 200, acknowledge = true }");
    let alarm = &standing.only_loop()["alarms"][0];
    assert!(
        alarm["code"] == "a" && alarm["since"] == 100.0 && alarm["acknowledged"] == true,
        "{alarm}"
    );
}

#[test]
fn a_cold_start_is_silent_and_a_hot_one_is_not() {
    let levels = [(100, 60.0), (200, 30.0)];
    let cases: [(&str, &[f64]); 4] = [
        ("kind = 'low', level = 50", &[200.0]),
        (
            "kind = 'low', level = 50, standby = false",
            &[0.0, 100.0, 200.0],
        ),
        ("kind = 'high', level = 10", &[0.0]),
        ("kind = 'high', level = 10, standby = true", &[]),
    ];
    each(cases, |(alarm, times)| {
        assert_eq!(changes(&readings(alarm, &levels, ""), "a"), *times)
    });
}

#[test]
fn a_lost_reading_does_not_end_an_alarm() {
    let run = readings(
        "kind = 'high', level = 50",
        &[(100, 60.0)],
        "{ at = 200, fault = 'sensor-nan' }",
    );
    assert_eq!(changes(&run, "a"), [100.0]);
}

#[test]
fn a_deviation_counts_in_auto_once_the_setpoint_has_been_reached() {
    let events = "{ at = 1000, offset = -10 }, { at = 1500, output = 0 }";
    let cold = [OVEN, MODEL, "plants.oven.initial_input = 0"];
    let run = run(
        &cold,
        &["alarms.a = { kind = 'deviation', level = 5, hysteresis = 2 }"],
        events,
        2000.0,
    );
    let back = run
        .between(1000.0, 1500.0)
        .find(|row| error(row) <= 3.0)
        .unwrap();
    assert_eq!(changes(&run, "a"), [1000.0, back.time]);
}

#[test]
fn a_rate_is_seen_either_way_and_through_noise() {
    // The plant moves by 0.01 a second for each unit of output.
    let tank = "plants.oven = { gain = 0.01, integrator = true, noise = 0.1 }\nloops.oven.output.range = [-100, 100]";
    let events = "{ at = 0, output = 8 }, { at = 1000, output = 20 }, { at = 2000, output = 0 }, { at = 3000, output = -20 }";
    let run = run(
        &[STILL, tank],
        &["alarms.a = { kind = 'rate', level = '6/min', hysteresis = '1/min', window = 60 }"],
        events,
        4000.0,
    );
    // The filtered rate nears the new one with a lag of 60 s.
    let expected =
        [(1000.0, 1.2), (2000.0, 2.4), (3000.0, 2.0)].map(|(at, ratio)| at + 60.0 * f64::ln(ratio));
    let times = changes(&run, "a");
    assert_eq!(times.len(), 3, "{times:?}");
    (0..3).for_each(|i| assert_near(times[i], expected[i], 0.005));
}

#[test]
fn time_at_a_limit_is_counted_through_noise_and_not_in_manual() {
    each(LAWS, |law| {
        let events =
            "{ at = 0, noise = 0.3 }, { at = 1000, setpoint = 235 }, { at = 2500, output = 100 }";
        let run = oven(
            &[law, "alarms.a = { kind = 'saturated', delay = 600 }"],
            events,
            3500.0,
        );
        let full = run
            .between(1000.0, 2500.0)
            .find(|row| row.output == 100.0)
            .unwrap();
        let times = changes(&run, "a");
        assert!(times.len() == 2 && times[1] == 2500.0, "{times:?}");
        assert!(
            (600.0..800.0).contains(&(times[0] - full.time)),
            "{times:?} {full:?}"
        );
    });
    let top_only = oven(
        &["alarms.a = { kind = 'saturated', level = 100, delay = 60 }"],
        "{ at = 500, setpoint = 10 }",
        1000.0,
    );
    assert!(at(&top_only, 900.0).output == 0.0 && changes(&top_only, "a").is_empty());
}

#[test]
fn an_expectation_of_an_alarm_holds_only_if_it_is_on_all_the_while() {
    let cases = [
        ("none", 0, 100, true),
        ("none", 0, 101, false),
        ("none", 200, 300, true),
        ("a", 100, 200, true),
        ("a", 99, 200, false),
        ("a", 100, 201, false),
    ];
    let expect = cases.map(|(is, from, to, _)| {
        format!("{{ metric = 'alarm', is = '{is}', from = {from}, to = {to} }}")
    });
    let expect = format!("expect = [{}]", expect.join(","));
    let run = run(
        &[STILL, &expect],
        &["alarms.a = { kind = 'high', level = 50 }"],
        "{ at = 100, offset = 40 }, { at = 200, offset = 0 }",
        300.0,
    );
    let passed = run.report["expectations"]
        .as_array()
        .unwrap()
        .iter()
        .map(|verdict| verdict["passed"] == true);
    assert_eq!(passed.collect::<Vec<_>>(), cases.map(|case| case.3));
}
