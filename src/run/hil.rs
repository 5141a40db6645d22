//! A scenario in real time: the daemon and its drivers, against an emulator for each device.

use super::daemon::{self, Surroundings};
use super::emulate::EmulatedDevices;
use super::evaluation::Outputs;
use super::{Failure, veth};
use crate::api::Report;
use crate::config::Config;
use crate::io::{DevicePlan, Medium};
use crate::rt::Realtime;
use nix::{sched::sched_getaffinity, unistd::Pid};
use tracing::{info, warn};

/// It never opens a port, an interface, a chip, a socket or a state folder that the configuration names, and starts no
/// device's `command`.
pub fn run(config: &Config, outputs: &Outputs) -> Result<Report, Failure> {
    let duration = config.duration().map_err(Failure::Configuration)?;
    daemon::check(config).map_err(Failure::Configuration)?;
    let folder = tempfile::Builder::new()
        .prefix("deadtime-hil-")
        .tempdir()
        .map_err(|error| {
            Failure::Start(format!(
                "cannot make a temporary folder: {error}; set TMPDIR to one that can be written"
            ))
        })?;
    // Only a process with one thread may enter a namespace.
    let has_segment = config
        .devices
        .iter()
        .any(|plan| plan.driver.medium() == Some(Medium::Ethernet));
    let isolated = has_segment && veth::enter_namespace();
    let stop = daemon::Stop::on_signal_or_panic(false).map_err(Failure::Start)?;

    let mut config = config.clone();
    let mut emulated: Vec<DevicePlan> = config.devices.clone();
    let mut near_ends = Vec::new();
    for (index, plan) in emulated.iter_mut().enumerate() {
        let pair = (isolated && plan.driver.medium() == Some(Medium::Ethernet))
            .then(|| veth::add_pair(index))
            .flatten();
        let path = folder
            .path()
            .join(format!("device{index}"))
            .display()
            .to_string();
        plan.driver.relocate(match &pair {
            Some((_, far_end)) => far_end,
            None if plan.driver.medium() == Some(Medium::Tcp) => "127.0.0.1:0",
            None => &path,
        });
        near_ends.push(pair.map(|(near_end, _)| near_end));
    }
    let (sender, held) = crossbeam_channel::unbounded();
    let emulation = EmulatedDevices::start(&config, &emulated, Some(sender))?;
    for ((plan, place), near_end) in config
        .devices
        .iter_mut()
        .zip(&emulation.places)
        .zip(near_ends)
    {
        let place = near_end.as_ref().unwrap_or(place);
        info!("{} is emulated at {place}", plan.driver.place());
        plan.driver.relocate(place);
    }
    config.runtime.socket = Some(folder.path().join("control.sock"));
    // The production PC's privileges and CPUs need not be this one's.
    config.runtime.cpu.take_if(|&mut cpu| {
        !sched_getaffinity(Pid::from_raw(0))
            .and_then(|own| own.is_set(cpu))
            .unwrap_or(false)
    });
    if config.runtime.realtime == Realtime::Required {
        config.runtime.realtime = Realtime::Preferred;
    }
    if !config.sweep.is_empty() {
        warn!("only `sim` runs a [sweep]; this run has the plants as they are written");
    }
    let surroundings = Surroundings::Test {
        begin: &|epoch| emulation.begin_at(epoch),
        held,
        fmus: emulation.fmus.clone(),
    };
    daemon::run_in(surroundings, stop, &config, Some(duration), outputs)
}
