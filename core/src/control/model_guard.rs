//! The guard that compares the measurement with the model: a sensor that sticks or falls off, a dead heater.
//!
//! It turns the model round to find the output that would explain the measurement. What is missing
//! beside the real output may be a load, which the loop then works off. If most of the output's range
//! is missing, and the measurement makes no headway all the same, the loop is open.

use super::{Fault, GuardPlan};
use crate::law::Limits;
use crate::model::{Model, TINY};

/// The wait at a limit, in dead times; inside the limits it is twice as long.
const PATIENCE_DELAYS: f64 = 4.0;
/// Headway is this share of what the missing output would do during the wait.
const HEADWAY: f64 = 0.02;
/// The share of the output's range that must go missing while a reading stays exactly the same.
const FROZEN_SHARE: f64 = 0.1;
/// A noisy sensor does not repeat itself this often.
const FROZEN_SAMPLES: f64 = 100.0;

/// A model as the guard needs it: one lag or an integrator, with the rest as dead time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Fopdt {
    /// The output that moves the measurement by one unit a sample, and that holds one unit.
    inertia: f64,
    leak: f64,
    /// The dead time, in samples.
    delay: f64,
    /// The guard's filters move this share of the way to their input in each sample.
    rate: f64,
}

impl Fopdt {
    pub fn new(model: &Model, sample_time: f64) -> Self {
        let simple = model.reduced(1);
        let lag = simple.lag_sum() / sample_time;
        let delay = simple.dead_time() / sample_time;
        let (inertia, leak, delay) = if model.integrates() {
            (1.0 / sample_time, 0.0, delay + lag)
        } else {
            // A model with hardly any dead time has left some out.
            (lag, 1.0, delay.max(lag / 20.0))
        };
        let delay = delay.max(5.0);
        Self { inertia: inertia / model.gain(), leak: leak / model.gain(), delay, rate: 2.0 / delay }
    }

    /// The output that holds the measurement that much higher.
    pub fn holding(&self, rise: f64) -> f64 {
        self.leak * rise
    }

    /// The output that moves the measurement by that much a sample.
    pub fn driving(&self, slope: f64) -> f64 {
        self.inertia * slope
    }

    /// The output that is applied beyond what explains the measurement.
    #[inline]
    fn unexplained(&self, point: &Point) -> f64 {
        point.output - self.inertia * point.slope - self.leak * point.level
    }

    /// How far a unit of output moves the measurement in that many samples.
    fn reach(&self, samples: f64) -> f64 {
        1.0 / (self.leak + self.inertia / samples).abs()
    }
}

/// The measurement, the output, and the measurement's change a sample, all filtered.
#[derive(Clone, Copy, Debug, Default)]
struct Point {
    level: f64,
    output: f64,
    slope: f64,
}

impl Point {
    /// Moves the level and the output that share of the way to those given. Returns the level's change.
    #[inline]
    fn follow(&mut self, level: f64, output: f64, rate: f64) -> f64 {
        let change = rate * (level - self.level) + TINY;
        self.level += change;
        self.output += rate * (output - self.output) + TINY;
        change
    }

    #[inline]
    fn approach(&mut self, other: &Self, rate: f64) {
        self.follow(other.level, other.output, rate);
        self.slope += rate * (other.slope - self.slope) + TINY;
    }
}

#[derive(Clone, Debug)]
pub(super) struct ModelGuard {
    fopdt: Fopdt,
    limits: Limits,
    /// This much missing output raises doubt.
    threshold: f64,
    /// The guard waits for this many samples of doubt.
    patience: f64,
    /// A change of the measurement by this much counts as headway.
    headway: f64,
    /// Whether it has had a sample.
    started: bool,
    now: Point,
    /// Where the loop lately held its setpoint.
    healthy: Point,
    /// The samples in doubt, and the worst that the measurement has been in them.
    doubt: f64,
    worst: f64,
    freeze: Freeze,
}

