//! The device's own thread: when it reads, writes, repeats a write, and feeds a watchdog.

use super::port::Shared;
use super::{Polled, Receipt, Trouble, closing};
use crate::io::health::TroubleLog;
use crate::io::{Condition, DevicePlan, clock};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;
use tracing::warn;

/// How much older than one sample a reading may be.
const GRACE: Duration = Duration::from_millis(30);
const REOPEN_EVERY: Duration = Duration::from_millis(250);
/// A write that was not confirmed is repeated at once so many times, and then this often, however slow its loop is.
const QUICK_REPEATS: u32 = 2;
const REPEAT_EVERY: Duration = Duration::from_secs(1);
/// The control thread stands once a tick is this late, which is far more than any stall of a working PC.
const STALL: Duration = Duration::from_millis(250);
const STALL_LOOK_EVERY: Duration = Duration::from_millis(5);

pub(super) struct Worker {
    device: Box<dyn Polled>,
    plan: DevicePlan,
    shared: Arc<Shared>,
    /// The deadline of the sample for which each input was last read.
    polled_for: Vec<Duration>,
    /// How long a round of reads has lately taken.
    poll_time: Duration,
    /// The rounds of writes in a row that left an output lost, and when those outputs are written again.
    failed_rounds: u32,
    repeat_at: Option<Duration>,
    /// For each output, why it cannot be confirmed.
    unconfirmable: Vec<Option<String>>,
    /// The latest trouble, until every channel works again.
    trouble: Option<String>,
    log: TroubleLog,
    /// How the device has shown that it is not the configured one.
    mismatch: Option<String>,
}

impl Worker {
    pub fn new(device: Box<dyn Polled>, plan: DevicePlan, shared: Arc<Shared>) -> Self {
        Self {
            device,
            shared,
            polled_for: vec![Duration::ZERO; plan.inputs.len()],
            poll_time: Duration::ZERO,
            failed_rounds: 0,
            repeat_at: None,
            unconfirmable: vec![None; plan.outputs.len()],
            trouble: None,
            log: TroubleLog::default(),
            mismatch: None,
            plan,
        }
    }

    /// Writes the safe outputs and reads every input. Returns the words of a mismatch.
    pub fn first_round(&mut self) -> Option<String> {
        self.tend_watchdog();
        self.write_outputs();
        self.poll(&(0..self.shared.inputs.len()).collect::<Vec<_>>());
        self.mismatch.clone()
    }

    pub fn serve(&mut self) {
        while !self.shared.closing.load(SeqCst) {
            // Some watchdogs are fed by any request, so not even the inputs are read meanwhile.
            if self.control_stands() {
                thread::park_timeout(STALL_LOOK_EVERY);
                continue;
            }
            self.tend_watchdog();
            self.write_outputs();
            let (due, next_poll) = self.inputs_due();
            if due.is_empty() {
                let others = self.repeat_at.into_iter().chain(self.device.watchdog_due());
                thread::park_timeout(
                    others
                        .fold(next_poll, Duration::min)
                        .saturating_sub(clock::now()),
                );
            } else {
                self.poll(&due);
            }
            if !self.device.is_connected() && !self.shared.closing.load(SeqCst) {
                thread::sleep(REOPEN_EVERY);
            }
        }
    }

    pub fn close(&mut self) -> Result<(), Trouble> {
        for input in &self.shared.inputs {
            input.good_until.store(0, SeqCst);
        }
        let problem = match closing::write_safe_outputs(self.device.as_mut(), &self.plan)? {
            Receipt::Confirmed => None,
            Receipt::Unconfirmable(why) => Some(why),
        };
        self.shared.health.set(Condition {
            unconfirmed: problem.is_some(),
            problem,
        });
        Ok(())
    }

    fn control_stands(&self) -> bool {
        let next_tick = Duration::from_nanos(self.shared.next_tick.load(SeqCst));
        !next_tick.is_zero() && clock::now() > next_tick + STALL
    }

