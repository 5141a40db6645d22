//! What must happen to a running loop, under every law.

use crate::common::{Run, assert_near, simulate};
use crate::daemon::{Daemon, trace_of, wait_for};
use deadtime::{Mode, Row};
use nix::sys::signal::Signal;

const LAWS: [&str; 4] = ["sp-pid", "pid", "smith", "predictive-pi"];

/// It holds 100 with an output of 40.
fn oven(law: &str, duration: u32, more: &str) -> Run {
    let oven = format!(
        "scenario.duration = {duration}
        plants.oven = {{ gain = 2, lags = [20, 4], dead_time = 8, ambient = 20 }}
        [loops.oven]
        law = '{law}'
        sample_time = 0.25
        setpoint = 100
        input = {{ range = [0, 400], hold = 1 }}
        output = {{ range = [0, 100], safe = 5 }}
        model = {{ gain = 2, lags = [20, 4], dead_time = 8 }}"
    );
    simulate(&[&oven, more])
}

fn at(run: &Run, time: f64) -> Row {
    run.rows[(time / 0.25) as usize]
}

#[test]
fn a_bad_reading_holds_then_goes_safe_and_control_resumes_without_a_bump() {
    let bad = [
        "fault = 'sensor-nan', duration = 20",
        "fault = 'late', duration = 20",
        "offset = -3376.8",
        "offset = 9.9e37",
        "offset = 350",
    ];
    for (law, bad) in LAWS.iter().flat_map(|law| bad.map(|bad| (law, bad))) {
        let run = oven(
            law,
            800,
            &format!("events = [{{ at = 400, {bad} }}, {{ at = 420, offset = 0 }}]"),
        );
        let held = at(&run, 399.75).output;
        assert_near(held, 40.0, 0.01);
        assert!(
            run.between(400.0, 401.0)
                .all(|row| row.output == held && row.mode == Mode::Auto),
            "{law}, {bad}"
        );
        assert!(
            run.between(401.0, 420.0)
                .all(|row| row.output == 5.0 && row.mode == Mode::Fault),
            "{law}, {bad}"
        );
        assert_eq!(
            (at(&run, 420.0).mode, at(&run, 420.0).output),
            (Mode::Auto, 5.0),
            "{law}, {bad}"
        );
        assert!(run.between(420.0, 800.0).all(|row| row.mode == Mode::Auto));
        assert!(
            (at(&run, 420.25).output - 5.0).abs() < 5.0,
            "{law}, {bad}: {:?}",
            at(&run, 420.25)
        );
        assert_near(at(&run, 799.0).measurement, 100.0, 0.005);
    }
}

#[test]
fn a_limit_makes_the_same_sample_safe_in_every_mode_until_a_reset() {
    for (mode, offset) in ["auto", "manual", "autotune"]
        .into_iter()
        .flat_map(|mode| [(mode, 200), (mode, -95)])
    {
        let events = format!(
            "loops.oven.input.limits = [15, 200]
            events = [{{ at = 300, mode = '{mode}' }}, {{ at = 305, offset = {offset} }}, {{ at = 305.25, offset = 0 }},
                {{ at = 320, mode = 'auto' }}, {{ at = 350, reset = true }}]"
        );
        let run = oven("sp-pid", 360, &events);
        assert_eq!(at(&run, 304.75).mode.to_string(), mode);
        assert!(
            run.between(305.0, 350.0)
                .all(|row| row.output == 5.0 && row.mode == Mode::Fault),
            "{mode}"
        );
        assert_eq!(at(&run, 350.0).mode, Mode::Auto);
    }
}

#[test]
fn hours_at_a_limit_or_in_manual_wind_nothing_up() {
    for law in LAWS {
        for (away, back) in [
            ("setpoint = 300", "setpoint = 100"),
            ("output = 100", "mode = 'auto'"),
        ] {
            let [short, long] = [1000.0, 20000.0].map(|time| {
                let run = oven(
                    law,
                    time as u32 + 300,
                    &format!("events = [{{ at = 0, {away} }}, {{ at = {time}, {back} }}]"),
                );
                assert!(
                    at(&run, time - 1.0).output == 100.0 && at(&run, time + 1.0).output < 100.0,
                    "{law}, {away}"
                );
                run.iae(time, time + 300.0)
            });
            assert_near(long, short, 0.001);
        }
    }
}

#[test]
fn a_small_setpoint_step_gives_no_derivative_kick() {
    for law in ["sp-pid", "pid", "smith"] {
        let run = oven(
            law,
            500,
            "loops.oven.tuning = { kp = 0.5, ki = 0.02, kd = 2 }\nevents = [{ at = 490, setpoint = 101 }]",
        );
        // The proportional part and a sample of the integral; a kick would add up to kd / h = 8.
        let step = at(&run, 490.0).output - at(&run, 489.75).output;
        assert!(step > 0.0 && step < 0.5 + 0.02, "{law}: {step}");
    }
}

#[test]
fn a_frozen_process_neither_catches_up_nor_integrates_the_gap() {
    // The plant gives no answer, so the output is a ramp of ki times the error: 0.01 a sample.
    let mut daemon = Daemon::with(
        "plants.oven = { gain = 1e-9, lags = [1] }
        loops.oven = { sample_time = 0.01, setpoint = 1, law = 'pid', tuning = { kp = 0.1, ki = 1 } }",
    );
    let cycles = |daemon: &Daemon| daemon.status()["runtime"]["cycles"].as_u64().unwrap();
    wait_for("the first cycles", || (cycles(&daemon) > 10).then_some(()));
    daemon.signal(Signal::SIGSTOP);
    std::thread::sleep(std::time::Duration::from_millis(1500));
    daemon.signal(Signal::SIGCONT);
    let thawed = cycles(&daemon);
    wait_for("more cycles", || {
        (cycles(&daemon) > thawed + 10).then_some(())
    });
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    let rows = trace_of(&daemon.folder.read("trace.csv"), "oven");
    let largest = |column: usize| {
        rows.windows(2)
            .map(|pair| pair[1][column] - pair[0][column])
            .fold(0.0, f64::max)
    };
    assert!(largest(0) > 1.0, "the samples of the gap were made up");
    assert_near(largest(3), 0.01, 0.01);
}

#[test]
fn a_missing_reading_does_not_flatter_the_iae() {
    let run = simulate(&["scenario.duration = 10
        plants.oven = { gain = 1, lags = [1] }
        loops.oven = { sample_time = 0.25, mode = 'manual', setpoint = 3 }
        events = [{ at = 2, fault = 'sensor-nan', duration = 5 }]
        expect = [{ metric = 'iae', max = 100 }, { metric = 'ise', max = 100 }]"]);
    assert_eq!(
        [0, 1].map(|i| &run.report["expectations"][i]["value"]),
        [30.0, 90.0]
    );
}