/// A run of readings that are exactly the same, and what the sensor did before it.
#[derive(Clone, Debug)]
struct Freeze {
    reading: f64,
    last_step: f64,
    /// The smallest step so far, which is taken for the sensor's resolution.
    digit: f64,
    /// The share of recent samples at which the reading turned round.
    turns: f64,
    /// The share at which it did so by many digits.
    large_turns: f64,
    /// The share at which it did so by two or three digits, over a longer time.
    small_turns: f64,
    samples: f64,
    /// The most samples that it can last by chance.
    longest: f64,
    /// The unexplained output at its best in the run.
    unexplained: f64,
    doubt: f64,
}

impl Freeze {
    const NONE: Self = Self {
        reading: f64::NAN,
        last_step: 0.0,
        digit: f64::INFINITY,
        turns: 0.0,
        large_turns: 0.0,
        small_turns: 0.0,
        samples: 0.0,
        longest: f64::INFINITY,
        unexplained: 0.0,
        doubt: 0.0,
    };

    /// Whether the reading is the same as the last. Steps far below `headway` are rounding errors.
    #[inline]
    fn repeats(&mut self, reading: f64, headway: f64) -> bool {
        const RATE: f64 = 1.0 / 64.0;
        const SLOW_RATE: f64 = 1.0 / 1024.0;
        self.turns = (1.0 - RATE) * self.turns + TINY;
        self.large_turns = (1.0 - RATE) * self.large_turns + TINY;
        self.small_turns = (1.0 - SLOW_RATE) * self.small_turns + TINY;
        let step = reading - std::mem::replace(&mut self.reading, reading);
        if step == 0.0 {
            return true;
        }
        self.digit = self.digit.min(step.abs());
        self.samples = 0.0;
        let turned = step * std::mem::replace(&mut self.last_step, step) < 0.0 && step.abs() > 1e-4 * headway;
        let large = step.abs() > 3.5 * self.digit;
        let small = step.abs() > 1.5 * self.digit && !large;
        self.turns += RATE * f64::from(turned);
        self.large_turns += RATE * f64::from(turned && large);
        self.small_turns += SLOW_RATE * f64::from(turned && small);
        false
    }

    /// A quiet sensor also flickers, on the edge between two digits. Only larger steps prove that it cannot rest.
    fn begin(&mut self) {
        self.doubt = 0.0;
        self.longest = match (self.large_turns > 0.2, self.small_turns > 0.008 && self.turns > 0.15) {
            (true, _) => FROZEN_SAMPLES,
            (false, true) => 4.0 * FROZEN_SAMPLES,
            (false, false) => f64::INFINITY,
        };
    }
}

impl ModelGuard {
    /// `None` if the output has no range. What `earlier` knew of the plant carries over.
    pub fn new(plan: GuardPlan, fopdt: Fopdt, limits: Limits, earlier: Option<Self>) -> Option<Self> {
        let earlier = earlier.as_ref();
        let threshold = plan.share * limits.span()?;
        let patience = plan.patience.unwrap_or(PATIENCE_DELAYS * fopdt.delay);
        let headway = HEADWAY * threshold * fopdt.reach(patience);
        let started = earlier.is_some_and(|old| old.started);
        let (now, healthy) = earlier.map_or_else(Default::default, |old| (old.now, old.healthy));
        let (doubt, worst) = earlier.map_or((0.0, 0.0), |old| (old.doubt, old.worst));
        let freeze = earlier.map_or(Freeze::NONE, |old| old.freeze.clone());
        let freeze = Freeze { unexplained: fopdt.unexplained(&now), ..freeze };
        Some(Self { fopdt, limits, threshold, patience, headway, started, now, healthy, doubt, worst, freeze })
    }

    /// Takes a good reading, and the output that was held up to it. Only a loop that is `closed` can trip.
    #[inline]
    pub fn judge(&mut self, setpoint: f64, measurement: f64, output: f64, closed: bool) -> Option<Fault> {
        let rate = self.fopdt.rate;
        if !self.started {
            self.now = Point { level: measurement, slope: 0.0, output };
            self.healthy = self.now;
            self.started = true;
        }
        self.now.slope = self.now.follow(measurement, output, rate);
        let error = setpoint - self.now.level;
        let repeats = self.freeze.repeats(measurement, self.headway);
        if !closed {
            self.doubt = 0.0;
            self.freeze.samples = 0.0;
        } else if repeats && self.is_stuck(error, measurement != setpoint, output) {
            return Some(Fault::Stuck);
        } else if error.abs() <= self.headway {
            self.healthy.approach(&self.now, rate / 16.0);
            self.doubt = 0.0;
        } else if self.fopdt.leak != 0.0 && self.surplus().abs() <= self.threshold {
            // Too little is missing on either side, which is quicker to see.
            self.doubt = 0.0;
        } else {
            return self.is_open(error, output).then_some(Fault::NoResponse);
        }
        None
    }

