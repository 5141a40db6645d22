//! The `[signals]`, and what a loop means when it names an input. `docs/interlocks.md` says what each key means.

use super::loops::{Builder, hold_samples};
use super::{File, LoopSetup};
use crate::control::{Signal, Watched};
use crate::io::{Role, SignalPlan};
use crate::law::Limits;
use crate::scenario::sample_at;
use crate::settings::{Invalid, common_divisor, require, suggest};
use std::time::Duration;

/// An input, as a loop that watches it needs to know it.
pub struct Input {
    pub watched: Watched,
    /// The readings that a working sensor can give, and the range that it was stated to have.
    pub plausible: Limits,
    pub range: Limits,
    pub hold_samples: u64,
    pub unit: String,
}

/// The signals, once each loop knows what it watches. `names` are the loops'.
pub fn plans(
    file: &File,
    names: &[&str],
    loops: &[LoopSetup],
    builder: &mut Builder,
) -> Result<Vec<SignalPlan>, Invalid> {
    let mut periods = vec![Vec::new(); file.signals.len()];
    for (setup, settings) in loops.iter().zip(file.loops.values()) {
        for watched in setup.config.plan.watched() {
            if let Watched::Signal(signal) = watched {
                periods[signal].push(settings.sample_time.duration());
            }
        }
    }
    // One that no loop watches is only shown.
    let slowest = file.loops.values().map(|l| l.sample_time.duration()).max();
    let signals = file
        .signals
        .iter()
        .zip(periods)
        .map(|((name, settings), periods)| {
            let period = Some(common_divisor(periods)).filter(|period| *period > Duration::ZERO);
            let period = period.or(slowest).unwrap_or_default();
            let mut connect = || {
                require(
                    names.binary_search(&name.as_str()).is_err(),
                    "",
                    "a loop has this name too; give the signal another",
                )?;
                require(
                    settings.limits.is_none(),
                    "limits",
                    "would do nothing here; give an interlock `above` or `below`",
                )?;
                settings.check(Role::Input)?;
                builder.connect(Role::Input, settings, period)
            };
            Ok(SignalPlan {
                name: name.clone(),
                unit: settings.unit.clone().unwrap_or_default(),
                channel: connect().map_err(|e| e.under(&format!("signals.{name}")))?,
                plausible: settings.plausible(),
                filter: settings.filter_seconds(),
                period,
                steps: Vec::new(),
                cuts: Vec::new(),
            })
        });
    signals.collect()
}

/// What the loop with that `index` means by `name`.
pub fn find_input(
    name: &str,
    file: &File,
    names: &[&str],
    loops: &[LoopSetup],
    index: usize,
) -> Result<Input, Invalid> {
    let own = &loops[index].config.plan;
    let flow = file.loops[names[index]].flow.as_ref();
    if let ("flow", Some(flow)) = (name, flow) {
        return Ok(Input {
            watched: Watched::Flow,
            plausible: flow.input.plausible(),
            range: flow.input.range(),
            hold_samples: own.signal_hold_samples[Signal::Flow as usize],
            unit: flow.input.unit.clone().unwrap_or_default(),
        });
    }
    if let Ok(other) = names.binary_search(&name) {
        let config = &loops[other].config;
        let hold = config.plan.hold_samples as f64 * config.plan.sample_time;
        return Ok(Input {
            watched: Watched::Measurement(other),
            plausible: config.plan.input_range,
            range: config.plan.sensor_range,
            hold_samples: sample_at(hold, own.sample_time),
            unit: config.input_unit.clone(),
        });
    }
    let Some(signal) = file.signals.keys().position(|known| known == name) else {
        let known = file
            .signals
            .keys()
            .map(String::as_str)
            .chain(names.iter().copied());
        let cure = match name {
            "flow" => "give this loop a `flow` table".into(),
            _ => format!("add [signals.{name}], or {}", suggest(name, known)),
        };
        return Err(Invalid::new(
            "signal",
            format_args!("there is no signal or loop {name:?}; {cure}"),
        ));
    };
    let settings = &file.signals[name];
    let is_set = |event: &crate::scenario::EventSettings| event.signals.contains_key(name);
    let is_scripted = file.scenario.duration.is_some() || file.events.iter().any(is_set);
    require(
        settings.device.is_some() || loops[index].channels.is_none() || is_scripted,
        "signal",
        format_args!(
            "{name:?} has no `device`, so it would always read 0; give it a `device` and a `channel`"
        ),
    )?;
    Ok(Input {
        watched: Watched::Signal(signal),
        plausible: settings.plausible(),
        range: settings.range(),
        hold_samples: hold_samples(settings, own.sample_time),
        unit: settings.unit.clone().unwrap_or_default(),
    })
}
