//! A plant's `actuator` table.

use crate::settings::{Invalid, Rate, require, require_positive, require_within};
use deadtime_hil::{ActuatorSpec, PlantDetails, PlantSpec};

/// A real curve is given by ten or twenty points.
const MOST_POINTS: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActuatorSettings {
    pub limits: Option<[f64; 2]>,
    pub rate: Option<Rate>,
    pub stiction: Option<f64>,
    pub resolution: Option<f64>,
    pub curve: Option<Vec<[f64; 2]>>,
}

impl ActuatorSettings {
    /// Puts the keys that are set in the place of what the plant has.
    pub(super) fn apply(
        &self,
        spec: &mut PlantSpec,
        details: &mut PlantDetails,
    ) -> Result<(), Invalid> {
        require(
            self.limits.is_none_or(|[low, high]| low < high),
            "limits",
            "must be [low, high] with low below high",
        )?;
        require_positive(self.rate.map(|rate| rate.0), "rate")?;
        require_within(self.stiction, 0.0, 1e30, "stiction")?;
        require_within(self.resolution, 0.0, 1e30, "resolution")?;
        if let Some(curve) = &self.curve {
            require(
                (2..=MOST_POINTS).contains(&curve.len()) && curve.is_sorted_by(|a, b| a[0] < b[0]),
                "curve",
                format_args!(
                    "must list 2 to {MOST_POINTS} points [position, delivered], with rising positions"
                ),
            )?;
            details.actuator_curve.clone_from(curve);
        }
        details.actuator_resolution = self.resolution.unwrap_or(details.actuator_resolution);
        let own = spec.actuator.unwrap_or(ActuatorSpec::IDEAL);
        spec.actuator = Some(ActuatorSpec {
            limits: self.limits.unwrap_or(own.limits),
            rate: self.rate.map_or(own.rate, |rate| rate.0),
            stiction: self.stiction.unwrap_or(own.stiction),
        });
        Ok(())
    }
}
