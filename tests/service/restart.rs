//! What returns after a restart, and what wins when the file was edited.

use crate::daemon::{Ended, wait_for};
use crate::modbus_mock::{Mock, SAFE};
use crate::rig::{FIXTURE, FIXTURE_CONFIG, OVEN, STATE, Service, fresh_fixture, near};
use serde_json::{Value, json};

fn sources(setpoint: &str, mode: &str, tuning: &str) -> Value {
    json!({ "setpoint": setpoint, "mode": mode, "tuning": tuning })
}

#[test]
fn a_settled_loop_resumes_at_its_holding_output_and_no_guard_trips() {
    let mut service = Service::started(
        &OVEN
            .replace("setpoint = 60", "setpoint = 30")
            .replace("\"auto\"", "\"manual\""),
    );
    for command in ["tune oven alpha=0.5", "setpoint oven 60", "mode oven auto"] {
        service.ctl(command);
    }
    service.settle();
    let before = service.oven();
    // The plant is still hot.
    service.edit("initial_input = 0", "initial_input = 40");
    service.start();
    service.let_cycles_pass(200);
    let after = service.oven();
    for key in ["gains", "model", "setpoint", "mode", "fault"] {
        assert_eq!(after[key], before[key], "{key}");
    }
    service.ctl("status").expect(
        0,
        &["setpoint from the saved state, mode from the saved state, tuning from the saved"],
    );
    for [time, _, measurement, output] in service.stop() {
        assert!(
            (output - 40.0).abs() < 0.5 && (measurement - 60.0).abs() < 0.5,
            "{measurement}, {output} at {time} s"
        );
    }

    // Now it has cooled to 50.
    service.edit("initial_input = 40", "initial_input = 30");
    service.start();
    service.settle();
    assert_eq!(service.oven()["fault"], Value::Null);
}

#[test]
fn a_loop_that_takes_hours_keeps_its_holding_output_over_restarts_in_a_row() {
    let slow = OVEN
        .replace("[0.2]", "[7200]")
        .replace("0.05", "600")
        .replace("initial_input = 0", "initial_input = 39");
    let mut service = Service::started(&slow);
    service.stop();
    let mut state = service.state();
    (
        state["loops"]["oven"]["output"],
        state["loops"]["oven"]["measurement"],
    ) = (json!(40.0), json!(60.0));
    service.write(STATE, state.to_string());
    // It is a degree short, so the law pushes; that push must not be taken for what holds the plant.
    let first_outputs = [(); 3].map(|()| {
        service.start();
        service.let_cycles_pass(20);
        service.stop()[0][3]
    });
    // 39 holds the 59 that it finds, and kp is 12.
    assert!(
        first_outputs
            .iter()
            .all(|output| (output - 51.0).abs() < 0.1),
        "{first_outputs:?}"
    );
}

#[test]
fn a_manual_output_returns_after_a_short_stop_and_not_after_a_week() {
    let mut service =
        Service::started(&OVEN.replace("\"auto\"", "\"manual\"").replace("110", "200"));
    for command in ["tune oven alpha=0.5", "setpoint oven 70", "output oven 100"] {
        service.ctl(command);
    }
    let gains = service.oven()["gains"].take();
    service.start();
    assert!(service.stop().iter().all(|row| row[3] == 100.0));

    service.cut_power_for_a_week();
    service.start();
    let oven = service.oven();
    assert_eq!(
        (&oven["mode"], &oven["setpoint"], &oven["gains"]),
        (&json!("manual"), &json!(70.0), &gains)
    );
    assert_eq!(oven["source"], sources("state", "file", "state"));
    assert!(service.stop().iter().all(|row| row[3] == 0.0));
}

#[test]
fn past_resume_within_the_loop_starts_as_its_file_says() {
    let mut service = Service::started(&format!("runtime.resume_within = 0.2\n{OVEN}"));
    service.ctl("output oven 80");
    service.kill();
    std::thread::sleep(std::time::Duration::from_millis(300));
    service.start();
    assert_eq!(service.oven()["mode"], "auto");
    assert!(service.log().contains("older than `runtime.resume_within`"));
}

