//! Modbus units with the habits that their makers' manuals describe.

use crate::daemon::{Daemon, Folder, trace_of, wait_for};
use crate::modbus::{RTU, TCP};
use crate::rig::{Rig, device, manual_loop, units};
use deadtime_hil::serial::ModbusUnits;
use nix::sys::signal::Signal;

const READ_INPUT: &[u8] = &[1, 4, 0, 0, 0, 1];
const WRITE_OUTPUT: &[u8] = &[1, 6, 0, 0];

fn module(tcp_framing: bool) -> ModbusUnits {
    units(
        tcp_framing,
        &[(1, "input:0")],
        &[(1, "holding:0"), (1, "holding:1")],
    )
}

fn config(rig: &Rig, keys: &str, output_keys: &str) -> String {
    device("d", rig, keys)
        + &manual_loop(
            "a",
            "d input:0",
            &format!("d holding:0 safe = 7{output_keys}"),
        )
}

#[test]
fn a_server_that_closes_idle_connections_costs_a_slow_loop_nothing() {
    // The second is a serial gateway.
    for (kind, tcp_framing) in [(TCP, true), (RTU, false)] {
        let rig = Rig::tcp(module(tcp_framing)).closing_when_idle(0.2);
        rig.set_inputs(&[55.0]);
        let mut daemon = Daemon::with(
            &config(&rig, &format!("{kind}, timeout = 5"), "").replace("50ms", "700ms"),
        );
        daemon.set_output("a", 100.0);
        rig.outputs(0, 100.0);
        rig.hears_anew(READ_INPUT, 8);
        let log = daemon
            .stop(Signal::SIGTERM)
            .expect(0, &["every output at its safe value"])
            .stderr;
        assert_eq!(rig.output(0), 7.0);
        assert!(!log.contains("lost"), "{log}");
        let rows = trace_of(&daemon.folder.read("trace.csv"), "a");
        assert!(
            2 * rows.iter().filter(|row| row[2] == 55.0).count() > rows.len(),
            "{rows:?}"
        );
    }
}

#[test]
fn a_write_that_is_not_confirmed_is_repeated_before_a_slow_loops_next_sample() {
    let rig = Rig::pty(module(false));
    rig.tamper(|request, reply| {
        if request.starts_with(WRITE_OUTPUT) {
            Vec::new()
        } else {
            reply
        }
    });
    let daemon = Daemon::with(&config(&rig, RTU, "").replace("50ms", "1h"));
    rig.hears(WRITE_OUTPUT, 5);
    let report = &daemon.status()["devices"]["d"];
    assert_eq!(report["unconfirmed"], true);
    assert!(
        report["problem"]
            .as_str()
            .unwrap()
            .contains("does not answer"),
        "{report}"
    );
    rig.tamper(|_, reply| reply);
    wait_for("a confirmation", || {
        (daemon.status()["devices"]["d"]["unconfirmed"] == false).then_some(())
    });
}

#[test]
fn a_register_in_eeprom_is_written_only_on_change_and_again_after_a_restart() {
    let rig = Rig::pty(module(false));
    let keys = format!("{RTU}, timeout = 5");
    let mut daemon = Daemon::with(&config(&rig, &keys, ", on_change = { interval = '1h' }"));
    daemon.set_output("a", 42.0);
    rig.outputs(0, 42.0);
    daemon.set_output("a", 43.0);
    rig.hears(READ_INPUT, rig.count(READ_INPUT) + 20);
    assert_eq!((rig.count(WRITE_OUTPUT), rig.output(0)), (2, 42.0));

    rig.state().instrument.reset();
    rig.outputs(0, 42.0);
    // The operator's safe value does not wait for the interval.
    daemon.set_output("a", 7.0);
    rig.outputs(0, 7.0);
    daemon
        .stop(Signal::SIGTERM)
        .expect(0, &["every output at its safe value"]);
    assert_eq!(rig.count(WRITE_OUTPUT), 4);
}

#[test]
fn a_unit_that_cannot_be_heard_is_not_worn_out_by_repeats() {
    let rig = Rig::pty(module(false));
    rig.tamper(|_, _| Vec::new());
    let _daemon = Daemon::with(&config(
        &rig,
        &format!("{RTU}, timeout = 0.02"),
        ", on_change = {}",
    ));
    rig.hears(&[1, 3, 0, 0], 15);
    assert_eq!(rig.count(WRITE_OUTPUT), 3);
}

#[test]
fn scan_warns_of_the_wear() {
    let rig = Rig::pty(module(false));
    let scan = format!("scan --baud 115200 --port {}", rig.link().display());
    Folder::with(&[])
        .run(&scan)
        .expect(0, &["modbus-rtu", "EEPROM", "on_change"]);
}

