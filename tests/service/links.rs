//! What `check` says of the Modbus server and of MQTT, and what becomes of them and of remote in other runs.

use crate::daemon::{Folder, wait_for};
use crate::rig::{OVEN, Service};
use std::net::TcpListener;

const KILN: &str = "loops.kiln = { sample_time = 1, mode = 'manual' }\nplants.kiln.gain = 1\nprofiles.bake.segments = [{ hold = 1 }]";

fn check(keys: &str) -> crate::daemon::Ended {
    let usual = "modbus_server = { listen = '127.0.0.1:1502', writable = true, loops.oven = 0 }\nmqtt.broker = '127.0.0.1'";
    Folder::with(&[
        ("a.toml", OVEN),
        ("b.toml", &format!("{KILN}\n{usual}")),
        ("c.toml", keys),
    ])
    .run("check a.toml b.toml c.toml")
}

#[test]
fn check_prints_the_map_that_the_manual_has() {
    let said = check(
        "loops.kiln.alarms.hot = { kind = 'high', level = 5 }
        modbus_server = { loops.kiln = 100, profiles.bake = 3, heartbeat = { register = 50, timeout = 5, fallback.oven = {} } }",
    );
    let said = said
        .expect(0, &["MQTT to 127.0.0.1:1883, under deadtime/, read-only"])
        .stdout;
    let rows: Vec<String> = said
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    let has = |start: &str| rows.iter().any(|row| row.starts_with(start));
    for row in [
        "50 - u16 rw heartbeat",
        "111 kiln u16 rw start profile 3 bake",
        "116 kiln u32 r your alarms bit 0 hot",
    ] {
        assert!(has(row), "no {row:?} in {said}");
    }
    let manual = include_str!("../../docs/modbus-server.md").lines();
    let entries: Vec<Vec<&str>> = manual
        .filter_map(|line| Some(line.strip_prefix("| +")?.split(" | ").collect()))
        .collect();
    assert_eq!(
        entries.len(),
        rows.iter().filter(|row| row.contains(" oven ")).count()
    );
    for entry in entries {
        assert!(
            has(&format!(
                "{} oven {} {} {}",
                entry[0], entry[1], entry[2], entry[3]
            )),
            "no {entry:?} in {said}"
        );
    }
}

#[test]
fn bad_settings_are_refused_with_their_key_and_cure() {
    let beat =
        |keys: &str| format!("modbus_server.heartbeat = {{ register = 50, timeout = 5, {keys} }}");
    let cases = [
        (
            "modbus_server.listen = 'plc:502'".into(),
            "modbus_server.listen: write an IP address",
        ),
        (
            "modbus_server.loops.kiln = 31".into(),
            "overlaps the registers of \"kiln\"",
        ),
        (
            "modbus_server.loops.kiln = 65505".into(),
            "modbus_server.loops.kiln",
        ),
        (
            "modbus_server.loops.klin = 100".into(),
            "did you mean `kiln`",
        ),
        (
            "modbus_server.peers = ['10.0.0.0/33']".into(),
            "modbus_server.peers",
        ),
        ("modbus_server.peers = []".into(), "would let nobody in"),
        ("modbus_server.profiles.bake = 0".into(), "from 1"),
        ("modbus_server.profiles.glaze = 1".into(), "no such profile"),
        (beat("fallback = {}"), "heartbeat.fallback: is empty"),
        (
            beat("fallback.oven.setpoint = 111"),
            "fallback.oven.setpoint",
        ),
        (beat("fallback.oven.output = 101"), "fallback.oven.output"),
        (
            beat("fallback.oven.mode = 'autotune'"),
            "fallback.oven.mode",
        ),
        (
            beat("fallback.oven = { mode = 'auto', output = 5 }"),
            "only for manual",
        ),
        (
            beat("fallback.oven = {}").replace("50", "31"),
            "heartbeat.register",
        ),
        (
            beat("fallback.oven = {}") + "\nmodbus_server.writable = false",
            "needs `writable = true`",
        ),
        (
            "mqtt.broker = 'mqtt://10.0.0.1:1883'".into(),
            "mqtt.broker: write a name",
        ),
        ("mqtt.prefix = 'plant/#'".into(), "mqtt.prefix"),
        ("mqtt.prefix = 'plant/'".into(), "mqtt.prefix"),
        ("mqtt.interval = 0".into(), "mqtt.interval"),
        ("mqtt.loops = ['klin']".into(), "did you mean `kiln`"),
        (
            "mqtt.password = 'secret'".into(),
            "did you mean `password_file`",
        ),
        ("mqtt.password_file = 'a.toml'".into(), "mqtt.username"),
        (
            "mqtt = { tls = false, ca_file = 'a.toml' }".into(),
            "mqtt.tls",
        ),
        ("mqtt.key_file = 'a.toml'".into(), "give all three"),
    ];
    for (keys, words) in cases {
        check(&keys).expect(2, &[words]);
    }
    let two_loops = format!("{KILN}\nmodbus_server.listen = '127.0.0.1:1502'\n{OVEN}");
    Folder::with(&[("a.toml", &two_loops)])
        .run("check a.toml")
        .expect(2, &["modbus_server.loops: is missing"]);
    check("modbus_server.listen = '0.0.0.0:502'").expect(0, &["`modbus_server.peers`"]);
    check("mqtt = { username = 'u', password_file = 'gone' }").expect(0, &["gone cannot be read"]);
}

