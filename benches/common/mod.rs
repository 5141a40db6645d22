//! What the autotuner's benchmarks share.

use nix::time::{ClockId, clock_gettime};
use serde_json::Value;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// Works on every core, and keeps the order.
pub fn in_parallel<P: Sync, T: Send>(items: &[P], work: impl Fn(usize, &P) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take = || {
        let i = next.fetch_add(1, Ordering::Relaxed);
        Some((i, work(i, items.get(i)?)))
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut results: Vec<(usize, T)> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..cores)
            .map(|_| scope.spawn(|| std::iter::from_fn(take).collect::<Vec<_>>()))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    results.sort_by_key(|&(i, _)| i);
    results.into_iter().map(|(_, result)| result).collect()
}

/// What this thread has used.
pub fn cpu_seconds() -> f64 {
    Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).unwrap()).as_secs_f64()
}

/// The keys of a loop that runs the model and the gains of a loop's JSON.
pub fn held_by_hand(report: &Value) -> String {
    let gains = report["gains"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(_, value)| !value.is_null());
    let gains: Vec<String> = gains
        .map(|(key, value)| format!("{key} = {value}"))
        .collect();
    let [num, den, dead_time] = ["num", "den", "dead_time"].map(|key| &report["model"][key]);
    format!(
        "model = {{ num = {num}, den = {den}, dead_time = {dead_time} }}\ntuning = {{ rule = 'manual', {} }}",
        gains.join(", ")
    )
}

/// The least value that more than this share of them do not exceed.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(share * sorted.len() as f64) as usize]
}

pub fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

pub fn worst(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|v| v.ln()).sum::<f64>() / values.len() as f64).exp()
}

/// Prints a figure beside its bound, and returns whether it is met.
pub fn figure(name: &str, value: f64, bound: f64) -> bool {
    println!(
        "  {name:48} {value:7.3}   at most {bound:<5} {}",
        if value <= bound { "ok" } else { "MISSED" }
    );
    value <= bound
}

/// A time depends on the machine, so it is shown and not judged.
pub fn show_cpu(seconds: &[f64]) {
    println!(
        "  {:48} {:7.3}",
        "CPU seconds to test, fit and tune, median",
        median(seconds)
    );
}
