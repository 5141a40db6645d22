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

pub mod autotune;
pub mod control;
pub mod identify;
pub mod law;
pub mod model;
pub mod monitor;
pub mod settings;
pub mod tuning;

/// Gaussian noise with a standard deviation of 1, which is the same on every run.
#[cfg(test)]
fn white_noise(seed: u64) -> impl Iterator<Item = f64> {
    use rand::{RngExt, SeedableRng};
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    std::iter::repeat_with(move || random.sample(rand_distr::StandardNormal))
}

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
