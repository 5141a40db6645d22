//! The operator's tuning beside the schedule's and the watch's.

use crate::rig::{OVEN, STATE, Service, near};
use serde_json::{Value, json};

/// The plant has three times the model's dead time, so the loop oscillates until it is detuned.
const DETUNED_CONFIG: &str = include_str!("state-1-detuned.toml");

#[track_caller]
fn assert_detuned_until_rolled_back(service: &Service, rungs: &Value) {
    let oven = service.oven();
    assert!(
        oven["detuned"].as_u64() >= rungs.as_u64() && rungs.as_u64() > Some(0),
        "{oven}"
    );
    assert_eq!(
        (&oven["alarms"][0]["code"], &oven["source"]["tuning"]),
        (&json!("oscillation"), &json!("watch"))
    );
    // Kaya's PI has Kp = T / (K·α·L), which is 16 for what the file asks.
    assert!(oven["gains"]["kp"].as_f64().unwrap() < 9.0, "{oven}");
    service.ctl("mode oven manual");
    service.ctl("rollback oven");
    let oven = service.oven();
    assert!(near(&oven["gains"]["kp"], 16.0, 1e-9), "{oven}");
    assert_eq!((&oven["detuned"], &oven["alarms"]), (&json!(0), &json!([])));
}

#[test]
fn a_restart_keeps_a_detune_as_a_detune() {
    let mut service = Service::started(DETUNED_CONFIG);
    let before = service.oven_when("a detune", |oven| oven["detuned"].as_u64() > Some(0));
    service.call(&json!("save"));
    service.start();
    assert_detuned_until_rolled_back(&service, &before["detuned"]);
}

#[test]
fn a_stored_detune_opens() {
    let mut service = Service::new(DETUNED_CONFIG);
    service.write(STATE, include_str!("state-1-detuned.json"));
    service.start();
    assert_detuned_until_rolled_back(&service, &json!(2));
}

#[test]
fn a_loop_whose_schedule_is_busy_takes_every_tune() {
    let scheduled = "setpoint_rate = 20
        schedule = { by = 'setpoint', points = [
            { at = 20, model = { gain = 1, lags = [0.2, 0.02], dead_time = 0.05 } },
            { at = 100, model = { gain = 5, lags = [0.2, 0.02], dead_time = 0.25 } },
        ] }";
    let config = OVEN.replace(
        "model = { gain = 1, lags = [0.2], dead_time = 0.05 }",
        scheduled,
    );
    let service =
        Service::started(&config.replace("rule = \"kaya\", alpha = 1", "rule = 'optimal'"));
    for round in 0..20 {
        service.ctl(if round % 2 == 0 {
            "setpoint oven 25"
        } else {
            "setpoint oven 95"
        });
        service.ctl(&format!("tune oven ms={}", 1.3 + 0.01 * f64::from(round)));
    }
}
