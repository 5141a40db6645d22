//! What an FMU does in `sim`, `hil` and `emulate`.

use crate::daemon::{Folder, trace_of};
use crate::{VERSIONS, zones};

const SIM: &str = "sim in/a.toml in/b.toml --json --trace trace.csv";

/// How far the zones have gone, `since` seconds after a step.
fn risen(since: f64) -> f64 {
    1.0 - (-since.max(0.0) / 10.0).exp()
}

#[track_caller]
fn assert_reads(folder: &Folder, name: &str, expected: impl Fn(f64) -> f64) {
    let rows = trace_of(&folder.read("trace.csv"), name);
    assert!(rows.len() >= 20);
    for [time, _, measurement, _] in rows {
        assert!(
            (measurement - expected(time)).abs() < 1e-6,
            "{name} at {time} s: {measurement}, not {}",
            expected(time)
        );
    }
}

#[test]
fn parameters_loads_offsets_and_a_dead_time_act_on_it() {
    let layer = "plants.a = { parameters.heater.gain = 3, dead_time = 2 }
        events = [{ at = 5, output = 10 }, { at = 20, load = 4 }, { at = 30, offset = -7 }, { at = 40, parameters = { 'heater.gain' = 1 } }]";
    for version in VERSIONS {
        let folder = zones(version, layer);
        // What the FMU prints must not spoil the JSON.
        assert_eq!(
            folder.run(SIM).expect(0, &["say hello"]).json()["passed"],
            true
        );
        assert_reads(&folder, "a", |t| {
            20.0 + 30.0 * risen(t - 7.0) + 12.0 * risen(t - 22.0)
                - 28.0 * risen(t - 40.0)
                - if t >= 30.0 { 7.0 } else { 0.0 }
        });
    }
}

#[test]
fn faults_act_on_it_and_the_true_value_goes_on() {
    let layer = "events = [
            { at = 0, output = 10 }, { at = 10, fault = 'sensor-stuck', duration = 10 },
            { at = 30, fault = 'sensor-detached', duration = 10 }, { at = 40, fault = 'actuator-dead' }]
        loops.a.guard.enabled = false
        expect = [{ metric = 'true_value', from = 30, to = 40, min = 39, max = 40 }]";
    let folder = zones(2, layer);
    folder.run(SIM).expect(0, &[]);
    assert_reads(&folder, "a", |t| match t {
        10.0..20.0 => 20.0 + 20.0 * risen(9.0),
        30.0..40.0 => 20.0,
        _ => 20.0 + 20.0 * (risen(t) - risen(t - 40.0)),
    });
}

#[test]
fn zones_share_an_instance_whatever_their_order_and_sample_times() {
    let layer =
        "loops.b = { sample_time = 1.5, mode = 'manual', setpoint = 50, output.range = [0, 100] }
        plants.b = { fmu = './zones.fmu', input = 'u2', output = 'y2' }
        events = [{ at = 3, loop = 'a', output = 10 }, { at = 4.5, loop = 'b', output = 20 }]";
    for version in VERSIONS {
        let folder = zones(version, layer);
        folder.run(SIM).expect(0, &[]);
        assert_reads(&folder, "a", |t| {
            20.0 + 20.0 * risen(t - 3.0) + 10.0 * risen(t - 4.5)
        });
        assert_reads(&folder, "b", |t| {
            20.0 + 5.0 * risen(t - 3.0) + 40.0 * risen(t - 4.5)
        });
    }
}

#[test]
fn plants_that_drive_the_same_input_or_name_other_instances_share_nothing() {
    for keys in [
        "input = 'u1', output = 'y1'",
        "input = 'u2', output = 'y2', instance = 'spare'",
    ] {
        let layer = format!(
            "loops.b = {{ sample_time = 1, mode = 'manual', setpoint = 50, output.range = [0, 100] }}
            plants.b = {{ fmu = 'zones.fmu', {keys} }}
            events = [{{ at = 3, loop = 'a', output = 10 }}]"
        );
        let folder = zones(2, &layer);
        folder.run(SIM).expect(0, &[]);
        assert_reads(&folder, "a", |t| 20.0 + 20.0 * risen(t - 3.0));
        assert_reads(&folder, "b", |_| 20.0);
    }
}

#[test]
fn it_takes_shorter_steps_if_asked() {
    let folder = zones(3, "plants.a = { output = 'steps', step = 0.25 }");
    folder.run(SIM).expect(0, &[]);
    assert_reads(&folder, "a", |t| 4.0 * t);
}

