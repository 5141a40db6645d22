//! Named profiles: how they start, are interrupted, and end.

use crate::common::{Run, assert_near, simulate};
use crate::rig::*;
use deadtime::{Config, Mode};

/// From 60 at 1000 s: at 100 by 1200 s, from 1300 s on to 160 by 1900 s, and from 2000 s down to 110 by 3000 s.
const BAKE: &str = "profiles.bake.segments = [
    { to = 100, rate = '12/min' }, { hold = 100 }, { to = 160, time = 600 }, { hold = 100 }, { to = 110, rate = '180/h' }]";
const START: &str = "{ at = 1000, profile = 'start', name = 'bake' }";

/// Runs the profile with these keys of its own, and those of the loop.
fn bake(own: &str, keys: &[&str], events: &str, duration: f64) -> Run {
    let own = format!("signals.door = {{}}\nprofiles.bake = {{ {own} }}");
    run(
        &[OVEN, MODEL, BAKE, &own],
        keys,
        &format!("{START}, {events}"),
        duration,
    )
}

#[track_caller]
fn setpoints(run: &Run, expected: &[(f64, f64)]) {
    for &(time, level) in expected {
        assert_near(at(run, time).setpoint, level, 0.004);
    }
}

#[test]
fn loops_with_different_sample_times_share_a_profile_if_it_is_inside_their_limits() {
    let others = "
        plants = { slow = { gain = 2, lags = [40], ambient = 60 }, small = { gain = 1 } }
        loops.slow = { sample_time = 2, tuning = { kp = 1, ki = 0.03 } }
        loops.small = { sample_time = 1, tuning = { kp = 1 }, input.limits = [-1, 150] }";
    let events = ["oven", "slow", "small"]
        .map(|name| START.replace("at =", &format!("loop = '{name}', at =")));
    let run = run(&[OVEN, MODEL, BAKE, others], &[], &events.join(","), 3300.0);
    for name in ["oven", "slow"] {
        let run = only(&run, name);
        setpoints(
            &run,
            &[
                (1100.0, 80.0),
                (1250.0, 100.0),
                (1600.0, 130.0),
                (2500.0, 135.0),
                (3290.0, 110.0),
            ],
        );
        let profile = &run.only_loop()["profile"];
        assert!(
            profile["state"] == "done" && profile["name"] == "bake",
            "{profile}"
        );
    }
    assert_eq!(refusals(&run), ["out-of-range"]);
}

#[test]
fn after_any_interruption_it_climbs_back_no_faster_than_its_steepest_ramp() {
    let stops = [
        "{ at = 1800, fault = 'sensor-nan', duration = 400 }",
        "{ at = 1800, signals.door = 1 }, { at = 2200, signals.door = 0 }",
        "{ at = 1800, output = 0 }, { at = 2200, mode = 'auto' }",
        "{ at = 1800, offset = 200 }, { at = 1810, offset = 0 }, { at = 2200, reset = true }",
        "{ at = 1800, profile = 'pause', signals.door = 1 }, { at = 2200, signals.door = 0 }, { at = 2500, profile = 'start' }",
    ];
    let keys = "input.limits = [0, 250], interlocks.open = { signal = 'door', above = 0.5 }";
    each(with_each_law(&stops), |(law, stop)| {
        let run = bake("", &[law, keys], stop, 4400.0);
        // The oven is cold by then, and 150 is 650 s away at 0.2 a second.
        let ahead = most(&run, 2200.0..2850.0, |row| {
            row.true_value - (20.0 + 0.2 * (row.time - 2200.0))
        });
        below(ahead, 0.5);
        below(bump(&run, 2199.0..2201.5), 5.0);
        // The clock has stood until then, so no soak is lost.
        setpoints(&run, &[(2900.0, 155.0), (3000.0, 160.0), (3550.0, 135.0)]);
        below(error(&at(&run, 3040.0)), 3.0);
        calm(&run);
    });
}

#[test]
fn a_plant_that_sags_while_held_back_comes_back_no_faster_either() {
    let run = bake(
        "hold_back = 5",
        &["guard.enabled = false"],
        "{ at = 1800, fault = 'actuator-dead', duration = 300 }",
        3000.0,
    );
    // The law learns that the heater is back a dead time late, which is worth 200 × 15 / 45 at full power.
    let ahead = most(&run, 2100.0..2700.0, |row| {
        row.true_value - (20.0 + 0.2 * (row.time - 2100.0))
    });
    below(ahead, 10.0 + 200.0 * 15.0 / 45.0);
    below(at(&run, 2400.0).true_value, 20.0 + 10.0 + 0.2 * 300.0);
}

