//! No single fault leaves a heater on, and a healthy loop does not trip. Every run is judged by the true plant.
//!
//! `RUNAWAY_SEED` draws other plants. With `--nocapture` the tests print the figures of `docs/safety.md`.

#[path = "../common/mod.rs"]
mod common;

mod cascades;
mod faults;
mod healthy;
mod plant;
mod restarts;
mod scenarios;
mod situation;
