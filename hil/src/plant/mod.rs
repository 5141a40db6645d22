//! A plant with its actuator and its sensor, stepped at a fixed rate with no allocation.

mod actuator;
mod dynamics;
mod pipe;
mod sensor;

use actuator::Actuator;
pub use actuator::ActuatorSpec;
use dynamics::StateSpace;
pub use dynamics::{Dynamics, PlantError, Transfer};
use pipe::Pipe;
use sensor::Sensor;

/// Everything about a plant but the step at which it is simulated.
#[derive(Clone, Debug, PartialEq)]
pub struct PlantSpec {
    pub transfer: Transfer,
    /// The measurement at zero input.
    pub ambient: f64,
    /// The input under which the plant rests at the start.
    pub initial_input: f64,
    /// The standard deviation of white noise on the measurement.
    pub noise: f64,
    /// The sensor's resolution; 0 for none.
    pub quantum: f64,
    /// The amplitude and the period, in seconds, of a sine added to the input.
    pub periodic_load: Option<(f64, f64)>,
    /// A ramp added to the measurement, in units a second.
    pub drift: f64,
    /// Added to the input from the start.
    pub load: f64,
    /// `None` for one that does just as it is told.
    pub actuator: Option<ActuatorSpec>,
    /// The dead time is divided by it.
    pub flow: f64,
    /// The share by which the gain grows for each unit that the measurement is above ambient.
    pub gain_slope: f64,
    /// From a disturbance to the measurement. With none, a disturbance is one more load.
    pub disturbance: Option<Transfer>,
}

impl From<Transfer> for PlantSpec {
    fn from(transfer: Transfer) -> Self {
        Self {
            transfer,
            ambient: 0.0,
            initial_input: 0.0,
            noise: 0.0,
            quantum: 0.0,
            periodic_load: None,
            drift: 0.0,
            load: 0.0,
            actuator: None,
            flow: 1.0,
            gain_slope: 0.0,
            disturbance: None,
        }
    }
}

/// A failure of the plant's sensor or actuator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlantFault {
    SensorNan,
    /// The sensor repeats its last reading.
    SensorStuck,
    /// The sensor reads ambient.
    SensorDetached,
    /// The plant gets no input.
    ActuatorDead,
}

/// Something that happens to a running plant.
#[derive(Clone, Debug)]
pub enum Change {
    /// Added to the input from now on.
    Load(f64),
    /// Added to the measurement from now on.
    Offset(f64),
    Noise(f64),
    Flow(f64),
    Disturbance(f64),
    Dynamics(Dynamics),
    FaultBegins(PlantFault),
    FaultEnds(PlantFault),
}

/// A running plant.
#[derive(Clone, Debug)]
pub struct Plant {
    step: f64,
    steps: u64,
    actuator: Option<Actuator>,
    /// The plant's own load, and that with an event's load added.
    own_load: f64,
    load: f64,
    periodic_load: Option<(f64, f64)>,
    disturbance: f64,
    disturbance_path: Option<Box<Plant>>,
    pipe: Pipe,
    state_space: StateSpace,
    gain_slope: f64,
    drift: f64,
    /// The measurement at zero input, and that with an event's offset added.
    ambient: f64,
    baseline: f64,
    sensor: Sensor,
    last_reading: f64,
    /// How many faults of each kind are in force, since they may overlap.
    faults: [u32; 4],
}

