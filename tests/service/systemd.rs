//! What the units rely on: notifications, `safe`, and the shipped files.

use crate::daemon::{Ended, wait_for};
use crate::modbus_mock::{FULL, Mock, SAFE};
use crate::rig::{OVEN, Service};
use serde_json::json;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

/// A daemon with a watchdog of 0.2 s, and what systemd would hear from it.
fn notifying() -> (Service, Receiver<String>) {
    let mut service = Service::new(OVEN);
    let path = service.folder.path("notify");
    let (socket, (sender, heard)) = (UnixDatagram::bind(&path).unwrap(), channel());
    std::thread::spawn(move || {
        let mut bytes = [0; 1024];
        while socket.recv(&mut bytes).is_ok_and(|length| {
            sender
                .send(String::from_utf8_lossy(&bytes[..length]).into())
                .is_ok()
        }) {}
    });
    service.start_with(&[
        ("NOTIFY_SOCKET", path.to_str().unwrap()),
        ("WATCHDOG_USEC", "200000"),
    ]);
    (service, heard)
}

const LONG: Duration = Duration::from_secs(120);

#[test]
fn systemd_hears_ready_once_then_the_watchdog_and_a_status_then_stopping() {
    let (service, heard) = notifying();
    let next = || heard.recv_timeout(LONG).unwrap();
    assert!(next().contains("READY=1\n"));
    let second = next();
    assert!(
        second.contains("WATCHDOG=1\n")
            && second.contains("STATUS=oven: auto")
            && !second.contains("READY"),
        "{second}"
    );
    service.signal(nix::sys::signal::Signal::SIGTERM);
    wait_for("STOPPING", || next().contains("STOPPING=1\n").then_some(()));
}

#[test]
fn the_watchdog_starves_while_the_control_thread_alone_is_frozen() {
    let (service, heard) = notifying();
    let Some(frozen) = service.freeze_control_thread() else {
        return;
    };
    // What was sent before may still be on its way.
    let silent = |_| {
        heard.try_iter().for_each(drop);
        heard.recv_timeout(Duration::from_secs(1)).is_err()
    };
    assert!((0..5).any(silent));
    service.ctl("status");
    drop(frozen);
    assert!(heard.recv_timeout(LONG).unwrap().contains("WATCHDOG=1"));
}

#[test]
fn chatter_is_cut_from_the_log_and_crowds_out_no_warning() {
    let service = Service::started(OVEN);
    let chatter = json!({ "loop": { "name": "oven", "request": { "setpoint": 60 } } });
    wait_for("the limit", || {
        std::thread::scope(|scope| {
            (0..50).for_each(|_| _ = scope.spawn(|| service.call(&chatter)))
        });
        service.log().contains("too many INFO lines").then_some(())
    });
    service.write("a.toml", "[loops");
    service.try_ctl("reload").expect(1, &[]);
    assert!(service.log().contains("nothing was reloaded"));
}

#[test]
fn safe_turns_down_what_a_killed_daemon_left_on_even_if_its_file_is_spoilt() {
    let device = Mock::start();
    let mut service = Service::new(&device.config().replace("timeout = 10", "timeout = 2"));
    let runtime = service.folder.path("deadtime");
    std::fs::create_dir(&runtime).unwrap();
    let mut options = std::fs::File::options();
    let line = options
        .read(true)
        .custom_flags(libc::O_NOCTTY)
        .open(device.config().split('"').nth(3).unwrap())
        .unwrap();
    for spoilt in [false, true] {
        service.start_with(&[("RUNTIME_DIRECTORY", runtime.to_str().unwrap())]);
        wait_for("full power", || (device.holding() == FULL).then_some(()));
        service.kill();
        // A real port is free once its owner is dead, but a pty stays claimed for all except root.
        // SAFETY: the descriptor is open, and the request takes no argument.
        #[allow(unsafe_code)]
        let freed = unsafe { libc::ioctl(line.as_raw_fd(), libc::TIOCNXCL) };
        assert_eq!(freed, 0);
        let mut safe = service.command("safe a.toml");
        if spoilt {
            service.write("a.toml", "[loops");
            Ended::of(&mut safe).expect(2, &["a.toml"]);
            safe.env("RUNTIME_DIRECTORY", &runtime);
        }
        Ended::of(&mut safe).expect(0, &["every output is at its safe value"]);
        assert_eq!(device.holding(), SAFE);
    }
}

