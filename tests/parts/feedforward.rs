//! Feedforward, judged against the same loop without it.

use crate::common::Run;
use crate::rig::*;

const SLOW: &str = "{ gain = -3, lags = [60], dead_time = 25 }";
const STEP: &str = "{ at = 2000, disturbance = 10 }";

fn with_and_without(base: &[&str], law: &str, path: &str, events: &str) -> [Run; 2] {
    let plant = format!("plants.oven.disturbance = {path}");
    [&format!("feedforward = {path}"), ""]
        .map(|keys| run(&[base, &[&plant]].concat(), &[law, keys], events, 4000.0))
}

#[track_caller]
fn leaves(share: f64, [with, bare]: &[Run; 2]) {
    below(with.iae(2000.0, 4000.0) / bare.iae(2000.0, 4000.0), share);
    below(error(&at(with, 3990.0)), 0.05);
    calm(with);
}

#[test]
fn every_law_loses_nine_tenths_of_the_error() {
    let paths = [
        SLOW,
        "{ gain = 2, lags = [40, 5], dead_time = 10 }",
        "{ gain = -1, lags = [50, 20, 10], dead_time = 12 }",
    ];
    each(with_each_law(&paths), |(law, path)| {
        leaves(0.1, &with_and_without(&[OVEN, MODEL], law, path, STEP))
    });
}

#[test]
fn what_comes_too_soon_is_not_answered_twice() {
    each(LAWS, |law| {
        let runs = with_and_without(
            &[OVEN, MODEL],
            law,
            "{ gain = -2, lags = [40, 5], dead_time = 2 }",
            STEP,
        );
        // No loop can do better than the 20 of the step for the 8 s that it is late.
        below(runs[0].iae(2000.0, 4000.0), 1.1 * 160.0);
        below(
            most(&runs[0], 2000.0..4000.0, |row| row.measurement - 60.0),
            0.3,
        );
    });
}

#[test]
fn it_works_on_a_plant_that_integrates() {
    let tank =
        "plants.oven = { gain = 0.01, lags = [5], integrator = true, load = -20, ambient = 60 }
        loops.oven.model = { gain = 0.01, lags = [5], integrator = true, dead_time = 10 }";
    let paths = [
        "{ gain = -0.02, lags = [8], integrator = true, dead_time = 15 }",
        "{ gain = -0.3, lags = [30], dead_time = 15 }",
    ];
    each(
        [LAWS[0], LAWS[2]]
            .iter()
            .flat_map(|law| paths.map(|path| (law, path))),
        |(law, path)| leaves(0.1, &with_and_without(&[OVEN, tank], law, path, STEP)),
    );
}

#[test]
fn a_disturbance_beyond_the_output_winds_nothing_up() {
    each(LAWS, |law| {
        // It would take an output of 170.
        let events = "{ at = 500, disturbance = 100 }, { at = 2000, disturbance = 0 }";
        let runs = with_and_without(
            &[OVEN, MODEL, "loops.oven.guard.enabled = false"],
            law,
            SLOW,
            events,
        );
        assert_eq!(at(&runs[0], 1990.0).output, 100.0);
        let [with, bare] = runs
            .each_ref()
            .map(|run| most(run, 2000.0..4000.0, |row| row.measurement - 60.0));
        below(with, bare);
        leaves(1.0, &runs);
    });
}

#[test]
fn it_goes_on_across_a_swap_manual_and_an_autotune() {
    let upsets = [
        "{ at = 1000, tune = { dead_time = 10.01 } }",
        "{ at = 900, mode = 'manual' }, { at = 1000, mode = 'auto' }",
        "{ at = 800, mode = 'autotune' }",
    ];
    each(with_each_law(&upsets), |(law, upset)| {
        let runs = with_and_without(
            &[OVEN, MODEL],
            law,
            SLOW,
            &format!("{{ at = 300, disturbance = 20 }}, {upset}, {STEP}"),
        );
        if !upset.contains("autotune") {
            below(bump(&runs[0], 890.0..1100.0), 0.05);
        }
        leaves(0.1, &runs);
    });
}

#[test]
fn a_swap_while_the_disturbance_is_on_its_way_loses_none_of_it() {
    each(with_each_law(&[2005, 2020, 2050]), |(law, time)| {
        let events = format!("{STEP}, {{ at = {time}, tune = {{ dead_time = 10.01 }} }}");
        leaves(0.1, &with_and_without(&[OVEN, MODEL], law, SLOW, &events));
    });
}

#[test]
fn a_peak_that_a_limit_or_the_rate_cuts_off_does_not_turn_the_output_round() {
    each(
        with_each_law(&["", "loops.oven.output.rate = 2"]),
        |(law, rate)| {
            leaves(
                0.25,
                &with_and_without(
                    &[OVEN, MODEL, rate],
                    law,
                    SLOW,
                    "{ at = 2000, disturbance = -10 }",
                ),
            );
        },
    );
}

#[test]
fn it_begins_with_the_first_autotune() {
    let events = format!("{{ at = 0, output = 20, mode = 'autotune' }}, {STEP}");
    leaves(0.1, &with_and_without(&[OVEN], LAWS[0], SLOW, &events));
}
