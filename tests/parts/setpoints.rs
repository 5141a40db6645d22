//! Ramps and profiles.

use crate::common::assert_near;
use crate::rig::*;
use deadtime::Mode;

/// From 60 at 1000 s: at 100 by 1200 s, from 1300 s down, and at 80 by 1500 s.
const PROFILE: &str =
    "profile.segments = [{ to = 100, rate = 0.2 }, { hold = 100 }, { to = 80, time = 200 }]";
const START: &str = "{ at = 1000, profile = 'start' }";

#[track_caller]
fn setpoints(run: &crate::common::Run, expected: &[(f64, f64)]) {
    expected
        .iter()
        .for_each(|&(time, level)| assert_near(at(run, time).setpoint, level, 0.006));
}

#[test]
fn the_trace_shows_a_ramp_that_starts_from_the_measurement_after_manual() {
    each(LAWS, |law| {
        let events = "{ at = 1000, setpoint = 100 }, { at = 1800, output = 10 }, { at = 2400, mode = 'auto' }";
        let run = oven(&[law, "setpoint_rate = 0.1"], events, 3500.0);
        // An output of 10 holds 40.
        setpoints(
            &run,
            &[
                (1100.0, 70.0),
                (1399.0, 99.9),
                (1500.0, 100.0),
                (2400.0, 40.0),
                (2700.0, 70.0),
            ],
        );
        below(most(&run, 1000.0..3500.0, |row| row.measurement), 102.0);
        below(error(&at(&run, 3490.0)), 0.1);
        calm(&run);
    });
}

#[test]
fn a_test_that_is_cut_short_does_not_skip_the_ramp() {
    let events = "{ at = 1000, setpoint = 150, mode = 'autotune' }, { at = 1020, mode = 'auto' }";
    setpoints(
        &oven(&["setpoint_rate = 0.1"], events, 1200.0),
        &[(1020.0, 60.0), (1120.0, 70.0)],
    );
}

#[test]
fn every_law_follows_a_profile_better_for_looking_ahead() {
    each(LAWS, |law| {
        let [ahead, blind] = [true, false].map(|on| {
            let keys = format!("profile = {{ look_ahead = {on}, segments = [{{ hold = 100 }}, {{ to = 140, rate = 0.2 }}, {{ hold = 200 }}, {{ to = 80, time = 300 }}] }}");
            oven(&[law, &keys], START, 2400.0)
        });
        setpoints(
            &ahead,
            &[
                (1050.0, 60.0),
                (1300.0, 100.0),
                (1600.0, 140.0),
                (1850.0, 110.0),
                (2300.0, 80.0),
            ],
        );
        below(ahead.iae(1000.0, 2400.0), blind.iae(1000.0, 2400.0) / 3.0);
        assert_eq!(ahead.only_loop()["profile"]["state"], "done");
        calm(&ahead);
    });
}

#[test]
fn a_pause_manual_and_a_fault_each_stop_the_clock() {
    let stops = [
        "{ at = 1100, profile = 'pause' }, { at = 1400, profile = 'start' }",
        "{ at = 1100, mode = 'manual' }, { at = 1400, mode = 'auto' }",
        "{ at = 1100, fault = 'sensor-nan', duration = 300 }",
    ];
    each(with_each_law(&stops), |(law, stop)| {
        let run = oven(&[law, PROFILE], &format!("{START}, {stop}"), 2600.0);
        // The way back to 80 goes up at 0.2 a second, or down at 0.1.
        let way = if stop.contains("pause") {
            0.0
        } else {
            80.0 - at(&run, 1400.0).measurement
        };
        let back = 1400.0 + (way / 0.2).max(-way / 0.1);
        setpoints(&run, &[(1110.0, 80.0), (1399.0, 80.0)]);
        setpoints(
            &run,
            &[(50.0, 90.0), (150.0, 100.0), (300.0, 90.0), (500.0, 80.0)]
                .map(|(time, level)| (back + time, level)),
        );
        below(error(&at(&run, 2590.0)), 0.1);
        calm(&run);
    });
}