impl Plant {
    /// A plant at rest, which advances by `step` seconds at a time.
    pub fn new(spec: &PlantSpec, step: f64, seed: u64) -> Result<Self, PlantError> {
        let dynamics = Dynamics::new(&spec.transfer, step)?;
        // The dead time must also be within its limit at the plant's flow.
        Dynamics::new(&spec.transfer.with_flow(spec.flow), step)?;
        let disturbance_path = spec
            .disturbance
            .clone()
            .map(|path| Self::new(&path.into(), step, 0))
            .transpose()?;
        let input = spec.initial_input + spec.load;
        // An integrator has no rest under a load, so it is taken as balanced until now.
        let past_input = if dynamics.can_rest() {
            input
        } else {
            spec.initial_input
        };
        let pipe = Pipe::new(dynamics.delay_steps, spec.flow, past_input);
        let state_space = StateSpace::new(dynamics, input);
        Ok(Self {
            step,
            steps: 0,
            actuator: spec
                .actuator
                .map(|actuator| Actuator::new(actuator, spec.initial_input)),
            own_load: spec.load,
            load: spec.load,
            periodic_load: spec.periodic_load,
            disturbance: 0.0,
            disturbance_path: disturbance_path.map(Box::new),
            pipe,
            last_reading: spec.ambient + state_space.output(input),
            state_space,
            gain_slope: spec.gain_slope,
            drift: spec.drift,
            ambient: spec.ambient,
            baseline: spec.ambient,
            sensor: Sensor::new(spec.noise, spec.quantum, seed),
            faults: [0; 4],
        })
    }

    /// Makes room, before the first step, for a change that lengthens the dead time.
    pub fn prepare_for(&mut self, change: &Change) {
        match change {
            Change::Dynamics(next) => self.pipe.prepare_for_volume(next.delay_steps),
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
                self.pipe.resize(next.delay_steps);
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
        let value = if self.has(PlantFault::SensorDetached) {
            self.baseline
        } else {
            self.baseline + (self.response() + self.drift * self.time())
        };
        self.last_reading = self.sensor.read(value);
        self.last_reading
    }

    /// Holds `input` for one step.
    #[inline]
    pub fn advance(&mut self, input: f64) {
        let position = match &mut self.actuator {
            Some(actuator) => actuator.follow(input, self.step),
            None => input,
        };
        let mut input = self.load
            + if self.has(PlantFault::ActuatorDead) {
                0.0
            } else {
                position
            };
        match &mut self.disturbance_path {
            Some(path) => path.advance(self.disturbance),
            None => input += self.disturbance,
        }
        if let Some((amplitude, period)) = self.periodic_load {
            input += amplitude * (std::f64::consts::TAU * self.time() / period).sin();
        }
        let (newer, older) = self.pipe.push(input);
        self.state_space.advance(newer, older);
        self.steps += 1;
    }

    /// Does nothing.
    #[deprecated(note = "it does nothing; remove the call")]
    pub fn prefetch(&self) {}

    /// Does nothing.
    #[deprecated(note = "it does nothing; remove the call")]
    pub fn pack<'a>(_plants: impl IntoIterator<Item = &'a mut Self>) {}

    /// Steps taken since the start.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    fn time(&self) -> f64 {
        self.steps as f64 * self.step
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
        let linear = self.state_space.output(self.pipe.outflow());
        let slope = self.gain_slope;
        // This is the curve whose slope is 1 + `slope` times its own value.
        let own = if slope == 0.0 {
            linear
        } else {
            (slope * linear).exp_m1() / slope
        };
        self.disturbance_path
            .as_ref()
            .map_or(own, |path| own + path.response())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_step_response(transfer: Transfer, expected: impl Fn(f64) -> f64) {
        let dead_time = transfer.dead_time;
        let mut plant = Plant::new(&transfer.into(), 0.1, 0).unwrap();
        for k in 0..200 {
            let t = f64::from(k) * 0.1 - dead_time;
            let want = if t > 0.0 { expected(t) } else { 0.0 };
            assert!((plant.measure() - want).abs() < 1e-9, "at sample {k}");
            plant.advance(1.0);
        }
    }

