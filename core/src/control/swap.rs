//! A new tuning on its way into a running loop.
//!
//! A law with a predictor has a memory. To take over with no bump, it is first run over the loop's recorded past.

use super::feedforward::Feedforward;
use super::guard::{Fopdt, loop_break_for_gains};
use super::recent::LawSample;
use super::ripple::Ripple;
use super::{History, LoopPlan, Status};
use crate::autotune::TestRecorder;
use crate::law::Law;
use crate::tuning::Tuning;

/// After a test, the integral moves to the holding output over this share of the relay's period.
const SETTLING_PERIODS: f64 = 1.0 / 8.0;

/// All that a tuning gives a loop, which is swapped as one.
#[derive(Debug)]
pub(super) struct TunedLaw {
    pub law: Law,
    /// The model as the guard needs it.
    pub fopdt: Option<Fopdt>,
    /// The samples in which the plant must answer, for a guard that has no model.
    pub loop_break: f64,
    pub feedforward: Option<Box<Feedforward>>,
    pub ripple: Option<Box<Ripple>>,
    /// The samples by which the loop lags behind a ramp. Only a profile needs it.
    pub ramp_lag: f64,
}

impl TunedLaw {
    pub fn new(plan: &LoopPlan, tuning: &Tuning) -> Self {
        let paths = plan.disturbance_path.as_ref().zip(tuning.model.as_ref());
        Self {
            law: tuning.build_law(),
            fopdt: tuning
                .model
                .as_ref()
                .map(|model| Fopdt::new(model, plan.sample_time)),
            loop_break: loop_break_for_gains(&tuning.gains, plan.sample_time),
            feedforward: paths
                .and_then(|(path, plant)| Feedforward::new(path, plant, plan.sample_time))
                .map(Box::new),
            ripple: tuning
                .model
                .as_ref()
                .and_then(|model| Ripple::new(plan, model))
                .map(Box::new),
            ramp_lag: if plan.has_profiles() {
                tuning.ramp_lag()
            } else {
                0.0
            },
        }
    }
}

/// A law that is ready to take over, for [`Command::Swap`](super::Command::Swap). Building one allocates.
#[derive(Debug)]
pub struct Swap {
    /// It holds the new law on the way in, and on the way out the old one, if there was any.
    pub(super) tuned: Box<Option<TunedLaw>>,
    /// The first sample that the law has not been shown. It is `None` if the law has seen no measurement.
    pub(super) next_sample: Option<u64>,
    /// The relay test that this swap ends.
    pub(super) ends_test: Option<u16>,
}

impl Swap {
    /// A swap for a loop that is not being tested, given its latest status and its past.
    pub fn new(plan: &LoopPlan, tuning: &Tuning, status: &Status, history: &History) -> Self {
        let mut tuned = TunedLaw::new(plan, tuning);
        let primed = prime(&mut tuned.law, status.setpoint, history.samples());
        Self {
            tuned: Box::new(Some(tuned)),
            next_sample: primed.then_some(history.next_sample()),
            ends_test: None,
        }
    }

    /// A swap that ends the recorded relay test, and puts the loop in auto.
    pub fn after_test(
        plan: &LoopPlan,
        tuning: &Tuning,
        status: &Status,
        recorder: &TestRecorder,
    ) -> Self {
        let mut tuned = TunedLaw::new(plan, tuning);
        let record = recorder.record();
        let samples = record.measurement.iter().zip(&record.output);
        let past = samples.map(|(&measurement, &output)| {
            LawSample::new(Some(measurement), output - status.feedforward)
        });
        let primed = prime(&mut tuned.law, status.setpoint, past);
        if let (Some(model), Some(setpoint), true) = (&tuning.model, status.setpoint, primed) {
            let static_gain = if model.integrates() {
                f64::INFINITY
            } else {
                model.gain()
            };
            let holding = plan
                .output_limits
                .clamp(record.holding_output(setpoint, static_gain));
            tuned.law.settle_on(
                holding - status.feedforward,
                record.last_period().len() as f64 * SETTLING_PERIODS,
            );
        }
        Self {
            tuned: Box::new(Some(tuned)),
            next_sample: primed.then_some(recorder.next_sample()),
            ends_test: Some(recorder.test()),
        }
    }
}

/// Runs a law over past samples. Returns whether there was a measurement to start from.
fn prime(law: &mut Law, setpoint: Option<f64>, past: impl Iterator<Item = LawSample>) -> bool {
    let mut started = false;
    for sample in past {
        if !started && let Some(measurement) = sample.measurement() {
            law.rest(measurement, sample.output);
            started = true;
        }
        if started {
            sample.show_to(law, setpoint);
        }
    }
    started
}
