//! Masters that write at every scan, and their heartbeat.

use crate::daemon::wait_for;
use crate::master::{Master, float};
use crate::modbus_server::{commands, connect, served, trip};
use crate::rig::{STATE, Service};
use std::collections::BTreeSet;

const PROFILES: &str = "profiles = { bake = 7, long = 8 }
[profiles]
bake = { segments = [{ to = 80, time = 1 }, { hold = 0.5 }], end = 'off' }
long = { segments = [{ to = 100, time = 600 }] }";

/// Setpoint, output and mode, and the five registers after them at 0.
fn block(setpoint: f32, output: f32, mode: u16) -> Vec<u16> {
    [&float(setpoint)[..], &float(output), &[mode, 0, 0, 0, 0, 0]].concat()
}

/// Scans until the oven is as wanted. Each scan is on a new connection, as some masters have it.
#[track_caller]
fn scan_until(
    service: &Service,
    scan: impl Fn(&mut Master),
    what: &str,
    wanted: impl Fn(&serde_json::Value) -> bool,
) {
    service.oven_when(what, |oven| {
        scan(&mut connect(service));
        wanted(oven)
    });
}

#[test]
fn the_same_values_fill_no_log_and_wear_no_disk() {
    let (service, mut master) = served("writable = true");
    for (words, answer) in [
        (block(61.3, 0.0, 1), Ok(())),
        (block(61.3, 33.3, 0), Ok(())),
        (block(500.0, 0.0, 1), Err(3)),
        ([&block(61.3, 0.0, 1)[..5], &[1]].concat(), Err(4)),
    ] {
        assert_eq!(master.write(2, &words), answer);
        let before = commands(&service);
        let began = std::time::Instant::now();
        let mut saves = BTreeSet::new();
        for _ in 0..200 {
            assert_eq!(master.write(2, &words), answer);
            saves.insert(service.folder.read(STATE));
        }
        assert_eq!(commands(&service), before);
        // The holding output is saved every 10 s in any case.
        assert!(saves.len() as u64 <= 2 + began.elapsed().as_secs() / 10);
    }
    assert!(service.log().lines().count() < 25, "{}", service.log());
}

#[test]
fn they_end_no_relay_test_and_start_no_second_one() {
    let (service, mut master) = served("writable = true");
    let is_done = |oven: &serde_json::Value| {
        assert_ne!(oven["autotune"]["status"], "failed", "{oven}");
        oven["autotune"]["status"] == "done"
    };
    let scan = |master: &mut Master| master.write(2, &block(60.1, 0.0, 1)).unwrap();
    scan(&mut master);
    service.ctl("autotune oven");
    scan_until(&service, scan, "the operator's test", is_done);

    let scan = |master: &mut Master| master.write(2, &block(60.1, 0.0, 2)).unwrap();
    scan(&mut master);
    assert_eq!(master.word(6), 2);
    scan_until(&service, scan, "the master's test", is_done);
    scan(&mut master);
    assert_eq!(service.oven()["mode"], "auto");

    // Another value is somebody's decision.
    service.ctl("autotune oven");
    master.write(2, &block(60.1, 0.0, 0)).unwrap();
    service.oven_when("the output", |oven| {
        oven["mode"] == "manual" && oven["output"] == 0.0
    });
}

#[test]
fn they_end_no_profile_and_do_not_turn_on_what_it_has_turned_off() {
    let (service, mut master) = served(&format!("writable = true\n{PROFILES}"));
    let words = [&block(55.0, 0.0, 1)[..9], &[7]].concat();
    let scan = |master: &mut Master| master.write(2, &words).unwrap();
    scan(&mut master);
    assert_eq!(master.word(28), 7);
    scan_until(&service, scan, "the profile's end", |oven| {
        oven["profile"]["state"] == "done"
    });
    (0..20).for_each(|_| scan(&mut master));
    service.let_cycles_pass(5);
    let oven = service.oven();
    assert!(
        oven["profile"]["state"] == "done" && oven["mode"] == "manual" && oven["output"] == 0.0,
        "{oven}"
    );
    wait_for("the registers", || {
        (master.word(26) == 5 && master.word(12) == 1 << 6).then_some(())
    });
}

