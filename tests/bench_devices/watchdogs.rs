//! Devices' own watchdogs, which are all that helps when the PC dies.

use crate::daemon::{Daemon, Folder};
use crate::line::preset;
use crate::modbus::{RTU, TCP};
use crate::rig::{Rig, device, manual_loop, text_device, units};
use nix::sys::signal::Signal;
use std::time::Duration;

const SAFE: f64 = 7.0;
/// This is long enough to outlast a stall of the test machine.
const TIME: Duration = Duration::from_secs(2);
const ARM: &[u8] = &[1, 6, 0, 10, 0, 20];
const BEAT: &[u8] = &[1, 6, 0, 11];

/// The watchdog runs only once register 10 is set, and is fed only through register 11.
fn modbus(kind: &str) -> (Rig, String) {
    let units = units(kind == TCP, &[(1, "input:0")], &[(1, "holding:0")]).with_watchdog(
        TIME,
        Some(10),
        Some(11),
        vec![SAFE],
    );
    let rig = if kind == TCP {
        Rig::tcp(units)
    } else {
        Rig::pty(units)
    };
    let keys = format!(
        "{kind}, timeout = 5, setup = [{{ channel = 'holding:10', value = 20 }}], heartbeat = [{{ channel = 'holding:11' }}]"
    );
    let file = device("d", &rig, &keys) + &manual_loop("a", "d input:0", "d holding:0 safe = 7");
    (rig, file)
}

/// With `is_set_by_us` it is a new module, whose watchdog is off and whose safe value is 0.
fn dcon(is_set_by_us: bool) -> (Rig, String) {
    let module = text_device("dcon", &["01:0"], &["02:1"]);
    let rig = Rig::pty(if is_set_by_us {
        module
    } else {
        module.with_host_watchdog(TIME, &[SAFE])
    });
    let keys = preset("dcon", 5.0) + if is_set_by_us { ", watchdog = 2" } else { "" };
    let file = device("d", &rig, &keys) + &manual_loop("a", "d 01:0", "d 02:1 safe = 7");
    (rig, file)
}

fn heating(rig: &Rig, file: &str) -> Daemon {
    let daemon = Daemon::with(file);
    daemon.set_output("a", 90.0);
    rig.outputs(0, 90.0);
    daemon
}

fn ends_safe_when_frozen_or_killed((rig, file): (Rig, String), beat: &[u8]) {
    let mut daemon = heating(&rig, &file);
    // These beats take longer than the watchdog's time.
    rig.hears_anew(beat, 15);
    assert_eq!(rig.output(0), 90.0);
    assert!(!daemon.folder.read("stderr").contains("tripped"));

    daemon.signal(Signal::SIGSTOP);
    rig.outputs(0, SAFE);
    daemon.signal(Signal::SIGCONT);
    rig.outputs(0, 90.0);

    daemon.stop(Signal::SIGKILL);
    rig.outputs(0, SAFE);
    // The next daemon finds it tripped, and is protected too.
    heating(&rig, &file).stop(Signal::SIGKILL);
    rig.outputs(0, SAFE);
}

#[test]
fn a_modbus_unit_goes_safe_when_the_daemon_freezes_or_is_killed() {
    ends_safe_when_frozen_or_killed(modbus(RTU), BEAT);
}

#[test]
fn a_modbus_server_does_too() {
    ends_safe_when_frozen_or_killed(modbus(TCP), BEAT);
}

#[test]
fn a_dcon_module_does_too() {
    ends_safe_when_frozen_or_killed(dcon(true), b"~**\r");
}

#[test]
fn a_dcon_module_that_was_set_up_by_other_means_is_fed_and_reset() {
    ends_safe_when_frozen_or_killed(dcon(false), b"~**\r");
}

#[test]
fn a_unit_that_restarts_unnoticed_is_set_up_again_and_only_then() {
    let (rig, file) = modbus(RTU);
    let mut daemon = heating(&rig, &file);
    rig.hears(BEAT, 15);
    assert_eq!(rig.count(ARM), 1);
    rig.state().instrument.reset();
    rig.hears(ARM, 2);
    rig.hears_anew(BEAT, 1);
    rig.outputs(0, 90.0);
    daemon.stop(Signal::SIGKILL);
    rig.outputs(0, SAFE);
}

#[test]
fn a_dcon_modules_eeprom_is_written_only_the_first_time() {
    let (rig, file) = dcon(true);
    Folder::with(&[("a.toml", &file)])
        .run("check a.toml")
        .expect(0, &["one lost reply would trip"]);
    let mut daemon = heating(
        &rig,
        &file
            .replace("watchdog = 2", "watchdog = 20")
            .replace("timeout = 5", "timeout = 0.5"),
    );
    rig.lose_a_reply(b"#010");
    rig.hears(b"~022\r", 2);
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    assert_eq!([rig.count(b"~0251\r"), rig.count(b"~0231C8\r")], [1, 1]);
}

#[test]
fn a_loop_whose_heartbeat_is_not_taken_goes_safe() {
    let (rig, file) = modbus(RTU);
    let mut daemon = heating(
        &rig,
        &file
            .replace("hold = 600", "hold = 3")
            .replace("timeout = 5", "timeout = 0.1"),
    );
    rig.tamper(|request, reply| {
        if request.starts_with(BEAT) {
            Vec::new()
        } else {
            reply
        }
    });
    daemon.faults("a", "");
    rig.outputs(0, SAFE);
    daemon.ctl("status").expect(0, &["`heartbeat` failed"]);
    daemon.stop(Signal::SIGTERM);
}

#[test]
fn any_text_device_may_have_a_heartbeat() {
    let rig = Rig::pty(text_device("scpi", &["current"], &["voltage"]).answering("WD", "OK"));
    let keys =
        preset("scpi", 5.0) + ", heartbeat = { command = 'WD', reply = 'OK', every = '50ms' }";
    let mut daemon = heating(
        &rig,
        &(device("d", &rig, &keys) + &manual_loop("a", "d current", "d voltage")),
    );
    rig.hears_anew(b"WD\n", 5);
    assert!(
        !daemon
            .stop(Signal::SIGTERM)
            .expect(0, &[])
            .stderr
            .contains("heartbeat")
    );
}
