//! An oven whose output is the setpoint of its shell.

use crate::common::{Run, assert_near};
use crate::rig::*;
use deadtime::Mode;

/// The oven is as warm as its shell, which full output takes to 120.
const PLANTS: &str = "
    plants.shell = { gain = 1, lags = [8], dead_time = 1, ambient = 20 }
    plants.oven = { gain = 1, lags = [80], dead_time = 20, ambient = 20 }
    loops.shell = { sample_time = 0.25, output.range = [0, 100], model = { gain = 1, lags = [8], dead_time = 1 } }
    loops.oven = { sample_time = 1, setpoint = 70, output = { loop = 'shell', range = [20, 250], safe = 20 } }";
const OUTER: &str = "loops.oven.model = { gain = 1, lags = [80, 2], dead_time = 21 }";
const COOLED: &str = "plants.shell = { gain = -1, ambient = 120 }\nloops.shell.model.gain = -1\nplants.oven.ambient = 120";

fn cascade(layers: &[&str], keys: &[&str], events: &str, duration: f64) -> [Run; 2] {
    let run = run(&[&[PLANTS], layers].concat(), keys, events, duration);
    ["oven", "shell"].map(|name| only(&run, name))
}

#[test]
fn the_outer_output_is_the_inner_setpoint_in_the_same_tick() {
    each(with_each_law(&["", COOLED]), |(law, layer)| {
        let [oven, shell] = cascade(&[OUTER, layer], &[law], "", 1500.0);
        assert!(
            oven.rows
                .iter()
                .zip(shell.rows.iter().step_by(4))
                .all(|(outer, inner)| outer.output == inner.setpoint)
        );
        below(error(&at(&oven, 1490.0)), 0.05);
        assert_near(at(&shell, 1490.0).output, 50.0, 0.01);
        [oven, shell].iter().for_each(calm);
    });
}

#[test]
fn an_inner_loop_that_saturates_for_long_winds_nothing_up() {
    each(
        with_each_law(&[("", 200, 120.0), (COOLED, 0, 20.0)]),
        |&(law, (layer, wish, reached))| {
            let events = format!(
                "{{ at = 1000, loop = 'oven', setpoint = {wish} }}, {{ at = 6000, loop = 'oven', setpoint = 70 }}"
            );
            let [oven, shell] = cascade(
                &[OUTER, layer],
                &[law, "output.range = [-100, 250]"],
                &events,
                7500.0,
            );
            assert_near(at(&oven, 5990.0).measurement, reached, 0.01);
            below(at(&shell, 6010.0).output, 90.0);
            below(
                most(&oven, 6000.0..7500.0, |row| {
                    (70.0 - row.measurement) / (reached - 70.0)
                }),
                0.1,
            );
            below(error(&at(&oven, 7490.0)), 0.05);
            [oven, shell].iter().for_each(calm);
        },
    );
}

#[test]
fn the_outer_loop_takes_over_from_where_manual_or_a_fault_left_the_inner() {
    let upsets = [
        "{ at = 1000, loop = 'shell', output = 20 }, { at = 3000, loop = 'shell', mode = 'auto' }",
        "{ at = 1000, loop = 'shell', fault = 'sensor-nan', duration = 2000 }",
    ];
    each(with_each_law(&upsets), |(law, events)| {
        let [oven, shell] = cascade(&[OUTER], &[law], events, 4500.0);
        // Left at its old setpoint, it would be 30 or 50 off.
        below(most(&shell, 3000.0..3002.0, error), 10.0);
        below(most(&oven, 3000.0..4500.0, |row| row.measurement), 74.0);
        below(error(&at(&oven, 4490.0)), 0.05);
        [oven, shell].iter().for_each(calm);
    });
}

#[test]
fn a_fault_of_the_outer_loop_gives_the_inner_the_safe_setpoint_at_once() {
    let events = "{ at = 1000, loop = 'oven', fault = 'sensor-nan' }";
    let [_, shell] = cascade(
        &[OUTER, "loops.shell.setpoint_rate = 0.5"],
        &[],
        events,
        1100.0,
    );
    assert_eq!(at(&shell, 1005.0).setpoint, 20.0);
}

