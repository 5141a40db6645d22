//! The control thread: sleep to the deadline, tick, and leave every output safe at the end.

use super::privileges::{Realtime, RuntimeSettings, become_fifo, pin_to};
use super::timing::{Stopwatch, Timing};
use crate::control::Controller;
use crate::io::{Wiring, clock};
use crossbeam_channel::{Sender, bounded};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// When the thread ticks.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub tick: Duration,
    /// The first tick that is not run.
    pub end: u64,
    /// It wakes this early, and spins up to the deadline.
    pub spin: Duration,
}

/// Dropping it stops the thread and waits until the outputs are safe, so a panic does too.
pub struct ControlThread {
    /// Whether it runs under SCHED_FIFO.
    pub fifo: bool,
    tick: Duration,
    work: Option<Sender<(Controller, Wiring, Duration)>>,
    stop: Arc<AtomicBool>,
    handle: Option<JoinHandle<Vec<String>>>,
}

impl ControlThread {
    /// Starts the thread, which takes its priority and then waits for [`ControlThread::run`].
    pub fn spawn(
        settings: &RuntimeSettings,
        schedule: Schedule,
        stop: Arc<AtomicBool>,
    ) -> Result<(Self, Timing), String> {
        let (mut stopwatch, timing) = Timing::new()?;
        let (granted_sender, granted) = bounded(1);
        let (work, work_receiver) = bounded::<(Controller, Wiring, Duration)>(1);
        let settings = settings.clone();
        let stopped = stop.clone();
        let body = move || {
            // Without SCHED_FIFO the kernel would otherwise add up to 50 µs to each sleep.
            let _ = nix::sys::prctl::set_timerslack(1);
            let pinned = settings.cpu.map_or(Ok(()), pin_to);
            let _ =
                granted_sender.send(pinned.map(|()| {
                    settings.realtime != Realtime::Off && become_fifo(settings.priority())
                }));
            let Ok((mut controller, mut wiring, epoch)) = work_receiver.recv() else {
                return Vec::new();
            };
            let ran = catch_unwind(AssertUnwindSafe(|| {
                cycle(
                    &mut controller,
                    &mut wiring,
                    schedule,
                    epoch,
                    &stopped,
                    &mut stopwatch,
                )
            }));
            let mut problems = wiring.close();
            problems.extend(
                ran.is_err()
                    .then(|| "the control thread panicked".to_string()),
            );
            problems
        };
        let handle = thread::Builder::new()
            .name("control".into())
            .stack_size(1 << 20)
            .spawn(body);
        let handle = handle.map_err(|error| format!("cannot start the control thread: {error}"))?;
        let fifo = granted
            .recv()
            .map_err(|_| "the control thread ended as it started")??;
        Ok((
            Self {
                fifo,
                tick: schedule.tick,
                work: Some(work),
                stop,
                handle: Some(handle),
            },
            timing,
        ))
    }

    /// Returns the time of tick 0, on the monotonic clock.
    pub fn run(&mut self, controller: Controller, wiring: Wiring) -> Duration {
        // On a grid that a bus knows too, so that it can put its own pulses between the ticks.
        let epoch = clock::tick_from(clock::now() + Duration::from_millis(10), self.tick);
        // If the thread is gone, the wiring is dropped, which closes it.
        let _ = self
            .work
            .take()
            .map(|work| work.send((controller, wiring, epoch)).is_ok());
        epoch
    }

    pub fn has_ended(&self) -> bool {
        self.handle.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Stops the thread. Returns what kept an output from going safe.
    pub fn stop(&mut self) -> Vec<String> {
        self.stop.store(true, Relaxed);
        self.work = None;
        let joined = self.handle.take().map(JoinHandle::join);
        joined.map_or_else(Vec::new, |problems| {
            problems.unwrap_or_else(|_| vec!["the control thread panicked while it stopped".into()])
        })
    }
}

impl Drop for ControlThread {
    fn drop(&mut self) {
        self.stop();
    }
}

fn cycle(
    controller: &mut Controller,
    wiring: &mut Wiring,
    schedule: Schedule,
    epoch: Duration,
    stop: &AtomicBool,
    stopwatch: &mut Stopwatch,
) {
    let period = schedule.tick.as_nanos() as u64;
    let tick_at = |time: Duration| time.saturating_sub(epoch).as_nanos() as u64 / period;
    wiring
        .devices
        .iter_mut()
        .for_each(|device| device.start(epoch));
    let mut next = 0;
    while !stop.load(Relaxed) {
        let deadline = epoch + Duration::from_nanos(next * period);
        wiring
            .devices
            .iter_mut()
            .for_each(|device| device.prepare(deadline));
        clock::sleep_until(deadline - schedule.spin);
        let mut woke = clock::now();
        while woke < deadline {
            std::hint::spin_loop();
            woke = clock::now();
        }
        // After a late wake-up this is the tick whose time it now is; the ones before are skipped.
        let tick = tick_at(woke);
        if tick >= schedule.end {
            break;
        }
        controller.tick(tick, wiring);
        let done = clock::now();
        let following = tick_at(done) + 1;
        stopwatch.record(
            woke - deadline,
            done - woke,
            following > next + 1,
            controller.dropped(),
        );
        next = following;
    }
}
