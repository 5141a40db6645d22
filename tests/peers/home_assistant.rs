//! The discovery messages in Home Assistant itself, which reads them by its own schemas and renders their templates.

use crate::daemon::{Folder, wait_for};
use crate::mosquitto::{Broker, HOST};
use crate::{OVEN, Peer};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

struct HomeAssistant {
    process: Peer,
    _storage: Folder,
}

impl HomeAssistant {
    fn start(python: &std::ffi::OsStr, broker: &Broker) -> Self {
        let storage = Folder::with(&[]);
        let mut command = Command::new(python);
        command.arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/peers/home_assistant.py"
        ));
        command
            .arg(storage.path(""))
            .args([HOST, &broker.port.to_string()]);
        Self {
            process: Peer(
                command
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap(),
            ),
            _storage: storage,
        }
    }

    fn exchange(&mut self, line: &str) -> Value {
        let child = &mut self.process.0;
        writeln!(child.stdin.as_mut().unwrap(), "{line}").unwrap();
        let mut answer = String::new();
        BufReader::new(child.stdout.as_mut().unwrap())
            .read_line(&mut answer)
            .unwrap();
        serde_json::from_str(&answer).unwrap()
    }

    /// Returns the states of all entities. A message that breaks a schema or a template is a warning.
    fn ask(&mut self, line: &str) -> Value {
        let mut answer = self.exchange(line);
        assert_eq!(answer["warnings"], json!([]));
        answer["states"].take()
    }

    fn call(&mut self, entity: &str, service: &str, mut data: Value) {
        data["entity_id"] = entity.into();
        self.ask(&json!([entity.split('.').next(), service, data]).to_string());
    }

    #[track_caller]
    fn shows(&mut self, entity: &str, field: &str, expected: impl Into<Value>) {
        let expected = expected.into();
        wait_for(&format!("{entity} to have {field} {expected}"), || {
            (self.ask("")[entity][field] == expected).then_some(())
        });
    }
}

const OTHERS: &str = "
    remote_setpoint = { signal = 'demand', bias = 45, mode = 'local' }
    profile.segments = [{ to = 80, time = 600 }]
    alarms.hot = { kind = 'high', level = 100, latch = true }
    [signals.demand]
    [loops.'pH #1/2']
    sample_time = 0.1
    mode = 'manual'
    input.unit = 'pH'
    output = { loop = 'inner', range = [0, 50], safe = 0 }
    [loops.inner]
    sample_time = 0.1
    mode = 'manual'
    [loops.cellar]
    sample_time = 0.1
    mode = 'manual'
    setpoint = 50
    direction = 'lowers'
    input.unit = '°F'
    [plants.cellar]
    gain = -1
    [plants.inner]
    gain = 1
    [plants.'pH #1/2']
    gain = 1
    [[events]]
    at = 0
    loop = 'cellar'
    fault = 'sensor-nan'";

#[test]
#[ignore = "needs mosquitto, and PEER_HOME_ASSISTANT, a Python with homeassistant and paho-mqtt"]
fn home_assistant_finds_shows_and_commands_each_kind_of_loop() {
    let python =
        std::env::var_os("PEER_HOME_ASSISTANT").expect("PEER_HOME_ASSISTANT must name a Python");
    let broker = Broker::started();
    let config = format!("{OVEN}{OTHERS}");
    let mut daemon = broker.daemon("writable = true", &config);
    let mut home = HomeAssistant::start(&python, &broker);
    home.shows("climate.oven", "current_temperature", 60.0);
    home.shows("climate.oven", "max_temp", 110.0);
    // It shows 50 °F in its own unit.
    home.shows("climate.cellar", "temperature", 10.0);
    home.shows("climate.cellar", "hvac_modes", json!(["off", "cool"]));
    home.shows("binary_sensor.cellar_problem", "state", "on");
    home.shows("sensor.cellar_measurement", "state", "unknown");
    home.shows("sensor.inner_mode", "state", "manual");
    assert!(home.ask("")["number.inner_setpoint"].is_null());

    home.call(
        "climate.oven",
        "set_temperature",
        json!({ "temperature": 105 }),
    );
    home.shows(
        "sensor.oven_alarm",
        "state",
        "hot: the measurement is above 100 °C",
    );
    home.call(
        "climate.oven",
        "set_hvac_mode",
        json!({ "hvac_mode": "off" }),
    );
    home.shows("climate.oven", "current_temperature", 20.0);
    home.shows("climate.oven", "state", "off");
    home.call("button.oven_acknowledge", "press", json!({}));
    home.shows("binary_sensor.oven_problem", "state", "off");
    home.call("switch.oven_remote_setpoint", "turn_on", json!({}));
    home.call("climate.oven", "turn_on", json!({}));
    home.shows("climate.oven", "current_temperature", 45.0);
    home.shows("switch.oven_remote_setpoint", "state", "on");
    home.call("switch.oven_remote_setpoint", "turn_off", json!({}));
    for (button, state) in [
        ("start", "running"),
        ("pause", "paused"),
        ("abort", "aborted"),
    ] {
        home.call(&format!("button.oven_{button}_profile"), "press", json!({}));
        home.shows("sensor.oven_profile", "state", state);
    }
    home.call(
        "select.oven_mode",
        "select_option",
        json!({ "option": "manual" }),
    );
    home.shows("sensor.oven_mode", "state", "manual");
    // In manual at the output that it had, it is not off.
    home.shows("climate.oven", "state", "heat");
    home.call(
        "number.ph_1_2_setpoint",
        "set_value",
        json!({ "value": 7.25 }),
    );
    home.shows("sensor.ph_1_2_setpoint", "state", "7.25");
    assert_eq!(daemon.status()["loops"]["pH #1/2"]["setpoint"], 7.25);

    daemon.stop(Signal::SIGKILL);
    home.shows("climate.oven", "state", "unavailable");
    let _read_only = broker.daemon("", &config);
    home.shows("sensor.oven_mode", "state", "auto");
    wait_for("the controls to go", || {
        let states = home.ask("");
        states
            .as_object()
            .unwrap()
            .keys()
            .all(|entity| entity.contains("sensor."))
            .then_some(())
    });

    // It would have complained of a wrong message.
    broker.publish(
        "homeassistant/number/wrong/config",
        r#"{"min": "none"}"#,
        &[],
    );
    wait_for("a warning", || {
        (home.exchange("")["warnings"] != json!([])).then_some(())
    });
}
