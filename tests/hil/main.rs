//! Test runs against emulated devices, and the guards that they are there to prove.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod endurance;
mod habits;
mod kernel_and_daqs;
mod matrix;
mod model_guard;
mod plants;
mod runner;
mod running;
mod sweep;

const FAULTS: [&str; 8] = [
    "sensor-nan",
    "sensor-stuck",
    "sensor-detached",
    "actuator-dead",
    "unplug",
    "power-cycle",
    "corrupt",
    "late",
];

/// Does every job at once, since they mostly wait.
fn side_by_side<T: Sync, R: Send>(jobs: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = jobs.iter().map(|job| scope.spawn(|| work(job))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}
