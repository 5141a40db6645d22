//! Modbus RTU and TCP. The bytes that are expected follow the application protocol's section 6.

use crate::daemon::{Daemon, Folder};
use crate::rig::{Rig, device, manual_loop, units};
use nix::sys::signal::Signal;

pub const RTU: &str = "kind = 'modbus-rtu'";
pub const TCP: &str = "kind = 'modbus-tcp'";

fn sealed(body: &[u8]) -> Vec<u8> {
    [
        body,
        &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS)
            .checksum(body)
            .to_le_bytes(),
    ]
    .concat()
}

fn rig_on(kind: &str, inputs: &[(u8, &str)], outputs: &[(u8, &str)]) -> Rig {
    if kind == TCP {
        Rig::tcp(units(true, inputs, outputs))
    } else {
        Rig::pty(units(false, inputs, outputs))
    }
}

#[test]
fn every_type_and_word_order_goes_both_ways_with_neighbours_in_one_request() {
    let mut cases: Vec<(&str, &str, f64, Vec<u8>)> = vec![
        ("u16", "abcd", 40_000.0, vec![0x9C, 0x40]),
        ("i16", "abcd", -2.0, vec![0xFF, 0xFE]),
    ];
    cases.extend([
        ("u16", "badc", 258.0, vec![2, 1]),
        ("i16", "cdab", 258.0, vec![1, 2]),
    ]);
    for (kind, value, [a, b, c, d]) in [
        ("u32", 4_275_878_552.0, [0xFE, 0xDC, 0xBA, 0x98]),
        ("i32", -19_088_744.0, [0xFE, 0xDC, 0xBA, 0x98]),
        ("f32", 123_456.0, [0x47, 0xF1, 0x20, 0]),
    ] {
        let orders = [
            ("abcd", [a, b, c, d]),
            ("cdab", [c, d, a, b]),
            ("badc", [b, a, d, c]),
            ("dcba", [d, c, b, a]),
        ];
        cases.extend(orders.map(|(order, wire)| (kind, order, value, wire.to_vec())));
    }
    for kind in [RTU, TCP] {
        let rig = rig_on(kind, &[], &[(1, "holding:40")]);
        let (mut config, mut wire) = (
            device("d", &rig, &format!("{kind}, timeout = 5")),
            Vec::new(),
        );
        // Each loop reads back the safe value that it writes.
        for (i, (number_type, order, value, bytes)) in cases.iter().enumerate() {
            let input = format!(
                "d holding:{} type = '{number_type}', word_order = '{order}'",
                wire.len() / 2
            );
            let ends = [*value, value + 1.0];
            let output = format!("{input}, raw = {ends:?}, range = {ends:?}, safe = {value}");
            config += &manual_loop(&format!("l{i}"), &input, &output);
            wire.extend(bytes);
        }
        let daemon = Daemon::with(&config);
        rig.hears(&[&[1, 16, 0, 0, 0, 28, 56], &wire[..]].concat(), 1);
        rig.hears(&[1, 3, 0, 0, 0, 28], 1);
        cases
            .iter()
            .enumerate()
            .for_each(|(i, case)| daemon.reads(&format!("l{i}"), case.2));
    }
}

#[test]
fn bits_and_registers_of_several_units_use_their_own_functions() {
    for kind in [RTU, TCP] {
        let inputs = [
            (1, "discrete:3"),
            (1, "discrete:4"),
            (2, "coil:12"),
            (9, "input:7"),
        ];
        let rig = rig_on(
            kind,
            &inputs,
            &[
                (1, "coil:0"),
                (1, "coil:1"),
                (2, "coil:5"),
                (9, "holding:2"),
            ],
        );
        let values = [0.0, 1.0, 1.0, 777.0];
        rig.set_inputs(&values);
        let bit = "raw = [0, 1], range = [0, 1]";
        let mut daemon = Daemon::with(
            &(device("d", &rig, &format!("{kind}, timeout = 5"))
                + &manual_loop("a", "d discrete:3", &format!("d coil:0 {bit}"))
                + &manual_loop("b", "d discrete:4", &format!("d coil:1 {bit}, safe = 1"))
                + &manual_loop(
                    "c",
                    "d coil:12 unit_id = 2",
                    &format!("d coil:5 unit_id = 2, {bit}"),
                )
                + &manual_loop(
                    "e",
                    "d input:7 unit_id = 9",
                    "d holding:2 unit_id = 9, safe = 5",
                )),
        );
        ["a", "b", "c", "e"]
            .iter()
            .zip(values)
            .for_each(|(name, value)| daemon.reads(name, value));
        daemon.set_output("c", 1.0);
        daemon.set_output("e", 42.0);
        let requests: [&[u8]; 6] = [
            &[2, 1, 0, 12, 0, 1],
            &[1, 2, 0, 3, 0, 2],
            &[9, 4, 0, 7, 0, 1],
            &[2, 5, 0, 5, 0xFF, 0],
            &[9, 6, 0, 2, 0, 42],
            &[1, 15, 0, 0, 0, 2, 1, 0b10],
        ];
        requests.iter().for_each(|request| rig.hears(request, 1));
        daemon.stop(Signal::SIGTERM).expect(0, &[]);
        assert_eq!(
            [0, 1, 2, 3].map(|output| rig.state().instrument.output(output)),
            [0.0, 1.0, 0.0, 5.0]
        );
    }
}

