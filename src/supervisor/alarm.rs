//! Alarms: things that an operator should know of, while control goes on.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The names are the alarms' codes in the JSON, so they must stay. The most urgent comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum AlarmCode {
    /// The output's device does not take the output.
    OutputLost,
    /// In manual, the measurement does not answer the output.
    NoResponse,
    /// The disturbance's sensor has no good reading.
    FeedforwardLost,
    /// The flow's sensor has no good reading.
    FlowLost,
    /// The loop oscillates, or runs detuned because it did.
    Oscillation,
    /// The schedule has no tuning for the operating point.
    Schedule,
    /// A job panicked.
    InternalError,
}

/// An alarm as the JSON shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub code: String,
    pub words: String,
    /// When it was raised, in seconds from the start.
    pub since: f64,
    pub acknowledged: bool,
}

/// The alarms that are on. Each code comes and goes by itself.
#[derive(Debug, Default)]
pub struct Alarms(BTreeMap<AlarmCode, Alarm>);

impl Alarms {
    /// An alarm that is on already takes the new words, and keeps its time.
    pub fn raise(&mut self, code: AlarmCode, words: String, time: f64) {
        let since = self.0.get(&code).map_or(time, |alarm| alarm.since);
        self.0.insert(
            code,
            Alarm {
                code: code.to_string(),
                words,
                since,
                acknowledged: false,
            },
        );
    }

    pub fn clear(&mut self, code: AlarmCode) {
        self.0.remove(&code);
    }

    /// The alarms, most urgent first.
    pub fn list(&self) -> Vec<Alarm> {
        self.0.values().cloned().collect()
    }
}
