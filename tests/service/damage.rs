//! A state that cannot be trusted, a disk that cannot be written, and a second daemon.

use crate::daemon::{Ended, trace_of, wait_for};
use crate::rig::{FIXTURE, FIXTURE_CONFIG, OVEN, STATE, Service, fresh_fixture};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use std::fs;

#[test]
fn a_damaged_file_is_set_aside_and_reported() {
    let mut service = Service::new(OVEN);
    let damaged: [&[u8]; 4] = [
        b"",
        &[0; 4096],
        b"\xff\xfe{}",
        &FIXTURE.as_bytes()[..FIXTURE.len() / 2],
    ];
    for (index, bytes) in damaged.into_iter().enumerate() {
        let aside = format!("{STATE}.damaged-{}", index + 1);
        service.kill();
        service.write(STATE, bytes);
        service.start();
        service.ctl("status").expect(0, &["damaged", &aside]);
        assert!(service.log().contains(&aside));
        assert_eq!(fs::read(service.folder.path(&aside)).unwrap(), bytes);
        assert_eq!(service.oven()["setpoint"], 60.0);
        service.ctl("setpoint oven 70");
        assert_eq!(service.state()["loops"]["oven"]["setpoint"], 70.0);
    }
}

#[test]
fn a_file_from_a_newer_version_is_left_untouched() {
    let (mut service, newer) = (
        Service::new(OVEN),
        r#"{ "version": 2, "loops": ["of another shape"] }"#,
    );
    service.write(STATE, newer);
    service.start();
    service
        .ctl("setpoint oven 70")
        .expect(0, &["a restart will lose this", "newer deadtime"]);
    service.stop();
    assert_eq!(service.folder.read(STATE), newer);
    let files = fs::read_dir(service.folder.path("state"))
        .unwrap()
        .flatten();
    assert_eq!(files.filter(|file| file.file_name() != "token").count(), 1);
}

/// Runs briefly from that state, with the oven at rest at its saved setpoint. Returns the report and the oven's outputs.
#[track_caller]
fn run_from(state: &str, what: &str) -> (Value, Vec<f64>) {
    let service = Service::new(&FIXTURE_CONFIG.replace("noise = 0.03", "initial_input = 37.5"));
    service.write(STATE, state);
    let ended =
        Ended::of(&mut service.command("run a.toml --duration 0.04 --json --trace trace.csv"));
    assert!(
        ended.stderr.contains("stopped, with every") && !ended.stderr.contains("panic"),
        "{what}: {ended:#?}"
    );
    let outputs = |name| {
        trace_of(&service.folder.read("trace.csv"), name)
            .iter()
            .map(|row| row[3])
            .collect::<Vec<_>>()
    };
    let all = ["oven", "pipe", "dryer"].map(outputs).concat();
    assert!(
        all.iter().all(|output| (0.0..=100.0).contains(output)),
        "{what}: {all:?}"
    );
    (ended.json(), outputs("oven"))
}

#[test]
fn an_impossible_value_is_reported_and_never_raises_the_output() {
    for (place, value, words) in [
        ("/output", json!(1e6), "saved output"),
        ("/setpoint", json!(1e300), "saved setpoint"),
        ("/measurement", json!(-1e300), ""),
        ("/mode", json!("autotune"), ""),
        ("/tuning/gains/kp", json!(1e4), "unstable"),
        ("/tuning/gains/kp", json!(-1), "sign"),
        ("/tuning/gains/ksp", json!(7), "ksp"),
        ("/tuning/uncertainty", json!(1e9), "uncertainty"),
        ("/tuning/law", json!("predictive-pi"), "saved tuning"),
        ("/tuning/model", Value::Null, "need a model"),
        ("/tuning/model/num/0", json!(-1.2), "saved tuning"),
        ("/tuning/model/lags", json!([-1, 0]), "lags"),
        ("/tuning/model/dead_time", json!(-1), "dead time"),
        ("/tuning/model/dead_time", json!(1e12), "dead_time"),
    ] {
        let mut state = fresh_fixture();
        *state["loops"]["oven"].pointer_mut(place).unwrap() = value;
        let (report, outputs) = run_from(&state.to_string(), place);
        assert!(
            report["state"]["notes"].to_string().contains(words),
            "{place}: {}",
            report["state"]
        );
        // 37.5 holds the oven.
        assert!(
            outputs.iter().all(|&output| output < 40.0),
            "{place}: {outputs:?}"
        );
    }
}

