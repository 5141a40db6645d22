//! The ring of samples, from the control thread to the supervisor.
//!
//! Most samples differ from the loop's last only in their measurement and output, and only those travel.

use super::Status;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// One sample of one loop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub loop_index: u32,
    /// Samples before this one that an overrun skipped, with the output held.
    pub missed: u32,
    /// The sample's number, from 0.
    pub number: u64,
    pub status: Status,
}

/// A sample that follows on from one that was sent.
// The two numbers stand apart, or they are read back as one, which waits until both writes are done.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Routine {
    pub measurement: f64,
    pub loop_index: u32,
    pub missed: u32,
    pub output: f64,
}

impl Routine {
    /// Keeps the place of a sample that is in the ring of whole ones.
    const WHOLE: Self = Self { loop_index: u32::MAX, missed: 0, measurement: 0.0, output: 0.0 };

    /// Turns the loop's last sample into this one.
    #[inline(always)]
    fn follow<'a>(&self, sample: &'a mut Sample) -> &'a Sample {
        let Self { missed, measurement, output, .. } = *self;
        (sample.missed, sample.number) = (missed, sample.number + 1 + u64::from(missed));
        (sample.status.measurement, sample.status.output, sample.status.drive) = (measurement, output, output);
        sample
    }
}

pub struct SampleSender {
    routine: HeapProd<Routine>,
    whole: HeapProd<Sample>,
    /// A place for each sample that a tick can have and the ring has room for. They go into the ring together.
    batch: Vec<Routine>,
    filled: usize,
    /// What the ring is known to have room for, with the batch.
    room: usize,
    /// Samples that found the ring full.
    pub dropped: u64,
}

pub struct SampleReceiver {
    routine: HeapCons<Routine>,
    whole: HeapCons<Sample>,
    /// By loop: what makes a routine sample whole again.
    latest: Vec<Option<Sample>>,
    /// Where each waiting sample is, after the index of its loop. It is kept for its memory.
    places: Vec<(u32, Place)>,
}

/// A place in one of the two rings, from the oldest.
#[derive(Clone, Copy)]
enum Place {
    Routine(u32),
    Whole(u32),
}

/// The order in which the samples of different loops are taken in. Those of one loop always keep theirs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sequence {
    ByTime,
    /// With many loops this is faster, since a loop's records are fetched once for all its samples.
    ByLoop,
}

pub(super) fn ring(loops: usize, room: usize) -> (SampleSender, SampleReceiver) {
    let (routine, whole) = (HeapRb::new(room).split(), HeapRb::new(room).split());
    (
        SampleSender {
            routine: routine.0,
            whole: whole.0,
            batch: Vec::with_capacity(loops),
            filled: 0,
            room,
            dropped: 0,
        },
        SampleReceiver { routine: routine.1, whole: whole.1, latest: vec![None; loops], places: Vec::new() },
    )
}

impl SampleSender {
    /// Returns whether there was room. If not, the loop's next sample must be sent whole.
    #[inline(always)]
    pub fn send_routine(&mut self, sample: Routine) -> bool {
        let Some(place) = self.batch.get_mut(self.filled) else {
            std::hint::cold_path();
            self.dropped += 1;
            return false;
        };
        (*place, self.filled) = (sample, self.filled + 1);
        true
    }

    /// Returns whether there was room.
    pub fn send_whole(&mut self, sample: Sample) -> bool {
        // The receiver frees a whole sample before its place, so there is room for the one if for the other.
        self.send_routine(Routine::WHOLE) && self.whole.try_push(sample).is_ok()
    }

    /// Called before a tick's first sample.
    #[inline]
    pub fn begin(&mut self) {
        if self.room < self.batch.capacity() {
            self.room = self.routine.vacant_len();
        }
        self.batch.resize(self.room.min(self.batch.capacity()), Routine::WHOLE);
        self.filled = 0;
    }

    /// This tick's samples.
    #[inline]
    pub fn batch(&self) -> &[Routine] {
        &self.batch[..self.filled]
    }

    /// Puts them into the ring.
    pub fn publish(&mut self) {
        self.room -= self.routine.push_slice(&self.batch[..self.filled]);
    }
}

