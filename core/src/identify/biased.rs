//! Liu and Gao's biased relay: the gain from the cycle's means, the lag from |G(jω)| and the dead
//! time from its phase.

use super::{NoModel, cycle::Cycle};
use crate::model::Model;

pub fn model(cycle: &Cycle) -> Result<Model, NoModel> {
    Ok(cycle.one_lag(cycle.static_gain()?, cycle.magnitude_and_lag()))
}
