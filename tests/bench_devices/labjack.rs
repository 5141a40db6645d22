//! The LabJack presets against the emulator. The addresses and the numbers that are expected are from LabJack's Modbus map.

use crate::daemon::{Daemon, Folder, wait_for};
use deadtime_hil::serial::{Instrument, LabJack, Outlet};
use nix::sys::signal::Signal;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// It serves until it is dropped, at the address that is returned.
fn serve(model: u8, inputs: &[&str], outputs: &[&str]) -> (Arc<Mutex<LabJack>>, String) {
    let mut outlet = Outlet::tcp("127.0.0.1:0").unwrap();
    let address = outlet.address().unwrap().to_string();
    let device = Arc::new(Mutex::new(LabJack::new(model, inputs, outputs).unwrap()));
    let (served, began) = (Arc::downgrade(&device), Instant::now());
    std::thread::spawn(move || {
        while let Some(device) = served.upgrade() {
            let (bytes, peer) = outlet.receive(Duration::from_millis(5));
            let Ok(mut device) = device.lock() else {
                return;
            };
            outlet.send(&device.exchange(&bytes, began.elapsed()), peer);
        }
    });
    (device, address)
}

fn config(model: u8, address: &str, keys: &str) -> String {
    format!(
        "devices.lj = {{ kind = 'modbus-tcp', preset = 'labjack-t{model}', address = '{address}', timeout = 5, {keys} }}
        signals.door = {{ device = 'lj', channel = 'FIO5' }}
        [loops.oven]
        sample_time = 0.05
        mode = 'manual'
        input = {{ device = 'lj', channel = 'AIN2', thermocouple = 'K', hold = 30 }}
        output = {{ device = 'lj', channel = 'DAC1', raw = [1, 5], range = [0, 100], safe = 0 }}
        [loops.valve]
        sample_time = 0.05
        mode = 'manual'
        input = {{ device = 'lj', channel = 'AIN0', hold = 30 }}
        output = {{ device = 'lj', channel = 'EIO1', raw = [1, 0], range = [0, 100], safe = 0 }}"
    )
}

fn outputs_become(device: &Mutex<LabJack>, expected: [f64; 2]) {
    wait_for(&format!("the outputs {expected:?}"), || {
        let device = device.lock().unwrap();
        ([0, 1].map(|output| device.output(output)) == expected).then_some(())
    });
}

#[test]
fn a_thermocouple_is_set_up_for_its_model_and_again_after_a_power_cycle() {
    for (model, junction) in [(7, 60052), (8, 604)] {
        let (device, address) = serve(model, &["AIN2", "AIN0", "FIO5"], &["DAC1", "EIO1"]);
        [412.5, 1.25, 1.0]
            .into_iter()
            .enumerate()
            .for_each(|(input, value)| device.lock().unwrap().set_input(input, value));
        let mut daemon = Daemon::with(&config(model, &address, ""));
        daemon.ctl("output oven 50").expect(0, &[]);
        for _ in 0..2 {
            outputs_become(&device, [3.0, 1.0]);
            wait_for("the set-up", || {
                let device = device.lock().unwrap();
                ([9004, 9304, 9604, 10204].map(|address| device.register(address))
                    == [22, 1, junction, 1f32.to_bits()])
                .then_some(())
            });
            wait_for("the readings", || {
                let status = daemon.status();
                let values = [
                    "/loops/oven/measurement",
                    "/loops/valve/measurement",
                    "/signals/door/value",
                ];
                (values.map(|path| status.pointer(path).unwrap().as_f64())
                    == [412.5, 1.25, 1.0].map(Some))
                .then_some(())
            });
            device.lock().unwrap().reset();
        }
        device.lock().unwrap().set_input(0, f64::NAN);
        daemon.oven_when("no reading", |oven| oven["measurement"].is_null());
        daemon.stop(Signal::SIGTERM).expect(0, &[]);
        outputs_become(&device, [1.0, 1.0]);
        // A reading in kelvin never got through.
        assert!(!daemon.folder.read("trace.csv").contains("685.6"));
        assert_eq!(device.lock().unwrap().flash_writes, 0);
    }
}

#[test]
fn the_watchdog_makes_the_outputs_safe_and_its_flash_is_written_only_for_a_change() {
    let (device, address) = serve(7, &[], &["DAC1", "EIO1"]);
    let run = |keys: &str| {
        let before = device.lock().unwrap().flash_writes;
        let mut daemon = Daemon::with(&config(7, &address, keys));
        daemon.ctl("output oven 100").expect(0, &[]);
        daemon.ctl("output valve 100").expect(0, &[]);
        outputs_become(&device, [5.0, 0.0]);
        daemon.stop(Signal::SIGKILL);
        outputs_become(&device, [1.0, 1.0]);
        device.lock().unwrap().flash_writes - before
    };
    assert!(run("watchdog = 1") > 0);
    assert_eq!(run("watchdog = 1"), 0);
    // It is turned off, given the time, and turned on.
    assert_eq!(run("watchdog = 2"), 3);
    let device = device.lock().unwrap();
    // Of the lines, it touches only EIO1, which is number 9.
    assert_eq!(
        [61600, 61604, 61636, 61640].map(|address| device.register(address)),
        [1, 2, 0x7F_FDFF, 0]
    );
}

#[test]
fn a_setup_of_the_users_own_takes_the_place_of_the_presets() {
    let (device, address) = serve(7, &[], &[]);
    let _daemon = Daemon::with(&config(
        7,
        &address,
        "setup = [{ channel = 'holding:9604', type = 'u32', value = 6 }]",
    ));
    assert_eq!(
        [9004, 9604].map(|address| device.lock().unwrap().register(address)),
        [22, 6]
    );
}

#[test]
fn scan_tells_the_model_and_check_knows_its_terminals() {
    let (_device, address) = serve(4, &[], &[]);
    let folder = Folder::with(&[]);
    let scan = || {
        Some(folder.run(&format!("scan --address {address}"))).filter(|ended| ended.code == Some(0))
    };
    let printed = wait_for("a scan to find it", scan)
        .expect(0, &["labjack-t4"])
        .stdout;
    let check = |text: &str| {
        std::fs::write(folder.path("a.toml"), text).unwrap();
        folder.run("check a.toml")
    };
    check(&printed).expect(0, &["valid"]);
    for (old, new, words) in [
        ("labjack-t7", "labjack-t4", "T7 or a T8"),
        ("raw = [1, 5]", "raw = [0, 10]", "from 0 to 5"),
        ("raw = [1, 5],", "", "output.raw: is missing"),
        ("EIO1", "DIO5", "both read and driven"),
        ("EIO1", "AIN1", "such as \"DAC0\""),
        ("raw = [1, 0]", "on_change = {}", "makes it an input"),
        ("'AIN0'", "'AIN2'", "differs"),
        ("'AIN0'", "'AIN0', type = 'u16'", "input.type"),
        ("timeout = 5", "watchdog = 0.5", "whole seconds"),
        (
            "preset = 'labjack-t7'",
            "watchdog = 5",
            "only for a LabJack",
        ),
    ] {
        check(&config(7, &address, "").replace(old, new)).expect(2, &[words]);
    }
}