    /// The inputs to read now, and when the next one is to be read.
    fn inputs_due(&mut self) -> (Vec<usize>, Duration) {
        let now = clock::now();
        let epoch = Duration::from_nanos(self.shared.epoch.load(SeqCst));
        let lead = self.poll_time + self.poll_time / 4 + Duration::from_millis(1);
        let mut due = Vec::new();
        let mut wake = now + REOPEN_EVERY;
        if epoch.is_zero() {
            return (due, wake);
        }
        for (input, used) in self.plan.inputs.iter().enumerate() {
            let period = used.period;
            let samples = (now.max(self.polled_for[input]) + period)
                .saturating_sub(epoch)
                .as_nanos()
                / period.as_nanos();
            let deadline = epoch + Duration::from_nanos((samples * period.as_nanos()) as u64);
            let start = deadline.saturating_sub(lead.min(period));
            // Slow writes, or the pause between attempts to reopen, may otherwise take up the time of every start.
            let has_missed_a_sample = deadline > self.polled_for[input].max(epoch) + period;
            if start <= now || has_missed_a_sample || !self.device.is_connected() {
                self.polled_for[input] = deadline;
                due.push(input);
            }
            wake = wake.min(start);
        }
        (due, wake)
    }

    fn tend_watchdog(&mut self) {
        if self
            .device
            .watchdog_due()
            .is_some_and(|due| due <= clock::now())
        {
            let result = self.device.tend_watchdog();
            self.note_troubles(&[result]);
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
                now + self.plan.inputs[input].period + GRACE + self.device.extra_age()
            });
            cell.good_until.store(good_until.as_nanos() as u64, SeqCst);
        }
        if results.iter().all(Result::is_ok) {
            // Quick to rise and slow to fall, but one stall of this PC must not set it.
            let took = (now - began).min(2 * self.poll_time + Duration::from_millis(5));
            self.poll_time = took.max(self.poll_time - self.poll_time / 16);
        }
        self.report();
    }

    fn write_outputs(&mut self) {
        let repeats = self.repeat_at.is_some_and(|at| at <= clock::now());
        let wanted = self
            .shared
            .outputs
            .iter()
            .enumerate()
            .filter(|(_, output)| {
                output.unsent.swap(false, SeqCst) || (repeats && output.lost.load(SeqCst))
            });
        let values: Vec<(usize, f64)> = wanted
            .map(|(index, output)| (index, f64::from_bits(output.bits.load(SeqCst))))
            .collect();
        if values.is_empty() {
            return;
        }
        let results = self.device.write(&values);
        self.note_troubles(&results);
        let failed = results.iter().any(Result::is_err);
        for (&(output, _), result) in values.iter().zip(results) {
            self.shared.outputs[output]
                .lost
                .store(result.is_err(), SeqCst);
            match result {
                Ok(Receipt::Confirmed) => self.unconfirmable[output] = None,
                Ok(Receipt::Unconfirmable(why)) => {
                    if self.unconfirmable[output].is_none() {
                        warn!(device = self.plan.name, "{why}");
                    }
                    self.unconfirmable[output] = Some(why);
                }
                Err(_) => {}
            }
        }
        if failed {
            self.failed_rounds = self.failed_rounds.saturating_add(1);
            let wait = if self.failed_rounds <= QUICK_REPEATS {
                Duration::ZERO
            } else {
                REPEAT_EVERY
            };
            self.repeat_at = Some(clock::now() + wait);
        } else if !self.has_lost_output() {
            self.failed_rounds = 0;
            self.repeat_at = None;
        }
        self.report();
    }

    fn has_lost_output(&self) -> bool {
        self.shared
            .outputs
            .iter()
            .any(|output| output.lost.load(SeqCst))
    }

    fn note_troubles<T>(&mut self, results: &[Result<T, Trouble>]) {
        if let Some(mismatch) = Trouble::mismatch_in(results) {
            self.mismatch = Some(mismatch);
        }
        let Some(trouble) = results.iter().find_map(|result| result.as_ref().err()) else {
            return;
        };
        self.trouble = Some(trouble.to_string());
        self.log.trouble(&self.plan.name, trouble);
    }

    /// Tells the log of a recovery, and the supervisor how the device stands.
    fn report(&mut self) {
        let reads = self
            .shared
            .inputs
            .iter()
            .all(|input| input.good_until.load(SeqCst) > 0);
        let has_lost_output = self.has_lost_output();
        if reads && !has_lost_output {
            self.trouble = None;
            self.log.recovery(&self.plan.name, "answers again");
        }
        let unconfirmable = self.unconfirmable.iter().flatten().next();
        self.shared.health.offer(&Condition {
            problem: self.trouble.as_ref().or(unconfirmable).cloned(),
            unconfirmed: has_lost_output || unconfirmable.is_some(),
        });
    }
}
