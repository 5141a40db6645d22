//! The daemon against programs that share no code with it.
//!
//! `PEER_PYTHON=/path/to/venv/bin/python PEER_NPM=/path/to/npm PEER_HOME_ASSISTANT=/path/to/python cargo test --test peers -- --ignored`
//!
//! `.ci/run` shows how they are made.

#[path = "../common/bench.rs"]
mod bench;
#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod adaptation;
mod arduino;
mod ethercat;
mod fmu;
mod home_assistant;
mod modbus;
mod modbus_server;
mod mosquitto;
mod mqtt;
mod uldaq;

use std::process::{Child, Command};

/// A script of this folder, under the Python that has the peers' packages.
fn python(script: &str) -> Command {
    let mut command =
        Command::new(std::env::var_os("PEER_PYTHON").expect("PEER_PYTHON must name a Python"));
    command.arg(format!(
        "{}/tests/peers/{script}",
        env!("CARGO_MANIFEST_DIR")
    ));
    command
}

/// A process that ends with its test.
struct Peer(Child);

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// It settles within a second, where an output of 40 holds 60.
const OVEN: &str = "
    runtime.realtime = 'off'
    plants.oven = { gain = 1, lags = [0.2], dead_time = 0.05, ambient = 20 }
    [loops.oven]
    sample_time = '5ms'
    setpoint = 60
    input = { unit = '°C', limits = [0, 110] }
    output = { unit = '%', range = [0, 100] }
    model = { gain = 1, lags = [0.2], dead_time = 0.05 }
    tuning = { rule = 'kaya' }";
