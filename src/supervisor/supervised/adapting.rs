//! What becomes of a confirmed model: it is offered, or applied on trial, and perhaps taken back.

use super::Supervised;
use super::learning::ALARMING;
use super::work::{Cause, Work};
use crate::control::Mode;
use crate::model::Model;
use crate::supervisor::adaptation::{Adaptation, Learnt, Retuning, model_for};
use crate::supervisor::job::Task;
use crate::supervisor::outbox::Action;
use crate::supervisor::report::{AdaptReport, LearntReport};
use crate::supervisor::schedule::Place;
use crate::supervisor::{
    Adapt, AlarmCode, LoopTuning, Notice, NoticeKind, Priority, Reason, Refused, Ticket,
};
use std::f64::consts::TAU;

/// A step runs for this many of the loop's periods before the next, which gives the watch time to see it oscillate.
const PERIODS_PER_STEP: f64 = 10.0;

/// Why a tuning on trial is taken back.
#[derive(Clone, Copy, PartialEq, strum::Display)]
pub enum Setback {
    #[strum(to_string = "the loop oscillated")]
    Oscillated,
    #[strum(to_string = "the plant then answered more like the model before")]
    Mispredicted,
    #[strum(to_string = "it was learnt through a valve that sticks")]
    Stiction,
}

/// What is on offer for the learnt model.
#[derive(Default)]
pub struct Offer {
    report: Option<LearntReport>,
    /// The appraisals that are being computed. Only the last is still of use.
    appraisals: u32,
    /// The samples in auto until the next step may begin, if one is wanted.
    next_step: Option<u64>,
    /// Why there is no further step.
    obstacle: Option<String>,
}

impl Supervised {
    pub(super) fn take_learnt(&mut self, learnt: Learnt) {
        let words = format!("has learnt {}", learnt.estimate.model);
        if self.config.adaptation.learnt.replace(learnt).is_none() {
            self.tell_of_tuning("learnt", &words);
        }
        self.changed = true;
        self.offer.next_step = Some(0);
        self.offer.obstacle = None;
        self.appraise();
    }

    /// Goes on with a model that was learnt before a restart or a reload.
    pub(super) fn resume_adapting(&mut self) {
        self.call_off_step();
        self.wait_for_next_step();
        self.appraise();
    }

    /// A step that is still being computed must not go in, once its reason is gone.
    fn call_off_step(&mut self) {
        if matches!(self.work, Work::Computing(Cause::AdaptStep)) {
            self.begin(Work::Idle);
        }
    }

    pub(super) fn forget_learnt(&mut self) {
        self.call_off_step();
        self.changed |= self.config.adaptation.learnt.take().is_some();
        self.offer = Offer {
            appraisals: self.offer.appraisals,
            ..Offer::default()
        };
    }

    /// The same, with its alarm.
    pub(super) fn drop_learnt(&mut self) {
        self.forget_learnt();
        self.clear(AlarmCode::ModelMismatch);
    }

    fn retuning(&self) -> Option<Box<Retuning>> {
        let learnt = self.config.adaptation.learnt.clone()?;
        Some(Box::new(Retuning {
            before_trial: self.model_before_trial(&learnt.place),
            learnt,
            tuning: self.config.tuning.clone()?,
            scheduler: self.scheduler.clone(),
            origin: self.config.adaptation.origin.clone(),
        }))
    }

    /// The model that the loop had for that place before the tuning that is on trial.
    pub(super) fn model_before_trial(&self, place: &Place) -> Option<Model> {
        let before = self.config.adaptation.before_trial.as_ref()?;
        model_for(&before.running, self.scheduler.as_ref(), place)
    }

    /// Has the running tuning judged on the learnt model, if there is one.
    pub(super) fn appraise(&mut self) {
        if let Some(retuning) = self.retuning() {
            self.offer.appraisals += 1;
            self.look_into(Priority::Monitor, Task::Appraise(retuning));
        }
    }

