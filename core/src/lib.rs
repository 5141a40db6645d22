//! Control of processes with dead time: models, laws, the loop, identification and tuning.
//!
//! This is the control code of the `deadtime` daemon. It has no clock, no threads, no I/O and no logging.
//!
//! 1. Describe the plant as a [`model::Model`], or let an [`identify::Identifier`] find one in a relay test.
//! 2. [`tuning::Tuning::new`] applies a rule to the model, and gives gains and margins.
//! 3. A [`control::ControlLoop`] runs the tuning, with modes, limits and guards around it. A bare [`law::Law`] has
//!    none of those.
//!
//! The example `autotune` does all three.

#![warn(missing_docs)]

pub mod control;
pub mod identify;
pub mod law;
pub mod model;
pub mod settings;
pub mod tuning;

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
