//! The relay test, with everything that keeps it within bounds.
//!
//! It first listens to the sensor. Unless its steps are given, it then feels its way to the
//! setpoint with a growing output, and fits its two levels around the output that holds it.

mod progress;
mod sensor;

use super::Limits;
use progress::{Progress, Trend};
use sensor::Sensor;

/// The step down as a share of the step up. The asymmetry is what shows the static gain.
const ASYMMETRY: f64 = 0.6;
/// The first step as a share of the output range, without and with a `max_deviation`.
const FIRST_STEP: [f64; 2] = [0.15, 0.03];
/// Ends a test whose supervisor never answers.
const MAX_SWITCHES: u32 = 80;

/// A relay test's settings, with times in samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RelayPlan {
    pub up: Option<f64>,
    pub down: Option<f64>,
    /// Whether a step that is not given equals the other.
    pub symmetric: bool,
    pub hysteresis: Option<f64>,
    pub max_deviation: Option<f64>,
    pub timeout: u64,
    pub no_response: u64,
    /// 1 if more output raises the measurement, −1 if it lowers it.
    pub direction: f64,
}

/// Why a test ended by itself. The values are measurements.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RelayFailure {
    NoResponse,
    /// Nothing moved, and the output was already at the limit on the setpoint's side.
    NoRoom,
    WrongDirection(f64),
    /// The output is at its limit.
    OutOfReach(f64),
    /// The steps that were given do not cross the setpoint.
    StepsTooSmall(f64),
    Deviation(f64),
    Timeout,
}

/// One side of a cycle.
#[derive(Clone, Copy, Debug, Default)]
struct Half {
    samples: u64,
    output_sum: f64,
    /// The greatest distance from the setpoint, and when it came.
    peak: f64,
    peak_at: u64,
}

