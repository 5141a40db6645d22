//! Writes every safe output, for a daemon that could not.

use super::daemon::{named_socket, systemd};
use crate::api::{self, Call, Response};
use crate::config::{Config, ConfigError};
use crate::io::{DevicePlan, Priority};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Under systemd this is the configuration that the daemon ran, whatever has become of its files.
pub fn configuration(paths: &[PathBuf]) -> Result<Config, ConfigError> {
    // Tuning many loops takes seconds, during which the heaters would stay on.
    let ran = systemd::running_copy().map(|copy| [copy]);
    let ran =
        ran.and_then(|copy| Config::untuned(&copy, false).or_else(|| Config::load(&copy).ok()));
    ran.or_else(|| Config::untuned(paths, true))
        .map_or_else(|| Config::load(paths), Ok)
}

/// Does the work for each device side by side, so that a dead one holds up no other.
pub(super) fn for_each_device<T: Send>(
    config: &Config,
    work: impl Fn(&DevicePlan) -> Result<T, String> + Sync,
) -> Vec<Result<T, String>> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = config
            .devices
            .iter()
            .map(|plan| scope.spawn(|| work(plan)))
            .collect();
        threads
            .into_iter()
            .map(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|_| Err("a thread panicked".into()))
            })
            .collect()
    })
}

/// Opens each device, writes its safe outputs, and lets go of it.
pub(super) fn write_to_devices(config: &Config) -> Vec<Result<String, String>> {
    for_each_device(config, |plan| {
        let priority: Priority = Arc::new(|| ());
        let mut device = plan.open(Duration::from_millis(10), &priority)?;
        let health = device.health();
        device.begin_closing();
        device.close()?;
        let place = plan.driver.place();
        Ok(match health.get().problem {
            None => format!("{place}: every output is at its safe value"),
            Some(why) => {
                format!("{place}: the safe outputs were sent, but are not confirmed: {why}")
            }
        })
    })
}

/// Each device's result.
pub fn write_safe_outputs(config: &Config) -> Vec<Result<String, String>> {
    let mut results = write_to_devices(config);
    // Asked only now, so that a daemon that hangs holds up no output.
    let driven = driven_by_a_daemon(config);
    for (result, plan) in results.iter_mut().zip(&config.devices) {
        if driven.iter().any(|place| place == plan.driver.place()) {
            *result = Err(format!(
                "{}: a running daemon drives it, and writes over the safe values; stop that",
                plan.driver.place()
            ));
        }
    }
    results
}

/// The places of the devices of the daemon on this configuration's socket.
fn driven_by_a_daemon(config: &Config) -> Vec<String> {
    let socket = named_socket(config).unwrap_or_else(|| api::default_socket(true));
    match api::call(&socket, &Call::Status) {
        Ok(Response::Status(report)) => report
            .devices
            .into_values()
            .map(|device| device.place)
            .collect(),
        _ => Vec::new(),
    }
}
