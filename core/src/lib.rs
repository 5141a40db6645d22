//! Control of processes with dead time: models, laws, the loop, identification and tuning.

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
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
