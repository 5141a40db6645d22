//! Switched outputs, and the output's rate.

use crate::common::assert_near;
use crate::rig::*;
use deadtime::Mode;

/// The most that switching moves an oven with that lag and one of an eighth of it: by the pulses,
/// and by half a sample of rounding, which the feedback may double.
fn ripple(lag: f64, period: f64, sample_time: f64) -> f64 {
    200.0 * (period * period / (8.0 * lag * lag) + sample_time / lag)
}

#[test]
fn every_law_holds_a_switched_oven_and_a_fault_switches_it_off_at_once() {
    let expect = "expect = [
        { metric = 'device_switches', from = 600, to = 1000, min = 158, max = 162 },
        { metric = 'device_output', from = 1002.5, max = 0 }]";
    each(LAWS, |law| {
        let keys = [
            law,
            "setpoint = 120, output = { period = 5, min_on = 1, min_off = 1 }",
        ];
        let run = run(
            &[OVEN, MODEL, expect],
            &keys,
            "{ at = 1000, fault = 'sensor-nan' }",
            1100.0,
        );
        passes(&run);
        below(most(&run, 600.0..1000.0, error), ripple(40.0, 5.0, 0.5));
        // The trace has the duty, which is near the 50 that holds 120.
        below(
            most(&run, 600.0..1000.0, |row| (row.output - 50.0).abs()),
            25.0,
        );
    });
}

#[test]
fn a_fault_does_not_wait_for_min_on() {
    let expect = "expect = [{ metric = 'device_output', from = 1, to = 5, min = 100 }, { metric = 'device_output', from = 8, max = 0 }]";
    let keys = ["output = { period = 60, min_on = 30 }"];
    passes(&run(
        &[OVEN, expect],
        &keys,
        "{ at = 0, output = 90 }, { at = 5, fault = 'sensor-nan' }",
        20.0,
    ));
}

#[test]
fn an_output_that_is_safe_when_on_starts_on() {
    let keys = ["mode = 'manual', output = { safe = 100, period = 60, min_off = 30 }"];
    passes(&run(
        &[OVEN, "expect = [{ metric = 'device_output', min = 100 }]"],
        &keys,
        "",
        100.0,
    ));
}

#[test]
fn the_plant_gets_the_energy_of_a_duty_that_no_pulse_matches() {
    each([3.0, 33.3, 96.0], |duty| {
        let keys = ["output = { period = 5, min_on = 1, min_off = 1 }"];
        let run = run(
            &[OVEN],
            &keys,
            &format!("{{ at = 0, output = {duty} }}"),
            10_500.0,
        );
        let mean = run
            .between(500.0, 10_500.0)
            .map(|row| row.measurement)
            .sum::<f64>()
            / 20_000.0;
        assert_near(mean - 20.0, 2.0 * duty, 0.005);
    });
}

#[test]
fn an_autotune_works_through_a_switched_output() {
    // The lag, the dead time, the period and the sample time.
    let plants = [
        (8.0, 3.0, 0.5, 0.05),
        (8.0, 3.0, 2.0, 0.05),
        (40.0, 10.0, 10.0, 0.5),
        (600.0, 60.0, 5.0, 0.5),
        (600.0, 60.0, 60.0, 2.0),
        (30.0, 90.0, 5.0, 0.5),
    ];
    let cases = plants
        .iter()
        .flat_map(|&plant| [(LAWS[0], plant, 0), (LAWS[0], plant, 30)])
        .chain(LAWS[1..].iter().map(|&law| (law, plants[2], 30)));
    each(cases, |&(law, (lag, dead_time, period, h), start)| {
        let plant = format!(
            "plants.oven = {{ lags = [{lag}, {}], dead_time = {dead_time}, noise = 0.05, initial_input = {start} }}",
            lag / 8.0
        );
        let keys = format!("sample_time = {h}, setpoint = 100, output.period = {period}");
        let (time, rested) = (
            1.125 * lag + dead_time,
            if start > 0 { 6.0 * lag } else { 0.0 },
        );
        let events =
            format!("{{ at = 0, output = {start} }}, {{ at = {rested}, mode = 'autotune' }}");
        let run = run(&[OVEN, &plant], &[law, &keys], &events, 60.0 * time);
        found(&run, 2.0, time, 0.1);
        calm(&run);
        below(
            most(&run, 55.0 * time..60.0 * time, error),
            ripple(lag, period, h) + 0.25,
        );
    });
}