#[test]
fn a_loop_that_left_the_file_comes_back_with_its_tuning_but_not_its_output() {
    let mut service = Service::started(OVEN);
    service.ctl("tune oven alpha=0.5");
    service.ctl("output oven 80");
    service.write("a.toml", OVEN.replace("oven", "kiln"));
    service.start();
    service.ctl("setpoint kiln 50");
    service.write("a.toml", OVEN);
    service.start();
    let oven = service.oven();
    assert_eq!(
        (&oven["mode"], &oven["source"]),
        (&json!("auto"), &sources("file", "file", "state"))
    );
}

#[test]
fn a_test_is_never_resumed() {
    // The plant is so slow that the test cannot end by itself.
    let untuned = "loops.oven = { sample_time = 0.005, mode = \"manual\", setpoint = 60, output.range = [0, 100] }
        plants.oven = { gain = 1, lags = [3600], dead_time = 600, ambient = 20 }";
    let mut service = Service::started(untuned);
    for long in [false, true] {
        service.ctl("autotune oven");
        service.oven_when("the test to heat", |oven| {
            oven["output"].as_f64() > Some(0.0)
        });
        service.call(&json!("save"));
        if long {
            service.cut_power_for_a_week();
        }
        service.start();
        let oven = service.oven();
        assert_eq!(
            [&oven["mode"], &oven["autotune"]["status"], &oven["output"]],
            [&json!("manual"), &json!("idle"), &json!(0.0)]
        );
    }
}

#[test]
fn a_latched_fault_outlasts_any_stop_until_it_is_reset() {
    let mut service = Service::started(&OVEN.replace("110", "70"));
    service.ctl("output oven 100");
    // No command follows the trip, so the daemon must save it unasked.
    wait_for("the fault to be saved", || {
        (service.state()["loops"]["oven"]["fault"] == "above-limit").then_some(())
    });
    for long in [false, true] {
        if long {
            service.cut_power_for_a_week();
        }
        service.start();
        service.let_cycles_pass(10);
        assert_eq!(service.oven()["mode"], "fault");
        assert!(service.stop().iter().all(|row| row[3] == 0.0));
    }
    service.start();
    service.ctl("reset oven");
    service.start();
    assert_eq!(service.oven()["mode"], "auto");
}

#[test]
fn a_loop_whose_sensor_was_dead_does_not_resume_at_an_old_manual_output() {
    let device = Mock::start();
    let mut service = Service::started(
        &device
            .config()
            .replace("20ms", "5ms")
            .replace("kp = 5, ki = 5", "kp = 0.01"),
    );
    service.oven_when("a reading", |oven| oven["measurement"].is_number());
    service.ctl("output oven 90");
    service.ctl("mode oven auto");
    device.refuse_reads(true);
    wait_for("the safe output", || {
        (device.holding() == SAFE).then_some(())
    });
    service.oven_when("the fault", |oven| oven["mode"] == "fault");
    service.let_cycles_pass(300);
    service.stop();
    device.refuse_reads(false);
    service.start();
    let oven = service.oven_when("a reading", |oven| oven["measurement"].is_number());
    assert!(near(&oven["output"], 12.5, 2.0), "{oven}");
}

#[test]
fn every_rule_returns_exactly_and_rolls_back_after_a_restart() {
    let mut service = Service::started(&OVEN.replace("\"auto\"", "\"manual\""));
    let tuning =
        |service: &Service| ["law", "rule", "gains", "model"].map(|key| service.oven()[key].take());
    let mut tunings = vec![tuning(&service)];
    for change in [
        "rule=optimal law=smith",
        "law=pid",
        "rule=hung ksp=0.5",
        "rule=hung-improved",
        "rule=liu-gao",
        "law=predictive-pi filter=0.5",
        "kp=0.01 ki=0.001",
        "law=sp-pid num=[-0.02,1] den=[0.01,0.1,1]",
        "gain=2 lags=[0.1,0.1,0.1] integrator=true",
        "kp=0.2 ki=0.01",
    ] {
        service.ctl(&format!("tune oven {change}"));
        tunings.push(tuning(&service));
    }
    while let Some(expected) = tunings.pop() {
        service.start();
        assert_eq!(tuning(&service), expected);
        service
            .try_ctl("rollback oven")
            .expect(i32::from(tunings.is_empty()), &[]);
    }
}

