//! What a real valve or heater makes of its command.

use super::PlantDetails;
use super::sensor::rounded;

/// An actuator's imperfections, all in the units of the plant's input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ActuatorSpec {
    /// Its end stops.
    pub limits: [f64; 2],
    /// Its greatest speed, in units a second.
    pub rate: f64,
    /// It stays where it is until the command is this far away, and then slips all the way.
    pub stiction: f64,
}

impl ActuatorSpec {
    pub const IDEAL: Self = Self {
        limits: [f64::NEG_INFINITY, f64::INFINITY],
        rate: f64::INFINITY,
        stiction: 0.0,
    };
}

#[derive(Clone, Debug)]
pub(super) struct Actuator {
    spec: ActuatorSpec,
    resolution: f64,
    curve: Vec<[f64; 2]>,
    position: f64,
    slipping: bool,
}

impl Actuator {
    /// There is none for a plant that gets just what it is told.
    pub fn new(spec: Option<ActuatorSpec>, details: &PlantDetails, position: f64) -> Option<Self> {
        let is_needed = spec.is_some()
            || details.actuator_resolution > 0.0
            || !details.actuator_curve.is_empty();
        is_needed.then(|| Self {
            spec: spec.unwrap_or(ActuatorSpec::IDEAL),
            resolution: details.actuator_resolution,
            curve: details.actuator_curve.clone(),
            position,
            slipping: false,
        })
    }

    /// What it delivers after `step` seconds.
    pub fn follow(&mut self, command: f64, step: f64) -> f64 {
        let command = rounded(command, self.resolution);
        let ActuatorSpec {
            limits: [low, high],
            rate,
            stiction,
        } = self.spec;
        if self.slipping || (command - self.position).abs() > stiction {
            let wanted = command.max(low).min(high);
            self.position = wanted
                .max(self.position - rate * step)
                .min(self.position + rate * step);
            self.slipping = self.position != wanted;
        }
        self.delivery()
    }

    /// The curve is straight between its points, and flat beyond its ends.
    pub fn delivery(&self) -> f64 {
        let next = self
            .curve
            .partition_point(|point| point[0] <= self.position);
        match (self.curve[..next].last(), self.curve.get(next)) {
            (Some([x0, y0]), Some([x1, y1])) => y0 + (y1 - y0) * (self.position - x0) / (x1 - x0),
            (Some([_, end]), None) | (None, Some([_, end])) => *end,
            (None, None) => self.position,
        }
    }
}
