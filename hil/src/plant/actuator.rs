//! What a real valve or heater makes of its command.

/// An actuator's imperfections, all in the units of the plant's input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ActuatorSpec {
    /// Its end stops.
    pub limits: [f64; 2],
    /// Its greatest speed, in units a second.
    pub rate: f64,
    /// It stays where it is until the command is this far away, and then slips all the way.
    pub stiction: f64,
}

impl ActuatorSpec {
    pub const IDEAL: Self = Self {
        limits: [f64::NEG_INFINITY, f64::INFINITY],
        rate: f64::INFINITY,
        stiction: 0.0,
    };
}

#[derive(Clone, Debug)]
pub(super) struct Actuator {
    spec: ActuatorSpec,
    position: f64,
    slipping: bool,
}

impl Actuator {
    pub fn new(spec: ActuatorSpec, position: f64) -> Self {
        Self {
            spec,
            position,
            slipping: false,
        }
    }

    /// The position after `step` seconds.
    pub fn follow(&mut self, command: f64, step: f64) -> f64 {
        let ActuatorSpec {
            limits: [low, high],
            rate,
            stiction,
        } = self.spec;
        if self.slipping || (command - self.position).abs() > stiction {
            let wanted = command.max(low).min(high);
            self.position = wanted
                .max(self.position - rate * step)
                .min(self.position + rate * step);
            self.slipping = self.position != wanted;
        }
        self.position
    }
}