#[test]
fn each_value_that_was_edited_in_the_file_wins_alone() {
    let mut service = Service::started(OVEN);
    assert_eq!(service.oven()["source"], sources("file", "file", "file"));
    for command in [
        "tune oven dead_time=0.06",
        "setpoint oven 70",
        "mode oven manual",
    ] {
        service.ctl(command);
    }
    assert_eq!(
        service.oven()["source"],
        sources("command", "command", "command")
    );
    let mut restart_with = |old: &str, new: &str| {
        service.call(&json!("save"));
        service.edit(old, new);
        service.start();
        service.oven()
    };
    let oven = restart_with("setpoint = 60", "setpoint = 50");
    assert_eq!(
        (&oven["setpoint"], &oven["source"]),
        (&json!(50.0), &sources("file", "state", "state"))
    );

    let retuned = restart_with("alpha = 1", "alpha = 0.5");
    assert_eq!(
        retuned["model"]["dead_time"], 0.06,
        "the new rule is applied to the saved model"
    );
    assert_ne!(retuned["gains"], oven["gains"]);

    let oven = restart_with("dead_time = 0.05 }", "dead_time = 0.04 }");
    assert_eq!(
        (&oven["model"]["dead_time"], &oven["source"]),
        (&json!(0.04), &sources("file", "state", "file"))
    );

    let oven = restart_with("mode = \"auto\"", "mode = \"autotune\"");
    assert_eq!(
        (&oven["mode"], &oven["source"]["mode"]),
        (&json!("autotune"), &json!("file"))
    );
}

#[test]
fn a_rule_that_does_not_suit_the_saved_model_costs_no_model() {
    let mut service = Service::started(&OVEN.replace("model = ", "# ").replace("tuning = ", "# "));
    service.ctl("tune oven gain=1 lags=[0.2] integrator=true dead_time=0.1");
    let model = service.oven()["model"].take();
    service.edit("mode =", "tuning.rule = \"kaya\"\nmode =");
    service.start();
    service
        .ctl("status")
        .expect(0, &["the saved tuning is not used"]);
    service.ctl("rollback oven");
    assert_eq!(service.oven()["model"], model);
}

#[test]
fn a_model_that_was_taken_out_of_the_file_is_gone() {
    let mut service = Service::started(OVEN);
    service.ctl("setpoint oven 70");
    service.edit("model = ", "# ");
    service.try_ctl("reload").expect(1, &["needs a model"]);
    service.start();
    assert_eq!(
        (&service.oven()["mode"], &service.oven()["model"]),
        (&json!("manual"), &Value::Null)
    );
    assert!(service.stop().iter().all(|row| row[3] == 0.0));
}

#[test]
fn what_the_emulated_oven_left_never_drives_a_real_one() {
    let mut service = Service::started(include_str!("../../packaging/deadtime.toml"));
    for command in [
        "tune oven dead_time=12",
        "setpoint oven 90",
        "output oven 100",
    ] {
        service.ctl(command);
    }
    let device = Mock::start();
    service.write(
        "a.toml",
        device
            .config()
            .replace("tuning = ", "# ")
            .replace("law = ", "# "),
    );
    service.start();
    service
        .ctl("status")
        .expect(0, &["was wired to the emulated plant"]);
    let oven = service.oven_when("a reading", |oven| oven["measurement"].is_number());
    assert_eq!(
        (&oven["setpoint"], &oven["gains"], &oven["output"]),
        (&json!(60.0), &Value::Null, &json!(12.5))
    );
    // From now on the state is this plant's.
    service.ctl("setpoint oven 65");
    service.stop();
    service.start();
    assert_eq!(
        (
            &service.oven()["setpoint"],
            &service.oven()["earlier_tunings"]
        ),
        (&json!(65.0), &json!(2))
    );
}

