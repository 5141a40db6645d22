//! A daemon that is left alone: what outlasts a kill, what the journal keeps, and what a script can wait for.

use crate::daemon::wait_for;
use crate::modbus_mock::Mock;
use crate::rig::number;
use crate::service::{OVEN, STATE, Service, near, stamped_now};
use serde_json::{Value, json};

const JOURNAL: &str = "state/journal.jsonl";
const FIRING: &str = "
    [profiles.long]
    segments = [{ to = 70, time = 0.2 }, { to = 100, time = 3000 }]
    end = 'off'
    [profiles.short]
    segments = [{ to = 70, time = 0.2 }, { hold = 0.3 }]
    end = 'off'";

fn oven_with(keys: &str, tables: &str) -> Service {
    Service::started(&(OVEN.replace("mode = \"auto\"", keys) + tables))
}

fn codes(oven: &Value) -> Vec<&str> {
    let alarms = oven["alarms"].as_array().unwrap().iter();
    alarms
        .map(|alarm| alarm["code"].as_str().unwrap())
        .collect()
}

#[test]
fn a_latched_interlock_and_a_latched_alarm_survive_a_kill_and_a_week_without_power() {
    let latches = "
        interlocks.cut = { signal = 'oven', above = 80, latch = true }
        alarms.hot = { kind = 'high', level = 75, latch = true }";
    let mut service = oven_with(latches, "");
    service.ctl("setpoint oven 95");
    service.oven_when("both causes to pass", |oven| {
        oven["alarms"][1]["latched"] == true
    });
    // Nobody asks for this to be saved, and the next regular save is seconds away.
    wait_for("the latches to be saved", || {
        service.state()["loops"]["oven"]["alarms"].get(1).cloned()
    });
    for is_long in [false, true] {
        if is_long {
            service.cut_power_for_a_week();
        }
        service.start();
        service.let_cycles_pass(20);
        let oven = service.oven();
        assert!(
            codes(&oven) == ["cut", "hot"] && oven["output"] == 0.0 && oven["measurement"] == 20.0,
            "{oven}"
        );
    }
    service
        .try_ctl("wait oven")
        .expect(1, &["needs a reset", "cut"]);
    service.try_ctl("acknowledge oven hto").expect(1, &["hot"]);
    service.ctl("setpoint oven 60");
    service.ctl("acknowledge oven");
    service.start();
    assert_eq!(codes(&service.oven()), ["cut"]);
    service.ctl("status").expect(0, &["INTERLOCK", "ctl reset"]);
    service.ctl("reset oven");
    service.start();
    service.ctl("wait oven --band 0.5 --for 0.3");
    assert!(near(&service.oven()["measurement"], 60.0, 0.5));
    service
        .try_ctl("wait oven --for 1h --timeout 0.2")
        .expect(1, &["gave up"]);
    service.try_ctl("wait ovn").expect(2, &["oven"]);
}

#[test]
fn a_named_profile_and_its_delay_go_on_after_a_kill_and_end_off_after_a_long_stop() {
    let mut service = oven_with("", FIRING);
    service
        .try_ctl("profile oven start")
        .expect(1, &["`long`, `short`"]);
    service
        .try_ctl("profile oven start lnog")
        .expect(1, &["did you mean `long`"]);
    service
        .try_ctl("profile oven pause long")
        .expect(2, &["only `start`"]);
    service.ctl("profile oven start long --after 1h");
    service.start();
    let delayed = &service.oven()["profile"];
    assert!(
        delayed["name"] == "long" && near(&delayed["starts_in"], 3500.0, 100.0),
        "{delayed}"
    );
    service
        .try_ctl("wait oven --band 1000 --for 0 --timeout 0.5")
        .expect(1, &["gave up"]);
    service.ctl("profile oven skip");
    service
        .ctl("setpoint oven 60")
        .expect(0, &["the profile goes on"]);
    service.oven_when("the second ramp", |oven| oven["profile"]["segment"] == 2);

    // Another profile may be added in front of it, but it cannot be edited while it runs.
    service.edit(
        "[profiles.long]",
        "[profiles.added]\nsegments = [{ hold = 1 }]\n[profiles.long]",
    );
    service.ctl("reload");
    service.edit("to = 100", "to = 90");
    service.try_ctl("reload").expect(1, &["under way"]);
    service.edit("to = 90", "to = 100");
    service.start();
    let oven = service.oven_when("the way back", |oven| oven["profile"]["state"] == "running");
    assert!(
        oven["profile"]["name"] == "long" && oven["profile"]["segment"] == 2,
        "{oven}"
    );

    // The file says auto, but nobody has asked for heat since the firing was cut short.
    for _ in 0..2 {
        service.call(&json!("save"));
        service.cut_power_for_a_week();
        service.start();
        let oven = service.oven();
        assert!(
            oven["mode"] == "manual" && oven["output"] == 0.0 && codes(&oven) == ["profile-lost"],
            "{oven}"
        );
    }
    service.ctl("profile oven start short");
    service.ctl("wait oven").expect(0, &["the profile is done"]);
    assert!(codes(&service.oven()).is_empty() && service.oven()["output"] == 0.0);
    service.ctl("profile oven start long");
    service.ctl("profile oven abort");
    service.try_ctl("wait oven").expect(1, &["aborted"]);
}

