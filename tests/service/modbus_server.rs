//! The Modbus server: its map, its refusals and its limits. The addresses are those of `docs/modbus-server.md`.

use crate::daemon::wait_for;
use crate::master::{Master, float};
use crate::rig::{OVEN, Service};
use serde_json::Value;
use std::io::Write;
use std::net::TcpListener;

/// The oven at register 0, with these keys of the server and further tables.
pub fn served(keys: &str) -> (Service, Master) {
    let service = Service::started(&format!(
        "{OVEN}\n[modbus_server]\nlisten = '127.0.0.1:0'\n{keys}"
    ));
    let master = connect(&service);
    (service, master)
}

pub fn connect(service: &Service) -> Master {
    Master::connect(
        service.status()["modbus_server"]["address"]
            .as_str()
            .unwrap(),
    )
}

pub fn commands(service: &Service) -> Vec<Value> {
    let mut entries = service.ctl("journal --json --last 1000").json();
    let entries = std::mem::take(entries.as_array_mut().unwrap());
    entries
        .into_iter()
        .filter(|entry| entry["kind"] == "command")
        .collect()
}

/// Takes the oven past its limit, and returns once it has cooled and waits for a reset.
pub fn trip(service: &Service) {
    service.ctl("output oven 100");
    service.oven_when("the trip, and its cause to pass", |oven| {
        oven["fault_code"] == "above-limit" && oven["measurement"].as_f64() < Some(80.0)
    });
}

#[test]
fn it_shows_a_loop_and_is_read_only_unless_it_is_told() {
    let (service, mut master) = served(
        "loops.oven = 100\n[loops.oven.alarms]\ncold = { kind = 'low', level = 0 }\nwarm = { kind = 'high', level = 50 }",
    );
    // With a gain of 1 and 20 around it, an output of 40 holds 60.
    wait_for("the oven to settle", || {
        ((master.float(100) - 60.0).abs() < 0.01 && (master.float(104) - 40.0).abs() < 0.01)
            .then_some(())
    });
    assert_eq!([102, 120].map(|address| master.float(address)), [60.0; 2]);
    assert_eq!(
        master.read(106, 8),
        Ok(vec![1, 0, 0, 0, 0, 0, 0b11_1000, 0])
    );
    assert_eq!(
        [114, 116, 118].map(|address| master.long(address)),
        [0, 0b10, 0]
    );
    assert_eq!(master.ask(&[4, 0, 106, 0, 1]), Ok(vec![2, 0, 1]));
    assert_eq!(master.read(100, 32).unwrap()[29..], [0; 3]);
    let samples = master.long(122);
    wait_for("more samples", || {
        (master.long(122) > samples).then_some(())
    });

    assert_eq!(
        [master.write(102, &float(70.0)), master.write(106, &[0])],
        [Err(1); 2]
    );
    assert_eq!(
        (service.oven()["setpoint"].as_f64(), commands(&service)),
        (Some(60.0), vec![])
    );
    wait_for("the reason", || {
        service
            .log()
            .contains("`modbus_server.writable` is not set")
            .then_some(())
    });
}

#[test]
fn a_write_is_read_back_logged_with_its_origin_and_saved_before_it_is_answered() {
    let (mut service, mut master) = served("writable = true");
    master.write(2, &float(70.1)).unwrap();
    assert_eq!(
        (master.float(2), service.oven()["setpoint"].as_f64()),
        (70.1, Some(70.1))
    );
    assert_eq!(master.ask(&[6, 0, 6, 0, 0]), Ok(vec![0, 6, 0, 0]));
    master.write(4, &float(12.5)).unwrap();
    let origin = format!("Modbus master {}", master.0.local_addr().unwrap());
    let logged = commands(&service);
    assert_eq!(logged.len(), 3);
    assert!(
        logged
            .iter()
            .all(|entry| entry["words"].as_str().unwrap().contains(&origin))
    );
    // Function 23 reads after it has written.
    assert_eq!(
        master.ask(&[23, 0, 2, 0, 2, 0, 2, 0, 2, 4, 0x42, 0x48, 0, 0]),
        Ok(vec![4, 0x42, 0x48, 0, 0])
    );

    service.start();
    let oven = service.oven();
    assert!(
        oven["setpoint"] == 50.0 && oven["mode"] == "manual" && oven["output"] == 12.5,
        "{oven}"
    );
}

