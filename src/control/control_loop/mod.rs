//! One loop: its modes, and the changes between them.

mod commands;
mod cruise;

pub use cruise::Cruise;

use super::guard::{Guard, Verdict};
use super::parts::Parts;
use super::response::{Fopdt, ResponseGuard};
use super::{Fault, LoopPlan, Mode, PartsPlan, Reading, Status, TestEnd, TunedLaw, recent::Recent};
use crate::law::Law;
use crate::law::relay::{Relay, RelayFailure, RelayPlan};
use crate::model::flushed;

/// After more missed samples than this, the law goes on from the held output with no step.
const SHORT_GAP: u64 = 50;
/// A gap this much longer than the dead time is not stepped through; the law starts afresh.
const LONG_GAP: u64 = 1000;
/// Samples over which the output is averaged.
const SMOOTHING: f64 = 32.0;

#[inline]
fn smoothed(smooth_output: f64, output: f64) -> f64 {
    let smooth = smooth_output + (output - smooth_output) / SMOOTHING;
    if output == 0.0 {
        std::hint::cold_path();
        flushed(smooth)
    } else {
        smooth
    }
}

#[inline]
fn is_bounded(output: f64) -> bool {
    output.abs() < 1e100
}

pub struct ControlLoop {
    status: Status,
    law: Option<Law>,
    guard: Guard,
    response: Option<ResponseGuard>,
    fopdt: Option<Fopdt>,
    recent: Recent,
    /// The output without its noise, which a relay test from auto starts at.
    smooth_output: f64,

    /// Whether the law has yet to be put at rest at a good measurement.
    needs_rest: bool,
    /// Whether the next output must go on from the last, whatever happened in between.
    rejoining: bool,
    /// Whether a test is to begin at the next good reading.
    test_pending: bool,
    /// Whether a swap was refused for want of past samples, which must be kept until it comes again.
    awaits_swap: bool,

    /// Whether it has none of the parts, which it then need not look at.
    plain: bool,
    parts: Box<Parts>,
    relay: Option<Box<Relay>>,
    plan: LoopPlan,
}

impl ControlLoop {
    pub fn new(plan: LoopPlan, mut tuned: TunedLaw) -> Self {
        let base_mode = if plan.mode == Mode::Auto && tuned.law.is_some() { Mode::Auto } else { Mode::Manual };
        let (setpoint, output) = (plan.setpoint.unwrap_or(f64::NAN), plan.safe_output);
        let mut this = Self {
            status: Status {
                setpoint,
                target: setpoint,
                measurement: f64::NAN,
                output,
                drive: output,
                added: 0.0,
                expected: 0.0,
                rest_output: f64::NAN,
                flow: f64::NAN,
                profile: plan.resume.profile,
                cascade_open: false,
                lost_signals: [false; 2],
                mode: base_mode,
                base_mode,
                manual_output: plan.resume.output.filter(|_| base_mode == Mode::Manual).unwrap_or(output),
                fault: None,
                bad_reading: None,
                test: 0,
                switches: 0,
                test_end: None,
            },
            law: None,
            guard: Guard::new(plan.input_range, plan.input_limits, plan.hold_samples),
            response: None,
            fopdt: None,
            recent: Recent::new(plan.sample_time),
            smooth_output: output,
            needs_rest: true,
            rejoining: false,
            test_pending: false,
            awaits_swap: false,
            plain: plan.parts == PartsPlan::default(),
            parts: Box::new(Parts::new(&plan.parts, output, plan.output_limits)),
            relay: plan.idle_relay(),
            plan,
        };
        this.mount(&mut tuned);
        if let Some(fault) = this.plan.resume.fault {
            this.trip(fault);
        } else if this.plan.mode == Mode::Autotune && this.relay.is_some() {
            this.begin_test();
        }
        this
    }

    fn guard_by(&mut self, fopdt: Option<Fopdt>) {
        let (planned, limits) = (self.plan.response.zip(fopdt), self.plan.output_limits);
        self.fopdt = fopdt;
        self.response =
            planned.and_then(|(plan, fopdt)| ResponseGuard::new(plan, fopdt, limits, self.response.as_ref()));
    }

    pub fn parts(&self) -> &PartsPlan {
        &self.plan.parts
    }

    #[inline]
    pub fn status(&self) -> Status {
        self.status
    }

    /// Samples so far, taken or missed.
    pub fn samples(&self) -> u64 {
        self.recent.count
    }

