//! A panic in a job or a client raises an alarm. In any other thread it stops the daemon, with the outputs safe.
//!
//! The daemon takes over the panic hook and the signals, so each case has a process of its own.

use super::modbus_mock::{FULL, Mock, SAFE};
use super::{TICK, start, wait_until};
use crate::api::{self, Call, Response};
use crate::config::Config;
use crate::control::{BadReading, Reading};
use crate::io::Device;
use crate::run::{self, ControlSystem, Outputs, daemon::wire_up};
use crate::supervisor::Request;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{process::Command, thread, time::Duration};

const IN_CHILD: &str = "PANIC_TEST_CHILD";

static ARMED: AtomicBool = AtomicBool::new(false);

fn panic_once_if_armed() {
    assert!(!ARMED.swap(false, SeqCst), "a planted panic");
}

/// Runs `body` in a process that runs only the calling test.
fn isolated(body: impl FnOnce()) {
    if std::env::var_os(IN_CHILD).is_some() {
        return body();
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", thread::current().name().unwrap(), "--nocapture"])
        .env(IN_CHILD, "1");
    let output = command.output().unwrap();
    let planted = String::from_utf8_lossy(&output.stderr).contains("a planted panic");
    assert!(output.status.success() && planted, "{output:?}");
}

/// Runs the whole daemon at full output. The thread that logs what `provoke` causes panics, and the daemon ends.
fn panic_in(name: &'static str, provoke: impl FnOnce(&Mock, &std::path::Path)) {
    run_with_panic_in(name, false, provoke);
}

/// The same, but the daemon goes on through `provoke`, and ends well at a signal.
fn survive_panic_in(name: &'static str, provoke: impl FnOnce(&std::path::Path)) {
    run_with_panic_in(name, true, |device, socket| {
        provoke(socket);
        wait_until("the alarm", || {
            status(socket)
                .alarms
                .iter()
                .any(|alarm| alarm.code == "internal-error")
        });
        let cycles = status(socket).runtime.cycles;
        wait_until("more cycles", || {
            status(socket).runtime.cycles > cycles + 10
        });
        wait_until("full output", || device.holding() == FULL);
        nix::sys::signal::raise(nix::sys::signal::SIGTERM).unwrap();
    });
}

fn status(socket: &std::path::Path) -> api::Report {
    let Ok(Response::Status(report)) = api::call(socket, &Call::Status) else {
        panic!("there is no status")
    };
    *report
}

fn run_with_panic_in(
    name: &'static str,
    ends_well: bool,
    provoke: impl FnOnce(&Mock, &std::path::Path),
) {
    isolated(|| {
        let log = move || {
            if thread::current().name() == Some(name) {
                panic_once_if_armed();
            }
            std::io::sink()
        };
        tracing_subscriber::fmt()
            .with_max_level(tracing::Level::DEBUG)
            .with_writer(log)
            .init();
        let device = Mock::start();
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("control.sock");
        let runtime = format!("runtime = {{ realtime = 'off', socket = {socket:?} }}");
        let config = Config::parse(&[&device.config(), &runtime]).unwrap();
        let passes =
            move || run::run(&config, None, &Outputs::default()).is_ok_and(|report| report.passed);
        let daemon = thread::Builder::new()
            .name("supervisor".into())
            .spawn(passes)
            .unwrap();
        wait_until("full output", || device.holding() == FULL);
        ARMED.store(true, SeqCst);
        provoke(&device, &socket);
        wait_until("the daemon to end", || daemon.is_finished());
        assert_eq!(
            (device.holding(), daemon.join().unwrap_or(false)),
            (SAFE, ends_well)
        );
    });
}

#[test]
fn in_the_supervisor() {
    let call = Call::Loop {
        name: "oven".into(),
        request: Request::Setpoint(70.0),
    };
    panic_in("supervisor", |_, socket| drop(api::call(socket, &call)));
}

#[test]
fn in_a_port_thread() {
    panic_in("port", |device, _| device.refuse_reads(true));
}

#[test]
fn in_a_job() {
    survive_panic_in("worker", |socket| {
        let tune = Call::Loop {
            name: "oven".into(),
            request: Request::Tune("kp = 7".parse().unwrap()),
        };
        let crashed = api::call(socket, &tune).unwrap();
        assert!(
            matches!(&crashed, Response::Refused(no) if no.words.contains("crashed")),
            "{crashed:?}"
        );
        assert_eq!(
            status(socket).loops["oven"].alarms[0].code,
            "internal-error"
        );
        assert!(matches!(api::call(socket, &tune), Ok(Response::Done(_))));
        assert_eq!(status(socket).loops["oven"].alarms, []);
    });
}

#[test]
fn in_a_client() {
    survive_panic_in("client", |socket| {
        assert!(api::call(socket, &Call::Status).is_err())
    });
}

#[test]
fn in_a_thread_that_has_not_declared_itself_harmless() {
    panic_in("no thread", |_, _| {
        drop(thread::spawn(panic_once_if_armed).join())
    });
}

struct Trap;

impl Device for Trap {
    fn start(&mut self, _: Duration) {}
    fn read(&mut self, _: usize) -> Reading {
        Err(BadReading::Stale)
    }
    fn takes_output(&self, _: usize) -> bool {
        false
    }
    fn write(&mut self, _: usize, _: f64) {}
    fn finish(&mut self) {
        panic_once_if_armed();
    }
    fn begin_closing(&mut self) {}
    fn close(self: Box<Self>) -> Result<(), String> {
        Ok(())
    }
}

#[test]
fn in_the_control_thread() {
    isolated(|| {
        let device = Mock::start();
        let config = Config::parse(&[&device.config(), "runtime.realtime = 'off'"]).unwrap();
        let mut wiring = wire_up(&config, TICK).unwrap();
        wiring.devices.push(Box::new(Trap));
        let (mut control, _) = start(
            &config,
            ControlSystem::new(&config, TICK, 16).controller,
            wiring,
        );
        wait_until("full output", || device.holding() == FULL);
        ARMED.store(true, SeqCst);
        wait_until("the thread to end", || control.has_ended());
        assert_eq!(device.holding(), SAFE);
        assert_eq!(control.stop(), ["the control thread panicked"]);
    });
}
