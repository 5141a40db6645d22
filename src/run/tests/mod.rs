//! The real control thread, seen from inside the process.

mod allocation;
mod jobs;
#[path = "../../../tests/common/modbus_mock.rs"]
mod modbus_mock;
mod panics;
#[path = "../../../tests/common/segment.rs"]
mod segment;
mod swaps;

use super::ControlSystem;
use crate::config::Config;
use crate::control::Controller;
use crate::io::Wiring;
use crate::rt::{ControlThread, RuntimeReport, Schedule, Timing};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(2);

const OVEN: &str = r#"
runtime.realtime = "off"
plants.oven = { gain = 2, lags = [0.2], dead_time = 0.1, noise = 0.01 }
loops.oven = { sample_time = "2ms", setpoint = 40, output.range = [0, 100], tuning = { kp = 0.2, ki = 1.5 } }
"#;

#[track_caller]
fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() {
        assert!(
            began.elapsed() < Duration::from_secs(180),
            "gave up waiting for {what}"
        );
        std::thread::sleep(TICK);
    }
}

fn start(config: &Config, controller: Controller, wiring: Wiring) -> (ControlThread, Timing) {
    let schedule = Schedule {
        tick: TICK,
        end: u64::MAX,
        spin: Duration::ZERO,
    };
    let (mut control, timing) =
        ControlThread::spawn(&config.runtime, schedule, Default::default()).unwrap();
    control.run(controller, wiring);
    (control, timing)
}

#[test]
fn a_stalled_supervisor_costs_samples_but_no_cycle() {
    const RING: u64 = 16;
    let config = Config::parse(&[OVEN]).unwrap();
    let ControlSystem {
        controller,
        mut supervisor,
        ..
    } = ControlSystem::new(&config, TICK, RING as usize);
    let (mut control, timing) = start(
        &config,
        controller,
        super::daemon::wire_up(&config, TICK).unwrap(),
    );
    let counts = || timing.report(&RuntimeReport::default());
    wait_until("cycles with no supervisor", || counts().cycles >= 2000);

    let mut seen = Vec::new();
    wait_until("fresh samples", || {
        supervisor.poll(|sample| seen.push(*sample));
        seen.len() as u64 > RING
    });
    control.stop();
    supervisor.poll(|sample| seen.push(*sample));
    assert!(counts().dropped_samples >= 2000 - RING);
    assert_eq!(
        counts().cycles,
        counts().dropped_samples + seen.len() as u64
    );
    let after_the_stall = seen[RING as usize].status.measurement.unwrap();
    assert!(
        (after_the_stall - 40.0).abs() < 1.0,
        "the loop did not settle unsupervised: {after_the_stall}"
    );
}

#[test]
fn a_kind_of_device_that_is_one_file_runs_a_loop_and_is_left_safe() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("sensor"), "30").unwrap();
    let device = format!(
        "devices.files = {{ kind = 'file', folder = {:?} }}",
        folder.path()
    );
    let wiring = "loops.oven.input = { device = 'files', channel = 'sensor' }
        loops.oven.output = { device = 'files', channel = 'heater', safe = 5 }";
    let config = Config::parse(&[OVEN, &device, wiring]).unwrap();
    let controller = ControlSystem::new(&config, TICK, 16).controller;
    let (mut control, _) = start(
        &config,
        controller,
        super::daemon::wire_up(&config, TICK).unwrap(),
    );
    let heater = || std::fs::read_to_string(folder.path().join("heater")).unwrap();
    wait_until("full output", || heater() == "100");
    assert_eq!((control.stop().len(), heater()), (0, "5".into()));
}

/// Here the control thread is this one, which just stops ticking.
#[test]
fn a_device_hears_nothing_more_once_the_control_thread_stands() {
    use deadtime_hil::serial::Outlet;
    let folder = tempfile::tempdir().unwrap();
    let port = folder.path().join("port");
    let mut outlet = Outlet::pty(&port, 115_200).unwrap();
    let device = format!(
        "devices.d = {{ kind = 'line', port = {port:?}, timeout = 0.001, heartbeat = {{ command = 'WD', every = 0.01 }} }}
        loops.oven.input = {{ device = 'd', channel = 'PV?' }}
        loops.oven.output = {{ device = 'd', channel = 'SP {{}}', safe = 5 }}"
    );
    let config = Config::parse(&[OVEN, &device]).unwrap();
    let mut wiring = super::daemon::wire_up(&config, TICK).unwrap();
    let device = &mut wiring.devices[0];
    device.start(crate::io::clock::now());
    for _ in 0..2 {
        wait_until("a heartbeat", || {
            device.prepare(crate::io::clock::now());
            outlet
                .receive(TICK)
                .0
                .windows(2)
                .any(|bytes| bytes == b"WD")
        });
        wait_until("a silence", || {
            outlet.receive(Duration::from_secs(1)).0.is_empty()
        });
    }
}
