//! A loop's adaptation as it is stored.

use super::adaptation::{Adaptation, Learnt};
use super::saved_tuning::{SavedTuning, check_model};
use super::{LoopConfig, LoopTuning};
use crate::model::Model;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedAdaptation {
    learnt: Option<Learnt>,
    origin: Option<Model>,
    before_trial: Option<SavedTrial>,
    setbacks: u8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedTrial {
    asked: SavedTuning,
    running: SavedTuning,
    rungs: u8,
}

impl SavedAdaptation {
    /// It is `None` for a loop that has nothing of the kind to keep.
    pub fn of(adaptation: &Adaptation) -> Option<Self> {
        let saved = Self {
            learnt: adaptation.learnt.clone(),
            origin: adaptation.origin.clone(),
            before_trial: adaptation.before_trial.as_ref().map(|tuning| SavedTrial {
                asked: SavedTuning::of(&tuning.asked),
                running: SavedTuning::of(&tuning.running),
                rungs: tuning.rungs.try_into().unwrap_or(u8::MAX),
            }),
            setbacks: adaptation.setbacks,
        };
        (saved != Self::default()).then_some(saved)
    }

    /// Checks all of it as a saved tuning is checked.
    pub fn restore(&self, config: &LoopConfig) -> Result<Adaptation, String> {
        let estimate = self.learnt.as_ref().map(|learnt| &learnt.estimate);
        for model in estimate
            .map(|estimate| &estimate.model)
            .into_iter()
            .chain(&self.origin)
        {
            check_model(model, config.plan.sample_time)?;
            if model.gain().signum() != config.plan.direction {
                return Err("its model's sign is against the loop's `direction`".into());
            }
        }
        if estimate.is_some_and(|estimate| {
            estimate.omega <= 0.0 || !(0.0..=1.0).contains(&estimate.uncertainty)
        }) {
            return Err("its `omega` or `uncertainty` is out of range".into());
        }
        let restore = |trial: &SavedTrial| -> Result<LoopTuning, String> {
            Ok(LoopTuning {
                asked: trial.asked.restore(config)?,
                running: trial.running.restore(config)?,
                rungs: trial.rungs.into(),
            })
        };
        Ok(Adaptation {
            learnt: self.learnt.clone(),
            origin: self.origin.clone(),
            before_trial: self.before_trial.as_ref().map(restore).transpose()?,
            setbacks: self.setbacks,
        })
    }
}
