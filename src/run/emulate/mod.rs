//! The emulated devices and their plants, in real time.

mod plug;
mod station;

use super::{Failure, embedded_plant};
use crate::config::Config;
use crate::control::Signal;
use crate::io::fmu::Fmus;
use crate::io::{
    Channel, Channels, Coupling, DevicePlan, EmbeddedPlant, Emulator, SignalPlan, clock,
};
use crate::settings::Seconds;
use crossbeam_channel::Sender;
use signal_hook::consts::{SIGINT, SIGTERM};
use station::Station;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use tracing::info;

/// An emulator needs little stack, and its memory may be locked. An FMU expects as much as a program's main thread has.
const STACK_BYTES: usize = 512 << 10;
const FMU_STACK_BYTES: usize = 8 << 20;

/// What the emulators know of one sample of a loop, in the loop's units.
pub struct Held {
    pub loop_index: usize,
    pub number: u64,
    /// What the devices hold at the loop's first output, and at its cooling.
    pub drives: [f64; 2],
    /// Where the plant really is.
    pub true_value: f64,
}

struct WiredPlant {
    loop_index: usize,
    plant: EmbeddedPlant,
    sample_time: f64,
    next_sample: u64,
    channels: Channels,
}

impl WiredPlant {
    /// The sample that it is to be stepped to at that time, unless it is there already.
    fn sample_due(&self, time: Option<f64>) -> Option<u64> {
        let sample = nearest_sample(time, self.sample_time);
        (sample >= self.next_sample).then_some(sample)
    }

    /// Whether it takes an input from a device for a step that is due.
    fn is_driven(&self, time: Option<f64>) -> bool {
        matches!(self.sample_due(time), Some(1..)) && self.channels.outputs[0].is_some()
    }
}

fn set_input(devices: &mut [Emulator], sensor: &Channel, value: f64) {
    sensor.emulate(value, &mut |channel, raw| {
        devices[channel.device].set_input(channel.index, raw)
    });
}

/// Half way between two samples the last output has arrived, and the next reading is still to be taken.
fn nearest_sample(time: Option<f64>, sample_time: f64) -> u64 {
    (time.unwrap_or(0.0) / sample_time).round() as u64
}

/// Every device and plant. One lock guards it, since a plant may join two devices.
struct Rig {
    devices: Vec<Emulator>,
    plants: Vec<WiredPlant>,
    signals: Vec<SignalPlan>,
    /// Their numbers are places in `plants`.
    couplings: Vec<Coupling>,
    /// When the scenario begins, on the monotonic clock. Until then the plants rest.
    epoch: Duration,
    held: Option<Sender<Held>>,
    /// The scenario's duration, in seconds.
    end: f64,
}

impl Rig {
    fn new(
        config: &Config,
        devices: Vec<Emulator>,
        held: Option<Sender<Held>>,
        fmus: &mut Fmus,
    ) -> Result<Self, String> {
        let mut plants = Vec::new();
        for (loop_index, setup) in config.loops.iter().enumerate() {
            let Some(channels) = setup.channels.clone() else {
                continue;
            };
            let name = &setup.config.name;
            let plant = embedded_plant(config, setup, &[], fmus)?.ok_or_else(|| {
                format!(
                    "the loop {name:?} has no plant to put behind its channels; add [plants.{name}]"
                )
            })?;
            plants.push(WiredPlant {
                loop_index,
                plant,
                sample_time: setup.config.plan.sample_time,
                next_sample: 0,
                channels,
            });
        }
        let place = |loop_index| {
            plants
                .iter()
                .position(|plant| plant.loop_index == loop_index)
        };
        let among_these = |coupling: &Coupling| {
            Some(Coupling {
                from: place(coupling.from)?,
                to: place(coupling.to)?,
                ..*coupling
            })
        };
        Ok(Self {
            devices,
            couplings: config.couplings.iter().filter_map(among_these).collect(),
            plants,
            signals: config.signals.clone(),
            epoch: Duration::MAX,
            held,
            end: config
                .duration()
                .map_or(f64::INFINITY, |duration| duration.0),
        })
    }

