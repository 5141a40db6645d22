//! How punctual the control thread is. It only counts and pushes; the histograms are kept elsewhere.

use hdrhistogram::Histogram;
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// The `runtime` part of the JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuntimeReport {
    /// `fifo`, `other`, or `virtual` in a simulation.
    pub policy: String,
    pub priority: u8,
    pub memory_locked: bool,
    pub cycles: u64,
    /// Cycles after which at least one deadline had passed, and was skipped.
    pub overruns: u64,
    /// Samples that the supervisor was too slow to take.
    pub dropped_samples: u64,
    /// What the readers of the log and of the trace did not take in time.
    #[serde(default)]
    pub dropped_log_lines: u64,
    #[serde(default)]
    pub dropped_trace_rows: u64,
    /// From the deadline to the start of the cycle's work.
    pub wakeup_us: Spread,
    pub compute_us: Spread,
    #[serde(default)]
    pub wakeup_histogram: Vec<Bin>,
    /// Over the cycles in the histogram.
    #[serde(default)]
    pub wakeup_total_us: f64,
}

const BIN_EDGES_US: [u64; 15] = [
    1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000,
];

/// The cycles between the bin before and `up_to_us`, which the last bin lacks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bin {
    pub up_to_us: Option<f64>,
    pub count: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Default)]
struct Counters {
    cycles: AtomicU64,
    overruns: AtomicU64,
    dropped: AtomicU64,
    /// Nanoseconds of wake-up delay and of compute time; kept here so that a full ring hides no peak.
    worst: [AtomicU64; 2],
}

/// The control thread's end.
pub(super) struct Stopwatch {
    counters: Arc<Counters>,
    ring: HeapProd<[u64; 2]>,
}

impl Stopwatch {
    #[inline]
    pub fn record(&mut self, wakeup: Duration, compute: Duration, overran: bool, dropped: u64) {
        let times = [wakeup, compute].map(|time| time.as_nanos() as u64);
        let Counters {
            cycles,
            overruns,
            worst,
            ..
        } = &*self.counters;
        cycles.fetch_add(1, Relaxed);
        overruns.fetch_add(overran.into(), Relaxed);
        self.counters.dropped.store(dropped, Relaxed);
        for (worst, time) in worst.iter().zip(times) {
            worst.fetch_max(time, Relaxed);
        }
        let _ = self.ring.try_push(times);
    }
}

/// The supervisor's end.
pub struct Timing {
    counters: Arc<Counters>,
    ring: HeapCons<[u64; 2]>,
    histograms: [Histogram<u64>; 2],
}

impl Timing {
    pub(super) fn new() -> Result<(Stopwatch, Self), String> {
        let counters = Arc::<Counters>::default();
        let (producer, ring) = HeapRb::new(8192).split();
        let histogram =
            Histogram::new_with_max(3_600_000_000_000, 2).map_err(|error| error.to_string())?;
        Ok((
            Stopwatch {
                counters: counters.clone(),
                ring: producer,
            },
            Self {
                counters,
                ring,
                histograms: [histogram.clone(), histogram],
            },
        ))
    }

    pub fn cycles(&self) -> u64 {
        self.counters.cycles.load(Relaxed)
    }

    pub fn collect(&mut self) {
        for times in self.ring.pop_iter() {
            self.histograms
                .iter_mut()
                .zip(times)
                .for_each(|(histogram, time)| histogram.saturating_record(time));
        }
    }

    /// `granted` with the counts and times so far.
    pub fn report(&self, granted: &RuntimeReport) -> RuntimeReport {
        let [wakeup_us, compute_us] = [0, 1].map(|i| {
            let max = self.counters.worst[i].load(Relaxed);
            let quantile = |q: f64| self.histograms[i].value_at_quantile(q).min(max) as f64 / 1e3;
            Spread {
                p50: quantile(0.5),
                p99: quantile(0.99),
                max: max as f64 / 1e3,
            }
        });
        let wakeups = &self.histograms[0];
        let mut below = 0;
        let bin = |edge: Option<u64>| {
            let so_far = edge.map_or(wakeups.len(), |edge| wakeups.count_between(0, 1000 * edge));
            Bin {
                up_to_us: edge.map(|edge| edge as f64),
                count: so_far - std::mem::replace(&mut below, so_far),
            }
        };
        RuntimeReport {
            wakeup_histogram: BIN_EDGES_US
                .map(Some)
                .into_iter()
                .chain([None])
                .map(bin)
                .collect(),
            wakeup_total_us: wakeups.mean() * wakeups.len() as f64 / 1e3,
            cycles: self.counters.cycles.load(Relaxed),
            overruns: self.counters.overruns.load(Relaxed),
            dropped_samples: self.counters.dropped.load(Relaxed),
            wakeup_us,
            compute_us,
            ..granted.clone()
        }
    }
}
