//! A device's faults in a scenario.

use std::ops::Range;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum DeviceFault {
    Unplug,
    PowerCycle,
    Corrupt,
    Late,
}

/// A fault and when it lasts, in seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    pub fault: DeviceFault,
    pub time: Range<f64>,
}

/// What an outage does to a loop whose plant stands in for the device.
#[derive(Clone, Debug, PartialEq)]
pub struct Cut {
    pub samples: Range<u64>,
    /// Whether the loop has no good reading meanwhile, and whether each of its signals has none.
    pub spoils_reading: bool,
    pub spoils_signals: [bool; 2],
    /// Whether the loop's outputs are lost.
    /// Second comes the cooling.
    pub blocks: [bool; 2],
    /// The sample from which the device gives an output of its own, and that output.
    pub fallback: Option<(u64, [f64; 2])>,
}
