//! A plant with its actuator and its sensor, stepped at a fixed rate with no allocation.
//!
//! ```text
//! input ─► actuator ─► loads ─► dead time ─► transfer function ─► process ─► + ─► transmitter ─► sensor
//!             └─► cooling path                    disturbance and neighbours ─┘
//! ```

mod actuator;
mod dynamics;
mod field;
mod noise;
mod pipe;
mod sensor;
mod side_paths;
mod spec;
#[cfg(test)]
mod tests;

pub use actuator::ActuatorSpec;
pub use dynamics::{Dynamics, PlantError, Transfer};
pub use field::{FieldPlant, Physics};
pub use spec::{Change, PlantDetails, PlantFault, PlantSpec, Process};

use actuator::Actuator;
use dynamics::StateSpace;
use noise::ColouredNoise;
use pipe::Pipe;
use sensor::{Sensor, Transmitter};
use side_paths::SidePaths;

/// A step of a plant from first principles has this many parts at most, which bounds the time that it takes.
const MOST_PARTS: f64 = 1e5;

/// A running plant.
#[derive(Clone, Debug)]
pub struct Plant {
    /// A step is taken in `parts` equal parts, each of `part_time` seconds.
    parts: u64,
    part_time: f64,
    parts_taken: u64,
    actuator: Option<Box<Actuator>>,
    dilution: bool,
    /// What heating and cooling both get, beside the signed input.
    overlap: f64,
    /// The plant's own load, and that with an event's load added.
    own_load: f64,
    load: f64,
    periodic_load: Option<(f64, f64)>,
    /// The RMS of a random load, and its source.
    wandering_load: Option<Box<(f64, ColouredNoise)>>,
    disturbance: f64,
    side_paths: Option<Box<SidePaths>>,
    pipe: Pipe,
    state_space: StateSpace,
    gain_slope: f64,
    process: Process,
    /// What the process gave last, above ambient.
    process_value: f64,
    drift: f64,
    /// The measurement at zero input, and that with an event's offset added.
    ambient: f64,
    baseline: f64,
    transmitter: Option<Box<Transmitter>>,
    sensor: Sensor,
    last_reading: f64,
    /// How many faults of each kind are in force, since they may overlap.
    faults: [u32; 4],
}

impl Plant {
    /// A plant at rest, which advances by `step` seconds at a time.
    pub fn new(spec: &PlantSpec, step: f64, seed: u64) -> Result<Self, PlantError> {
        Self::with_details(spec, &PlantDetails::default(), step, seed)
    }

    /// The same, with more of what real plants have.
    pub fn with_details(
        spec: &PlantSpec,
        details: &PlantDetails,
        step: f64,
        seed: u64,
    ) -> Result<Self, PlantError> {
        let parts = match &details.process {
            Process::Physics(physics) => (step / physics.longest_step() - 1e-6).ceil().max(1.0),
            _ => 1.0,
        };
        if parts > MOST_PARTS {
            return Err(PlantError::Scale);
        }
        let part_time = step / parts;
        let dynamics = Dynamics::new(&spec.transfer, part_time)?;
        // The dead time must also be within its limit at the plant's flow.
        Dynamics::new(&spec.transfer.with_flow(spec.flow), part_time)?;

        let actuator = Actuator::new(spec.actuator, details, spec.initial_input);
        let delivered = actuator
            .as_ref()
            .map_or(spec.initial_input, Actuator::delivery);
        let side_paths = SidePaths::new(spec, details, (-delivered).max(0.0), part_time)?;
        let mut rest_input = if details.cooling.is_some() {
            delivered.max(0.0)
        } else {
            delivered
        };
        if details.dilution && spec.flow > 0.0 {
            rest_input /= spec.flow;
        }
        let input = rest_input + spec.load;
        // An integrator has no rest under a load, so it is taken as balanced until now.
        let past_input = if dynamics.can_rest() {
            input
        } else {
            rest_input
        };
        let pipe = Pipe::new(dynamics.delay, spec.flow, past_input);
        let state_space = StateSpace::new(dynamics, input);
        let has_process = details.process != Process::None;
        // The load and the sensor each have their own random numbers.
        let wandering_load = details
            .wandering_load
            .map(|(rms, time)| Box::new((rms, ColouredNoise::new(time, part_time, !seed))));
        let mut this = Self {
            parts: parts as u64,
            part_time,
            parts_taken: 0,
            actuator: actuator.map(Box::new),
            dilution: details.dilution,
            overlap: 0.0,
            own_load: spec.load,
            load: spec.load,
            periodic_load: spec.periodic_load,
            wandering_load,
            disturbance: 0.0,
            side_paths: side_paths.map(Box::new),
            pipe,
            last_reading: spec.ambient
                + if has_process {
                    0.0
                } else {
                    state_space.output(input)
                },
            state_space,
            gain_slope: spec.gain_slope,
            process: details.process.clone(),
            process_value: 0.0,
            drift: spec.drift,
            ambient: spec.ambient,
            baseline: spec.ambient,
            transmitter: Transmitter::new(details, part_time, seed).map(Box::new),
            sensor: Sensor::new(spec.noise, spec.quantum, seed),
            faults: [0; 4],
        };
        this.rest_transmitter();
        Ok(this)
    }

