//! Signals and interlocks.

use crate::common::{Run, simulate};
use crate::rig::*;
use deadtime::Mode;

const SIGNALS: &str = "signals = { door = {}, smoke = { range = [0, 10] } }";
const DOOR: &str = "interlocks.open = { signal = 'door', above = 0.5 }";
const OPENED: &str = "{ at = 1000, signals.door = 1 }, { at = 1200, signals.door = 0 }";

fn guarded(keys: &[&str], events: &str, duration: f64) -> Run {
    run(&[OVEN, MODEL, SIGNALS], keys, events, duration)
}

#[test]
fn each_action_takes_the_output_in_that_sample_in_every_mode() {
    let modes = ["mode = 'auto'", "output = 35", "mode = 'autotune'"];
    let actions = ["'safe'", "'hold'", "70"];
    each(
        modes
            .into_iter()
            .flat_map(|mode| actions.map(|action| (mode, action))),
        |(mode, action)| {
            let keys =
                format!("interlocks.open.action = {action}, output = {{ safe = 5, rate = 1 }}");
            let run = guarded(
                &[DOOR, &keys],
                &format!("{{ at = 900, {mode} }}, {OPENED}"),
                1800.0,
            );
            let before = at(&run, 999.5);
            let forced = match *action {
                "'safe'" => 5.0,
                "70" => 70.0,
                // A test gives its own step back.
                _ if before.mode == Mode::Autotune => at(&run, 1000.0).output.min(before.output),
                _ => before.output,
            };
            assert_ne!(before.output, 5.0);
            output_is(&run, 1000.0..1200.0, forced);
            assert_eq!(changes(&run, "open"), [1000.0, 1200.0]);
            if before.mode == Mode::Manual {
                output_is(&run, 1300.0..1800.0, 35.0);
            } else {
                below(error(&at(&run, 1790.0)), 0.5);
            }
            if before.mode == Mode::Autotune {
                let reason = run.only_loop()["autotune"]["reason"].to_string();
                assert!(reason.contains("interlock"), "{reason}");
            }
            never_faulted(&run);
            calm(&run);
        },
    );
}

#[test]
fn the_device_goes_off_at_once_whatever_its_pulses_or_its_interval_say() {
    let outputs = [
        "period = 20, min_on = 10",
        "on_change = { dead_band = 3, interval = 30 }",
    ];
    each(outputs, |output| {
        let expect = "expect = [
            { metric = 'device_output', from = 1001.5, to = 1002, min = 1 },
            { metric = 'device_output', from = 1002, to = 1200, max = 0 }]";
        let keys = format!("output = {{ {output} }}");
        let events = "{ at = 900, output = 60 }, { at = 1002, signals.door = 1 }";
        passes(&run(
            &[OVEN, MODEL, SIGNALS, expect],
            &[DOOR, &keys],
            events,
            1200.0,
        ));
    });
}

#[test]
fn a_lost_device_keeps_its_output_with_an_alarm_and_gets_the_interlocks_as_it_returns() {
    each(
        [("'safe'", 0.0), ("'hold'", 0.0), ("70", 70.0)],
        |(action, output)| {
            let expect = format!(
            "expect = [
            {{ metric = 'device_output', from = 990, to = 1100, min = 35, max = 35 }},
            {{ metric = 'alarm', from = 995, to = 1100, is = 'output-lost' }},
            {{ metric = 'device_output', from = 1100, to = 1200, min = {output}, max = {output} }}]"
        );
            let events = format!(
                "{{ at = 900, output = 35 }}, {{ at = 990, fault = 'unplug', duration = 110 }}, {OPENED}"
            );
            let keys = format!("interlocks.open.action = {action}");
            passes(&run(
                &[OVEN, MODEL, SIGNALS, &expect],
                &[DOOR, &keys],
                &events,
                1200.0,
            ));
        },
    );
}