#[test]
fn an_adapters_echo_is_no_reply_from_a_dead_unit() {
    let rig = rig_on(RTU, &[(1, "input:0")], &[(1, "holding:0")]);
    rig.set_inputs(&[321.0]);
    rig.tamper(|request, reply| [request, &reply].concat());
    let config = device("d", &rig, &format!("{RTU}, timeout = 0.3"));
    let mut daemon =
        Daemon::with(&(config.clone() + &manual_loop("a", "d input:0", "d holding:0")));
    daemon.set_output("a", 42.0);
    rig.outputs(0, 42.0);
    daemon.reads("a", 321.0);
    daemon.has_read_only(&[("a", 321.0)]);

    // Function 6 is confirmed by a copy of the request, which is just what the adapter gives.
    let mut daemon =
        Daemon::with(&(config + &manual_loop("a", "d input:0", "d holding:0 unit_id = 2")));
    let ended = daemon.stop(Signal::SIGTERM);
    assert!(
        ended
            .stderr
            .contains("may not be safe: unit 2 does not answer"),
        "{ended:#?}"
    );
}

#[test]
fn an_exception_is_told_in_words() {
    for kind in [RTU, TCP] {
        let rig = rig_on(kind, &[], &[(1, "holding:0")]);
        let config = device("d", &rig, &format!("{kind}, timeout = 5"))
            + &manual_loop("a", "d input:300", "d holding:0");
        let ended = Folder::with(&[("a.toml", &config)]).run("run a.toml --duration 5");
        let words = "function 4 at address 300 with exception 2: it has no such address";
        assert!(
            ended.code != Some(0) && ended.stderr.contains(words),
            "{ended:#?}"
        );
    }
}

#[test]
fn a_sentinel_is_a_broken_sensor() {
    let rig = rig_on(RTU, &[(1, "input:0")], &[(1, "holding:0")]);
    rig.set_inputs(&[f64::from(0x8000)]);
    let input = "d input:0 type = 'i16', sentinels = [-32768], hold = 0.1";
    let mut daemon =
        Daemon::with(&(device("d", &rig, RTU) + &manual_loop("a", input, "d holding:0")));
    daemon.faults("a", "broken wire");
    rig.set_inputs(&[f64::from(0x8001)]);
    daemon.reads("a", -32767.0);
    daemon.has_read_only(&[("a", -32767.0)]);
}

/// Two reads whose replies differ only in their data.
fn twins(kind: &str) -> (Rig, Daemon) {
    let rig = rig_on(
        kind,
        &[(1, "input:0"), (1, "input:15")],
        &[(1, "holding:0")],
    );
    rig.set_inputs(&[111.0, 222.0]);
    let daemon = Daemon::with(
        &(device("d", &rig, &format!("{kind}, timeout = 0.4"))
            + &manual_loop("a", "d input:0", "d holding:0")
            + &manual_loop("b", "d input:15", "d holding:1")),
    );
    daemon.reads("b", 222.0);
    (rig, daemon)
}

const READ_B: &[u8] = &[1, 4, 0, 15, 0, 1];

#[test]
fn late_replies_never_answer_later_requests() {
    let (rig, mut daemon) = twins(RTU);
    for (from, replies) in [(&[1, 4, 0, 0][..], 1), (&[1, 16], 3), (&[1, 4, 0, 0], 6)] {
        rig.stall(from, replies);
        rig.hears_anew(READ_B, 4);
    }
    daemon.reads("a", 111.0);
    daemon.has_read_only(&[("a", 111.0), ("b", 222.0)]);
}

#[test]
fn a_late_tcp_reply_never_answers_a_later_request() {
    let (rig, mut daemon) = twins(TCP);
    // Each reply comes behind a copy of the one before.
    let mut last = Vec::new();
    rig.tamper(move |_, reply| {
        if reply.is_empty() {
            reply
        } else {
            [std::mem::replace(&mut last, reply.clone()), reply].concat()
        }
    });
    rig.hears_anew(READ_B, 6);
    daemon.reads("a", 111.0);
    daemon.has_read_only(&[("a", 111.0), ("b", 222.0)]);
}

#[test]
fn corrupt_foreign_and_unasked_frames_are_no_readings() {
    let (rig, mut daemon) = twins(RTU);
    let mut spoiled = 0;
    rig.tamper(move |request, mut reply| {
        if request.starts_with(READ_B) && spoiled < 2 {
            reply[3 + spoiled] ^= 0x10;
            spoiled += 1;
        }
        let (before, after) = (
            [sealed(&[2, 4, 2, 9, 9]), sealed(&[1, 3, 2, 9, 9])].concat(),
            sealed(&[1, 4, 2, 9, 9]),
        );
        if reply.is_empty() || spoiled < 2 || reply != sealed(&reply[..reply.len() - 2]) {
            reply
        } else {
            [before, reply, after].concat()
        }
    });
    rig.hears_anew(READ_B, 8);
    daemon.reads("a", 111.0);
    daemon.has_read_only(&[("a", 111.0), ("b", 222.0)]);
}

#[test]
fn a_silent_unit_behind_a_gateway_does_not_keep_outputs_from_the_others() {
    let rig = rig_on(TCP, &[(1, "input:0")], &[(2, "holding:0")]);
    rig.tamper(|request, reply| {
        if request.get(6) == Some(&1) {
            Vec::new()
        } else {
            reply
        }
    });
    let output = "d holding:0 unit_id = 2, safe = 7";
    let _daemon = Daemon::with(&(device("d", &rig, TCP) + &manual_loop("a", "d input:0", output)));
    rig.outputs(0, 7.0);
}
