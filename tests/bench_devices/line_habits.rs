//! Instruments with the habits that their makers' manuals describe.

use crate::daemon::{Daemon, Folder, wait_for};
use crate::line::preset;
use crate::rig::{Rig, device, manual_loop, text_device};
use deadtime_hil::serial::TextDevice;
use nix::sys::signal::Signal;
use std::time::Duration;

const SAFE_STOP: &str = "every output at its safe value";

fn supply(make: &str) -> TextDevice {
    text_device(make, &["current"], &["voltage"])
}

fn config(rig: &Rig, keys: &str) -> String {
    device("d", rig, keys)
        + &manual_loop("a", "d current", "d voltage raw = [0, 30], range = [0, 30]")
}

#[test]
fn a_broken_sensor_on_a_dcon_module_is_not_a_temperature() {
    for text in ["-0000", "+9999", "+9999.9"] {
        let rig =
            Rig::pty(text_device("dcon", &["01:0"], &["02:0"]).showing_a_broken_sensor_as(text));
        rig.set_inputs(&[f64::NAN]);
        let file = device("d", &rig, &preset("dcon", 5.0))
            + &manual_loop("a", "d 01:0 hold = 0.1", "d 02:0");
        let mut daemon = Daemon::with(&file);
        daemon.faults("a", "broken wire");
        // A true 0 °C comes as -00.000 or +00.000.
        rig.set_inputs(&[-0.0001]);
        daemon.reads("a", 0.0);
        daemon.has_read_only(&[("a", 0.0)]);
    }
}

#[test]
fn a_supply_that_drops_commands_is_left_safe_even_if_the_pause_is_too_short() {
    // These are a Korad, and a Velleman with and without the pause that it needs.
    for (busy_ms, keys) in [(80, ""), (530, ", pause = '600ms'"), (530, "")] {
        let rig = Rig::pty(supply("korad").busy_for(Duration::from_millis(busy_ms)));
        let mut daemon = Daemon::with(&config(&rig, &(preset("korad", 1.0) + keys)));
        daemon.set_output("a", 10.0);
        rig.outputs(0, 10.0);
        // The stop comes just behind a command.
        rig.hears_anew(b"VSET1:10.00", 1);
        daemon.stop(Signal::SIGTERM).expect(0, &[SAFE_STOP]);
        assert_eq!(rig.output(0), 0.0);
    }
}

#[test]
fn a_supply_that_keeps_its_output_is_never_said_to_be_safe() {
    let rig = Rig::pty(supply("scpi"));
    let file = config(&rig, &preset("scpi", 5.0)).replace("hold = 600", "hold = 0.2");
    let mut daemon = Daemon::with(&file);
    daemon.reads("a", 0.0);
    rig.tamper(|request, reply| {
        if request.ends_with(b"VOLT?\n") {
            b"10\n".into()
        } else {
            reply
        }
    });
    daemon.faults("a", "does not take the output");
    assert_eq!(
        daemon.status()["loops"]["a"]["alarms"][0]["code"],
        "output-lost"
    );
    daemon
        .ctl("status")
        .expect(0, &["NOT CONFIRMED", "gives 10"]);
    let ended = daemon.stop(Signal::SIGTERM).expect(1, &["may not be safe"]);
    assert!(
        !ended.stderr.contains(SAFE_STOP) && ended.json()["devices"]["d"]["unconfirmed"] == true
    );
    daemon
        .folder
        .run("safe a.toml")
        .expect(1, &["may not be safe"]);
}

#[test]
fn a_supply_that_cannot_be_read_back_still_works_and_is_said_to_be_unconfirmed() {
    let rig = Rig::pty(supply("scpi").without_read_back());
    // It does not tell its name either.
    rig.tamper(|_, reply| {
        if reply.starts_with(b"DEADTIME") {
            Vec::new()
        } else {
            reply
        }
    });
    rig.set_inputs(&[1.5]);
    let mut daemon = Daemon::with(&config(&rig, &preset("scpi", 0.3)));
    daemon.reads("a", 1.5);
    daemon.set_output("a", 10.0);
    rig.outputs(0, 10.0);
    assert_eq!(daemon.status()["devices"]["d"]["unconfirmed"], true);
    let ended = daemon
        .stop(Signal::SIGTERM)
        .expect(0, &["they are not confirmed", "`read_back`"]);
    assert!(!ended.stderr.contains(SAFE_STOP) && rig.output(0) == 0.0);
}

#[test]
fn a_bath_is_read_back_by_its_own_request_and_check_warns_without_it() {
    let bath =
        text_device("", &["IN_PV_1"], &["OUT_SP_1 {}"]).with_read_back(0, "IN_SP_1", Some("{} 1"));
    let rig = Rig::pty(bath.busy_for(Duration::from_millis(250)));
    let keys = "kind = 'line', pause = '300ms', timeout = 2, data_bits = 7, parity = 'even'";
    let file = device("d", &rig, keys)
        + &manual_loop("a", "d IN_PV_1", "d OUT read_back = 'IN_SP_1', safe = 20")
            .replace("'OUT'", "'OUT_SP_1 {:.1}'");
    let mut daemon = Daemon::with(&file.replace("50ms", "1s"));
    daemon.set_output("a", 60.0);
    rig.outputs(0, 60.0);
    daemon.stop(Signal::SIGTERM).expect(0, &[SAFE_STOP]);
    assert_eq!(rig.output(0), 20.0);
    Folder::with(&[("a.toml", &file.replace("read_back = 'IN_SP_1', ", ""))])
        .run("check a.toml")
        .expect(0, &["nothing shows that it takes \"OUT_SP_1 20.0\""]);
}