#[test]
fn a_unit_that_ignores_the_count_or_a_missing_register_is_not_locked_out_by_a_lost_reply() {
    for units in [
        module(false).ignoring_count(),
        module(false).silent_on_missing_registers(),
    ] {
        let rig = Rig::pty(units);
        let daemon = Daemon::with(&config(&rig, RTU, ""));
        for reading in [11.0, 22.0] {
            rig.lose_a_reply(READ_INPUT);
            rig.set_inputs(&[reading]);
            daemon.reads("a", reading);
        }
    }
}

#[test]
fn a_unit_that_ignores_the_count_can_serve_neighbouring_registers() {
    let rig = Rig::pty(
        units(
            false,
            &[(1, "input:0"), (1, "input:1")],
            &[(1, "holding:0")],
        )
        .ignoring_count(),
    );
    rig.set_inputs(&[11.0, 22.0]);
    let keys = format!("{RTU}, longest_request = 1");
    let daemon =
        Daemon::with(&(config(&rig, &keys, "") + &manual_loop("b", "d input:1", "d holding:1")));
    daemon.reads("a", 11.0);
    daemon.reads("b", 22.0);
}

#[test]
fn a_unit_with_one_write_function_is_refused_with_the_cure_and_works_with_it() {
    // One register would go by function 6, and two neighbours by 16.
    for (function, second) in [
        (16, String::new()),
        (6, manual_loop("b", "d input:0", "d holding:1 safe = 9")),
    ] {
        let rig = Rig::pty(module(false).writing_only_by(function));
        let cure = format!("write_function = {function}");
        let file = config(&rig, &format!("{RTU}, timeout = 5"), "") + &second;
        Folder::with(&[("a.toml", &file)])
            .run("run a.toml --duration 5")
            .expect(1, &[&cure]);

        let mut daemon =
            Daemon::with(&(config(&rig, &format!("{RTU}, timeout = 5, {cure}"), "") + &second));
        daemon.set_output("a", 42.0);
        rig.outputs(0, 42.0);
        daemon.stop(Signal::SIGTERM).expect(0, &[]);
        assert_eq!(
            [rig.output(0), rig.output(1)],
            [7.0, if function == 6 { 9.0 } else { 0.0 }]
        );
    }
}

#[test]
fn settings_that_would_give_a_wrong_output_are_refused() {
    for (keys, output_keys, words) in [
        ("write_function = 6", ", type = 'f32'", "half a value"),
        ("write_function = 5", "", "must be 6 or 16"),
        ("address = 'h:1'", "", "takes the place of `port`"),
        (
            "heartbeat = [{ channel = 'holding:0' }]",
            "",
            "`setup` or `heartbeat` too",
        ),
        (
            "heartbeat = [{ channel = 'input:9' }]",
            "",
            "heartbeat[0].channel",
        ),
        (
            "setup = [{ channel = 'holding:9', value = 70000 }]",
            "",
            "setup[0].value",
        ),
        (
            "unit_id = 1",
            ", on_change = { dead_band = 20 }",
            "on_change.dead_band",
        ),
        (
            "unit_id = 1",
            ", on_change = { interval = 9 }, period = 1",
            "on_change",
        ),
    ] {
        let file = format!("devices.d = {{ {RTU}, port = 'none', {keys} }}\n")
            + &manual_loop(
                "a",
                "d input:0",
                &format!("d holding:0 safe = 0{output_keys}"),
            );
        Folder::with(&[("a.toml", &file)])
            .run("check a.toml")
            .expect(2, &[words]);
    }
}

#[test]
fn a_server_may_close_the_connection_after_every_request() {
    for (kind, tcp_framing) in [(TCP, true), (RTU, false)] {
        let units = units(
            tcp_framing,
            &[(1, "input:0"), (1, "input:9")],
            &[(1, "holding:0")],
        );
        let rig = Rig::tcp(units).closing_after_each_reply();
        rig.set_inputs(&[11.0, 22.0]);
        let keys =
            format!("{kind}, timeout = 5, setup = [{{ channel = 'holding:12', value = 1 }}]");
        let mut daemon = Daemon::with(
            &(config(&rig, &keys, "") + &manual_loop("b", "d input:9", "d holding:5")),
        );
        daemon.reads("a", 11.0);
        daemon.reads("b", 22.0);
        daemon.set_output("a", 42.0);
        rig.outputs(0, 42.0);
        daemon.stop(Signal::SIGTERM).expect(0, &[]);
        assert_eq!(rig.count(&[1, 6, 0, 12]), 1);
    }
}