    #[test]
    fn step_responses_match_their_closed_forms() {
        assert_step_response(Transfer::from_lags(-3.0, &[2.0], false, 0.537), |t| {
            -3.0 * (1.0 - (-t / 2.0).exp())
        });
        assert_step_response(Transfer::from_lags(1.0, &[1.0, 1.0], false, 1.25), |t| {
            1.0 - (1.0 + t) * (-t).exp()
        });
        assert_step_response(Transfer::from_lags(2.0, &[0.5], true, 0.33), |t| {
            2.0 * (t - 0.5 * (1.0 - (-2.0 * t).exp()))
        });
        assert_step_response(Transfer::from_lags(2.0, &[], true, 0.0), |t| 2.0 * t);
        assert_step_response(Transfer::from_lags(2.0, &[], false, 0.25), |_| 2.0);
        let transfer = |num: &[f64], den: &[f64]| Transfer {
            num: num.into(),
            den: den.into(),
            dead_time: 0.05,
        };
        assert_step_response(transfer(&[-1.0, 1.0], &[1.0, 1.0]), |t| {
            1.0 - 2.0 * (-t).exp()
        });
        assert_step_response(transfer(&[1.0], &[1.0, 0.0, 1.0]), |t| 1.0 - t.cos());
    }

    #[test]
    fn new_dynamics_do_not_move_the_measurement() {
        let mut plant = Plant::new(
            &Transfer::from_lags(2.0, &[3.0, 1.0], false, 1.0).into(),
            0.1,
            0,
        )
        .unwrap();
        let mut change = Change::Dynamics(
            Dynamics::new(&Transfer::from_lags(5.0, &[9.0], false, 4.0), 0.1).unwrap(),
        );
        plant.prepare_for(&change);
        (0..40).for_each(|_| plant.advance(1.0));
        let before = plant.measure();
        plant.apply(&mut change);
        assert!(before > 0.5 && (plant.measure() - before).abs() < 1e-12);
    }

    /// A plant that passes its input on, a step of 0.1 s later than its dead time.
    fn wire(dead_time: f64) -> PlantSpec {
        Transfer::from_lags(1.0, &[], false, dead_time).into()
    }

    /// The reading after each input.
    fn readings(spec: &PlantSpec, inputs: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut plant = Plant::new(spec, 0.1, 0).unwrap();
        let step = |input| {
            plant.advance(input);
            plant.measure()
        };
        inputs.into_iter().map(step).collect()
    }

    #[track_caller]
    fn assert_close(values: &[f64], expected: impl Fn(f64) -> f64) {
        for (k, value) in values.iter().enumerate() {
            assert!(
                (value - expected(0.1 * (k + 1) as f64)).abs() < 1e-9,
                "{value} after step {k}"
            );
        }
    }

    #[test]
    fn an_actuator_has_end_stops_a_speed_and_stiction() {
        let with = |actuator| PlantSpec {
            actuator: Some(actuator),
            ..wire(0.0)
        };
        let slow = with(ActuatorSpec {
            limits: [-1.0, 3.0],
            rate: 2.0,
            stiction: 0.5,
        });
        assert_close(&readings(&slow, [9.0; 30]), |t| (2.0 * t).min(3.0));
        assert_close(&readings(&slow, [-9.0; 30]), |t| (-2.0 * t).max(-1.0));
        let sticky = with(ActuatorSpec {
            stiction: 2.5,
            ..ActuatorSpec::IDEAL
        });
        assert_eq!(
            readings(&sticky, [1.0, 2.0, 3.0, 5.0, 1.0, 0.0]),
            [0.0, 0.0, 3.0, 3.0, 3.0, 0.0]
        );
    }

    #[test]
    fn drift_loads_and_resolution_match_their_closed_forms() {
        assert_close(
            &readings(
                &PlantSpec {
                    drift: 0.3,
                    load: 2.0,
                    ..wire(0.0)
                },
                [1.0; 20],
            ),
            |t| 3.0 + 0.3 * t,
        );
        let swaying = PlantSpec {
            periodic_load: Some((2.0, 1.5)),
            ..wire(0.0)
        };
        assert_close(&readings(&swaying, [0.0; 20]), |t| {
            2.0 * (std::f64::consts::TAU * (t - 0.1) / 1.5).sin()
        });
        assert_eq!(
            readings(
                &PlantSpec {
                    quantum: 0.25,
                    ..wire(0.0)
                },
                [0.1, 0.2, -0.7]
            ),
            [0.0, 0.25, -0.75]
        );
    }

