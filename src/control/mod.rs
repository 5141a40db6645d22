//! What runs on the control thread: the tick over all loops, and its rings to the supervisor. The loops themselves
//! are the core crate's. Nothing here has a clock or does I/O, and once built it never allocates or frees.

mod link;
mod points;
mod tick;

pub use deadtime_core::control::*;
pub use link::{ControlLink, Order, RefusedCommand, Reply, Sample, SupervisorLink, link};
pub use points::{AlarmSource, IoPoint, PointSample, Points};
pub use tick::{Controller, Process, Timed};
