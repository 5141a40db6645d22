//! `deadtime run` on the real clock.

use crate::common::assert_near;
use crate::daemon::{Daemon, Ended, Folder, trace_of, wait_for};
use crate::modbus_mock::{FULL, Mock, SAFE};
use nix::sys::signal::Signal;
use std::process::Command;
use std::time::{Duration, Instant};

fn plant_and_loop(name: &str, sample_time: &str) -> String {
    format!(
        "plants.{name} = {{ gain = 1, lags = [0.2], dead_time = 0.1 }}
        loops.{name} = {{ sample_time = '{sample_time}', setpoint = 1, law = 'pid', tuning = {{ kp = 0.5, ki = 2 }} }}\n"
    )
}

#[test]
fn the_demonstration_autotunes_and_holds() {
    let mut daemon = Daemon::start(Folder::with(&[]), "");
    let oven = daemon.oven_when("the autotune to end", |oven| {
        oven["autotune"]["status"] != "running"
    });
    assert_eq!(oven["autotune"]["status"], "done");
    assert_near(oven["model"]["gain"].as_f64().unwrap(), 1.2, 0.08);
    assert_near(oven["model"]["dead_time"].as_f64().unwrap(), 0.6, 0.08);
    daemon.holds(60.0, 0.5);
    daemon
        .stop(Signal::SIGINT)
        .expect(0, &["autotuned in", "dead time"]);
}

#[test]
fn each_loop_keeps_its_own_sample_time() {
    let mut daemon =
        Daemon::with(&(plant_and_loop("oven", "10ms") + &plant_and_loop("tank", "25ms")));
    daemon.holds(1.0, 0.01);
    daemon.stop(Signal::SIGTERM).expect(0, &["tick of 5 ms"]);
    let trace = daemon.folder.read("trace.csv");
    for (name, sample_time) in [("oven", 0.01), ("tank", 0.025)] {
        let rows = trace_of(&trace, name);
        let shortest = rows
            .windows(2)
            .map(|pair| pair[1][0] - pair[0][0])
            .fold(f64::MAX, f64::min);
        assert_near(shortest, sample_time, 1e-6);
        assert_near(rows.last().unwrap()[2], 1.0, 0.02);
    }
}

#[test]
fn a_freeze_is_skipped_and_not_made_up_in_a_burst() {
    let mut daemon = Daemon::with(&plant_and_loop("oven", "10ms"));
    daemon.holds(1.0, 0.01);
    daemon.signal(Signal::SIGSTOP);
    let frozen = Instant::now();
    std::thread::sleep(Duration::from_secs(2));
    let frozen = frozen.elapsed().as_secs_f64();
    daemon.signal(Signal::SIGCONT);
    daemon.holds(1.0, 0.01);
    let runtime = daemon.stop(Signal::SIGTERM).expect(0, &[]).json()["runtime"].take();
    let rows = trace_of(&daemon.folder.read("trace.csv"), "oven");
    let skipped = rows.last().unwrap()[0] - 0.01 * runtime["cycles"].as_f64().unwrap();
    assert!(
        skipped > frozen / 2.0 && runtime["overruns"] != 0,
        "skipped {skipped} s: {runtime}"
    );
}

/// Runs with no right to SCHED_FIFO or to locked memory, as root too.
fn unprivileged(realtime: &str) -> Ended {
    let config = format!(
        "runtime.realtime = '{realtime}'\n{}",
        plant_and_loop("oven", "10ms")
    );
    let folder = Folder::with(&[("a.toml", &config)]);
    let mut command = Command::new("prlimit");
    command.args(["--rtprio=0", "--memlock=0"]);
    if nix::unistd::geteuid().is_root() {
        command.args([
            "setpriv",
            "--bounding-set=-sys_nice,-ipc_lock",
            "--inh-caps=-all",
        ]);
    }
    command.arg(env!("CARGO_BIN_EXE_deadtime")).args([
        "run",
        "--json",
        "--duration=0.2",
        "--log=info",
    ]);
    Ended::of(
        command
            .arg(folder.path("a.toml"))
            .env("DEADTIME_RUNTIME__SOCKET", folder.path("control.sock")),
    )
}

#[test]
fn a_missing_privilege_is_said_once_with_its_cure() {
    let preferred = unprivileged("preferred").expect(0, &["rtprio 80", "memlock", "LimitRTPRIO"]);
    assert_eq!(preferred.stderr.matches("SCHED_FIFO").count(), 1);
    assert_eq!(preferred.json()["runtime"]["policy"], "other");
    unprivileged("required").expect(1, &["SCHED_FIFO", "rtprio 80"]);
    assert!(
        !unprivileged("off")
            .expect(0, &[])
            .stderr
            .contains("SCHED_FIFO")
    );
}

#[test]
fn a_signal_leaves_the_safe_output() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGQUIT] {
        let device = Mock::start();
        let mut daemon = Daemon::with(&device.config());
        wait_for("full output", || (device.holding() == FULL).then_some(()));
        daemon.stop(signal).expect(0, &["safe value"]);
        assert_eq!(device.holding(), SAFE, "after {signal}");
    }
}

#[test]
fn a_device_that_fails_is_held_safe_until_it_is_back() {
    let device = Mock::start();
    let daemon = Daemon::with(&device.config());
    for (refuses, output) in [(false, FULL), (true, SAFE), (false, FULL)] {
        device.refuse_reads(refuses);
        wait_for("the output to follow the device's health", || {
            (device.holding() == output).then_some(())
        });
    }
    daemon.oven_when("the scaled reading", |oven| oven["measurement"] == 20.0);
}

#[test]
fn a_bad_configuration_touches_no_device() {
    let device = Mock::start();
    let folder = Folder::with(&[
        ("a.toml", &device.config()),
        ("b.toml", "loops.oven.setpont = 1"),
    ]);
    folder.run("check a.toml").expect(0, &["valid"]);
    folder.run("run a.toml b.toml").expect(2, &["b.toml:1"]);
    assert_eq!(device.holding(), 0);
}
