//! From a model that ordinary operation has confirmed to the tunings that lead there.
//!
//! A learnt model may still be wrong, or right only where it was learnt. So `apply` goes towards it in bounded steps,
//! each of which is sound on that model, and never so far that the plant of the last test would make the loop unstable.

use super::LoopTuning;
use super::report::LearntReport;
use super::schedule::{Place, Scheduler};
use crate::identify::{Estimate, mismatch};
use crate::model::Model;
use crate::settings::{Invalid, rounded};
use crate::tuning::{Robustness, Tuning};
use serde::{Deserialize, Serialize};

/// A step changes the model by at most this much, which is a factor of 1.5 in gain, or 40 % of the dead time.
const LARGEST_STEP: f64 = 0.405;
/// The way is measured out in this many parts.
const PARTS: u32 = 10;
/// A step that changes the model by less than this is not worth a swap.
const SMALLEST_STEP: f64 = 0.07;
/// On the learnt model, a step may have this Ms, or the one that it has on its own.
const MOST_MS: f64 = 2.2;
/// A gentler rung is tried this many times.
const MOST_RUNGS: u32 = 4;
/// A figure is said to have changed if it differs by this share.
const WORTH_SAYING: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Adapt {
    /// Raise the alarm, and offer the new tuning.
    #[default]
    Advise,
    /// Swap it in too.
    Apply,
    Off,
}

/// A confirmed model, and where it was learnt. It is part of the saved state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Learnt {
    pub estimate: Estimate,
    pub place: Place,
}

/// How far a loop has got with adapting. It outlasts a restart.
#[derive(Clone, Debug, Default)]
pub struct Adaptation {
    /// A model that does not run yet.
    pub learnt: Option<Learnt>,
    /// The model that a person or a test last gave, once `apply` has left it.
    pub origin: Option<Model>,
    /// The tuning to go back to, until a later stretch has borne the new one out.
    pub before_trial: Option<LoopTuning>,
    /// How often in a row a new tuning has been taken back.
    pub setbacks: u8,
}

impl Adaptation {
    /// After this many setbacks, or after a rollback, `apply` only advises until somebody gives the loop a model.
    pub const MOST_SETBACKS: u8 = 2;

    pub fn is_suspended(&self) -> bool {
        self.setbacks >= Self::MOST_SETBACKS
    }
}

/// All that it takes to tune a loop for a learnt model.
pub struct Retuning {
    pub tuning: LoopTuning,
    pub scheduler: Option<Scheduler>,
    pub learnt: Learnt,
    pub origin: Option<Model>,
    /// The model before the steps that have been taken so far.
    pub before_trial: Option<Model>,
}

/// The model that a tuning has for that place, at the nominal flow.
pub fn model_for(tuning: &Tuning, scheduler: Option<&Scheduler>, place: &Place) -> Option<Model> {
    let scheduled = scheduler.and_then(|scheduler| scheduler.model_for(tuning, place));
    scheduled.or_else(|| tuning.model.clone())
}

impl Retuning {
    /// What has changed, how the running tuning fares, and what the rule would give now.
    pub fn appraise(&self) -> Result<LearntReport, Invalid> {
        let (old, new) = (self.old_model()?, &self.learnt.estimate.model);
        let running = &self.tuning.running;
        let margins = if running.model.as_ref() == Some(&old) {
            margins_on(running, new)
        } else {
            let there = self
                .tuning
                .on_model(old.clone(), running.conditions.clone());
            margins_on(&there.derive()?.running, new)
        };
        Ok(LearntReport {
            model: new.clone(),
            changes: changes(self.before_trial.as_ref().unwrap_or(&old), new),
            ms: margins.stable.then_some(margins.ms),
            gains: self.tuned_for(new).ok().map(|tuning| tuning.asked.gains),
        })
    }

    /// The tuning for the learnt model itself.
    pub fn whole_way(&self) -> Result<LoopTuning, Invalid> {
        self.scheduled(self.tuned_for(&self.learnt.estimate.model)?)
    }

