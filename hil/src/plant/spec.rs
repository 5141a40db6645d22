//! What a plant is made of, and what can happen to it.

use super::{ActuatorSpec, Dynamics, Physics, Transfer};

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
    /// The dead time is divided by it. At 0 the contents of the pipe stand still.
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

/// What a real plant has besides a [`PlantSpec`]. The default has none of it. All times are in seconds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PlantDetails {
    /// The size of the actuator's steps; 0 for none.
    pub actuator_resolution: f64,
    /// Points of the actuator's position and what it then delivers, in rising order of position.
    pub actuator_curve: Vec<[f64; 2]>,
    /// The path from a negative input, by its size, to the measurement. The main path then takes only a positive one.
    pub cooling: Option<Transfer>,
    /// Whether what the actuator delivers is divided by the flow, as a dose is.
    pub dilution: bool,
    /// The RMS and the correlation time of a random load.
    pub wandering_load: Option<(f64, f64)>,
    /// The paths from other zones to the measurement; see [`Plant::feel`](super::Plant::feel).
    pub neighbours: Vec<Transfer>,
    /// What follows the transfer function.
    pub process: Process,
    /// The correlation time of the sensor's noise; 0 for white noise.
    pub noise_time: f64,
    /// The lag of the transmitter, which smooths the noise too.
    pub sensor_lag: f64,
    /// The reading is renewed only this often.
    pub sensor_period: f64,
}

/// What takes the output of a plant's transfer function, and gives the process value.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Process {
    /// There is nothing more: that output is the value above ambient.
    #[default]
    None,
    Physics(Box<Physics>),
    /// Another simulation does, through [`Plant::drive`](super::Plant::drive) and
    /// [`Plant::follow`](super::Plant::follow).
    External,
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
