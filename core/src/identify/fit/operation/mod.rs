//! A model from stretches of ordinary operation, by prediction error.
//!
//! A stretch is the record around a change of the setpoint or a manual move. Its measurement is taken to be the
//! response of a linear plant to the applied output, plus an unsettled start, a drift or a wander, up to three steps of load and
//! autoregressive noise. The running model gets the same excuses as a new one, so that a load does not pass for a change
//! of the plant. A new model is confirmed only if it predicts a stretch that it was not fitted to.

mod estimate;
mod upsets;

pub use estimate::{Estimate, mismatch};

use super::choice::ROUNDS;
use crate::identify::Record;
use crate::model::Model;
use estimate::{Family, Member, best_of, plainest_of};
use std::slice::from_ref;
use upsets::Explained;

/// A new stretch is compared with this many earlier ones.
const STRETCHES_KEPT: usize = 4;
const MOST_LOADS: usize = 3;
/// A model that leaves more than this share of the measurement has not caught what went on.
const UNEXPLAINED: f64 = 0.3;
/// A model that moves by more than this with its upsets is not determined by the stretch.
const HANGS_ON_UPSETS: f64 = 0.15;
/// A prediction error of more deviations than this is a jump of the reading, as after a sensor has stuck.
const JUMP: f64 = 8.0;
/// A stretch whose response is less certain than this says nothing. To be tuned for, a model needs the second.
const TELLING: f64 = 0.15;
const USABLE: f64 = 0.08;
/// The running model is wrong only if its deviance is higher by this much. Four parameters find about 4 in noise.
const WORSE_DEVIANCE: f64 = 40.0;
/// One stretch has nothing to check it, and feedback bends its fit by more than its standard deviation shows. So by
/// itself it counts only if the running model's prediction errors have this many times the variance, if its own model
/// leaves less than this share of the measurement, and beyond this many deviations.
const PLAINLY_WORSE: f64 = 1.5;
const WELL_EXPLAINED: f64 = 0.1;
const LONE_DEVIATIONS: f64 = 4.0;
/// A model predicts a stretch if it misses the response to the output by less than this share.
const PREDICTION_ERROR: f64 = 0.15;

/// The record around a change of the setpoint or a manual move.
#[derive(Clone, Debug)]
pub struct Stretch {
    /// The first readings are NaN, since they answer outputs from before the record.
    pub(crate) record: Record,
    /// The path of a measured disturbance, and its values.
    pub(crate) disturbance: Option<(Model, Vec<f64>)>,
    /// The factor by which the flow at the time lengthened the dead time.
    pub slowness: f64,
}

/// What a stretch has shown.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The model of this stretch alone.
    pub estimate: Estimate,
    /// The [`mismatch`] of the running model that this stretch proves by itself.
    pub proven: f64,
    /// If the model of an earlier stretch has predicted this one, the model of all such stretches together.
    pub confirmed: Option<Estimate>,
}

/// The latest stretches that have told something, each with its own model.
#[derive(Clone, Debug, Default)]
pub struct Learner {
    kept: Vec<Kept>,
}

#[derive(Clone, Debug)]
struct Kept {
    explained: Explained,
    model: Model,
    /// Whether that model explained it better than the one that was running, with any loads.
    refutes: bool,
}

impl Learner {
    /// Fits a stretch, which takes some tens of milliseconds. It gives `None` if the stretch tells nothing.
    ///
    /// `running` is the loop's model, and `omega` the highest frequency at which the loop works, in rad/s.
    pub fn learn(&mut self, mut stretch: Stretch, running: &Model, omega: f64) -> Option<Finding> {
        stretch.record = stretch.record.without_wild_readings();
        let plain = Explained::new(stretch, running);
        let families = Family::around(running, omega, &plain);
        let excused = excuses(&plain, running)?;
        let explained = upsets_of(plain, &excused, &families, omega)?;
        let own = plainest_of(&families, from_ref(&explained))?;
        let estimate = own.estimate(from_ref(&explained));
        let model = own.model.clone();
        let has_jump = explained.errors(&model).iter().any(|e| e.abs() > JUMP);
        let unexplained = explained.unexplained(&model);
        if has_jump || !(unexplained < UNEXPLAINED && estimate.uncertainty < TELLING) {
            return None;
        }

        let least = excused.deviance(running).min(explained.deviance(running));
        let worse_by = least - explained.deviance(&model);
        let refutes = worse_by > WORSE_DEVIANCE;
        let is_plain = worse_by > explained.points() * PLAINLY_WORSE.ln()
            && unexplained < WELL_EXPLAINED
            && explained.loads() < MOST_LOADS;
        let proven = match refutes && is_plain {
            true => {
                mismatch(running, &model, estimate.omega) - LONE_DEVIATIONS * estimate.uncertainty
            }
            false => 0.0,
        };
        let predicted = |kept: &&Kept| predicts(&kept.model, &explained, &model, running);
        let earlier: Vec<&Kept> = self.kept.iter().filter(predicted).collect();
        let stretches = earlier
            .iter()
            .map(|kept| &kept.explained)
            .chain([&explained]);
        let mut agreeing: Vec<Explained> = stretches.cloned().collect();
        let confirmed = (refutes && earlier.iter().any(|kept| kept.refutes))
            .then(|| together(&own, &mut agreeing))
            .flatten()
            .filter(|common| {
                common.uncertainty < USABLE && predicts(&common.model, &explained, &model, running)
            });

        self.kept.push(Kept {
            explained,
            model,
            refutes,
        });
        self.kept
            .drain(..self.kept.len().saturating_sub(STRETCHES_KEPT));
        Some(Finding {
            estimate,
            proven,
            confirmed,
        })
    }