#[test]
fn an_outer_loop_past_its_limit_ends_a_test_of_the_inner() {
    let events = "{ at = 1000, loop = 'shell', mode = 'autotune' }, { at = 1005, loop = 'oven', offset = 50 }";
    let [oven, shell] = cascade(&[OUTER], &["input.limits = [0, 100]"], events, 1020.0);
    assert_eq!(
        (at(&oven, 1010.0).mode, at(&shell, 1010.0).setpoint),
        (Mode::Fault, 20.0)
    );
    assert!(
        shell.only_loop()["autotune"]["reason"]
            .to_string()
            .contains("outer loop")
    );
}

#[test]
fn an_outer_trip_cuts_the_heater_whatever_the_inner_loop_was_doing() {
    each(
        ["mode = 'auto'", "output = 80", "mode = 'autotune'"],
        |inner| {
            let events = format!(
            "{{ at = 1000, loop = 'shell', {inner} }}, {{ at = 1005, loop = 'oven', offset = 50 }},
            {{ at = 1500, loop = 'oven', offset = 0 }}, {{ at = 1600, loop = 'oven', reset = true }}"
        );
            // The safe setpoint is above ambient, so an inner loop in auto would go on heating to hold it.
            let keys = ["input.limits = [0, 100]", "output.safe = 60"];
            let [_, tripped] = cascade(&[OUTER], &keys, &events, 1600.0);
            assert_eq!(most(&tripped, 1005.0..1600.0, |row| row.output), 0.0);
            assert_eq!(tripped.only_loop()["fault_code"], "outer-tripped");

            let [oven, shell] = cascade(&[OUTER], &keys, &events, 3500.0);
            if *inner == "output = 80" {
                assert_eq!(
                    (at(&shell, 3490.0).mode, at(&shell, 3490.0).output),
                    (Mode::Manual, 0.0)
                );
            } else {
                below(most(&oven, 1600.0..3500.0, |row| row.measurement), 74.0);
                below(error(&at(&oven, 3490.0)), 0.05);
            }
            [oven, shell].iter().for_each(calm);
        },
    );
}

#[test]
fn the_outer_loop_is_autotuned_with_every_law() {
    each(LAWS, |law| {
        let [oven, _] = cascade(
            &["plants.oven.noise = 0.02"],
            &[law, "mode = 'autotune'"],
            "",
            5000.0,
        );
        found(&oven, 1.0, 103.0, 0.05);
        below(most(&oven, 4500.0..5000.0, error), 0.5);
        calm(&oven);
    });
}

#[test]
fn a_test_of_the_outer_loop_ends_when_the_inner_leaves_auto() {
    let [oven, _] = cascade(
        &[],
        &["mode = 'autotune'"],
        "{ at = 100, loop = 'shell', output = 5 }",
        200.0,
    );
    assert!(
        oven.only_loop()["autotune"]["reason"]
            .to_string()
            .contains("inner loop left auto")
    );
}

#[test]
fn a_limit_is_felt_through_a_nested_cascade() {
    let core = "plants.core = { gain = 1, lags = [300], dead_time = 200, ambient = 20 }
        loops.core = { sample_time = 2, setpoint = 200, output = { loop = 'oven', range = [20, 250], safe = 20 }, model = { gain = 1, lags = [300, 20], dead_time = 230 } }";
    each(LAWS, |law| {
        let layers = [PLANTS, OUTER, core, &format!("loops.core = {{ {law} }}")];
        let core = only(
            &run(
                &layers,
                &[],
                "{ at = 10000, loop = 'core', setpoint = 70 }",
                15_000.0,
            ),
            "core",
        );
        assert_near(at(&core, 9990.0).measurement, 120.0, 0.01);
        below(at(&core, 10_400.0).measurement, 117.0);
        below(
            most(&core, 10_000.0..15_000.0, |row| 70.0 - row.measurement),
            5.0,
        );
        below(error(&at(&core, 14_990.0)), 0.1);
        calm(&core);
    });
}
