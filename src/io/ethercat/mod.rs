//! EtherCAT, exchanged inside the control thread's cycle.
//!
//! Bringing a segment up allocates and takes long, so a recovery thread does it. The [`Bus`] passes
//! between the two threads through rings, and only the one that holds it sends frames.

mod bring_up;
mod bus;
pub mod coalescing;
mod cycle;
mod layout;
mod link;
mod misses;
mod plan;
mod presentation;
mod profile;
mod recovery;
mod scan;
mod socket;

pub use plan::{EtherCatPlan, MAX_TERMINALS, SdoWrite};
pub use profile::{Kind, Profile};
pub use scan::{Found, scan};

use super::{Condition, Device, Health, Priority, clock};
use crate::control::{BadReading, Reading};
use bus::{Bus, Miss};
use crossbeam_channel::{Receiver, bounded};
use misses::{FrameCounts, MissWatch};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use recovery::Recovery;
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{
    AtomicBool,
    Ordering::{Relaxed, SeqCst},
};
use std::{thread, time::Duration};

/// Replies in a row with a wrong count that are ridden out.
const MISCOUNTS: u32 = 3;
const CLOSE_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
struct Flags {
    started: AtomicBool,
    closing: AtomicBool,
    frames: FrameCounts,
    health: Health,
}

/// The control thread's side.
struct Segment {
    plan: EtherCatPlan,
    /// How long the control thread waits for its frame.
    timeout: Duration,
    /// Set before each sleep, to expire just before that wait would. Nothing waits for it. But a wait whose
    /// timeout is the CPU's nearest timer programs the hardware twice, between the tick and its output.
    nearer_timer: TimerFd,
    bus: Option<Box<Bus>>,
    from_recovery: HeapCons<Box<Bus>>,
    to_recovery: HeapProd<Box<Bus>>,
    flags: Arc<Flags>,
    closed: Receiver<Result<(), String>>,
    fresh: bool,
    miscounts: u32,
    /// The loops' latest outputs, which a bus that comes back must carry from its first frame.
    outputs: Vec<f64>,
    changed: bool,
}

/// Returns once the segment is in OP, with safe outputs.
fn open(
    plan: &EtherCatPlan,
    tick: Duration,
    priority: &Priority,
) -> Result<Box<dyn Device>, String> {
    let nearer_timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)
        .map_err(|error| format!("device {}: cannot make a timer: {error}", plan.name))?;
    let (to_control, from_recovery) = HeapRb::new(1).split();
    let (to_recovery, from_control) = HeapRb::new(1).split();
    let (ready_sender, ready) = bounded(1);
    let (closed_sender, closed) = bounded(1);
    let flags = Arc::<Flags>::default();
    let timeout = plan.timeout.unwrap_or(tick / 2);
    let mut recovery = Recovery {
        plan: plan.clone(),
        tick,
        flags: flags.clone(),
        to_control,
        from_control,
        bus: None,
        misses: MissWatch::new(timeout),
    };
    let priority = priority.clone();
    let keep = move || {
        priority();
        let started = socket::claim(&recovery.plan.interface).and_then(|claim| {
            recovery
                .bus
                .insert(Box::new(Bus::open(&recovery.plan)?))
                .bring_up(&recovery.plan, tick)
                .map(|()| claim)
        });
        let _ = ready_sender.send(started.as_ref().map(drop).map_err(String::clone));
        if started.is_ok() {
            // The panic hook stops the daemon; this thread still steps the bus down.
            let _ = catch_unwind(AssertUnwindSafe(|| recovery.serve()));
            let _ = closed_sender.send(recovery.close());
        }
    };
    let spawned = thread::Builder::new()
        .name("ethercat".into())
        .stack_size(4 << 20)
        .spawn(keep)
        .map_err(|error| error.to_string());
    spawned
        .and_then(|_| ready.recv().map_err(|error| error.to_string())?)
        .map_err(|problem| format!("device {}: {problem}", plan.name))?;
    Ok(Box::new(Segment {
        plan: plan.clone(),
        timeout,
        nearer_timer,
        bus: None,
        from_recovery,
        to_recovery,
        flags,
        closed,
        fresh: false,
        miscounts: 0,
        outputs: plan.outputs.iter().map(|output| output.safe).collect(),
        changed: false,
    }))
}

