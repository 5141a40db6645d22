//! A thread that polls a device, and the atomics through which the control thread sees it.
//!
//! The thread reads each input just before its sample, and writes each output as soon as it exists. So a device that
//! is slow or dead delays no loop but its own.

use crate::control::{BadReading, Reading};
use crate::io::{Device, DevicePlan, Priority, clock};
use crossbeam_channel::{Receiver, bounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, Thread};
use std::time::Duration;
use tracing::{info, warn};

/// How much older than one sample a reading may be.
const GRACE: Duration = Duration::from_millis(30);
const REOPEN_EVERY: Duration = Duration::from_millis(250);
/// A trouble that comes and goes is logged this often at most.
const LOG_EVERY: Duration = Duration::from_secs(10);
/// The safe outputs are tried this often when the daemon stops.
const SAFE_ATTEMPTS: u32 = 3;

/// Why an exchange failed, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    /// The port must be opened again.
    #[error("{0}")]
    Port(String),
    /// The device is not what the configuration says, so waiting will not help.
    #[error("{0}")]
    Mismatch(String),
    /// The next exchange may work.
    #[error("{0}")]
    Exchange(String),
}

impl Trouble {
    /// The words of the first mismatch among the results of an exchange.
    pub fn mismatch_in<T>(results: &[Result<T, Self>]) -> Option<String> {
        results.iter().find_map(|result| match result {
            Err(Self::Mismatch(words)) => Some(words.clone()),
            _ => None,
        })
    }
}

/// A device that is asked for its inputs and told its outputs. Its calls may block, but only for a bounded time.
pub trait Polled: Send + 'static {
    /// The raw value of each of these inputs. Infinity stands for a broken sensor.
    fn read(&mut self, inputs: &[usize]) -> Vec<Result<f64, Trouble>>;
    /// Sets each of these outputs to its raw value.
    fn write(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<(), Trouble>>;

    /// A device that has lost its connection is tried only a few times a second.
    fn is_connected(&self) -> bool {
        true
    }
    /// How much longer than other exchanges the first one on a connection may take.
    fn boot_time(&self) -> Duration {
        Duration::ZERO
    }
    /// This is called before the safe outputs are written for the last time. An error keeps them from the device.
    fn prepare_to_close(&mut self) -> Result<(), Trouble> {
        Ok(())
    }
}

#[derive(Default)]
struct Input {
    bits: AtomicU64,
    /// Nanoseconds on the monotonic clock; 0 after a failed read.
    good_until: AtomicU64,
}

#[derive(Default)]
struct Output {
    bits: AtomicU64,
    unsent: AtomicBool,
    lost: AtomicBool,
}

struct Shared {
    inputs: Vec<Input>,
    outputs: Vec<Output>,
    /// Nanoseconds on the monotonic clock at tick 0; 0 until it is known.
    epoch: AtomicU64,
    closing: AtomicBool,
}

/// The control thread's side.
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
        lost: false.into(),
    };
    let shared = Arc::new(Shared {
        inputs: plan.inputs.iter().map(|_| Input::default()).collect(),
        outputs: plan
            .outputs
            .iter()
            .map(|output| safe(output.safe_raw))
            .collect(),
        epoch: AtomicU64::new(0),
        closing: AtomicBool::new(false),
    });
    let boot_time = device.boot_time();
    let mut worker = Worker {
        device: Box::new(device),
        plan: plan.clone(),
        shared: shared.clone(),
        polled_for: vec![Duration::ZERO; plan.inputs.len()],
        poll_time: Duration::ZERO,
        failing: false,
        mismatch: None,
        logged_at: None,
    };
    let (ready_sender, ready) = bounded(1);
    let (closed_sender, closed) = bounded(1);
    let priority = priority.clone();
    let serve = move || {
        priority();
        // The panic hook stops the daemon; this thread still owes the plant its safe outputs.
        let _ = catch_unwind(AssertUnwindSafe(|| {
            worker.write_outputs();
            worker.poll(&(0..worker.shared.inputs.len()).collect::<Vec<_>>());
            let _ = ready_sender.send(worker.mismatch.clone());
            worker.serve();
        }));
        let _ = closed_sender.send(worker.go_safe());
    };
    let thread = thread::Builder::new()
        .name("port".into())
        .stack_size(256 << 10)
        .spawn(serve);
    let thread = thread
        .map_err(|error| format!("device {name}: cannot start its thread: {error}"))?
        .thread()
        .clone();
    let exchanges =
        (shared.inputs.len() + (SAFE_ATTEMPTS as usize + 1) * (shared.outputs.len() + 1)) as u32;
    let patience = (2 * plan.driver.timeout() * exchanges)
        .clamp(Duration::from_secs(1), Duration::from_secs(10))
        + boot_time;
    let mismatch = ready.recv_timeout(patience + boot_time).ok().flatten();
    let mut port = Box::new(Port {
        name,
        shared,
        thread,
        written: false,
        closed,
        patience,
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
            format!(
                "device {}: its outputs may not be safe: {trouble}",
                self.name
            )
        })
    }
}