    #[test]
    fn the_gain_grows_with_the_level() {
        let levels = readings(
            &PlantSpec {
                gain_slope: 0.02,
                ..wire(0.0)
            },
            [40.0, 40.0001],
        );
        assert!(((levels[1] - levels[0]) / 0.0001 - (1.0 + 0.02 * levels[0])).abs() < 1e-4);
    }

    #[test]
    fn a_front_arrives_when_the_flow_has_filled_the_pipe() {
        // Of a volume of 4, the first second fills 1.
        for (flow, arrival) in [(1.0, 4.0), (2.0, 2.5), (0.25, 13.0)] {
            let mut plant = Plant::new(&wire(4.0), 0.1, 0).unwrap();
            let mut change = Change::Flow(flow);
            plant.prepare_for(&change);
            (0..10).for_each(|_| plant.advance(1.0));
            plant.apply(&mut change);
            while plant.measure() < 0.5 && plant.steps() < 1000 {
                plant.advance(1.0);
            }
            // The front is known to within what went in during one step.
            assert!(
                (plant.time() - arrival).abs() < 0.11 / flow.min(1.0),
                "at a flow of {flow}: {}",
                plant.time()
            );
        }
        assert_close(
            &readings(
                &PlantSpec {
                    flow: 2.0,
                    ..wire(4.0)
                },
                [1.0; 40],
            ),
            |t| f64::from(t > 2.05),
        );
    }

    #[test]
    fn a_disturbance_takes_its_own_path() {
        let spec = PlantSpec {
            disturbance: Some(Transfer::from_lags(3.0, &[2.0], false, 1.0)),
            ..wire(0.0)
        };
        let mut plant = Plant::new(&spec, 0.1, 0).unwrap();
        plant.apply(&mut Change::Disturbance(2.0));
        (0..30).for_each(|_| plant.advance(0.0));
        assert!((plant.measure() - 6.0 * (1.0 - (-1.0f64).exp())).abs() < 1e-9);
    }

    #[test]
    #[allow(deprecated)]
    fn packing_and_an_idle_disturbance_path_change_nothing_and_a_decay_ends_at_zero() {
        for (dead_time, noise) in [
            (0.0, 0.0),
            (0.1, 0.0),
            (0.25, 0.0),
            (0.73, 0.1),
            (60.0, 0.0),
        ] {
            let spec = PlantSpec {
                noise,
                ..Transfer::from_lags(2.0, &[0.5, 0.2], false, dead_time).into()
            };
            let with_path = PlantSpec {
                disturbance: Some(spec.transfer.clone()),
                ..spec.clone()
            };
            let mut plants =
                [&spec, &spec, &with_path].map(|spec| Plant::new(spec, 0.1, 0).unwrap());
            for k in 0..6000 {
                if k == 50 {
                    Plant::pack(&mut plants[1..]);
                }
                plants
                    .iter_mut()
                    .for_each(|plant| plant.advance(if k < 700 { f64::from(k % 17) } else { 0.0 }));
                let readings = plants.each_mut().map(Plant::measure);
                assert!(
                    readings == [readings[0]; 3] && !readings[0].is_subnormal(),
                    "{readings:?} at step {k}"
                );
            }
            assert_eq!(plants[0].response(), 0.0);
        }
    }

    #[test]
    fn an_improper_plant_is_refused() {
        let transfer = Transfer {
            num: vec![1.0, 1.0],
            den: vec![0.0, 1.0],
            dead_time: 0.0,
        };
        assert_eq!(
            Dynamics::new(&transfer, 0.1).unwrap_err(),
            PlantError::Improper
        );
    }
}
