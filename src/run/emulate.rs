//! Only the emulated devices and their plants, in real time, for another program to control.

use super::Failure;
use crate::config::{Config, LoopSetup};
use crate::io::{Channel, DevicePlan, EmbeddedPlant, EtherCatPlan, Role, clock};
use crate::settings::Seconds;
use deadtime_hil::ethercat::{Port, Segment};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tracing::info;

/// The plants and the watchdogs move on this often when no frame comes.
const IDLE_STEP: Duration = Duration::from_millis(2);

/// A terminal's screw.
struct Screw {
    channel: Channel,
    position: usize,
    number: usize,
}

struct WiredPlant {
    plant: EmbeddedPlant,
    sample_time: f64,
    next_sample: u64,
    sensor: Screw,
    actuator: Screw,
}

/// Every device and plant. One lock guards it, since a plant may join two devices.
struct Rig {
    segments: Vec<Segment>,
    plants: Vec<WiredPlant>,
}

impl Rig {
    fn advance(&mut self, now: Duration) {
        self.segments.iter_mut().for_each(|segment| segment.advance(now));
        for WiredPlant { plant, sample_time, next_sample, sensor, actuator } in &mut self.plants {
            let sample = (now.as_secs_f64() / *sample_time) as u64;
            if sample >= *next_sample {
                let digits =
                    self.segments[actuator.channel.device].terminals[actuator.position].output(actuator.number);
                plant.write(actuator.channel.to_units(digits.into()));
                let raw = sensor.channel.to_raw(plant.read(sample)).round();
                // Past full scale a terminal flags its value, as it does for a broken wire.
                let digits = (raw.abs() <= f64::from(i16::MAX)).then_some(raw as i16);
                self.segments[sensor.channel.device].terminals[sensor.position].set_input(sensor.number, digits);
                *next_sample = sample + 1;
            }
        }
    }
}

/// Serves until `duration` is over or a signal comes.
pub fn emulate(config: &Config, duration: Option<Seconds>) -> Result<(), Failure> {
    let plans: Vec<&EtherCatPlan> =
        config.devices.iter().map(as_ethercat).collect::<Result<_, _>>().map_err(Failure::Configuration)?;
    let rig = Mutex::new(build(config, &plans).map_err(Failure::Configuration)?);
    let open = |plan: &&EtherCatPlan| {
        let cure = "a network interface needs CAP_NET_RAW; a path, as in interface = \"/tmp/ethercat.sock\", needs no privilege";
        Port::open(&plan.interface)
            .map_err(|error| Failure::Start(format!("cannot listen on {}: {error}; {cure}", plan.interface)))
    };
    let ports: Vec<Port> = plans.iter().map(open).collect::<Result<_, _>>()?;
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stop.clone()).map_err(|error| Failure::Start(error.to_string()))?;
    }
    plans.iter().for_each(|plan| info!("emulating {} on {}", plan.terminals.join(", "), plan.interface));
    let (began, end) = (clock::now(), duration.map_or(Duration::MAX, Seconds::duration));
    let priority = crate::rt::port_priority(&config.runtime);
    let serve = |device: usize, mut port: Port| {
        priority();
        while !stop.load(Relaxed) && clock::now() - began < end {
            let frame = port.receive(IDLE_STEP);
            let mut rig = rig.lock().unwrap_or_else(PoisonError::into_inner);
            let now = clock::now() - began;
            rig.advance(now);
            if let Some(mut frame) = frame
                && rig.segments[device].process(&mut frame, now)
            {
                port.send(&frame);
            }
        }
    };
    std::thread::scope(|scope| {
        ports.into_iter().enumerate().for_each(|(device, port)| drop(scope.spawn(move || serve(device, port))))
    });
    Ok(())
}

fn as_ethercat(device: &DevicePlan) -> Result<&EtherCatPlan, String> {
    match device {
        DevicePlan::EtherCat(plan) => Ok(plan),
        DevicePlan::Serial(plan) => {
            Err(format!("there is no emulation of the serial device on {}; only EtherCAT is emulated", plan.port()))
        }
    }
}

fn build(config: &Config, plans: &[&EtherCatPlan]) -> Result<Rig, String> {
    if plans.is_empty() {
        return Err("there is no device to emulate; add one under [devices]".into());
    }
    let wire = |(setup, (input, output)): (&LoopSetup, (Channel, Channel))| {
        let name = &setup.brief.name;
        let screw = |channel: Channel, role: Role| {
            let numbered = plans[channel.device].numbered(role, channel.index);
            numbered
                .map(|(position, number)| Screw { channel, position, number })
                .ok_or_else(|| format!("the loop {name:?} needs channels of the form POSITION:CHANNEL to be emulated"))
        };
        let plant = setup
            .plant
            .clone()
            .ok_or_else(|| format!("the loop {name:?} has no plant to put behind its channels; add [plants.{name}]"))?;
        Ok(WiredPlant {
            plant: EmbeddedPlant::new(plant, setup.script.changes.clone()),
            sample_time: setup.plan.sample_time,
            next_sample: 0,
            sensor: screw(input, Role::Input)?,
            actuator: screw(output, Role::Output)?,
        })
    };
    Ok(Rig {
        segments: plans.iter().map(|plan| Segment::new(&plan.terminals)).collect::<Result<_, _>>()?,
        plants: config
            .loops
            .iter()
            .filter_map(|setup| Some((setup, setup.channels?)))
            .map(wire)
            .collect::<Result<_, String>>()?,
    })
}
