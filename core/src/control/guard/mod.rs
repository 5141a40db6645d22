//! The runaway guard: output that the reading does not answer must not go on.
//!
//! A sensor that sticks or falls off opens the loop, and the law then winds the output up to its limit. Seen from the
//! controller, a growing load looks just the same: more output, and a reading that stays where it is. No amount of
//! watching tells the two apart, and waiting heats the plant. So the guard does not wait. It reasons in three steps.
//!
//! 1. *Trust.* A reading is trusted while it moves, or keeps crossing the setpoint. From the last trusted reading on,
//!    the guard follows where the output must have taken the plant ([`model_check`]). With no model it only counts
//!    the time and the output that have gone unanswered ([`loop_break`]).
//! 2. *Doubt.* Before that takes the plant far past its setpoint, the guard takes the output back, in the end to its
//!    safe value ([`probe`]). That protects the plant, and it is also the experiment that settles the matter.
//! 3. *Verdict.* A healthy plant answers, and control goes on. A reading that does not answer trips the loop.
//!
//! The guard stands outside the loop's state. It sees every sample, and keeps what it knows through changes of mode
//! and of tuning. It acts only while the loop is in control, and only ever moves the output towards its safe value.
//! In manual it reports what it sees. An interlock stops its clocks and resets none, so that one which keeps tripping
//! hides no open loop.
//!
//! It works on means over blocks of samples, which are less noisy than single readings and cheaper to judge.

mod balance;
mod estimate;
mod fopdt;
mod loop_break;
mod model_check;
mod probe;
mod sensor;
mod sides;

pub(super) use fopdt::Fopdt;
pub(super) use loop_break::{loop_break_for_gains, loop_break_for_test};
pub(super) use model_check::{Past, Start};
pub(super) use sides::Guards;

use super::{Fault, GuardPlan, LoopPlan};
use crate::law::Limits;
use loop_break::LoopBreak;
use model_check::ModelCheck;
use probe::Probe;
use sensor::SensorWatch;

/// A block has at least this many samples, so that its mean is less noisy than one reading.
const SHORTEST_BLOCK: u32 = 4;
/// A move of less than this share of the error is no sign of life.
const LEAST_HEADWAY: f64 = 0.02;
/// An output this close to a limit, as a share of its range, is at that limit.
const AT_LIMIT: f64 = 1e-6;

/// What the guard is told of one sample.
#[derive(Clone, Copy)]
pub(super) struct Observation {
    /// The reading, if it was good.
    pub measurement: Option<f64>,
    pub setpoint: Option<f64>,
    /// The output that the plant has had since the last sample.
    pub output: f64,
    /// Whether the law or a relay test drives the plant from the reading.
    pub in_control: bool,
    /// Whether it is a relay test that does.
    pub in_test: bool,
    /// Whether the law would, but for an interlock.
    pub is_interlocked: bool,
    /// Whether the loop only caps another, which takes less. Its reading then need not come to the setpoint.
    pub is_overridden: bool,
    /// Whether the loop heats and cools, and is on the side that is not this guard's.
    pub is_other_side: bool,
}

/// A block of samples that had readings.
#[derive(Clone, Copy)]
struct Block {
    samples: f64,
    /// Those of them in which an interlock had taken the output from the law.
    interlocked: f64,
    /// The means of the readings and of the output.
    level: f64,
    output: f64,
    setpoint: f64,
    /// The mean moves by less than this for noise or the flicker of a digit.
    noise_band: f64,
    /// Whether any reading differed from the one before.
    changed: bool,
    /// Whether such a reading reached or crossed the setpoint while the loop was in control.
    touched: bool,
    in_control: bool,
    in_test: bool,
    is_overridden: bool,
}

#[derive(Default)]
struct Sums {
    samples: u32,
    readings: u32,
    interlocked: u32,
    measurement: f64,
    output: f64,
    changed: bool,
    touched: bool,
}

