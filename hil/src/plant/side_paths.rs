//! The paths from a disturbance, from cooling and from other zones to the measurement.

use super::{Plant, PlantDetails, PlantError, PlantSpec, Transfer};

/// The paths whose responses add to that of the main one.
#[derive(Clone, Debug)]
pub(super) struct SidePaths {
    pub disturbance: Option<Plant>,
    pub cooling: Option<Plant>,
    /// Each comes with its zone's latest value.
    pub neighbours: Vec<(Plant, f64)>,
}

impl SidePaths {
    pub fn new(
        spec: &PlantSpec,
        details: &PlantDetails,
        cooling_input: f64,
        step: f64,
    ) -> Result<Option<Self>, PlantError> {
        let path = |transfer: &Transfer, initial_input| {
            Plant::new(
                &PlantSpec {
                    initial_input,
                    ..transfer.clone().into()
                },
                step,
                0,
            )
        };
        let neighbours = details
            .neighbours
            .iter()
            .map(|transfer| Ok((path(transfer, 0.0)?, 0.0)));
        let this = Self {
            disturbance: spec
                .disturbance
                .as_ref()
                .map(|transfer| path(transfer, 0.0))
                .transpose()?,
            cooling: details
                .cooling
                .as_ref()
                .map(|transfer| path(transfer, cooling_input))
                .transpose()?,
            neighbours: neighbours.collect::<Result<_, _>>()?,
        };
        let has_any = this.paths().next().is_some();
        Ok(has_any.then_some(this))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Plant> {
        let neighbours = self.neighbours.iter().map(|(path, _)| path);
        self.disturbance
            .iter()
            .chain(&self.cooling)
            .chain(neighbours)
    }
}
