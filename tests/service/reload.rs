//! `ctl reload` and SIGHUP.

use crate::daemon::wait_for;
use crate::rig::{OVEN, STATE, Service, near};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

#[test]
fn a_new_tuning_law_or_model_makes_no_bump() {
    let mut service = Service::started(OVEN);
    service.settle();
    let settled_at = service.status()["runtime"]["cycles"].as_u64().unwrap() as usize;
    let edits = [
        ("alpha = 1", "alpha = 0.5"),
        ("gain = 1,", "gain = 1.3,"),
        (
            "tuning = { rule = \"kaya\", alpha = 0.5 }",
            "law = \"predictive-pi\"",
        ),
        ("law = \"predictive-pi\"", "law = \"pid\""),
    ];
    for (index, (old, new)) in edits.into_iter().enumerate() {
        let gains = service.oven()["gains"].take();
        service.edit(old, new);
        if index % 2 == 0 {
            service.ctl("reload").expect(0, &["oven: now running"]);
            assert_ne!(service.oven()["gains"], gains);
        } else {
            service.signal(Signal::SIGHUP);
            service.oven_when("the new gains", |oven| oven["gains"] != gains);
        }
        service.let_cycles_pass(40);
    }
    service.edit("\"auto\"", "\"manual\"");
    service.ctl("reload").expect(0, &["the mode is manual"]);
    service.let_cycles_pass(10);
    for [time, _, _, output] in &service.stop()[settled_at..] {
        assert!(
            (output - 40.0).abs() < 0.2,
            "the output is {output} at {time} s"
        );
    }
}

#[test]
fn only_what_was_edited_changes_and_that_is_saved() {
    let mut service = Service::started(OVEN);
    service.ctl("setpoint oven 70");
    service.ctl("reload").expect(0, &["nothing has changed"]);
    service.edit("110", "100");
    service.ctl("reload");
    assert_eq!(service.oven()["setpoint"], 70.0);
    service
        .try_ctl("setpoint oven 105")
        .expect(1, &["from 0 to 100"]);

    service.edit("setpoint = 60", "setpoint = 50");
    service.ctl("reload");
    assert_eq!(
        (
            &service.oven()["setpoint"],
            &service.oven()["source"]["setpoint"]
        ),
        (&json!(50.0), &json!("file"))
    );
    // The edit has been taken, so it does not win again over a later command.
    service.ctl("setpoint oven 55");
    service.start();
    assert_eq!(service.oven()["setpoint"], 55.0);
}

#[test]
fn a_kill_in_the_middle_of_a_reload_does_not_hide_the_edit() {
    // With so short a window the state is saved four times a second.
    let mut service = Service::started(&format!("runtime.resume_within = 1\n{OVEN}"));
    service.ctl("setpoint oven 70");
    let Some(frozen) = service.freeze_control_thread() else {
        return;
    };
    service.edit("setpoint = 60", "setpoint = 50");
    service.signal(Signal::SIGHUP);
    wait_for("the reload to begin", || {
        service.log().contains("reloaded").then_some(())
    });
    std::thread::sleep(std::time::Duration::from_millis(600));
    let midway = service.folder.read(STATE);
    drop(frozen);
    service.kill();
    service.write(STATE, midway);
    service.start();
    assert_eq!(service.oven()["setpoint"], 50.0);
}

#[test]
fn a_file_that_cannot_be_taken_is_refused_whole_and_control_goes_on() {
    // The edit to the first loop is good in itself.
    let service = Service::started(&format!("{OVEN}{}", OVEN.replace("oven", "kiln")));
    service.ctl("setpoint oven 90");
    for (old, new, words) in [
        ("[plants.oven]", "[plants.oven", "a.toml"),
        ("mode =", "mood =", "mood"),
        ("alpha = 1", "alpha = -1", "alpha"),
        ("110", "80", "outside the new `input.limits`"),
        (
            "\"5ms\"",
            "\"10ms\"",
            "`loops.oven.sample_time` needs a restart",
        ),
        (
            "safe = 0",
            "safe = 5",
            "`loops.oven.output.safe` needs a restart",
        ),
        ("gain = 1,", "gain = -1,", "needs a restart"),
    ] {
        service.write(
            "a.toml",
            OVEN.replace(old, new) + &OVEN.replace("oven", "kiln").replace("= 60", "= 50"),
        );
        service
            .try_ctl("reload")
            .expect(1, &["nothing was reloaded", words]);
        assert_eq!(service.status()["loops"]["kiln"]["setpoint"], 60.0, "{new}");
    }
    std::fs::remove_file(service.folder.path("a.toml")).unwrap();
    service.signal(Signal::SIGHUP);
    wait_for("the warning", || {
        (service.log().matches("nothing was reloaded").count() == 8).then_some(())
    });
    service.ctl("setpoint oven 40");
    service.oven_when("control to go on", |oven| {
        near(&oven["measurement"], 40.0, 0.1)
    });
}

#[test]
fn a_loop_that_is_being_autotuned_refuses_an_edit_and_its_test_goes_on() {
    let slow = OVEN
        .replace("lags = [0.2]\n", "lags = [36000]\n")
        .replace("\"auto\"", "\"autotune\"");
    let service = Service::started(&format!(
        "{slow}{}",
        OVEN.replace("oven", "kiln").replace("= 60", "= 30")
    ));
    service.edit("setpoint = 30", "setpoint = 35");
    service
        .ctl("reload")
        .expect(0, &["kiln: the setpoint is 35"]);
    service.edit("setpoint = 60", "setpoint = 65");
    service
        .try_ctl("reload")
        .expect(1, &["nothing was reloaded", "being autotuned"]);
    assert_eq!(
        (
            &service.oven()["setpoint"],
            &service.oven()["autotune"]["status"]
        ),
        (&json!(60.0), &json!("running"))
    );
    service.ctl("mode oven manual");
    service
        .ctl("reload")
        .expect(0, &["oven: the setpoint is 65"]);
}

#[test]
fn a_mode_that_the_loop_cannot_take_never_leaves_half_a_reload() {
    let untuned = OVEN
        .replace("model = ", "# ")
        .replace("tuning = ", "# ")
        .replace("\"auto\"", "\"manual\"");
    let service = Service::started(&untuned.replace("110", "70"));
    service.edit("\"manual\"", "\"auto\"");
    service.ctl("reload");
    assert_eq!(
        (&service.oven()["mode"], &service.oven()["gains"]),
        (&json!("manual"), &Value::Null)
    );

    service.ctl("output oven 100");
    service.oven_when("the fault", |oven| oven["mode"] == "fault");
    service.edit("\"auto\"", "\"autotune\"");
    service.edit("setpoint = 60", "setpoint = 50");
    service
        .try_ctl("reload")
        .expect(1, &["nothing was reloaded", "fault"]);
    assert_eq!(service.oven()["setpoint"], 60.0);
}
