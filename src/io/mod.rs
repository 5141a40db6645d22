//! Where measurements come from and outputs go: devices, and the embedded plant.

mod channel;
pub mod clock;
mod curve;
mod device;
mod device_plan;
mod embedded;
mod emulation;
pub mod ethercat;
pub mod fmu;
mod health;
pub mod kernel;
mod kinds;
mod outage;
mod plant;
mod polled;
mod scale;
mod serial;
mod signal;

pub use channel::{ChannelSettings, Role};
pub use curve::ColdJunctionSettings;
pub use device::{Device, Medium, Priority};
pub use device_plan::DevicePlan;
pub use embedded::{Coupling, CouplingKind, EmbeddedPlant};
pub use emulation::{Emulation, Emulator, LineBehaviour};
pub use health::{Condition, Health};
pub use kinds::KERNEL_CLASSES;
pub use outage::{Cut, DeviceFault, Outage};
pub use plant::{Factors, PlantPreset, PlantSettings, check_flow};
pub use scale::{Channel, ColdJunction, Sensor};
pub use serial::probe;
pub use signal::SignalPlan;

use crate::control::{BadReading, Process, Reading, Signal};
use crate::law::Limits;

/// What one loop is connected to.
#[allow(clippy::large_enum_variant)]
pub enum Wire {
    Plant(EmbeddedPlant),
    Devices(Box<Channels>),
}

/// A loop's channels. An outer loop of a cascade has no output, and nor has one that caps another.
#[derive(Clone, Debug)]
pub struct Channels {
    pub input: Channel,
    /// The first output, and the cooling.
    pub outputs: [Option<Channel>; 2],
    /// These are indexed by [`Signal`], and each comes with the values that a working sensor can give.
    pub signals: [Option<(Channel, Limits)>; 2],
}

impl Channels {
    fn read(&self, devices: &mut [Box<dyn Device>]) -> Reading {
        let value = self.input.read(devices)?;
        if self.takes_outputs(devices) == [true; 2] {
            Ok(value)
        } else {
            Err(BadReading::OutputLost)
        }
    }

    fn takes_outputs(&self, devices: &[Box<dyn Device>]) -> [bool; 2] {
        let takes = |output: &Channel| devices[output.device].takes_output(output.index);
        self.outputs
            .each_ref()
            .map(|output| output.as_ref().is_none_or(takes))
    }

    fn write(&self, devices: &mut [Box<dyn Device>], drives: [f64; 2]) {
        for (output, value) in self.outputs.iter().flatten().zip(drives) {
            devices[output.device].write(output.index, output.to_raw(value));
        }
    }
}

/// Every loop's connections.
#[derive(Default)]
pub struct Wiring {
    pub wires: Vec<Wire>,
    pub devices: Vec<Box<dyn Device>>,
    pub signals: Vec<SignalPlan>,
    /// There are none where there are no devices.
    pub alarm_outputs: Vec<Channel>,
    pub couplings: Vec<Coupling>,
    /// The FMUs behind the plants.
    pub fmus: fmu::Fmus,
}

impl Wiring {
    /// The devices are added once they are open.
    pub fn new(wires: Vec<Wire>, couplings: Vec<Coupling>, fmus: fmu::Fmus) -> Self {
        Self {
            wires,
            devices: Vec::new(),
            signals: Vec::new(),
            alarm_outputs: Vec::new(),
            couplings,
            fmus,
        }
    }

    /// Puts every device's outputs at their safe values and lets go of it. Returns what went wrong.
    pub fn close(&mut self) -> Vec<String> {
        // All are told first, so that a dead device keeps no other from going safe.
        self.devices
            .iter_mut()
            .for_each(|device| device.begin_closing());
        self.devices
            .drain(..)
            .filter_map(|device| device.close().err())
            .collect()
    }
}

/// A daemon that fails while it starts leaves its outputs safe too.
impl Drop for Wiring {
    fn drop(&mut self) {
        self.close();
    }
}

impl Process for Wiring {
    #[inline]
    fn begin(&mut self, tick: u64) {
        self.devices
            .iter_mut()
            .for_each(|device| device.begin(tick));
    }

    #[inline]
    fn read(&mut self, loop_index: usize, sample: u64) -> Reading {
        match &mut self.wires[loop_index] {
            Wire::Plant(plant) => plant.read(sample),
            Wire::Devices(channels) => channels.read(&mut self.devices),
        }
    }

    fn read_signal(&mut self, loop_index: usize, signal: Signal) -> Reading {
        match &self.wires[loop_index] {
            Wire::Plant(plant) => plant.read_signal(signal),
            Wire::Devices(channels) => {
                let (channel, range) = channels.signals[signal as usize]
                    .as_ref()
                    .ok_or(BadReading::Stale)?;
                scale::plausible(channel.read(&mut self.devices)?, *range)
            }
        }
    }

    fn read_named_signal(&mut self, index: usize, sample: u64) -> Reading {
        self.signals[index].read(sample, &mut self.devices)
    }

    fn write_alarm_output(&mut self, index: usize, is_on: bool) -> bool {
        self.alarm_outputs.get(index).is_none_or(|channel| {
            let device = &mut self.devices[channel.device];
            device.write(channel.index, channel.raw[usize::from(is_on)]);
            device.takes_output(channel.index)
        })
    }

    #[inline]
    fn takes_outputs(&self, loop_index: usize) -> [bool; 2] {
        match &self.wires[loop_index] {
            Wire::Plant(plant) => plant.takes_outputs(),
            Wire::Devices(channels) => channels.takes_outputs(&self.devices),
        }
    }

    #[inline]
    fn write(&mut self, loop_index: usize, drives: [f64; 2]) {
        match &mut self.wires[loop_index] {
            Wire::Plant(plant) => {
                plant.write(drives);
                plant.begin_step();
            }
            Wire::Devices(channels) => channels.write(&mut self.devices, drives),
        }
    }

    #[inline]
    fn finish(&mut self) {
        self.devices.iter_mut().for_each(|device| device.finish());
        for coupling in &self.couplings {
            if let Ok([Wire::Plant(from), Wire::Plant(to)]) =
                self.wires.get_disjoint_mut([coupling.from, coupling.to])
            {
                to.take_from(from, coupling);
            }
        }
    }
}