    /// 1 while the loop wants more output, and else −1.
    #[inline]
    fn side(&self, error: f64) -> f64 {
        1f64.copysign(error * (self.fopdt.leak + self.fopdt.inertia))
    }

    /// How much the unexplained output has grown since the loop was last healthy.
    #[inline]
    fn surplus(&self) -> f64 {
        let now = self.now;
        let then = self.healthy;
        self.fopdt.unexplained(&Point {
            level: now.level - then.level,
            output: now.output - then.output,
            slope: now.slope - then.slope,
        })
    }

    /// The same as output that has gone missing on that side.
    #[inline]
    fn missing(&self, side: f64) -> f64 {
        let missing = side * self.surplus();
        // A level that stands with the valve shut is as it should be: the outflow has stopped.
        if self.fopdt.leak == 0.0 { missing.min(side * self.fopdt.unexplained(&self.now)) } else { missing }
    }

    fn is_open(&mut self, error: f64, output: f64) -> bool {
        // The position rises as the measurement moves towards the setpoint.
        let side = self.side(error);
        let position = 1f64.copysign(error) * self.now.level;
        let Limits { low, high } = self.limits;
        let (limit, other_limit) = if side > 0.0 { (high, low) } else { (low, high) };
        // An open loop loses only the output that is given. More than that is a load, or a plant that started hot.
        let missing = (self.now.output - other_limit).abs().min(self.missing(side));
        let mostly_missing = missing > self.threshold;
        // An integrator under a load has less output to miss, but at a limit it cannot stand still.
        let must_move = self.fopdt.leak == 0.0 && output == limit && missing > FROZEN_SHARE * (high - low);
        if !(mostly_missing || must_move) {
            self.doubt = 0.0;
            return false;
        }
        let change = position - self.worst;
        if self.doubt == 0.0 || change > self.headway || (!mostly_missing && change < -self.headway) {
            self.doubt = 0.0;
            self.worst = position;
        } else if mostly_missing {
            self.worst = self.worst.min(position);
        }
        self.doubt += if output == limit { 1.0 } else { 0.5 };
        self.doubt > self.patience
    }

    /// A coarse sensor hides the effect of some output, and its last step looked like a burst of it.
    fn beyond_resolution(&self, least: f64) -> f64 {
        let Fopdt { leak, inertia, rate, .. } = self.fopdt;
        let digit = self.freeze.digit;
        least.max(4.0 * digit / self.fopdt.reach(self.patience)) + digit * (leak + inertia * rate).abs()
    }

    /// Judges a reading that is the same as the last.
    #[inline]
    fn is_stuck(&mut self, error: f64, off_setpoint: bool, output: f64) -> bool {
        let side = self.side(error);
        let unexplained = self.fopdt.unexplained(&self.now);
        let freeze = &mut self.freeze;
        if freeze.samples == 0.0 {
            freeze.begin();
        }
        if freeze.samples == 0.0 || !off_setpoint || side * unexplained < side * freeze.unexplained {
            freeze.unexplained = unexplained;
        }
        freeze.samples += 1.0;
        let grown = side * (unexplained - freeze.unexplained);
        let least = FROZEN_SHARE * (self.limits.high - self.limits.low);
        let unanswered = grown > least && grown.min(self.missing(side)) > self.beyond_resolution(least);
        let freeze = &mut self.freeze;
        freeze.doubt = if unanswered { freeze.doubt + 1.0 } else { 0.0 };
        // Noise may come from the actuator, and stop with it.
        let too_quiet = freeze.samples > self.patience.max(freeze.longest) && output != self.limits.low;
        freeze.doubt > self.patience || too_quiet
    }
}
