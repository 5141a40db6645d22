//! The MQTT client against mosquitto.

use crate::OVEN;
use crate::daemon::{Daemon, Ended, Folder, wait_for};
use crate::mosquitto::{Broker, HOST, Subscriber, free_port};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

/// A writable daemon that is online.
fn online(config: &str) -> (Broker, Subscriber, Daemon) {
    let broker = Broker::started();
    let subscriber = broker.subscribe();
    let daemon = broker.daemon("writable = true", config);
    broker.has_status("online");
    (broker, subscriber, daemon)
}

/// The result of a command to the oven. A stall of this PC may make one stale, so that is sent again.
fn command(
    broker: &Broker,
    subscriber: &Subscriber,
    key: &str,
    payload: &str,
    flags: &[&str],
) -> Value {
    wait_for("a command that is fresh", || {
        let send = || broker.publish(&format!("deadtime/oven/{key}/set"), payload, flags);
        Some(subscriber.next("deadtime/oven/result", send))
            .filter(|result| result["code"] != "stale")
    })
}

fn journal(daemon: &Daemon) -> Vec<String> {
    let entries = daemon.ctl("journal --json --last 1000").json();
    let commands = entries
        .as_array()
        .unwrap()
        .iter()
        .filter(|entry| entry["kind"] == "command");
    commands
        .map(|entry| entry["words"].as_str().unwrap().into())
        .collect()
}

