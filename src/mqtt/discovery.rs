//! Home Assistant's discovery messages: a device for each loop, with entities that read its state and command it.

use super::topics::{Key, Topics};
use crate::config::MqttPlan;
use crate::law::Limits;
use crate::supervisor::LoopConfig;
use serde_json::{Value, json};

/// Home Assistant needs the ends of a setpoint, and its own are 7 and 35. These stand in for those that a loop lacks:
/// from a freezer to a furnace, and for other quantities what its number box can show.
const ANY_TEMPERATURE: [f64; 2] = [-200.0, 3000.0];
const ANY_VALUE: [f64; 2] = [-1e6, 1e6];

/// Topics and payloads, to be retained. An entity that the loop does not have is empty, which removes an earlier run's.
pub fn messages(
    config: &LoopConfig,
    plan: &MqttPlan,
    discovery_prefix: &str,
) -> Vec<(String, String)> {
    let topics = Topics(&plan.prefix);
    let device = format!("{}-{}", identifier(&plan.prefix), identifier(&config.name));
    let message = |(component, key, keys): (&str, &str, Option<Value>)| {
        let payload = keys.map(|mut keys| {
            keys["unique_id"] = format!("{device}-{key}").into();
            keys["availability_topic"] = topics.status().into();
            keys["device"] = json!({ "identifiers": [device], "name": config.name, "manufacturer": "deadtime", "model": "Control loop" });
            keys["origin"] = json!({ "name": "deadtime", "sw_version": env!("CARGO_PKG_VERSION") });
            keys.to_string()
        });
        (
            format!("{discovery_prefix}/{component}/{device}/{key}/config"),
            payload.unwrap_or_default(),
        )
    };
    let entities = Entities { config, topics };
    let controls = entities
        .controls()
        .map(|(component, key, keys)| (component, key, keys.filter(|_| plan.writable)));
    controls
        .into_iter()
        .chain(entities.readings())
        .map(message)
        .collect()
}

/// Only letters, digits, `_` and `-` may be in an identifier, and no two names may get the same one.
pub fn identifier(name: &str) -> String {
    let written = |byte: u8| match byte {
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    name.bytes().map(written).collect()
}

/// A component, a key of ours, and the entity's own keys if the loop has it.
type Entity = (&'static str, &'static str, Option<Value>);

struct Entities<'a> {
    config: &'a LoopConfig,
    topics: Topics<'a>,
}

