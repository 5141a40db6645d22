//! Only the emulated devices and their plants, in real time, for another program to control.

mod device;

use super::Failure;
use crate::config::{Config, LoopSetup};
use crate::io::{Channel, EmbeddedPlant, clock};
use crate::settings::Seconds;
use device::{Emulator, Plug};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tracing::info;

/// The plants and the devices move on this often when nothing comes.
const IDLE_STEP: Duration = Duration::from_millis(2);

struct WiredPlant {
    plant: EmbeddedPlant,
    sample_time: f64,
    next_sample: u64,
    sensor: Channel,
    actuator: Channel,
}

/// Every device and plant. One lock guards it, since a plant may join two devices.
struct Rig {
    devices: Vec<Emulator>,
    plants: Vec<WiredPlant>,
}

impl Rig {
    fn new(config: &Config) -> Result<Self, String> {
        if config.devices.is_empty() {
            return Err("there is no device to emulate; add one under [devices]".into());
        }
        let wire = |(setup, (sensor, actuator)): (&LoopSetup, (Channel, Channel))| {
            let name = &setup.brief.name;
            let plant = setup.plant.clone().ok_or_else(|| {
                format!("the loop {name:?} has no plant to put behind its channels; add [plants.{name}]")
            })?;
            let plant = EmbeddedPlant::new(plant, setup.script.changes.clone());
            Ok(WiredPlant { plant, sample_time: setup.plan.sample_time, next_sample: 0, sensor, actuator })
        };
        Ok(Self {
            devices: config.devices.iter().map(Emulator::new).collect::<Result<_, _>>()?,
            plants: config
                .loops
                .iter()
                .filter_map(|setup| Some((setup, setup.channels?)))
                .map(wire)
                .collect::<Result<_, String>>()?,
        })
    }

    fn advance(&mut self, now: Duration) {
        for WiredPlant { plant, sample_time, next_sample, sensor, actuator } in &mut self.plants {
            let sample = (now.as_secs_f64() / *sample_time) as u64;
            if sample >= *next_sample {
                plant.write(actuator.to_units(self.devices[actuator.device].output(actuator.index)));
                self.devices[sensor.device].set_input(sensor.index, sensor.to_raw(plant.read(sample)));
                *next_sample = sample + 1;
            }
        }
    }
}

/// Serves until `duration` is over or a signal comes.
pub fn emulate(config: &Config, duration: Option<Seconds>) -> Result<(), Failure> {
    let rig = Mutex::new(Rig::new(config).map_err(Failure::Configuration)?);
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stop.clone()).map_err(|error| Failure::Start(error.to_string()))?;
    }
    let plugs: Vec<Plug> = config.devices.iter().map(Plug::open).collect::<Result<_, _>>().map_err(Failure::Start)?;
    let places: Vec<&str> = config.devices.iter().map(|plan| plan.resource()).collect();
    info!("emulating at {}", places.join(", "));
    let (began, end) = (clock::now(), duration.map_or(Duration::MAX, Seconds::duration));
    let priority = crate::rt::port_priority(&config.runtime);
    let serve = |device: usize, mut plug: Plug| {
        priority();
        while !stop.load(Relaxed) && clock::now() - began < end {
            plug.serve(IDLE_STEP, |bytes| {
                let mut rig = rig.lock().unwrap_or_else(PoisonError::into_inner);
                let now = clock::now() - began;
                rig.advance(now);
                rig.devices[device].exchange(bytes, now)
            });
        }
    };
    std::thread::scope(|scope| {
        plugs.into_iter().enumerate().for_each(|(device, plug)| drop(scope.spawn(move || serve(device, plug))))
    });
    Ok(())
}