fn state_when(broker: &Broker, topic: &str, wanted: impl Fn(&Value) -> bool) -> Value {
    let parse = |payload: &str| serde_json::from_str(payload).unwrap();
    parse(&broker.retains(topic, |payload| wanted(&parse(payload))))
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn it_finds_a_broker_that_comes_late_or_returns_and_leaves_a_last_will() {
    let mut broker = Broker::stopped();
    let mut daemon = broker.daemon(
        "writable = true",
        &format!("{OVEN}\nalarms.hot = {{ kind = 'high', level = 80 }}"),
    );
    daemon
        .ctl("status")
        .expect(0, &["no connection to the MQTT broker"]);
    wait_for("the alarm", || {
        (daemon.status()["alarms"][0]["code"] == "broker-lost").then_some(())
    });
    for setpoint in [70.0, 90.0] {
        broker.start("");
        broker.has_status("online");
        broker.retains(
            "homeassistant/climate/deadtime-oven/thermostat/config",
            |_| true,
        );
        let subscriber = broker.subscribe();
        assert_eq!(
            command(&broker, &subscriber, "setpoint", &setpoint.to_string(), &[])["done"],
            true
        );
        let is_near =
            |value: &Value, expected: f64| (value.as_f64().unwrap() - expected).abs() < 0.1;
        let state = state_when(&broker, "deadtime/oven/state", |state| {
            is_near(&state["measurement"], setpoint) && is_near(&state["output"], setpoint - 20.0)
        });
        assert_eq!(
            (&state["setpoint"], &state["mode"]),
            (&json!(setpoint), &json!("auto"))
        );
        if setpoint > 80.0 {
            assert_eq!(state["alarms"][0]["code"], "hot");
            let alarm = wait_for("the alarm", || {
                subscriber.heard("deadtime/oven/alarm").pop()
            });
            assert_eq!(
                (&alarm["code"], &alarm["active"]),
                (&json!("hot"), &json!(true))
            );
        }
    }
    wait_for("the alarm to end", || {
        (daemon.status()["alarms"] == json!([])).then_some(())
    });
    daemon.stop(Signal::SIGKILL);
    broker.has_status("offline");
    let mut daemon = broker.daemon("", OVEN);
    broker.has_status("online");
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    broker.has_status("offline");
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn each_command_does_what_ctl_does_and_says_what_came_of_it() {
    let parts = "remote_setpoint = { signal = 'demand', bias = 45, mode = 'local' }
        alarms.hot = { kind = 'high', level = 100, latch = true }
        [signals.demand]
        [profiles.'long bake']
        segments = [{ to = 80, time = 600 }]";
    let (broker, subscriber, daemon) = online(&format!("{OVEN}\n{parts}"));
    let send = |key, payload| command(&broker, &subscriber, key, payload, &[]);
    for (key, payload, field, expected) in [
        ("setpoint", " 62.5\n", "/setpoint", json!(62.5)),
        ("remote", "true", "/setpoint", json!(45.0)),
        ("remote", "false", "/remote", json!(false)),
        (
            "profile",
            "start long bake",
            "/profile/state",
            json!("running"),
        ),
        ("profile", "pause", "/profile/state", json!("paused")),
        ("profile", "abort", "/profile/state", json!("aborted")),
        ("mode", "off", "/output", json!(0.0)),
        ("output", "100", "/fault_code", json!("above-limit")),
    ] {
        assert_eq!(send(key, payload)["done"], true, "{key} {payload}");
        daemon.oven_when(payload, |oven| oven.pointer(field) == Some(&expected));
    }
    daemon.oven_when("the oven to cool", |oven| {
        oven["measurement"].as_f64() < Some(80.0)
    });
    assert_eq!(send("output", "5")["code"], "faulted");
    for (key, payload) in [("acknowledge", "hot"), ("reset", "true"), ("mode", "auto")] {
        assert_eq!(send(key, payload)["done"], true, "{key} {payload}");
    }
    daemon.oven_when("auto", |oven| {
        oven["mode"] == "auto" && oven["alarm"].is_null()
    });
    assert_eq!(send("setpoint", "500")["code"], "out-of-range");
    send("setpoint", "61");
    let before = journal(&daemon);
    assert!(
        before
            .last()
            .unwrap()
            .contains("by MQTT topic deadtime/oven/setpoint/set; done")
    );

    let long = "6".repeat(100_000);
    for (key, payload) in [
        ("setpoint", "62,5"),
        ("setpoint", "NaN"),
        ("setpoint", &long),
        ("mode", "fault"),
        ("reset", "false"),
        ("remote", "ON"),
    ] {
        assert_eq!(send(key, payload)["code"], "bad-command", "{key}");
    }
    assert_eq!(send("setpoint", "61")["words"], "nothing has changed");
    assert_eq!(journal(&daemon), before);
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn a_retained_command_is_never_obeyed() {
    let broker = Broker::started();
    let subscriber = broker.subscribe();
    broker.publish("deadtime/oven/setpoint/set", "99", &["-r"]);
    broker.publish("deadtime/oven/output/set", "100", &["-r"]);
    let daemon = broker.daemon("writable = true", OVEN);
    broker.has_status("online");
    let send = |payload, flags| command(&broker, &subscriber, "setpoint", payload, flags);
    assert_eq!(send("70", &[])["done"], true);
    // The broker passes these on without their flag, since the daemon is subscribed already.
    assert_eq!(send("99", &["-r"])["code"], "retained");
    assert_eq!(send("98", &["-r"])["code"], "retained");
    broker.publish("deadtime/oven/setpoint/set", "", &["-r"]);
    assert_eq!(journal(&daemon).len(), 1);
    assert_eq!(send("98", &[])["done"], true);
    assert_eq!(journal(&daemon).len(), 2);
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn a_command_that_has_waited_is_not_obeyed_and_a_hung_broker_is_noticed() {
    let (broker, subscriber, mut daemon) = online(OVEN);
    let send = || broker.publish("deadtime/oven/setpoint/set", "99", &[]);
    let long_enough = || std::thread::sleep(Duration::from_secs(6));
    let frozen_daemon = || {
        daemon.signal(Signal::SIGSTOP);
        send();
        long_enough();
        daemon.signal(Signal::SIGCONT);
    };
    assert_eq!(
        subscriber.next("deadtime/oven/result", frozen_daemon)["code"],
        "stale"
    );
    assert_eq!(
        command(&broker, &subscriber, "setpoint", "70", &[])["done"],
        true
    );
    assert_eq!(journal(&daemon).len(), 1);

    // A broker that has hung keeps its connections open.
    let pid = Pid::from_raw(broker.process.as_ref().unwrap().0.id() as i32);
    kill(pid, Signal::SIGSTOP).unwrap();
    wait_for("the silence to be noticed", || {
        (daemon.status()["mqtt"]["ok"] == false).then_some(())
    });
    daemon.holds(70.0, 0.1);
    kill(pid, Signal::SIGCONT).unwrap();
    wait_for("the broker", || {
        (daemon.status()["mqtt"]["ok"] == true).then_some(())
    });
    broker.has_status("online");

    daemon.stop(Signal::SIGKILL);
    broker.has_status("offline");
    send();
    let daemon = broker.daemon("writable = true", OVEN);
    broker.has_status("online");
    assert_eq!(
        command(&broker, &subscriber, "setpoint", "71", &[])["done"],
        true
    );
    assert_eq!(journal(&daemon).len(), 1);
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn it_is_read_only_unless_it_is_told_and_publishes_only_changes_at_its_rate() {
    let broker = Broker::started();
    let subscriber = broker.subscribe();
    let idle = |name| {
        format!(
            "loops.{name} = {{ sample_time = 0.01, mode = 'manual' }}\nplants.{name}.gain = 1\n"
        )
    };
    let config = idle("still")
        + &idle("secret")
        + &OVEN.replace("ambient = 20", "ambient = 20, noise = 0.1");
    let began = Instant::now();
    let daemon = broker.daemon(
        "interval = 0.2\nprefix = 'site/hall 1'\nloops = ['oven', 'still']",
        &config,
    );
    broker.retains("site/hall 1/status", |status| status == "online");
    broker.publish("site/hall 1/oven/setpoint/set", "99", &[]);
    let count = |name: &str| subscriber.heard(&format!("site/hall 1/{name}/state")).len();
    wait_for("the states", || (count("oven") >= 15).then_some(()));
    assert!(count("oven") as f64 <= 1.0 + began.elapsed().as_secs_f64() / 0.2);
    // The first may come before the loop's first sample.
    assert!((1..=2).contains(&count("still")) && count("secret") == 0);
    assert_eq!(journal(&daemon), [] as [String; 0]);
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn a_name_stays_text_and_a_flood_leaves_its_last_value() {
    let names = [
        ("+", "%2B"),
        ("a/#", "a%2F%23"),
        ("%2B", "%252B"),
        ("öl\u{FFFE}", "öl%EF%BF%BE"),
        ("status", "status"),
    ];
    let one = |(name, _): (&str, &str)| {
        format!(
            "loops.'{name}' = {{ sample_time = 0.1, mode = 'manual' }}\nplants.'{name}'.gain = 1\n"
        )
    };
    let (broker, _subscriber, daemon) = online(&names.map(one).concat());
    for (number, (name, level)) in names.into_iter().enumerate() {
        let setpoint = number as f64 + 1.0;
        broker.publish(
            &format!("deadtime/{level}/setpoint/set"),
            &setpoint.to_string(),
            &[],
        );
        state_when(&broker, &format!("deadtime/{level}/state"), |state| {
            state["setpoint"] == setpoint
        });
        assert_eq!(daemon.status()["loops"][name]["setpoint"], setpoint);
    }
    let flood = format!(
        "seq 500 | mosquitto_pub -h {HOST} -p {} -q 1 -t deadtime/status/setpoint/set -l",
        broker.port
    );
    Ended::of(Command::new("sh").args(["-c", &flood])).expect(0, &[]);
    state_when(&broker, "deadtime/status/state", |state| {
        state["setpoint"] == 500.0
    });
    assert_eq!(daemon.status()["loops"]["+"]["setpoint"], 1.0);
}

#[test]
#[ignore = "needs mosquitto, mosquitto-clients and openssl"]
fn it_speaks_tls_with_credentials_from_files_and_trusts_no_stranger() {
    let mut broker = Broker::stopped();
    let make = format!(
        "set -e
        new() {{ openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$1 -keyout $1.key -out $1.pem $2; }}
        new ca
        new stranger
        signed='-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE'
        new broker \"$signed -addext subjectAltName=IP:{HOST}\"
        new elsewhere \"$signed -addext subjectAltName=DNS:elsewhere.example\"
        new daemon \"$signed\"
        mosquitto_passwd -c -b passwords oven 'pass wörd'"
    );
    Ended::of(
        Command::new("sh")
            .args(["-c", &make])
            .current_dir(broker.folder.path("")),
    )
    .expect(0, &[]);
    let port = free_port();
    let listener = |name: &str, more: &str| {
        format!(
            "listener {port} {HOST}\ncafile ca.pem\ncertfile {name}.pem\nkeyfile {name}.key\npassword_file passwords\n{more}"
        )
    };
    let folder = broker.folder.path("");
    let write = |name: &str, text: &str| fs::write(folder.join(name), text).unwrap();
    // The files are found from the configuration's folder, which is not the daemon's.
    let start = |keys: &str| {
        write(
            "b.toml",
            &format!(
                "{OVEN}\n[mqtt]\nbroker = '{HOST}:{port}'\nwritable = true\nusername = 'oven'\npassword_file = 'password'\n{keys}"
            ),
        );
        Daemon::start(Folder::with(&[]), &folder.join("b.toml").to_string_lossy())
    };
    let fails = |daemon: &Daemon, words: &str| {
        wait_for(words, || {
            daemon.status()["mqtt"]["problem"]
                .as_str()
                .unwrap()
                .contains(words)
                .then_some(())
        });
    };
    write("password", "pass wörd\r\n");
    broker.start(&listener("elsewhere", ""));
    fails(&start("ca_file = 'ca.pem'"), "not valid for name");
    broker.start(&listener("broker", ""));
    fails(&start("ca_file = 'stranger.pem'"), "UnknownIssuer");
    fails(&start("tls = true"), "`mqtt.ca_file`");
    fails(&start(""), "whether it wants `mqtt.tls`");
    fails(&start("ca_file = 'gone.pem'"), "gone.pem: cannot be read");

    write("password", "wrong");
    let mut daemon =
        start("ca_file = 'ca.pem'\ncertificate_file = 'daemon.pem'\nkey_file = 'daemon.key'");
    fails(&daemon, "`mqtt.password_file`");
    write("password", "\u{FEFF}pass wörd\r\n");
    broker.has_status("online");
    broker.start(&listener("broker", "require_certificate true"));
    broker.has_status("online");
    assert_eq!(
        command(&broker, &broker.subscribe(), "setpoint", "70", &[])["done"],
        true
    );
    daemon.holds(70.0, 0.1);
    let ended = daemon.stop(Signal::SIGTERM);
    assert!(!(ended.stderr + &ended.stdout).contains("wörd"));
}
