//! A new tuning on its way into a running loop.
//!
//! A law with a predictor has a memory. To take over with no bump, it is first run over the loop's recorded past.

use super::cooling::balanced_outputs;
use super::feedforward::Feedforward;
use super::guard::{Fopdt, loop_break_for_gains};
use super::pace::LagCompensator;
use super::recent::LawSample;
use super::ripple::Ripple;
use super::{History, InputFilter, LoopPlan, Status};
use crate::autotune::TestRecorder;
use crate::law::Law;
use crate::tuning::Tuning;

/// After a test, the integral moves to the holding output over this share of the relay's period.
const SETTLING_PERIODS: f64 = 1.0 / 8.0;

/// An analyser's reading can be twice as old as on average, so a change takes up to this many dead times to show.
const TRANSIT_DEAD_TIMES: f64 = 2.0;
/// After this many times its lags, a plant has made nine tenths of a step.
const TRANSIT_LAGS: f64 = 2.3;

/// All that a tuning gives a loop, which is swapped as one.
#[derive(Debug)]
pub(super) struct TunedLaw {
    pub law: Law,
    /// The models for a positive and for a negative output, as the guard needs them.
    pub fopdts: Option<[Fopdt; 2]>,
    /// The outputs of the heating and of the cooling that cancel.
    pub balance: [f64; 2],
    pub lag_compensator: Option<Box<LagCompensator>>,
    /// The steps in which a change of the output has shown at the sensor.
    pub transit: u64,
    /// The samples in which the plant must answer, for a guard that has no model.
    pub loop_break: f64,
    pub feedforward: Option<Box<Feedforward>>,
    pub ripple: Option<Box<Ripple>>,
    /// The samples by which the loop lags behind a ramp. Only a profile needs it.
    pub ramp_lag: f64,
}

impl TunedLaw {
    pub fn new(plan: &LoopPlan, tuning: &Tuning) -> Self {
        let h = plan.sample_time;
        let sides = [tuning, tuning.side_at(-1.0)];
        let plants = sides[0]
            .model
            .as_ref()
            .zip(sides[1].model.as_ref())
            .map(<[_; 2]>::from);
        // The guard takes the readings as they come, and all else takes them through the input's filter.
        let filtered = plants.map(|plants| plants.map(|plant| tuning.conditions.filtered(plant)));
        let seen = filtered.as_ref().map(<[_; 2]>::each_ref);
        let first = seen.map(|[first, _]| first);
        Self {
            law: tuning.build_law(),
            fopdts: plants.map(|plants| plants.map(|plant| Fopdt::new(plant, h))),
            balance: plants
                .filter(|_| tuning.cooling.is_some())
                .map_or([1.0; 2], |plants| balanced_outputs(plants, h)),
            lag_compensator: plan
                .pace
                .and(first)
                .map(|model| Box::new(LagCompensator::new(model, h))),
            transit: first.map_or(0, |model| {
                ((TRANSIT_DEAD_TIMES * model.dead_time() + TRANSIT_LAGS * model.lag_sum()) / h)
                    as u64
            }),
            loop_break: loop_break_for_gains(&tuning.gains, h),
            feedforward: (plan.disturbance_path.as_ref().zip(first))
                .and_then(|(path, plant)| {
                    Feedforward::new(&tuning.conditions.filtered(path), plant, h)
                })
                .map(Box::new),
            ripple: seen
                .and_then(|models| Ripple::new(plan, models))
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
    /// The output to go on from, if the relay's is too far from the one that holds the setpoint.
    pub(super) output: Option<f64>,
}

impl Swap {
    /// A swap for a loop that is not being tested, given its latest status and its past.
    pub fn new(plan: &LoopPlan, tuning: &Tuning, status: &Status, history: &History) -> Self {
        let mut tuned = TunedLaw::new(plan, tuning);
        let primed = prime(&mut tuned.law, status, history.samples());
        Self {
            tuned: Box::new(Some(tuned)),
            next_sample: primed.then_some(history.next_sample()),
            ends_test: None,
            output: None,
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
        let mut filter = InputFilter::new(plan.input_filter, plan.sample_time);
        let flow = recorder.flow();
        let past = samples.enumerate().flat_map(|(k, (&reading, &output))| {
            let measurement = reading.is_finite().then(|| filter.step(reading));
            let steps = ((k + 1) as f64 * flow) as usize - (k as f64 * flow) as usize;
            std::iter::repeat_n(
                LawSample::new(measurement, output - status.feedforward),
                steps,
            )
        });
        let primed = prime(&mut tuned.law, status, past);
        let mut output = None;
        if let (Some(model), Some(setpoint), true) = (&tuning.model, status.setpoint, primed) {
            let static_gain = if model.integrates() {
                f64::INFINITY
            } else {
                model.gain()
            };
            let strength = tuned
                .fopdts
                .map_or(1.0, |[heating, cooling]| heating.output_like(&cooling));
            let holding =
                plan.output_limits
                    .clamp(record.holding_output(setpoint, static_gain, strength));
            output = plan.cooling.map(|_| holding);
            // A loop that leaves the relay's level with a step has no bump to avoid.
            let periods = output.map_or(SETTLING_PERIODS, |_| 0.0);
            tuned.law.settle_on(
                holding - status.feedforward,
                record.last_period().len() as f64 * periods,
            );
        }
        Self {
            tuned: Box::new(Some(tuned)),
            next_sample: primed.then_some(recorder.next_sample()),
            ends_test: Some(recorder.test()),
            output,
        }
    }
}

/// Runs a law over past samples. Returns whether there was a measurement to start from.
fn prime(law: &mut Law, status: &Status, past: impl Iterator<Item = LawSample>) -> bool {
    law.allow_for_feedforward(status.feedforward);
    let mut started = false;
    for sample in past {
        if !started && let Some(measurement) = sample.measurement() {
            law.rest(measurement, sample.output);
            started = true;
        }
        if started {
            sample.show_to(law, status.setpoint);
        }
    }
    started
}
