//! Gain scheduling: the model for the present operating point and flow, from those at others.

use crate::control::{Signal, Status};
use crate::model::{MAX_DELAY_SAMPLES, Model};
use crate::tuning::{Conditions, SchedulePoint, Tuning};

pub const MAX_POINTS: usize = 32;
/// The loop is retuned once its model is off by this share in gain, lags or dead time.
const STALE: f64 = 0.02;
/// What a model that is that stale may be off by at the ultimate frequency.
const UNCERTAINTY: f64 = 0.04;
/// A new point takes the place of one that is nearer than this share of the points' size.
const SAME_POINT: f64 = 0.05;
/// The model is not looked at again until the variable or the flow has moved by this share.
const UNMOVED: f64 = 1e-4;
/// Samples over which a measured variable is averaged.
const SMOOTHING: f64 = 8.0;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Variable {
    Setpoint,
    Measurement,
    Flow,
}

/// A loop's `schedule` and `flow`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SchedulePlan {
    pub by: Option<Variable>,
    /// From the file, in order.
    pub anchors: Vec<SchedulePoint>,
    /// The flow at which a model's dead time is given, and the least that it follows.
    pub flow: Option<[f64; 2]>,
    /// Whether the law's clock runs with the flow, so that its model need not.
    pub is_paced: bool,
}

/// Where a model was learnt. It is part of the saved state.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Place {
    /// The least and the greatest setpoint, or in manual the measurement.
    pub levels: [f64; 2],
    pub flow: Option<f64>,
}

#[derive(Clone)]
pub struct Scheduler {
    plan: SchedulePlan,
    /// The variable and the flow, smoothed, once they are known.
    at: Option<f64>,
    flow: Option<f64>,
    /// Their values when the model was last looked at.
    examined: Option<[f64; 2]>,
    /// The model that was last asked for.
    aimed_at: Option<Model>,
}

impl SchedulePlan {
    /// The model at that value of the variable and that flow, and how well it is known.
    pub fn blend(
        &self,
        anchors: &[SchedulePoint],
        at: f64,
        flow: Option<f64>,
        sample_time: f64,
    ) -> Option<(Model, Conditions)> {
        let next = anchors
            .partition_point(|point| point.at < at)
            .min(anchors.len().checked_sub(1)?);
        let below = &anchors[next.saturating_sub(1)];
        let above = &anchors[next];
        let share = if above.at > below.at {
            ((at - below.at) / (above.at - below.at)).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let model = below.model.blended(&above.model, share);
        let dead_time =
            (model.dead_time() * self.slowness(flow)).min(MAX_DELAY_SAMPLES * sample_time);
        let mut conditions = Conditions::exact(sample_time);
        conditions.uncertainty = below.uncertainty.max(above.uncertainty).max(UNCERTAINTY);
        conditions.max_noise_gain = [below, above]
            .iter()
            .filter_map(|point| point.max_noise_gain)
            .fold(f64::INFINITY, f64::min);
        conditions.anchors = anchors.to_vec();
        Some((model.with_dead_time(dead_time), conditions))
    }

    /// Whether the model's dead time is to follow the flow.
    pub fn follows_flow(&self) -> bool {
        self.flow.is_some() && !self.is_paced
    }

    /// The factor on the dead time.
    fn slowness(&self, flow: Option<f64>) -> f64 {
        self.flow
            .zip(flow)
            .filter(|_| self.follows_flow())
            .map_or(1.0, |([nominal, least], flow)| nominal / flow.max(least))
    }
}

impl Scheduler {
    /// `None` for a loop with neither a schedule nor a flow.
    pub fn new(plan: &SchedulePlan) -> Option<Self> {
        let wanted = plan.by.is_some() || plan.follows_flow();
        wanted.then(|| Self {
            plan: plan.clone(),
            at: None,
            flow: None,
            examined: None,
            aimed_at: None,
        })
    }

    pub fn observe(&mut self, status: &Status) {
        let smooth = |old: Option<f64>, new: Option<f64>| match old.zip(new) {
            Some((old, new)) => Some(old + (new - old) / SMOOTHING),
            None => old.or(new),
        };
        self.flow = smooth(self.flow, status.signals.value(Signal::Flow));
        self.at = match self.plan.by {
            Some(Variable::Setpoint) => status.setpoint,
            Some(Variable::Measurement) => smooth(self.at, status.measurement),
            Some(Variable::Flow) => self.flow,
            None => Some(0.0),
        };
    }

    /// The points that the running tuning came from; before it has any, the file's.
    pub fn anchors(&self, running: &Tuning) -> Vec<SchedulePoint> {
        let own = running
            .model
            .clone()
            .filter(|_| self.plan.by.is_none())
            .map(|model| SchedulePoint::new(0.0, model, &running.conditions));
        [&running.conditions.anchors, &self.plan.anchors]
            .into_iter()
            .find(|anchors| !anchors.is_empty())
            .cloned()
            .unwrap_or(own.into_iter().collect())
    }

