//! Tuning: a model in, gains and margins out.

mod knob;
mod margins;
mod response;
mod rules;
mod settings;

pub use knob::{Knob, KnobKind, KnobValue};
pub use margins::Robustness;
pub use response::{Curves, Response};
pub use rules::{Rule, lambda_for_peak};
pub use settings::TuningSettings;

use crate::identify::{NoiseModel, Quality};
use crate::law::{Gains, Law, LawKind, Limits, OperatingPoint};
use crate::model::{Complex, Model};
use crate::settings::{Invalid, require, rounded};

/// The RMS that the sensor's noise may have in the output, as a share of the output's range.
const OUTPUT_NOISE: f64 = 0.05;

/// A filter that is shorter than this passes each reading as it is.
const SHORTEST_FILTER_SAMPLES: f64 = 0.05;

/// The integral action decides at about this share of the ultimate frequency.
const INTEGRAL_FREQUENCY: f64 = 0.1;

/// A loop that is tuned to its dead time has a gain of 1 or more up to this share of the ultimate frequency.
const CROSSOVER_SHARE: f64 = 0.125;
/// No loop is taken to be more than this many times slower than that.
const MOST_SLOWING: f64 = 100.0;

/// A law has made its first move within this many samples.
const KICK_SAMPLES: usize = 3;

/// What a rule knows of the loop besides its model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The time between two samples, in seconds.
    pub sample_time: f64,
    /// How far the plant's response near the ultimate frequency may be from the model's, as a
    /// share of it.
    pub uncertainty: f64,
    /// The largest RMS output per RMS measurement noise that the actuator should see.
    pub max_noise_gain: f64,
    /// How that noise is spread over frequency.
    pub noise_model: NoiseModel,
    /// Where the model was found, if in a test.
    pub operating_point: Option<OperatingPoint>,
    /// A closer description of the plant than the model is.
    pub detailed_model: Option<Model>,
    /// For a scheduled loop, the points that the model was blended from, in order.
    pub anchors: Vec<SchedulePoint>,
    /// The time constant of the input's filter, in seconds. The models are those of the plant alone.
    pub filter: f64,
    /// For a loop that heats and cools, the model for a negative output, and how well that is known. Its gain has the
    /// sign of the heating's.
    pub cooling: Option<Box<(Model, Conditions)>>,
}

/// The model at one point of a schedule, with its dead time at the nominal flow. It is part of the saved state.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct SchedulePoint {
    /// The value of the variable that the schedule goes by.
    pub at: f64,
    /// The plant at that value.
    pub model: Model,
    /// The same as [`Conditions::uncertainty`].
    pub uncertainty: f64,
    /// The same as [`Conditions::max_noise_gain`], if there is such a limit.
    pub max_noise_gain: Option<f64>,
}

impl SchedulePoint {
    /// A point whose model is known as well as `conditions` say.
    pub fn new(at: f64, model: Model, conditions: &Conditions) -> Self {
        Self {
            at,
            model,
            uncertainty: conditions.uncertainty,
            max_noise_gain: Some(conditions.max_noise_gain).filter(|gain| gain.is_finite()),
        }
    }
}

impl Conditions {
    /// For a model that was fitted to a record.
    pub fn after_test(quality: &Quality, sample_time: f64, output_span: Option<f64>) -> Self {
        Self {
            sample_time,
            anchors: Vec::new(),
            filter: 0.0,
            cooling: None,
            noise_model: quality.noise_model.clone(),
            operating_point: None,
            detailed_model: quality.detailed_model.clone(),
            uncertainty: quality.uncertainty.as_ref().map_or(0.02, |u| u.response),
            max_noise_gain: output_span
                .map_or(f64::INFINITY, |span| OUTPUT_NOISE * span / quality.noise),
        }
    }

    /// For a model that is taken as exact, with a sensor of unknown noise.
    pub fn exact(sample_time: f64) -> Self {
        Self {
            sample_time,
            uncertainty: 0.0,
            max_noise_gain: f64::INFINITY,
            noise_model: NoiseModel::default(),
            operating_point: None,
            detailed_model: None,
            anchors: Vec::new(),
            filter: 0.0,
            cooling: None,
        }
    }

    /// The same, with the filter and the cooling of the loop that had `other`.
    #[must_use]
    pub fn in_loop_of(self, other: &Self) -> Self {
        Self {
            filter: other.filter,
            cooling: other.cooling.clone(),
            ..self
        }
    }

