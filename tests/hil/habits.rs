//! Each habit of the emulators, as a user would try it: it spoils a run, and the manual's cure mends that.

use crate::daemon::Folder;
use crate::side_by_side;

const MODBUS: [&str; 3] = [
    "kind = 'modbus-rtu', port = 'none', baud = 115200",
    "channel = 'input:0', raw = [0, 20000], range = [0, 200]",
    "channel = 'holding:0', raw = [0, 10000]",
];
const SCPI: [&str; 3] = [
    "kind = 'line', preset = 'scpi', port = 'none', baud = 115200, timeout = 0.3",
    "channel = 'temperature'",
    "channel = 'voltage'",
];
const DCON: [&str; 3] = [
    "kind = 'line', preset = 'dcon', address = 'none:1'",
    "channel = '01:0'",
    "channel = '02:0'",
];
const FIRMATA: [&str; 3] = [
    "kind = 'firmata', port = 'none'",
    "channel = 'A0', range = [0, 200]",
    "channel = 'pwm:3'",
];
const ETHERCAT: [&str; 3] = [
    "kind = 'ethercat', interface = 'none', terminals = ['EK1100', 'EL3202', 'EL4132'], watchdog = 2, timeout = 0.008",
    "channel = '1:1'",
    "channel = '2:1'",
];

/// A device, its habits, what spoils the run if the habit alone does not, and the cure if one is needed.
const CASES: [([&str; 3], &str, &str, &str); 13] = [
    (
        MODBUS,
        "only_function = 16",
        "",
        "devices.daq.write_function = 16",
    ),
    (
        MODBUS,
        "endurance = 12",
        "",
        "loops.oven.output.on_change = {}",
    ),
    (
        MODBUS,
        "ignores_count = true, silent_on_missing = true, delay = '5ms'",
        "",
        "",
    ),
    (
        MODBUS,
        "watchdog = { time = 1, armed_by = 10, fed_by = 11 }",
        "devices.daq = { setup = [{ channel = 'holding:10', value = 1 }], heartbeat = [{ channel = 'holding:11', every = 60 }] }",
        "devices.daq.heartbeat = [{ channel = 'holding:11' }]",
    ),
    (
        SCPI,
        "needs = 'SYST:REM'",
        "",
        "devices.daq.setup = ['SYST:REM']",
    ),
    (
        SCPI,
        "seven_even = true",
        "",
        "devices.daq = { data_bits = 7, parity = 'even' }",
    ),
    (SCPI, "busy = '40ms'", "", "devices.daq.pause = '80ms'"),
    (SCPI, "no_read_back = true", "", ""),
    (
        DCON,
        "watchdog = 1, idle_close = 1, broken_sensor = '-0000'",
        "",
        "",
    ),
    (FIRMATA, "configurable_firmata = true", "", ""),
    (
        FIRMATA,
        "esp8266 = true",
        "loops.oven.output.pwm_bits = 10",
        "loops.oven.output.pwm_bits = 8",
    ),
    (ETHERCAT, "hundredths = true", "", ""),
    (
        ETHERCAT,
        "delay = '12ms'",
        "",
        "devices.daq.timeout = '50ms'",
    ),
];

#[test]
fn each_habit_spoils_a_run_until_it_is_cured() {
    let outcomes = side_by_side(
        &CASES,
        |([device, input, output], habits, spoiler, cure)| {
            let scenario = format!(
                "scenario.duration = 10
            devices.daq = {{ {device}, habits = {{ {habits} }} }}
            plants.oven = {{ gain = 1, lags = [0.3], dead_time = 0.4, ambient = 20 }}
            events = [{{ at = 4.5, output = 25 }}]
            expect = [
                {{ metric = 'device_output', from = 8, min = 24.5, max = 25.5 }},
                {{ metric = 'measurement', from = 8, min = 44, max = 46 }},
                {{ metric = 'mode', from = 8, is = 'manual' }},
            ]
            [loops.oven]
            sample_time = 0.3
            mode = 'manual'
            input = {{ device = 'daq', hold = 1, {input} }}
            output = {{ device = 'daq', range = [0, 100], safe = 0, {output} }}"
            );
            let folder =
                Folder::with(&[("a.toml", &scenario), ("b.toml", spoiler), ("c.toml", cure)]);
            let spoilt = cure.is_empty() || folder.run("hil a.toml b.toml").code == Some(1);
            let cured = folder.run("hil a.toml b.toml c.toml");
            (!spoilt || cured.code != Some(0)).then(|| {
                format!(
                    "== {habits}: spoilt {spoilt}\n{}{}",
                    cured.stdout, cured.stderr
                )
            })
        },
    );
    let misses: Vec<String> = outcomes.into_iter().flatten().collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}