#[test]
fn setup_goes_first_and_with_start_again_after_a_power_cycle_behind_an_open_adapter() {
    let rig = Rig::pty(supply("scpi").needing("SYST:REM"));
    let keys = preset("scpi", 0.3) + ", setup = ['SYST:REM', 'INST:NSEL 2'], start = ['OUTP ON']";
    rig.set_inputs(&[1.5]);
    let daemon = Daemon::with(&config(&rig, &keys));
    daemon.reads("a", 1.5);
    assert!(
        rig.state()
            .heard
            .starts_with(b"SYST:REM\nINST:NSEL 2\nVOLT 0.0000\n")
    );
    daemon.set_output("a", 10.0);
    rig.outputs(0, 10.0);

    rig.state().instrument.reset();
    rig.set_inputs(&[2.5]);
    rig.hears_anew(b"OUTP ON", 1);
    assert_eq!(rig.output(0), 10.0);
    daemon.reads("a", 2.5);
}

#[test]
fn an_instrument_on_the_lan_may_close_idle_connections_or_go_away() {
    let mut rig = Rig::tcp(supply("scpi")).closing_when_idle(0.2);
    rig.set_inputs(&[1.5]);
    let mut daemon = Daemon::with(&config(&rig, &preset("scpi", 5.0)).replace("50ms", "500ms"));
    daemon.reads("a", 1.5);
    daemon.set_output("a", 10.0);
    rig.outputs(0, 10.0);
    rig.unplug();
    daemon.logs("cannot connect");
    rig.state().instrument.reset();
    rig.plug_in();
    rig.outputs(0, 10.0);
    daemon.stop(Signal::SIGTERM).expect(0, &[SAFE_STOP]);
    assert_eq!(rig.output(0), 0.0);
}

#[test]
fn a_setting_in_eeprom_is_sent_only_on_change_and_again_after_a_restart() {
    let rig = Rig::pty(supply("scpi"));
    let file = config(&rig, &preset("scpi", 5.0)).replace("raw =", "on_change = {}, raw =");
    let daemon = Daemon::with(&file);
    daemon.set_output("a", 10.0);
    rig.outputs(0, 10.0);
    rig.hears(b"MEAS:", rig.count(b"MEAS:") + 20);
    assert_eq!(rig.count(b"VOLT 10"), 1);
    rig.state().instrument.reset();
    rig.outputs(0, 10.0);
    wait_for("the recovery", || {
        daemon.status()["devices"]["d"]["problem"]
            .is_null()
            .then_some(())
    });
}

#[test]
fn an_instrument_on_usbtmc_that_is_not_there_comes_with_the_cure() {
    let file = "devices.d = { kind = 'line', preset = 'scpi', port = '/dev/usbtmc-none' }\n"
        .to_string()
        + &manual_loop("a", "d current", "d voltage");
    Folder::with(&[("a.toml", &file)])
        .run("run a.toml --duration 1")
        .expect(1, &["plug the instrument in"]);
}

#[test]
fn a_small_output_that_stays_on_does_not_pass_for_the_safe_one() {
    let rig = Rig::pty(supply("scpi"));
    rig.tamper(|request, reply| {
        if request.ends_with(b"VOLT?\n") {
            b"0.28\n".into()
        } else {
            reply
        }
    });
    Daemon::with(&config(&rig, &preset("scpi", 5.0)))
        .stop(Signal::SIGTERM)
        .expect(1, &["gives 0.28"]);
}

/// A meter, and a loop that reads it and drives `supply`.
fn with_a_meter(supply: &Rig, keys: &str) -> (Rig, String) {
    let meter = Rig::pty(text_device("scpi", &["voltage"], &[]));
    let file = device("m", &meter, &preset("scpi", 5.0))
        + &device("d", supply, keys)
        + &manual_loop("a", "m voltage", "d voltage");
    (meter, file)
}

#[test]
fn a_restart_between_two_slow_samples_is_noticed_before_the_next_output() {
    let rig = Rig::pty(supply("scpi"));
    let (_meter, file) = with_a_meter(&rig, &(preset("scpi", 5.0) + ", setup = ['INST:NSEL 2']"));
    let daemon = Daemon::with(&file.replace("50ms", "3s"));
    daemon.set_output("a", 10.0);
    rig.hears(b"VOLT 10.0000\nVOLT?\n", 1);
    rig.state().instrument.reset();
    rig.hears_anew(b"INST:NSEL 2\nVOLT 10.0000\n", 1);
}

#[test]
fn a_supply_that_is_only_written_need_not_tell_its_name() {
    let rig = Rig::pty(supply("scpi"));
    rig.tamper(|_, reply| {
        if reply.starts_with(b"DEADTIME") {
            Vec::new()
        } else {
            reply
        }
    });
    let (_meter, file) = with_a_meter(&rig, &(preset("scpi", 0.3) + ", start = ['OUTP ON']"));
    let mut daemon = Daemon::with(&file);
    daemon.set_output("a", 10.0);
    rig.hears(b"VOLT 10.0000", 60);
    assert!(rig.count(b"OUTP ON") <= 3);
    daemon.stop(Signal::SIGTERM).expect(0, &[SAFE_STOP]);
}
