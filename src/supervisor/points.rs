//! What the supervisor knows of the signals, and of the alarms' outputs.

use crate::control::{BadReading, IoPoint, PointSample};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A signal as the JSON shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalReport {
    /// `None` without a good reading.
    pub value: Option<f64>,
    pub unit: String,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct PointRecord {
    value: Option<f64>,
    /// Its samples, those of them that its device did not serve, and whether the last was one.
    pub samples: u64,
    pub failures: u64,
    pub is_failing: bool,
}

#[derive(Default)]
pub struct PointRecords {
    /// Each signal's name and unit.
    labels: Vec<(String, String)>,
    signals: Vec<PointRecord>,
    alarm_outputs: Vec<PointRecord>,
}

impl PointRecords {
    /// Each signal comes with its name and its unit.
    pub fn new(labels: Vec<(String, String)>, alarm_outputs: usize) -> Self {
        Self {
            signals: vec![PointRecord::default(); labels.len()],
            alarm_outputs: vec![PointRecord::default(); alarm_outputs],
            labels,
        }
    }

    pub(super) fn observe(&mut self, PointSample { point, reading }: PointSample) {
        let record = match point {
            IoPoint::Signal(index) => &mut self.signals[index],
            IoPoint::AlarmOutput(index) => &mut self.alarm_outputs[index],
        };
        record.value = reading.ok();
        record.samples += 1;
        record.is_failing = matches!(reading, Err(BadReading::Stale | BadReading::OutputLost));
        record.failures += u64::from(record.is_failing);
    }

    /// The signals, and then the alarms' outputs.
    pub fn iter(&self) -> impl Iterator<Item = &PointRecord> {
        self.signals.iter().chain(&self.alarm_outputs)
    }

    pub fn signal_reports(&self) -> BTreeMap<String, SignalReport> {
        let signals = self.labels.iter().cloned().zip(&self.signals);
        signals
            .map(|((name, unit), &PointRecord { value, .. })| (name, SignalReport { value, unit }))
            .collect()
    }
}