#[test]
fn the_way_back_goes_by_the_ramps_of_its_own_direction() {
    let heated = "{ at = 1250, output = 80 }, { at = 1700, mode = 'auto' }";
    // An output of 80 holds 180, and the only falling ramp has 0.05 a second.
    setpoints(
        &bake("", &[], heated, 2800.0),
        &[(1900.0, 170.0), (2700.0, 130.0)],
    );
    // With no falling ramp there is no reason to keep the heat on.
    let rising = "segments = [{ to = 100, rate = 0.2 }, { hold = 2000 }]";
    setpoints(&bake(rising, &[], heated, 1800.0), &[(1701.0, 100.0)]);
    // With no rising one, it heats no faster than it cools.
    let lost = "{ at = 1100, fault = 'sensor-nan', duration = 500 }";
    setpoints(
        &bake("segments = [{ to = 30, rate = 0.02 }]", &[], lost, 2200.0),
        &[(2100.0, 30.0)],
    );
}

#[test]
fn the_first_ramp_sets_the_way_back_even_if_the_plant_began_at_its_level() {
    let courses = [
        "segments = [{ to = 100, rate = 0.1 }, { hold = 2000 }, { to = 50, rate = 1 }]",
        "segments = [{ to = 100, time = 800 }, { hold = 2000 }]",
        "segments = [{ to = 90, rate = 0.1 }, { to = 110, rate = 0.001 }], hot_start = true",
    ];
    let cases = courses
        .into_iter()
        .flat_map(|course| [99.9, 100.0, 100.1].map(|level| (course, level)));
    each(cases, |(course, level)| {
        let lost = "{ at = 1100, fault = 'sensor-nan', duration = 500 }";
        let run = bake(course, &[&format!("setpoint = {level}")], lost, 2100.0);
        setpoints(&run, &[(2000.0, 20.0 + 0.1 * 400.0)]);
    });
}

#[test]
fn end_off_turns_the_output_off_at_once_and_the_next_start_turns_it_on() {
    let endings = [
        ("", 3001.0, "done"),
        ("{ at = 1500, profile = 'abort' },", 1500.0, "aborted"),
    ];
    each(endings, |&(event, end, state)| {
        let again = START.replace("1000", "4000");
        let keys =
            "output.rate = 1, interlocks.frost = { signal = 'door', above = 0.5, action = 30 }";
        let events = format!(
            "{event} {{ at = 3500, signals.door = 1 }}, {{ at = 3600, signals.door = 0 }}, {again}"
        );
        let run = bake("end = 'off'", &[keys], &events, 4300.0);
        assert!(at(&run, end - 3.0).output > 30.0);
        output_is(&run, end..4000.0, 0.0);
        assert_eq!(at(&run, end).mode, Mode::Manual);
        assert_eq!(run.report["journal"][1]["code"], state);
        assert_near(at(&run, 4290.0).true_value, 20.0 + 0.2 * 290.0, 0.02);
    });
}

#[test]
fn end_off_reaches_the_heater_of_a_cascade() {
    let cascade = "
        plants.jacket = { gain = 2, lags = [4], ambient = 20 }
        loops.jacket = { sample_time = 0.25, output.range = [0, 100], tuning = { kp = 1, ki = 0.25 } }
        loops.oven.output = { loop = 'jacket', range = [20, 120], safe = 40 }
        profiles.bake.end = 'off'
        signals.door = {}
        loops.oven.interlocks.open = { signal = 'door', above = 0.5, action = 'hold' }";
    // An interlock that holds the outer loop's output must not let the inner one back on.
    let events = "{ at = 1400, signals.door = 1 }, { at = 1900, signals.door = 0 },
        { at = 1000, loop = 'oven', profile = 'start' }, { at = 1500, loop = 'oven', profile = 'abort' }, { at = 2000, loop = 'oven', mode = 'auto' }";
    let run = run(&[OVEN, MODEL, BAKE, cascade], &[], events, 2800.0);
    output_is(&only(&run, "jacket"), 1500.0..2000.0, 0.0);
    below(error(&at(&only(&run, "oven"), 2790.0)), 0.5);
}

