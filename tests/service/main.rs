//! The daemon as a service: saved state, reload, `safe`, the Modbus server, and what systemd is told. It needs no root and no systemd.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;
#[path = "../common/master.rs"]
mod master;
#[allow(dead_code)]
#[path = "../common/modbus_mock.rs"]
mod modbus_mock;

mod adapting;
mod damage;
mod kills;
mod links;
mod modbus_scans;
mod modbus_server;
mod reload;
mod restart;
mod retuning;
mod rig;
mod surroundings;
mod systemd;
