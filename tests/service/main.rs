//! The daemon as a service: saved state, reload, `safe`, and what systemd is told. It needs no root and no systemd.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;
#[allow(dead_code)]
#[path = "../common/modbus_mock.rs"]
mod modbus_mock;

mod damage;
mod kills;
mod reload;
mod restart;
mod retuning;
mod rig;
mod surroundings;
mod systemd;
