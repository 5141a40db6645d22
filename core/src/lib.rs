//! Control of processes with dead time: models, laws, the loop, identification and tuning.

pub mod identify;
pub mod law;
pub mod model;
pub mod settings;
pub mod tuning;
