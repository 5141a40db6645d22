//! The command that tells a person.

use crate::daemon::{Folder, wait_for};
use crate::service::{OVEN, Service};
use serde_json::Value;
use std::fs;

const HOT: &str = "alarms.'hot $(touch run)' = { kind = 'high', level = 70 }\ninterlocks.cut = { signal = 'oven', above = 90, latch = true }";

fn config(script: &str, keys: &str) -> String {
    format!(
        "notify = {{ command = ['sh', '-c', '{script}'], {keys} }}\n{}",
        OVEN.replace("mode = \"auto\"", HOT)
    )
}

fn lines(folder: &Folder, name: &str, count: usize) -> Vec<String> {
    wait_for("the command to run", || {
        let text = fs::read_to_string(folder.path(name)).ok()?;
        (text.matches('\n').count() >= count).then(|| text.lines().map(String::from).collect())
    })
}

#[test]
fn each_change_of_an_alarm_an_interlock_or_a_fault_is_one_line_of_json() {
    let events = "\n[[events]]\nat = 0\nfault = 'sensor-nan'\nduration = 0.6";
    let service = Service::started(&(config("cat >> told", "") + events));
    service.ctl("setpoint oven 100");
    let told: Vec<Value> = lines(&service.folder, "told", 7)
        .iter()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let hot = "hot $(touch run)";
    let expected = [
        ("not-a-number", true),
        ("cut", true),
        ("not-a-number", false),
        ("cut", false),
        (hot, true),
        ("cut", true),
        (hot, false),
    ];
    for (message, (code, active)) in told.iter().zip(expected) {
        assert!(
            message["loop"] == "oven" && message["code"] == code && message["active"] == active,
            "{told:#?}"
        );
        assert!(message["words"].is_string() && message["test"] == false);
    }
    assert!(!service.folder.path("run").exists());
}

#[test]
fn a_failing_command_raises_an_alarm_and_is_tried_again() {
    let service = Service::started(&config(
        "test -e online && exec cat >> told; echo no network >&2; exit 7",
        "",
    ));
    service.ctl("setpoint oven 80");
    let alarm = wait_for("the alarm", || service.status()["alarms"].get(0).cloned());
    let words = alarm["words"].to_string();
    assert!(
        alarm["code"] == "notify-failed" && words.contains('7') && words.contains("no network"),
        "{alarm}"
    );
    service.write("online", "");
    assert!(lines(&service.folder, "told", 1)[0].contains("\"active\":true"));
    wait_for("the alarm to end", || {
        service.status()["alarms"].get(0).is_none().then_some(())
    });
}

#[test]
fn a_hung_command_holds_up_neither_control_nor_the_stop_and_is_killed_with_its_children() {
    let is_gone = |pid: &String| {
        fs::read_to_string(format!("/proc/{pid}/stat"))
            .ok()
            .is_none_or(|stat| stat.contains(") Z "))
    };
    for timeout in ["0.5", "3600"] {
        let mut service = Service::started(&config(
            "sleep 3600 & echo $! >> pids; wait",
            &format!("timeout = {timeout}"),
        ));
        service.ctl("setpoint oven 80");
        let first = lines(&service.folder, "pids", 1).remove(0);
        service.ctl("setpoint oven 50");
        service.ctl("wait oven");
        if timeout == "3600" {
            assert!(!is_gone(&first));
            service.stop();
        }
        wait_for("the command's child to be killed", || {
            is_gone(&first).then_some(())
        });
        // A retry that is under way would outlive a kill.
        if timeout == "0.5" {
            service.stop();
        }
    }
}

#[test]
fn sim_runs_no_command_and_hil_says_that_it_is_a_test() {
    let text = config("cat >> told", "").replace("level = 70", "level = 10")
        + "\n[scenario]\nduration = 1";
    let folder = Folder::with(&[("a.toml", &text)]);
    folder.run("sim a.toml").expect(0, &["above 10"]);
    assert!(!folder.path("told").exists());
    folder.run("hil a.toml").expect(0, &[]);
    assert!(lines(&folder, "told", 1)[0].contains("\"test\":true"));
}
