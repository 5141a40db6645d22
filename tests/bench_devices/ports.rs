//! Ports that are missing, busy, slow, mute or unplugged.

use crate::daemon::{Daemon, Folder};
use crate::rig::{Rig, device, manual_loop, units};
use nix::sys::signal::Signal;

fn module(over_tcp: bool) -> (Rig, &'static str) {
    let units = units(over_tcp, &[(1, "input:0")], &[(1, "holding:0")]);
    if over_tcp {
        (Rig::tcp(units), "kind = 'modbus-tcp'")
    } else {
        (Rig::pty(units), "kind = 'modbus-rtu'")
    }
}

fn loop_on(device: &str) -> String {
    manual_loop(
        device,
        &format!("{device} input:0"),
        &format!("{device} holding:0 safe = 7"),
    )
}

#[test]
fn an_unplugged_device_is_opened_again() {
    for (mut rig, kind) in [false, true].map(module) {
        let daemon =
            Daemon::with(&(device("d", &rig, &format!("{kind}, timeout = 5")) + &loop_on("d")));
        daemon.reads("d", 0.0);
        rig.unplug();
        // A connection that was closed is made again at once, so only that failure is logged.
        daemon.logs(if kind.contains("tcp") {
            "cannot connect"
        } else {
            "it is opened again when it is back"
        });
        rig.state().instrument.reset();
        rig.set_inputs(&[55.0]);
        rig.plug_in();
        daemon.reads("d", 55.0);
        rig.outputs(0, 7.0);
    }
}

#[test]
fn a_mute_port_holds_up_neither_other_loops_nor_the_exit() {
    let ((mute, kind), (sound, _)) = (module(false), module(false));
    mute.tamper(|_, _| Vec::new());
    let devices =
        device("mute", &mute, kind) + &device("sound", &sound, &format!("{kind}, timeout = 5"));
    let mut daemon = Daemon::with(&(devices + &loop_on("mute") + &loop_on("sound")));
    daemon.logs("unit 1 does not answer at 115200 baud; check `baud`");
    sound.set_inputs(&[55.0]);
    daemon.reads("sound", 55.0);
    daemon.set_output("sound", 42.0);
    sound.outputs(0, 42.0);
    let ended = daemon.stop(Signal::SIGTERM);
    assert!(
        ended.code != Some(0)
            && ended
                .stderr
                .contains("device mute: its outputs may not be safe"),
        "{ended:#?}"
    );
    assert_eq!(sound.state().instrument.output(0), 7.0);
}

#[test]
fn a_port_that_cannot_be_opened_comes_with_the_cure() {
    let refused = |rig: &Rig, kind: &str, cure: &str| {
        let ended = Folder::with(&[("a.toml", &(device("d", rig, kind) + &loop_on("d")))])
            .run("run a.toml --duration 5");
        assert!(
            ended.code != Some(0) && ended.stderr.contains(cure),
            "{ended:#?}"
        );
    };
    let (mut rig, kind) = module(false);
    let holder = serialport::new(rig.link().to_str().unwrap(), 9600)
        .open()
        .unwrap();
    refused(&rig, kind, "stop the program that has it");
    drop(holder);
    rig.unplug();
    refused(&rig, kind, "plug the device in");
}

#[test]
fn check_warns_of_a_slow_baud_rate_and_refuses_port_zero() {
    let check = |keys: &str| {
        Folder::with(&[(
            "a.toml",
            &(format!("devices.d = {{ {keys} }}\n") + &loop_on("d")),
        )])
        .run("check a.toml")
    };
    // 31 characters of 10 bits, and four silences of 3.5 characters of 11.
    check("kind = 'modbus-rtu', port = './port', baud = 4800")
        .expect(0, &["takes 96.", "raise `baud`"]);
    let fast = check("kind = 'modbus-rtu', port = './port', baud = 9600").expect(0, &[]);
    assert!(!(fast.stdout + &fast.stderr).contains("raise `baud`"));
    check("kind = 'modbus-tcp', address = '127.0.0.1:0'").expect(2, &["from 1 to 65535"]);
}
