//! The parts in real time: through `ctl`, across restarts and reloads, and on emulated devices.

use crate::daemon::Folder;
use crate::rig::number;
use crate::service::{OVEN, Service, near};

fn oven_with(keys: &str) -> Service {
    Service::started(&OVEN.replace("mode = \"auto\"", keys))
}

#[test]
fn a_profile_goes_on_after_a_kill() {
    let mut service =
        oven_with("profile = { segments = [{ to = 70, time = 0.2 }, { to = 100, time = 3000 }] }");
    service
        .try_ctl("profile oven pause")
        .expect(1, &["the profile is idle"]);
    service.ctl("profile oven start");
    service.oven_when("the second ramp", |oven| {
        number(&oven["profile"]["elapsed"]) > 1.0
    });
    service
        .try_ctl("autotune oven")
        .expect(1, &["abort it first"]);
    service.ctl("profile oven pause");
    let paused = service.oven();
    service.start();
    let oven = service.oven();
    assert_eq!(oven["profile"]["state"], "paused");
    assert!(
        near(
            &oven["setpoint"],
            70.0 + 0.01 * (number(&paused["profile"]["elapsed"]) - 0.2),
            1e-6
        ),
        "{oven}"
    );

    service.ctl("profile oven start");
    service.start();
    assert!(number(&service.oven()["profile"]["elapsed"]) > 1.0);
    service.oven_when("the oven to follow", |oven| {
        oven["profile"]["state"] == "running"
            && near(&oven["measurement"], number(&oven["setpoint"]), 0.1)
    });
    service.edit("to = 100", "to = 90");
    service.try_ctl("reload").expect(1, &["under way"]);
    service.start();
    assert_eq!(
        (
            &service.oven()["profile"]["state"],
            &service.oven()["setpoint"]
        ),
        (&"idle".into(), &60.0.into())
    );
    service.ctl("status").expect(0, &["not resumed"]);
}

#[test]
fn a_reload_takes_the_new_keys_or_asks_for_a_restart() {
    let service = oven_with("# more");
    service.settle();
    service.edit(
        "# more",
        "setpoint_rate = 0.001\nprofile.segments = [{ to = 80, time = 0.1 }]\n# more",
    );
    service.edit("safe = 0", "safe = 0, rate = 1000");
    service.ctl("reload");
    service.ctl("setpoint oven 90");
    service.let_cycles_pass(20);
    let oven = service.oven();
    assert!(
        oven["target"] == 90.0 && near(&oven["setpoint"], 60.0, 1.0),
        "{oven}"
    );
    service
        .ctl("status")
        .expect(0, &["the output moves by at most 1000"]);
    service.edit("setpoint_rate = 0.001", "");
    service.ctl("reload");
    service.oven_when("the ramp to end", |oven| oven["setpoint"] == 90.0);
    service.ctl("profile oven start");
    service.oven_when("the profile's end", |oven| {
        oven["profile"]["state"] == "done" && oven["setpoint"] == 80.0
    });
    for keys in [
        "feedforward.gain = 1",
        "flow.nominal = 1",
        "schedule.by = 'setpoint'",
    ] {
        service.edit("# more", keys);
        service.try_ctl("reload").expect(1, &["needs a restart"]);
        service.edit(keys, "# more");
    }
}

#[test]
fn a_reload_of_the_feedforward_swaps_it_in() {
    let service = oven_with("feedforward = { gain = 7, lags = [1] }");
    service.edit("gain = 7", "gain = 9");
    service.ctl("reload").expect(0, &["now running"]);
    assert!(
        service.oven()["parts"][0]["words"]
            .to_string()
            .contains('9')
    );
}

