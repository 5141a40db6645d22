//! A tuning as it is stored, and the checks that it must pass to run again.

use super::{LoopConfig, filed_conditions};
use crate::control::LoopPlan;
use crate::identify::NoiseModel;
use crate::law::{Gains, LawKind, OperatingPoint};
use crate::model::{Model, ModelSettings};
use crate::settings::{Seconds, from_table, to_table};
use crate::tuning::{Conditions, SchedulePoint, Tuning, TuningSettings};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedTuning {
    pub law: LawKind,
    pub settings: toml::Table,
    pub model: Option<Model>,
    gains: Gains,
    sample_time: f64,
    uncertainty: f64,
    max_noise_gain: Option<f64>,
    #[serde(default, skip_serializing_if = "NoiseModel::is_white")]
    noise_model: NoiseModel,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    operating_point: Option<OperatingPoint>,
    detailed_model: Option<Model>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    anchors: Vec<SchedulePoint>,
    /// The time constant of the input's filter that the gains allow for, if there was one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    filter: Option<f64>,
    /// The tuning for a negative output.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cooling: Option<Box<Self>>,
}

impl SavedTuning {
    pub fn of(
        Tuning {
            law,
            settings,
            model,
            conditions,
            gains,
            cooling,
            ..
        }: &Tuning,
    ) -> Self {
        Self {
            law: *law,
            settings: to_table(settings),
            model: model.clone(),
            gains: *gains,
            sample_time: conditions.sample_time,
            uncertainty: conditions.uncertainty,
            max_noise_gain: Some(conditions.max_noise_gain).filter(|gain| gain.is_finite()),
            noise_model: conditions.noise_model.clone(),
            operating_point: conditions.operating_point,
            detailed_model: conditions.detailed_model.clone(),
            anchors: conditions.anchors.clone(),
            filter: Some(conditions.filter).filter(|&time| time > 0.0),
            cooling: cooling.as_deref().map(Self::of).map(Box::new),
        }
    }

    fn conditions(&self, plan: &LoopPlan, cooling: Option<&Tuning>) -> Conditions {
        let sample_time = plan.sample_time;
        let mut conditions = filed_conditions(plan, None);
        conditions.cooling = cooling.and_then(|side| {
            // The cooling takes its filter from the heating.
            let known = side
                .conditions
                .clone()
                .in_loop_of(&Conditions::exact(sample_time));
            Some(Box::new((side.model.clone()?, known)))
        });
        conditions.uncertainty = self.uncertainty;
        conditions.max_noise_gain = self.max_noise_gain.unwrap_or(f64::INFINITY);
        // The noise's colour is known only from one sample to the next.
        if sample_time == self.sample_time {
            conditions.noise_model = self.noise_model.clone();
        }
        conditions.operating_point = self.operating_point;
        conditions.detailed_model = self.detailed_model.clone();
        conditions.anchors = self.anchors.clone();
        conditions
    }

    /// The same gains, checked as if a user had typed them; or, at another sample time or filter, the same rule's.
    pub fn restore(&self, config: &LoopConfig) -> Result<Tuning, String> {
        let settings: TuningSettings =
            from_table(self.settings.clone()).map_err(|invalid| invalid.to_string())?;
        let h = config.plan.sample_time;
        let by_hand = TuningSettings::manual(&self.gains);
        if by_hand.gain_sign() != Some(config.plan.direction) {
            return Err("its sign is against the loop's `direction`".into());
        }
        let models = || {
            self.model
                .iter()
                .chain(self.anchors.iter().map(|point| &point.model))
        };
        models()
            .chain(&self.detailed_model)
            .try_for_each(|model| check_model(model, h))?;
        if models().any(|model| model.gain().signum() != config.plan.direction) {
            return Err("its model's sign is against the loop's `direction`".into());
        }
        let doubts = self
            .anchors
            .iter()
            .map(|point| (point.uncertainty, point.max_noise_gain));
        if doubts
            .chain([(self.uncertainty, self.max_noise_gain)])
            .any(|(share, gain)| {
                !(0.0..=10.0).contains(&share) || gain.is_some_and(|gain| gain <= 0.0)
            })
        {
            return Err("its `uncertainty` or `max_noise_gain` is out of range".into());
        }
        if !self.noise_model.is_valid() {
            return Err("its `noise_model` is out of range".into());
        }
        let cooling = self.restore_cooling(config)?;
        let conditions = self.conditions(&config.plan, cooling.as_ref());
        if h != self.sample_time || self.filter.unwrap_or(0.0) != conditions.filter {
            return Tuning::new(self.law, &settings, self.model.as_ref(), conditions)
                .map_err(|e| e.to_string());
        }
        settings
            .check(self.law)
            .and(by_hand.check(self.law))
            .map_err(|invalid| invalid.to_string())?;
        if self.model.is_none() && !by_hand.needs_no_model(self.law) {
            return Err("its gains need a model, and it has none".into());
        }
        let mut tuning = Tuning::with_gains(
            self.law,
            &settings,
            self.model.as_ref(),
            conditions,
            self.gains,
        );
        if tuning
            .robustness
            .as_ref()
            .is_some_and(|robustness| !robustness.stable)
        {
            return Err("it is unstable on its own model".into());
        }
        tuning.cooling = cooling.map(Box::new);
        Ok(tuning)
    }

    /// The cooling's tuning, if there is one and the loop still cools.
    fn restore_cooling(&self, config: &LoopConfig) -> Result<Option<Tuning>, String> {
        let Some(side) = self
            .cooling
            .as_ref()
            .filter(|_| config.plan.cooling.is_some())
        else {
            return Ok(None);
        };
        let are_alike = (self.model.as_ref().zip(side.model.as_ref()))
            .is_some_and(|(own, other)| own.integrates() == other.integrates());
        if !are_alike || side.cooling.is_some() {
            return Err("its `cooling` does not go with its model".into());
        }
        side.restore(config)
            .map(Some)
            .map_err(|problem| format!("in its `cooling`, {problem}"))
    }
}

/// Checks a saved model as one in a file is checked.
pub fn check_model(model: &Model, sample_time: f64) -> Result<(), String> {
    let num = model.num();
    let den = model.den();
    let dead_time = model.dead_time();
    // The rules read `lags` and the laws read `den`, so the two must be the same plant.
    let agree = |lags: &[f64]| {
        let of_lags = Model::from_lags(model.gain(), lags, model.integrates(), dead_time);
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-3 * b.abs();
        (of_lags.num(), of_lags.lags(), of_lags.den().len()) == (num, Some(lags), den.len())
            && of_lags.den().iter().zip(den).all(near)
    };
    if dead_time < 0.0 || !model.lags().is_none_or(agree) {
        return Err(
            "its model's dead time is negative, or its `lags` are not those of its `den`".into(),
        );
    }
    let mut typed = ModelSettings::default();
    typed.num = Some(num.to_vec());
    typed.den = Some(den.to_vec());
    typed.dead_time = Some(Seconds(dead_time));
    typed
        .build(sample_time)
        .map(drop)
        .map_err(|invalid| invalid.under("model").to_string())
}
