//! One loop: what it is made of, and what happens when its state changes.

mod caps;
mod commands;
mod links;
mod pacing;
mod profiles;
mod relay;
mod remote;
mod sample;
mod start;
#[cfg(test)]
mod tests;
mod zones;

pub use zones::ZoneProgress;

use super::alarm::Alarms;
use super::cap::CappedLoop;
use super::cascade::{InnerLoop, OuterHold};
use super::feedforward::Compensation;
use super::guard::Guards;
use super::input::InputCheck;
use super::interlock::Interlocks;
use super::output::OutputStage;
use super::pace::Pace;
use super::recent::Recent;
use super::relay_test::RelayTest;
use super::remote::Remote;
use super::setpoint::SetpointStage;
use super::state::{Event, State};
use super::swap::TunedLaw;
use super::{BadReading, Cap, InputFilter, LoopPlan, Mode, Resume, Signals, Status, TestEnd};
use crate::law::Limits;
use crate::tuning::Tuning;

/// A controller with its modes and its guards.
///
/// ```
/// use deadtime_core::control::{BadReading, ControlLoop, LoopPlan, Mode};
/// use deadtime_core::law::{LawKind, Limits};
/// use deadtime_core::tuning::{Conditions, Tuning, TuningSettings};
///
/// let mut plan = LoopPlan::new(1.0, Limits::between([0.0, 100.0]));
/// plan.setpoint = Some(60.0);
/// let by_hand = TuningSettings::default().with("kp", 2.0).with("ki", 0.1);
/// let tuning = Tuning::new(LawKind::Pid, &by_hand, None, Conditions::exact(1.0))?;
/// let mut control = ControlLoop::new(plan, Some(&tuning));
///
/// // An error of 10 gives 2 × 10 from the proportional term, and 0.1 × 10 from the integral.
/// assert_eq!(control.sample(Ok(50.0), 0), 21.0);
///
/// // The output is held for three bad readings, and then goes safe.
/// let outputs = [(); 4].map(|()| control.sample(Err(BadReading::Stale), 0));
/// assert_eq!(outputs, [21.0, 21.0, 21.0, 0.0]);
/// assert_eq!(control.status().mode(), Mode::Fault);
/// # Ok::<(), deadtime_core::settings::Invalid>(())
/// ```
pub struct ControlLoop {
    plan: LoopPlan,
    state: State,
    /// This is set while the law has yet to be put at rest, which takes a good reading.
    pending_start: Option<Resume>,
    rest_output: Option<f64>,

    // The stages of a sample, in their order.
    interlocks: Interlocks,
    input: InputCheck,
    filter: InputFilter,
    signal_filters: [InputFilter; 2],
    pace: Pace,
    remote: Remote,
    setpoint: SetpointStage,
    guards: Guards,
    tuned: Option<TunedLaw>,
    test: RelayTest,
    output: OutputStage,
    alarms: Alarms,
    recent: Recent,

    // What the latest sample found.
    measurement: Option<f64>,
    /// The same before the filter.
    reading: Option<f64>,
    /// The recent mean of the plant's input, at which a relay test from auto starts.
    smoothed_input: f64,
    bad_reading: Option<BadReading>,
    missed: u64,
    outputs_lost: [bool; 2],
    signals: Signals,
    compensation: Compensation,
    inner: Option<InnerLoop>,
    cap: Cap,
    capped: Option<CappedLoop>,
    /// Whether a loop further out has a latched fault.
    outer_tripped: bool,
    outer_hold: OuterHold,
    /// Whether an interlock had the output in the last sample.
    was_interlocked: bool,
    /// Whether the end of a profile has turned the loop off.
    turned_off: bool,
}

impl ControlLoop {
    /// A loop before its first sample. With no tuning it can only be in manual, or be autotuned.
    pub fn new(plan: LoopPlan, tuning: Option<&Tuning>) -> Self {
        let mut this = Self {
            state: if plan.mode == Mode::Auto && tuning.is_some() {
                State::Auto
            } else {
                State::Manual
            },
            pending_start: Some(plan.resume),
            rest_output: None,
            interlocks: Interlocks::new(&plan.interlocks, plan.resume.interlocks, plan.safe_output),
            input: InputCheck::default(),
            remote: Remote::new(&plan),
            setpoint: SetpointStage::new(&plan),
            guards: Guards::new(&plan),
            filter: InputFilter::new(plan.input_filter, plan.sample_time),
            signal_filters: plan
                .signal_filters
                .map(|time| InputFilter::new(time, plan.sample_time)),
            pace: Pace::STEADY,
            tuned: tuning.map(|tuning| TunedLaw::new(&plan, tuning)),
            test: RelayTest::default(),
            output: OutputStage::new(&plan),
            alarms: Alarms::new(&plan.alarms, plan.resume.alarms),
            recent: Recent::new(plan.sample_time),
            measurement: None,
            reading: None,
            smoothed_input: plan.safe_output,
            bad_reading: None,
            missed: 0,
            outputs_lost: [false; 2],
            signals: Signals::default(),
            compensation: Compensation::default(),
            inner: None,
            cap: Cap::NONE,
            capped: None,
            outer_tripped: false,
            outer_hold: OuterHold::None,
            was_interlocked: false,
            turned_off: plan.resume.turned_off && plan.mode == Mode::Manual,
            plan,
        };
        this.renew_guard();
        if let (State::Manual, Some(output)) = (this.state, this.plan.resume.output) {
            this.output.manual = output;
        }
        if let Some(fault) = this.plan.resume.fault {
            this.transition(Event::Trip(fault));
        } else if this.plan.mode == Mode::Autotune && this.plan.relay.is_some() {
            this.transition(Event::RequestTest);
        }
        this
    }

