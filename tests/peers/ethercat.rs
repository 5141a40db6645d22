//! The emulator against SOEM and tshark, and the driver against it on a raw socket. Every frame
//! stays on a veth pair in a network namespace that only the test's own thread and children are in.

use crate::daemon::{Daemon, Ended, Folder, wait_for};
use crate::{Peer, python};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::fs::File;
use std::process::Command;

const CONFIG: &str = r#"
plants.oven = { gain = 0.8, lags = [0.5], dead_time = 0.3 }
[devices.bus]
kind = "ethercat"
interface = "bus0"
terminals = ["EK1100", "EL3062", "EL4132", "EL2008"]
watchdog = "2s"
timeout = "20ms"
[loops.oven]
sample_time = "1ms"
mode = "autotune"
setpoint = 40
input = { device = "bus", channel = "1:1", range = [0, 100], hold = "5s" }
output = { device = "bus", channel = "2:1", range = [0, 100], safe = 0 }
"#;

fn ip(arguments: &str) {
    Ended::of(Command::new("ip").args(arguments.split(' '))).expect(0, &[]);
}

/// The pair `bus0` and `bus1`, both down.
fn private_cable() -> Folder {
    unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace needs root");
    ip("link add bus0 type veth peer name bus1");
    Folder::with(&[
        ("a.toml", CONFIG),
        ("far.toml", "devices.bus.interface = 'bus1'"),
    ])
}

fn spawn_until(folder: &Folder, mut command: Command, log: &str, words: &str) -> Peer {
    let peer = Peer(
        command
            .stderr(File::create(folder.path(log)).unwrap())
            .spawn()
            .unwrap(),
    );
    wait_for(words, || folder.read(log).contains(words).then_some(()));
    peer
}

/// Runs `drive` against the emulator, and has tshark read every frame.
fn on_the_wire(drive: impl FnOnce()) {
    let folder = private_cable();
    ["bus0", "bus1"]
        .iter()
        .for_each(|end| ip(&format!("link set {end} up")));
    let _emulator = spawn_until(
        &folder,
        folder.command("emulate a.toml far.toml"),
        "emulator.log",
        "emulating",
    );
    let (mut capture, frames) = (Command::new("tshark"), folder.path("frames.pcapng"));
    capture
        .args(["-q", "-i", "bus0", "-f", "ether proto 0x88a4", "-w"])
        .arg(&frames);
    let mut capture = spawn_until(&folder, capture, "tshark.log", "Capture started");
    drive();
    kill(Pid::from_raw(capture.0.id() as i32), Signal::SIGINT).unwrap();
    capture.0.wait().unwrap();
    let count = |filter: &str| {
        Ended::of(
            Command::new("tshark")
                .arg("-r")
                .arg(&frames)
                .args(["-Y", filter]),
        )
        .expect(0, &[])
        .stdout
        .lines()
        .count()
    };
    assert!(count("ecat_mailbox.coe") > 10 && count("ecat.cmd == 12") > 10);
    // SOEM's own source address draws a warning, so only errors count.
    assert_eq!(count("_ws.malformed || _ws.expert.severity >= error"), 0);
}

#[test]
#[ignore = "needs root, tshark, and pysoem in PEER_PYTHON"]
fn soem_takes_the_emulator_to_op_and_steps_its_plant() {
    on_the_wire(|| {
        let printed = Ended::of(python("soem_step.py").arg("bus0"))
            .expect(0, &[])
            .stdout;
        let miss = |line: &str| {
            let (time, digits) = line.split_once(' ').unwrap();
            let since: f64 = time.parse::<f64>().unwrap() - 0.3;
            (digits.parse::<f64>().unwrap() - 8000.0 * (1.0 - (-since.max(0.0) / 0.5).exp())).abs()
        };
        let mut misses: Vec<f64> = printed.lines().map(miss).collect();
        misses.sort_by(f64::total_cmp);
        // The median, since a stall of this machine shifts a point in time.
        assert!(
            misses.len() > 10 && misses[misses.len() / 2] < 80.0,
            "{printed}"
        );
    });
}

#[test]
#[ignore = "needs root and tshark"]
fn the_daemon_autotunes_over_veth_and_outlasts_a_link_that_goes_down() {
    on_the_wire(|| {
        let mut daemon = Daemon::with(CONFIG);
        let oven = daemon.oven_when("the test to end", |oven| {
            oven["autotune"]["status"] != "running"
        });
        assert_eq!(oven["autotune"]["status"], "done", "{oven}");
        daemon.holds(40.0, 0.5);
        ip("link set bus1 down");
        daemon.oven_when("a fault", |oven| oven["mode"] == "fault");
        ip("link set bus1 up");
        daemon.holds(40.0, 0.5);
        daemon
            .stop(Signal::SIGTERM)
            .expect(0, &["the segment is in OP again"]);
    });
}

#[test]
#[ignore = "needs root"]
fn scan_gives_the_cure_for_what_is_wrong_with_the_interface() {
    let folder = private_cable();
    folder
        .run("scan --interface bus7")
        .expect(1, &["no network interface"]);
    folder
        .run("scan --interface bus0")
        .expect(1, &["ip link set bus0 up"]);
    ip("link set bus0 up");
    folder
        .run("scan --interface bus0")
        .expect(1, &["has no link"]);
    let mut unprivileged = Command::new("setpriv");
    unprivileged.args([
        "--bounding-set=-net_raw",
        env!("CARGO_BIN_EXE_deadtime"),
        "scan",
        "--interface",
        "bus0",
    ]);
    Ended::of(&mut unprivileged).expect(1, &["setcap cap_net_raw"]);
}