#[test]
fn nothing_winds_up_no_guard_trips_and_the_return_makes_no_bump() {
    // The open door lets much heat out, or cools the sensor alone; or a pump stops, and the reading with it.
    let upsets = [
        ("load = -15", "load = 0"),
        ("offset = -30", "offset = 0"),
        ("flow = 0", "flow = 1"),
    ];
    let cases = upsets
        .into_iter()
        .flat_map(|upset| ["'safe'", "'hold'"].map(|action| (upset, action)));
    each(
        with_each_law(&cases.collect::<Vec<_>>()),
        |(law, ((begins, ends), action))| {
            let events = format!(
                "{{ at = 1000, signals.door = 1, {begins} }}, {{ at = 1996, {ends} }}, {{ at = 2002, signals.door = 0 }}"
            );
            let run = guarded(
                &[law, DOOR, &format!("interlocks.open.action = {action}")],
                &events,
                3000.0,
            );
            // The law goes on from the interlock's output. One that had wound up would go straight to its limit.
            assert_eq!(bump(&run, 2001.0..2002.5), 0.0);
            below(bump(&run, 2001.0..2003.0), 20.0);
            // A cold start is the same plant with nothing wound up.
            let cold = most(&run, 0.0..1000.0, |row| row.true_value);
            below(
                most(&run, 2002.0..3000.0, |row| row.true_value),
                cold.max(60.0) + 4.0,
            );
            below(error(&at(&run, 2990.0)), 0.2);
            never_faulted(&run);
            calm(&run);
        },
    );
}

#[test]
fn delays_and_hysteresis_ride_over_a_flicker() {
    let keys = "interlocks.open = { signal = 'smoke', above = 5, hysteresis = 2, delay = 10, release_delay = 30 }";
    let steps = [
        (600, 6),
        (609, 0),
        (700, 6),
        (800, 4),
        (900, 2),
        (920, 6),
        (921, 2),
    ];
    let events = steps.map(|(at, value)| format!("{{ at = {at}, signals.smoke = {value} }}"));
    let run = guarded(&[keys], &events.join(","), 1000.0);
    assert_eq!(changes(&run, "open"), [710.0, 951.0]);
    output_is(&run, 710.0..951.0, 0.0);
}

#[test]
fn a_latch_waits_for_a_reset_after_its_cause_and_forgets_a_manual_output() {
    let events = format!(
        "{{ at = 900, output = 80 }}, {OPENED}, {{ at = 1100, reset = true }}, {{ at = 1250, acknowledge = true, mode = 'autotune' }}, {{ at = 1300, reset = true }}, {{ at = 1400, mode = 'auto' }}"
    );
    let run = guarded(&[DOOR, "interlocks.open.latch = true"], &events, 2000.0);
    assert_eq!(changes(&run, "open"), [1000.0, 1300.0]);
    assert_eq!(refusals(&run), ["interlocked", "interlocked"]);
    output_is(&run, 1000.0..1400.0, 0.0);
    below(error(&at(&run, 1990.0)), 0.5);
}

#[test]
fn the_order_says_which_acts_and_the_first_to_trip_is_shown() {
    let both = "interlocks = { a = { signal = 'door', above = 0.5 }, b = { signal = 'smoke', above = 5, action = 40 } }";
    let events = "{ at = 600, signals.smoke = 9 }, { at = 700, signals.door = 1 }";
    each(
        [("", 0.0), ("interlocks.a.order = 1", 40.0)],
        |&(order, output)| {
            let run = guarded(&[both, order], events, 800.0);
            output_is(&run, 600.0..700.0, 40.0);
            output_is(&run, 700.0..800.0, output);
            let report = run.only_loop();
            assert!(
                report["interlock"] == "b" && report["alarms"][1]["code"] == "a",
                "{report}"
            );
        },
    );
    // A fault outranks them all.
    let events = "{ at = 600, signals.smoke = 9 }, { at = 700, fault = 'sensor-nan' }";
    output_is(&guarded(&[both], events, 800.0), 702.0..800.0, 0.0);
}

#[test]
fn a_lost_signal_counts_as_tripped_after_its_hold() {
    each(["'lost'", "-1"], |bad| {
        let events = format!(
            "{{ at = 600, signals.smoke = {bad} }}, {{ at = 601.5, signals.smoke = 1 }}, {{ at = 700, signals.smoke = {bad} }}"
        );
        let run = guarded(
            &["interlocks.open = { signal = 'smoke', above = 5 }"],
            &events,
            800.0,
        );
        // Three bad readings may be a glitch.
        assert_eq!(changes(&run, "open"), [701.5]);
        output_is(&run, 701.5..800.0, 0.0);
        assert!(
            run.only_loop()["alarm"]
                .to_string()
                .contains("no good reading")
        );
        assert!(run.report["signals"]["smoke"]["value"].is_null());
    });
}

