//! The relay test, with everything that keeps it within bounds.
//!
//! It first listens to the sensor. Unless its steps are given, it then feels its way to the
//! setpoint with a growing output, and fits its two levels around the output that holds it.

mod approach;
mod rough_model;
mod sensor;
mod trend;

use super::Limits;
use approach::{Approach, Goal};
use sensor::Sensor;
use trend::{Trend, TrendEstimator};

/// The step down as a share of the step up. The asymmetry is what shows the static gain.
const ASYMMETRY: f64 = 0.6;
/// The first step as a share of the output range, without and with a `max_deviation`.
const FIRST_STEP: [f64; 2] = [0.1, 0.005];
/// The swing that the relay aims for, in standard deviations of the noise.
const CLEAR_SWING: f64 = 40.0;
/// Ends a test whose supervisor never answers.
const MAX_SWITCHES: u32 = 80;

/// The longest test, in samples, which bounds the memory that its record takes.
pub const MAX_TEST_SAMPLES: u64 = 4_000_000;
/// Unless told otherwise, a test waits this long for a first response, and at least this many samples.
const NO_RESPONSE_SECONDS: f64 = 120.0;
const NO_RESPONSE_SAMPLES: u64 = 1000;
/// Unless told otherwise, a whole test may take this many such waits.
const TIMEOUT_WAITS: u64 = 200;

/// A relay test's settings, with times in samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RelayPlan {
    /// The step above the starting output. With neither step given, the relay chooses both.
    pub up: Option<f64>,
    /// The step below the starting output.
    pub down: Option<f64>,
    /// Whether a step that is not given equals the other.
    pub symmetric: bool,
    /// How far the measurement must pass the setpoint for the relay to switch. `None` derives it from the noise.
    pub hysteresis: Option<f64>,
    /// The test ends if the measurement goes further than this from the setpoint.
    pub max_deviation: Option<f64>,
    /// The longest that the test may take. `None` derives it from `no_response`.
    pub timeout: Option<u64>,
    /// The test ends if the measurement has not moved for this long.
    pub no_response: u64,
    /// The period of an output that is switched on and off, whose ripple must not switch the relay; else 0.
    pub(crate) ripple_period: u64,
    /// 1 if more output raises the measurement, −1 if it lowers it.
    pub(crate) direction: f64,
    /// Whether the loop has been in auto with that direction.
    pub(crate) direction_proven: bool,
}

impl RelayPlan {
    /// A test that chooses its own steps and hysteresis, for a loop with that sample time in seconds.
    pub fn new(sample_time: f64) -> Self {
        let no_response = (NO_RESPONSE_SECONDS / sample_time).ceil() as u64;
        Self {
            up: None,
            down: None,
            symmetric: false,
            hysteresis: None,
            max_deviation: None,
            timeout: None,
            no_response: no_response.clamp(NO_RESPONSE_SAMPLES, MAX_TEST_SAMPLES),
            ripple_period: 0,
            direction: 1.0,
            direction_proven: false,
        }
    }

    fn longest_test(&self) -> u64 {
        self.timeout
            .unwrap_or(self.no_response.saturating_mul(TIMEOUT_WAITS))
            .min(MAX_TEST_SAMPLES)
    }
}

/// Why a test ended by itself. Each value is the measurement that was reached.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum RelayFailure {
    /// The measurement did not respond to the output.
    NoResponse,
    /// Nothing moved, and the output was already at the limit on the setpoint's side.
    NoRoom,
    /// The measurement went away from the setpoint.
    WrongDirection(f64),
    /// The output at its limit does not bring the measurement to the setpoint.
    OutOfReach(f64),
    /// The setpoint was crossed, but the output at its limit does not bring the measurement back.
    NoReturn(f64),
    /// The steps that were given do not cross the setpoint.
    StepsTooSmall(f64),
    /// The measurement passed `max_deviation`.
    Deviation(f64),
    /// The test took too long.
    Timeout,
}

