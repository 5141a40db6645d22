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
    known: Known,
}

/// What makes a routine sample whole again.
struct Known {
    whole: HeapCons<Sample>,
    /// By loop.
    latest: Vec<Option<Sample>>,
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
        SampleReceiver { routine: routine.1, known: Known { whole: whole.1, latest: vec![None; loops] } },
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
    pub fn receive(&mut self, mut take: impl FnMut(&Sample, bool)) {
        let (older, newer) = self.routine.as_slices();
        let count = older.len() + newer.len();
        for batch in [older, newer] {
            self.known.expand(batch, &mut take);
        }
        self.routine.skip(count);
    }

    /// The same for samples that came by hand.
    #[inline]
    pub fn receive_by_hand(&mut self, batch: &[Routine], take: impl FnMut(&Sample, bool)) {
        self.known.expand(batch, take);
    }
}

impl Known {
    #[inline]
    fn expand(&mut self, batch: &[Routine], mut take: impl FnMut(&Sample, bool)) {
        for &Routine { loop_index, missed, measurement, output } in batch {
            let (sample, is_routine) = match self.latest.get_mut(loop_index as usize) {
                Some(Some(sample)) => {
                    (sample.missed, sample.number) = (missed, sample.number + 1 + u64::from(missed));
                    (sample.status.measurement, sample.status.output, sample.status.drive) =
                        (measurement, output, output);
                    (sample, true)
                }
                _ => {
                    let Some(sample) = self.whole.try_pop() else { continue };
                    (self.latest[sample.loop_index as usize].insert(sample), false)
                }
            };
            take(sample, is_routine);
        }
    }
}