#[test]
fn a_bad_request_gets_its_exception_and_changes_nothing() {
    let (service, mut master) = served("writable = true");
    // Halves of a value, and addresses outside the map.
    for (address, count) in [
        (0, 1),
        (1, 1),
        (1, 2),
        (0, 3),
        (3, 4),
        (15, 1),
        (30, 3),
        (32, 1),
        (65535, 2),
    ] {
        assert_eq!(master.read(address, count), Err(2), "{count} at {address}");
    }
    assert_eq!([master.read(0, 0), master.read(0, 126)], [Err(3), Err(3)]);
    let [high, low] = float(70.0);
    let halves_and_read_only = [
        (2, &[high][..]),
        (3, &[low]),
        (3, &[low, 0]),
        (2, &[high, low, 0]),
        (0, &[0, 0, high, low]),
        (12, &[0]),
        (31, &[0]),
    ];
    for (address, words) in halves_and_read_only {
        assert_eq!(
            master.write(address, words),
            Err(2),
            "{words:?} at {address}"
        );
    }
    assert_eq!(master.ask(&[6, 0, 2, 0x42, 0x8C]), Err(2));
    let swapped = f32::from_bits(70f32.to_bits().rotate_left(16));
    for value in [111.0, -1.0, f32::NAN, f32::INFINITY, swapped] {
        assert_eq!(
            [
                master.write(2, &float(value)),
                master.write(4, &float(value))
            ],
            [Err(3); 2]
        );
        assert_eq!(
            master.write(2, &[&float(70.0)[..], &float(value), &[0]].concat()),
            Err(3)
        );
    }
    for (address, value) in [(6, 3), (6, 4), (7, 2), (8, 2), (9, 2), (10, 5), (11, 1)] {
        assert_eq!(
            master.write(address, &[value]),
            Err(3),
            "{value} at {address}"
        );
    }
    assert_eq!(master.write(2, &[high, low, 0, 0, 7]), Err(3));
    // An output does not take a loop out of auto.
    assert_eq!(master.write(4, &float(100.0)), Err(4));
    // Coils, a coil's write that is short of its count, and a register's write that is.
    assert_eq!(
        [
            master.ask(&[1, 0, 0, 0, 1]),
            master.ask(&[15, 0, 0, 0, 99, 1, 0])
        ],
        [Err(1), Err(1)]
    );
    assert_eq!(master.ask(&[16, 0, 2, 0, 2, 4, 0x42]), Err(3));
    assert_eq!(commands(&service), [] as [Value; 0]);

    // The loop itself refuses these, since it has no remote setpoint and no profile.
    assert_eq!([master.write(7, &[1]), master.write(10, &[1])], [Err(4); 2]);
    wait_for("the reason in the log", || {
        service
            .folder
            .read("stderr")
            .contains("oven: refused: ")
            .then_some(())
    });
    let status = service.status();
    let oven = &status["loops"]["oven"];
    assert!(
        oven["setpoint"] == 60.0
            && oven["mode"] == "auto"
            && status["alarms"] == serde_json::json!([])
    );
}

#[test]
fn it_shows_a_fault_and_takes_an_acknowledgement_and_a_reset() {
    let (service, mut master) = served(
        "writable = true\n[loops.oven.alarms]\nhot = { kind = 'high', level = 100, latch = true }",
    );
    trip(&service);
    wait_for("the fault", || {
        (master.read(12, 2) == Ok(vec![0b1_1011, 6])).then_some(())
    });
    assert_eq!(
        (master.word(6), master.float(4), master.long(16)),
        (3, 0.0, 1)
    );
    assert_eq!(master.write(4, &float(50.0)), Err(4));
    master.write(9, &[1]).unwrap();
    assert_eq!((master.word(12), master.long(16)), (0b11, 0));
    // A master may write back the mode that it has read.
    master.write(6, &[3, 0, 1]).unwrap();
    assert_eq!(
        (master.word(6), master.read(12, 2), master.float(4)),
        (0, Ok(vec![0, 0]), 0.0)
    );
}

