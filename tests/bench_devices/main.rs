//! The daemon and `scan` against Modbus and line devices, Firmata boards and TCLab kits on ptys and loopback, and
//! against programs and made-up trees of the kernel, well-behaved and not.

#[path = "../common/bench.rs"]
mod bench;
#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod firmata;
mod kernel;
mod labjack;
mod line;
mod line_habits;
mod modbus;
mod modbus_habits;
mod ports;
mod programs;
mod rig;
mod scan;
mod tclab;
mod watchdogs;
