//! One sample, from the reading to the output. Every loop takes this path, in every state.

use super::ControlLoop;
use crate::control::actuator::Urgency;
use crate::control::alarm::AlarmInputs;
use crate::control::feedforward::Compensation;
use crate::control::guard::{Observation, loop_break_for_test};
use crate::control::input::Verdict;
use crate::control::output::{Circumstances, Demand};
use crate::control::recent::LawSample;
use crate::control::setpoint::previewed;
use crate::control::state::{Event, Selected, State};
use crate::control::{BadReading, Fault, InterlockAction, Reading, Signal};
use crate::law::Limits;
use crate::model::flushed;

/// An output of this size comes from an unstable loop, and the next few samples would make it infinite.
const OVERFLOW: f64 = 1e100;

/// The output is averaged over this many samples, which is enough to take the sensor's noise out of it.
const SMOOTHING_SAMPLES: f64 = 32.0;

/// What the stages before the output have decided.
enum Decision {
    /// The law has stepped. `own` is its share of `output`.
    Law { output: f64, own: f64 },
    /// The output is the state's own, and the law is to track it with this setpoint.
    Track { setpoint: Option<f64> },
}

impl ControlLoop {
    /// Takes one sample, and returns what the actuator is to get. Where there are two, [`ControlLoop::drives`] has both.
    ///
    /// `missed` is the number of samples that were skipped since the last, with the output held. It is normally 0.
    #[inline]
    pub fn sample(&mut self, reading: Reading, missed: u64) -> f64 {
        self.missed = missed;
        if missed > 0 {
            self.bridge_gap();
        }
        if self.setpoint.programmer.count_down(missed) {
            self.begin_profile();
        }
        let safe = self.plan.safe_output;
        // After a reset, the loop must not go back to the output that led to the trip.
        if self
            .interlocks
            .step(&self.plan.interlocks, self.recent.count, safe)
        {
            self.output.manual = safe;
        }
        let is_flow_lost = self.follow_flow();
        self.feed_forward();
        self.bad_reading = reading.err();
        let decision = match self.input.judge(reading, &self.plan) {
            // The loop does not start until it knows whether it may, and where it is to go.
            Verdict::Good(_) if self.interlocks.awaits_reading || self.remote.awaits_reading() => {
                self.protect(None, None)
            }
            Verdict::Good(_) if is_flow_lost => {
                self.protect(None, Some(Fault::Reading(BadReading::FlowLost)))
            }
            Verdict::Good(reading) => self.control(reading),
            Verdict::Doubtful => self.protect(None, None),
            Verdict::Failed(bad) => self.protect(None, Some(Fault::Reading(bad))),
            Verdict::BeyondLimit(measurement, fault) => {
                self.protect(Some(measurement), Some(fault))
            }
        };
        let balance = self.tuned.as_ref().map(|tuned| tuned.balance);
        let circumstances = Circumstances {
            flow: self.pace.flow,
            cap: self.cap.limit,
            balance: balance.filter(|_| self.state.is_closed_loop() && self.pace.flow > 0.0),
            missed,
        };
        let demand = self.demand(&decision);
        self.output.apply(demand, &self.plan, circumstances);
        self.keep_ratio(demand.urgency);
        self.judge_alarms();
        self.feed_back(&decision);
        self.output.drive()
    }

    /// The stages that need a good measurement.
    #[inline]
    fn control(&mut self, reading: f64) -> Decision {
        let measurement = self.filter.step(reading);
        self.reading = Some(reading);
        self.measurement = Some(measurement);
        if let Some(compensator) = self
            .tuned
            .as_mut()
            .and_then(|tuned| tuned.lag_compensator.as_mut())
        {
            self.compensation.expected_deviation += compensator.withheld(measurement, &self.pace);
        }
        let is_at_rest = self.pending_start.is_some();
        if is_at_rest {
            self.start(measurement);
        }
        if let Some(Fault::Reading(_)) = self.state.fault() {
            self.transition(Event::Clear);
        }
        self.check_links();
        self.resume_ratio();

        // A law that has tracked another setpoint would take the jump for a step. One that is at rest has not.
        if self.setpoint.will_restart(&self.plan) && !is_at_rest {
            self.transition(Event::OutOfStep);
        }
        let had_profile = self.setpoint.programmer.position.state.is_active();
        let ramp_lag = self.tuned.as_ref().map_or(0.0, |tuned| tuned.ramp_lag);
        let setpoints = self
            .setpoint
            .advance(&self.plan, self.state, measurement, ramp_lag);
        if had_profile && !self.setpoint.programmer.position.state.is_active() {
            self.end_profile();
        }

        self.run_guard(Some(reading));

        match (self.was_interlocked, self.is_cascade_open()) {
            (false, true) => self.track_inner(),
            (false, false) if self.state.has_test() => self.run_test(reading),
            _ => {}
        }

        let setpoint = setpoints
            .aim
            .unwrap_or_else(|| self.with_preview(setpoints.working));
        if self.pace.is_flushing() {
            self.transition(Event::OutOfStep);
        } else if self.state == State::Auto {
            return self.step_law(setpoint, measurement);
        } else if self.pace.steps > 0 {
            self.transition(Event::Tracked);
        }
        Decision::Track {
            setpoint: Some(setpoint),
        }
    }

