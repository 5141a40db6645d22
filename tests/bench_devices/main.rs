//! The daemon against Modbus and line devices on ptys and loopback, well-behaved and not.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod line;
mod line_habits;
mod modbus;
mod modbus_habits;
mod ports;
mod rig;
mod watchdogs;
