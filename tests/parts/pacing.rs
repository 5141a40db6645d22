//! Flow pacing, and slow analysers.

use crate::common::{Run, assert_near, simulate};
use crate::rig::*;

/// A ratio of 40 holds the setpoint.
const LINE: &str = "
    plants.oven = { gain = 0.05, lags = [60], dead_time = 300, dilution = true }
    loops.oven = { sample_time = 5, setpoint = 2, output.range = [0, 100], flow = { nominal = 80, pace = true } }";
const MODEL: &str = "loops.oven.model = { gain = 0.05, lags = [60], dead_time = 300 }";

fn line(keys: &[&str], events: &str, duration: f64) -> Run {
    run(&[LINE, MODEL], keys, events, duration)
}

/// The true dose's greatest error in that time, in per cent.
fn off(run: &Run, time: std::ops::Range<f64>) -> f64 {
    most(run, time, |row| 50.0 * (row.true_value - 2.0).abs())
}

#[test]
fn every_law_holds_the_dose_through_a_drop_a_nights_stop_and_a_surge() {
    let sensors = [
        "",
        "plants.oven = { sensor_period = 150, noise = 0.02 }\nloops.oven.model.dead_time = 375",
    ];
    let events = "{ at = 10000, flow = 0.4 }, { at = 20000, flow = 0 }, { at = 56000, flow = 1 }, { at = 60000, flow = 2.2 }";
    each(with_each_law(&sensors), |(law, sensor)| {
        let run = run(&[LINE, MODEL, sensor], &[law], events, 64_000.0);
        println!("{law}: {:.1} %", off(&run, 9000.0..64_000.0));
        below(off(&run, 9000.0..64_000.0), 15.0);
        assert_near(
            at(&run, 10_000.0).output,
            0.4 * at(&run, 9995.0).output,
            0.05,
        );
        output_is(&run, 20_000.0..56_000.0, 0.0);
        assert!(
            run.only_loop()["earlier_tunings"] == 0
                && run.only_loop()["source"]["tuning"] == "file"
        );
        calm(&run);
    });
}

#[test]
fn the_response_is_the_same_at_any_flow_when_time_is_counted_in_volume() {
    each(with_each_law(&[0.1, 0.4]), |&(law, flow)| {
        let [nominal, slow] = [1.0, flow].map(|flow| {
            let events = format!("{{ at = 10000, flow = {flow} }}, {{ at = 15000, load = -8 }}");
            let end = 15_000.0 + 6000.0 / flow;
            line(&[law], &events, end).iae(15_000.0, end) * flow
        });
        assert_near(slow, nominal, 0.15);
    });
}

#[test]
fn what_has_decayed_in_the_standing_pipe_is_not_made_up_for() {
    // The sensor reads 60 % low from the stop until fresh water has reached it.
    let events = "{ at = 10000, flow = 0 }, { at = 11000, offset = -1.2 }, { at = 40000, flow = 1 }, { at = 40300, offset = 0 }";
    each(LAWS, |law| {
        let run = line(&[law], events, 44_000.0);
        below(off(&run, 9000.0..44_000.0), 1.0);
        calm(&run);
    });
}

#[test]
fn manual_is_paced_and_an_interlock_on_the_flow_keeps_the_ratio() {
    let manual = line(
        &[],
        "{ at = 0, output = 30 }, { at = 100, flow = 0.5 }, { at = 200, flow = 0.01 }",
        300.0,
    );
    assert_eq!(
        [50.0, 150.0, 250.0].map(|time| at(&manual, time).output),
        [30.0, 15.0, 0.0]
    );
    each(LAWS, |law| {
        let keys = [law, "interlocks.dry = { signal = 'flow', below = 8 }"];
        let run = line(
            &keys,
            "{ at = 10000, flow = 0 }, { at = 20000, flow = 1 }",
            25_000.0,
        );
        below(off(&run, 9000.0..25_000.0), 1.0);
    });
}

#[test]
fn the_ratio_outlasts_a_fault_or_an_interlock_at_the_edge_of_a_stop() {
    let cases = [
        ("", "{ at = 15000, fault = 'sensor-nan', duration = 60 }"),
        ("", "{ at = 19990, fault = 'sensor-nan', duration = 30 }"),
        (
            "interlocks.dry = { signal = 'flow', below = 8, release_delay = 10 }",
            "{ at = 9990, flow = 0.08 }",
        ),
    ];
    each(with_each_law(&cases), |(law, (keys, event))| {
        let events = format!("{{ at = 10000, flow = 0 }}, {{ at = 20000, flow = 1 }}, {event}");
        let run = line(&[law, keys], &events, 25_000.0);
        assert_near(at(&run, 20_050.0).output, 40.0, 0.01);
        below(off(&run, 20_600.0..25_000.0), 5.0);
    });
    assert!(
        at(
            &line(&[], "{ at = 0, flow = 0 }, { at = 5000, flow = 1 }", 5200.0),
            5100.0
        )
        .output
            > 5.0
    );
}