#[derive(Clone, Debug)]
pub struct Relay {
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
    /// The greatest speed seen on the way to the setpoint, per unit of output.
    authority: f64,
    speed: f64,
    half: Half,
    last_half: Half,
    progress: Progress,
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
            first_step: limits.span().unwrap_or(0.0) * FIRST_STEP[usize::from(plan.max_deviation.is_some())],
            widened: 0.0,
            delay: 0,
            authority: 0.0,
            speed: 0.0,
            half: Half::default(),
            last_half: Half::default(),
            progress: Progress::new(),
            stalled_since: None,
        }
    }

    /// This sample's output, or the end of the test. `missed` samples went by since the last.
    pub fn step(&mut self, reading: f64, missed: u64) -> Result<f64, RelayFailure> {
        self.samples += 1 + missed;
        if self.samples > self.plan.timeout || self.switches > MAX_SWITCHES {
            return Err(RelayFailure::Timeout);
        }
        let Some(measurement) = self.sensor.read(reading) else { return Ok(self.level) };
        if self.side == 0.0 {
            self.begin();
        }
        self.check_deviation(measurement)?;
        let error = self.plan.direction * (self.setpoint - measurement);
        let distance = self.side * error + self.hysteresis();
        if self.delay == 0 && (distance < 0.0 || (measurement - self.sensor.start).abs() > self.sensor.threshold()) {
            self.delay = self.half.samples.max(1);
        }
        if distance < 0.0 {
            self.switch();
        } else if self.delay == 0 {
            self.await_response()?;
        } else if let Some(trend) = self.progress.push(distance) {
            self.judge(trend, measurement)?;
        }
        if self.side * error > self.half.peak {
            (self.half.peak, self.half.peak_at) = (self.side * error, self.half.samples);
        }
        self.half.samples += 1;
        self.half.output_sum += self.level;
        Ok(self.level)
    }

    /// Half the width of the band. It is never so narrow that noise would switch the relay.
    pub fn hysteresis(&self) -> f64 {
        let wanted = self.plan.hysteresis.unwrap_or(self.widened);
        wanted.max(3.0 * self.sensor.noise).max(0.6 * self.sensor.quantum())
    }

    fn adapts(&self) -> bool {
        self.plan.up.is_none() && self.plan.down.is_none()
    }

    fn begin(&mut self) {
        let share = if self.plan.symmetric { 1.0 } else { ASYMMETRY };
        let up = self.plan.up.or(self.plan.down.map(|down| down / share)).unwrap_or(self.first_step);
        let down = self.plan.down.unwrap_or(share * up);
        let (high, low) = (self.limits.clamp(self.start_output + up), self.limits.clamp(self.start_output - down));
        let error = self.plan.direction * (self.setpoint - self.sensor.start);
        let go_up = if error.abs() > self.hysteresis() { error > 0.0 } else { high > self.start_output };
        (self.side, self.level, self.other_level) = if go_up { (1.0, high, low) } else { (-1.0, low, high) };
    }

    /// Until the first switch the measurement may be anywhere between its start and the setpoint.
    fn check_deviation(&self, measurement: f64) -> Result<(), RelayFailure> {
        let from = if self.switches == 0 { self.sensor.start } else { self.setpoint };
        let beyond = (measurement - Limits::between([from, self.setpoint]).clamp(measurement)).abs();
        if self.plan.max_deviation.is_none_or(|most| beyond <= most) {
            Ok(())
        } else if self.switches == 0 && self.side * self.plan.direction * (measurement - self.setpoint) < 0.0 {
            Err(RelayFailure::WrongDirection(measurement))
        } else {
            Err(RelayFailure::Deviation(measurement))
        }
    }

    /// Nothing has moved yet: doubles the step now and then, and gives up in the end.
    fn await_response(&mut self) -> Result<(), RelayFailure> {
        if self.samples >= self.plan.no_response {
            return Err(if self.level == self.start_output { RelayFailure::NoRoom } else { RelayFailure::NoResponse });
        }
        let doublings = (1.0 / FIRST_STEP[usize::from(self.plan.max_deviation.is_some())]).log2().ceil() as u64;
        if self.adapts() && self.samples.is_multiple_of((self.plan.no_response / (doublings + 1)).max(1)) {
            self.push_by(self.level - self.start_output);
        }
        Ok(())
    }

    fn push_by(&mut self, change: f64) {
        self.level = self.limits.clamp(self.level + self.side * change.abs());
        (self.progress, self.stalled_since) = (Progress::new(), None);
    }

    /// The switch has not come yet: waits, pushes harder, or gives up.
    fn judge(&mut self, trend: Trend, measurement: f64) -> Result<(), RelayFailure> {
        let floor = 4.0 * self.sensor.noise / trend.quarter.sqrt() + 0.25 * self.sensor.quantum();
        let waited = self.progress.samples;
        let step = (self.level - self.start_output).abs();
        let approaching = self.switches == 0;
        let gained = self.side * self.plan.direction * (measurement - self.sensor.start);
        let wrong_way = approaching && gained < -self.sensor.threshold();
        if approaching && trend.later > floor && step > 0.0 {
            self.speed = trend.speed();
            self.authority = self.authority.max(self.speed / step);
        }
        // A turn looks like a stall for a moment, so a stall has to last.
        let stalls = waited > 3 * self.delay && trend.stalls(floor);
        self.stalled_since = if stalls { self.stalled_since.or(Some(waited)) } else { None };
        let stalled = self.stalled_since.is_some_and(|since| waited > 20 + since + since / 2);

        if wrong_way {
            // An inverse response turns back, and is small beside the way to a distant setpoint.
            let way = (self.setpoint - self.sensor.start).abs();
            let too_far = way > 10.0 * self.sensor.threshold() && -gained > way && waited > 2 * self.delay + 60;
            let too_long = trend.later < floor && waited > (8 * self.delay).max(self.plan.no_response / 2);
            return if stalled || too_far || too_long {
                Err(RelayFailure::WrongDirection(measurement))
            } else {
                Ok(())
            };
        }
        let can_push = self.adapts() && self.limits.clamp(self.level + self.side * self.first_step) != self.level;
        let leaving = trend.later < -floor;
        if !can_push {
            let lost = stalled || (leaving && waited > self.plan.no_response.max(20 * self.last_half.samples));
            return match (lost, self.adapts()) {
                (false, _) => Ok(()),
                (true, true) => Err(RelayFailure::OutOfReach(measurement)),
                (true, false) => Err(RelayFailure::StepsTooSmall(measurement)),
            };
        }
        let delay = self.delay as f64;
        if approaching && (stalled || waited > 2 * self.delay) {
            // The output that would arrive within a few delays, at a speed that can still be stopped.
            let in_sight = gained.max(0.0) + 5.0 * delay * trend.speed().max(0.0);
            let to_arrive = (gained.max(0.0) + trend.distance) / in_sight;
            let stoppable = self.plan.max_deviation.map_or(f64::INFINITY, |most| 0.4 * most / delay - trend.speed())
                / self.authority;
            let more = (step * (1.1 * to_arrive - 1.0).min(1.0)).min(stoppable);
            if stalled || (to_arrive > 1.0 && more > 0.1 * self.first_step) {
                self.push_by(more.max(0.3 * self.first_step));
            }
        } else if stalls || (leaving && trend.later <= trend.earlier && waited > 3 * self.delay) {
            self.push_by((0.5 * (self.level - self.other_level).abs()).max(0.3 * self.first_step));
        }
        Ok(())
    }

    fn switch(&mut self) {
        self.switches += 1;
        if self.adapts() && self.switches == 1 && self.authority > 0.0 {
            // What was still speed at the setpoint is output beyond the holding one.
            let back = 2.0 * self.speed / self.authority + ASYMMETRY * self.first_step;
            self.other_level = Limits::between([self.level, self.other_level]).clamp(self.level - self.side * back);
        } else if self.adapts() && self.switches >= 3 && self.switches % 2 == 1 {
            self.rescale();
        }
        if self.switches > 1 {
            self.delay = self.delay.max(self.half.peak_at);
            if self.half.samples < 6 {
                self.widened =
                    (1.5 * self.half.peak).min(self.plan.max_deviation.map_or(f64::INFINITY, |most| most / 4.0));
            }
        }
        std::mem::swap(&mut self.level, &mut self.other_level);
        self.side = -self.side;
        self.last_half = std::mem::take(&mut self.half);
        (self.progress, self.stalled_since) = (Progress::new(), None);
    }

    /// After a whole period, sizes the levels for a swing that is clear of the noise and no larger.
    fn rescale(&mut self) {
        let holding =
            (self.half.output_sum + self.last_half.output_sum) / (self.half.samples + self.last_half.samples) as f64;
        let swing = self.half.peak.max(self.last_half.peak);
        let noise = self.sensor.noise.max(0.3 * self.sensor.quantum());
        let allowed = self.plan.max_deviation.map_or(f64::INFINITY, |most| 0.55 * most / swing);
        let wide = (self.level - self.other_level).abs() > 3.0 * self.first_step && swing > 80.0 * noise;
        let factor = if swing < 25.0 * noise {
            2.0
        } else if wide {
            0.6
        } else {
            1.0
        };
        for level in [&mut self.level, &mut self.other_level] {
            *level = self.limits.clamp(holding + f64::min(factor, allowed.max(0.5)) * (*level - holding));
        }
    }
}