#[test]
fn a_master_that_writes_back_what_it_has_read_ends_no_profile_and_can_still_stop_the_heater() {
    let (service, mut master) = served(&format!("writable = true\n{PROFILES}"));
    master.write(11, &[8]).unwrap();
    let mut levels = BTreeSet::new();
    while levels.len() < 5 {
        let read = master.read(2, 10).unwrap();
        levels.insert(read[..2].to_vec());
        service.let_cycles_pass(30);
        master.write(2, &read).unwrap();
        assert_eq!(master.read(26, 3), Ok(vec![2, 1, 8]));
    }
    // Its output is a repeat, which the new mode brings into force.
    let level = master.float(2);
    master.write(2, &block(level, 0.0, 1)).unwrap();
    master.write(2, &block(level, 0.0, 0)).unwrap();
    service.oven_when("the output", |oven| {
        oven["output"] == 0.0 && oven["profile"]["state"] == "held"
    });
    for (command, state) in [(2, 4), (4, 6)] {
        master.write(10, &[command]).unwrap();
        assert_eq!(master.word(26), state);
    }
}

#[test]
fn they_keep_a_setpoint_in_force_but_reset_nothing_twice() {
    let (service, mut master) = served("writable = true");
    master.write(2, &float(70.0)).unwrap();
    service.ctl("setpoint oven 50");
    master.write(2, &float(70.0)).unwrap();
    assert_eq!(service.oven()["setpoint"], 70.0);

    let scan = |master: &mut Master| master.write(8, &[1]).unwrap();
    scan(&mut master);
    trip(&service);
    scan(&mut master);
    assert_eq!(service.oven()["mode"], "fault");
    master.write(8, &[0]).unwrap();
    scan(&mut master);
    assert_eq!(service.oven()["mode"], "manual");
}

#[test]
fn after_the_longest_scan_a_write_is_a_new_command() {
    let (service, mut master) = served("writable = true\nlongest_scan = 0.1");
    master.write(8, &[1]).unwrap();
    trip(&service);
    service.let_cycles_pass(30);
    master.write(8, &[1]).unwrap();
    assert_eq!(service.oven()["mode"], "manual");
}

#[test]
fn a_heartbeat_that_stands_still_brings_the_fallback_until_it_is_back() {
    let fallbacks = [
        ("setpoint = 30", "", 30.0),
        ("mode = 'manual'", "profile oven start long", 20.0),
        ("output = 15", "autotune oven", 35.0),
        ("setpoint = 30, mode = 'auto'", "output oven 70", 30.0),
        ("setpoint = 30", "profile oven start long --after 1h", 30.0),
        ("setpoint = 30", "output oven 70", 20.0),
        ("setpoint = 30", "remote oven", 30.0),
    ];
    let check = |(fallback, command, level): (&str, &str, f64)| {
        let (service, mut master) = served(&format!(
            "writable = true
            heartbeat = {{ register = 900, timeout = 3, fallback.oven = {{ {fallback} }} }}\n{PROFILES}
            [signals.demand]
            [loops.oven.remote_setpoint]
            signal = 'demand'
            bias = 70
            mode = 'local'
            [loops.oven.autotune]
            dead_time = 5"
        ));
        let beat = |master: &mut Master| {
            let next = master.word(900) + 1;
            master.write(900, &[next]).unwrap();
        };
        let scan = |master: &mut Master| master.write(2, &block(70.0, 0.0, 1));
        wait_for("a scan", || (beat(&mut master), scan(&mut master)).1.ok());
        if !command.is_empty() {
            beat(&mut master);
            service.ctl(command);
        }
        // A stopped PLC goes on writing what it has.
        let last = master.word(900);
        let stopped = |master: &mut Master| {
            master.write(900, &[last]).unwrap();
            let _ = if command.starts_with(['o', 'r']) {
                Ok(())
            } else {
                scan(master)
            };
        };
        scan_until(&service, stopped, fallback, |oven| {
            oven["alarms"][0]["code"] == "heartbeat-lost"
                && crate::rig::near(&oven["measurement"], level, 0.1)
        });
        assert_eq!((scan(&mut master), master.long(14)), (Err(4), 1 << 4));
        assert!([0, 6].contains(&master.word(26)));
        let words = commands(&service).pop().unwrap()["words"].to_string();
        assert!(
            words.contains("by the fallback of the Modbus heartbeat; done"),
            "{words}"
        );

        scan_until(
            &service,
            |master| _ = (beat(master), scan(master)),
            "the master's setpoint",
            |oven| oven["alarm"].is_null() && crate::rig::near(&oven["measurement"], 70.0, 0.1),
        );
    };
    std::thread::scope(|scope| {
        fallbacks
            .into_iter()
            .for_each(|case| drop(scope.spawn(move || check(case))))
    });
}

#[test]
fn a_master_that_never_comes_is_lost_too() {
    let (service, _) = served(
        "writable = true\nheartbeat = { register = 32, timeout = 0.2, fallback.oven.mode = 'manual' }",
    );
    service.oven_when("the safe output", |oven| {
        oven["mode"] == "manual" && oven["output"] == 0.0
    });
}
