//! The control thread, its scheduling and its timing.

pub mod doctor;
mod privileges;
mod thread;
mod timing;

pub use privileges::{
    Realtime, RecordSettings, RuntimeSettings, keep_cpus_awake, lock_memory, port_priority,
    use_one_arena,
};
pub use thread::{ControlThread, Schedule};
pub use timing::{RuntimeReport, Timing};
