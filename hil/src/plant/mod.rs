//! A plant with its actuator and its sensor, stepped at a fixed rate with no allocation.

mod dynamics;

use dynamics::State;
pub use dynamics::{Dynamics, PlantError, Transfer};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64Mcg;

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
}

impl From<Transfer> for PlantSpec {
    fn from(transfer: Transfer) -> Self {
        Self { transfer, ambient: 0.0, initial_input: 0.0, noise: 0.0, quantum: 0.0, periodic_load: None, drift: 0.0 }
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
    Dynamics(Dynamics),
    FaultBegins(PlantFault),
    FaultEnds(PlantFault),
}

/// A running plant.
#[derive(Clone, Debug)]
pub struct Plant {
    dynamics: Dynamics,
    state: State,
    /// Past inputs, as a ring in which `newest` is the last one written.
    pipe: Box<[f64]>,
    newest: usize,
    step: f64,
    steps: u64,
    spec: PlantSpec,
    load: f64,
    offset: f64,
    /// How many faults of each kind are in force, since they may overlap.
    faults: [u32; 4],
    last_reading: f64,
    random: Pcg64Mcg,
}

impl Plant {
    /// A plant at rest, which advances by `step` seconds at a time.
    pub fn new(spec: &PlantSpec, step: f64, seed: u64) -> Result<Self, PlantError> {
        let dynamics = Dynamics::new(&spec.transfer, step)?;
        let mut state = State::default();
        state[0] = dynamics.static_state * spec.initial_input;
        Ok(Self {
            last_reading: spec.ambient + dynamics.output(&state, spec.initial_input),
            pipe: vec![spec.initial_input; dynamics.delay_steps + 2].into(),
            dynamics,
            state,
            newest: 0,
            step,
            steps: 0,
            spec: spec.clone(),
            load: 0.0,
            offset: 0.0,
            faults: [0; 4],
            random: Pcg64Mcg::seed_from_u64(seed),
        })
    }

    /// Makes room, before the first step, for a change that lengthens the dead time.
    pub fn prepare_for(&mut self, change: &Change) {
        if let Change::Dynamics(next) = change
            && next.delay_steps + 2 > self.pipe.len()
        {
            self.pipe = vec![self.spec.initial_input; next.delay_steps + 2].into();
        }
    }

    /// Applies a change. New dynamics trade places with the old, so that nothing is freed.
    pub fn apply(&mut self, change: &mut Change) {
        match change {
            Change::Load(load) => self.load = *load,
            Change::Offset(offset) => self.offset = *offset,
            Change::Noise(noise) => self.spec.noise = *noise,
            Change::Dynamics(next) => {
                next.adopt(&mut self.state, &self.dynamics);
                std::mem::swap(next, &mut self.dynamics);
            }
            Change::FaultBegins(fault) => self.faults[*fault as usize] += 1,
            Change::FaultEnds(fault) => {
                self.faults[*fault as usize] = self.faults[*fault as usize].saturating_sub(1);
            }
        }
    }

    /// What the sensor reads now.
    #[inline]
    pub fn measure(&mut self) -> f64 {
        if self.has(PlantFault::SensorNan) {
            return f64::NAN;
        } else if self.has(PlantFault::SensorStuck) {
            return self.last_reading;
        }
        let mut reading = self.spec.ambient + self.offset;
        if !self.has(PlantFault::SensorDetached) {
            reading += self.dynamics.output(&self.state, self.delayed(0)) + self.spec.drift * self.time();
        }
        if self.spec.noise > 0.0 {
            let normal: f64 = StandardNormal.sample(&mut self.random);
            reading += self.spec.noise * normal;
        }
        if self.spec.quantum > 0.0 {
            reading = (reading / self.spec.quantum).round() * self.spec.quantum;
        }
        self.last_reading = reading;
        reading
    }

    /// Holds `input` for one step.
    #[inline]
    pub fn advance(&mut self, input: f64) {
        let mut input = self.load + if self.has(PlantFault::ActuatorDead) { 0.0 } else { input };
        if let Some((amplitude, period)) = self.spec.periodic_load {
            input += amplitude * (std::f64::consts::TAU * self.time() / period).sin();
        }
        self.newest = if self.newest + 1 == self.pipe.len() { 0 } else { self.newest + 1 };
        self.pipe[self.newest] = input;
        let (older, newer) = (self.delayed(1), self.delayed(0));
        self.dynamics.advance(&mut self.state, older, newer);
        self.steps += 1;
    }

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

    /// The input of one dead time and `extra` steps ago.
    #[inline]
    fn delayed(&self, extra: usize) -> f64 {
        let age = (self.dynamics.delay_steps + extra).min(self.pipe.len() - 1);
        let wrap = if age > self.newest { self.pipe.len() } else { 0 };
        self.pipe[self.newest + wrap - age]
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
        assert_step_response(Transfer::from_lags(-3.0, &[2.0], false, 0.537), |t| -3.0 * (1.0 - (-t / 2.0).exp()));
        assert_step_response(Transfer::from_lags(1.0, &[1.0, 1.0], false, 1.25), |t| 1.0 - (1.0 + t) * (-t).exp());
        assert_step_response(Transfer::from_lags(2.0, &[0.5], true, 0.33), |t| {
            2.0 * (t - 0.5 * (1.0 - (-2.0 * t).exp()))
        });
        assert_step_response(Transfer::from_lags(2.0, &[], true, 0.0), |t| 2.0 * t);
        assert_step_response(Transfer::from_lags(2.0, &[], false, 0.25), |_| 2.0);
        let transfer = |num: &[f64], den: &[f64]| Transfer { num: num.into(), den: den.into(), dead_time: 0.05 };
        assert_step_response(transfer(&[-1.0, 1.0], &[1.0, 1.0]), |t| 1.0 - 2.0 * (-t).exp());
        assert_step_response(transfer(&[1.0], &[1.0, 0.0, 1.0]), |t| 1.0 - t.cos());
    }

    #[test]
    fn new_dynamics_do_not_move_the_measurement() {
        let mut plant = Plant::new(&Transfer::from_lags(2.0, &[3.0, 1.0], false, 1.0).into(), 0.1, 0).unwrap();
        let mut change = Change::Dynamics(Dynamics::new(&Transfer::from_lags(5.0, &[9.0], false, 4.0), 0.1).unwrap());
        plant.prepare_for(&change);
        (0..40).for_each(|_| plant.advance(1.0));
        let before = plant.measure();
        plant.apply(&mut change);
        assert!(before > 0.5 && (plant.measure() - before).abs() < 1e-12);
    }

    #[test]
    fn an_improper_plant_is_refused() {
        let transfer = Transfer { num: vec![1.0, 1.0], den: vec![0.0, 1.0], dead_time: 0.0 };
        assert_eq!(Dynamics::new(&transfer, 0.1).unwrap_err(), PlantError::Improper);
    }
}