    /// What takes their place when the reading is bad, or beyond a limit.
    fn protect(&mut self, measurement: Option<f64>, fault: Option<Fault>) -> Decision {
        self.reading = measurement;
        self.measurement = measurement;
        if let Some(fault) = fault {
            self.filter.restart();
            self.transition(Event::Trip(fault));
        }
        self.check_links();
        if !self.state.is_closed_loop() {
            self.setpoint.programmer.stand();
            self.setpoint.restart_ramp();
        }
        self.run_guard(measurement);
        Decision::Track {
            setpoint: self.setpoint.working,
        }
    }

    /// Shows the runaway guard one sample.
    #[inline]
    pub(super) fn run_guard(&mut self, measurement: Option<f64>) {
        let applied = self
            .capped
            .map_or(self.output.ratio, |capped| capped.output);
        let output = self.reached(applied);
        let in_test = matches!(self.state, State::Testing(_));
        let seen = Observation {
            measurement,
            setpoint: self.setpoint.working,
            output,
            in_control: self.state.is_in_control() && !self.pace.is_flushing(),
            in_test,
            is_interlocked: self.was_interlocked && self.state == State::Tracking,
            is_overridden: self.overriding_output().is_some(),
            is_other_side: false,
        };
        let loop_break = || {
            let relay = self.test.relay.as_ref().as_ref().filter(|_| in_test);
            let of_test = relay.map(loop_break_for_test);
            of_test
                .into_iter()
                .chain(self.tuned.as_ref().map(|tuned| tuned.loop_break))
                .reduce(f64::max)
        };
        let direction = self.plan.direction;
        if let Some(fault) =
            (0..self.pace.steps).find_map(|_| self.guards.observe(seen, direction, loop_break))
        {
            self.transition(Event::Trip(fault));
        }
    }

    /// The output that the state asks for. An interlock overrides whatever was decided before. A fault overrides that,
    /// and so does the end of a profile that has turned the loop off.
    #[inline]
    fn demand(&self, decision: &Decision) -> Demand {
        // A manual output from an earlier run waits for a good reading. One that the operator has just given must
        // not wait for the sensor, since it may be turning the heater down.
        let is_resuming = || {
            self.pending_start
                .is_some_and(|resume| resume.output.is_some())
        };
        let safe = self.plan.safe_output;
        let forced = self.interlock_action().map(|action| match action {
            InterlockAction::Safe => safe,
            InterlockAction::Value(value) => value,
            // The end of a test or the operator may have taken the output back, but nothing may raise it.
            InterlockAction::Hold => {
                self.pace.flow * Limits::between([safe, self.output.ratio]).clamp(self.output.held)
            }
        });
        let is_safe = self.state.fault().is_some()
            || self.turned_off
            || self.interlocks.awaits_reading
            || forced == Some(safe);
        let (value, urgency) = match (forced, self.state, decision) {
            _ if is_safe => (safe, Urgency::Safe),
            (Some(value), ..) => (value, Urgency::Forced),
            (_, _, Decision::Law { output, .. }) => (*output, Urgency::Usual),
            (_, State::Manual, _) if !is_resuming() => (self.output.manual, Urgency::Manual),
            _ => (self.allowed().clamp(self.output.held), Urgency::Usual),
        };
        Demand { value, urgency }
    }

    #[inline]
    fn judge_alarms(&mut self) {
        let has_setpoint = self.state.selected() == Selected::Auto && !self.state.has_test();
        let inputs = AlarmInputs {
            number: self.recent.count,
            sample_time: self.plan.sample_time,
            follows_gap: self.missed > 0,
            measurement: self.measurement,
            setpoint: self.setpoint.working.filter(|_| has_setpoint),
            output: self.state.is_closed_loop().then_some(self.output.applied),
        };
        self.alarms.step(&self.plan.alarms, &inputs);
    }

