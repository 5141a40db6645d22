//! Sensor curves through the drivers, and the input filter.

use crate::common::{assert_near, simulate};
use crate::daemon::{Daemon, Folder};
use crate::modbus_mock::{Mock, SAFE};
use crate::rig::*;

#[test]
fn a_devices_number_becomes_the_published_temperature_or_a_bad_reading() {
    // The device reads 2000. These are 138.51 Ω, 4.096 mV less the 1.000 mV of 25 °C, and half of a divider's supply.
    let cases = [
        ("table = [[310, 80], [1250, 40], [2750, 10]]", Some(25.0)),
        ("table = [[310, 80], [1250, 40]]", None),
        (
            "raw = [0, 4000], sensor = { kind = 'pt100', ohms = [0, 277.02] }",
            Some(100.0),
        ),
        (
            "raw = [0, 2000], sensor = { kind = 'pt100', ohms = [0, 138.51] }",
            None,
        ),
        (
            "raw = [0, 20000], sensor = { kind = 'type-k', millivolts = [0, 30.96], cold_junction = 25 }",
            Some(100.0),
        ),
        (
            "raw = [0, 20000], sensor = { kind = 'type-k', millivolts = [0, 30.96], cold_junction = { device = 'daq', channel = 'input:0', raw = [0, 8000], range = [0, 100] } }",
            Some(100.0),
        ),
        (
            "raw = [0, 4000], sensor = { kind = 'ntc', r25 = 10000, beta = 3950, pull_up = 10000 }",
            Some(25.0),
        ),
        (
            "raw = [0, 2002], sensor = { kind = 'ntc', r25 = 100000, beta = 3950, pull_up = 100 }",
            None,
        ),
    ];
    each(cases, |(keys, expected)| {
        let device = Mock::start();
        let config = device.config().replace(
            "raw = [0, 10000], range = [0, 100] }",
            &format!("{keys} }}"),
        );
        let daemon = Daemon::with(&config);
        if let Some(celsius) = expected {
            let oven = daemon.oven_when("a reading", |oven| oven["measurement"].is_number());
            below((number(&oven["measurement"]) - celsius).abs(), 0.1);
        } else {
            daemon.oven_when("the fault", |oven| oven["fault_code"] == "out-of-range");
            assert_eq!(device.holding(), SAFE);
        }
    });
}

#[test]
fn hil_puts_the_plant_behind_each_curve_and_a_cap_between_two_plants() {
    let text = "scenario.duration = 5
        devices.daq = { kind = 'modbus-tcp', address = '127.0.0.1:5020', timeout = 2 }
        plants.oven = { gain = 2, lags = [0.3], ambient = 20 }
        plants.element = { gain = 5, lags = [0.3], ambient = 20 }
        expect = [
            { loop = 'element', metric = 'true_value', from = 4, min = 115, max = 125 },
            { loop = 'oven', metric = 'measurement', from = 4, min = 58, max = 62 }]
        [loops.oven]
        sample_time = 0.05
        setpoint = 100
        tuning = { kp = 0.5, ki = 2 }
        input = { device = 'daq', channel = 'input:0', raw = [0, 4095], sensor = { kind = 'ntc', r25 = 1e5, beta = 3950, pull_up = 4700 }, hold = 2 }
        output = { device = 'daq', channel = 'holding:0', raw = [0, 1000], range = [0, 100], safe = 0 }
        [loops.element]
        sample_time = 0.05
        setpoint = 120
        tuning = { kp = 0.12, ki = 0.4 }
        output = { caps = 'oven', range = [0, 100] }
        [loops.element.input]
        device = 'daq'
        channel = 'input:1'
        raw = [-32767, 32767]
        hold = 2
        sensor = { kind = 'type-j', millivolts = [-78, 78], cold_junction = { device = 'daq', channel = 'input:2', table = [[0, 0], [1000, 100]] } }";
    passes(&simulate(&[text]));
    Folder::with(&[("a.toml", text)])
        .run("hil a.toml")
        .expect(0, &[]);
}

