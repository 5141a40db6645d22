//! The kernel's chips, Comedi, a LabJack and a program against the faults, judged on the output as the device holds it.

use crate::daemon::Folder;
use crate::side_by_side;

/// The input's device and keys, and then the output's. With no device of its own, the output is on the input's.
const RIGS: [[&str; 4]; 6] = [
    [
        "kind = 'hwmon', chip = 'lm75@0048'",
        "channel = 'temp1'",
        "kind = 'pwm', chip = 'fe20c000.pwm', frequency = 50",
        "channel = '1'",
    ],
    [
        "kind = 'one-wire', chip = '28-0316a2795aff'",
        "channel = 'temperature'",
        "kind = 'iio', chip = 'mcp4725'",
        "channel = 'voltage0', raw = [0, 3.3]",
    ],
    [
        "kind = 'iio', chip = 'ad5593r'",
        "channel = 'voltage1', raw = [0, 2], range = [0, 200]",
        "",
        "channel = 'current0_raw', raw = [0, 4095]",
    ],
    [
        "kind = 'comedi', chip = 'usbdux'",
        "channel = 'ai:0', raw = [0, 2], range = [0, 200]",
        "",
        "channel = 'ao:1', raw = [0, 4]",
    ],
    [
        "kind = 'modbus-tcp', preset = 'labjack-t7', address = '127.0.0.1:1', watchdog = 1",
        "channel = 'AIN2', thermocouple = 'K'",
        "",
        "channel = 'DAC1', raw = [0, 5]",
    ],
    [
        "kind = 'line', command = ['touch', 'started'], timeout = 0.3",
        "channel = 'TC 0 K'",
        "",
        "channel = 'AO 0 {}', reply = 'OK', raw = [0, 5]",
    ],
];

/// The fault is the input's device's, from 4 s to 9 s. An output of 40 holds the setpoint.
fn scenario([device, input, own_device, output]: [&str; 4], fault: &str) -> String {
    let (second, output_device) = match own_device {
        "" => (String::new(), "first"),
        keys => (format!("devices.second = {{ {keys} }}"), "second"),
    };
    let during = match fault {
        // A LabJack's watchdog makes it safe by itself.
        "unplug" if second.is_empty() && !device.contains("labjack") => "min = 35, max = 45",
        // The lowest number that a made-up chip takes is not quite 0.
        "power-cycle" if second.is_empty() => "min = 0, max = 0.1",
        _ => "min = 9.5, max = 10.5",
    };
    let struck = if fault == "sensor-nan" {
        ""
    } else {
        "device = 'first',"
    };
    format!(
        "scenario.duration = 15
        devices.first = {{ {device} }}
        {second}
        plants.oven = {{ gain = 1, lags = [0.5], dead_time = 0.25, ambient = 20 }}
        events = [{{ at = 4, {struck} fault = '{fault}', duration = 5 }}]
        expect = [
            {{ metric = 'device_output', from = 3, to = 3.9, min = 35, max = 45 }},
            {{ metric = 'device_output', from = 7, to = 8.5, {during} }},
            {{ metric = 'mode', from = 7, to = 8.5, is = 'fault' }},
            {{ metric = 'device_output', from = 14, min = 35, max = 45 }},
        ]
        [loops.oven]
        sample_time = 0.1
        setpoint = 60
        law = 'pid'
        tuning = {{ kp = 0.6, ki = 1.4 }}
        input = {{ device = 'first', hold = 0.5, {input} }}
        output = {{ device = '{output_device}', range = [0, 100], safe = 10, {output} }}"
    )
}

#[test]
fn each_is_safe_in_each_fault_and_comes_back_as_sim_predicts() {
    let faults = ["sensor-nan", "unplug", "power-cycle", "corrupt"];
    let cases: Vec<_> = RIGS
        .iter()
        .flat_map(|&rig| faults.map(|fault| (rig, fault)))
        .collect();
    let misses = side_by_side(&cases, |&(rig, fault)| {
        let folder = Folder::with(&[("a.toml", &scenario(rig, fault))]);
        let runs = ["sim", "hil"].map(|command| folder.run(&format!("{command} a.toml")));
        assert!(!folder.path("started").exists());
        let missed = runs.into_iter().find(|ended| ended.code != Some(0))?;
        Some(format!(
            "== {}, {fault}\n{}{}",
            rig[0], missed.stdout, missed.stderr
        ))
    });
    let misses: Vec<_> = misses.into_iter().flatten().collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn a_door_on_one_gpio_line_stops_the_pulses_on_another() {
    let config = "scenario.duration = 8
        devices.thermocouple = { kind = 'iio', chip = 'max31856' }
        devices.pins = { kind = 'gpio', chip = 'pinctrl-bcm2711' }
        signals.door = { device = 'pins', channel = 'GPIO27', bias = 'pull-up' }
        plants.oven = { gain = 1, lags = [5], dead_time = 0.25, ambient = 20 }
        events = [{ at = 0, output = 50 }, { at = 5, signals.door = 1 }]
        expect = [
            { metric = 'device_switches', to = 5, min = 6, max = 12 },
            { metric = 'device_output', from = 6.5, min = 0, max = 0 },
        ]
        [loops.oven]
        sample_time = 0.05
        mode = 'manual'
        interlocks.open = { signal = 'door', above = 0.5 }
        input = { device = 'thermocouple', channel = 'temp', hold = 2 }
        output = { device = 'pins', channel = 'GPIO17', range = [0, 100], safe = 0, period = 1 }";
    Folder::with(&[("a.toml", config)])
        .run("hil a.toml")
        .expect(0, &[]);
}
