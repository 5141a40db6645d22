//! A named signal: an input that is no loop's measurement.

use super::scale::plausible;
use super::{Channel, Device};
use crate::control::{BadReading, Reading};
use crate::law::Limits;
use std::ops::Range;
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct SignalPlan {
    pub name: String,
    pub unit: String,
    pub channel: Option<Channel>,
    /// The readings that a working sensor can give.
    pub plausible: Limits,
    /// The time constant of its filter, in seconds.
    pub filter: f64,
    /// It is read so often that each loop which watches it has a fresh reading.
    pub period: Duration,
    /// The scenario's values, each with its sample and in that order. NaN is a lost sensor.
    pub steps: Vec<(u64, f64)>,
    /// The samples in which the scenario has a fault of its device.
    pub cuts: Vec<Range<u64>>,
}

impl SignalPlan {
    /// What the scenario has its sensor say at that sample.
    pub fn scripted(&self, sample: u64) -> f64 {
        let past = &self.steps[..self.steps.partition_point(|step| step.0 <= sample)];
        past.last().map_or(0.0, |step| step.1)
    }

    /// Without a channel, the scenario stands in for the device.
    pub(super) fn read(&self, sample: u64, devices: &mut [Box<dyn Device>]) -> Reading {
        match &self.channel {
            Some(channel) => plausible(channel.read(devices)?, self.plausible),
            None if self.cuts.iter().any(|cut| cut.contains(&sample)) => Err(BadReading::Stale),
            None => plausible(self.scripted(sample), self.plausible),
        }
    }
}