    /// A model as the law sees it, through the input's filter.
    pub fn filtered(&self, model: &Model) -> Model {
        let is_felt = self.filter > SHORTEST_FILTER_SAMPLES * self.sample_time;
        model.with_lag(if is_felt { self.filter } else { 0.0 })
    }
}

/// A law and its gains, with all that they were derived from. [`Tuning::new`] gives only stable ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The law.
    pub law: LawKind,
    /// The rule and its knobs.
    pub settings: TuningSettings,
    /// The model that the law predicts with. Gains that were set by hand may have none.
    pub model: Option<Model>,
    /// What else the rule knew.
    pub conditions: Conditions,
    /// What the rule gave.
    pub gains: Gains,
    /// The margins on the model, if there is one.
    pub robustness: Option<Robustness>,
    /// The same rule on the cooling's model, if `conditions` have one.
    pub cooling: Option<Box<Tuning>>,
}

impl Tuning {
    /// Applies the rule in `settings`. An error's key is one of `settings`.
    pub fn new(
        law: LawKind,
        settings: &TuningSettings,
        model: Option<&Model>,
        conditions: Conditions,
    ) -> Result<Self, Invalid> {
        let tuning = Self::on_paper(law, settings, model, conditions)?;
        for (side, name) in tuning.sides() {
            let unstable = format_args!(
                "the {name}tuning ({}) is unstable on its own model; choose a gentler one, or a shorter `sample_time`",
                side.gains
            );
            require(
                side.robustness.as_ref().is_none_or(|r| r.stable),
                "",
                unstable,
            )?;
        }
        Ok(tuning)
    }

    /// The same, whether stable or not: to be shown, never to be run.
    pub fn on_paper(
        law: LawKind,
        settings: &TuningSettings,
        model: Option<&Model>,
        conditions: Conditions,
    ) -> Result<Self, Invalid> {
        let rule = settings.read(law)?;
        let refusal =
            |why: &str| Invalid::new("rule", format_args!("`{}` {why}", settings.rule_for(law)));
        let gains = match model {
            None => rule.gains_without_model().unwrap_or_else(|| {
                Err(refusal("needs a model; give `model`, or autotune the loop"))
            }),
            Some(model) if model.integrates() && !rule.suits_integrating_plants() => Err(refusal(
                "is not made for a plant that integrates; use `optimal` with `sp-pid`",
            )),
            Some(model) => rule.gains(&conditions.filtered(model), &conditions),
        }?;
        let mut tuning = Self::with_gains(law, settings, model, conditions, gains);
        tuning.cooling = tuning.for_cooling().transpose()?.map(Box::new);
        Ok(tuning)
    }

    /// The same rule on the cooling's model, if there is one.
    fn for_cooling(&self) -> Option<Result<Self, Invalid>> {
        let (heating, (model, known)) = self
            .model
            .as_ref()
            .zip(self.conditions.cooling.as_deref())?;
        if heating.integrates() != model.integrates() {
            return Some(Err(Invalid::new(
                "",
                "the models of heating and cooling must both integrate, or neither",
            )));
        }
        // Gains by hand are scaled so that neither the proportional nor the integral action grows.
        let ultimate = heating.ultimate_frequency(self.conditions.sample_time);
        let [quick, slow] = [1.0, INTEGRAL_FREQUENCY].map(|factor| {
            let s = Complex::new(0.0, factor * ultimate);
            (heating.delay_free_at(s) / model.delay_free_at(s)).norm()
        });
        let conditions = Conditions {
            filter: self.conditions.filter,
            ..known.clone()
        };
        Some(Self::on_paper(
            self.law,
            &self.settings.scaled(quick.min(slow)),
            Some(model),
            conditions,
        ))
    }

    /// This tuning and the cooling's, each with the word that names it in a message.
    fn sides(&self) -> impl Iterator<Item = (&Self, &'static str)> {
        [(self, "")]
            .into_iter()
            .chain(self.cooling.as_deref().map(|side| (side, "cooling's ")))
    }

    /// The tuning that acts at that output.
    pub fn side_at(&self, output: f64) -> &Self {
        self.cooling
            .as_deref()
            .filter(|_| output < 0.0)
            .unwrap_or(self)
    }

    /// The model as the law sees it, through the input's filter.
    pub fn filtered_model(&self) -> Option<Model> {
        self.model
            .as_ref()
            .map(|model| self.conditions.filtered(model))
    }

