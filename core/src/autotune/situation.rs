//! What every phase knows of the test, and the size of the relay's step that follows from it.

use super::sensor::Sensor;
use super::trace::Trace;
use crate::law::Limits;
use crate::law::relay::{RelayFailure, RelayPlan};

/// The step back as a share of the step forward. The asymmetry is what shows the static gain.
const ASYMMETRY: f64 = 0.6;
/// The hysteresis is at least this many deviations of the noise, and this many digits, so that neither switches it.
const HYSTERESIS_DEVIATIONS: f64 = 3.0;
const HYSTERESIS_DIGITS: f64 = 0.6;
/// The relay aims for a swing of this many deviations of the noise, with which two periods fix the model.
const CLEAR_SWING: f64 = 40.0;
/// It aims for a step of at least this share of the range, which stands well above stiction and a wandering load.
const BOLD_STEP: f64 = 0.08;
/// Both give way where the swing would pass this share of the way from cold to the setpoint, as long as this many
/// deviations are left.
const LARGEST_SWING: f64 = 0.12;
const LEAST_SWING: f64 = 8.0;
/// The swing beyond the hysteresis aims at this share of what `max_deviation` leaves, since the model is rough.
const DEVIATION_SHARE: f64 = 0.5;
/// The bounds of the step, as shares of the range.
const SMALLEST_STEP: f64 = 0.001;
const LARGEST_STEP: f64 = 0.3;
/// A step of more than this many times the room for the step back would make a long, lopsided cycle. This share of the
/// range is allowed however little room there is.
const LOPSIDEDNESS: f64 = 5.0;
const LOPSIDED_STEP: f64 = 0.02;

/// A level is late if it has had this many delays, and at its pace needs this many more.
pub const PATIENCE_DELAYS: usize = 3;
const CREEPING_DELAYS: f64 = 4.0;

pub struct Situation {
    pub plan: RelayPlan,
    pub limits: Limits,
    /// Whether a negative output has a path of its own.
    pub is_two_sided: bool,
    /// Whether another loop holds the output below the relay's level just now.
    pub is_capped: bool,
    /// Whether the loop caps another. Its measurement then goes on rising with that one's, long after its own lag.
    pub has_slow_tail: bool,
    /// 1 if more output raises the real measurement, −1 if it lowers it.
    pub direction: f64,
    /// Whether the loop has been in auto with that direction.
    pub direction_proven: bool,
    /// The period of an output that is switched on and off, and otherwise 0.
    pub pulse_period: usize,
    pub sensor: Sensor,
    /// The measurement without its wild readings, and what the actuator got.
    pub measurements: Trace,
    pub drives: Trace,
    /// The output and the measurement before the first step.
    pub start_output: f64,
    pub start_measurement: f64,
    pub setpoint: f64,
    /// 1 while the relay is high, and −1 while it is low.
    pub side: f64,
    pub switches: u8,
    /// The samples from the probe's last step to a clear answer. On a noisy plant that is far longer than the delay.
    pub answer_time: usize,
    /// A band wider than the noise needs, which keeps the cycle from being a few samples short.
    pub widened_hysteresis: f64,
}

impl Situation {
    pub fn now(&self) -> usize {
        self.measurements.len()
    }

    pub fn measurement(&self) -> f64 {
        self.measurements.recent(1, 0)
    }

    /// Whether the test chooses its own steps.
    pub fn adapts(&self) -> bool {
        self.plan.up.is_none() && self.plan.down.is_none()
    }

    /// The range of one actuator, by which steps are sized.
    pub fn span(&self) -> f64 {
        if self.is_two_sided {
            self.limits.high.min(-self.limits.low)
        } else {
            self.limits.span().unwrap_or(0.0)
        }
    }

    /// The output at which no actuator acts.
    pub fn idle_output(&self) -> f64 {
        if self.is_two_sided {
            0.0
        } else {
            self.limits.low
        }
    }

    /// The way from the start to the setpoint.
    pub fn way(&self) -> f64 {
        (self.setpoint - self.start_measurement).abs()
    }

    /// The side on which the relay began, which gets the larger step.
    pub fn first_side(&self) -> f64 {
        if self.switches.is_multiple_of(2) {
            self.side
        } else {
            -self.side
        }
    }

    pub fn share_back(&self) -> f64 {
        if self.plan.symmetric { 1.0 } else { ASYMMETRY }
    }

    /// Half the width of the band.
    pub fn hysteresis(&self) -> f64 {
        self.plan
            .hysteresis
            .unwrap_or(self.widened_hysteresis)
            .max(HYSTERESIS_DEVIATIONS * self.sensor.noise)
            .max(HYSTERESIS_DIGITS * self.sensor.quantum())
    }

    /// How far a measurement is from switching the relay.
    pub fn distance(&self, measurement: f64) -> f64 {
        self.side * (self.setpoint - measurement) + self.hysteresis()
    }

    /// The distance from the next switch, and what has been gained on it in the last `delay` samples.
    pub fn progress(&self, delay: usize) -> (f64, f64) {
        let length = delay + self.pulse_period;
        let [latest, before] =
            [0, 1].map(|back| self.distance(self.measurements.recent(length, back)));
        (latest, before - latest)
    }

    /// Whether the level that began at the sample `since` is failing to bring the next switch.
    pub fn is_late(&self, since: usize, delay: usize) -> bool {
        let (distance, gained) = self.progress(delay);
        self.now() - since >= PATIENCE_DELAYS * (delay + self.pulse_period)
            && CREEPING_DELAYS * gained <= distance
    }

    /// The one of two levels that the relay is at.
    pub fn active(&self, levels: Limits) -> f64 {
        if self.side > 0.0 {
            levels.high
        } else {
            levels.low
        }
    }

    /// Whether the level that the relay is at can be taken further.
    pub fn can_push(&self, levels: Limits) -> bool {
        self.adapts()
            && !(self.is_capped && self.side > 0.0)
            && self.side * (self.active(self.limits) - self.active(levels)) > 0.0
    }

    /// The step to take from `holding` towards `side`. A unit of it swings the measurement by `swing_per_step`.
    /// `from_cold` is how far the setpoint is from where the least output would leave the plant.
    pub fn step_size(&self, swing_per_step: f64, holding: f64, side: f64, from_cold: f64) -> f64 {
        let scatter = self.sensor.scatter();
        let span = self.span();
        let allowed = self.plan.max_deviation.map_or(f64::INFINITY, |most| {
            (DEVIATION_SHARE * (most - self.hysteresis()) - scatter).max(self.hysteresis())
        });
        let largest_swing = (LARGEST_SWING * from_cold.max(self.way()))
            .max(LEAST_SWING * scatter)
            .min(allowed);
        let room_behind = if side > 0.0 {
            holding - self.limits.low
        } else {
            self.limits.high - holding
        };
        (CLEAR_SWING * scatter / swing_per_step)
            .max(BOLD_STEP * span)
            .min(largest_swing / swing_per_step)
            .min((LOPSIDEDNESS * room_behind).max(LOPSIDED_STEP * span))
            .clamp(SMALLEST_STEP * span, LARGEST_STEP * span)
    }

    /// The failure of a test whose level can go no further, and does not bring the next switch.
    pub fn stalled(&self) -> RelayFailure {
        let reached = self.direction * self.measurement();
        match (self.adapts(), self.switches) {
            (false, _) => RelayFailure::StepsTooSmall(reached),
            (true, 0) => RelayFailure::OutOfReach(reached),
            (true, _) => RelayFailure::NoReturn(reached),
        }
    }
}