/// What the guard needs of the loop's settings. A side is 1 for more output, and −1 for less.
#[derive(Clone, Copy)]
struct Settings {
    guard: GuardPlan,
    sample_time: f64,
    limits: Limits,
    range: f64,
    safe: f64,
    rate: Option<f64>,
    direction: f64,
}

impl Settings {
    /// Whether output on that side can run away. Below a safe output that lies between off and full, it cannot.
    fn is_hazardous(&self, side: f64) -> bool {
        let Limits { low, high } = self.limits;
        if side > 0.0 {
            self.safe < high
        } else {
            self.safe > low && (low < 0.0 || self.safe == high)
        }
    }

    fn is_at_limit(&self, side: f64, output: f64) -> bool {
        let limit = if side > 0.0 {
            self.limits.high
        } else {
            self.limits.low
        };
        side * (limit - output) <= AT_LIMIT * self.range
    }

    /// The outputs that go no further on that side than `cap`, or than the safe output if that is further.
    fn up_to(&self, side: f64, cap: f64) -> Limits {
        if side > 0.0 {
            Limits {
                high: cap.max(self.safe),
                ..Limits::NONE
            }
        } else {
            Limits {
                low: cap.min(self.safe),
                ..Limits::NONE
            }
        }
    }
}

/// What a check makes of a block.
enum Finding {
    Sound,
    Doubt(Probe),
    Verdict(Fault),
}

struct Guard {
    sums: Sums,
    block_length: u32,
    sensor: SensorWatch,
    /// The outputs that the guard allows just now.
    allowed: Limits,
    /// Whether the reading has failed to answer an output that it plainly should have answered.
    unanswered: bool,
    /// With a model the first check applies, and without one the second.
    model: Option<ModelCheck>,
    loop_break: LoopBreak,
    probe: Option<Probe>,
    settings: Settings,
}

impl Guard {
    /// A guard for an actuator with that range and that model, unless it is turned off or the range has no end. The
    /// `safe` output may be another actuator's. What an `earlier` guard knew of the plant and the sensor carries over.
    pub fn new(
        plan: &LoopPlan,
        range: Limits,
        safe: f64,
        fopdt: Option<Fopdt>,
        earlier: Option<Self>,
    ) -> Option<Self> {
        let settings = Settings {
            guard: plan.guard?,
            sample_time: plan.sample_time,
            limits: Limits {
                low: range.low.min(safe),
                high: range.high.max(safe),
            },
            range: range.span()?,
            safe,
            rate: plan.output_rate,
            direction: plan.direction,
        };
        let mut guard = earlier.unwrap_or(Self {
            sums: Sums::default(),
            block_length: SHORTEST_BLOCK,
            sensor: SensorWatch::default(),
            allowed: Limits::NONE,
            unanswered: false,
            model: None,
            loop_break: LoopBreak::default(),
            probe: None,
            settings,
        });
        guard.settings = settings;
        let fopdt = fopdt.map(|fopdt| fopdt.delayed_by(plan.output_delay() as f64));
        guard.model = fopdt.map(|fopdt| ModelCheck::new(fopdt, &settings, guard.model.take()));
        guard
            .sensor
            .set_scale(guard.model.as_ref().map(ModelCheck::span));
        if let Some(model) = &guard.model {
            guard.block_length = model.block_length();
        }
        Some(guard)
    }

    /// Tells the guard how the plant stood at the first good reading.
    pub fn start(&mut self, start: Start) {
        if let Some(model) = &mut self.model {
            model.start(start, &self.settings);
        }
    }

    /// The outputs that the guard allows. They always include the safe one.
    #[inline]
    pub fn allowed(&self) -> Limits {
        self.allowed
    }

    /// Whether the reading has failed to answer an output that it plainly should have answered.
    #[inline]
    pub fn is_unanswered(&self) -> bool {
        self.unanswered
    }

