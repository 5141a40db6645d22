//! The Modbus example against pymodbus, which hides a plant that the daemon is told nothing of.

use crate::common::assert_near;
use crate::daemon::{Daemon, Folder, wait_for};
use crate::{Peer, python};
use nix::sys::signal::Signal;
use std::fs::File;

#[test]
#[ignore = "needs PEER_PYTHON, a Python with pymodbus 3.16.3 and pyserial"]
fn it_autotunes_follows_a_step_and_leaves_the_safe_output() {
    // The long `timeout` and `hold` keep a stall of this PC from counting as a dead device.
    let layer = "devices.daq = { port = './port', timeout = 10 }
        loops.oven = { sample_time = '20ms', setpoint = 40, input.hold = 30 }";
    let folder = Folder::with(&[("a.toml", include_str!("../../config/modbus-rtu.toml")), ("b.toml", layer)]);
    let mut command = python("modbus_plant.py");
    command.args(["--gain=1.3", "--lag=2", "--dead-time=1", "--link"]).arg(folder.path("port"));
    let mut peer = Peer(command.stdout(File::create(folder.path("written")).unwrap()).spawn().unwrap());
    wait_for("pymodbus", || {
        assert_eq!(peer.0.try_wait().unwrap(), None, "the peer ended");
        folder.path("port").exists().then_some(())
    });

    let mut daemon = Daemon::start(folder, "a.toml b.toml");
    daemon.oven_when("a reading", |oven| oven["measurement"].is_number());
    daemon.ctl("autotune oven --wait").expect(0, &[]);
    let model = daemon.status()["loops"]["oven"]["model"].take();
    println!("{model}");
    let at_rest = |polynomial: &str| model[polynomial].as_array().unwrap().last().unwrap().as_f64().unwrap();
    assert_near(at_rest("num") / at_rest("den"), 1.3, 0.08);
    assert_near(model["dead_time"].as_f64().unwrap(), 1.0, 0.08);

    daemon.ctl("setpoint oven 65").expect(0, &[]);
    daemon.holds(65.0, 0.2);
    let last_written = |daemon: &Daemon| daemon.folder.read("written").lines().last().unwrap().parse::<f64>().unwrap();
    assert_near(last_written(&daemon), 6500.0 / 1.3, 0.05);
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    assert_eq!(last_written(&daemon), 0.0);
}
