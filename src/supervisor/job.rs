//! Work that takes too long for the supervisor's own thread.

use super::LoopTuning;
use super::adaptation::Retuning;
use super::loop_tuning::Derivation;
use super::report::LearntReport;
use super::retune::TuningRequest;
use super::schedule::Place;
use crate::identify::{
    Finding, Identified, Identifier, Learner, NoModel, Quality, Record, Stretch,
};
use crate::law::LawKind;
use crate::model::Model;
use crate::monitor::{Slip, ValveWindow};
use crate::settings::Invalid;
use crate::tuning::{Conditions, Tuning, TuningSettings};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Whom a change of tuning is for. A higher priority is computed first, and displaces a lower one in the same loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// A look at what has been recorded, for which nothing waits.
    Monitor,
    Schedule,
    Watch,
    RelayTest,
    Operator,
}

/// A fit or a tuning, to be run on any thread.
pub struct Job {
    pub(super) loop_index: usize,
    /// The loop counts the changes that it begins. If it has begun another since, this job is of no more use.
    pub(super) generation: u64,
    pub(super) priority: Priority,
    pub(super) task: Task,
}

pub struct Finished {
    pub(super) loop_index: usize,
    pub(super) generation: u64,
    pub(super) outcome: Outcome,
}

pub(super) enum Task {
    Fit(Box<Fit>),
    Tune(Box<TuningRequest>),
    Derive(Box<Derivation>),
    /// These two tune for a learnt model: by one step, and the whole way.
    Step(Box<Retuning>),
    Accept(Box<Retuning>),
    Appraise(Box<Retuning>),
    Learn(Box<Lesson>),
    Examine(Examination, ValveWindow),
}

/// What a window of a valve is examined for.
#[derive(Clone, Copy)]
pub(super) struct Examination {
    /// The span of the output, and the sign of the plant's gain.
    pub span: f64,
    pub direction: f64,
    /// Whether it is mostly in no earlier window, and whether an oscillation waits for the result.
    pub is_new: bool,
    pub is_awaited: bool,
}

/// A stretch of ordinary operation, and the model that the loop has for it.
pub(super) struct Lesson {
    pub learner: Learner,
    pub stretch: Stretch,
    pub model: Model,
    pub omega: f64,
    pub place: Place,
}

/// A relay test's record, and how to tune the model that is found in it.
pub(super) struct Fit {
    pub record: Record,
    /// The flow during the test, as a share of the nominal one.
    pub flow: f64,
    /// The share of the output's range that the heating has, and the cooling.
    pub shares: [f64; 2],
    /// The time constant of the input's filter, which the record has not been through.
    pub filter: f64,
    pub identifier: Identifier,
    pub law: LawKind,
    pub settings: TuningSettings,
    /// The span against which the noise in the output is limited. It takes the other loops of a cascade to know it, so
    /// it is set as the job is handed out.
    pub output_span: Option<f64>,
}

pub(super) enum Outcome {
    Fitted(Result<Box<(Identified, Tuning)>, NoModel>),
    Tuned(Result<Box<LoopTuning>, Invalid>),
    Appraised(Option<Box<LearntReport>>),
    Learnt(Option<Box<(Learner, Finding, Place)>>),
    Examined(Examination, Option<Slip>),
    /// With what the loop is to take in the place of a result, if it waits for one.
    Panicked(Option<Box<Outcome>>),
}

impl Job {
    /// A job owns all that it works on, so a panic in it spoils nothing else.
    pub fn run(self) -> Finished {
        let Self {
            loop_index,
            generation,
            priority,
            task,
        } = self;
        let nothing = task.no_result();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            tracing::debug!(
                "running job {generation} of loop {loop_index}, with the priority {priority:?}"
            );
            task.run()
        }));
        Finished {
            loop_index,
            generation,
            outcome: outcome.unwrap_or(Outcome::Panicked(nothing.map(Box::new))),
        }
    }
}

impl Task {
    /// What a loop takes if a look at its records has failed. It is `None` for a task that changes the tuning.
    fn no_result(&self) -> Option<Outcome> {
        match self {
            Self::Appraise(_) => Some(Outcome::Appraised(None)),
            Self::Learn(_) => Some(Outcome::Learnt(None)),
            Self::Examine(examination, _) => Some(Outcome::Examined(*examination, None)),
            _ => None,
        }
    }

    /// Whether it only looks at what has been recorded, so that no change of the tuning displaces it.
    pub fn only_looks(&self) -> bool {
        self.no_result().is_some()
    }

    fn run(self) -> Outcome {
        let tuned = |tuning: Result<LoopTuning, Invalid>| Outcome::Tuned(tuning.map(Box::new));
        match self {
            Self::Fit(fit) => Outcome::Fitted(fit.run().map(Box::new)),
            Self::Tune(request) => tuned(request.tune().map(LoopTuning::as_asked)),
            Self::Derive(derivation) => tuned(derivation.derive()),
            Self::Step(retuning) => tuned(retuning.next_step()),
            Self::Accept(retuning) => tuned(retuning.whole_way()),
            Self::Appraise(retuning) => Outcome::Appraised(retuning.appraise().ok().map(Box::new)),
            Self::Learn(lesson) => {
                let Lesson {
                    mut learner,
                    stretch,
                    model,
                    omega,
                    place,
                } = *lesson;
                let finding = learner.learn(stretch, &model, omega);
                Outcome::Learnt(finding.map(|finding| Box::new((learner, finding, place))))
            }
            Self::Examine(examination, window) => {
                let slip = window.examine(examination.span, examination.direction);
                Outcome::Examined(examination, slip)
            }
        }
    }
}

impl Fit {
    fn run(&self) -> Result<(Identified, Tuning), NoModel> {
        let mut identified = self.identifier.identify(&self.record)?;
        let known = |side: usize, model: &mut Model, quality: &mut Quality| {
            // A paced loop's model is that at the nominal flow.
            for model in [model].into_iter().chain(&mut quality.detailed_model) {
                *model = model.with_dead_time(model.dead_time() * self.flow);
            }
            let span = self.output_span.map(|span| span * self.shares[side]);
            Conditions::after_test(quality, self.record.sample_time, span)
        };
        let mut conditions = known(0, &mut identified.model, &mut identified.quality);
        conditions.filter = self.filter;
        conditions.operating_point = Some(self.record.operating_point());
        conditions.cooling = identified.cooling.as_mut().map(|(model, quality)| {
            let conditions = known(1, model, quality);
            Box::new((model.clone(), conditions))
        });
        let model = &identified.model;
        let tuning =
            Tuning::new(self.law, &self.settings, Some(model), conditions).map_err(|invalid| {
                NoModel::Refused(format!(
                    "the test found {model}, but {}",
                    invalid.under("tuning")
                ))
            })?;
        Ok((identified, tuning))
    }
}