#[test]
fn an_abort_returns_to_the_setpoint_from_before_and_a_new_setpoint_aborts() {
    each(
        [("profile = 'abort'", 60.0), ("setpoint = 70", 70.0)],
        |&(keys, level)| {
            let run = oven(
                &[PROFILE],
                &format!("{START}, {{ at = 1150, {keys} }}"),
                1600.0,
            );
            setpoints(&run, &[(1149.0, 89.8), (1150.0, level), (1590.0, level)]);
            assert_eq!(run.only_loop()["profile"]["state"], "aborted");
        },
    );
}

#[test]
fn no_test_begins_during_a_profile() {
    let run = oven(
        &[PROFILE],
        &format!("{START}, {{ at = 1100, mode = 'autotune' }}"),
        1300.0,
    );
    assert!(run.rows.iter().all(|row| row.mode == Mode::Auto));
}

#[test]
fn hold_back_waits_for_a_slow_plant_and_gets_round_a_turn() {
    let courses = [
        "{ to = 180, rate = 10 }, { to = 60, rate = 10 }",
        "{ to = 180, rate = 0.5 }, { to = 60, rate = 0.5 }",
        "{ to = 180, time = 0 }, { hold = 5 }, { to = 60, time = 0 }",
    ];
    each(with_each_law(&courses), |(law, course)| {
        let run = oven(
            &[
                law,
                &format!("profile = {{ hold_back = 3, segments = [{course}] }}"),
            ],
            START,
            4000.0,
        );
        assert_eq!(run.only_loop()["profile"]["state"], "done");
        let peak = most(&run, 1000.0..4000.0, |row| row.measurement);
        assert!((176.0..190.0).contains(&peak), "{peak}");
        for pair in run
            .rows
            .windows(2)
            .filter(|pair| pair[0].time > 1000.0 && error(&pair[0]) > 3.0)
        {
            assert!(pair[0].setpoint == pair[1].setpoint, "{pair:?}");
        }
        calm(&run);
    });
}

#[test]
fn hold_back_waits_for_good_where_the_plant_cannot_follow() {
    each(LAWS, |law| {
        let keys = "profile = { hold_back = 5, segments = [{ to = 300, rate = 0.2 }, { to = 60, rate = 1 }] }";
        let run = oven(
            &[law, keys],
            &format!("{START}, {{ at = 5000, profile = 'abort' }}"),
            5600.0,
        );
        // Full output holds 220.
        setpoints(&run, &[(4000.0, 225.0), (4999.0, 225.0)]);
        below(at(&run, 5015.0).output, 90.0);
        below(error(&at(&run, 5590.0)), 0.5);
        calm(&run);
    });
}

#[test]
fn a_profile_looks_ahead_with_the_model_that_an_autotune_found() {
    let run = run(
        &[OVEN],
        &[PROFILE],
        "{ at = 0, output = 20, mode = 'autotune' }, { at = 2000, profile = 'start' }",
        2600.0,
    );
    // A dead time late on this ramp would be 2.
    below(most(&run, 2100.0..2170.0, error), 0.3);
}

#[test]
fn a_pid_that_takes_over_just_after_a_setpoint_step_does_not_back_off() {
    let pid = "law = 'pid', tuning = { kp = 1, ki = 0.02, kd = 20, c = 1 }";
    let by_hand =
        "{ at = 499, mode = 'manual' }, { at = 500, setpoint = 80 }, { at = 501, mode = 'auto' }";
    // An output of 20 holds the old setpoint, and the new one needs 30.
    let least = -most(&oven(&[pid], by_hand, 600.0), 500.0..600.0, |row| {
        -row.output
    });
    assert!(least > 19.5, "the output fell to {least}");
}
