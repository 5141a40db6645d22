//! What every law promises, in virtual time.

use crate::common::{Run, assert_near, simulate};
use deadtime::Mode;
use proptest::prelude::*;

/// Each law with a rule, and a change of its gains.
const LAWS: [(&str, &str, &str); 5] = [
    ("smith", "rule = 'kaya', alpha = 1", "alpha = 0.5"),
    ("sp-pid", "rule = 'optimal'", "ms = 1.3"),
    (
        "sp-pid",
        "kp = 0.5, ki = 0.08, kd = 0.1, ksp = 0.5, b = 0.5",
        "ksp = 0.8",
    ),
    ("pid", "kp = 0.4, ki = 0.06, kd = 0.2", "kp = 0.2"),
    ("predictive-pi", "rule = 'kuhn'", "horizon = [1, 10]"),
];

/// A plant that holds its setpoint at an output of 30, with a dead time of 20.5 samples.
fn run((law, tuning, _): (&str, &str, &str), gain: f64, events: &str) -> Run {
    let plant = format!("{{ gain = {gain}, lags = [5], dead_time = 4.1 }}");
    let base = format!(
        "scenario.duration = 400
        plants.oven = {plant}
        [loops.oven]
        sample_time = 0.2
        law = '{law}'
        setpoint = {}
        input.limits = [-250, 250]
        output = {{ range = [0, 100], safe = 5 }}
        model = {plant}
        tuning = {{ {tuning} }}",
        30.0 * gain
    );
    let run = simulate(&[&base, &format!("events = [{events}]")]);
    assert_eq!(
        run.report["errors"],
        serde_json::json!([]),
        "{law}: {events}"
    );
    run
}

#[test]
fn either_sign_of_gain_gives_the_same_outputs() {
    for law in LAWS {
        let [raising, lowering] = [2.0, -2.0].map(|gain| run(law, gain, ""));
        assert_near(raising.rows.last().unwrap().output, 30.0, 1e-6);
        raising
            .rows
            .iter()
            .zip(&lowering.rows)
            .for_each(|(a, b)| assert!((a.output - b.output).abs() < 1e-3));
    }
}

#[test]
fn no_change_makes_a_bump() {
    for law in LAWS {
        let to_laws = ["smith", "sp-pid", "pid", "predictive-pi"]
            .map(|to| format!("tune = {{ law = '{to}' }}"));
        let others = [
            format!("tune = {{ {} }}", law.2),
            "tune = { gain = 2.2, lags = [6], dead_time = 4.5 }".into(),
            "mode = 'manual'".into(),
        ];
        for change in to_laws.iter().chain(&others) {
            let at_rest = run(
                law,
                2.0,
                &format!("{{ at = 250, {change} }}, {{ at = 300, mode = 'auto' }}"),
            );
            let worst = at_rest
                .between(249.0, 400.0)
                .map(|row| (row.output - 30.0).abs())
                .fold(0.0, f64::max);
            assert!(
                worst < 1e-3,
                "{law:?}, {change}: the output moved by {worst}"
            );

            // In mid-response the output may move, but no faster than it just did.
            let moving = run(
                law,
                2.0,
                &format!("{{ at = 200, load = 10 }}, {{ at = 207, {change} }}"),
            );
            let step = |k: usize| (moving.rows[k].output - moving.rows[k - 1].output).abs();
            assert!(
                step(1035) <= step(1034) && step(1034) > 0.0,
                "{law:?}, {change}"
            );
        }
    }
}

#[test]
fn time_at_a_limit_winds_nothing_up() {
    for law in LAWS {
        let recovery = |at: f64| {
            let run = run(
                law,
                2.0,
                &format!("{{ at = 0, setpoint = 240 }}, {{ at = {at}, setpoint = 100 }}"),
            );
            assert_eq!(
                run.between(at - 1.0, at).next().unwrap().output,
                100.0,
                "{law:?}"
            );
            run.iae(at, at + 100.0)
        };
        assert_near(recovery(300.0), recovery(100.0), 0.01);
    }
}

#[test]
fn a_fraction_of_a_sample_of_dead_time_is_predicted_exactly() {
    let outputs = |dead_time: f64| {
        let plant = format!("{{ gain = 2, lags = [5], dead_time = {dead_time} }}");
        let of_loop = "sample_time = 1, setpoint = 1, law = 'smith', tuning = { kp = 1, ki = 0.2 }";
        let text = format!(
            "scenario.duration = 60\nplants.a = {plant}\nloops.a = {{ {of_loop}, model = {plant} }}"
        );
        simulate(&[&text]).rows.into_iter().map(|row| row.output)
    };
    // With an exact model, a Smith predictor's output does not depend on the dead time.
    outputs(0.0)
        .zip(outputs(4.37))
        .for_each(|(without, with)| assert_near(with, without, 1e-9));
}

#[test]
fn bad_readings_hold_the_output_then_make_it_safe_until_they_end() {
    for law in LAWS {
        let run = run(
            law,
            2.0,
            "{ at = 200, fault = 'sensor-nan', duration = 10 }",
        );
        run.between(199.9, 200.5)
            .for_each(|row| assert_near(row.output, 30.0, 1e-4));
        assert!(
            run.between(201.0, 209.9)
                .all(|row| (row.mode, row.output) == (Mode::Fault, 5.0))
        );
        assert_near(run.rows.last().unwrap().measurement, 60.0, 1e-3);
    }
}

#[test]
fn a_passed_limit_latches_until_reset() {
    for law in LAWS {
        let run = run(
            law,
            2.0,
            "{ at = 100, offset = 200 }, { at = 101, offset = 0 }, { at = 200, reset = true }",
        );
        assert!(
            run.between(99.9, 199.9)
                .all(|row| (row.mode, row.output) == (Mode::Fault, 5.0))
        );
        assert_near(run.rows.last().unwrap().measurement, 60.0, 1e-3);
    }
}

#[test]
fn one_event_can_give_a_loop_its_first_gains_and_switch_it_to_auto() {
    let run = simulate(&["scenario.duration = 100
        plants.a = { gain = 2, lags = [5], dead_time = 1 }
        loops.a = { sample_time = 0.1, setpoint = 1, law = 'pid', mode = 'manual' }
        events = [{ at = 10, tune = { kp = 0.5, ki = 0.1 }, mode = 'auto' }]"]);
    assert_near(run.rows.last().unwrap().measurement, 1.0, 1e-3);
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn outputs_stay_finite_and_within_limits(
        law in prop::sample::select(&LAWS[..]),
        events in prop::collection::vec((0.0..400.0, 0..6usize, -240.0..240.0f64), 0..12),
    ) {
        let events = events.iter().map(|(at, kind, value): &(f64, _, _)| {
            let size = value.abs() / 10.0;
            let change = match kind {
                0 => format!("setpoint = {value}"),
                1 => format!("load = {value}"),
                2 => format!("noise = {size}"),
                3 => format!("plant = {{ gain = {value}, dead_time = {size} }}"),
                4 => format!("fault = 'sensor-nan', duration = {size}"),
                _ => "reset = true".into(),
            };
            format!("{{ at = {at}, {change} }},")
        });
        let run = run(law, 2.0, &events.collect::<String>());
        prop_assert!(run.rows.iter().all(|row| (0.0..=100.0).contains(&row.output)));
    }
}