    /// Tells the law what was really applied, and remembers the sample.
    #[inline]
    fn feed_back(&mut self, decision: &Decision) {
        let input = self.plant_input();
        self.smoothed_input =
            flushed(self.smoothed_input + (input - self.smoothed_input) / SMOOTHING_SAMPLES);
        if let Decision::Law { own, .. } = decision {
            self.compensation.output = input - own;
        }
        let measurement = (self.measurement.filter(|_| !self.pace.is_flushing()))
            .map(|measurement| measurement - self.compensation.expected_deviation);
        let sample = LawSample::new(measurement, input - self.compensation.output);
        if let (Decision::Track { setpoint }, Some(tuned)) = (decision, &mut self.tuned) {
            (0..self.pace.steps).for_each(|_| sample.show_to(&mut tuned.law, *setpoint));
        }
        self.recent.push(sample);
    }

    /// The law steps inside what the guard, a cap, the other side, the feedforward, the rate limit and an inner loop
    /// leave of the output's range, so that its integral and its predictor know what the plant will get.
    #[inline]
    fn step_law(&mut self, setpoint: f64, measurement: f64) -> Decision {
        let Compensation {
            output: feedforward,
            expected_deviation,
        } = self.compensation;
        let applied = self.output.ratio;
        let overriding = self.overriding_output();
        let allowed = self.allowed();
        let (Some(tuned), 1..) = (&mut self.tuned, self.pace.steps) else {
            return Decision::Track {
                setpoint: Some(setpoint),
            };
        };
        let free = self.output.room(&self.plan, self.cap.limit);
        let free = Limits::between([free.low, free.high].map(|end| end / self.pace.flow));
        let limits = self.plan.output_limits.narrowed(free).narrowed(allowed);
        let reachable = self.inner.map_or(limits, |inner| inner.reachable(limits));
        let room = reachable.shifted(-feedforward);
        let rate = self
            .plan
            .output_rate
            .map_or(f64::INFINITY, |rate| rate / self.pace.flow);
        let measurement = measurement - expected_deviation;
        let mut own = reachable.clamp(applied) - feedforward;
        for _ in 0..self.pace.steps {
            own = match overriding {
                Some(output) => tuned
                    .law
                    .offer(setpoint, measurement, room, output - feedforward),
                None => tuned.law.step_at_rate(
                    setpoint,
                    measurement,
                    room,
                    own,
                    rate / f64::from(self.pace.steps),
                ),
            };
        }
        if own.is_nan() || own.abs() >= OVERFLOW {
            self.transition(Event::Trip(Fault::Overflow));
            self.restart_law();
            return Decision::Track {
                setpoint: Some(setpoint),
            };
        }
        // While the law asks for all that an inner loop can give, that loop is left saturated.
        let output = if own == room.high {
            reachable.high.max(applied)
        } else if own == room.low {
            reachable.low.min(applied)
        } else {
            own + feedforward
        };
        Decision::Law {
            output: limits.clamp(output),
            own: overriding.map_or(own, |output| output - feedforward),
        }
    }

    /// Works out what the feedforward adds, and what it and the pulses are expected to do to the measurement.
    #[inline]
    fn feed_forward(&mut self) {
        self.compensation = Compensation::default();
        let Some(tuned) = &mut self.tuned else { return };
        if let Some((feedforward, disturbance)) =
            (tuned.feedforward.as_mut()).zip(self.signals.value(Signal::Disturbance))
        {
            (0..self.pace.steps).for_each(|_| feedforward.step(disturbance));
            self.compensation = feedforward.compensation;
        }
        tuned.law.allow_for_feedforward(self.compensation.output);
        if let Some(ripple) = &mut tuned.ripple {
            let surpluses = (self.capped).map_or(self.output.surpluses(), |capped| {
                [capped.drive - capped.output, 0.0]
            });
            self.compensation.expected_deviation += ripple.advance(surpluses, self.pace.steps);
        }
    }

    /// The setpoint with as much of each coming step as the law acts on now.
    #[inline]
    pub(super) fn with_preview(&self, setpoint: f64) -> f64 {
        let law = self.tuned.as_ref().map(|tuned| &tuned.law);
        law.map_or(setpoint, |law| {
            previewed(setpoint, &self.plan.preview, law, self.recent.count)
        })
    }
}
