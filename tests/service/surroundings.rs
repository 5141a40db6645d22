//! Nothing around the daemon keeps a heater on: not its log, its trace, a signal, a missing device or a pipe.

use crate::daemon::{Ended, wait_for};
use crate::modbus_mock::{FULL, Mock, SAFE};
use crate::rig::{OVEN, STATE, Service};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, mkfifo};
use serde_json::json;
use std::io::{PipeReader, PipeWriter, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::process::Child;

/// A daemon that the test has started in its own way.
struct Running(Child);

impl Running {
    /// Returns its exit status.
    fn terminate(&mut self) -> Option<i32> {
        kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM).unwrap();
        wait_for("the daemon to end", || self.0.try_wait().unwrap()).code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// A pipe that takes no more, as when its reader has stopped.
fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = std::io::pipe().unwrap();
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    while writer.write(b"x").is_ok() {}
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    (reader, writer)
}

fn holds(device: &Mock, value: u16) {
    wait_for("the device's output", || {
        (device.holding() == value).then_some(())
    });
}

/// A device that an earlier daemon has left at full output.
fn left_on() -> Mock {
    let device = Mock::start();
    let mut service = Service::started(&device.config());
    holds(&device, FULL);
    service.kill();
    device
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_output_no_command_and_no_stop() {
    let device = Mock::start();
    let service = Service::new(&device.config());
    let (_reader, pipe) = full_pipe();
    let mut command = service.command("run a.toml");
    let mut daemon = Running(
        command
            .stdout(pipe.try_clone().unwrap())
            .stderr(pipe)
            .spawn()
            .unwrap(),
    );
    holds(&device, FULL);
    device.refuse_reads(true);
    holds(&device, SAFE);
    device.refuse_reads(false);
    // Each of these is logged.
    wait_for("lines to be dropped", || {
        for _ in 0..100 {
            service.call(
                &json!({ "loop": { "name": "oven", "request": { "tune": { "no-such-key": 1 } } } }),
            );
        }
        (service.status()["runtime"]["dropped_log_lines"].as_u64() > Some(0)).then_some(())
    });
    holds(&device, FULL);
    assert_eq!((daemon.terminate(), device.holding()), (Some(0), SAFE));
}

#[test]
fn a_trace_that_nobody_reads_holds_up_no_command_and_no_saving() {
    let service = Service::new(&OVEN.replace("5ms", "1ms"));
    let path = service.folder.path("trace");
    mkfifo(&path, Mode::S_IRWXU).unwrap();
    let _reader = std::fs::File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path)
        .unwrap();
    let log = std::fs::File::create(service.folder.path("stderr")).unwrap();
    let mut command = service.command("run a.toml --trace trace");
    let mut daemon = Running(
        command
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap(),
    );
    wait_for("rows to be dropped", || {
        let dropped =
            service.call(&json!("status"))?["status"]["runtime"]["dropped_trace_rows"].as_u64();
        (dropped > Some(0)).then_some(())
    });
    service.ctl("output oven 100");
    wait_for("the fault to be saved", || {
        (service.state()["loops"]["oven"]["fault"] == "above-limit").then_some(())
    });
    assert_eq!(daemon.terminate(), Some(0));
    assert!(service.log().contains("rows of the trace"));
}

#[test]
fn control_goes_on_through_signals_that_are_no_request_to_stop() {
    let mut service = Service::started(OVEN);
    use Signal::*;
    for signal in [
        SIGTSTP, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2, SIGALRM, SIGXFSZ, SIGPIPE, SIGPROF, SIGPWR,
    ] {
        service.signal(signal);
        service.let_cycles_pass(5);
    }
    service.stop();
}

#[test]
fn an_absent_device_does_not_keep_the_safe_outputs_from_the_others() {
    let device = left_on();
    let absent = "devices.absent = { kind = 'modbus-rtu', port = 'no-such-port' }\n";
    let service = Service::new(&format!("{absent}{}", device.config()));
    Ended::of(&mut service.command("run a.toml")).expect(1, &["no-such-port"]);
    assert_eq!(device.holding(), SAFE);
}

#[test]
fn a_pipe_in_place_of_a_file_is_refused_after_the_safe_outputs() {
    for (name, status) in [(STATE, 1), ("trace.csv", 2)] {
        let device = left_on();
        let service = Service::new(&device.config());
        mkfifo(&service.folder.path(name), Mode::S_IRWXU).unwrap();
        Ended::of(&mut service.command("run a.toml --trace trace.csv"))
            .expect(status, &[name, "pipe"]);
        assert_eq!(device.holding(), SAFE);
    }
}

#[test]
fn check_refuses_a_coil_that_is_never_off_and_warns_of_what_no_reading_reaches() {
    let service = Service::new(&Mock::start().config());
    let check = |layer: &str| {
        service.write("b.toml", layer);
        service.folder.run("check a.toml b.toml")
    };
    check("loops.oven.output = { channel = 'coil:0', raw = [4000, 20000] }")
        .expect(2, &["output.raw", "fully on"]);
    check("loops.oven.output = { channel = 'coil:0', raw = [1, 0] }").expect(0, &[]);
    check("loops.oven.setpoint = 102").expect(0, &["the setpoint 102 is outside `input.range`"]);
    check("loops.oven.input.limits = [0, 120]").expect(0, &["may never trip"]);
    assert_eq!(
        check("loops.oven.input.limits = [0, 90]")
            .expect(0, &[])
            .stderr,
        ""
    );
}

#[test]
fn a_device_that_carries_only_a_signal_shows_when_it_is_lost() {
    let [device, meter] = [Mock::start(), Mock::start()];
    let flow =
        "flow = { nominal = 1, input = { device = 'meter', channel = 'input:0', hold = '0.1s' } }";
    let meter_keys = meter
        .config()
        .lines()
        .next()
        .unwrap()
        .replace("devices.daq", "devices.meter");
    let service = Service::started(&format!("{meter_keys}\n{}{flow}", device.config()));
    wait_for("the meter to answer", || {
        (service.status()["devices"]["meter"]["ok"] == true).then_some(())
    });
    meter.refuse_reads(true);
    service.oven_when("the alarm", |oven| oven["alarms"][0]["code"] == "flow-lost");
    let meter = &service.status()["devices"]["meter"];
    assert!(
        meter["ok"] == false && meter["failures"].as_u64() > Some(0),
        "{meter}"
    );
}
