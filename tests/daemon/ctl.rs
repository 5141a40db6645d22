//! `deadtime ctl` against a running daemon.

use crate::common::assert_near;
use crate::daemon::{Daemon, Folder};
use nix::sys::signal::Signal;
use std::os::unix::fs::PermissionsExt;

const OVEN: &str = r#"
plants.oven = { gain = 2, lags = [0.3], dead_time = 0.2 }
[loops.oven]
sample_time = "10ms"
setpoint = 40
input = { limits = [-10, 150], unit = "°C" }
output = { range = [0, 100] }
model = { gain = 2, lags = [0.3], dead_time = 0.2 }
tuning = { rule = "kaya", alpha = 1 }
"#;

#[test]
fn each_command_acts_on_the_loop() {
    let daemon = Daemon::with(OVEN);
    daemon
        .ctl("status")
        .expect(0, &["LOOP", "oven", "auto", "40 °C", "control thread"]);
    daemon.ctl("setpoint oven 60").expect(0, &["60"]);
    daemon.holds(60.0, 0.1);
    daemon.ctl("mode oven manual").expect(0, &["manual"]);
    assert_near(
        daemon.status()["loops"]["oven"]["output"].as_f64().unwrap(),
        30.0,
        0.02,
    );

    daemon.ctl("output oven 100").expect(0, &["100"]);
    assert_eq!(
        daemon.oven_when("the limit to trip", |oven| oven["mode"] == "fault")["output"],
        0.0
    );
    daemon
        .ctl("output oven 10")
        .expect(1, &["input.limits", "reset"]);
    let cold = daemon.oven_when("the plant to cool", |oven| {
        oven["measurement"].as_f64().unwrap() < 1.0
    });
    assert_eq!(cold["mode"], "fault");
    daemon.ctl("reset oven").expect(0, &["manual"]);
    daemon.ctl("mode oven auto").expect(0, &["auto"]);

    let gains = || daemon.status()["loops"]["oven"]["gains"].take();
    let before = gains();
    daemon
        .ctl("rollback oven")
        .expect(1, &["no earlier tuning"]);
    daemon
        .ctl("tune oven kp=0.25 ki=0.75")
        .expect(0, &["kp 0.25"]);
    assert_eq!(gains()["ki"], 0.75);
    daemon.ctl("rollback oven").expect(0, &[]);
    assert_eq!(gains(), before);
    daemon.holds(60.0, 0.1);
}

#[test]
fn the_exit_status_tells_a_bad_argument_from_a_refusal() {
    let daemon = Daemon::with(OVEN);
    daemon
        .ctl("setpoint ovn 1")
        .expect(2, &["did you mean `oven`"]);
    daemon
        .ctl("setpoint oven nan")
        .expect(2, &["write a number"]);
    daemon.ctl("mode oven off").expect(2, &["manual"]);
    daemon.ctl("tune oven alpha").expect(2, &["KEY=VALUE"]);
    daemon.ctl("setpoint oven 151").expect(1, &["-10 to 150"]);
    daemon.ctl("output oven -1").expect(1, &["0 to 100"]);
    daemon
        .ctl("tune oven alpa=1")
        .expect(1, &["did you mean `alpha`"]);
    daemon.ctl("tune oven gain=-2").expect(1, &["wrong sign"]);
    daemon.holds(40.0, 0.1);
    Folder::with(&[])
        .run("ctl status")
        .expect(1, &["no daemon answers"]);
}

#[test]
fn autotune_waits_and_exits_by_the_result() {
    let daemon = Daemon::with(OVEN);
    daemon.holds(40.0, 0.1);
    daemon
        .ctl("autotune oven --wait")
        .expect(0, &["dead time", "done in"]);
    assert_eq!(
        daemon.status()["loops"]["oven"]["autotune"]["status"],
        "done"
    );

    let hasty = Daemon::with(&format!("{OVEN}autotune = {{ timeout = 0.1 }}"));
    hasty.ctl("autotune oven --wait").expect(1, &["timeout"]);
    hasty.holds(40.0, 0.1);
}

#[test]
fn the_socket_is_the_groups_and_one_daemons() {
    let mut daemon = Daemon::with(OVEN);
    let socket = daemon.folder.path("control.sock");
    assert_eq!(
        socket.metadata().unwrap().permissions().mode() & 0o777,
        0o660
    );
    std::fs::write(daemon.folder.path("kept.csv"), "kept").unwrap();
    daemon
        .folder
        .run("run a.toml --duration 1 --trace kept.csv")
        .expect(1, &["another daemon"]);
    assert_eq!(
        daemon.folder.read("kept.csv"),
        "kept",
        "a daemon that is refused must not empty the other's trace"
    );
    daemon.ctl("status").expect(0, &[]);

    daemon.stop(Signal::SIGKILL);
    assert!(socket.exists());
    daemon
        .folder
        .run("run a.toml --duration 0.1")
        .expect(0, &[]);
    assert!(!socket.exists());
}
