//! The two ways to feed the controller and the supervisor: the real clock, or virtual time.

mod daemon;
mod emulate;
mod evaluation;
pub mod hil;
mod progress;
pub mod safe;
mod sim;
mod sweep;
#[cfg(test)]
mod tests;
mod veth;

pub use daemon::{Failure, check, let_signals_kill, run};
pub use emulate::emulate;
pub use evaluation::Outputs;
pub use progress::ProgressLine;
pub use sim::{Row, Simulation};
pub use sweep::simulate;

use crate::config::{Config, LoopSetup};
use crate::control::{self, ControlLoop, Controller, InputFilter, Points, Timed};
use crate::io::fmu::Fmus;
use crate::io::{Cut, EmbeddedPlant, SignalPlan, Wire, Wiring};
use crate::settings::{Seconds, common_divisor};
use crate::supervisor::{PointRecords, Request, Supervisor};
use std::collections::VecDeque;
use std::time::Duration;

/// The controller and the supervisor of a configuration, joined by their rings.
struct ControlSystem {
    controller: Controller,
    supervisor: Supervisor,
    /// The scenario's requests that need the supervisor: tick, loop and request, in order of time.
    retunes: VecDeque<(u64, usize, Request)>,
}

impl ControlSystem {
    /// The ring of samples holds `ring` of them.
    fn new(config: &Config, tick: Duration, ring: usize) -> Self {
        let ticks_in = |period: Duration| (period.as_nanos() / tick.as_nanos()) as u64;
        let mut loops = Vec::new();
        let mut configs = Vec::new();
        let mut timeline = Vec::new();
        let mut retunes = Vec::new();
        for (loop_index, setup) in config.loops.iter().enumerate() {
            let ticks = ticks_in(period(setup));
            let control = ControlLoop::new(setup.config.plan.clone(), setup.config.running());
            configs.push((setup.config.clone(), control.status()));
            loops.push((control, ticks));
            for (sample, request) in &setup.script.requests {
                let tick = sample.saturating_mul(ticks);
                match request.command(&setup.config) {
                    Ok(Some(command)) => timeline.push(Timed {
                        tick,
                        loop_index,
                        command,
                    }),
                    _ => retunes.push((tick, loop_index, request.clone())),
                }
            }
        }
        timeline.sort_by_key(|timed| timed.tick);
        retunes.sort_by_key(|retune| retune.0);
        let mut points = Points::default();
        for signal in &config.signals {
            let filter = InputFilter::new(signal.filter, signal.period.as_secs_f64());
            points.add_signal(ticks_in(signal.period), filter);
        }
        for output in &config.alarm_outputs {
            points.add_alarm_output(ticks_in(output.period), output.alarms.clone());
        }
        let labels = config
            .signals
            .iter()
            .map(|signal| (signal.name.clone(), signal.unit.clone()));
        let records = PointRecords::new(labels.collect(), config.alarm_outputs.len());
        let (control_end, supervisor_end) = control::link(ring);
        Self {
            controller: Controller::new(loops, points, timeline, control_end),
            supervisor: Supervisor::new(configs, records, supervisor_end),
            retunes: retunes.into(),
        }
    }
}

fn period(setup: &LoopSetup) -> Duration {
    Seconds(setup.config.plan.sample_time).duration()
}

/// The longest tick of which every sample time is a whole multiple.
fn common_tick(config: &Config) -> Duration {
    common_divisor(config.loops.iter().map(period))
}

/// The first tick at or after `duration`.
fn end_tick(duration: Seconds, tick: Duration) -> u64 {
    duration.duration().as_nanos().div_ceil(tick.as_nanos()) as u64
}

/// The loop's plant, if it has one, with its FMU started among `fmus`.
fn embedded_plant(
    config: &Config,
    setup: &LoopSetup,
    cuts: &[Cut],
    fmus: &mut Fmus,
) -> Result<Option<EmbeddedPlant>, String> {
    let Some(plant) = setup.plant.clone() else {
        return Ok(None);
    };
    let nominal_flow = setup
        .config
        .schedule
        .flow
        .map_or(1.0, |[nominal, _]| nominal);
    let plant = EmbeddedPlant::new(
        plant,
        setup.script.changes.clone(),
        cuts.to_vec(),
        nominal_flow,
    );
    Ok(Some(match &setup.script.fmu {
        Some((_, tap)) => plant.with_fmu(fmus.open(&config.fmus, tap, period(setup))?, tap.ambient),
        None => plant,
    }))
}

/// Every loop's connections, but for the open devices. Unless it is `on_devices`, the scenario stands in for them.
fn wiring(config: &Config, on_devices: bool) -> Result<Wiring, String> {
    let mut fmus = Fmus::default();
    let mut wire = |setup: &LoopSetup| match setup.channels.clone().filter(|_| on_devices) {
        Some(channels) => Ok(Wire::Devices(Box::new(channels))),
        None => embedded_plant(config, setup, &setup.script.cuts, &mut fmus)?
            .map(Wire::Plant)
            .ok_or_else(|| {
                format!(
                    "the loop {0:?} has no plant to stand in for its devices; add [plants.{0}]",
                    setup.config.name
                )
            }),
    };
    let wires = config
        .loops
        .iter()
        .map(&mut wire)
        .collect::<Result<_, _>>()?;
    let mut wiring = Wiring::new(wires, config.couplings.clone(), fmus);
    let signal = |plan: &SignalPlan| SignalPlan {
        channel: plan.channel.clone().filter(|_| on_devices),
        ..plan.clone()
    };
    wiring.signals = config.signals.iter().map(signal).collect();
    if on_devices {
        wiring.alarm_outputs = config
            .alarm_outputs
            .iter()
            .map(|output| output.channel.clone())
            .collect();
    }
    Ok(wiring)
}
