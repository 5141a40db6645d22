//! Records a relay test from a loop's statuses, and steers it.

use super::sequencer::{Phase, Sequencer};
use super::trace::Trace;
use crate::control::{Command, LoopPlan, Status};
use crate::identify::{Identifier, Record};
use crate::law::relay::{MAX_TEST_SAMPLES, RelayFailure, RelayLevels, RelayPlan};

/// Levels are sent this many times in the time after which the relay would give up.
const RENEWALS: u64 = 4;

/// The output changed during samples that never reached the recorder, so the record would mislead a fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("samples of the test were lost because this PC was too busy; try again when it is not")]
#[non_exhaustive]
pub struct SamplesLost;

/// The record of one relay test. It grows, so it is not for a real-time thread.
pub struct TestRecorder {
    test: u16,
    record: Record,
    /// The flow in each sample, as a share of the nominal one.
    flows: Trace,
    next_sample: u64,
    /// The switches in the record when it was last handed out for a fit.
    examined_switches: usize,
    sequencer: Sequencer,
    failure: Option<RelayFailure>,
    /// The levels that were last sent, the sample at which they are due again, and the samples between two such.
    sent: Option<RelayLevels>,
    renew_at: u64,
    renewal: u64,
}

impl TestRecorder {
    /// A recorder for the test that `status` shows.
    pub fn new(plan: &LoopPlan, status: &Status) -> Self {
        let mut record = Record::new(plan.sample_time, plan.direction);
        record.is_two_sided = plan.cooling.is_some();
        let relay = plan.relay.unwrap_or(RelayPlan::new(plan.sample_time));
        Self {
            test: status.test,
            record,
            flows: Trace::default(),
            next_sample: 0,
            examined_switches: 0,
            sequencer: Sequencer::new(plan, relay, status),
            failure: None,
            sent: None,
            renew_at: 0,
            renewal: relay.unattended / RENEWALS,
        }
    }

    /// Takes the status after each sample. The record begins when the relay does.
    pub fn push(&mut self, status: &Status) -> Result<(), SamplesLost> {
        let record = &mut self.record;
        if let Some(&held) = record.output.last() {
            let gap = status.sample_number().saturating_sub(self.next_sample);
            let unchanged =
                held == status.plant_drive && record.switches.len() == usize::from(status.switches);
            if (gap > status.missed && !unchanged) || gap > MAX_TEST_SAMPLES {
                return Err(SamplesLost);
            }
            record.output.extend((0..gap).map(|_| held));
            record.measurement.extend((0..gap).map(|_| f64::NAN));
            (0..gap).for_each(|_| self.sequencer.skip(held));
        } else if !status.is_testing() || status.measurement.is_none() {
            return Ok(());
        }
        if usize::from(status.switches) > record.switches.len() {
            record.switches.push(record.output.len());
        }
        // Until the test, the plant has rested under the mean of a switched output.
        record.output.push(if record.output.is_empty() {
            status.plant_input
        } else {
            status.plant_drive
        });
        record.measurement.push(status.reading.unwrap_or(f64::NAN));
        (self.flows.len()..record.output.len()).for_each(|_| self.flows.push(status.pace));
        self.next_sample = status.samples;
        if self.failure.is_none() && status.is_testing() {
            self.failure = self.sequencer.follow(status).err();
        }
        record.reading_period = self.sequencer.reading_period;
        if self.sequencer.phase() == Phase::Changeover {
            record.changeover_from.get_or_insert(record.switches.len());
        }
        Ok(())
    }

    /// What the loop is to be told after the latest status. A test whose loop is told nothing ends by itself.
    pub fn command(&mut self) -> Option<Command> {
        let is_due = self.next_sample >= self.renew_at;
        let command = match (self.failure, self.sequencer.levels()) {
            // The failure is sent at once, and then no more often than levels are.
            (Some(failure), _) if self.sent.take().is_some() || is_due => {
                Command::FailTest(self.test, failure)
            }
            (None, Some(levels)) if self.sent.replace(levels) != Some(levels) || is_due => {
                Command::Steer(self.test, levels)
            }
            _ => return None,
        };
        self.renew_at = self.next_sample + self.renewal;
        Some(command)
    }

    /// What the test is doing.
    pub fn phase(&self) -> Phase {
        self.sequencer.phase()
    }

    /// The record, if it has grown enough since it was last handed out to be worth another fit.
    pub fn ready_for(&mut self, identifier: &Identifier) -> Option<&Record> {
        let switches = self.record.switches.len();
        if switches <= self.examined_switches || !identifier.looks_at(switches) {
            return None;
        }
        self.examined_switches = switches;
        Some(&self.record)
    }

    /// The mean flow of the last two periods, as a share of the nominal one. The record's dead time is that at this flow.
    pub fn flow(&self) -> f64 {
        let switches = &self.record.switches;
        let first = switches
            .len()
            .checked_sub(5)
            .map_or(0, |index| switches[index]);
        self.flows.mean(first..self.flows.len())
    }

    /// The number of the test.
    pub fn test(&self) -> u16 {
        self.test
    }

    pub(crate) fn record(&self) -> &Record {
        &self.record
    }

    pub(crate) fn next_sample(&self) -> u64 {
        self.next_sample
    }
}