    pub(super) fn appraised(&mut self, report: Option<LearntReport>) {
        self.offer.appraisals = self.offer.appraisals.saturating_sub(1);
        if self.offer.appraisals == 0 && self.config.adaptation.learnt.is_some() {
            self.offer.report = report;
            self.announce();
        }
    }

    /// Raises the alarm for a model that is far off, or gives one that is on its new words.
    fn announce(&mut self) {
        let (Some(learnt), Some(report)) = (&self.config.adaptation.learnt, &self.offer.report)
        else {
            return;
        };
        let is_far = (self.model_for(&learnt.place))
            .is_some_and(|model| learnt.estimate.proven_mismatch(&model) > ALARMING);
        if !is_far && !self.alarms.has(AlarmCode::ModelMismatch) {
            return;
        }
        let margins = report
            .ms
            .map_or("the tuning is unstable on it".into(), |ms| {
                format!("Ms is really {ms:.2}")
            });
        let accept = format!(
            "`deadtime ctl accept {}` takes the new tuning",
            self.config.name
        );
        let cure = match (&self.offer.obstacle, report.gains) {
            (_, None) => "the loop's rule or gains give no stable tuning for that; autotune it, or choose another rule".into(),
            (Some(obstacle), _) => format!("{obstacle}, but {accept}"),
            _ if self.applies() => "the loop is adapting to it".into(),
            _ => accept,
        };
        let words = format!(
            "the plant has changed: {}; {margins}; {cure}",
            report.changes
        );
        if !self.alarms.iter().any(|(_, alarm)| alarm.words == words) {
            self.raise(AlarmCode::ModelMismatch, words);
        }
    }

    fn applies(&self) -> bool {
        self.config.adapt == Adapt::Apply && !self.config.adaptation.is_suspended()
    }

    fn wait_for_next_step(&mut self) {
        let learnt = self.config.adaptation.learnt.as_ref();
        let seconds = learnt.map(|learnt| PERIODS_PER_STEP * TAU / learnt.estimate.omega);
        self.offer.next_step =
            seconds.map(|seconds| (seconds / self.config.plan.sample_time) as u64);
    }

    /// Counts down to the next step, and begins it.
    #[inline]
    pub(super) fn follow_adaptation(&mut self) {
        let Some(samples) = &mut self.offer.next_step else {
            return;
        };
        *samples = samples.saturating_sub(self.status.is_closed_loop().into());
        if *samples == 0
            && self.applies()
            && matches!(self.status.mode(), Mode::Auto | Mode::Manual)
            && !self.status.restrained
            && self.recorder.is_none()
            && self.work.yields_to(Priority::Schedule)
            && let Some(retuning) = self.retuning()
        {
            // If this step is displaced, the next try comes after the usual time.
            self.wait_for_next_step();
            self.compute(Cause::AdaptStep, Task::Step(retuning));
        }
    }

    pub(super) fn step_refused(&mut self, refused: &Refused) {
        self.offer.next_step = None;
        self.offer.obstacle = Some(refused.to_string());
        self.announce();
    }

    /// Notes that a step now runs in the place of `before`.
    pub(super) fn stepped(&mut self, before: Option<LoopTuning>) {
        let adaptation = &mut self.config.adaptation;
        if adaptation.origin.is_none() {
            adaptation.origin = before
                .as_ref()
                .and_then(|before| before.asked.model.clone());
        }
        if adaptation.before_trial.is_none() {
            adaptation.before_trial.clone_from(&before);
            self.remember(before);
        }
        let asked = self
            .config
            .tuning
            .as_ref()
            .and_then(|tuning| tuning.asked.model.clone());
        let learnt = self.config.adaptation.learnt.as_ref();
        let has_arrived =
            learnt.is_some_and(|learnt| Some(&learnt.estimate.model) == asked.as_ref());
        if let Some(model) = asked {
            self.tell_of_tuning("adapted", &format!("adapted to {model}"));
        }
        if has_arrived {
            self.drop_learnt();
        }
        // The change of the plant explains why the loop was detuned.
        if !self.watch.blames_outside() {
            self.watch.end_spell();
            self.clear(AlarmCode::Oscillation);
        }
    }

