//! The part of a relay test that estimates: it records the test, and tells the relay which levels to use.
//!
//! None of this is for a real-time thread. A [`TestRecorder`] takes the loop's statuses, and gives commands back.
//!
//! The test assumes only that more output moves the measurement one way, in the end. The plant may start anywhere,
//! and may be moving. It goes through the [`Phase`]s in their order, and skips the approach if it starts at the
//! setpoint. Inside this module times are in samples, and the measurement's sign is such that more output raises it.

mod approach;
mod changeover;
mod cycle;
mod probe;
mod recorder;
#[cfg(test)]
pub(crate) mod rig;
mod rough_model;
mod sensor;
mod sequencer;
mod situation;
mod stall;
#[cfg(test)]
mod tests;
mod trace;

pub use recorder::{SamplesLost, TestRecorder};
pub use sequencer::Phase;
