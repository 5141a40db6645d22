//! `fit`: least squares over a family of models, on a relay test, on a log or on ordinary operation.

mod choice;
mod disturbance;
mod log;
mod operation;
mod paths;
mod relay;
mod scan;
mod search;
mod shape;
mod solver;
#[cfg(test)]
mod tests;
mod uncertainty;

pub use log::{LogFit, from_log};
pub use operation::{Estimate, Finding, Learner, Stretch, mismatch};
pub use paths::from_paths;
pub use relay::{FIRST_LOOK, from_relay_test, whole_record};
pub use solver::least_squares;
pub use uncertainty::Uncertainty;
