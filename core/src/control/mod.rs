//! A control loop: its states, its guards, and the stages from a reading to an output.
//!
//! [`ControlLoop`] has no clock and does no I/O. Its owner calls [`ControlLoop::sample`] once a sample time, and
//! gives it [`Command`]s between samples. Once built, it neither allocates nor frees, so it can run on a real-time
//! thread. Whatever takes memory, such as the new law in a [`Swap`], is built elsewhere and handed in.

mod cascade;
mod command;
mod control_loop;
mod fault;
mod feedforward;
mod guard;
mod history;
mod input;
mod on_change;
mod output;
mod plan;
mod profile;
mod pulser;
mod recent;
mod relay_test;
mod ripple;
mod setpoint;
mod signal;
mod state;
mod status;
mod swap;

pub use command::{Command, Refusal};
pub use control_loop::ControlLoop;
pub use fault::Fault;
pub use history::History;
pub use input::{BadReading, Reading};
pub use on_change::OnChangePlan;
pub use plan::{GuardPlan, LoopPlan, Resume};
pub use profile::{Leg, ProfileAction, ProfilePlan, ProfilePosition, ProfileState, Segment};
pub use pulser::PulserPlan;
pub use relay_test::TestEnd;
pub use signal::{Signal, Signals};
pub use state::Mode;
pub use status::Status;
pub use swap::Swap;