    fn rest_transmitter(&mut self) {
        let value = self.response();
        self.transmitter
            .iter_mut()
            .for_each(|transmitter| transmitter.rest_at(value));
    }

    /// The step for which the [`Dynamics`] of a [`Change`] must be made. It is the plant's own, or a part of that.
    pub fn inner_step(&self) -> f64 {
        self.part_time
    }

    /// Makes room, before the first step, for a change that lengthens the dead time.
    pub fn prepare_for(&mut self, change: &Change) {
        match change {
            Change::Dynamics(next) => self.pipe.prepare_for_volume(next.delay),
            Change::Flow(flow) => self.pipe.prepare_for_flow(*flow),
            _ => {}
        }
    }

    /// Applies a change. New dynamics trade places with the old, so that nothing is freed.
    pub fn apply(&mut self, change: &mut Change) {
        match change {
            Change::Load(load) => self.load = self.own_load + *load,
            Change::Offset(offset) => self.baseline = self.ambient + *offset,
            Change::Noise(noise) => self.sensor.noise = *noise,
            Change::Flow(flow) => self.pipe.set_flow(*flow),
            Change::Disturbance(size) => self.disturbance = *size,
            Change::Dynamics(next) => {
                self.pipe.resize(next.delay);
                self.state_space.change(next);
            }
            Change::FaultBegins(fault) => self.faults[*fault as usize] += 1,
            Change::FaultEnds(fault) => {
                let count = &mut self.faults[*fault as usize];
                *count = count.saturating_sub(1);
            }
        }
    }

    /// What the sensor reads now.
    #[inline]
    pub fn measure(&mut self) -> f64 {
        if self.has(PlantFault::SensorNan) {
            return f64::NAN;
        }
        if self.has(PlantFault::SensorStuck) {
            return self.last_reading;
        }
        self.last_reading = match &self.transmitter {
            // The noise has been through the transmitter already.
            Some(transmitter) => self.sensor.rounded(self.baseline + transmitter.held()),
            None => self.sensor.read(self.baseline + self.exposure()),
        };
        self.last_reading
    }

    /// What the sensor is exposed to, above ambient.
    #[inline]
    fn exposure(&self) -> f64 {
        if self.has(PlantFault::SensorDetached) {
            0.0
        } else {
            self.response() + self.drift * self.time()
        }
    }

    /// Gives the main path and the cooling path this much more each, from now on, as when both actuators are on.
    #[inline]
    pub fn set_overlap(&mut self, both: f64) {
        self.overlap = both;
    }

    /// Holds `input` for one step.
    #[inline]
    pub fn advance(&mut self, input: f64) {
        for _ in 0..self.parts {
            let outflow = self.take_input(input);
            if !matches!(self.process, Process::None) {
                let (input, time) = (self.shaped(outflow), self.time());
                if let Process::Physics(physics) = &mut self.process {
                    self.process_value = physics.advance(input, time, self.part_time);
                }
            }
            self.end_part();
        }
    }

    /// Begins a step of a plant whose process is [`Process::External`]. Returns what that process gets meanwhile.
    pub fn drive(&mut self, input: f64) -> f64 {
        let outflow = self.take_input(input);
        self.shaped(outflow)
    }

    /// Ends that step, with the process value that has come of it.
    pub fn follow(&mut self, value: f64) {
        self.process_value = value - self.ambient;
        self.end_part();
    }

