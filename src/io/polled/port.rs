//! The control thread's side of a polled device, and how its thread is started.

use super::worker::Worker;
use super::{Polled, Trouble, closing};
use crate::control::{BadReading, Reading};
use crate::io::{Condition, Device, DevicePlan, Health, Priority, clock};
use crossbeam_channel::{Receiver, bounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, Thread};
use std::time::Duration;

/// The first round is waited for as long as so many timeouts for each channel, within these bounds.
const TIMEOUTS_PER_CHANNEL: u32 = 8;
const FIRST_ROUND: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];

#[derive(Default)]
pub(super) struct Input {
    pub bits: AtomicU64,
    /// Nanoseconds on the monotonic clock; 0 after a failed read.
    pub good_until: AtomicU64,
}

pub(super) struct Output {
    pub bits: AtomicU64,
    pub unsent: AtomicBool,
    pub lost: AtomicBool,
}

pub(super) struct Shared {
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
    /// Nanoseconds on the monotonic clock at tick 0, and at the next tick; 0 until they are known.
    pub epoch: AtomicU64,
    pub next_tick: AtomicU64,
    pub closing: AtomicBool,
    pub health: Health,
}

struct Port {
    name: String,
    shared: Arc<Shared>,
    thread: Thread,
    written: bool,
    closed: Receiver<Result<(), Trouble>>,
    patience: Duration,
}

/// Starts the device's thread. Returns once the safe outputs have been written and the inputs read, or that has
/// failed. Only a [`Trouble::Mismatch`] is an error, since other troubles may pass.
pub fn open(
    device: impl Polled,
    plan: &DevicePlan,
    priority: &Priority,
) -> Result<Box<dyn Device>, String> {
    let name = plan.name.clone();
    let safe = |raw: f64| Output {
        bits: raw.to_bits().into(),
        unsent: true.into(),
        // Nothing has been confirmed yet.
        lost: true.into(),
    };
    let shared = Arc::new(Shared {
        inputs: plan.inputs.iter().map(|_| Input::default()).collect(),
        outputs: plan
            .outputs
            .iter()
            .map(|output| safe(output.safe_raw))
            .collect(),
        epoch: AtomicU64::new(0),
        next_tick: AtomicU64::new(0),
        closing: AtomicBool::new(false),
        health: Health::default(),
    });
    let boot_time = device.boot_time();
    let mut worker = Worker::new(Box::new(device), plan.clone(), shared.clone());
    let (ready_sender, ready) = bounded(1);
    let (closed_sender, closed) = bounded(1);
    let priority = priority.clone();
    let serve = move || {
        priority();
        // The panic hook stops the daemon; this thread still owes the plant its safe outputs.
        let _ = catch_unwind(AssertUnwindSafe(|| {
            let _ = ready_sender.send(worker.first_round());
            worker.serve();
        }));
        let closed = worker.close();
        // The device is let go before the process may end, which for a program means that it has ended.
        drop(worker);
        let _ = closed_sender.send(closed);
    };
    let thread = thread::Builder::new()
        .name("port".into())
        .stack_size(256 << 10)
        .spawn(serve);
    let thread = thread
        .map_err(|error| format!("device {name}: cannot start its thread: {error}"))?
        .thread()
        .clone();
    let channels = (shared.inputs.len() + shared.outputs.len()) as u32;
    let first_round = (plan.driver.timeout() * TIMEOUTS_PER_CHANNEL * channels)
        .clamp(FIRST_ROUND[0], FIRST_ROUND[1]);
    let mismatch = ready
        .recv_timeout(first_round + 2 * boot_time)
        .ok()
        .flatten();
    let mut port = Box::new(Port {
        name,
        shared,
        thread,
        written: false,
        closed,
        patience: closing::PATIENCE + boot_time,
    });
    let Some(mismatch) = mismatch else {
        return Ok(port);
    };
    let problem = format!("device {}: {mismatch}", port.name);
    port.begin_closing();
    // The mismatch is the cause of whatever else fails.
    let _ = port.close();
    Err(problem)
}

impl Device for Port {
    fn health(&self) -> Health {
        self.shared.health.clone()
    }

    fn start(&mut self, epoch: Duration) {
        self.shared.epoch.store(epoch.as_nanos() as u64, SeqCst);
        self.thread.unpark();
    }

    fn read(&mut self, input: usize) -> Reading {
        let input = &self.shared.inputs[input];
        let fresh = clock::now().as_nanos() as u64 <= input.good_until.load(SeqCst);
        if fresh {
            Ok(f64::from_bits(input.bits.load(SeqCst)))
        } else {
            Err(BadReading::Stale)
        }
    }

    fn takes_output(&self, output: usize) -> bool {
        !self.shared.outputs[output].lost.load(SeqCst)
    }

    fn write(&mut self, output: usize, raw: f64) {
        self.shared.outputs[output]
            .bits
            .store(raw.to_bits(), SeqCst);
        self.shared.outputs[output].unsent.store(true, SeqCst);
        self.written = true;
    }

    fn finish(&mut self) {
        if std::mem::take(&mut self.written) {
            // A futex wake: no lock, and no wait.
            self.thread.unpark();
        }
    }

    fn prepare(&mut self, next_tick: Duration) {
        self.shared
            .next_tick
            .store(next_tick.as_nanos() as u64, SeqCst);
    }

    fn begin_closing(&mut self) {
        self.shared.closing.store(true, SeqCst);
        self.thread.unpark();
    }

    fn close(self: Box<Self>) -> Result<(), String> {
        let result = self
            .closed
            .recv_timeout(self.patience)
            .unwrap_or_else(|_| Err(Trouble::Port("the port hangs".into())));
        result.map_err(|trouble| {
            self.shared.health.set(Condition {
                problem: Some(trouble.to_string()),
                unconfirmed: true,
            });
            format!(
                "device {}: its outputs may not be safe: {trouble}",
                self.name
            )
        })
    }
}
