//! From the stretches of ordinary operation to a model that is suspected, and then confirmed.

use super::Supervised;
use super::adapting::Setback;
use crate::identify::{Finding, Learner, mismatch};
use crate::model::Model;
use crate::monitor::{Observed, StretchRecorder};
use crate::supervisor::adaptation::{Learnt, changes, model_for};
use crate::supervisor::job::{Lesson, Task};
use crate::supervisor::schedule::Place;
use crate::supervisor::{Adapt, AlarmCode, Priority};

/// A model is worth an alarm if it is off by this much: a quarter in gain, or about the error in dead time that a tuning
/// allows for.
pub const ALARMING: f64 = 0.22;
/// From this much on, a new model is offered or applied. Less is within what two tests of one plant differ by.
const WORTH_RETUNING: f64 = 0.14;
/// Once `apply` has begun, it goes on until the gain and the dead time are right to this share.
const WORTH_REFINING: f64 = 0.07;

/// The state of the learning.
pub struct Learning {
    recorder: StretchRecorder,
    learner: Learner,
    /// The highest frequency at which the loop works, in rad/s.
    omega: f64,
    /// This is set while a stretch is being fitted, and says whether the result is still wanted.
    fitting: Option<bool>,
}

impl Supervised {
    /// Suits the learning to a loop that works up to `omega` rad/s.
    pub(super) fn learn_at(&mut self, omega: f64) {
        let model = self
            .config
            .running()
            .and_then(|tuning| tuning.model.as_ref());
        let Some(model) = model.filter(|_| self.config.adapt != Adapt::Off) else {
            self.learning = None;
            return self.drop_learnt();
        };
        let plan = &self.config.plan;
        let learning = self.learning.get_or_insert_with(|| Learning {
            recorder: StretchRecorder::new(plan, model, omega),
            learner: Learner::default(),
            omega,
            fitting: None,
        });
        learning.recorder.retune(plan, model, omega);
        learning.omega = omega;
    }

    /// Shows the latest sample to the recorder.
    #[inline]
    pub(super) fn follow_stretches(&mut self) {
        if let Some(learning) = &mut self.learning
            && let Some(observed) = learning.recorder.push(&self.status, &self.config.plan)
        {
            self.fit_stretch(observed);
        }
    }

    fn fit_stretch(&mut self, observed: Observed) {
        let Observed {
            mut stretch,
            levels,
            flow,
            ..
        } = observed;
        let place = Place { levels, flow };
        // A valve that sticks does not deliver the output.
        let sticks = (self.valve.as_ref()).is_some_and(|valve| valve.stiction().is_suspected());
        let (Some(model), Some(learning), false) =
            (self.model_for(&place), &mut self.learning, sticks)
        else {
            return;
        };
        if learning.fitting.is_some() {
            return;
        }
        learning.fitting = Some(true);
        stretch.slowness *=
            (self.scheduler.as_ref()).map_or(1.0, |scheduler| scheduler.slowness(flow));
        let lesson = Lesson {
            learner: learning.learner.clone(),
            stretch,
            model,
            omega: learning.omega,
            place,
        };
        self.look_into(Priority::Monitor, Task::Learn(Box::new(lesson)));
    }

    /// The model that the loop has for that place.
    pub(super) fn model_for(&self, place: &Place) -> Option<Model> {
        model_for(self.config.running()?, self.scheduler.as_ref(), place)
    }

    /// Forgets the stretches so far, since something may have been wrong with them, or the plant has been tested since.
    pub(super) fn doubt_stretches(&mut self) {
        if let Some(learning) = &mut self.learning {
            learning.learner = Learner::default();
            learning.fitting = learning.fitting.map(|_| false);
        }
    }

    /// Takes the result of a fit. There is none if the stretch told nothing.
    pub(super) fn stretch_fitted(&mut self, result: Option<(Learner, Finding, Place)>) {
        let Some(learning) = &mut self.learning else {
            return;
        };
        if let (Some(true), Some((learner, finding, place))) = (learning.fitting.take(), result) {
            learning.learner = learner;
            self.weigh(finding, place);
        }
    }

    fn weigh(&mut self, finding: Finding, place: Place) {
        let Some(model) = self.model_for(&place) else {
            return;
        };
        let own = &finding.estimate;
        let distance = |model: &Model| mismatch(model, &own.model, own.omega);
        let before_trial = self.model_before_trial(&place);
        // Going back takes less proof than going on: only that the model before is at half the distance.
        if own.proven_mismatch(&model) > WORTH_RETUNING
            && before_trial.is_some_and(|before| 2.0 * distance(&before) < distance(&model))
        {
            self.give_up_trial(Setback::Mispredicted);
            return;
        }
        if distance(&model) + own.uncertainty < WORTH_RETUNING {
            self.pass_trial();
            self.drop_learnt();
            self.learning
                .iter_mut()
                .for_each(|learning| learning.learner.keep_near(&own.model, own.omega));
        }
        let has_begun = self.config.adaptation.origin.is_some();
        let confirmed = finding.confirmed.clone().filter(|estimate| {
            estimate.proven_mismatch(&model) > WORTH_RETUNING
                || (has_begun && estimate.proven_difference(&model) > WORTH_REFINING)
        });
        if let Some(estimate) = confirmed {
            self.take_learnt(Learnt { estimate, place });
        } else if finding.proven > ALARMING {
            // Whatever was confirmed before did not predict this.
            self.forget_learnt();
            let words = format!(
                "the plant no longer answers as its model says: it seems that {}, so Ms is not what is shown; one more \
                 change of the setpoint can confirm that, or autotune the loop",
                changes(&model, &own.model)
            );
            self.raise(AlarmCode::ModelMismatch, words);
        }
    }
}
