//! A real-time controller for processes with dead time.
//!
//! The product is the `deadtime` binary. The library offers what a test of a configuration needs:
//! the same checking as `deadtime check`, and the same run as `deadtime sim`.
//!
//! ```
//! let config = deadtime::Config::parse(&[r#"
//!     scenario = { duration = 200 }
//!     plants.oven = { gain = 1, lags = [17, 6], dead_time = 10 }
//!     [loops.oven]
//!     sample_time = 0.01
//!     setpoint = 1
//!     model = { gain = 1, lags = [17, 6], dead_time = 10 }
//!     tuning = { rule = "kaya", alpha = 0.5 }
//! "#])?;
//! let mut iae = 0.0;
//! deadtime::Simulation::new(&config)?.run(|row| iae += (row.setpoint - row.measurement).abs() * 0.01);
//! assert!((iae - 15.0).abs() < 0.1); // the dead time, plus half of it
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module imports only from those above it.
use deadtime_core::{autotune, identify, law, model, monitor, tuning};

mod child;
mod log_queue;
mod panics;
mod settings;

mod control;

mod supervisor;

mod io;

mod rt;

mod scenario;

mod config;

mod recording;

mod api;

mod modbus_server;
mod mqtt;
mod web;

mod run;

mod cli;

pub use api::Report;
pub use cli::main;
pub use config::{Config, ConfigError};
pub use control::Mode;
pub use run::{Row, Simulation};

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