    /// The operator takes the learnt model, all at once.
    pub(super) fn accept(&mut self, ticket: Ticket) -> Result<(), Refused> {
        let words = match self.config.adapt {
            Adapt::Off => "the loop does not learn, since its `adapt` is \"off\"",
            _ => {
                "no new model has been confirmed; that takes two changes of the setpoint, or autotune the loop"
            }
        };
        let retuning = self
            .retuning()
            .ok_or_else(|| Reason::NothingLearnt.because(words))?;
        self.compute(Cause::Accept(ticket), Task::Accept(retuning));
        Ok(())
    }

    pub(super) fn pass_trial(&mut self) {
        let adaptation = &mut self.config.adaptation;
        if adaptation.before_trial.take().is_some() {
            adaptation.setbacks = 0;
            self.changed = true;
        }
    }

    /// Goes back from a tuning that is on trial, for that reason. Returns whether there was one.
    pub(super) fn give_up_trial(&mut self, reason: Setback) -> bool {
        let before = self.config.adaptation.before_trial.clone();
        let Some(before) = before.filter(|_| self.work.yields_to(Priority::Watch)) else {
            return false;
        };
        self.swap_now(before, Cause::Setback(reason));
        true
    }

    /// Notes that the loop has gone back by itself. It takes new stretches to try again.
    pub(super) fn set_back(&mut self, reason: Setback, done: &str) {
        self.trial_undone(self.config.adaptation.setbacks.saturating_add(1));
        self.drop_learnt();
        self.doubt_stretches();
        let words = format!("the adapted tuning was taken back, since {reason}; {done}");
        self.tell_of_tuning("taken-back", &words);
        if reason == Setback::Oscillated {
            let words =
                "the loop oscillated with an adapted tuning, so that was taken back; autotune it";
            self.raise(AlarmCode::ModelMismatch, words.into());
        }
    }

    /// What the loop learns, and does to its own tuning, goes into the journal.
    fn tell_of_tuning(&mut self, code: &str, words: &str) {
        log!(info, self, "{words}");
        let notice = Notice::new(
            Some(&self.config.name),
            NoticeKind::Tuning,
            code,
            words,
            self.time(),
        );
        self.actions.push(Action::Tell(notice));
    }

    /// Notes that the tuning from before the trial runs again.
    pub(super) fn trial_undone(&mut self, setbacks: u8) {
        // It was put on the list for `rollback` when the trial began.
        let earlier = &mut self.config.earlier;
        let before = self.config.adaptation.before_trial.take();
        let listed = before.map_or(0, |before| 1 + usize::from(before.rungs > 0));
        earlier.truncate(earlier.len().saturating_sub(listed));
        self.adaptation_undone(setbacks);
    }

    /// Notes that the loop has gone back from an adapted model.
    pub(super) fn adaptation_undone(&mut self, setbacks: u8) {
        let model = self
            .config
            .tuning
            .as_ref()
            .and_then(|tuning| tuning.asked.model.as_ref());
        let adaptation = &mut self.config.adaptation;
        adaptation.setbacks = setbacks;
        adaptation.origin.take_if(|origin| Some(&*origin) == model);
        self.watch.end_spell();
    }

    /// A model from a person or a test ends all that was learnt or suspected before it.
    pub(super) fn start_adapting_afresh(&mut self) {
        self.drop_learnt();
        self.doubt_stretches();
        self.config.adaptation = Adaptation::default();
    }

    pub(super) fn adapt_report(&self) -> AdaptReport {
        let adaptation = &self.config.adaptation;
        AdaptReport {
            mode: self.config.adapt,
            learnt: self.offer.report.clone(),
            on_trial: adaptation.before_trial.is_some(),
            suspended: self.config.adapt == Adapt::Apply && adaptation.is_suspended(),
        }
    }
}
