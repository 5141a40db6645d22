//! What runs on the control thread: loops with their modes, guards and swaps, and the tick over
//! all of them. It has no clock and no I/O of its own, and once built it never allocates or frees.

mod control_loop;
mod guard;
mod link;
mod parts;
mod plan;
mod prefetch;
mod recent;
mod response;
mod samples;
mod slot;
mod tick;

pub use control_loop::ControlLoop;
pub use guard::{BadReading, Fault, Reading};
pub use link::{Command, ControlLink, Mode, Order, Refusal, Reply, Status, SupervisorLink, Swap, TestEnd, link};
pub use parts::{
    Feedforward, Leg, PartsPlan, ProfileAction, ProfilePlan, ProfilePosition, ProfileState, PulserPlan, Segment,
};
pub use plan::{LoopPlan, Replan, Resume, TunedLaw};
pub use prefetch::prefetch_ahead;
pub use response::{Fopdt, ResponsePlan};
pub use samples::{Routine, Sample, Sequence};
pub use tick::{Controller, Process, Signal, Timed};