#[test]
fn another_modbus_unit_is_another_plant_wherever_the_file_names_it() {
    let device = Mock::start();
    let mut service = Service::started(&device.config());
    service.ctl("setpoint oven 65");
    service.stop();
    // A state that does not name the unit is taken to be of this one.
    let mut state = service.state();
    state["loops"]["oven"]["wired_to"] = json!("daq holding:0");
    service.write(STATE, state.to_string());
    for (old, new, setpoint) in [
        ("baud", "baud", 65.0),
        ("safe =", "unit_id = 1, safe =", 65.0),
        ("unit_id = 1, safe =", "safe =", 65.0),
    ] {
        service.edit(old, new);
        service.start();
        assert_eq!(service.oven()["setpoint"], setpoint, "with {new}");
        service.stop();
    }
    service.edit("timeout = 10", "timeout = 0.2, unit_id = 2");
    service.start();
    assert_eq!(service.oven()["setpoint"], 60.0);
    service
        .ctl("status")
        .expect(0, &["was wired to daq 1 holding:0"]);
}

#[test]
fn the_fixture_of_version_1_opens_whole() {
    let mut service = Service::new(FIXTURE_CONFIG);
    let saved = serde_json::from_str::<Value>(FIXTURE).unwrap()["loops"].take();
    for (state, oven_mode) in [
        (FIXTURE.into(), "manual"),
        (fresh_fixture().to_string(), "auto"),
    ] {
        service.kill();
        service.write(STATE, state);
        service.start();
        let status = service.status();
        let lost = "loop kiln: its profile is not resumed, since the stop was too long or the profile has changed";
        let notes = if oven_mode == "auto" {
            json!([])
        } else {
            json!([lost])
        };
        assert_eq!(
            (&status["state"]["notes"], &status["state"]["problem"]),
            (&notes, &Value::Null)
        );
        for (name, mode, earlier) in [
            ("oven", oven_mode, 2),
            ("pipe", "auto", 1),
            ("dryer", "fault", 0),
        ] {
            let (shown, saved) = (&status["loops"][name], &saved[name]);
            assert_eq!(
                (&shown["mode"], &shown["earlier_tunings"]),
                (&json!(mode), &json!(earlier)),
                "{name}"
            );
            assert_eq!(shown["setpoint"], saved["setpoint"]);
            ["law", "gains", "model"]
                .iter()
                .for_each(|key| assert_eq!(shown[key], saved["tuning"][key], "{name}"));
        }
    }
    // 200 s into a ramp of 0.1 a second from 20.
    let kiln = service.status()["loops"]["kiln"].take();
    assert!(
        kiln["profile"]["state"] == "paused" && near(&kiln["setpoint"], 40.0, 1e-6),
        "{kiln}"
    );
    service.ctl("status").expect(0, &["points at 50, 90"]);
    for (name, index) in [("oven", 1), ("oven", 0), ("pipe", 0)] {
        service.ctl(&format!("rollback {name}"));
        assert_eq!(
            service.status()["loops"][name]["gains"],
            saved[name]["earlier"][index]["gains"]
        );
    }
}

#[test]
fn sim_and_hil_neither_read_nor_write_the_state() {
    let mut service = Service::started(&format!("scenario.duration = 0.2\n{OVEN}"));
    service.ctl("setpoint oven 70");
    service.kill();
    let before = service.folder.read(STATE);
    for command in ["sim", "hil"] {
        let report = Ended::of(&mut service.command(&format!("{command} a.toml --json")))
            .expect(0, &[])
            .json();
        assert_eq!(report["loops"]["oven"]["setpoint"], 60.0, "{command}");
        assert_eq!(service.folder.read(STATE), before, "{command}");
    }
}