    /// The loop's settings.
    #[inline]
    pub fn plan(&self) -> &LoopPlan {
        &self.plan
    }

    /// The samples so far, taken or missed.
    #[inline]
    pub fn samples(&self) -> u64 {
        self.recent.count
    }

    /// The loop as it stands.
    #[inline]
    pub fn status(&self) -> Status {
        Status {
            state: self.state,
            samples: self.recent.count,
            missed: self.missed,
            setpoint: self.setpoint.working,
            target: self.setpoint.target,
            remote: self.remote.status,
            measurement: self.measurement,
            bad_reading: self.bad_reading,
            signals: self.signals,
            output: self.output.applied,
            reading: self.reading,
            drives: self.output.drives(),
            plant_input: self.plant_input(),
            plant_drive: self.plant_drive(),
            reached_drive: self.reached(self.plant_drive()),
            pace: self.pace.flow,
            steps: self.pace.steps,
            is_flushing: self.pace.is_flushing(),
            cap: self.cap.limit,
            is_overridden: self.overriding_output().is_some(),
            manual_output: self.output.manual,
            feedforward: self.compensation.output,
            expected_deviation: self.compensation.expected_deviation,
            rest_output: self.rest_output,
            profile: self.setpoint.programmer.position,
            turned_off: self.turned_off,
            setpoint_yields: self.setpoint.yields,
            interlocks: self.interlocks.status,
            interlocked: self.interlock_action().is_some(),
            alarms: self.alarms.status,
            cascade_open: self.is_cascade_open(),
            outputs_lost: self.outputs_lost,
            restrained: self.allowed() != Limits::NONE,
            unanswered: self.guards.is_unanswered(),
            test: self.test.number,
            switches: self.test.switches,
            relay_is_high: self.test.is_high,
            test_end: self.test.end,
        }
    }

    /// What the first actuator and the cooling are to get after a sample. The latter is 0 where there is none.
    #[inline]
    pub fn drives(&self) -> [f64; 2] {
        self.output.drives()
    }

    /// The last output as it acts on this loop's plant: at the nominal flow, or that of the loop which this one caps.
    #[inline]
    fn plant_input(&self) -> f64 {
        self.overriding_output().unwrap_or(self.output.ratio)
    }

    /// What has an effect of an output. A setpoint that a saturated inner loop cannot reach does nothing to the plant.
    #[inline]
    fn reached(&self, output: f64) -> f64 {
        let reachable = |inner: InnerLoop| inner.reachable(self.plan.output_limits).clamp(output);
        self.inner.map_or(output, reachable)
    }

    /// The plant's input with its pulses.
    #[inline]
    fn plant_drive(&self) -> f64 {
        match self.capped {
            Some(capped) if self.plan.pulser.is_some() => capped.drive,
            Some(_) => self.plant_input(),
            None if self.pace.flow > 0.0 => self.output.drive() / self.pace.flow,
            None => self.output.ratio,
        }
    }

    /// Every change of state goes through here.
    fn transition(&mut self, event: Event) {
        let before = self.state;
        self.state = before.next(event);
        match (before.has_test(), self.state.has_test()) {
            (false, true) => self.test.renew(),
            (true, false) => self.leave_test(event),
            _ => {}
        }
        if let Event::Trip(fault) = event {
            self.output.held = self.plan.safe_output;
            self.setpoint.restart_ramp();
            // After a reset, the loop must not go back to the output that led to the trip.
            if fault.needs_reset() {
                self.output.manual = self.plan.safe_output;
            }
        }
    }

    /// Unless a new law takes over, the loop goes back to how it was before the test.
    fn leave_test(&mut self, event: Event) {
        let end = match event {
            Event::EndTest(end) => end,
            Event::Trip(fault) => TestEnd::Faulted(fault),
            Event::Open if self.interlock_action().is_some() => TestEnd::Interlocked,
            Event::Open => TestEnd::InnerLost,
            _ => TestEnd::Cancelled,
        };
        self.test.end = Some(end);
        if end != TestEnd::Swapped {
            if let Some(relay) = self.test.relay.as_ref() {
                self.output.held = relay.start_output;
            }
            // A test that was cut short may have left the measurement far from the setpoint.
            self.setpoint.restart_ramp();
        }
    }

    /// Has the law put at rest at the next good reading.
    fn restart_law(&mut self) {
        self.pending_start.get_or_insert_default();
    }

    /// Fits the guard to a new plan or a new model. What it knows of the plant carries over.
    fn renew_guard(&mut self) {
        let models = self.tuned.as_ref().and_then(|tuned| tuned.fopdts);
        self.guards.renew(&self.plan, models);
    }

    /// The outputs that the guard allows.
    #[inline]
    fn allowed(&self) -> Limits {
        if self.state.is_in_control() {
            self.guards.allowed()
        } else {
            Limits::NONE
        }
    }
}