#[test]
fn a_feedforward_reads_one_of_its_variables() {
    let layer = "plants.a.signals.disturbance = 'inlet'
        events = [{ at = 100, disturbance = -10 }]
        scenario.duration = 200
        expect = [{ metric = 'peak_deviation', from = 99, max = 0.01 }, { metric = 'output', from = 150, min = 19.9, max = 20.1 }]
        [loops.a]
        mode = 'auto'
        model = { gain = 2, lags = [10] }
        feedforward = { gain = 1, lags = [10] }";
    zones(2, layer).run(SIM).expect(0, &[]);
}

#[test]
fn a_sweep_sets_its_parameters_and_scales_its_gain_and_its_time() {
    let layer = "events = [{ at = 0, output = 10 }]
        sweep = { gain = [1, 1.5], lags = [1, 0.5], parameters = { 'heater.gain' = [1, 3] } }
        expect = [{ metric = 'measurement', from = 10, to = 11, max = 50 }]";
    let report = zones(2, layer).run(SIM).expect(1, &[]).json();
    assert_eq!(
        [&report["sweep"]["runs"], &report["sweep"]["failed"]],
        [8, 1]
    );
    let verdict = &report["expectations"][0];
    assert_eq!(verdict["case"]["parameters"]["heater.gain"], 3);
    crate::common::assert_near(
        verdict["value"].as_f64().unwrap(),
        20.0 + 45.0 * risen(20.0),
        1e-9,
    );
}

const ON_MODBUS: &str =
    "devices.daq = { kind = 'modbus-tcp', address = '127.0.0.1:1', timeout = 5 }
    loops.a.sample_time = 0.1
    loops.a.input = { device = 'daq', channel = 'input:0', type = 'f32', hold = 60 }
    loops.a.output = { device = 'daq', channel = 'holding:0', type = 'f32', safe = 0 }\n";

#[test]
fn shared_zones_run_behind_an_emulated_device() {
    let layer = ON_MODBUS.to_string()
        + "scenario.duration = 6
        plants.b = { fmu = 'zones.fmu', input = 'u2', output = 'y2' }
        events = [{ at = 0, loop = 'a', output = 40 }]
        # By the closed form these are 51.5 and 27.9 at 5 s, and 55.7 and 28.9 at the end.
        expect = [
            { loop = 'a', metric = 'true_value', from = 5, min = 46, max = 56.5 },
            { loop = 'b', metric = 'true_value', from = 5, min = 26.5, max = 29.1 },
            { loop = 'b', metric = 'measurement', from = 5, min = 25, max = 29.1 }]
        [loops.b]
        sample_time = 0.1
        mode = 'manual'
        input = { device = 'daq', channel = 'input:2', type = 'f32', hold = 60 }
        output = { device = 'daq', channel = 'holding:2', type = 'f32', range = [0, 100], safe = 0 }";
    zones(3, &layer)
        .run("hil in/a.toml in/b.toml")
        .expect(0, &[]);
}

#[test]
fn a_failed_step_ends_each_kind_of_run_with_the_fmus_own_reason() {
    let words = [
        "zones.fmu failed at 1 s",
        "DoStep gave Error",
        "the solver diverged",
    ];
    let failing = "plants.a.parameters.fail_at = 0.99\nscenario.duration = '1h'\n";
    for version in VERSIONS {
        let folder = zones(version, failing);
        folder
            .run("sim in/a.toml in/b.toml --junit report.xml")
            .expect(1, &words);
        assert!(folder.read("report.xml").contains("the solver diverged"));
    }
    zones(2, failing)
        .run("run in/a.toml in/b.toml")
        .expect(1, &words);
    let on_a_pty = ON_MODBUS.replace(
        "'modbus-tcp', address = '127.0.0.1:1'",
        "'modbus-rtu', port = './port', baud = 115200",
    );
    for command in ["hil", "emulate"] {
        zones(2, &(on_a_pty.clone() + failing))
            .run(&format!("{command} in/a.toml in/b.toml"))
            .expect(1, &words);
    }
}

#[test]
fn it_is_never_loaded_by_check_or_beside_real_devices_and_its_absence_keeps_no_output_on() {
    assert!(
        !zones(2, "")
            .run("check in/a.toml")
            .expect(0, &[])
            .stderr
            .contains("hello")
    );
    let real = "devices.daq = { kind = 'modbus-rtu', port = './none' }";
    zones(2, real)
        .run("run in/a.toml in/b.toml")
        .expect(2, &["beside real devices"]);
    let gone = ON_MODBUS.replace(
        "'modbus-tcp', address = '127.0.0.1:1'",
        "'modbus-rtu', port = './none'",
    ) + "plants.a.fmu = 'gone.fmu'";
    zones(2, &gone)
        .run("safe in/a.toml in/b.toml")
        .expect(1, &["cannot open ./none"]);
}