#[test]
fn safe_reports_a_missing_device_and_still_serves_the_others() {
    let device = Mock::start();
    let absent = r#"
        [devices.absent]
        kind = "modbus-rtu"
        port = "unplugged"
        baud = 9600
        [loops.kiln]
        sample_time = 1
        input = { device = "absent", channel = "input:0", raw = [0, 100], range = [0, 100] }
        output = { device = "absent", channel = "holding:0", raw = [0, 100], range = [0, 100], safe = 0 }"#;
    let daq = device
        .config()
        .replacen("devices.daq = ", "[devices]\ndaq = ", 1);
    let service = Service::new(&(daq + absent));
    Ended::of(&mut service.command("safe a.toml"))
        .expect(1, &["unplugged", "every output is at its safe value"]);
    assert_eq!(device.holding(), SAFE);
}

#[test]
fn the_two_units_differ_only_in_their_paths() {
    let template = include_str!("../../systemd/deadtime@.service");
    let plain = template
        .replace(" (%i)", "")
        .replace("deadtime-%i", "deadtime")
        .replace("%i.toml", "deadtime.toml");
    assert_eq!(plain, include_str!("../../systemd/deadtime.service"));
    // Instances that shared a path would be each other's second daemon.
    for key in [
        "ExecStart=",
        "ExecReload=",
        "ExecStopPost=",
        "RuntimeDirectory=",
        "StateDirectory=",
    ] {
        assert!(
            template
                .lines()
                .any(|line| line.starts_with(key) && line.contains("%i")),
            "{key}"
        );
    }
}

#[test]
fn the_shipped_configuration_runs_and_has_no_device() {
    let service = Service::started(include_str!("../../packaging/deadtime.toml"));
    assert_eq!(service.oven()["mode"], "auto");
    assert!(!service.log().contains("WARN"));
    Ended::of(&mut service.command("safe a.toml")).expect(0, &["There is no device"]);
}

#[test]
fn doctor_makes_every_check_and_names_a_missing_port_with_its_cure() {
    let config = Mock::start().config();
    let service = Service::new(&config.replace("/dev/pts/", "unplugged"));
    let findings = Ended::of(&mut service.command("doctor a.toml --json"))
        .expect(0, &[])
        .json();
    let findings = findings.as_array().unwrap();
    let checks: Vec<&str> = findings
        .iter()
        .map(|finding| finding["check"].as_str().unwrap())
        .collect();
    assert_eq!(
        checks.join(", "),
        "kernel, RT throttling, governor, isolated CPUs, interrupts, priority limit, memory limit, devices, latency"
    );
    assert!(findings[7]["cure"].as_str().unwrap().contains("plug it in"));
}

#[test]
fn safe_does_not_claim_success_beside_a_daemon_that_drives_the_device() {
    let device = Mock::start();
    let service = Service::started(&device.config());
    Ended::of(&mut service.command("safe a.toml")).expect(1, &["a running daemon drives it"]);
}

#[test]
fn a_setpoint_beyond_the_sensor_is_refused() {
    let device = Mock::start();
    let service = Service::started(&device.config());
    service
        .try_ctl("setpoint oven 130")
        .expect(1, &["outside `input.range`"]);
    assert_eq!(service.oven()["setpoint"], 60.0);
    // A heater is simply off below its sensor's range.
    service.ctl("setpoint oven -50");
    assert!(!service.ctl("status").stdout.contains("input.range"));
}