    /// Forgets the stretches of a plant that was plainly not this one, so that they confirm nothing later.
    pub fn keep_near(&mut self, plant: &Model, omega: f64) {
        self.kept
            .retain(|kept| mismatch(plant, &kept.model, omega) < PREDICTION_ERROR);
    }
}

/// The stretch with the upsets that explain it best, unless its model hangs on them. A load that comes with the move, or
/// a curve, can stand in for any misfit, and then bends the model the same way in every stretch.
fn upsets_of(
    plain: Explained,
    excused: &Explained,
    families: &[Family],
    omega: f64,
) -> Option<Explained> {
    let fit = |one: &Explained| Some(best_of(families, from_ref(one))?.model);
    let (plain, plain_model) = settled(plain, fit)?;
    // A load bends the model that was fitted without it, so the running model's loads are a second place to start from.
    let second = Some(excused.clone()).filter(|excused| excused.upsets() > 0);
    let starts = [(plain, plain_model.clone())]
        .into_iter()
        .chain(second.and_then(|start| settled(start, fit)));
    let (explained, model) = starts
        .map(|start| with_loads(start, fit))
        .min_by(|a, b| a.0.deviance(&a.1).total_cmp(&b.0.deviance(&b.1)))?;
    let curved = settled(explained.with_curve(), fit)
        .filter(|(curved, other)| curved.deviance(other) < explained.deviance(&model));
    let mut rivals = [plain_model]
        .into_iter()
        .chain(curved.map(|curved| curved.1));
    rivals
        .all(|rival| mismatch(&model, &rival, omega) < HANGS_ON_UPSETS)
        .then_some(explained)
}

/// Finds the noise model in turn with the model that `fit` gives under it.
fn settled(
    mut explained: Explained,
    fit: impl Fn(&Explained) -> Option<Model>,
) -> Option<(Explained, Model)> {
    explained.whiten_for(&fit(&explained)?);
    let model = fit(&explained)?;
    explained.whiten_for(&model);
    Some((explained, model))
}

/// Adds each further load that is worth its price to a stretch that has been settled.
fn with_loads(
    (mut explained, mut model): (Explained, Model),
    fit: impl Fn(&Explained) -> Option<Model>,
) -> (Explained, Model) {
    while explained.loads() < MOST_LOADS
        && let Some((loaded, other)) = settled(explained.with_load(&model), &fit)
        && loaded.deviance(&other) < explained.deviance(&model)
    {
        (explained, model) = (loaded, other);
    }
    (explained, model)
}

/// The loads and the wander that best excuse a model. A pulse is two loads, of which the first alone is not worth its price.
fn excuses(plain: &Explained, model: &Model) -> Option<Explained> {
    let whitened = |mut explained: Explained| {
        explained.whiten_for(model);
        explained
    };
    let with_each_load = |start: Explained| {
        let one_more = |fewer: &Explained| Some(whitened(fewer.with_load(model)));
        std::iter::successors(Some(whitened(start)), one_more).take(MOST_LOADS + 1)
    };
    let all = [plain.clone(), plain.with_wander()]
        .into_iter()
        .flat_map(with_each_load);
    all.min_by(|a, b| a.deviance(model).total_cmp(&b.deviance(model)))
}

/// The model of several stretches. One whose own model has taken up a load seems quieter than it was, and would outweigh
/// the others. So their noise is found again under the common model.
fn together(start: &Member, stretches: &mut [Explained]) -> Option<Estimate> {
    for _ in 0..ROUNDS {
        let model = start.refitted(stretches)?.model;
        stretches.iter_mut().for_each(|one| one.whiten_for(&model));
    }
    Some(start.refitted(stretches)?.estimate(stretches))
}

/// Whether a model from elsewhere predicts the stretch nearly as well as its `own` does, and better than the running one.
fn predicts(model: &Model, stretch: &Explained, own: &Model, running: &Model) -> bool {
    let least = stretch.error_variance(own);
    let excess = |model: &Model| stretch.error_variance(model) - least;
    // With the opposite sign a model misses twice the whole response.
    let response = excess(&own.negated()) / 4.0;
    excess(model) < (PREDICTION_ERROR * PREDICTION_ERROR * response).min(excess(running))
}
