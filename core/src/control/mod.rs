//! A control loop: its states, its guards, and the stages from a reading to an output.
//!
//! [`ControlLoop`] has no clock and does no I/O. Its owner calls [`ControlLoop::sample`] once a sample time, and
//! gives it [`Command`]s between samples. Once built, it neither allocates nor frees, so it can run on a real-time
//! thread. Whatever takes memory, such as the new law in a [`Swap`], is built elsewhere and handed in.

mod actuator;
mod alarm;
mod cap;
mod cascade;
mod command;
mod control_loop;
mod cooling;
mod fault;
mod feedforward;
mod filter;
mod flags;
mod guard;
mod history;
mod input;
mod interlock;
mod on_change;
mod output;
mod pace;
mod plan;
mod profile;
mod pulser;
mod recent;
mod relay_test;
mod remote;
mod ripple;
mod setpoint;
mod signal;
mod state;
mod status;
mod swap;
mod trigger;

pub use alarm::{AlarmPlan, AlarmStatus, Quantity};
pub use cap::Cap;
pub use command::{Command, Refusal};
pub use control_loop::{ControlLoop, ZoneProgress};
pub use cooling::CoolingPlan;
pub use fault::Fault;
pub use filter::InputFilter;
pub use flags::Flags;
pub use history::History;
pub use input::{BadReading, Reading};
pub use interlock::{InterlockAction, InterlockPlan, InterlockStatus, Watched};
pub use on_change::OnChangePlan;
pub use pace::PacePlan;
pub use plan::{GuardPlan, LoopPlan, Resume};
pub use profile::{
    Corner, Course, Joint, Leg, ProfileAction, ProfileEnd, ProfilePlan, ProfilePosition,
    ProfileState, Segment, ZoneWait,
};
pub use pulser::PulserPlan;
pub use relay_test::TestEnd;
pub use remote::{RemotePlan, RemoteStatus};
pub use signal::{Signal, Signals};
pub use state::Mode;
pub use status::Status;
pub use swap::Swap;
pub use trigger::TriggerPlan;
