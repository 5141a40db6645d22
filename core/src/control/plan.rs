//! A loop's settings.

use super::input::is_physical;
use super::{
    AlarmPlan, AlarmStatus, CoolingPlan, Fault, Flags, InterlockPlan, Mode, OnChangePlan, PacePlan,
    ProfilePlan, ProfilePosition, PulserPlan, RemotePlan, Watched,
};
use crate::law::Limits;
use crate::law::relay::RelayPlan;
use crate::model::Model;
use std::sync::Arc;

/// For this many seconds a bad reading may be a glitch.
const GLITCH_SECONDS: f64 = 0.25;
/// However slow the loop is, this many bad readings in a row may be a glitch.
const GLITCH_SAMPLES: u64 = 3;

/// All of a loop's settings but its tuning. Start from [`LoopPlan::new`], and change what you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LoopPlan {
    /// The time between two samples, in seconds.
    pub sample_time: f64,
    /// The mode to start in. A loop with no tuning starts in manual in place of auto.
    pub mode: Mode,
    /// The setpoint to start with. `None` means the first measurement.
    pub setpoint: Option<f64>,
    /// The most that the setpoint moves in one sample.
    pub setpoint_rate: Option<f64>,
    /// Where the setpoint comes from while the loop is in remote.
    pub remote: Option<RemotePlan>,
    /// The loop's own ramp-and-soak program for the setpoint.
    pub profile: Option<ProfilePlan>,
    /// The programs that it shares with other loops.
    pub named_profiles: Arc<[ProfilePlan]>,
    /// Setpoint steps that the law may see coming, each as a sample number and a value, in order of time.
    pub preview: Vec<(u64, f64)>,
    /// 1 if more output raises the measurement, and −1 if it lowers it.
    pub direction: f64,

    /// The readings that a working sensor can give.
    pub input_range: Limits,
    /// The range that the sensor was stated to have, without the allowance for noise that `input_range` has.
    pub sensor_range: Limits,
    /// A measurement outside these limits trips the loop.
    pub input_limits: Limits,
    /// The output is held for this many bad readings, and then goes safe.
    pub hold_samples: u64,
    /// The time constant of the filter on the measurement, in seconds. The tuning's conditions must have it too.
    pub input_filter: f64,
    /// The runaway guard, unless it is turned off. It needs a range in `output_limits`.
    pub guard: Option<GuardPlan>,
    /// The path from [`Signal::Disturbance`](super::Signal) to the measurement, for feedforward.
    pub disturbance_path: Option<Model>,
    /// Whether the loop reads [`Signal::Flow`](super::Signal).
    pub reads_flow: bool,
    /// Each signal counts as lost after this many bad readings.
    pub signal_hold_samples: [u64; 2],
    /// The time constants of their filters, in seconds.
    pub signal_filters: [f64; 2],
    /// Whether the output follows the flow.
    pub pace: Option<PacePlan>,

    /// Up to [`Flags::CAPACITY`] interlocks.
    pub interlocks: Vec<InterlockPlan>,
    /// Up to [`Flags::CAPACITY`] alarms.
    pub alarms: Vec<AlarmPlan>,

    /// The range of the output.
    pub output_limits: Limits,
    /// The output during a fault, and before the first good reading.
    pub safe_output: f64,
    /// The most that the output moves in one sample.
    pub output_rate: Option<f64>,
    /// Time-proportioning, for an actuator that is either on or off.
    pub pulser: Option<PulserPlan>,
    /// A dead band and a least interval for changes of the output. Pulses take no notice of it.
    pub on_change: Option<OnChangePlan>,
    /// Whether a negative output has a path of its own.
    pub cooling: Option<CoolingPlan>,

    /// The settings of a relay test. Without them the loop cannot be autotuned.
    pub relay: Option<RelayPlan>,
    /// For an outer loop of a cascade, its owner's index of the loop whose setpoint it gives.
    pub inner: Option<usize>,
    /// Whether the setpoint is another loop's output.
    pub is_inner: bool,
    /// For a loop that caps another, its owner's index of that loop. `pulser` then describes that loop's pulses.
    pub caps: Option<usize>,
    /// For a zone, its owner's index of its group.
    pub zone_of: Option<usize>,
    /// Where an earlier run left off.
    pub resume: Resume,
}

impl LoopPlan {
    /// A loop in auto, in which more output raises the measurement. Its safe output is the one nearest to 0.
    pub fn new(sample_time: f64, output_limits: Limits) -> Self {
        let hold_samples = Self::usual_hold(sample_time);
        Self {
            sample_time,
            mode: Mode::Auto,
            setpoint: None,
            setpoint_rate: None,
            remote: None,
            profile: None,
            named_profiles: Arc::default(),
            preview: Vec::new(),
            direction: 1.0,
            input_range: Limits::NONE,
            sensor_range: Limits::NONE,
            input_limits: Limits::NONE,
            hold_samples,
            guard: Some(GuardPlan::default()),
            disturbance_path: None,
            reads_flow: false,
            signal_hold_samples: [hold_samples; 2],
            interlocks: Vec::new(),
            alarms: Vec::new(),
            output_limits,
            safe_output: output_limits.clamp(0.0),
            output_rate: None,
            pulser: None,
            on_change: None,
            // A relay chooses its steps from the output's range.
            relay: output_limits.span().map(|_| RelayPlan::new(sample_time)),
            inner: None,
            caps: None,
            zone_of: None,
            cooling: None,
            pace: None,
            input_filter: 0.0,
            signal_filters: [0.0; 2],
            is_inner: false,
            resume: Resume::default(),
        }
    }