#[test]
fn a_test_run_serves_no_master_and_calls_no_broker() {
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    broker.set_nonblocking(true).unwrap();
    let address = broker.local_addr().unwrap();
    let config = format!(
        "scenario.duration = 0.3\nmqtt.broker = '{address}'\nmodbus_server.listen = '{address}'\n{OVEN}"
    );
    let folder = Folder::with(&[("a.toml", &config)]);
    for command in ["sim", "hil"] {
        let ended = folder.run(&format!("{command} a.toml")).expect(0, &[]);
        assert!(broker.accept().is_err() && !ended.stderr.contains("Modbus"));
    }
    folder
        .run("run a.toml --duration 0.3")
        .expect(0, &["cannot listen"]);
}

#[test]
fn a_broker_that_never_answers_is_an_alarm_and_holds_nothing_up() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut service = Service::started(&format!(
        "mqtt.broker = '{}'\n{OVEN}",
        mute.local_addr().unwrap()
    ));
    service.ctl("setpoint oven 70");
    wait_for("the alarm", || {
        (service.status()["alarms"][0]["code"] == "broker-lost").then_some(())
    });
    service.oven_when("the setpoint", |oven| {
        crate::rig::near(&oven["measurement"], 70.0, 0.1)
    });
    service.stop();
}

#[test]
fn local_outlasts_a_restart_unless_the_file_is_edited() {
    let remote = "[signals.demand]\n[loops.oven.remote_setpoint]\nsignal = 'demand'\nbias = 45\nmode = 'local'";
    let mut service = Service::started(&format!("{OVEN}\n{remote}"));
    let is = |service: &Service, remote: bool, setpoint: f64| {
        service.oven_when("the setpoint", |oven| {
            oven["remote"] == remote && oven["setpoint"] == setpoint
        });
    };
    service.ctl("remote oven").expect(0, &["follows demand"]);
    service.start();
    is(&service, true, 45.0);
    service
        .try_ctl("setpoint oven 70")
        .expect(1, &["switch it to local"]);
    service.edit("setpoint = 60", "setpoint = 61");
    service
        .try_ctl("reload")
        .expect(1, &["nothing was reloaded", "switch it to local"]);
    service.edit("setpoint = 61", "setpoint = 60");

    service.ctl("local oven").expect(0, &["local, at 45"]);
    service.ctl("setpoint oven 70");
    service.kill();
    service.edit("mode = 'local'", "mode = 'remote'");
    service.start();
    is(&service, true, 45.0);
    service.ctl("local oven");
    service.ctl("setpoint oven 70");
    service.cut_power_for_a_week();
    service.start();
    is(&service, false, 70.0);
}
