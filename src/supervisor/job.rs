//! Work that takes too long for the supervisor's own thread.

use super::retune::TuningRequest;
use super::supervised::Cause;
use crate::identify::{Identified, Identifier, NoModel, Record};
use crate::law::LawKind;
use crate::tuning::{Conditions, Tuning, TuningSettings};

/// A fit or a tuning, to be run on any thread.
pub struct Job {
    pub(super) loop_index: usize,
    pub(super) task: Task,
}

pub struct Finished {
    pub(super) loop_index: usize,
    pub(super) outcome: Outcome,
}

// One of these exists for each fit, which costs far more than moving it.
#[allow(clippy::large_enum_variant)]
pub(super) enum Task {
    Autotune {
        test: u16,
        record: Record,
        identifier: Identifier,
        law: LawKind,
        settings: TuningSettings,
        output_span: Option<f64>,
    },
    Retune(Cause, TuningRequest),
}

pub(super) enum Outcome {
    Autotuned { test: u16, result: Result<Box<(Identified, Tuning)>, NoModel> },
    Retuned { cause: Cause, result: Result<Box<Tuning>, String> },
}

impl Job {
    pub fn run(self) -> Finished {
        let outcome = match self.task {
            Task::Autotune { test, record, identifier, law, settings, output_span } => {
                let result = identifier.identify(&record).and_then(|identified| {
                    let conditions = Conditions::after_test(&identified.quality, record.sample_time, output_span);
                    match Tuning::new(law, &settings, Some(&identified.model), conditions) {
                        Ok(tuning) => Ok(Box::new((identified, tuning))),
                        Err(invalid) => Err(NoModel::Refused(format!(
                            "the test found {}, but {}",
                            identified.model,
                            invalid.under("tuning")
                        ))),
                    }
                });
                Outcome::Autotuned { test, result }
            }
            Task::Retune(cause, request) => Outcome::Retuned { cause, result: request.tune().map(Box::new) },
        };
        Finished { loop_index: self.loop_index, outcome }
    }
}
