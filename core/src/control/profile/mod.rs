//! Ramp-and-soak profiles.
//!
//! A [`ProfilePlan`] is in seconds, so that loops with different sample times can share it. With the level at which
//! it began it gives a [`Course`], which is a level for each time. The programmer runs the clock along that.

mod course;
mod plan;
mod position;
mod programmer;

pub use course::{Corner, Course};
pub use plan::{Leg, ProfileEnd, ProfilePlan, Segment};
pub use position::{Joint, ProfileAction, ProfilePosition, ProfileState, ZoneWait};
pub(super) use programmer::{Follower, Programmer};
