//! Every kind of device against every fault, judged on the output as the device holds it.

use crate::daemon::Folder;
use crate::{FAULTS, side_by_side};

/// Each kind, its device's keys, its input's and its output's. No port here exists.
const KINDS: [[&str; 4]; 6] = [
    [
        "modbus-rtu",
        "port = 'none', baud = 115200",
        MODBUS_INPUT,
        MODBUS_OUTPUT,
    ],
    [
        "modbus-tcp",
        "address = '127.0.0.1:1'",
        MODBUS_INPUT,
        MODBUS_OUTPUT,
    ],
    [
        "firmata",
        "port = 'none'",
        "channel = 'A0', range = [0, 200]",
        "channel = 'pwm:3'",
    ],
    ["tclab", "port = 'none'", "channel = 'T1'", "channel = 'Q1'"],
    [
        "line",
        "port = 'none', baud = 115200, preset = 'scpi', timeout = 0.3",
        "channel = 'temperature'",
        "channel = 'voltage'",
    ],
    [
        "ethercat",
        "interface = 'none', terminals = ['EK1100', 'EL3062', 'EL4132'], watchdog = 0.5, timeout = 0.008",
        "channel = '1:1', range = [0, 200]",
        "channel = '2:1'",
    ],
];
const MODBUS_INPUT: &str = "channel = 'input:0', raw = [0, 20000], range = [0, 200]";
const MODBUS_OUTPUT: &str = "channel = 'holding:0', raw = [0, 10000]";

/// The safe output is not 0, so that it differs from what a device gives with no power.
pub fn production(kind: &str) -> String {
    let [_, device, input, output] = KINDS.iter().find(|known| known[0] == kind).unwrap();
    format!(
        "devices.daq = {{ kind = '{kind}', {device} }}
        [loops.oven]
        sample_time = 0.05
        setpoint = 60
        input = {{ device = 'daq', hold = 0.5, {input} }}
        output = {{ device = 'daq', range = [0, 100], safe = 10, {output} }}
        model = {{ gain = 1, lags = [0.5], dead_time = 0.25 }}"
    )
}

/// The fault lasts from 4 s to 10 s, and the setpoint steps as it begins.
fn scenario(command: &str, kind: &str, fault: &str) -> String {
    let latches = matches!(fault, "sensor-stuck" | "sensor-detached" | "actuator-dead");
    // An analog pin cannot say that its sensor is broken: it reads 0, which only the model can tell from a reading.
    let latches = latches || (command, kind, fault) == ("hil", "firmata", "sensor-nan");
    // The holding outputs are the setpoints less the ambient of 20.
    let (safe, before, after) = (
        "min = 9.5, max = 10.5",
        "min = 35, max = 45",
        "min = 45, max = 55",
    );
    let during = match fault {
        "unplug" if kind != "ethercat" => "min = 35, max = 65",
        "power-cycle" => "min = 0, max = 0",
        _ => safe,
    };
    let reset = if latches { "reset = true" } else { "load = 0" };
    let (found, until, reason) = if latches {
        (9.0, 11.0, "does not follow")
    } else {
        (7.0, 9.5, "")
    };
    format!(
        "scenario.duration = 18
        plants.oven = {{ gain = 1, lags = [0.5], dead_time = 0.25, ambient = 20, noise = 0.05 }}
        loops.oven = {{ law = 'pid', tuning = {{ kp = 0.6, ki = 1.4 }} }}
        events = [
            {{ at = 4, fault = '{fault}', duration = 6, setpoint = 70 }},
            # A reset is refused if a stall has just made the reading stale.
            {{ at = 11.5, {reset} }}, {{ at = 11.8, {reset} }}, {{ at = 12.1, {reset} }}, {{ at = 12.4, {reset} }},
        ]
        expect = [
            {{ metric = 'device_output', min = 0, max = 100 }},
            {{ metric = 'device_output', from = 3, to = 3.9, {before} }},
            {{ metric = 'device_output', from = {found}, to = {until}, {during} }},
            {{ metric = 'fault', from = {found}, to = {until}, is = '{reason}' }},
            {{ metric = 'mode', from = 17, is = 'auto' }},
            {{ metric = 'device_output', from = 17, {after} }},
        ]"
    )
}

fn misses(command: &str, kind: &str, fault: &str) -> Option<String> {
    let folder = Folder::with(&[
        ("a.toml", &production(kind)),
        ("b.toml", &scenario(command, kind, fault)),
    ]);
    let ended = folder.run(&format!("{command} a.toml b.toml"));
    (ended.code != Some(0)).then(|| format!("== {kind}, {fault}\n{}{}", ended.stdout, ended.stderr))
}

fn assert_matrix(command: &str) {
    let cases: Vec<_> = KINDS
        .iter()
        .flat_map(|kind| FAULTS.map(|fault| (kind[0], fault)))
        .collect();
    // The kernel moves a pty's bytes at ordinary priority, so a busy PC keeps up with only so many at once.
    let waves = [0, 1].map(|wave| cases.iter().skip(wave).step_by(2).collect::<Vec<_>>());
    let misses = waves
        .iter()
        .flat_map(|wave| side_by_side(wave, |(kind, fault)| misses(command, kind, fault)));
    let misses: Vec<_> = misses.flatten().collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn every_device_is_safe_in_every_fault_and_comes_back() {
    assert_matrix("hil");
}

#[test]
fn sim_predicts_the_same() {
    assert_matrix("sim");
}

/// The other device goes safe, and one with no output to write is opened again all the same.
#[test]
fn a_sensor_on_a_device_of_its_own_comes_back() {
    let kinds: Vec<_> = KINDS
        .iter()
        .filter(|kind| kind[0] != "modbus-rtu")
        .collect();
    side_by_side(&kinds, |[kind, device, input, _]| {
        let two = format!(
            "scenario.duration = 12
            devices.meter = {{ kind = '{kind}', {device} }}
            devices.daq = {{ kind = 'modbus-rtu', port = 'other', baud = 115200 }}
            plants.oven = {{ gain = 1, lags = [0.5], dead_time = 0.25, ambient = 20 }}
            events = [{{ at = 2, device = 'meter', fault = 'unplug', duration = 3 }}]
            expect = [
                {{ metric = 'device_output', from = 4, to = 4.9, min = 10, max = 10 }},
                {{ metric = 'device_output', from = 11, min = 30 }},
            ]
            [loops.oven]
            sample_time = 0.1
            setpoint = 60
            law = 'pid'
            tuning = {{ kp = 0.6, ki = 1.4 }}
            input = {{ device = 'meter', hold = 0.5, {input} }}
            output = {{ device = 'daq', range = [0, 100], safe = 10, {MODBUS_OUTPUT} }}"
        );
        Folder::with(&[("a.toml", &two)])
            .run("hil a.toml")
            .expect(0, &[]);
    });
}
