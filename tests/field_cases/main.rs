//! What goes wrong for people who autotune, each kind as a family of scenarios.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod case;
mod cold_start;
mod failures;
mod kiln;
mod scenarios;
mod upsets;