#[test]
fn an_abort_never_heats() {
    // The setpoint from before is higher than the profile has got; and then the oven has cooled during a fault.
    let high = "{ at = 999.5, setpoint = 200 }, { at = 1100, profile = 'abort' }";
    let cooled =
        "{ at = 1800, fault = 'sensor-nan', duration = 60 }, { at = 1830, profile = 'abort' }";
    each([(high, 1100.0), (cooled, 1860.0)], |&(events, time)| {
        let run = bake("", &[], events, 2600.0);
        assert_near(at(&run, 2590.0).true_value, at(&run, time).true_value, 0.02);
        below(
            most(&run, time..2600.0, |row| row.setpoint),
            at(&run, time).true_value + 0.01,
        );
    });
}

#[test]
fn weak_elements_end_in_the_alarm_which_stays_until_it_is_acknowledged_or_the_next_start() {
    let ends = ["acknowledge = true", "profile = 'start'"];
    each([("hold", ends[0]), ("off", ends[1])], |(end, event)| {
        let own = format!("hold_back = 5, hold_back_timeout = 500, end = '{end}'");
        let run = bake(
            &own,
            &[],
            &format!("{{ at = 1200, plant.gain = 1.2 }}, {{ at = 3000, {event} }}"),
            3100.0,
        );
        // Full power now holds 140, so the clock stops at 145. That is at 1750 s, and later for the dip in the soak.
        let [raised, cleared] = changes(&run, "hold-back")[..] else {
            panic!("{}", run.report["journal"])
        };
        assert!(
            (2250.0..2400.0).contains(&raised) && cleared >= 2999.5,
            "{raised} {cleared}"
        );
        if *end == "off" {
            output_is(&run, raised..3000.0, 0.0);
        } else {
            assert_near(at(&run, 2900.0).setpoint, 140.0, 0.001);
        }
        never_faulted(&run);
    });
}

#[test]
fn the_timeout_adds_up_within_a_segment_and_counts_no_fault() {
    // Each offset keeps the measurement outside the band for one sample.
    let spikes = |times: &[u32]| -> String {
        times
            .iter()
            .map(|at| format!("{{ at = {at}, offset = 6 }}, {{ at = {at}.5, offset = 0 }},"))
            .collect()
    };
    let own = "hold_back = 5, hold_back_timeout = 1.2";
    let lost = "{ at = 1700, fault = 'sensor-nan' }";
    let spread = bake(
        own,
        &[],
        &(spikes(&[1100, 1150, 1400, 1500]) + lost),
        1800.0,
    );
    assert_eq!(changes(&spread, "hold-back"), [0.0; 0]);
    assert_eq!(
        changes(
            &bake(own, &[], &spikes(&[1400, 1500, 1600]), 1800.0),
            "hold-back"
        ),
        [1600.0]
    );
}

#[test]
fn a_skip_goes_on_from_the_present_level_and_makes_no_ramp_steeper() {
    // It soaks at 80, and the timed ramp from there keeps its 0.1 a second.
    setpoints(
        &bake("", &[], "{ at = 1100, profile = 'skip' }", 2200.0),
        &[(1190.0, 80.0), (1600.0, 120.0), (2050.0, 160.0)],
    );
    // The last ramp was written to cool, and must not heat from 105 to 110.
    let run = bake("", &[], "{ at = 1350, profile = 'skip' }", 1800.0);
    below(most(&run, 1350.0..1800.0, |row| row.setpoint), 105.1);
    assert_eq!(changes(&run, "running").len(), 1);
    assert_eq!(run.only_loop()["profile"]["state"], "done");
}

#[test]
fn a_delayed_start_leaves_the_loop_alone_until_then() {
    let delayed = |more: &str| {
        let events = format!("{{ at = 500, profile = 'start', after = '10min' }}, {more}");
        run(
            &[OVEN, MODEL, BAKE, "profiles.bake.end = 'off'"],
            &["mode = 'manual'"],
            &events,
            1400.0,
        )
    };
    each(
        [("", 1100.0), ("{ at = 700, profile = 'skip' }", 700.0)],
        |&(more, begins)| {
            let run = delayed(more);
            output_is(&run, 0.0..begins, 0.0);
            setpoints(&run, &[(begins + 200.0, 60.0)]);
        },
    );
    // Whoever turns the loop off meanwhile has the last word.
    each(
        ["profile = 'abort'", "output = 0", "mode = 'manual'"],
        |event| {
            output_is(
                &delayed(&format!("{{ at = 700, {event} }}")),
                0.0..1400.0,
                0.0,
            );
        },
    );
}

