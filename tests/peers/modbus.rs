//! The Modbus examples against pymodbus, which hides a plant that the daemon is told nothing of, and
//! the Modbus emulators against mbpoll.

use crate::common::assert_near;
use crate::daemon::{Daemon, Ended, Folder, wait_for};
use crate::{Peer, python};
use nix::sys::signal::Signal;
use std::fs::{self, File};
use std::net::TcpListener;
use std::process::Command;

#[test]
#[ignore = "needs PEER_PYTHON, a Python with pymodbus 3.16.3 and pyserial"]
fn it_autotunes_follows_a_step_and_leaves_the_safe_output() {
    control_pymodbus(include_str!("../../config/modbus-rtu.toml"), "port", &[]);
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with pymodbus 3.16.3 and pyserial"]
fn it_does_the_same_over_tcp() {
    control_pymodbus(
        include_str!("../../config/modbus-tcp.toml"),
        "address",
        &["--tcp"],
    );
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with pymodbus 3.16.3 and pyserial"]
fn it_does_the_same_with_rtu_frames_over_tcp() {
    let example = include_str!("../../config/modbus-rtu.toml").replace("\nport =", "\n# port =");
    control_pymodbus(&example, "address", &["--tcp", "--rtu-frames"]);
}

/// `key` is the device's key that says where the peer is.
fn control_pymodbus(example: &str, key: &str, options: &[&str]) {
    let folder = Folder::with(&[("a.toml", example)]);
    let mut command = python("modbus_plant.py");
    command
        .args(options)
        .args(["--gain=1.3", "--lag=2", "--dead-time=1", "--link"])
        .arg(folder.path("port"));
    let mut peer = Peer(
        command
            .stdout(File::create(folder.path("written")).unwrap())
            .spawn()
            .unwrap(),
    );
    let place = wait_for("pymodbus", || {
        assert_eq!(peer.0.try_wait().unwrap(), None, "the peer ended");
        fs::read_link(folder.path("port")).ok()
    });
    // The long `timeout` and `hold` keep a stall of this PC from counting as a dead device.
    let layer = format!(
        "devices.daq = {{ {key} = {place:?}, timeout = 10 }}
        loops.oven = {{ sample_time = '20ms', setpoint = 40, input.hold = 30 }}"
    );
    fs::write(folder.path("b.toml"), layer).unwrap();

    let mut daemon = Daemon::start(folder, "a.toml b.toml");
    daemon.oven_when("a reading", |oven| oven["measurement"].is_number());
    daemon.ctl("autotune oven --wait").expect(0, &[]);
    let model = daemon.status()["loops"]["oven"]["model"].take();
    println!("{model}");
    let at_rest = |polynomial: &str| {
        model[polynomial]
            .as_array()
            .unwrap()
            .last()
            .unwrap()
            .as_f64()
            .unwrap()
    };
    assert_near(at_rest("num") / at_rest("den"), 1.3, 0.08);
    assert_near(model["dead_time"].as_f64().unwrap(), 1.0, 0.08);

    daemon.ctl("setpoint oven 65").expect(0, &[]);
    daemon.holds(65.0, 0.2);
    let last_written = |daemon: &Daemon| {
        daemon
            .folder
            .read("written")
            .lines()
            .last()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert_near(last_written(&daemon), 6500.0 / 1.3, 0.05);
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    assert_eq!(last_written(&daemon), 0.0);
}

#[test]
#[ignore = "needs mbpoll"]
fn mbpoll_drives_the_rtu_emulator() {
    poll_emulator(
        "kind = 'modbus-rtu', port = './port', baud = 115200",
        "-m rtu -b 115200 -P none ./port",
    );
}

#[test]
#[ignore = "needs mbpoll"]
fn mbpoll_drives_the_tcp_emulator() {
    let port = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    poll_emulator(
        &format!("kind = 'modbus-tcp', address = '127.0.0.1:{port}'"),
        &format!("-m tcp -p {port} 127.0.0.1"),
    );
}

/// Each plant passes on what mbpoll writes, so that it comes back as another type.
fn poll_emulator(device: &str, target: &str) {
    let wired = [
        (
            "channel = 'holding:0'",
            "channel = 'input:0', type = 'f32'",
            0.5,
        ),
        (
            "channel = 'holding:2', type = 'f32', word_order = 'cdab'",
            "channel = 'input:2', type = 'i32'",
            -1000.0,
        ),
        (
            "channel = 'holding:4', type = 'u32'",
            "channel = 'input:4', type = 'u32', word_order = 'cdab'",
            2.0,
        ),
        ("channel = 'coil:9'", "channel = 'discrete:3'", 1.0),
    ];
    let mut config = format!("devices.daq = {{ {device}, unit_id = 7 }}\n");
    for (i, (output, input, gain)) in wired.iter().enumerate() {
        config += &format!(
            "[plants.l{i}]
            gain = {gain}
            lags = [0.02]
            dead_time = 0.02
            [loops.l{i}]
            sample_time = '20ms'
            mode = 'manual'
            setpoint = 0
            input = {{ device = 'daq', {input} }}
            output = {{ device = 'daq', {output}, raw = [0, 1], range = [0, 1], safe = 0 }}\n"
        );
    }
    let folder = Folder::with(&[("a.toml", &config)]);
    let log = File::create(folder.path("log")).unwrap();
    let mut emulator = Peer(
        folder
            .command("emulate a.toml")
            .stderr(log)
            .spawn()
            .unwrap(),
    );
    wait_for("the emulator", || {
        assert_eq!(
            emulator.0.try_wait().unwrap(),
            None,
            "{}",
            folder.read("log")
        );
        folder.read("log").contains("emulating").then_some(())
    });
    // mbpoll puts the low word first unless it is given -B.
    let mbpoll = |options: &str, values: &str| {
        let arguments = format!("-1 -0 -o 10 -a 7 {options} {target} {values}");
        Ended::of(
            Command::new("mbpoll")
                .current_dir(folder.path(""))
                .args(arguments.split_whitespace()),
        )
    };
    for (write, values, read, expected) in [
        ("-t 4 -r 0", "2469", "-t 3:float -B -r 0", "1234.5"),
        ("-t 4:float -r 2", "123.5", "-t 3:int -B -r 2", "-123500"),
        ("-t 4:int -B -r 4", "100000", "-t 3:int -r 4", "200000"),
        ("-t 0 -r 9", "1", "-t 1 -r 2 -c 3", "0 1 0"),
        (
            "-t 0 -r 0",
            "1 0 1 1 0 0 1 1 1 0",
            "-t 0 -r 0 -c 10",
            "1 0 1 1 0 0 1 1 1 0",
        ),
        ("-t 4 -r 8", "11 22 33", "-t 4 -r 8 -c 3", "11 22 33"),
    ] {
        mbpoll(write, values).expect(0, &["Written"]);
        wait_for(&format!("{expected} from {read}"), || {
            let said = mbpoll(read, "").expect(0, &[]).stdout;
            let rows = said.lines().filter(|line| line.starts_with('['));
            rows.filter_map(|row| row.split_whitespace().nth(1))
                .eq(expected.split(' '))
                .then_some(())
        });
    }
    mbpoll("-t 3 -r 500", "").expect(1, &["Illegal data address"]);
}
