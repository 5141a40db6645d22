//! Twelve plants that people control, from first principles, each with the actuator and the sensor that it would have.
//!
//! The input is 0 to 100 %, and every plant starts at rest with no input. The balances are integrated by Euler's
//! method, in steps that are short against each plant's quickest lag.

mod fluid;
mod heat;
mod thermal;

use super::{ActuatorSpec, PlantDetails, PlantSpec, Process, Transfer};
use rand::{Rng, SeedableRng};

/// A seed multiplies each size by up to this, or divides it.
const SIZE_SPREAD: f64 = 4.0 / 3.0;
/// The generator's seeds for one plant are this far apart, so that no two plants share one.
const SEED_STRIDE: u64 = 1_000_003;

/// These are the factors on a plant's nominal sizes. The last one is for its transport delay.
type Sizes = [f64; 12];
/// These are its temperatures, levels or flows, which all start at the plant's resting value.
type States = [f64; 9];

/// One step of a plant's balances.
struct Step {
    /// Per cent.
    input: f64,
    /// Seconds: when the step begins, and its length.
    time: f64,
    dt: f64,
}

/// Advances the states, and returns what the sensor is exposed to.
type Balances = fn(&mut States, &Sizes, &Step) -> f64;

/// A ready-made plant. `docs/plants.md` in the daemon's manual describes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FieldPlant {
    Kiln,
    HotEnd,
    Espresso,
    Kettle,
    Exchanger,
    OrificeTank,
    Flow,
    Peltier,
    Floor,
    Dryer,
    TclabBoard,
    TubeFurnace,
}

/// A plant's figures. Times are in seconds, and a 0 means that it has no such thing.
#[derive(Clone, Copy)]
struct Figures {
    balances: Balances,
    longest_step: f64,
    rest: f64,
    transport: f64,
    /// The actuator's steps over its range, the time that it takes for all of that, and its stiction in per cent.
    levels: f64,
    stroke: f64,
    stiction: f64,
    /// Each is an RMS and a correlation time. The load's is in per cent of the input.
    wandering_load: Option<(f64, f64)>,
    noise: (f64, f64),
    sensor_lag: f64,
    sensor_period: f64,
    quantum: f64,
}

impl Figures {
    const fn of(balances: Balances, longest_step: f64, rest: f64) -> Self {
        Self {
            balances,
            longest_step,
            rest,
            transport: 0.0,
            levels: 0.0,
            stroke: 0.0,
            stiction: 0.0,
            wandering_load: None,
            noise: (0.0, 0.0),
            sensor_lag: 0.0,
            sensor_period: 0.0,
            quantum: 0.0,
        }
    }
}

impl FieldPlant {
    fn figures(self) -> &'static Figures {
        match self {
            Self::Kiln => &thermal::KILN,
            Self::HotEnd => &thermal::HOT_END,
            Self::Espresso => &thermal::ESPRESSO,
            Self::Kettle => &thermal::KETTLE,
            Self::Exchanger => &fluid::EXCHANGER,
            Self::OrificeTank => &fluid::ORIFICE_TANK,
            Self::Flow => &fluid::FLOW,
            Self::Peltier => &thermal::PELTIER,
            Self::Floor => &thermal::FLOOR,
            Self::Dryer => &fluid::DRYER,
            Self::TclabBoard => &thermal::TCLAB_BOARD,
            Self::TubeFurnace => &thermal::TUBE_FURNACE,
        }
    }

    /// The plant for [`Plant::with_details`](super::Plant::with_details). A `seed` varies each of its sizes by up to a
    /// third, and `slowness` multiplies all of its time constants.
    ///
    /// ```
    /// use deadtime_hil::{FieldPlant, Plant};
    /// let (spec, details) = FieldPlant::Kiln.describe(None, 1.0);
    /// let mut kiln = Plant::with_details(&spec, &details, 2.0, 0)?;
    /// (0..1800).for_each(|_| kiln.advance(100.0));
    /// assert!(kiln.measure() > 500.0); // after an hour at full power
    /// # Ok::<(), deadtime_hil::PlantError>(())
    /// ```
    pub fn describe(self, seed: Option<u64>, slowness: f64) -> (PlantSpec, PlantDetails) {
        let figures = self.figures();
        let sizes = seed.map_or([1.0; 12], |seed| {
            sizes(seed.wrapping_mul(SEED_STRIDE).wrapping_add(self as u64))
        });
        let spec = PlantSpec {
            ambient: figures.rest,
            noise: figures.noise.0,
            quantum: figures.quantum,
            actuator: Some(ActuatorSpec {
                limits: [0.0, 100.0],
                rate: 100.0 / figures.stroke,
                stiction: figures.stiction,
            }),
            ..Transfer::from_lags(1.0, &[], false, sizes[11] * figures.transport).into()
        };
        let details = PlantDetails {
            actuator_resolution: if figures.levels > 0.0 {
                100.0 / figures.levels
            } else {
                0.0
            },
            wandering_load: figures.wandering_load,
            noise_time: figures.noise.1,
            sensor_lag: figures.sensor_lag,
            sensor_period: figures.sensor_period,
            process: Process::Physics(Box::new(Physics {
                plant: self,
                sizes,
                states: [figures.rest; _],
                slowness,
            })),
            ..PlantDetails::default()
        };
        (spec, details)
    }
}

/// Factors whose logarithms are evenly spread.
fn sizes(seed: u64) -> Sizes {
    let mut random = rand_xoshiro::SplitMix64::seed_from_u64(seed);
    std::array::from_fn(|_| {
        let uniform = (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
        SIZE_SPREAD.powf(2.0 * uniform - 1.0)
    })
}

/// A [`FieldPlant`] with its sizes and its state.
#[derive(Clone, Debug, PartialEq)]
pub struct Physics {
    plant: FieldPlant,
    sizes: Sizes,
    states: States,
    slowness: f64,
}

impl Physics {
    pub(super) fn longest_step(&self) -> f64 {
        self.slowness * self.plant.figures().longest_step
    }

    /// Returns the process value above the resting one.
    pub(super) fn advance(&mut self, input: f64, time: f64, dt: f64) -> f64 {
        let figures = self.plant.figures();
        let step = Step {
            input,
            time,
            dt: dt / self.slowness,
        };
        (figures.balances)(&mut self.states, &self.sizes, &step) - figures.rest
    }
}