    /// Takes one sample, after `missed` that were skipped, and returns what the actuator is to get.
    #[inline]
    pub fn sample(&mut self, reading: Reading, missed: u64) -> f64 {
        if missed > 0 {
            self.bridge(missed);
        }
        if !self.plain {
            self.parts.anticipate(&mut self.status);
        }
        let measurement = match self.guard.judge(reading) {
            Verdict::Use(measurement) => {
                self.control(measurement, missed);
                measurement
            }
            verdict => self.protect(&verdict, reading),
        };
        (self.status.measurement, self.status.bad_reading) = (measurement, reading.err());
        self.conclude(missed)
    }

    /// Remembers the sample, and returns what the actuator is to get.
    fn conclude(&mut self, missed: u64) -> f64 {
        self.smooth_output = smoothed(self.smooth_output, self.status.output);
        let (seen, own) = self.status.for_law();
        self.recent.push(seen, own);
        self.status.drive = if self.plain {
            self.status.output
        } else {
            self.parts.drive(&self.status, self.plan.output_limits, missed)
        };
        self.status.drive
    }

    #[inline]
    fn control(&mut self, measurement: f64, missed: u64) {
        if self.needs_rest {
            self.start_at(measurement);
        }
        if self.status.fault.is_some_and(|fault| !fault.latches()) {
            self.clear_fault();
        }
        let ahead = if self.plain { None } else { self.parts.guide(&self.plan.parts, &mut self.status, measurement) };
        let Status { setpoint, output, mode, cascade_open, .. } = self.status;
        let closed = mode == Mode::Auto && !cascade_open;
        if let Some(fault) = self.response.as_mut().and_then(|guard| guard.judge(setpoint, measurement, output, closed))
        {
            self.trip(fault);
        }
        if cascade_open {
            self.stand_by();
        } else if self.status.mode == Mode::Autotune {
            self.run_test(measurement, missed);
        }
        let (setpoint, limits) = (ahead.unwrap_or_else(|| self.setpoint_in_view()), self.plan.output_limits);
        let rejoining = std::mem::take(&mut self.rejoining) || cascade_open;
        if let (Mode::Auto, Some(law), false) = (self.status.mode, &mut self.law, rejoining) {
            let output = if self.plain {
                law.step(setpoint, measurement, limits)
            } else {
                self.parts.step(&self.plan.parts, law, &mut self.status, [setpoint, measurement], limits)
            };
            return if is_bounded(output) { self.status.output = output } else { self.trip(Fault::Overflow) };
        }
        self.apply_other_output(true);
        if let Some(law) = &mut self.law {
            law.track(setpoint, measurement - self.status.expected, self.status.output - self.status.added);
        }
    }

    /// An output that is not the law's keeps to the rate too, unless it is the safe one.
    fn apply_other_output(&mut self, may_resume: bool) {
        if self.status.mode == Mode::Manual && (may_resume || self.plan.resume.output.is_none()) {
            self.status.output = self.status.manual_output;
        }
        if self.status.mode != Mode::Fault {
            self.status.output = self.parts.slewed(&self.plan.parts, self.status.output);
        }
    }

    /// While the inner loop does not follow, the output follows it, so that nothing winds up and nothing bumps later.
    #[cold]
    fn stand_by(&mut self) {
        if !self.test_pending {
            self.end_test(TestEnd::InnerLost);
        }
        let Some(inner) = self.parts.inner.filter(|inner| !inner.level.is_nan()) else { return };
        let level = self.plan.output_limits.clamp(inner.level);
        if (inner.testing || self.test_pending) && !self.status.fault.is_some_and(Fault::latches) {
            self.status.manual_output = level;
        }
        if self.status.mode != Mode::Fault {
            self.status.output = level;
        }
    }

    /// A sample that the law must not see. Returns the measurement to show.
    #[cold]
    fn protect(&mut self, verdict: &Verdict, reading: Reading) -> f64 {
        if let Verdict::Trip(fault) = *verdict {
            self.trip(fault);
        }
        // Turning the output down by hand must not wait for the sensor.
        self.apply_other_output(false);
        let measurement = match verdict {
            Verdict::Trip(Fault::AboveLimit | Fault::BelowLimit) => reading.unwrap_or(f64::NAN),
            _ => f64::NAN,
        };
        if let Some(law) = &mut self.law {
            law.replay(
                self.status.setpoint,
                measurement - self.status.expected,
                self.status.output - self.status.added,
            );
        }
        measurement
    }

