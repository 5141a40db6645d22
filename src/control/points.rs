//! The inputs and outputs that are no loop's own: signals for interlocks and remote setpoints, and outputs for alarms.

use super::{BadReading, InputFilter, Process, Reading, Status};
use ringbuf::HeapProd;
use ringbuf::traits::Producer;

/// A signal or an alarm's output, by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IoPoint {
    Signal(usize),
    AlarmOutput(usize),
}

/// What a signal read, or what an alarm's output was sent. An error says why it did not get there.
#[derive(Clone, Copy, Debug)]
pub struct PointSample {
    pub point: IoPoint,
    pub reading: Reading,
}

/// One of the alarms that turn an output on.
#[derive(Clone, Copy, Debug)]
pub struct AlarmSource {
    pub loop_index: usize,
    /// Its place among that loop's alarms.
    pub place: usize,
    /// Whether acknowledging it turns the output off.
    pub is_horn: bool,
}

impl AlarmSource {
    fn is_on(&self, status: &Status) -> bool {
        let is_silenced = self.is_horn && status.alarms.acknowledged.contains(self.place);
        status.alarms.standing.contains(self.place) && !is_silenced
    }
}

/// The ticks at which a point is served.
struct Cadence {
    ticks_per_sample: u64,
    next_sample: u64,
}

impl Cadence {
    fn new(ticks_per_sample: u64) -> Self {
        Self {
            ticks_per_sample,
            next_sample: 0,
        }
    }

    /// The number of the sample, if one is due.
    fn take(&mut self, tick: u64) -> Option<u64> {
        let sample = tick / self.ticks_per_sample;
        let is_due = sample >= self.next_sample;
        self.next_sample = sample + 1;
        is_due.then_some(sample)
    }
}

#[derive(Default)]
pub struct Points {
    signals: Vec<(Cadence, InputFilter, Reading)>,
    alarm_outputs: Vec<(Cadence, Vec<AlarmSource>)>,
}

impl Points {
    pub fn add_signal(&mut self, ticks_per_sample: u64, filter: InputFilter) {
        self.signals.push((
            Cadence::new(ticks_per_sample),
            filter,
            Err(BadReading::Stale),
        ));
    }

    pub fn add_alarm_output(&mut self, ticks_per_sample: u64, alarms: Vec<AlarmSource>) {
        self.alarm_outputs
            .push((Cadence::new(ticks_per_sample), alarms));
    }

    /// The latest reading of a signal.
    pub(super) fn signal(&self, index: usize) -> Reading {
        self.signals[index].2
    }

    pub(super) fn read(
        &mut self,
        tick: u64,
        process: &mut impl Process,
        ring: &mut HeapProd<PointSample>,
    ) {
        for (index, (cadence, filter, reading)) in self.signals.iter_mut().enumerate() {
            if let Some(sample) = cadence.take(tick) {
                *reading = filter.pass(process.read_named_signal(index, sample));
                // These are only shown, so one that finds the ring full is no loss.
                let _ = ring.try_push(PointSample {
                    point: IoPoint::Signal(index),
                    reading: *reading,
                });
            }
        }
    }

    pub(super) fn write(
        &mut self,
        tick: u64,
        status: impl Fn(usize) -> Status,
        process: &mut impl Process,
        ring: &mut HeapProd<PointSample>,
    ) {
        for (index, (cadence, alarms)) in self.alarm_outputs.iter_mut().enumerate() {
            if cadence.take(tick).is_some() {
                let is_on = alarms
                    .iter()
                    .any(|alarm| alarm.is_on(&status(alarm.loop_index)));
                let is_taken = process.write_alarm_output(index, is_on);
                let _ = ring.try_push(PointSample {
                    point: IoPoint::AlarmOutput(index),
                    reading: is_taken
                        .then_some(f64::from(is_on))
                        .ok_or(BadReading::OutputLost),
                });
            }
        }
    }
}
