//! Sensor curves: from what a device measures to the process value, and back for an emulator.
//!
//! A curve is monotonic, and covers only what a sound sensor can give. Anything beyond, as from an open or a shorted
//! one, is a bad reading.

mod resistance;
mod settings;
#[cfg(test)]
mod tests;
mod thermocouple;

pub use settings::{ColdJunctionSettings, SensorSettings, table};

use super::scale::map;
use crate::law::Limits;
use resistance::ResistiveSensor;
use thermocouple::ThermocoupleType;

/// Noise takes a transmitter this share of its span past its ends. A broken 4 to 20 mA loop reads far less.
const TRANSMITTER_MARGIN: f64 = 0.05;
/// This many halvings take 2,000 K down to less than a microkelvin.
const HALVINGS: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub enum Curve {
    /// Points of the device's number and the value, in rising order of the first.
    Table(Vec<[f64; 2]>),
    /// The signal is the share of a differential pressure's span, and the value the flow in this range.
    SquareRoot(Limits),
    /// The signal is in ohms, or is the share of a divider's supply.
    Resistive(ResistiveSensor),
    /// The signal is in millivolts.
    Thermocouple(ThermocoupleType),
}

impl Curve {
    /// The values that it can give.
    pub fn range(&self) -> Limits {
        match self {
            Self::Table(points) => Limits::between([points[0][1], points[points.len() - 1][1]]),
            Self::SquareRoot(_) => Limits::NONE,
            Self::Resistive(sensor) => sensor.range_celsius(),
            Self::Thermocouple(couple) => couple.range_celsius(),
        }
    }

    /// The value, if a sound sensor could have given that signal. Only a thermocouple has a cold junction.
    pub fn value(&self, signal: f64, cold_junction_celsius: f64) -> Option<f64> {
        match self {
            Self::Table(points) => (points[0][0]..=points[points.len() - 1][0])
                .contains(&signal)
                .then(|| {
                    let next = points.partition_point(|point| point[0] < signal).max(1);
                    let [raws, values] = segment(points, next);
                    map(signal, raws, values)
                }),
            Self::SquareRoot(Limits { low, high }) => {
                let is_sound = (-TRANSMITTER_MARGIN..=1.0 + TRANSMITTER_MARGIN).contains(&signal);
                is_sound.then(|| low + (high - low) * signal.max(0.0).sqrt())
            }
            Self::Resistive(sensor) => sensor.celsius(signal),
            Self::Thermocouple(couple) => couple.celsius(signal, cold_junction_celsius),
        }
    }

    /// What the sensor gives at that value. Past its range that is a signal which [`Curve::value`] refuses.
    pub fn signal(&self, value: f64, cold_junction_celsius: f64) -> f64 {
        match self {
            Self::Table(points) => {
                let way = (points[1][1] - points[0][1]).signum();
                let next = points
                    .partition_point(|point| way * point[1] < way * value)
                    .clamp(1, points.len() - 1);
                let [raws, values] = segment(points, next);
                map(value, values, raws)
            }
            Self::SquareRoot(Limits { low, high }) => {
                let share = (value - low) / (high - low);
                share * share.abs()
            }
            Self::Resistive(sensor) => sensor.signal(value),
            Self::Thermocouple(couple) => {
                couple.millivolts(value) - couple.millivolts(cold_junction_celsius)
            }
        }
    }
}

/// The device's numbers and the values at the two ends of the segment before the point `next`.
fn segment(points: &[[f64; 2]], next: usize) -> [[f64; 2]; 2] {
    [0, 1].map(|column| [points[next - 1][column], points[next][column]])
}

/// Where in `range` a rising function has that value, if anywhere. Bisection always takes the same short time.
fn inverse(function: impl Fn(f64) -> f64, range: Limits, value: f64) -> Option<f64> {
    let Limits { mut low, mut high } = range;
    (function(low)..=function(high)).contains(&value).then(|| {
        for _ in 0..HALVINGS {
            let middle = low.midpoint(high);
            if function(middle) < value {
                low = middle;
            } else {
                high = middle;
            }
        }
        low.midpoint(high)
    })
}