struct Worker {
    device: Box<dyn Polled>,
    plan: DevicePlan,
    shared: Arc<Shared>,
    /// The deadline of the sample for which each input was last read.
    polled_for: Vec<Duration>,
    /// How long a round of reads has lately taken.
    poll_time: Duration,
    failing: bool,
    /// How the device has shown that it is not the configured one.
    mismatch: Option<String>,
    logged_at: Option<Duration>,
}

impl Worker {
    fn serve(&mut self) {
        while !self.shared.closing.load(SeqCst) {
            self.write_outputs();
            let now = clock::now();
            let epoch = Duration::from_nanos(self.shared.epoch.load(SeqCst));
            let lead = self.poll_time + self.poll_time / 4 + Duration::from_millis(1);
            let mut due = Vec::new();
            let mut wake = now + REOPEN_EVERY;
            for (input, period) in self
                .plan
                .inputs
                .iter()
                .map(|input| input.period)
                .enumerate()
                .filter(|_| !epoch.is_zero())
            {
                let samples = (now.max(self.polled_for[input]) + period)
                    .saturating_sub(epoch)
                    .as_nanos()
                    / period.as_nanos();
                let deadline = epoch + Duration::from_nanos((samples * period.as_nanos()) as u64);
                let start = deadline.saturating_sub(lead.min(period));
                // The pause between attempts to reopen would otherwise sleep through every start.
                if start <= now || !self.device.is_connected() {
                    self.polled_for[input] = deadline;
                    due.push(input);
                }
                wake = wake.min(start);
            }
            if due.is_empty() {
                thread::park_timeout(wake - now)
            } else {
                self.poll(&due)
            }
            if !self.device.is_connected() && !self.shared.closing.load(SeqCst) {
                thread::sleep(REOPEN_EVERY);
            }
        }
    }

    fn note_troubles<T>(&mut self, results: &[Result<T, Trouble>]) {
        if let Some(mismatch) = Trouble::mismatch_in(results) {
            self.mismatch = Some(mismatch);
        }
        if let Some(Err(trouble)) = results.iter().find(|result| result.is_err())
            && self
                .logged_at
                .is_none_or(|at| !self.failing && clock::now() > at + LOG_EVERY)
        {
            warn!(device = self.plan.name, "{trouble}");
            self.failing = true;
            self.logged_at = Some(clock::now());
        }
    }

    fn poll(&mut self, inputs: &[usize]) {
        let began = clock::now();
        let results = self.device.read(inputs);
        self.note_troubles(&results);
        let now = clock::now();
        for (&input, result) in inputs.iter().zip(&results) {
            let cell = &self.shared.inputs[input];
            let good_until = result.as_ref().map_or(Duration::ZERO, |raw| {
                cell.bits.store(raw.to_bits(), SeqCst);
                now + self.plan.inputs[input].period + GRACE
            });
            cell.good_until.store(good_until.as_nanos() as u64, SeqCst);
        }
        if results.iter().all(Result::is_ok) {
            // Quick to rise and slow to fall, but one stall of this PC must not set it.
            let took = (now - began).min(2 * self.poll_time + Duration::from_millis(5));
            self.poll_time = took.max(self.poll_time - self.poll_time / 16);
        }
        self.note_recovery();
    }

    fn note_recovery(&mut self) {
        let well = |shared: &Shared| {
            shared
                .inputs
                .iter()
                .all(|input| input.good_until.load(SeqCst) > 0)
                && shared
                    .outputs
                    .iter()
                    .all(|output| !output.lost.load(SeqCst))
        };
        if self.failing && well(&self.shared) {
            info!(device = self.plan.name, "answers again");
            self.failing = false;
        }
    }

    fn write_outputs(&mut self) {
        let unsent = self
            .shared
            .outputs
            .iter()
            .enumerate()
            .filter(|(_, output)| output.unsent.swap(false, SeqCst));
        let values: Vec<(usize, f64)> = unsent
            .map(|(index, output)| (index, f64::from_bits(output.bits.load(SeqCst))))
            .collect();
        if values.is_empty() {
            return;
        }
        let results = self.device.write(&values);
        self.note_troubles(&results);
        for ((index, _), result) in values.iter().zip(results) {
            self.shared.outputs[*index]
                .lost
                .store(result.is_err(), SeqCst);
        }
        self.note_recovery();
    }

    fn go_safe(&mut self) -> Result<(), Trouble> {
        self.shared
            .inputs
            .iter()
            .for_each(|input| input.good_until.store(0, SeqCst));
        self.device.prepare_to_close()?;
        let values: Vec<(usize, f64)> = self
            .plan
            .outputs
            .iter()
            .map(|output| output.safe_raw)
            .enumerate()
            .collect();
        let mut attempt = || {
            self.device
                .write(&values)
                .into_iter()
                .collect::<Result<(), Trouble>>()
        };
        (1..SAFE_ATTEMPTS).fold(attempt(), |result, _| result.or_else(|_| attempt()))
    }
}