    /// Brings the plants up to now. Returns the scenario's time in seconds, once it has begun.
    fn advance(&mut self) -> Option<f64> {
        let time = clock::now()
            .checked_sub(self.epoch)
            .map(|time| time.as_secs_f64());
        for signal in &self.signals {
            if let Some(sensor) = &signal.channel {
                let value = signal.scripted(nearest_sample(time, signal.period.as_secs_f64()));
                set_input(&mut self.devices, sensor, value);
            }
        }
        // Plants may share an FMU, so all get their inputs before any is stepped.
        for wired in &mut self.plants {
            if wired.is_driven(time) {
                let held = |actuator: &Channel| {
                    actuator.to_units(self.devices[actuator.device].output(actuator.index))
                };
                let outputs = wired.channels.outputs.each_ref();
                wired
                    .plant
                    .write(outputs.map(|output| output.as_ref().map_or(0.0, held)));
            }
        }
        for coupling in &self.couplings {
            if let Ok([from, to]) = self.plants.get_disjoint_mut([coupling.from, coupling.to]) {
                to.plant.take_from(&from.plant, coupling);
            }
        }
        for wired in self.plants.iter_mut().filter(|wired| wired.is_driven(time)) {
            wired.plant.begin_step();
        }
        for wired in &mut self.plants {
            let Some(sample) = wired.sample_due(time) else {
                continue;
            };
            let WiredPlant {
                loop_index,
                plant,
                sample_time,
                next_sample,
                channels,
            } = wired;
            let drives = plant.held();
            let true_value = plant.true_value();
            let measurement = plant.measure(sample);
            let signals = channels
                .signals
                .iter()
                .zip([Signal::Disturbance, Signal::Flow]);
            let signals = signals
                .filter_map(|(wired, signal)| Some((&wired.as_ref()?.0, plant.signal(signal))));
            for (sensor, value) in signals.chain([(&channels.input, measurement)]) {
                set_input(&mut self.devices, sensor, value);
            }
            // After its last sample the daemon writes the safe outputs, which are no part of the scenario.
            let running = time.is_some_and(|time| time < self.end - *sample_time);
            if let (Some(held), 1.., true) = (&self.held, sample, running) {
                // Nobody listens once the run is over.
                let _ = held.send(Held {
                    loop_index: *loop_index,
                    number: sample - 1,
                    drives,
                    true_value,
                });
            }
            *next_sample = sample + 1;
        }
        time
    }
}

#[derive(Clone)]
struct SharedRig(Arc<Mutex<Rig>>);

impl SharedRig {
    fn lock(&self) -> MutexGuard<'_, Rig> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The devices, each served by a thread until this is dropped.
pub struct EmulatedDevices {
    rig: SharedRig,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
    /// Where each is, with the number of a TCP port that was left to the system.
    pub places: Vec<String>,
    pub fmus: Fmus,
}

impl EmulatedDevices {
    /// Serves each device where `plans` says.
    pub fn start(
        config: &Config,
        plans: &[DevicePlan],
        held: Option<Sender<Held>>,
    ) -> Result<Self, Failure> {
        let emulations: Result<Vec<_>, _> = plans.iter().map(DevicePlan::emulation).collect();
        let emulations = emulations.map_err(Failure::Configuration)?;
        let (emulators, lines): (Vec<_>, Vec<_>) =
            emulations.into_iter().map(|e| (e.emulator, e.line)).unzip();
        let mut fmus = Fmus::default();
        let rig = Rig::new(config, emulators, held, &mut fmus).map_err(Failure::Configuration)?;
        let rig = SharedRig(Arc::new(Mutex::new(rig)));
        let mut this = Self {
            rig,
            stop: Arc::default(),
            threads: Vec::new(),
            places: Vec::new(),
            fmus,
        };
        let sample_time = config
            .loops
            .iter()
            .map(super::period)
            .min()
            .unwrap_or_default();
        for (index, (plan, outages)) in plans.iter().zip(&config.outages).enumerate() {
            let mut station = Station::open(
                index,
                plan.clone(),
                lines[index],
                outages.clone(),
                sample_time,
            )
            .map_err(Failure::Start)?;
            this.places.push(station.place().into());
            let rig = this.rig.clone();
            let stop = this.stop.clone();
            let priority = crate::rt::port_priority(&config.runtime);
            let serve = move || {
                priority();
                while !stop.load(Relaxed) {
                    station.serve(&rig);
                }
            };
            let thread = thread::Builder::new()
                .name("emulator".into())
                .stack_size(if config.fmus.is_empty() {
                    STACK_BYTES
                } else {
                    FMU_STACK_BYTES
                })
                .spawn(serve);
            this.threads.push(
                thread.map_err(|error| {
                    Failure::Start(format!("cannot start an emulator: {error}"))
                })?,
            );
        }
        Ok(this)
    }

    /// Sets the time, on the monotonic clock, at which the scenario begins.
    pub fn begin_at(&self, epoch: Duration) {
        self.rig.lock().epoch = epoch;
    }
}

impl Drop for EmulatedDevices {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.threads
            .drain(..)
            .for_each(|thread| drop(thread.join()));
    }
}

/// Serves the devices to another program, until `duration` is over or a signal comes.
pub fn emulate(config: &Config, duration: Option<Seconds>) -> Result<(), Failure> {
    if config.devices.is_empty() {
        return Err(Failure::Configuration(
            "there is no device to emulate; add one under [devices]".into(),
        ));
    }
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| Failure::Start(error.to_string()))?;
    }
    let emulation = EmulatedDevices::start(config, &config.devices, None)?;
    let began = clock::now();
    let end = duration.map_or(Duration::MAX, Seconds::duration);
    emulation.begin_at(began);
    info!("emulating at {}", emulation.places.join(", "));
    while !stop.load(Relaxed) && clock::now() - began < end {
        if let Some(failure) = emulation.fmus.failure() {
            return Err(Failure::Start(failure.clone()));
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