#[test]
fn nothing_starts_before_the_first_reading_of_a_signal_and_that_latches_nothing() {
    let keys = "interlocks.open = { signal = 'door', above = 0.5, delay = 60, latch = true }";
    let run = guarded(
        &[keys],
        "{ at = 0, signals.door = 'lost' }, { at = 30, signals.door = 0 }",
        600.0,
    );
    output_is(&run, 0.0..30.0, 0.0);
    below(error(&at(&run, 590.0)), 0.5);
}

#[test]
fn it_sees_another_loop_in_the_same_sample_whichever_comes_first_and_its_own_flow() {
    each(["a", "z"], |other| {
        let second = format!(
            "plants.{other} = {{ gain = 1 }}\nloops.{other} = {{ sample_time = 2, mode = 'manual' }}"
        );
        let keys = format!(
            "flow.nominal = 12, interlocks = {{ hot = {{ signal = '{other}', above = 50 }}, dry = {{ signal = 'flow', below = 3 }} }}"
        );
        let events = format!(
            "{{ at = 600, loop = '{other}', offset = 51 }}, {{ at = 650, loop = '{other}', offset = 0 }},
            {{ at = 700, loop = '{other}', fault = 'sensor-nan', duration = 50 }}, {{ at = 800, loop = 'oven', flow = 0.2 }}"
        );
        let run = run(&[OVEN, MODEL, &second], &[&keys], &events, 900.0);
        // The other loop holds out for three of its own samples.
        assert_eq!(changes(&run, "hot"), [600.0, 650.0, 706.0, 750.0]);
        assert_eq!(changes(&run, "dry"), [800.0]);
        output_is(&only(&run, "oven"), 600.0..650.0, 0.0);
    });
}

#[test]
fn in_a_cascade_it_reaches_the_heater_from_either_loop() {
    let cascade = "
        signals.door = {}
        scenario.duration = 4000
        plants.batch = { gain = 1, lags = [100], dead_time = 10, ambient = 20 }
        plants.jacket = { gain = 2, lags = [10], dead_time = 1, ambient = 20 }
        [loops.batch]
        sample_time = 1
        setpoint = 60
        output = { loop = 'jacket', range = [20, 130], safe = 40 }
        model = { gain = 1, lags = [100, 5], dead_time = 11 }
        [loops.jacket]
        sample_time = 0.25
        output.range = [0, 100]
        tuning = { kp = 1, ki = 0.1 }";
    let cases = ["batch", "jacket"]
        .into_iter()
        .flat_map(|name| ["mode = 'auto'", "output = 20"].map(|mode| (name, mode)));
    each(cases, |(name, mode)| {
        let events = format!(
            "events = [{{ at = 1900, loop = 'jacket', {mode} }}, {{ at = 2000, signals.door = 1 }}, {{ at = 2500, signals.door = 0 }}]"
        );
        let run = simulate(&[cascade, &format!("loops.{name}.{DOOR}"), &events]);
        let [batch, jacket] = ["batch", "jacket"].map(|name| only(&run, name));
        output_is(&jacket, 2000.0..2500.0, 0.0);
        if mode.contains("auto") {
            below(bump(&jacket, 2499.0..2502.0), 2.0);
        }
        below(most(&batch, 2500.0..4000.0, |row| row.true_value), 63.0);
        below(error(&at(&batch, 3990.0)), 0.2);
        never_faulted(&run);
    });
}

#[test]
fn a_hold_does_not_keep_anybody_from_turning_the_output_off() {
    let events = format!("{OPENED}, {{ at = 1050, output = 90 }}, {{ at = 1100, output = 0 }}");
    let run = guarded(&[DOOR, "interlocks.open.action = 'hold'"], &events, 1300.0);
    output_is(&run, 1000.0..1100.0, at(&run, 999.5).output);
    output_is(&run, 1100.0..1300.0, 0.0);
}
