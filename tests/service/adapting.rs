//! A learnt model across commands, reloads and restarts.

use crate::rig::{STATE, Service, near};
use serde_json::{Value, json};

const APPLYING: &str = include_str!("state-1-adapted.toml");
/// It is on trial, one step of the way to a gain of 0.6.
const FIXTURE: &str = include_str!("state-1-adapted.json");

/// Steps the setpoint until the loop is as wanted. A busy machine can spoil a stretch, so no count is assumed.
fn step_until(service: &Service, wanted: impl Fn(&Value) -> bool) -> Value {
    for step in 0..60 {
        service.ctl(&format!("setpoint oven {}", [30, 40][step % 2]));
        service.let_cycles_pass(250);
        if let Some(oven) = Some(service.oven()).filter(&wanted) {
            return oven;
        }
    }
    panic!("{}", service.oven());
}

fn has_offer(oven: &Value) -> bool {
    oven["adapt"]["learnt"]["gains"].is_object()
        && oven["alarm"].to_string().contains("ctl accept oven")
}

/// Kaya's PI has Kp = T / (K·α·L).
fn runs_gain(oven: &Value, gain: f64) -> bool {
    near(&oven["gains"]["kp"], 2.0 / gain, 0.2 / gain)
}

#[test]
fn an_offer_outlasts_a_restart_and_one_command_takes_it() {
    let mut service = Service::started(&APPLYING.replace("adapt = \"apply\"", ""));
    service
        .try_ctl("accept oven")
        .expect(1, &["no new model has been confirmed"]);
    assert!(runs_gain(&step_until(&service, has_offer), 1.0));
    service
        .try_ctl("status")
        .expect(0, &["on the plant as it is now, Ms", "`accept` gives"]);
    service.call(&json!("save"));
    service.start();
    service.oven_when("the offer", has_offer);

    service.ctl("accept oven");
    let oven = service.oven();
    assert!(runs_gain(&oven, 0.6) && oven["alarm"].is_null(), "{oven}");
    assert_eq!(oven["source"]["tuning"], "adapt");
    service.start();
    assert!(runs_gain(&service.oven(), 0.6));
    service.ctl("rollback oven");
    assert!(runs_gain(&service.oven(), 1.0));
}

#[test]
fn after_a_rollback_apply_only_advises_also_after_a_restart() {
    let mut service = Service::started(APPLYING);
    step_until(&service, |oven| oven["source"]["tuning"] == "adapt");
    service.ctl("rollback oven");
    service.start();
    let oven = step_until(&service, has_offer);
    assert!(
        runs_gain(&oven, 1.0) && oven["adapt"]["suspended"] == true,
        "{oven}"
    );
    service.ctl("accept oven");
    assert_eq!(service.oven()["adapt"]["suspended"], false);
}

fn from_fixture(config: &str, state: &str) -> Service {
    let mut service = Service::new(config);
    service.write(STATE, state);
    service.start();
    service
}

#[test]
fn a_stored_trial_goes_on_and_can_be_rolled_back() {
    let service = from_fixture(APPLYING, FIXTURE);
    assert_eq!(service.status()["state"]["notes"], json!([]));
    let oven = service.oven_when("the last step", |oven| {
        runs_gain(oven, 0.6) && oven["adapt"]["learnt"].is_null()
    });
    assert!(
        oven["adapt"]["on_trial"] == true && oven["earlier_tunings"] == 1,
        "{oven}"
    );
    service.ctl("rollback oven");
    let oven = service.oven();
    assert!(
        near(&oven["gains"]["kp"], 2.0, 1e-9) && oven["earlier_tunings"] == 0,
        "{oven}"
    );
}

#[test]
fn a_reload_turns_learning_off_and_a_new_model_in_the_file_ends_a_trial() {
    let service = from_fixture(&APPLYING.replace("\"apply\"", "\"advise\""), FIXTURE);
    service.oven_when("the offer", |oven| oven["adapt"]["learnt"].is_object());
    service.edit("\"advise\"", "\"off\"");
    service.ctl("reload");
    service.try_ctl("accept oven").expect(1, &["\"off\""]);
    service.edit("gain = 1,", "gain = 0.8,");
    service.ctl("reload");
    let oven = service.oven();
    assert!(
        runs_gain(&oven, 0.8) && oven["adapt"]["on_trial"] == false,
        "{oven}"
    );
}

#[test]
fn a_stored_model_of_the_wrong_sign_is_not_used() {
    let mut state: Value = serde_json::from_str(FIXTURE).unwrap();
    let model = &mut state["loops"]["oven"]["adaptation"]["learnt"]["estimate"]["model"];
    (model["gain"], model["num"]) = (json!(-0.6), json!([-0.6]));
    let service = from_fixture(APPLYING, &state.to_string());
    assert!(
        service.status()["state"]["notes"]
            .to_string()
            .contains("what it had learnt is not used")
    );
    assert!(service.oven()["adapt"]["learnt"].is_null());
}

#[test]
fn health_lists_the_worst_loop_first() {
    let idle = "[loops.spare]\nsample_time = '10ms'\nmode = 'manual'\n[plants.spare]\ngain = 1";
    let service = Service::started(&format!("{APPLYING}\n{idle}"));
    service.let_cycles_pass(50);
    for (order, first) in [("auto", "spare"), ("travel", "oven"), ("name", "oven")] {
        assert_eq!(
            service.ctl(&format!("health --sort {order} --json")).json()[0]["loop"],
            first
        );
    }
    service
        .try_ctl("health")
        .expect(0, &["IN AUTO", "spare  0 %"]);
}
