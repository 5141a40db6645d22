//! The daemon against Modbus and line devices on ptys and loopback, well-behaved and not.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod line;
mod modbus;
mod ports;
mod rig;
