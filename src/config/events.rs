//! Hands each event to its loop or its signals, and each fault of a device to that device and the loops on it.

use super::{File, LoopSetup, find};
use crate::io::{Channels, Cut, DeviceFault, DevicePlan, Outage, SignalPlan};
use crate::scenario::{EventSettings, sample_at};
use crate::settings::{Invalid, require, suggest};
use std::ops::Range;

/// Returns each device's outages. `names` are the loops'.
pub fn distribute(
    file: &File,
    names: &[&str],
    devices: &[DevicePlan],
    loops: &mut [LoopSetup],
    signals: &mut [SignalPlan],
) -> Result<Vec<Vec<Outage>>, Invalid> {
    let mut outages = vec![Vec::new(); devices.len()];
    let mut events: Vec<(usize, &EventSettings)> = file.events.iter().enumerate().collect();
    events.sort_by(|a, b| a.1.at.0.total_cmp(&b.1.at.0));
    for (i, event) in events {
        let mut add = || {
            let outage = event.outage();
            let named = event
                .device
                .as_ref()
                .map(|name| device(file, name))
                .transpose()?;
            let faults = "is only for the faults `unplug`, `power-cycle`, `corrupt` and `late`";
            require(named.is_none() || outage.is_some(), "device", faults)?;
            let mut struck: Vec<usize> = named.into_iter().collect();
            for (name, value) in &event.signals {
                set_signal(signals, name, value, event.at.0).map_err(|e| e.under("signals"))?;
            }
            if event.needs_loop() {
                let setup = &mut loops[find(names, event.loop_name.as_ref(), "loop")?];
                setup.script.add(event, &setup.config.plan)?;
                match (&setup.channels, &outage, named) {
                    (Some(Channels { input, outputs, .. }), Some(_), None) => {
                        struck = [input]
                            .into_iter()
                            .chain(outputs.iter().flatten())
                            .map(|channel| channel.device)
                            .collect()
                    }
                    (None, Some(outage), None) => add_cut(setup, outage, None),
                    _ => {}
                }
            }
            struck.sort_unstable();
            struck.dedup();
            for (index, outage) in struck
                .into_iter()
                .filter_map(|index| Some((index, outage.as_ref()?)))
            {
                outages[index].push(outage.clone());
                for signal in signals.iter_mut() {
                    if signal
                        .channel
                        .as_ref()
                        .is_some_and(|channel| channel.device == index)
                    {
                        signal
                            .cuts
                            .push(samples_of(outage, signal.period.as_secs_f64()));
                    }
                }
                loops
                    .iter_mut()
                    .for_each(|setup| add_cut(setup, outage, Some((index, &devices[index]))));
            }
            Ok(())
        };
        add().map_err(|e: Invalid| e.under(&format!("events[{i}]")))?;
    }
    Ok(outages)
}

fn set_signal(
    signals: &mut [SignalPlan],
    name: &str,
    value: &toml::Value,
    time: f64,
) -> Result<(), Invalid> {
    let Ok(index) = signals.binary_search_by(|signal| signal.name.as_str().cmp(name)) else {
        let known = signals.iter().map(|signal| signal.name.as_str());
        return Err(Invalid::new(
            name,
            format_args!("there is no such signal; {}", suggest(name, known)),
        ));
    };
    let value = match value.as_str() {
        Some("lost") => f64::NAN,
        _ => (value.clone().try_into())
            .map_err(|_| Invalid::new(name, "write a number, or \"lost\""))?,
    };
    let signal = &mut signals[index];
    signal
        .steps
        .push((sample_at(time, signal.period.as_secs_f64()), value));
    Ok(())
}

/// An outage spoils at least one sample.
fn samples_of(outage: &Outage, sample_time: f64) -> Range<u64> {
    let start = sample_at(outage.time.start, sample_time);
    start..sample_at(outage.time.end, sample_time).max(start + 1)
}

fn device(file: &File, name: &str) -> Result<usize, Invalid> {
    let names = || file.devices.keys().map(String::as_str);
    let unknown = || {
        Invalid::new(
            "device",
            format_args!("there is no device {name:?}; {}", suggest(name, names())),
        )
    };
    names().position(|known| known == name).ok_or_else(unknown)
}

/// Tells a loop's plant how to stand in for the device. With none, the plant is the loop's one device.
fn add_cut(setup: &mut LoopSetup, outage: &Outage, device: Option<(usize, &DevicePlan)>) {
    let plan = &setup.config.plan;
    let (reads, drives, unpowered) = match (device, &setup.channels) {
        (None, _) => (
            true,
            [true; 2],
            plan.drives_for(plan.output_limits.clamp(0.0)),
        ),
        (Some((index, _)), Some(Channels { input, outputs, .. })) => {
            let outputs = outputs.each_ref().map(Option::as_ref);
            (
                input.device == index,
                outputs.map(|output| output.is_some_and(|output| output.device == index)),
                outputs.map(|output| output.map_or(0.0, |output| output.to_units(0.0))),
            )
        }
        (Some(_), None) => return,
    };
    let samples = samples_of(outage, plan.sample_time);
    let watchdog = device.and_then(|(_, plan)| plan.driver.watchdog());
    let fallback = match outage.fault {
        DeviceFault::PowerCycle => Some((samples.start, unpowered)),
        _ => watchdog.map(|time| {
            (
                sample_at(outage.time.start + time.as_secs_f64(), plan.sample_time),
                plan.drives_for(plan.safe_output),
            )
        }),
    };
    let is_cut_off = matches!(outage.fault, DeviceFault::Unplug | DeviceFault::PowerCycle);
    let spoils_reading = reads || drives.contains(&true);
    let spoils_signals = [0, 1].map(|signal| {
        let channel = setup
            .channels
            .as_ref()
            .and_then(|channels| channels.signals[signal].as_ref());
        channel
            .zip(device)
            .is_some_and(|((channel, _), (index, _))| channel.device == index)
    });
    setup.script.cuts.extend(
        (spoils_reading || spoils_signals.contains(&true)).then_some(Cut {
            samples,
            spoils_reading,
            spoils_signals,
            blocks: drives.map(|drives| drives && is_cut_off),
            fallback,
        }),
    );
}