#[test]
fn a_refused_part_of_a_write_lets_nothing_start_but_lets_it_stop() {
    let (service, mut master) = served(
        "writable = true\n[signals.demand]\n[loops.oven.remote_setpoint]\nsignal = 'demand'\nbias = 45",
    );
    let block = |mode: u16| [&float(70.0)[..], &float(5.0), &[mode]].concat();
    assert_eq!(master.write(2, &block(0)), Err(4));
    assert_eq!(master.write(2, &block(1)), Err(4));
    service.oven_when("the output", |oven| {
        oven["mode"] == "manual" && oven["output"] == 5.0 && oven["setpoint"] == 45.0
    });
    // With the register for remote in it, the block says whether its setpoint applies.
    for (remote, setpoint) in [(1, 45.0), (0, 70.0)] {
        master.write(2, &[block(1), vec![remote]].concat()).unwrap();
        assert_eq!(
            (master.read(6, 2), master.float(2)),
            (Ok(vec![1, remote]), setpoint)
        );
    }
}

#[test]
fn stuck_flooding_and_garbling_peers_lock_nobody_out() {
    let (service, mut master) = served("writable = true");
    master.word(6);
    let silent = (0..100).map(|_| connect(&service));
    let mut stuck: Vec<Master> = silent.collect();
    stuck[99].0.write_all(&[0, 1, 0, 0, 0, 200, 1, 3]).unwrap();
    assert!(stuck[0].is_closed());

    // This one asks until the buffers both ways are full, and reads nothing.
    let mut flood = connect(&service);
    flood
        .0
        .set_write_timeout(Some(std::time::Duration::from_millis(500)))
        .unwrap();
    let requests = Master::frame(&[3, 0, 0, 0, 32]).repeat(1000);
    while flood.0.write_all(&requests).is_ok() {}
    for garbage in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        &[0, 1, 0, 0, 0xFF, 0xFF, 1],
        &[0, 1, 0, 0, 0, 1, 1],
        &[0, 1, 0, 0, 0, 255, 1],
    ] {
        let mut garbler = connect(&service);
        garbler.0.write_all(garbage).unwrap();
        assert!(garbler.is_closed());
    }
    master.write(2, &float(70.0)).unwrap();
    wait_for("the oven to follow", || {
        ((connect(&service).float(0) - 70.0).abs() < 0.1).then_some(())
    });
    assert!(service.log().lines().count() < 20, "{}", service.log());
}

#[test]
fn only_listed_peers_are_served() {
    let (mut service, mut master) = served("peers = ['10.0.0.0/8', '127.0.0.2']");
    assert!(master.is_closed());
    service.edit("127.0.0.2", "127.0.0.0/30");
    service
        .try_ctl("reload")
        .expect(1, &["`modbus_server.peers` needs a restart"]);
    service.start();
    assert_eq!(connect(&service).word(6), 1);
}

#[test]
fn control_goes_on_while_the_port_is_taken_and_the_server_comes_once_it_is_free() {
    // No other test uses this address, so none can take the port meanwhile.
    let taken = TcpListener::bind("127.0.25.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let service = Service::started(&format!("modbus_server.listen = '{address}'\n{OVEN}"));
    service
        .ctl("status")
        .expect(0, &["auto", "cannot listen on", "`modbus_server.listen`"]);
    let alarm = || service.status()["alarms"][0]["code"].clone();
    wait_for("the alarm", || {
        (alarm() == "modbus-server-down").then_some(())
    });
    drop(taken);
    wait_for("its end", || alarm().is_null().then_some(()));
    assert_eq!(Master::connect(&address).float(2), 60.0);
    assert_eq!(service.log().matches("cannot listen").count(), 1);
}
