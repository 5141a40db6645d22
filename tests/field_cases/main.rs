//! What goes wrong for people who autotune, each kind as a family of scenarios.

#[path = "../common/mod.rs"]
mod common;

mod case;
mod cold_start;
mod failures;
mod scenarios;
mod upsets;
