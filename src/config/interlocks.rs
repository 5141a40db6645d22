//! A loop's `interlocks`, and the `[signals]` that they watch. `docs/interlocks.md` says what each key means.

use super::loops::{Builder, hold_samples};
use super::{File, LoopSetup};
use crate::control::{InterlockAction, InterlockPlan, LoopPlan, Signal, TriggerPlan, Watched};
use crate::io::{Role, SignalPlan};
use crate::law::Limits;
use crate::scenario::sample_at;
use crate::settings::{Invalid, Seconds, common_divisor, require, require_within, suggest};
use crate::supervisor::InterlockLabel;
use serde::Deserialize;
use std::time::Duration;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InterlockSettings {
    signal: String,
    above: Option<f64>,
    below: Option<f64>,
    hysteresis: Option<f64>,
    action: Option<toml::Value>,
    #[serde(default)]
    delay: Seconds,
    #[serde(default)]
    release_delay: Seconds,
    #[serde(default)]
    latch: bool,
    #[serde(default)]
    order: u32,
}

impl InterlockSettings {
    fn trigger(&self, sample_time: f64) -> Result<TriggerPlan, Invalid> {
        require(
            self.above.or(self.below).is_some(),
            "",
            "needs `above` or `below`, as in above = 0.5",
        )?;
        let normal = Limits {
            low: self.below.unwrap_or(f64::NEG_INFINITY),
            high: self.above.unwrap_or(f64::INFINITY),
        };
        require(
            normal.low < normal.high,
            "below",
            "must be less than `above`, or the interlock would always be tripped",
        )?;
        let widest = normal.span().map_or(1e30, |span| span / 2.0);
        require_within(self.hysteresis, 0.0, widest, "hysteresis")?;
        let mut trigger = TriggerPlan::new(normal);
        trigger.hysteresis = self.hysteresis.unwrap_or(0.0);
        trigger.delay = sample_at(self.delay.0, sample_time);
        trigger.release_delay = sample_at(self.release_delay.0, sample_time);
        trigger.latch = self.latch;
        Ok(trigger)
    }

    fn action(&self, limits: Limits) -> Result<InterlockAction, Invalid> {
        let Some(action) = &self.action else {
            return Ok(InterlockAction::Safe);
        };
        match (action.as_str(), action.clone().try_into::<f64>()) {
            (Some("safe"), _) => Ok(InterlockAction::Safe),
            (Some("hold"), _) => Ok(InterlockAction::Hold),
            (_, Ok(value)) => require(
                limits.contains(value) && value.abs() < 1e30,
                "action",
                "must be inside `output.range`",
            )
            .map(|()| InterlockAction::Value(value)),
            _ => Err(Invalid::new(
                "action",
                "write \"safe\", \"hold\", or a number for the output",
            )),
        }
    }
}

/// An input, as the interlock of one loop needs to know it.
struct Input {
    watched: Watched,
    /// The readings that a working sensor can give, and the range that it was stated to have.
    plausible: Limits,
    range: Limits,
    hold_samples: u64,
    unit: String,
}

/// Gives each loop its interlocks, and returns the signals. `names` are the loops'.
pub fn join(
    file: &File,
    names: &[&str],
    loops: &mut [LoopSetup],
    builder: &mut Builder,
) -> Result<Vec<SignalPlan>, Invalid> {
    let mut periods = vec![Vec::new(); file.signals.len()];
    for (index, settings) in file.loops.values().enumerate() {
        for (name, interlock) in &settings.interlocks {
            let add = |loops: &mut [LoopSetup]| {
                let input = find_input(&interlock.signal, file, names, loops, index)?;
                let config = &mut loops[index].config;
                config
                    .plan
                    .interlocks
                    .push(plan(interlock, &input, &config.plan)?);
                config.interlocks.push(InterlockLabel {
                    name: name.clone(),
                    signal: interlock.signal.clone(),
                    unit: input.unit,
                });
                Ok(input.watched)
            };
            let place = format!("loops.{}.interlocks.{name}", names[index]);
            if let Watched::Signal(signal) = add(loops).map_err(|e: Invalid| e.under(&place))? {
                periods[signal].push(settings.sample_time.duration());
            }
        }
    }
    // One that no interlock watches is only shown.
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

fn plan(
    settings: &InterlockSettings,
    input: &Input,
    of_loop: &LoopPlan,
) -> Result<InterlockPlan, Invalid> {
    let mut plan = InterlockPlan::new(input.watched, settings.trigger(of_loop.sample_time)?);
    let never =
        "no reading could pass it, since the signal's `range` ends first; choose a level inside";
    require(
        settings.above.is_none_or(|level| level < input.range.high),
        "above",
        never,
    )?;
    require(
        settings.below.is_none_or(|level| level > input.range.low),
        "below",
        never,
    )?;
    plan.plausible = input.plausible;
    plan.hold_samples = input.hold_samples;
    plan.action = settings.action(of_loop.output_limits)?;
    plan.order = settings.order;
    Ok(plan)
}

/// What the loop with that `index` means by `name`.
fn find_input(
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