    /// The model for here and now, if the running one has gone stale.
    pub fn advice(&mut self, running: &Tuning) -> Option<(Model, Conditions)> {
        let now = [
            self.at?,
            if self.plan.flow.is_some() {
                self.flow?
            } else {
                0.0
            },
        ];
        let is_unmoved =
            |then: [f64; 2]| (0..2).all(|i| (now[i] - then[i]).abs() <= UNMOVED * now[i].abs());
        if self.examined.is_some_and(is_unmoved) {
            return None;
        }
        self.examined = Some(now);
        let old = running.model.as_ref()?;
        let h = running.conditions.sample_time;
        let (model, conditions) = self
            .plan
            .blend(&self.anchors(running), now[0], self.flow, h)?;
        let figures = |model: &Model| {
            [
                model.gain(),
                model.lag_sum() + model.dead_time() + h,
                model.dead_time() + h,
            ]
        };
        let known = figures(self.aimed_at.as_ref().unwrap_or(old));
        if figures(&model)
            .iter()
            .zip(known)
            .all(|(new, known)| (new / known - 1.0).abs() < STALE)
        {
            return None;
        }
        self.aimed_at = Some(model.clone());
        Some((model, conditions.in_loop_of(&running.conditions)))
    }

    /// Makes it look afresh, after a swap that it did not ask for or that did not happen.
    pub fn forget(&mut self) {
        self.examined = None;
        self.aimed_at = None;
    }

    /// Makes a model that a test or a user has just given the point for here.
    pub fn adopt(&self, new: &mut Tuning, running: Option<&Tuning>, setpoint: Option<f64>) {
        let Some(model) = &new.model else { return };
        let at = if self.plan.by == Some(Variable::Measurement) {
            setpoint
        } else {
            self.at
        };
        let mut anchors = running.map_or_else(
            || self.plan.anchors.clone(),
            |running| self.anchors(running),
        );
        if let Some(at) = at {
            let nominal = model.with_dead_time(model.dead_time() / self.plan.slowness(self.flow));
            insert(
                &mut anchors,
                SchedulePoint::new(at, nominal, &new.conditions),
            );
        }
        new.conditions.anchors = anchors;
    }

    /// The factor on the dead time at that flow.
    pub fn slowness(&self, flow: Option<f64>) -> f64 {
        self.plan.slowness(flow)
    }

    /// The least and the greatest value of the variable at that place.
    fn range_of(&self, place: &Place) -> Option<[f64; 2]> {
        match self.plan.by {
            Some(Variable::Setpoint | Variable::Measurement) => Some(place.levels),
            Some(Variable::Flow) => Some([place.flow?; 2]),
            None => Some([0.0; 2]),
        }
    }

    /// The model at the nominal flow for that value of the variable.
    fn model_at(&self, running: &Tuning, at: f64) -> Option<Model> {
        let h = running.conditions.sample_time;
        Some(self.plan.blend(&self.anchors(running), at, None, h)?.0)
    }

    /// The same for the middle of that place.
    pub fn model_for(&self, running: &Tuning, place: &Place) -> Option<Model> {
        let [low, high] = self.range_of(place)?;
        self.model_at(running, low.midpoint(high))
    }

    /// The schedule's points, with a learnt model for the middle of that place. The points at its ends and between them
    /// change as the middle does, so the schedule keeps its shape.
    pub fn anchors_with(
        &self,
        running: &Tuning,
        model: &Model,
        conditions: &Conditions,
        place: &Place,
    ) -> Vec<SchedulePoint> {
        let mut anchors = self.anchors(running);
        let Some([low, high]) = self.range_of(place) else {
            return anchors;
        };
        let inside = anchors
            .iter()
            .map(|point| point.at)
            .filter(|at| (low..high).contains(at));
        let places: Vec<f64> = inside.chain([low, high]).collect();
        let middle = self.model_for(running, place);
        for at in places {
            let old = self.model_at(running, at).zip(middle.clone());
            let carried = match old.filter(|(old, middle)| old.integrates() == middle.integrates())
            {
                Some((old, middle)) => {
                    let ratio = |figure: fn(&Model) -> f64| {
                        Some(figure(&old) / figure(&middle))
                            .filter(|ratio| ratio.is_normal())
                            .unwrap_or(1.0)
                    };
                    let scaled = model.scaled(ratio(Model::gain), ratio(Model::lag_sum));
                    scaled.with_dead_time(model.dead_time() * ratio(Model::dead_time))
                }
                None => model.clone(),
            };
            insert(&mut anchors, SchedulePoint::new(at, carried, conditions));
        }
        anchors
    }
}

/// Adds a point, in the place of any that is very near. A full schedule loses the nearest.
fn insert(anchors: &mut Vec<SchedulePoint>, new: SchedulePoint) {
    let distances = || anchors.iter().map(|point| (point.at - new.at).abs());
    let size = distances().fold(new.at.abs(), f64::max);
    let nearest = distances().fold(f64::INFINITY, f64::min);
    let apart = (SAME_POINT * size).max(if anchors.len() < MAX_POINTS {
        0.0
    } else {
        nearest
    });
    anchors.retain(|point| (point.at - new.at).abs() > apart);
    anchors.insert(anchors.partition_point(|point| point.at < new.at), new);
}
