//! One tick over all loops.

use super::samples::SampleSender;
use super::slot::Slot;
use super::{Command, ControlLink, ControlLoop, PartsPlan, Reading, Reply, Routine, prefetch_ahead};
use ringbuf::traits::{Consumer, Observer, Producer};
use std::hint::cold_path;

/// Orders carried out in one tick at most, which bounds the tick's work.
const ORDERS_PER_TICK: usize = 16;

/// What a loop may measure besides what it controls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Disturbance,
    Flow,
}

/// The plants, as the loops see them.
pub trait Process {
    /// Called once a tick, before any loop reads.
    fn begin(&mut self, tick: u64);
    /// The measurement of a loop at its sample with that number.
    fn read(&mut self, loop_index: usize, sample: u64) -> Reading;
    /// Another of its signals, after its measurement.
    fn read_signal(&mut self, loop_index: usize, signal: Signal) -> Reading;
    fn write(&mut self, loop_index: usize, output: f64);
    /// Called once a tick, after every loop has written.
    fn finish(&mut self);
}

/// A command that a scenario gives at a set tick.
#[derive(Debug)]
pub struct Timed {
    pub tick: u64,
    pub loop_index: usize,
    pub command: Command,
}

/// Every loop, and the control thread's end of the rings.
pub struct Controller {
    slots: Vec<Slot>,
    /// Outer loops come before their inner ones, which so get their setpoints in the same tick.
    order: Vec<usize>,
    timeline: Vec<Timed>,
    next_timed: usize,
    link: ControlLink,
}

impl Controller {
    /// Each loop comes with its ticks a sample. `timeline` is in order of time.
    pub fn new(loops: Vec<(ControlLoop, u64)>, timeline: Vec<Timed>, link: ControlLink) -> Self {
        let outermost = (0..loops.len()).filter(|&index| !loops[index].0.parts().is_inner);
        let order = outermost
            .flat_map(|index| std::iter::successors(Some(index), |&index| loops[index].0.parts().inner))
            .collect();
        let slots = (0..).zip(loops).map(|(index, (control, ticks))| Slot::new(index, control, ticks)).collect();
        Self { slots, order, timeline, next_timed: 0, link }
    }

    /// Runs the loops that are due. Ticks only rise, and skip numbers after an overrun.
    pub fn tick(&mut self, tick: u64, process: &mut impl Process) {
        self.tick_by_hand(tick, process);
        self.link.samples.publish();
    }

    /// The same for a supervisor on this thread, which is handed the samples with no ring between.
    #[inline(always)]
    pub fn tick_by_hand(&mut self, tick: u64, process: &mut impl Process) -> &[Routine] {
        if !self.link.orders.is_empty() || self.timeline.get(self.next_timed).is_some_and(|timed| timed.tick <= tick) {
            self.take_orders(tick);
        }
        process.begin(tick);
        self.link.samples.begin();
        run_loops(&mut self.slots, &self.order, tick, process, &mut self.link.samples);
        process.finish();
        self.link.samples.batch()
    }

    /// Samples that found the ring full.
    pub fn dropped(&self) -> u64 {
        self.link.samples.dropped
    }

    /// The next tick at which a loop samples.
    #[inline]
    pub fn next_due(&self) -> u64 {
        self.slots.iter().map(|slot| slot.due()).min().unwrap_or(u64::MAX)
    }

    #[cold]
    fn take_orders(&mut self, tick: u64) {
        for _ in 0..ORDERS_PER_TICK {
            // With no room for the reply, the old law would have to be freed here.
            if self.link.orders.is_empty() || self.link.replies.is_full() {
                break;
            }
            let Some(mut order) = self.link.orders.try_pop() else { break };
            let control = self.slots[order.loop_index].control();
            let result = control.obey(&mut order.command);
            let _ = self.link.replies.try_push(Reply {
                order,
                result,
                samples: control.samples(),
                status: control.status(),
            });
        }
        // After the orders, so that an event's change of mode finds the law that the same event tuned.
        while let Some(timed) = self.timeline.get_mut(self.next_timed).filter(|timed| timed.tick <= tick) {
            // A scenario's command that is refused, as during a fault, shows in the trace.
            let _ = self.slots[timed.loop_index].control().obey(&mut timed.command);
            self.next_timed += 1;
        }
    }
}

#[inline(never)]
fn run_loops(slots: &mut [Slot], order: &[usize], tick: u64, process: &mut impl Process, samples: &mut SampleSender) {
    for &index in order {
        let due = slots[index].due();
        if due == tick {
            prefetch_ahead(slots, index, Slot::prefetch);
            sample(slots, index, tick, process, samples);
        } else if due < tick {
            sample_late(slots, index, tick, process, samples);
        }
    }
}

/// Compiled apart, so that a sample on time has no code for missed ones.
#[cold]
#[inline(never)]
fn sample_late(slots: &mut [Slot], index: usize, tick: u64, process: &mut impl Process, samples: &mut SampleSender) {
    sample(slots, index, tick, process, samples);
}

#[inline(always)]
fn sample(slots: &mut [Slot], index: usize, tick: u64, process: &mut impl Process, samples: &mut SampleSender) {
    let (number, missed) = slots[index].sample_at(tick);
    let reading = process.read(index, number);
    if let Ok(measurement) = reading
        && let Some(output) = slots[index].cruise(measurement, missed, samples)
    {
        return process.write(index, output);
    }
    cold_path();
    // Made anew, so that it is not stored on the way to a cruise.
    sample_in_full(slots, index, reading.map_or_else(Err, Ok), missed, process);
    slots[index].end_full_sample(missed, samples);
}

/// The sample of a loop that does not cruise, with its signals and its inner loop.
#[inline(never)]
fn sample_in_full(slots: &mut [Slot], index: usize, reading: Reading, missed: u64, process: &mut impl Process) {
    let PartsPlan { reads_disturbance, reads_flow, inner, .. } = *slots[index].control().parts();
    for (signal, _) in
        [(Signal::Disturbance, reads_disturbance), (Signal::Flow, reads_flow)].into_iter().filter(|signal| signal.1)
    {
        slots[index].control().sense(signal, process.read_signal(index, signal));
    }
    let Some(inner) = inner else { return process.write(index, slots[index].control().sample(reading, missed)) };
    let seen = slots[inner].control().as_inner();
    slots[index].control().lead(seen);
    let setpoint = slots[index].control().sample(reading, missed);
    let outer = slots[index].control().status();
    slots[inner].control().follow(setpoint, &outer);
}