#[test]
fn a_schedule_keeps_its_points_over_a_restart_and_a_reload_and_rolls_back() {
    let mut service = oven_with("schedule.by = 'setpoint'");
    let gain_at = |service: &Service, setpoint: f64, gain: f64| {
        service.ctl(&format!("setpoint oven {setpoint}"));
        service.oven_when("the blended model", |oven| {
            near(&oven["model"]["gain"], gain, 1e-9)
        });
    };
    for command in ["tune oven gain=1.2", "setpoint oven 80", "tune oven gain=2"] {
        service.ctl(command);
    }
    gain_at(&service, 70.0, 1.6);
    service.start();
    gain_at(&service, 65.0, 1.4);
    service.edit("alpha = 1", "alpha = 0.5");
    service.ctl("reload");
    gain_at(&service, 75.0, 1.8);
    service.ctl("rollback oven");
    service.oven_when("the blended model", |oven| {
        near(&oven["model"]["gain"], 1.8, 1e-9)
    });
    service.ctl("rollback oven");
    gain_at(&service, 80.0, 1.2);
}

#[test]
fn a_cascade_resumes_and_its_inner_setpoint_is_not_set_by_hand() {
    let shell = "\n[plants.shell]\ngain = 1\nlags = [0.05]\nambient = 20
        [loops.shell]\nsample_time = '5ms'\noutput.range = [0, 100]\ntuning = { kp = 1, ki = 20 }";
    let mut service = Service::started(
        &(OVEN
            .replace("safe = 0", "safe = 0, loop = 'shell'")
            .replace("alpha = 1", "alpha = 0.3")
            + shell),
    );
    for _ in 0..2 {
        service
            .try_ctl("setpoint shell 5")
            .expect(1, &["the output of oven"]);
        service.oven_when("the oven to settle", |oven| {
            near(&oven["measurement"], 60.0, 0.1) && near(&oven["output"], 60.0, 0.1)
        });
        service.start();
    }
}

#[test]
fn sim_and_hil_run_a_coil_in_a_cascade_with_feedforward_and_flow() {
    let input = |register: u8, more: &str| {
        format!(
            "{{ device = 'daq', channel = 'input:{register}', raw = [0, 20000], range = [0, 200]{more} }}"
        )
    };
    // Feedback alone would leave an IAE of 20 / ki = 67, and a coil switches twice in each of 20 periods.
    let text = format!(
        "scenario.duration = 16
        devices.daq = {{ kind = 'modbus-tcp', address = '127.0.0.1:5020', timeout = 2 }}
        plants.shell = {{ gain = 1, lags = [2], ambient = 20, initial_input = 30 }}
        plants.oven = {{ gain = 1, lags = [1], dead_time = 0.5, ambient = 20, initial_input = 30, disturbance = {{ gain = -1, lags = [2], dead_time = 2 }} }}
        events = [{{ at = 1, loop = 'oven', flow = 0.8 }}, {{ at = 6, loop = 'oven', disturbance = 20 }}]
        expect = [
            {{ loop = 'oven', metric = 'iae', from = 8, max = 25 }},
            {{ loop = 'oven', metric = 'model_dead_time', min = 0.61, max = 0.64 }},
            {{ loop = 'shell', metric = 'device_switches', from = 6, min = 20, max = 44 }}]
        [loops.shell]
        sample_time = 0.05
        input = {}
        output = {{ device = 'daq', channel = 'coil:0', range = [0, 100], safe = 0, period = 0.5 }}
        tuning = {{ kp = 2, ki = 1, b = 1 }}
        [loops.oven]
        sample_time = 0.1
        setpoint = 50
        input = {}
        output = {{ loop = 'shell', range = [20, 120], safe = 20 }}
        law = 'smith'
        tuning = {{ kp = 0.3, ki = 0.3 }}
        model = {{ gain = 1, lags = [1, 1], dead_time = 0.5 }}
        feedforward = {{ input = {}, gain = -1, lags = [2], dead_time = 2 }}
        flow = {{ input = {}, nominal = 100 }}",
        input(0, ", hold = 2"), input(1, ", hold = 2"), input(2, ""), input(3, "")
    );
    let folder = Folder::with(&[("a.toml", &text)]);
    for command in ["sim", "hil"] {
        folder.run(&format!("{command} a.toml")).expect(0, &[]);
    }
}