    /// The tuning for the longest step that is allowed.
    pub fn next_step(&self) -> Result<LoopTuning, Invalid> {
        let Estimate {
            model: aim, omega, ..
        } = &self.learnt.estimate;
        let old = self.old_model()?;
        let from = in_form_of(&old, aim);
        let origin = self.origin.as_ref().unwrap_or(&old);
        for part in (1..=PARTS).rev() {
            let model = match part {
                PARTS => aim.clone(),
                _ => from.blended(aim, f64::from(part) / f64::from(PARTS)),
            };
            let length = mismatch(&from, &model, *omega);
            if length > LARGEST_STEP || (part < PARTS && length < SMALLEST_STEP) {
                continue;
            }
            // A predictor for a longer dead time cannot be kept stable on the old one. The watch is there for that.
            let origin = origin.with_dead_time(model.dead_time().max(origin.dead_time()));
            if let Some(step) = self.sound_rung(self.tuned_for(&model)?)
                && margins_on(&step.running, &origin).stable
            {
                return self.scheduled(step);
            }
        }
        Err(Invalid::new(
            "",
            "no further step is sound both on the plant as it is and as it was",
        ))
    }

    /// The highest rung of a tuning that is sound on the learnt model.
    fn sound_rung(&self, tuning: LoopTuning) -> Option<LoopTuning> {
        let own = tuning.asked.robustness.as_ref().map_or(0.0, |own| own.ms);
        let mut rungs = (0..=MOST_RUNGS).map_while(|rung| tuning.on_rung(rung).derive().ok());
        rungs.find(|rung| {
            let margins = margins_on(&rung.running, &self.learnt.estimate.model);
            margins.stable && margins.ms <= own.max(MOST_MS)
        })
    }

    fn old_model(&self) -> Result<Model, Invalid> {
        model_for(
            &self.tuning.running,
            self.scheduler.as_ref(),
            &self.learnt.place,
        )
        .ok_or_else(|| Invalid::new("model", "is missing"))
    }

    /// The rule that was asked for, on that model.
    fn tuned_for(&self, model: &Model) -> Result<LoopTuning, Invalid> {
        let running = &self.tuning.running;
        let mut conditions = running.conditions.clone();
        conditions.uncertainty = conditions.uncertainty.max(self.learnt.estimate.uncertainty);
        // What the test found out of its plant no longer holds, but the sensor is as it was.
        conditions.detailed_model = None;
        conditions.operating_point = None;
        if let Some(scheduler) = &self.scheduler {
            conditions.anchors =
                scheduler.anchors_with(running, model, &conditions, &self.learnt.place);
        }
        let tuning = self
            .tuning
            .on_model(model.clone(), conditions)
            .on_top_rung()
            .derive()?;
        Ok(LoopTuning::as_asked(tuning.running))
    }

    /// The same for where the loop is now, which may not be where it has learnt.
    fn scheduled(&self, tuning: LoopTuning) -> Result<LoopTuning, Invalid> {
        let here = self.scheduler.clone().and_then(|mut scheduler| {
            scheduler.forget();
            scheduler.advice(&tuning.running)
        });
        match here {
            Some((model, conditions)) => tuning.on_model(model, conditions).derive(),
            None => Ok(tuning),
        }
    }
}

/// The margins of a tuning on a plant that is not its own model.
fn margins_on(tuning: &Tuning, plant: &Model) -> Robustness {
    let plant = tuning.conditions.filtered(plant);
    let model = tuning.filtered_model();
    let model = model.as_ref().unwrap_or(&plant);
    Robustness::of(&tuning.gains, model, &plant, tuning.conditions.sample_time)
}

/// A model that integrates becomes the long lag that the other has, so that the two can be compared and blended.
fn in_form_of(model: &Model, other: &Model) -> Model {
    if model.integrates() == other.integrates() {
        return model.clone();
    }
    let (short, long) = (model.reduced(1), other.lag_sum());
    let lags = [long, short.lag_sum()];
    Model::from_lags(model.gain() * long, &lags, false, short.dead_time())
}

/// What differs between two models, in words.
pub fn changes(old: &Model, new: &Model) -> String {
    let old = in_form_of(old, new);
    let figures = [
        ("gain", "", old.gain(), new.gain()),
        ("dead time", " s", old.dead_time(), new.dead_time()),
        ("total lag", " s", old.lag_sum(), new.lag_sum()),
    ];
    let changed = figures
        .into_iter()
        .filter(|(.., old, new)| (new - old).abs() > WORTH_SAYING * old.abs())
        .map(|(name, unit, old, new)| {
            format!(
                "its {name} has gone from {}{unit} to {}{unit}",
                rounded(old),
                rounded(new)
            )
        });
    changed
        .reduce(|all, next| all + ", and " + &next)
        .unwrap_or_else(|| format!("it now has {new}"))
}