fn places(value: &Value, place: String, found: &mut Vec<String>) {
    match value {
        Value::Object(fields) => fields
            .iter()
            .for_each(|(key, value)| places(value, format!("{place}/{key}"), found)),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(i, item)| places(item, format!("{place}/{i}"), found)),
        _ => {}
    }
    found.push(place);
}

#[test]
fn no_slip_of_the_hand_and_no_truncation_panics_or_leaves_the_range() {
    let rounds = std::env::var("STATE_EDITS").map_or(80, |rounds| rounds.parse().unwrap());
    let (mut random, mut all) = (Pcg64Mcg::seed_from_u64(1), Vec::new());
    places(&fresh_fixture(), String::new(), &mut all);
    let numbers = [0.0, -1.0, 1e-300, 1e-9, 0.5, 3.0, 1e9, 1e300, -1e300];
    let others = [
        json!(null),
        json!("fault"),
        json!([]),
        json!({}),
        json!(4_000_000_000_u32),
        json!([1, 2, 3]),
    ];
    for round in 0..rounds {
        let (mut state, mut what) = (fresh_fixture(), format!("round {round}:"));
        for _ in 0..random.random_range(1..4) {
            let place = &all[random.random_range(0..all.len())];
            let Some(value) = state.pointer_mut(place) else {
                continue;
            };
            // A wrong type only makes the file a damaged one, so most edits are of numbers.
            if value.is_f64() {
                *value = json!(numbers[random.random_range(0..numbers.len())]);
            } else if random.random_range(0..3) == 0 {
                *value = others[random.random_range(0..others.len())].clone();
            }
            what += &format!(" {place} = {value:.40}");
        }
        let text = state.to_string();
        let length = if round % 10 == 0 {
            random.random_range(0..text.len())
        } else {
            text.len()
        };
        let (report, _) = run_from(&text[..length], &what);
        assert!(
            length == text.len() || report["state"]["notes"].to_string().contains("damaged"),
            "{what}"
        );
    }
}

#[test]
fn a_folder_that_cannot_be_written_costs_a_warning_until_it_can() {
    // A file in the folder's place stops root too, which permissions would not.
    let mut service = Service::new(OVEN);
    fs::remove_dir(service.folder.path("state")).unwrap();
    service.write("state", "");
    service.start();
    for setpoint in 61..65 {
        service
            .ctl(&format!("setpoint oven {setpoint}"))
            .expect(0, &["warning: a restart will lose this"]);
    }
    service.ctl("status").expect(0, &["cannot write"]);
    service.oven_when("control to go on", |oven| {
        crate::rig::near(&oven["measurement"], 64.0, 0.1)
    });
    assert_eq!(
        service.log().matches("a restart will lose changes").count(),
        1
    );

    fs::remove_file(service.folder.path("state")).unwrap();
    // A write that was already failing may answer first.
    wait_for("saving to resume", || {
        (!service.ctl("setpoint oven 66").stdout.contains("warning")).then_some(())
    });
    assert_eq!(service.status()["state"]["problem"], Value::Null);
    service.start();
    assert_eq!(service.oven()["setpoint"], 66.0);
}

#[test]
fn a_full_disk_keeps_the_last_good_state() {
    let mut service = Service::started(OVEN);
    service.ctl("setpoint oven 70");
    service.stop();
    std::os::unix::fs::symlink("/dev/full", service.folder.path("state/state.json.new")).unwrap();
    service.start();
    wait_for("the warning", || {
        service
            .log()
            .contains("No space left on device")
            .then_some(())
    });
    service.let_cycles_pass(10);
    service.start();
    assert_eq!(service.oven()["setpoint"], 70.0);
}

#[test]
fn a_second_daemon_on_the_same_socket_or_state_is_refused() {
    let service = Service::started(OVEN);
    let second = |variable: &str, words: &str| {
        let mut command = service.command("run a.toml --duration 0.1");
        Ended::of(command.env(variable, service.folder.path("other"))).expect(1, &[words]);
        assert!(!service.ctl("setpoint oven 70").stdout.contains("warning"));
    };
    second(
        "DEADTIME_RUNTIME__STATE_DIR",
        "another daemon is running on it",
    );
    second(
        "DEADTIME_RUNTIME__SOCKET",
        "another daemon keeps its state in",
    );

    // The lock follows a folder that was replaced.
    service.call(&json!("save"));
    fs::rename(service.folder.path("state"), service.folder.path("old")).unwrap();
    fs::create_dir_all(service.folder.path("state")).unwrap();
    service.call(&json!("save"));
    second(
        "DEADTIME_RUNTIME__SOCKET",
        "another daemon keeps its state in",
    );
}
