use crate::bench::Bench;
use crate::daemon::{Daemon, Folder, wait_for};
use deadtime_hil::serial::TextDevice;
use nix::sys::signal::Signal;
use std::process::{Child, Stdio};

const EXAMPLE: &str = include_str!("../../config/tclab.toml");
const QUICK: &str = "devices.lab = { port = './port', timeout = 10 }
    loops.oven.sample_time = 0.05
    plants.oven = { lags = [1], dead_time = 0.1 }";

struct Emulator(Child);

impl Drop for Emulator {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn the_example_holds_its_setpoint_on_the_emulator() {
    let gains = "[loops.oven]
        mode = 'auto'
        law = 'pid'
        input.hold = 60
        tuning = { rule = 'manual', kp = 2, ki = 2 }";
    let folder = Folder::with(&[("a.toml", EXAMPLE), ("b.toml", QUICK), ("c.toml", gains)]);
    let _emulator = Emulator(
        folder
            .command("emulate a.toml b.toml")
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    wait_for("the emulator", || {
        folder.path("port").exists().then_some(())
    });
    let daemon = Daemon::start(folder, "a.toml b.toml c.toml");
    daemon.holds(45.0, 0.5);
    let needed = (45.0 - 21.0) / 0.6;
    daemon.oven_when("the power that it takes", |oven| {
        (oven["output"].as_f64().unwrap() - needed).abs() < 1.0
    });
}

#[test]
fn a_loose_sensor_and_a_stop_each_switch_the_heater_off() {
    let folder = Folder::with(&[("a.toml", EXAMPLE), ("b.toml", QUICK)]);
    let bench = Bench::new(
        &folder,
        TextDevice::new("tclab", None, &[("T1", None)], &[("Q1", None)]),
    );
    bench.set_inputs(&[23.45]);
    let mut daemon = Daemon::start(folder, "a.toml b.toml");
    wait_for("the output to be taken", || {
        (daemon.ctl("output oven 37.5").code == Some(0)).then_some(())
    });
    daemon.oven_when("a reading", |oven| oven["measurement"] == 23.45);
    bench.outputs_become([37.5]);

    bench.set_inputs(&[-50.0]);
    daemon.oven_when("a fault", |oven| {
        oven["fault"]
            .as_str()
            .is_some_and(|fault| fault.contains("broken wire"))
    });
    bench.outputs_become([0.0]);

    bench.set_inputs(&[23.45]);
    bench.outputs_become([37.5]);
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    assert_eq!(bench.outputs(), [0.0]);
}