/// One side of a cycle.
#[derive(Clone, Copy, Debug, Default)]
struct Half {
    samples: u64,
    output_sum: f64,
    /// What was last added to the level because the switch did not come.
    push: f64,
    /// The greatest distance from the setpoint, and when it came.
    peak: f64,
    peak_at: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Relay {
    plan: RelayPlan,
    limits: Limits,
    setpoint: f64,
    pub start_output: f64,
    sensor: Sensor,
    samples: u64,
    pub switches: u32,
    /// 1 while the output is high, −1 while it is low, 0 while listening.
    side: f64,
    level: f64,
    other_level: f64,
    first_step: f64,
    /// A band wider than the noise needs, which keeps the cycle from being a few samples short.
    widened: f64,
    /// Samples from a step until the measurement shows it; 0 until it has moved.
    delay: u64,
    approach: Approach,
    half: Half,
    last_half: Half,
    trend_estimator: TrendEstimator,
    stalled_since: Option<u64>,
}

impl Relay {
    pub fn new(plan: RelayPlan, limits: Limits, setpoint: f64, start_output: f64) -> Self {
        Self {
            plan,
            limits,
            setpoint,
            start_output,
            sensor: Sensor::new(),
            samples: 0,
            switches: 0,
            side: 0.0,
            level: start_output,
            other_level: start_output,
            first_step: limits.span().unwrap_or(0.0)
                * FIRST_STEP[usize::from(plan.max_deviation.is_some())],
            widened: 0.0,
            delay: 0,
            approach: Approach::new(),
            half: Half::default(),
            last_half: Half::default(),
            trend_estimator: TrendEstimator::new(),
            stalled_since: None,
        }
    }

    /// This sample's output, or the end of the test. `missed` samples went by since the last.
    pub fn step(&mut self, reading: f64, missed: u64) -> Result<f64, RelayFailure> {
        self.samples += 1 + missed;
        if self.samples > self.plan.longest_test() || self.switches > MAX_SWITCHES {
            return Err(RelayFailure::Timeout);
        }
        let Some(measurement) = self.sensor.read(reading) else {
            return Ok(self.level);
        };
        if self.side == 0.0 {
            if self.adapts() {
                // With no noise at all, the last trace of an earlier move would pass for a response.
                let least = self
                    .plan
                    .max_deviation
                    .map_or(1e-6 * self.setpoint.abs(), |most| 1e-3 * most);
                self.sensor.noise = self.sensor.noise.max(least);
            }
            self.begin();
        }
        self.check_deviation(measurement)?;
        let error = self.plan.direction * (self.setpoint - measurement);
        let distance = self.side * error + self.hysteresis();
        if self.delay == 0
            && (distance < 0.0 || (measurement - self.sensor.start).abs() > self.sensor.threshold())
        {
            self.delay = self.half.samples.max(1);
        }
        if distance < 0.0 {
            if self.half.samples >= self.plan.ripple_period {
                self.switch();
            }
        } else if self.delay == 0 {
            self.await_response()?;
        } else if let Some(trend) = self.trend_estimator.push(distance) {
            self.judge(trend, measurement)?;
        }
        if self.adapts() && self.switches == 0 {
            self.steer(measurement);
        }
        if self.side * error > self.half.peak {
            self.half.peak = self.side * error;
            self.half.peak_at = self.half.samples;
        }
        self.half.samples += 1;
        self.half.output_sum += self.level;
        Ok(self.level)
    }

    /// The samples that the measurement takes to show a step, once that is beyond doubt.
    pub fn response_samples(&self) -> Option<u64> {
        // Noise can make a first switch, or pass for a first response.
        (self.switches > 2 || self.approach.rough_model.is_some()).then_some(self.delay)
    }

    /// The samples that the test waits for a first response.
    pub fn no_response(&self) -> u64 {
        self.plan.no_response
    }

    /// Half the width of the band. It is never so narrow that noise would switch the relay.
    pub fn hysteresis(&self) -> f64 {
        let wanted = self.plan.hysteresis.unwrap_or(self.widened);
        wanted
            .max(3.0 * self.sensor.noise)
            .max(0.6 * self.sensor.quantum())
    }

    fn adapts(&self) -> bool {
        self.plan.up.is_none() && self.plan.down.is_none()
    }

    fn share_down(&self) -> f64 {
        if self.plan.symmetric { 1.0 } else { ASYMMETRY }
    }

    fn begin(&mut self) {
        let share = self.share_down();
        let up = self
            .plan
            .up
            .or(self.plan.down.map(|down| down / share))
            .unwrap_or(self.first_step);
        let down = self.plan.down.unwrap_or(share * up);
        let high = self.limits.clamp(self.start_output + up);
        let low = self.limits.clamp(self.start_output - down);
        let error = self.plan.direction * (self.setpoint - self.sensor.start);
        let go_up = if error.abs() > self.hysteresis() {
            error > 0.0
        } else {
            high > self.start_output
        };
        self.side = if go_up { 1.0 } else { -1.0 };
        self.level = if go_up { high } else { low };
        self.other_level = if go_up { low } else { high };
    }