    #[cold]
    fn start_at(&mut self, measurement: f64) {
        if self.status.target.is_nan() {
            (self.status.setpoint, self.status.target) = (measurement, measurement);
        }
        // An outer loop starts from where the inner one is, and so waits until that has a reading.
        if let Some(inner) = self.parts.inner.filter(|_| self.plan.resume.output.is_none()) {
            self.rejoining = inner.level.is_nan();
            if self.rejoining {
                return;
            }
            self.stand_by();
            self.smooth_output = self.status.output;
        }
        self.needs_rest = false;
        let resume = std::mem::take(&mut self.plan.resume);
        if let Some(output) = resume.output.filter(|_| !self.status.fault.is_some_and(Fault::latches)) {
            // If the plant has cooled meanwhile, less holds it.
            let moved = measurement - resume.measurement.unwrap_or(measurement);
            let holding = self.plan.output_limits.clamp(output + self.fopdt.map_or(0.0, |fopdt| fopdt.holding(moved)));
            self.status.output = if self.status.base_mode == Mode::Auto { holding } else { self.status.manual_output };
            self.smooth_output = self.status.output;
        }
        self.status.rest_output = self.status.output - self.status.added;
        if let Some(law) = &mut self.law {
            law.rest(measurement - self.status.expected, self.status.rest_output);
        }
    }

    /// Advances the models over missed samples, with nothing integrated.
    #[cold]
    fn bridge(&mut self, missed: u64) {
        let (_, own) = self.status.for_law();
        self.recent.skip(missed, own);
        self.rejoining |= missed > SHORT_GAP;
        match &mut self.law {
            Some(law) if missed <= law.delay_samples() + LONG_GAP => (0..missed).for_each(|_| law.coast(own)),
            _ => self.needs_rest = true,
        }
    }

    /// The setpoint, with as much of each coming step as the law acts on now.
    #[inline]
    fn setpoint_in_view(&self) -> f64 {
        let (Some(law), false) = (&self.law, self.plan.preview.is_empty()) else { return self.status.setpoint };
        let now = self.recent.count;
        let coming = &self.plan.preview[self.plan.preview.partition_point(|step| step.0 <= now)..];
        let (mut in_view, mut level) = (self.status.setpoint, self.status.setpoint);
        for (share, value) in
            coming.iter().map(|&(at, value)| (law.share_of_step(at - now), value)).take_while(|step| step.0 > 0.0)
        {
            in_view += share * (value - level);
            level = value;
        }
        in_view
    }

    #[cold]
    fn trip(&mut self, fault: Fault) {
        // A test that has not begun waits for the device, which may still be booting.
        if !self.test_pending || fault.latches() {
            self.end_test(TestEnd::Faulted(fault));
        }
        self.needs_rest |= fault == Fault::Overflow;
        self.status.fault = self.status.fault.filter(|old| old.latches()).or(Some(fault));
        (self.status.mode, self.status.output) = (Mode::Fault, self.plan.safe_output);
        if fault.latches() {
            self.status.manual_output = self.plan.safe_output;
        }
    }

    fn clear_fault(&mut self) {
        self.status.fault = None;
        self.status.mode = if self.test_pending { Mode::Autotune } else { self.status.base_mode };
        self.rejoining = true;
    }

    fn begin_test(&mut self) {
        self.status = Status {
            mode: Mode::Autotune,
            test: self.status.test.wrapping_add(1),
            switches: 0,
            test_end: None,
            ..self.status
        };
        self.test_pending = true;
    }

    fn run_test(&mut self, measurement: f64, missed: u64) {
        let (Some(relay), Some(plan)) = (&mut self.relay, self.plan.relay) else { return };
        if self.needs_rest {
            return;
        } else if std::mem::take(&mut self.test_pending) {
            let direction_proven = self.status.base_mode == Mode::Auto;
            let start = if direction_proven { self.smooth_output } else { self.status.manual_output };
            **relay =
                Relay::new(RelayPlan { direction_proven, ..plan }, self.plan.output_limits, self.status.target, start);
        }
        match relay.step(measurement, missed) {
            Ok(output) => (self.status.output, self.status.switches) = (output, relay.switches as u8),
            Err(failure) => {
                if failure == RelayFailure::NoResponse {
                    // Whatever the output drives, the sensor does not see it.
                    (self.status.manual_output, relay.start_output) = (self.plan.safe_output, self.plan.safe_output);
                }
                self.end_test(TestEnd::Relay(failure));
            }
        }
    }

    /// Ends a test if one is on. Unless a new law takes over, the loop goes back to how it was.
    fn end_test(&mut self, end: TestEnd) {
        let pending = std::mem::take(&mut self.test_pending);
        if self.status.mode != Mode::Autotune && !pending {
            return;
        }
        if let (Some(relay), false) = (&self.relay, pending || end == TestEnd::Swapped) {
            (self.status.output, self.rejoining) = (relay.start_output, true);
        }
        // A test that was cut short may have left the measurement far from the setpoint.
        self.parts.on_course &= end == TestEnd::Swapped;
        self.status.test_end = Some(end);
        self.show_mode();
    }

    fn show_mode(&mut self) {
        self.status.mode = if self.status.fault.is_some() { Mode::Fault } else { self.status.base_mode };
    }
}
