//! A loop's tunings, taken out of the supervisor so that responses can be worked out on another thread.

use super::LoopConfig;
use super::retune::TuningRequest;
use crate::identify::Overlay;
use crate::law::Gains;
use crate::tuning::{Curves, Robustness, Tuning};
use serde::Serialize;

#[derive(Clone, Debug)]
pub struct TuningSnapshot {
    pub config: LoopConfig,
    /// The latest relay test that succeeded.
    pub overlay: Option<Overlay>,
}

/// Two tunings on the newer one's model.
#[derive(Serialize)]
pub struct Comparison {
    /// `None` if there was no tuning before.
    old: Option<Prediction>,
    new: Prediction,
    /// The relay test that gave the model.
    #[serde(skip_serializing_if = "Option::is_none")]
    test: Option<Overlay>,
}

#[derive(Serialize)]
struct Prediction {
    gains: Gains,
    robustness: Robustness,
    #[serde(flatten)]
    curves: Curves,
}

impl TuningSnapshot {
    /// The running tuning against the one that `ctl tune` would make of these changes.
    pub fn preview(&self, changes: &toml::Table) -> Result<Comparison, String> {
        let new = TuningRequest::amended(&self.config, changes).and_then(TuningRequest::tune);
        compare(
            self.config.running(),
            &new.map_err(|invalid| invalid.to_string())?,
            None,
        )
    }

    /// The tuning before against the running one.
    pub fn review(self) -> Result<Comparison, String> {
        let tuning = self.config.tuning.as_ref().ok_or(NO_MODEL)?;
        let before = if tuning.rungs > 0 {
            Some(&tuning.asked)
        } else {
            self.config.earlier.last()
        };
        compare(before, &tuning.running, self.overlay)
    }
}

const NO_MODEL: &str = "the loop has no model to work a response out on; autotune it first";

fn compare(
    old: Option<&Tuning>,
    new: &Tuning,
    test: Option<Overlay>,
) -> Result<Comparison, String> {
    let plant = &new.filtered_model().ok_or(NO_MODEL)?;
    let h = new.conditions.sample_time;
    let span = Curves::span(&new.gains, plant, h);
    let prediction = |tuning: &Tuning| {
        let (gains, model) = (&tuning.gains, tuning.filtered_model());
        let model = model.as_ref().unwrap_or(plant);
        Prediction {
            gains: *gains,
            robustness: Robustness::of(gains, model, plant, h),
            curves: Curves::of(gains, model, plant, h, span),
        }
    };
    Ok(Comparison {
        old: old.map(prediction),
        new: prediction(new),
        test,
    })
}