    /// Takes a sample. `loop_break` gives the loop-break time in samples, which is asked for only with no model.
    #[inline]
    pub fn observe(
        &mut self,
        seen: Observation,
        loop_break: impl FnOnce() -> Option<f64>,
    ) -> Option<Fault> {
        self.sums.samples += 1;
        self.sums.interlocked += u32::from(seen.is_interlocked);
        self.sums.output += seen.output;
        if let Some(measurement) = seen.measurement {
            let before = self.sensor.take(measurement);
            let changed = before.is_some_and(|before| before != measurement);
            let crossed = |(before, setpoint): (f64, f64)| {
                (before - setpoint) * (measurement - setpoint) <= 0.0
            };
            self.sums.readings += 1;
            self.sums.measurement += measurement;
            self.sums.changed |= changed;
            self.sums.touched |=
                changed && seen.in_control && before.zip(seen.setpoint).is_some_and(crossed);
        }
        // A jump cannot wait for the end of the block, since the law would chase it in this very sample.
        let jumped = self
            .model
            .as_mut()
            .is_some_and(|model| model.watch_for_jump(seen.measurement, &self.settings));
        // A reading that passes the setpoint in a jump does not hold it.
        self.sums.touched &= !jumped;
        let is_whole = self.sums.samples >= self.block_length;
        if (!seen.in_control && !seen.is_interlocked) || seen.is_other_side {
            self.probe = None;
        }
        let fault = if is_whole {
            self.judge_block(seen, loop_break)
        } else {
            None
        };
        if is_whole || jumped {
            self.allowed = self.restraint(seen.setpoint);
        }
        fault
    }

    fn restraint(&self, setpoint: Option<f64>) -> Limits {
        match (&self.probe, &self.model, setpoint) {
            (Some(probe), ..) => probe.allowed(&self.settings),
            (None, Some(model), Some(setpoint)) => model.allowed(setpoint, &self.settings),
            _ => Limits::NONE,
        }
    }

    fn judge_block(
        &mut self,
        seen: Observation,
        loop_break: impl FnOnce() -> Option<f64>,
    ) -> Option<Fault> {
        let sums = std::mem::take(&mut self.sums);
        let output = sums.output / f64::from(sums.samples);
        let level = (sums.readings > 0).then(|| sums.measurement / f64::from(sums.readings));
        if let Some(model) = &mut self.model {
            model.advance(level, output, &self.settings);
        }
        let level = level?;
        let block = Block {
            samples: sums.samples.into(),
            interlocked: sums.interlocked.into(),
            level,
            output,
            setpoint: seen.setpoint.unwrap_or(level),
            noise_band: self.sensor.band(sums.readings),
            changed: sums.changed,
            touched: sums.touched,
            in_control: seen.in_control,
            in_test: seen.in_test,
            is_overridden: seen.is_overridden || seen.is_other_side,
        };
        if self.probe.is_some() {
            return self.follow_probe(&block);
        }
        let finding = if let Some(model) = &mut self.model {
            let finding = model.judge(&block, &self.sensor, &self.settings);
            self.unanswered = model.is_unanswered();
            finding
        } else {
            let wait = LoopBreak::wait(loop_break(), &self.settings);
            self.block_length = LoopBreak::block_length(wait);
            let finding = self.loop_break.judge(&block, wait, &self.settings);
            self.unanswered = self.loop_break.is_unanswered();
            finding
        };
        match finding {
            _ if seen.is_other_side => None,
            Finding::Sound => None,
            Finding::Doubt(probe) => {
                self.probe = Some(probe);
                None
            }
            Finding::Verdict(fault) => Some(fault),
        }
    }

    fn follow_probe(&mut self, block: &Block) -> Option<Fault> {
        let probe = self.probe.as_mut()?;
        if let Some(model) = &mut self.model {
            model.stand_by(block, &self.settings);
        }
        probe.advance(block.level, block.samples - block.interlocked);
        if probe.is_answered() {
            self.probe = None;
            self.unanswered = false;
            self.loop_break.answered(block);
            if let Some(model) = &mut self.model {
                model.answered(block);
            }
            return None;
        }
        probe.is_over().then(|| match self.model {
            None => Fault::LoopBreak,
            Some(_) if self.sensor.repeats() >= probe.elapsed() => Fault::Stuck,
            Some(_) => Fault::NoResponse,
        })
    }
}