#[test]
fn a_hot_start_joins_where_the_profile_passes_the_measurement() {
    let cases = [
        // It is cold; past the first soak; and past the top, from which it comes down at the last ramp's rate.
        (60.0, [(1100.0, 80.0), (1250.0, 100.0)]),
        (130.0, [(1100.0, 140.0), (1350.0, 160.0)]),
        (170.0, [(1100.0, 165.0), (1290.0, 160.0)]),
    ];
    each(cases, |(level, expected)| {
        setpoints(
            &bake(
                "hot_start = true",
                &[&format!("setpoint = {level}")],
                "",
                1400.0,
            ),
            expected,
        );
    });
    setpoints(
        &bake("", &["setpoint = 130"], "", 1400.0),
        &[(1100.0, 110.0)],
    );
}

#[test]
fn check_warns_of_just_the_ramps_that_the_plant_cannot_follow() {
    // At 160 full power gives (220 − 160) / 45 a second, and at 110 the oven cools by (110 − 20) / 45.
    let cases = [
        (1.2, 1.8, None),
        (1.5, 1.8, Some("segment 1")),
        (1.2, 2.2, Some("segment 2")),
    ];
    each(cases, |(up, down, named)| {
        let profile = format!(
            "profiles.bake.segments = [{{ to = 160, rate = {up} }}, {{ to = 110, rate = {down} }}]"
        );
        let cold = "loops.oven = { setpoint = 20, input.limits = [20, 300] }";
        let warnings = Config::parse(&[OVEN, MODEL, cold, &profile])
            .unwrap()
            .warnings();
        assert_eq!(warnings.len(), usize::from(named.is_some()), "{warnings:?}");
        assert!(
            warnings
                .iter()
                .all(|words| words.contains("bake") && words.contains(named.unwrap())),
            "{warnings:?}"
        );
    });
}

#[test]
fn a_kiln_that_has_lost_its_thermocouple_for_hours_resumes_at_its_own_rate() {
    let run = simulate(&["
        scenario.duration = '15h'
        plants.kiln = { gain = 14, lags = [7200, 90], dead_time = 30, ambient = 20, noise = 0.1, quantum = 0.25 }
        events = [{ at = '11h', fault = 'sensor-nan', duration = '3h' }]
        [loops.kiln]
        sample_time = 1
        setpoint = 20
        output = { range = [0, 100], period = 10 }
        model = { gain = 14, lags = [7200, 90], dead_time = 30 }
        profile = { start = true, hold_back = 15, segments = [
            { to = 600, rate = '100/h' }, { to = 1120, rate = '150/h' }, { to = 1220, rate = '60/h' }, { to = 20, rate = '360/h' }] }"]);
    let [back, later] = [14.0 * 3600.0, 15.0 * 3600.0 - 1.0].map(|time| at(&run, time).true_value);
    assert!(
        back < 350.0 && (120.0..151.0).contains(&(later - back)),
        "{back} {later}"
    );
}

#[test]
fn a_sensor_that_comes_off_as_the_climb_back_begins_is_not_taken_for_a_load_for_long() {
    let run = simulate(&["
        scenario.duration = 2000
        signals.door = {}
        plants.oven = { gain = 1.45, lags = [95, 15], dead_time = 26, ambient = 20, noise = 0.3 }
        events = [{ at = 1120, signals.door = 1 }, { at = 1310, signals.door = 0 }, { at = 1370, fault = 'sensor-detached' }]
        [loops.oven]
        sample_time = 1
        law = 'pid'
        output.range = [0, 100]
        model = { gain = 1.45, lags = [95, 15], dead_time = 26 }
        interlocks.open = { signal = 'door', above = 0.5 }
        profile = { start = true, segments = [{ to = 57, rate = 0.2 }, { hold = '1h' }] }"]);
    // The guard's patience is four times 33.5 s, and the output is taken back well before that is over.
    assert_eq!(at(&run, 1460.0).output, 100.0);
    below(most(&run, 1495.0..2000.0, |row| row.output), 30.0);
    assert_eq!(at(&run, 1990.0).mode, Mode::Fault);
}
