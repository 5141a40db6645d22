//! Co-simulation FMUs of FMI 2.0 and 3.0, as the process of a plant.
//!
//! Reading an FMU's description runs none of its code, so `check` does only that. Its binary is unpacked and loaded
//! when a run starts, and then has all the rights of this process.

mod archive;
mod description;
mod instance;
mod library;
mod log;
mod python;
mod shared;
mod variable;

pub use archive::FmuFile;
pub use description::Description;
pub use shared::{FmuPlan, FmuPort, FmuTap, Fmus};
pub use variable::{Assignment, Variable};