impl Entities<'_> {
    /// "C" or "F", if the loop controls a temperature.
    fn temperature_unit(&self) -> Option<&str> {
        self.config
            .input_unit
            .strip_prefix('°')
            .filter(|unit| ["C", "F"].contains(unit))
    }

    /// An entity that shows an expression of the state, with further keys.
    fn showing(&self, name: &str, expression: &str, mut keys: Value) -> Value {
        keys["name"] = name.into();
        keys["state_topic"] = self.topics.state(&self.config.name).into();
        keys["value_template"] = format!("{{{{ {expression} }}}}").into();
        keys
    }

    fn command(&self, key: Key) -> String {
        self.topics.command(&self.config.name, key)
    }

    fn readings(&self) -> [Entity; 7] {
        let LoopConfig {
            input_unit,
            output_unit,
            plan,
            ..
        } = self.config;
        let quantity = |unit: &str, class: Option<&str>| {
            with_unit(
                unit,
                json!({ "device_class": class, "state_class": "measurement", "suggested_display_precision": 2 }),
            )
        };
        let input = || quantity(input_unit, self.temperature_unit().map(|_| "temperature"));
        let sensor = |name, expression, keys| Some(self.showing(name, expression, keys));
        // A state has at most 255 characters.
        let words = "(value_json.fault or value_json.alarm or 'OK')[:255]";
        let is_wrong = "'ON' if value_json.fault or value_json.alarm else 'OFF'";
        [
            (
                "sensor",
                "measurement",
                sensor("Measurement", "value_json.measurement", input()),
            ),
            (
                "sensor",
                "setpoint",
                sensor("Setpoint", "value_json.setpoint", input()),
            ),
            (
                "sensor",
                "output",
                sensor("Output", "value_json.output", quantity(output_unit, None)),
            ),
            (
                "sensor",
                "mode",
                sensor("Mode", "value_json.mode", json!({})),
            ),
            ("sensor", "alarm", sensor("Alarm", words, json!({}))),
            (
                "sensor",
                "profile",
                sensor("Profile", "value_json.profile.state", json!({}))
                    .filter(|_| plan.has_profiles()),
            ),
            (
                "binary_sensor",
                "problem",
                sensor("Problem", is_wrong, json!({ "device_class": "problem" })),
            ),
        ]
    }

    fn controls(&self) -> [Entity; 9] {
        let plan = &self.config.plan;
        let button = |name: &str, key: Key, payload: &str| {
            Some(
                json!({ "name": name, "command_topic": self.command(key), "payload_press": payload }),
            )
        };
        let of_profile =
            |name, action| button(name, Key::Profile, action).filter(|_| plan.has_profiles());
        let mode = self.showing(
            "Mode",
            "value_json.base_mode if value_json.mode == 'fault' else value_json.mode",
            json!({ "command_topic": self.command(Key::Mode), "options": ["auto", "manual", "autotune"] }),
        );
        let remote = self.showing(
            "Remote setpoint",
            "'true' if value_json.remote else 'false'",
            json!({ "command_topic": self.command(Key::Remote), "payload_on": "true", "payload_off": "false" }),
        );
        let (climate, number) = match self.temperature_unit() {
            _ if plan.is_inner => (None, None),
            Some(unit) => (Some(self.climate(unit)), None),
            None => (None, Some(self.number())),
        };
        [
            ("climate", "thermostat", climate),
            ("number", "target", number),
            ("select", "base_mode", Some(mode)),
            ("switch", "remote", plan.remote.map(|_| remote)),
            ("button", "reset", button("Reset", Key::Reset, "true")),
            (
                "button",
                "acknowledge",
                button("Acknowledge", Key::Acknowledge, "true"),
            ),
            ("button", "start", of_profile("Start profile", "start")),
            ("button", "pause", of_profile("Pause profile", "pause")),
            ("button", "abort", of_profile("Abort profile", "abort")),
        ]
    }

    /// The lowest and the highest setpoint.
    fn setpoints(&self, usual: [f64; 2]) -> [f64; 2] {
        let plan = &self.config.plan;
        let Limits { low, high } = plan.input_limits.narrowed(plan.sensor_range);
        [(low, usual[0]), (high, usual[1])]
            .map(|(own, usual)| if own.is_finite() { own } else { usual })
    }

    fn climate(&self, unit: &str) -> Value {
        let plan = &self.config.plan;
        let on = match (plan.cooling, plan.direction > 0.0) {
            (Some(_), _) => "auto",
            (None, true) => "heat",
            (None, false) => "cool",
        };
        let state = self.topics.state(&self.config.name);
        let [min, max] = self.setpoints(ANY_TEMPERATURE);
        json!({
            "name": null,
            "temperature_unit": unit,
            "min_temp": min,
            "max_temp": max,
            "temp_step": 0.5,
            "precision": 0.1,
            "current_temperature_topic": state,
            "current_temperature_template": "{{ value_json.measurement }}",
            "temperature_state_topic": state,
            "temperature_state_template": "{{ value_json.target }}",
            "temperature_command_topic": self.command(Key::Setpoint),
            "modes": ["off", on],
            "mode_state_topic": state,
            "mode_state_template": format!("{{{{ 'off' if value_json.off else '{on}' }}}}"),
            "mode_command_topic": self.command(Key::Mode),
            "mode_command_template": "{{ 'off' if value == 'off' else 'auto' }}",
        })
    }

    fn number(&self) -> Value {
        let [min, max] = self.setpoints(ANY_VALUE);
        let keys = json!({ "command_topic": self.command(Key::Setpoint), "min": min, "max": max, "step": 0.001, "mode": "box" });
        self.showing(
            "Setpoint",
            "value_json.target",
            with_unit(&self.config.input_unit, keys),
        )
    }
}

fn with_unit(unit: &str, mut keys: Value) -> Value {
    if !unit.is_empty() {
        keys["unit_of_measurement"] = unit.into();
    }
    keys
}