impl SampleReceiver {
    /// Shows each sample in the ring to `take`, and says whether it is routine: as the loop's last, but for its
    /// number, measurement and output.
    #[inline]
    pub fn receive(&mut self, sequence: Sequence, mut take: impl FnMut(&Sample, bool)) {
        let Self { routine, whole, latest, places } = self;
        // In this order, so that each place that is kept has its whole sample.
        let (routines, wholes) = (routine.as_slices(), whole.as_slices());
        let mut whole_count = 0;
        places.clear();
        places.extend((0..).zip(routines.0.iter().chain(routines.1)).map(|(place, sample)| {
            if sample.loop_index != Routine::WHOLE.loop_index {
                return (sample.loop_index, Place::Routine(place));
            }
            whole_count += 1;
            (nth(wholes, whole_count - 1).loop_index, Place::Whole(whole_count - 1))
        }));
        if sequence == Sequence::ByLoop {
            places.sort_by_key(|place| place.0);
        }
        for &(loop_index, place) in places.iter() {
            let latest = &mut latest[loop_index as usize];
            let (sample, is_routine) = match (place, latest) {
                (Place::Routine(place), Some(sample)) => (nth(routines, place).follow(sample), true),
                (Place::Routine(_), None) => continue,
                (Place::Whole(place), latest) => (&*latest.insert(*nth(wholes, place)), false),
            };
            take(sample, is_routine);
        }
        whole.skip(whole_count as usize);
        routine.skip(places.len());
    }

    /// The same for samples that came by hand.
    #[inline]
    pub fn receive_by_hand(&mut self, batch: &[Routine], mut take: impl FnMut(&Sample, bool)) {
        let Self { whole, latest, .. } = self;
        for routine in batch {
            let (sample, is_routine) = match latest.get_mut(routine.loop_index as usize) {
                Some(Some(sample)) => (routine.follow(sample), true),
                _ => {
                    let Some(sample) = whole.try_pop() else { continue };
                    (&*latest[sample.loop_index as usize].insert(sample), false)
                }
            };
            take(sample, is_routine);
        }
    }
}

/// From the two parts of a ring.
#[inline]
fn nth<'a, T>((older, newer): (&'a [T], &'a [T]), place: u32) -> &'a T {
    older.get(place as usize).unwrap_or_else(|| &newer[place as usize - older.len()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::slot::tests::control_loop;
    use crate::law::{Gains, PidGains};
    use rand::{RngExt, SeedableRng};

    /// With whole and routine samples mixed, round the end of the ring, and while a tick is half done.
    #[test]
    fn in_either_sequence_each_loop_gets_its_own_samples_in_order() {
        let status = control_loop(&Gains::Pid(PidGains::new(1.0, 0.0, 0.0, 0.0))).status();
        for sequence in [Sequence::ByTime, Sequence::ByLoop] {
            let ((mut sender, mut receiver), mut random) = (ring(5, 37), rand_pcg::Pcg64Mcg::seed_from_u64(1));
            let (mut setpoints, mut published) = ([0.0; 5], Vec::new());
            for number in 0..2000 {
                let mut sent = Vec::new();
                sender.begin();
                for loop_index in [3, 0, 4, 1, 2] {
                    let (measurement, is_routine) = (random.random(), number > 0 && random.random_ratio(2, 3));
                    let setpoint = &mut setpoints[loop_index as usize];
                    if is_routine {
                        assert!(sender.send_routine(Routine { loop_index, missed: 0, measurement, output: 0.0 }));
                    } else {
                        *setpoint = random.random();
                        let status = Status { setpoint: *setpoint, measurement, ..status };
                        assert!(sender.send_whole(Sample { loop_index, missed: 0, number, status }));
                    }
                    sent.push((loop_index, number, *setpoint, measurement, is_routine));
                }
                if published.len() >= 25 || random.random_ratio(1, 4) {
                    let mut received = Vec::new();
                    receiver.receive(sequence, |Sample { loop_index, number, status, .. }, is_routine| {
                        received.push((*loop_index, *number, status.setpoint, status.measurement, is_routine));
                    });
                    if sequence == Sequence::ByLoop {
                        published.sort_by_key(|sample: &(u32, u64, f64, f64, bool)| (sample.0, sample.1));
                    }
                    assert_eq!(received, std::mem::take(&mut published));
                }
                sender.publish();
                published.extend(sent);
            }
        }
    }
}