    /// Until the first switch the measurement may be anywhere between its start and the setpoint.
    fn check_deviation(&self, measurement: f64) -> Result<(), RelayFailure> {
        let from = if self.switches == 0 {
            self.sensor.start
        } else {
            self.setpoint
        };
        let beyond =
            (measurement - Limits::between([from, self.setpoint]).clamp(measurement)).abs();
        if self.plan.max_deviation.is_none_or(|most| beyond <= most) {
            Ok(())
        } else if self.switches == 0
            && self.side * self.plan.direction * (measurement - self.setpoint) < 0.0
        {
            Err(RelayFailure::WrongDirection(measurement))
        } else {
            Err(RelayFailure::Deviation(measurement))
        }
    }

    /// How far the measurement has come from its start, the way that the output is pushing it.
    fn gained(&self, measurement: f64) -> f64 {
        self.side * self.plan.direction * (measurement - self.sensor.start)
    }

    fn goal(&self) -> Goal {
        let way = self.gained(self.setpoint);
        let allowed = self
            .plan
            .max_deviation
            .map_or(f64::INFINITY, |most| 0.5 * most - 0.8 * self.hysteresis());
        let ends = [self.limits.low, self.limits.high]
            .map(|limit| self.side * (limit - self.start_output));
        Goal {
            way,
            swing: (CLEAR_SWING * self.sensor.blur())
                .max(0.02 * way)
                .min(allowed)
                .max(self.hysteresis()),
            room: [ends[0].min(ends[1]), ends[0].max(ends[1])],
            drifting: self.sensor.drift != 0.0,
        }
    }

    fn steer(&mut self, measurement: f64) {
        let output = self.side * (self.level - self.start_output);
        let gained = self.gained(measurement);
        let next = self
            .approach
            .steer(output, gained, 3.0 * self.sensor.threshold(), &self.goal());
        if let Some(rough_model) = self.approach.rough_model {
            self.level = self.limits.clamp(self.start_output + self.side * next);
            self.delay = rough_model.delay.ceil() as u64;
        }
    }

    /// Nothing has moved yet: raises the step now and then, and gives up in the end.
    fn await_response(&mut self) -> Result<(), RelayFailure> {
        let waited = self.half.samples;
        let patience = self.plan.no_response;
        if self.level == self.start_output && waited >= patience / 4 {
            return Err(RelayFailure::NoRoom);
        } else if self.samples >= patience {
            return Err(RelayFailure::NoResponse);
        }
        // A dead time looks the same, so the step grows only after a quarter of the wait.
        let eighth = (patience / 8).max(1);
        if self.adapts() && waited > eighth && waited.is_multiple_of(eighth) {
            self.push_by(1.2 * (self.level - self.start_output));
        }
        Ok(())
    }

    fn push_by(&mut self, change: f64) {
        self.level = self.limits.clamp(self.level + self.side * change.abs());
        self.trend_estimator = TrendEstimator::new();
        self.stalled_since = None;
    }