#[test]
fn the_watch_still_sees_a_switched_loop_that_is_unstable() {
    let run = oven(
        &["setpoint = 120, output.period = 5"],
        "{ at = 500, plant = { dead_time = 30 } }, { at = 600, load = 1 }",
        4000.0,
    );
    assert!(run.only_loop()["alarm"].to_string().contains("oscillat"));
}

#[test]
fn the_rate_holds_in_every_mode_and_across_swaps() {
    let events = "{ at = 300, setpoint = 150 }, { at = 320, tune = { dead_time = 11 } }, { at = 400, output = 0 },
        { at = 420, fault = 'sensor-nan', duration = 1 }, { at = 430, output = 100 }, { at = 450, mode = 'auto' },
        { at = 600, fault = 'sensor-nan', duration = 20 }, { at = 1200, mode = 'autotune' }, { at = 1260, mode = 'manual' },
        { at = 1300, mode = 'auto' }, { at = 1900, mode = 'autotune' }, { at = 3000, disturbance = 20 }";
    each(LAWS, |law| {
        let run = oven(
            &[
                law,
                "output.rate = 1, feedforward = { gain = 2, lags = [40, 5], dead_time = 10 }",
            ],
            events,
            4000.0,
        );
        for pair in run.rows.windows(2) {
            let kept = if pair[1].mode == Mode::Fault {
                pair[1].output == 0.0
            } else {
                (pair[1].output - pair[0].output).abs() < 0.5 + 1e-9
            };
            assert!(kept, "{pair:?}");
        }
        assert_eq!(at(&run, 610.0).mode, Mode::Fault);
        found(&run, 2.0, 55.0, 0.05);
        calm(&run);
        below(error(&at(&run, 3990.0)), 0.1);
    });
}

#[test]
fn a_slow_output_winds_nothing_up() {
    each(with_each_law(&[0.1, 0.5, 2.0]), |(law, rate)| {
        let events = "{ at = 2000, setpoint = 140 }, { at = 4000, setpoint = 60 }, { at = 6000, load = -30 }";
        let run = oven(&[law, &format!("output.rate = {rate}")], events, 8000.0);
        let over = [
            most(&run, 2000.0..4000.0, |row| row.measurement - 140.0),
            most(&run, 4000.0..6000.0, |row| 60.0 - row.measurement),
            most(&run, 6000.0..8000.0, |row| row.measurement - 60.0),
        ];
        println!("{law} at {rate}: {over:.1?}");
        calm(&run);
        // A tenth of the step.
        over.into_iter().for_each(|over| below(over, 8.0));
        [3990.0, 5990.0, 7990.0]
            .into_iter()
            .for_each(|time| below(error(&at(&run, time)), 0.1));
    });
}

#[test]
fn an_autotune_from_cold_works_through_a_rate_limit() {
    each([0.1, 0.5, 5.0], |rate| {
        let keys = format!("mode = 'autotune', setpoint = 100, output.rate = {rate}");
        let run = run(
            &[OVEN, "plants.oven = { initial_input = 0, noise = 0.05 }"],
            &[&keys],
            "",
            6000.0,
        );
        found(&run, 2.0, 55.0, 0.05);
        calm(&run);
        below(most(&run, 5000.0..6000.0, error), 1.0);
    });
}

#[test]
fn every_law_holds_an_oven_with_few_writes_and_a_fault_does_not_wait_for_the_interval() {
    // The interval alone would allow 400 new values in the 2,000 s at rest. The dead band is wider than the noise.
    let expect = "plants.oven.noise = 0.005
        expect = [
        { metric = 'device_switches', to = 300, min = 3, max = 60 },
        { metric = 'device_switches', from = 1000, to = 3000, max = 200 },
        { metric = 'device_output', from = 3002.5, max = 0 }]";
    each(LAWS, |law| {
        let keys = [
            law,
            "setpoint = 121, output.on_change = { dead_band = 1, interval = 5 }",
        ];
        let run = run(
            &[OVEN, MODEL, expect],
            &keys,
            "{ at = 3000, fault = 'sensor-nan' }",
            3100.0,
        );
        passes(&run);
        // A dead band of 1 is worth 2 degrees.
        below(most(&run, 1000.0..3000.0, error), 2.0);
        assert_eq!(run.only_loop()["detuned"], 0);
    });
}
