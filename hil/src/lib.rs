//! Emulated plants and devices for testing a controller.
//!
//! Nothing here shares model or protocol code with the controller: a plant that used the
//! controller's discretisation would agree with its mistakes.

pub mod ethercat;
pub mod kernel;
mod plant;
pub mod serial;

pub use plant::{
    ActuatorSpec, Change, Dynamics, FieldPlant, Physics, Plant, PlantDetails, PlantError,
    PlantFault, PlantSpec, Process, Transfer,
};