    /// A tuning whose gains were worked out before, as when it is read from a file. Nothing is checked, so the
    /// caller must see that `robustness` is stable before it runs them.
    pub fn with_gains(
        law: LawKind,
        settings: &TuningSettings,
        model: Option<&Model>,
        conditions: Conditions,
        gains: Gains,
    ) -> Self {
        let robustness = model
            .map(|model| conditions.filtered(model))
            .map(|model| Robustness::of(&gains, &model, &model, conditions.sample_time));
        Self {
            law,
            settings: settings.clone(),
            model: model.cloned(),
            conditions,
            gains,
            robustness,
            cooling: None,
        }
    }

    /// The rule that gave the gains.
    pub fn rule(&self) -> Rule {
        self.settings.rule_for(self.law)
    }

    /// The model's dead time in whole samples.
    pub fn delay_samples(&self) -> u64 {
        self.model.as_ref().map_or(0, |model| {
            (model.dead_time() / self.conditions.sample_time) as u64
        })
    }

    /// The law that runs this tuning, at rest.
    pub fn build_law(&self) -> Law {
        let h = self.conditions.sample_time;
        let model = self.filtered_model();
        let law = Law::new(&self.gains, model.as_ref(), h);
        let cooling = self
            .cooling
            .as_ref()
            .and_then(|side| Some((side.build_law(), side.filtered_model()?)));
        match model.zip(cooling) {
            Some((model, (other_law, other_model))) => {
                Law::heat_cool([law, other_law], [&model, &other_model], h)
            }
            None => law.tested_at(self.conditions.operating_point),
        }
    }

    /// The samples by which the loop lags behind a ramp.
    pub fn ramp_lag(&self) -> f64 {
        let (Some(model), h) = (&self.filtered_model(), self.conditions.sample_time) else {
            return 0.0;
        };
        let samples =
            (30.0 * (model.dead_time() + model.lag_sum()) / h).clamp(1000.0, 2e6) as usize;
        let lag: f64 = response::closed_loop_errors(&self.gains, model, model, h, 1.0, 0.0)
            .take(samples)
            .sum();
        // A loop that overshoots has made its lag up by the end, but still starts a dead time late.
        lag.max(if model.integrates() {
            0.0
        } else {
            model.dead_time() / h
        })
    }

    /// The size of the loop gain at `omega` rad/s, if there is a model.
    pub fn loop_gain(&self, omega: f64) -> Option<f64> {
        let model = &self.filtered_model()?;
        Some(margins::loop_gain(
            &self.gains,
            model,
            self.conditions.sample_time,
            omega,
        ))
    }

    /// The highest frequency at which the loop works, in rad/s, if there is a model. That is the plant's ultimate
    /// frequency, unless the tuning is much gentler than the dead time asks for.
    pub fn working_frequency(&self) -> Option<f64> {
        let model = self.filtered_model()?;
        let mut omega = model.ultimate_frequency(self.conditions.sample_time);
        let lowest = omega / MOST_SLOWING;
        while omega > lowest && self.loop_gain(CROSSOVER_SHARE * omega)? < 1.0 {
            omega /= 1.25;
        }
        Some(omega)
    }

    /// The most that the output moves at once for a unit step of the setpoint. That is how the noise of an outer loop
    /// reaches it.
    pub fn setpoint_kick(&self) -> f64 {
        let kick = |step: f64| {
            let mut law = self.build_law();
            (0..KICK_SAMPLES).map(move |_| law.step(step, 0.0, Limits::NONE).abs())
        };
        kick(1.0).chain(kick(-1.0)).fold(0.0, f64::max)
    }

    /// The next rung down the detuning ladder, unless this is the last.
    pub fn gentler(&self) -> Option<TuningSettings> {
        self.settings
            .gentler(self.law, self.model.as_ref()?, self.conditions.sample_time)
    }

    /// What a user should know before trusting this tuning.
    pub fn warnings(&self) -> Vec<String> {
        let (Some(model), Some(robustness)) = (&self.model, &self.robustness) else {
            return Vec::new();
        };
        let mut warnings = Vec::new();
        let h = self.conditions.sample_time;
        if model.ultimate_frequency(h) * h > 0.3 {
            warnings.push(format!(
                "the sample time of {} s limits this loop more than the plant does; a shorter one would control better",
                rounded(h)
            ));
        }
        if !robustness.stable {
            warnings.push(
                "these gains are unstable on this model, so a loop that has the model refuses them"
                    .into(),
            );
        }
        warnings.extend(self.sides().filter_map(|(side, name)| {
            let ms = side
                .robustness
                .as_ref()
                .filter(|r| r.stable && r.ms > 2.5)?
                .ms;
            Some(format!(
                "{name}Ms is {}, so the loop will ring; 1.4 to 2 is usual",
                rounded(ms)
            ))
        }));
        warnings
    }
}