#[test]
fn a_reload_moves_the_level_of_an_alarm_or_an_interlock_but_adds_none() {
    let service = oven_with(
        "alarms.hot = { kind = 'high', level = 90 }\ninterlocks.cut = { signal = 'oven', above = 91 }\n# more",
        "",
    );
    service.edit("level = 90", "level = 10");
    service.edit("above = 91", "above = 11");
    service.ctl("reload");
    service.oven_when("both", |oven| {
        codes(oven) == ["cut", "hot"] && oven["output"] == 0.0
    });
    service.edit("# more", "alarms.cold = { kind = 'low', level = 5 }");
    service.try_ctl("reload").expect(1, &["needs a restart"]);
}

#[test]
fn the_journal_outlasts_a_kill_and_a_torn_line() {
    let mut service = oven_with("alarms.hot = { kind = 'high', level = 10 }", "");
    service.ctl("setpoint oven 61");
    service.try_ctl("setpoint oven 999").expect(1, &[]);
    let stored = wait_for("the entries", || {
        std::fs::read_to_string(service.folder.path(JOURNAL))
            .ok()
            .filter(|text| text.contains("999"))
    });
    service.kill();
    service.write(JOURNAL, stored + "{\"time\": 1.");
    service.start();
    service.ctl("setpoint oven 62");
    service.stop();
    service.start();
    let entries = service.ctl("journal --json").json();
    let told = entries
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| format!("{} {}", entry["code"].as_str().unwrap(), entry["active"]));
    let run = ["start true", "hot true"];
    let expected = [
        &run[..],
        &["setpoint true", "setpoint false"],
        &run,
        &["setpoint true", "stop false"],
        &run,
    ];
    assert_eq!(told.collect::<Vec<_>>(), expected.concat());
    service.ctl("journal oven --last 9").expect(
        0,
        &[
            "asked for {\"setpoint\":61.0} by process",
            "refused: the setpoint must",
        ],
    );
}

#[test]
fn the_stored_state_and_journal_of_a_firing_open_whole() {
    let mut service = Service::new(include_str!("../service/state-1-firing.toml"));
    service.write(
        STATE,
        stamped_now(include_str!("../service/state-1-firing.json")).to_string(),
    );
    let journal = include_str!("../service/journal-1.jsonl");
    service.write(JOURNAL, journal);
    service.start();
    let oven = service.oven();
    assert_eq!(codes(&oven), ["cut", "hot"]);
    assert!(
        oven["profile"]["name"] == "long" && oven["profile"]["segment"] == 3,
        "{oven}"
    );
    assert!(
        oven["alarms"][0]["acknowledged"] == true && oven["output"] == 0.0,
        "{oven}"
    );
    // It has been normal before, so a cold oven raises it.
    service.oven_when("the low alarm", |oven| codes(oven).contains(&"cold"));
    let entries = service.ctl("journal --json").json();
    for (index, line) in journal.lines().enumerate() {
        assert_eq!(entries[index], serde_json::from_str::<Value>(line).unwrap());
    }
}

#[test]
fn a_horn_sounds_on_its_device_and_a_device_that_loses_a_signal_trips_its_interlock() {
    let device = Mock::start();
    let horn = "output = { device = 'daq', channel = 'holding:0', raw = [0, 7] }";
    let keys = format!(
        "alarms.hot = {{ kind = 'high', level = 70, horn = true, {horn} }}
        alarms.hotter = {{ kind = 'high', level = 85, {horn} }}
        interlocks.air = {{ signal = 'draught', below = 10 }}"
    );
    let signal = "\n[signals.draught]\ndevice = 'daq'\nchannel = 'input:0'\nraw = [0, 10000]\nrange = [0, 100]\nhold = 1";
    let mock = device.config();
    let mut service = Service::started(&format!(
        "{}\n{}{signal}",
        mock.lines().next().unwrap(),
        OVEN.replace("mode = \"auto\"", &keys)
    ));
    let holds = |value: u16| wait_for("the horn", || (device.holding() == value).then_some(()));
    for (command, value) in [
        ("setpoint oven 80", 7),
        ("acknowledge oven hot", 0),
        ("setpoint oven 90", 7),
    ] {
        service.ctl(command);
        holds(value);
    }
    assert_eq!(
        number(&service.status()["signals"]["draught"]["value"]),
        20.0
    );
    device.refuse_reads(true);
    service.oven_when("the interlock", |oven| {
        oven["interlock"] == "air" && oven["output"] == 0.0
    });
    assert_eq!(service.status()["devices"]["daq"]["ok"], false);
    holds(0);
    device.refuse_reads(false);
    holds(7);
    service.stop();
    assert_eq!(device.holding(), 0);
}
