//! One tick over all loops.

use super::{Command, ControlLink, ControlLoop, Reading, RefusedCommand, Reply, Sample, Signal};
use ringbuf::traits::{Consumer, Observer, Producer};

/// A tick carries out at most this many orders, which bounds its work.
const ORDERS_PER_TICK: usize = 16;

/// The plants, as the loops see them.
pub trait Process {
    /// Called once a tick, before any loop reads.
    fn begin(&mut self, tick: u64);
    /// The measurement of a loop at its sample with that number.
    fn read(&mut self, loop_index: usize, sample: u64) -> Reading;
    /// Another of its signals, after its measurement.
    fn read_signal(&mut self, loop_index: usize, signal: Signal) -> Reading;
    /// Whether the device takes what the loop writes.
    fn takes_output(&self, loop_index: usize) -> bool;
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

struct Scheduled {
    control: ControlLoop,
    ticks_per_sample: u64,
}

impl Scheduled {
    /// The tick of its next sample.
    fn due(&self) -> u64 {
        self.control.samples() * self.ticks_per_sample
    }
}

/// Every loop, and the control thread's end of the rings.
pub struct Controller {
    loops: Vec<Scheduled>,
    /// Outer loops come before their inner ones, which so get their setpoints in the same tick.
    sequence: Vec<usize>,
    timeline: Vec<Timed>,
    next_timed: usize,
    link: ControlLink,
    dropped: u64,
}

impl Controller {
    /// Each loop comes with the ticks that one of its samples takes. `timeline` is in order of time.
    pub fn new(loops: Vec<(ControlLoop, u64)>, timeline: Vec<Timed>, link: ControlLink) -> Self {
        let loops: Vec<Scheduled> = loops
            .into_iter()
            .map(|(control, ticks_per_sample)| Scheduled {
                control,
                ticks_per_sample,
            })
            .collect();
        let plan = |index: usize| loops[index].control.plan();
        let outermost = (0..loops.len()).filter(|&index| !plan(index).is_inner);
        let sequence = outermost
            .flat_map(|index| std::iter::successors(Some(index), |&i| plan(i).inner))
            .collect();
        Self {
            loops,
            sequence,
            timeline,
            next_timed: 0,
            link,
            dropped: 0,
        }
    }

    /// Runs the loops that are due. Ticks only rise, and skip numbers after an overrun.
    pub fn tick(&mut self, tick: u64, process: &mut impl Process) {
        self.take_orders();
        // These come after the orders, so that an event's change of mode finds the law that the same event tuned.
        self.take_timed_commands(tick);
        process.begin(tick);
        for place in 0..self.sequence.len() {
            let loop_index = self.sequence[place];
            if self.loops[loop_index].due() > tick {
                continue;
            }
            self.sample(loop_index, tick, process);
            let status = self.loops[loop_index].control.status();
            if self
                .link
                .samples
                .try_push(Sample { loop_index, status })
                .is_err()
            {
                self.dropped += 1;
            }
        }
        process.finish();
    }

    /// The samples that found the ring full.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// The next tick at which a loop samples.
    pub fn next_due(&self) -> u64 {
        self.loops
            .iter()
            .map(Scheduled::due)
            .min()
            .unwrap_or(u64::MAX)
    }

    fn sample(&mut self, index: usize, tick: u64, process: &mut impl Process) {
        let Scheduled {
            control,
            ticks_per_sample,
        } = &mut self.loops[index];
        let late = tick - control.samples() * *ticks_per_sample;
        let missed = if late == 0 {
            0
        } else {
            late / *ticks_per_sample
        };
        let reading = process.read(index, control.samples() + missed);
        control.confirm_output(process.takes_output(index));
        if control.plan().disturbance_path.is_some() {
            control.sense(
                Signal::Disturbance,
                process.read_signal(index, Signal::Disturbance),
            );
        }
        if control.plan().reads_flow {
            control.sense(Signal::Flow, process.read_signal(index, Signal::Flow));
        }
        if control.plan().inner.is_none() {
            process.write(index, control.sample(reading, missed));
        } else {
            self.sample_outer(index, reading, missed);
        }
    }

    fn sample_outer(&mut self, mut index: usize, reading: Reading, missed: u64) {
        if let Some((outer, inner, _)) = self.with_inner(index) {
            outer.sample_as_outer(reading, missed, inner);
        }
        // A trip goes all the way in at once, however slow the loops in between are.
        while let Some((outer, inner, inner_index)) = self.with_inner(index) {
            outer.pass_trip_to(inner);
            index = inner_index;
        }
    }

    /// A loop, its inner loop, and the index of that.
    fn with_inner(&mut self, index: usize) -> Option<(&mut ControlLoop, &mut ControlLoop, usize)> {
        let inner_index = self.loops[index].control.plan().inner?;
        let [outer, inner] = self.loops.get_disjoint_mut([index, inner_index]).ok()?;
        Some((&mut outer.control, &mut inner.control, inner_index))
    }

    fn take_orders(&mut self) {
        for _ in 0..ORDERS_PER_TICK {
            // With no room for the reply, the old law would have to be freed here.
            if self.link.orders.is_empty() || self.link.replies.is_full() {
                break;
            }
            let Some(mut order) = self.link.orders.try_pop() else {
                break;
            };
            let control = &mut self.loops[order.loop_index].control;
            let result = control.obey(&mut order.command);
            let _ = self.link.replies.try_push(Reply {
                order,
                result,
                status: control.status(),
            });
        }
    }

    fn take_timed_commands(&mut self, tick: u64) {
        while let Some(timed) = self
            .timeline
            .get_mut(self.next_timed)
            .filter(|timed| timed.tick <= tick)
        {
            let control = &mut self.loops[timed.loop_index].control;
            if let Err(refusal) = control.obey(&mut timed.command) {
                // No such command owns memory, so nothing is freed here even if the ring is full.
                let _ = self.link.refused.try_push(RefusedCommand {
                    loop_index: timed.loop_index,
                    command: std::mem::replace(&mut timed.command, Command::Reset),
                    refusal,
                    status: control.status(),
                });
            }
            self.next_timed += 1;
        }
    }
}