    /// The bad readings in a row that may be a glitch, at that sample time.
    pub fn usual_hold(sample_time: f64) -> u64 {
        ((GLITCH_SECONDS / sample_time) as u64).max(GLITCH_SAMPLES)
    }

    /// The named profile at that place, or else the loop's own.
    #[inline]
    pub fn profile(&self, named: Option<u16>) -> Option<&ProfilePlan> {
        match named {
            Some(place) => self.named_profiles.get(usize::from(place)),
            None => self.profile.as_ref(),
        }
    }

    /// Whether there is a profile that the loop might run.
    pub fn has_profiles(&self) -> bool {
        !self.is_inner && (self.profile.is_some() || !self.named_profiles.is_empty())
    }

    /// A level of the profile that this loop would not take as a setpoint.
    pub fn unfit_level(&self, profile: &ProfilePlan) -> Option<f64> {
        profile.levels().find(|&level| !self.takes_setpoint(level))
    }

    /// Whether the setpoint is inside the loop's limits, and a reading could reach it.
    #[inline]
    pub fn takes_setpoint(&self, setpoint: f64) -> bool {
        is_physical(setpoint)
            && self.input_limits.contains(setpoint)
            && !self.is_beyond_the_sensor(setpoint)
    }

    /// The inputs of its interlocks and of its remote setpoint.
    pub fn watched(&self) -> impl Iterator<Item = Watched> {
        let interlocks = self.interlocks.iter().map(|interlock| interlock.watched);
        interlocks.chain(self.remote.map(|remote| remote.watched))
    }

    /// The most samples for which a new output may wait: for the end of a period of pulses, or of a least interval.
    pub(super) fn output_delay(&self) -> u64 {
        let on_changes = [
            self.on_change,
            self.cooling.and_then(|cooling| cooling.on_change),
        ];
        let intervals = on_changes.into_iter().flatten().map(|plan| plan.interval);
        intervals.fold(self.pulse_period(), u64::max)
    }

    /// The ranges of the heating and of the cooling. A loop with no cooling has its whole range on both sides.
    pub fn side_limits(&self) -> [Limits; 2] {
        match self.cooling {
            Some(_) => {
                [Limits::POSITIVE, Limits::NEGATIVE].map(|half| self.output_limits.narrowed(half))
            }
            None => [self.output_limits; 2],
        }
    }

    /// The first actuator's and the cooling's share of an output.
    pub fn drives_for(&self, output: f64) -> [f64; 2] {
        match self.cooling {
            Some(cooling) if !cooling.is_bipolar && output < 0.0 => [0.0, -output],
            _ => [output, 0.0],
        }
    }

    /// The pulses of the first output, and of the cooling.
    pub fn pulsers(&self) -> [Option<PulserPlan>; 2] {
        [self.pulser, self.cooling.and_then(|cooling| cooling.pulser)]
    }

    /// The samples in the longer of their periods, or 0 where there are no pulses.
    pub(crate) fn pulse_period(&self) -> u64 {
        let pulsers = self.pulsers().into_iter().flatten();
        pulsers.map(|pulser| pulser.period).max().unwrap_or(0)
    }

    /// Whether the output would have to drive the measurement out of the sensor's range to reach this setpoint.
    pub fn is_beyond_the_sensor(&self, setpoint: f64) -> bool {
        if self.direction > 0.0 {
            setpoint > self.sensor_range.high
        } else {
            setpoint < self.sensor_range.low
        }
    }
}

/// The settings of the runaway guard.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GuardPlan {
    /// The share of the output's range whose effect must be missing.
    pub share: f64,
    /// The samples that the guard waits before it trips. `None` derives them from the model or the gains.
    pub patience: Option<f64>,
}

impl Default for GuardPlan {
    fn default() -> Self {
        Self {
            share: 0.65,
            patience: None,
        }
    }
}

/// Where an earlier run left off.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Resume {
    /// The output to go on from. It is applied at the first good reading; until then the output is the safe one.
    pub output: Option<f64>,
    /// The measurement that this output held.
    pub measurement: Option<f64>,
    /// A fault that was latched.
    pub fault: Option<Fault>,
    /// How far the profile had got.
    pub profile: ProfilePosition,
    /// Whether the end of a profile had turned the loop off.
    pub turned_off: bool,
    /// Whether the setpoint gives way to a measurement that takes less output, once the loop is in control.
    pub setpoint_yields: bool,
    /// The interlocks that had tripped.
    pub interlocks: Flags,
    /// How the alarms stood.
    pub alarms: AlarmStatus,
}