#[test]
fn the_filter_lags_the_measurement_but_not_a_trip() {
    let keys = ["mode = 'manual', input = { filter = 10, limits = [0, 100] }"];
    let run = oven(
        &keys,
        "{ at = 0, output = 20 }, { at = 100, offset = 10 }, { at = 200, offset = 41 }",
        201.0,
    );
    assert_near(
        at(&run, 109.5).measurement - 60.0,
        10.0 * (1.0 - (-1.0_f64).exp()),
        1e-9,
    );
    assert_eq!(
        (at(&run, 200.0).output, at(&run, 200.0).measurement),
        (0.0, 101.0)
    );
}

#[test]
fn the_tuning_allows_for_the_filter_and_the_model_stays_the_plants() {
    let noisy = "plants.oven.noise = 0.05";
    let tested = run(
        &[OVEN, noisy],
        &["input.filter = 15"],
        "{ at = 0, output = 20, mode = 'autotune' }",
        1500.0,
    );
    found(&tested, 2.0, 55.0, 0.05);
    let retuned = oven(
        &["input.filter = 15"],
        "{ at = 9, tune = { gain = 2.01 } }",
        20.0,
    );
    for run in [tested, retuned, oven(&["input.filter = 15"], "", 1.0)] {
        let ms = true_ms(run.only_loop(), 0.5, (2.0, &[40.0, 5.0], 10.0), 15.0);
        assert!((1.4..1.65).contains(&ms), "{ms}");
    }
    each(LAWS, |law| {
        let run = oven(
            &[law, "input.filter = 15"],
            "{ at = 1000, setpoint = 80 }",
            2000.0,
        );
        below(most(&run, 1000.0..2000.0, |row| row.measurement), 83.0);
        below(error(&at(&run, 1990.0)), 0.05);
        calm(&run);
    });
}

#[test]
fn each_mistake_is_refused_by_its_key() {
    let mistakes = [
        ("table = [[0, 0]]", "input.table"),
        ("table = [[0, 0], [0, 1]]", "input.table[1]"),
        ("table = [[0, 0], [1, 99]], raw = [0, 1]", "input.raw"),
        (
            "table = [[0, 0], [1, 99]], range = [200, 300]",
            "input.range",
        ),
        (
            "table = [[0, 0], [1, 99]], sensor.kind = 'pt100'",
            "input.table",
        ),
        ("sensor.kind = 'pt101'", "`pt100`"),
        ("sensor.kind = 'ntc'", "`r25` and `beta`"),
        (
            "sensor = { kind = 'ntc', steinhart_hart = [1, 2, 3] }",
            "sensor.steinhart_hart",
        ),
        ("sensor = { kind = 'pt100', beta = 3950 }", "sensor.beta"),
        (
            "sensor = { kind = 'pt100', pull_up = 100, ohms = [0, 400] }",
            "only one",
        ),
        ("sensor.kind = 'pt100', raw = [0, 100]", "`ohms`"),
        ("sensor.kind = 'type-k'", "sensor.cold_junction"),
        (
            "sensor = { kind = 'type-k', cold_junction = 300 }",
            "sensor.cold_junction",
        ),
        (
            "sensor = { kind = 'type-k', cold_junction.range = [0, 9] }",
            "cold_junction.device",
        ),
        ("sensor.kind = 'square-root'", "`range`"),
        (
            "sensor = { kind = 'pt1000', ohms = [0, 100] }",
            "sensor.ohms",
        ),
        ("filter = -1", "input.filter"),
    ]
    .map(|(keys, words)| (format!("loops.oven.input = {{ {keys} }}"), words));
    refused(
        &[OVEN],
        &mistakes
            .each_ref()
            .map(|(keys, words)| (keys.as_str(), *words)),
    );
    refused(
        &[OVEN],
        &[("loops.oven.output.filter = 1", "output.filter")],
    );
}