    /// The switch has not come yet: waits, pushes harder, or gives up.
    fn judge(&mut self, trend: Trend, measurement: f64) -> Result<(), RelayFailure> {
        let floor = 4.0 * self.sensor.noise / trend.quarter.sqrt() + 0.25 * self.sensor.quantum();
        let waited = self.trend_estimator.samples;
        let approaching = self.switches == 0;
        let step = self.level - self.start_output;
        // A turn looks like a stall for a moment, so a stall has to last.
        let stalls = waited > 3 * self.delay && trend.stalls(floor);
        self.stalled_since = if stalls {
            self.stalled_since.or(Some(waited))
        } else {
            None
        };
        let stalled = self
            .stalled_since
            .is_some_and(|since| waited > 20 + since + since / 2);
        let leaving = trend.later < -floor;
        let can_push = self.adapts()
            && self.limits.clamp(self.level + self.side * self.first_step) != self.level;

        let lost = -self.gained(measurement);
        if approaching && lost > self.sensor.threshold() && self.approach.rough_model.is_none() {
            let way = (self.setpoint - self.sensor.start).abs();
            // A drift that was there before the step says nothing of the direction, until it goes far and fast.
            let drift = -self.side * self.plan.direction * self.sensor.drift;
            if can_push && drift > 0.0 && (lost < way || -trend.speed() < 2.0 * drift) {
                if trend.later < floor && waited > self.plan.no_response / 16 {
                    self.push_by(step);
                }
                return Ok(());
            }
            // An inverse response turns back, and is small beside the way to a distant setpoint.
            let too_far =
                way > 10.0 * self.sensor.threshold() && lost > way && waited > 2 * self.delay + 60;
            let too_long =
                trend.later < floor && waited > (8 * self.delay).max(self.plan.no_response / 2);
            if self.plan.direction_proven && can_push {
                // The plant was still on its way when the test began.
                if stalled || too_long {
                    self.push_by(step);
                }
                return Ok(());
            }
            let wrong = stalled || too_long || (too_far && !self.plan.direction_proven);
            return if wrong {
                Err(RelayFailure::WrongDirection(measurement))
            } else {
                Ok(())
            };
        }
        if stalled && self.widened > 0.0 && self.hysteresis() == self.widened {
            self.widened /= 2.0;
            return Ok(());
        }
        if !can_push {
            let gone = leaving && waited > self.plan.no_response.max(20 * self.last_half.samples);
            // A first switch that noise made leaves `delay` far too short, and the dead time looks like a stall.
            let stalled = stalled && (self.switches != 1 || waited > self.plan.no_response / 2);
            return match (stalled || gone, self.adapts(), approaching) {
                (false, ..) => Ok(()),
                (true, true, true) => Err(RelayFailure::OutOfReach(measurement)),
                (true, true, false) => Err(RelayFailure::NoReturn(measurement)),
                (true, false, _) => Err(RelayFailure::StepsTooSmall(measurement)),
            };
        }
        if !approaching {
            let escapes = leaving && trend.later <= 0.8 * trend.earlier && waited > 3 * self.delay;
            let creeps = waited > 8 * self.delay && trend.distance > 2.0 * trend.later;
            if stalls || escapes || creeps {
                // The holding output is about here, or further on; so both levels move.
                let gap = (self.level - self.other_level).abs();
                let more = if escapes {
                    gap
                } else {
                    (0.5 * gap).max(2.0 * self.half.push)
                };
                self.other_level = self.limits.clamp(self.level - self.side * 0.6 * gap);
                self.half.push = more;
                self.push_by(more);
            }
        } else if self.approach.rough_model.is_some() {
            // The approach is steering, and only a stall at the limit counts.
            self.push_by(0.0);
        } else if waited > self.delay {
            self.push_by(step.abs().max(self.first_step));
        }
        Ok(())
    }

    fn switch(&mut self) {
        self.switches += 1;
        if self.switches == 1
            && let Some((holding, step)) = self.approach.levels(&self.goal())
        {
            let level = |step: f64| {
                self.limits
                    .clamp(self.start_output + self.side * (holding + step))
            };
            self.other_level = level(-self.share_down() * step);
            self.level = level(step);
        } else if self.adapts() && self.switches >= 3 && self.switches % 2 == 1 {
            self.rescale();
        }
        if self.switches > 1 {
            self.delay = self.delay.max(self.half.peak_at);
            if self.half.samples < 6 + 2 * self.plan.ripple_period {
                self.widened = (1.5 * self.half.peak).min(
                    self.plan
                        .max_deviation
                        .map_or(f64::INFINITY, |most| most / 4.0),
                );
            }
        }
        std::mem::swap(&mut self.level, &mut self.other_level);
        self.side = -self.side;
        self.last_half = std::mem::take(&mut self.half);
        self.trend_estimator = TrendEstimator::new();
        self.stalled_since = None;
    }

    /// After a whole period, sizes the levels for a swing that is clear of the noise and no larger.
    fn rescale(&mut self) {
        let holding = (self.half.output_sum + self.last_half.output_sum)
            / (self.half.samples + self.last_half.samples) as f64;
        let swing = self.half.peak.max(self.last_half.peak);
        let noise = self.sensor.blur();
        let allowed = self
            .plan
            .max_deviation
            .map_or(f64::INFINITY, |most| 0.55 * most / swing);
        let wide = (self.level - self.other_level).abs() > 0.4 * self.limits.span().unwrap_or(0.0)
            && swing > 4.0 * CLEAR_SWING * noise;
        let factor = if swing < 0.6 * CLEAR_SWING * noise {
            (CLEAR_SWING * noise / swing).min(3.0)
        } else if wide {
            0.6
        } else {
            1.0
        };
        for level in [&mut self.level, &mut self.other_level] {
            *level = self
                .limits
                .clamp(holding + f64::min(factor, allowed.max(0.5)) * (*level - holding));
        }
    }
}