    /// Tells such a plant, before its first step, where its process starts and what a detached sensor reads.
    pub fn start_from(&mut self, value: f64, ambient: f64) {
        self.ambient = ambient;
        self.baseline = ambient;
        self.process_value = value - ambient;
        self.last_reading = value;
        self.rest_transmitter();
    }

    /// Tells it how far above its ambient a zone is, from now on. They are numbered as in
    /// [`PlantDetails::neighbours`].
    pub fn feel(&mut self, neighbour: usize, value: f64) {
        if let Some(known) = self
            .side_paths
            .as_mut()
            .and_then(|paths| paths.neighbours.get_mut(neighbour))
        {
            known.1 = value;
        }
    }

    /// Steps all that comes before the process. Returns the mean of what left the pipe meanwhile.
    #[inline]
    fn take_input(&mut self, command: f64) -> f64 {
        let mut delivered = match &mut self.actuator {
            Some(actuator) => actuator.follow(command, self.part_time),
            None => command,
        };
        let mut overlap = self.overlap;
        if self.has(PlantFault::ActuatorDead) {
            overlap = 0.0;
            delivered = 0.0;
        }
        let mut disturbance = self.disturbance;
        if let Some(paths) = &mut self.side_paths {
            if let Some(path) = &mut paths.disturbance {
                path.advance(std::mem::take(&mut disturbance));
            }
            if let Some(path) = &mut paths.cooling {
                path.advance((-delivered).max(0.0) + overlap);
                delivered = delivered.max(0.0) + overlap;
            }
            paths
                .neighbours
                .iter_mut()
                .for_each(|(path, value)| path.advance(*value));
        }
        if self.dilution {
            delivered = self.pipe.dilute(delivered);
        }
        let mut input = self.load + delivered + disturbance;
        if let Some((amplitude, period)) = self.periodic_load {
            input += amplitude * (std::f64::consts::TAU * self.time() / period).sin();
        }
        if let Some((rms, source)) = self.wandering_load.as_deref_mut() {
            input += *rms * source.next();
        }
        let (newer, older) = self.pipe.push(input);
        self.state_space.advance(newer, older);
        self.state_space.mean_input(newer, older)
    }

    #[inline]
    fn end_part(&mut self) {
        self.parts_taken += 1;
        if self.transmitter.is_some() {
            let (value, noise) = (self.exposure(), self.sensor.noise);
            self.transmitter
                .iter_mut()
                .for_each(|transmitter| transmitter.advance(value, noise));
        }
    }

    /// Does nothing.
    #[deprecated(note = "it does nothing; remove the call")]
    pub fn prefetch(&self) {}

    /// Does nothing.
    #[deprecated(note = "it does nothing; remove the call")]
    pub fn pack<'a>(_plants: impl IntoIterator<Item = &'a mut Self>) {}

    /// Steps taken since the start.
    pub fn steps(&self) -> u64 {
        self.parts_taken / self.parts
    }

    fn time(&self) -> f64 {
        self.parts_taken as f64 * self.part_time
    }

    fn has(&self, fault: PlantFault) -> bool {
        self.faults[fault as usize] > 0
    }

    /// What a flow meter reads.
    pub fn flow(&self) -> f64 {
        self.pipe.flow()
    }

    /// What a sensor on the disturbance reads.
    pub fn disturbance(&self) -> f64 {
        self.disturbance
    }

    /// The process value itself, whatever the sensor makes of it.
    pub fn true_value(&self) -> f64 {
        self.ambient + self.response() + self.drift * self.time()
    }

    /// The true measurement above ambient.
    #[inline]
    pub fn response(&self) -> f64 {
        let own = match self.process {
            Process::None => self.shaped(self.pipe.outflow()),
            _ => self.process_value,
        };
        match &self.side_paths {
            Some(paths) => paths.paths().fold(own, |sum, path| sum + path.response()),
            None => own,
        }
    }

    /// The output of the transfer function, given what leaves the pipe, and bent by `gain_slope`.
    #[inline]
    fn shaped(&self, outflow: f64) -> f64 {
        let linear = self.state_space.output(outflow);
        let slope = self.gain_slope;
        // This is the curve whose slope is 1 + `slope` times its own value.
        if slope == 0.0 {
            linear
        } else {
            (slope * linear).exp_m1() / slope
        }
    }
}
