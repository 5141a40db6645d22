//! A law for each side of zero, for a plant that is heated and cooled by unequal actuators.
//!
//! The plant is y = Gh·max(u, 0) + Gc·min(u, 0). Each side's law is tuned for its own path, and takes what the other
//! actuator does as the output of its own that would have had the same effect, Gother/Gown times as much. So both
//! laws always have the plant's whole past, and each closes just the linear loop that it was tuned for.
//!
//! The side that acted last goes first. Only when that is off is the other one asked, in the same sample.

use super::{Law, Limits, Shaper};
use crate::model::Model;

const HEATING: usize = 0;
const COOLING: usize = 1;
/// The outputs of each side.
const RANGES: [Limits; 2] = [Limits::POSITIVE, Limits::NEGATIVE];

#[derive(Clone, Debug)]
struct Side {
    law: Law,
    /// These turn the other side's output into this one's.
    gain: f64,
    shaper: Shaper,
    /// What the law counts beside its actuator's output in this sample.
    equivalent: f64,
}

#[derive(Clone, Debug)]
pub struct HeatCool {
    sides: [Side; 2],
    active: usize,
    /// The whole output of the last sample, whose sign says which actuator had it.
    last_total: f64,
    /// What is added to this law's output. It is worked out for the heating path.
    pub feedforward: f64,
    pub delay_samples: u64,
}

impl HeatCool {
    /// The heating comes first. Both models are for the signed output, so their gains have the same sign.
    pub fn new(laws: [Law; 2], [heating, cooling]: [&Model; 2], sample_time: f64) -> Self {
        let side = |law: Law, own: &Model, other: &Model| Side {
            law,
            gain: other.gain() / own.gain(),
            // The other side's output is known only a sample later.
            shaper: Shaper::new(
                other,
                &own.with_dead_time(own.dead_time() + sample_time),
                sample_time,
            ),
            equivalent: 0.0,
        };
        let [heating_law, cooling_law] = laws;
        Self {
            delay_samples: heating_law.delay_samples().max(cooling_law.delay_samples()),
            sides: [
                side(heating_law, heating, cooling),
                side(cooling_law, cooling, heating),
            ],
            active: HEATING,
            last_total: 0.0,
            feedforward: 0.0,
        }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.note(output + self.feedforward);
        let others = self.others();
        (0..2).for_each(|i| self.sides[i].shaper.rest(others[i]));
        self.follow(output, |law, own| law.rest(measurement, own));
    }

    pub fn step(
        &mut self,
        setpoint: f64,
        measurement: f64,
        limits: Limits,
        last: f64,
        rate: f64,
    ) -> f64 {
        self.advance();
        let total_limits = limits.shifted(self.feedforward);
        let mut total = 0.0;
        for index in [self.active, 1 - self.active] {
            let Side {
                law, equivalent, ..
            } = &mut self.sides[index];
            if total != 0.0 {
                law.stand_by(setpoint, measurement, *equivalent);
                continue;
            }
            let room = RANGES[index].narrowed(total_limits).shifted(*equivalent);
            let last = last + self.feedforward + *equivalent;
            total = law.step_at_rate(setpoint, measurement, room, last, rate) - *equivalent;
        }
        self.note(total);
        limits.clamp(total - self.feedforward)
    }

    pub fn track(&mut self, setpoint: f64, measurement: f64, output: f64) {
        self.follow(output, |law, own| law.track(setpoint, measurement, own));
    }

    pub fn coast(&mut self, output: f64) {
        self.follow(output, Law::coast);
    }

    pub fn settle_on(&mut self, holding_output: f64, samples: f64) {
        let total = holding_output + self.feedforward;
        let [heating, cooling] = &mut self.sides;
        let as_heating = total.max(0.0) + heating.gain * total.min(0.0) - self.feedforward;
        heating.law.settle_on(as_heating, samples);
        cooling.law.settle_on(cooling.gain * as_heating, samples);
    }

    /// The law that acted last.
    pub fn active(&self) -> &Law {
        &self.sides[self.active].law
    }

    /// Shows each law an output that came from elsewhere, in its own terms.
    fn follow(&mut self, output: f64, show: impl Fn(&mut Law, f64)) {
        self.advance();
        let total = output + self.feedforward;
        for (side, range) in self.sides.iter_mut().zip(RANGES) {
            show(&mut side.law, range.clamp(total) + side.equivalent);
        }
        self.note(total);
    }

    /// For each side, what has acted through the other's path.
    fn others(&self) -> [f64; 2] {
        [
            self.last_total.min(0.0),
            self.last_total.max(0.0) - self.feedforward,
        ]
    }

    fn advance(&mut self) {
        let others = self.others();
        for (side, other) in self.sides.iter_mut().zip(others) {
            side.equivalent = side.gain * side.shaper.step(other);
        }
        self.sides[HEATING].equivalent -= self.feedforward;
    }

    fn note(&mut self, total: f64) {
        self.last_total = total;
        if total != 0.0 {
            self.active = if total > 0.0 { HEATING } else { COOLING };
        }
    }
}