#[test]
fn a_stop_cuts_a_slow_or_pulsed_pump_at_once_and_the_law_ignores_the_pulses() {
    let expect = "expect = [{ metric = 'device_output', from = 20005, max = 0 }]";
    each(
        [
            "rate = 0.2",
            "on_change.interval = 120",
            "period = 100, min_on = 30",
        ],
        |keys| {
            let keys = format!("output = {{ {keys} }}");
            let run = run(
                &[LINE, MODEL, expect],
                &[&keys],
                "{ at = 10000, flow = 0.8 }, { at = 20005, flow = 0 }",
                21_000.0,
            );
            passes(&run);
            below(
                most(&run, 8000.0..10_000.0, |row| (row.output - 40.0).abs()),
                2.0,
            );
            below(
                most(&run, 15_000.0..20_000.0, |row| (row.output - 32.0).abs()),
                8.0,
            );
        },
    );
}

#[test]
fn a_flow_that_the_pump_cannot_follow_winds_nothing_up() {
    each(LAWS, |law| {
        let run = line(
            &[law],
            "{ at = 10000, flow = 4 }, { at = 20000, flow = 1 }",
            30_000.0,
        );
        output_is(&run, 10_000.0..20_000.0, 100.0);
        below(most(&run, 20_000.0..30_000.0, |row| row.true_value), 2.3);
        below(off(&run, 28_000.0..30_000.0), 1.0);
    });
}

#[test]
fn a_test_at_another_flow_gives_the_model_for_the_nominal_one_and_ends_if_the_flow_stops() {
    let keys = ["mode = 'autotune', autotune.dead_time = 600"];
    let slow = run(
        &[LINE, "plants.oven = { flow = 0.5, noise = 0.01 }"],
        &keys,
        "",
        20_000.0,
    );
    found(&slow, 0.05, 360.0, 0.05);
    below(off(&slow, 18_000.0..20_000.0), 2.0);
    let events = "{ at = 0, flow = 0 }, { at = 5000, flow = 1 }, { at = 7000, flow = 0 }";
    let stopped = run(&[LINE], &keys, events, 8000.0);
    assert_eq!(at(&stopped, 6000.0).mode, deadtime::Mode::Autotune);
    assert!(
        stopped.only_loop()["autotune"]["reason"]
            .to_string()
            .contains("the flow stopped")
    );
}

#[test]
fn an_analyser_that_reports_every_few_minutes_is_tuned_for() {
    let plants = [
        (30.0, 240.0, 150.0),
        (120.0, 120.0, 300.0),
        (20.0, 30.0, 150.0),
        (60.0, 600.0, 150.0),
        (300.0, 100.0, 180.0),
    ];
    each(plants, |&(lag, dead_time, period)| {
        let plant = format!(
            "plants.oven = {{ lags = [{lag}], dead_time = {dead_time}, sensor_period = {period}, noise = 0.01 }}"
        );
        let run = run(
            &[LINE, &plant],
            &["mode = 'autotune', autotune.dead_time = 600"],
            "{ at = 25000, load = -4 }",
            35_000.0,
        );
        found(&run, 0.05, lag + dead_time + period / 2.0, 0.1);
        below(
            true_ms(
                run.only_loop(),
                5.0,
                (0.05, &[lag], dead_time + period / 2.0),
                0.0,
            ),
            1.8,
        );
        below(off(&run, 32_000.0..35_000.0), 3.0);
        calm(&run);
    });
}

#[test]
fn a_lost_flow_meter_stops_the_dosing_until_it_is_back() {
    let text = "scenario.duration = 6
        devices.daq = { kind = 'modbus-tcp', address = '127.0.0.1:5020', timeout = 2 }
        devices.meter = { kind = 'modbus-tcp', address = '127.0.0.1:5021', timeout = 0.3 }
        plants.dose = { gain = 1, lags = [0.5], dead_time = 0.2, dilution = true }
        events = [{ at = 0, output = 40 }, { at = 1, flow = 0.5 }, { at = 2.5, device = 'meter', fault = 'unplug', duration = 2 }]
        expect = [
            { metric = 'device_output', from = 1.8, to = 2.5, min = 19.5, max = 20.5 },
            { metric = 'fault', from = 4, to = 4.4, is = 'the flow that paces' },
            { metric = 'device_output', from = 4.1, to = 4.4, max = 0 }]
        [loops.dose]
        sample_time = 0.05
        input = { device = 'daq', channel = 'input:0', raw = [0, 10000], range = [0, 100], hold = 2 }
        output = { device = 'daq', channel = 'holding:0', raw = [0, 1000], range = [0, 100], safe = 0 }
        flow = { input = { device = 'meter', channel = 'input:0', raw = [4000, 20000], range = [0, 200], sensor.kind = 'square-root', hold = 0.7 }, nominal = 100, pace = true }";
    passes(&simulate(&[text]));
    crate::daemon::Folder::with(&[("a.toml", text)])
        .run("hil a.toml")
        .expect(0, &[]);
}

#[test]
fn each_mistake_is_refused_by_its_key() {
    refused(
        &[LINE],
        &[
            ("loops.oven.output.range = [10, 100]", "flow.pace"),
            ("loops.oven.flow.least = 200", "flow.least"),
            ("loops.oven.flow.nominal = 0", "flow.nominal"),
        ],
    );
}
