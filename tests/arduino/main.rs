//! The daemon and `scan` against emulated Firmata boards and TCLab kits on ptys.

#[path = "../common/bench.rs"]
mod bench;
#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod firmata;
mod scan;
mod tclab;