impl Segment {
    fn hand_back(&mut self) {
        // There is one bus and the ring holds one, so nothing is dropped here.
        self.to_recovery.push_iter(self.bus.take().into_iter());
    }
}

impl Device for Segment {
    fn health(&self) -> Health {
        self.flags.health.clone()
    }

    fn start(&mut self, _epoch: Duration) {
        self.flags.started.store(true, SeqCst);
    }

    fn begin(&mut self, _tick: u64) {
        if let Some(mut bus) = self.from_recovery.try_pop() {
            self.outputs
                .iter()
                .enumerate()
                .for_each(|(output, &raw)| bus.set_output(output, raw));
            self.bus = Some(bus);
        }
        self.fresh = false;
        let Some(bus) = &mut self.bus else { return };
        let now = clock::now();
        let result = bus.exchange(now + self.timeout);
        self.fresh = result.is_ok();
        let frames = &self.flags.frames;
        frames.sent.fetch_add(1, Relaxed);
        let is_missed = matches!(result, Err(Miss::Link(_)));
        frames.missed.fetch_add(is_missed.into(), Relaxed);
        frames.late.fetch_add(bus.take_late_frames(), Relaxed);
        self.miscounts = if result == Err(Miss::Count) {
            self.miscounts + 1
        } else {
            0
        };
        bus.lost = result.err().filter(|miss| match miss {
            Miss::State(_) => true,
            Miss::Count => self.miscounts > MISCOUNTS,
            Miss::Link(_) => now > bus.last_heard() + self.plan.watchdog,
        });
        if bus.lost.is_some() {
            self.hand_back();
        }
    }

    fn read(&mut self, input: usize) -> Reading {
        let bus = self
            .bus
            .as_ref()
            .filter(|_| self.fresh)
            .ok_or(BadReading::Stale)?;
        bus.input(input, &self.plan.inputs[input].sentinels)
    }

    fn takes_output(&self, _output: usize) -> bool {
        self.fresh
    }

    fn write(&mut self, output: usize, raw: f64) {
        self.changed |= std::mem::replace(&mut self.outputs[output], raw) != raw;
        self.bus
            .iter_mut()
            .for_each(|bus| bus.set_output(output, raw));
    }

    fn finish(&mut self) {
        // Left for the next exchange, a new output would be a whole tick late.
        if let (true, Some(bus)) = (std::mem::take(&mut self.changed), &mut self.bus) {
            bus.post_outputs();
        }
    }

    fn prepare(&mut self, next_tick: Duration) {
        let expiry = Expiration::OneShot((next_tick + self.timeout).into());
        // Without it the exchange is only slower.
        let _ = self
            .nearer_timer
            .set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME);
    }

    fn begin_closing(&mut self) {
        self.flags.closing.store(true, SeqCst);
        self.hand_back();
    }

    fn close(mut self: Box<Self>) -> Result<(), String> {
        let deadline = clock::now() + CLOSE_PATIENCE;
        let result = loop {
            // The recovery thread may have sent the bus over just as the stop came.
            self.to_recovery.push_iter(self.from_recovery.pop_iter());
            match self.closed.recv_timeout(Duration::from_millis(5)) {
                Ok(result) => break result,
                Err(_) if clock::now() > deadline => break Err("the segment is not up".into()),
                Err(error) if error.is_disconnected() => break Err("its thread has ended".into()),
                Err(_) => {}
            }
        };
        self.flags.health.set(Condition {
            problem: result.clone().err(),
            unconfirmed: result.is_err(),
        });
        result.map_err(|problem| {
            format!(
                "device {}: the safe outputs were not confirmed, and are left to the terminals' watchdogs: {problem}",
                self.plan.name
            )
        })
    }
}
