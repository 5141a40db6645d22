//! What is kept of a loop across a restart or a reload, and how that is joined with its file.
//!
//! These types are the stored format: a change to them needs a new version and a migration.

use super::LoopConfig;
use super::Variable;
use super::report::{Source, Sources};
use crate::control::{Fault, LoopPlan, Mode, ProfilePosition, ProfileState, Resume};
use crate::law::{Gains, LawKind};
use crate::model::{Model, ModelSettings};
use crate::settings::{Seconds, from_table, to_table};
use crate::tuning::{Conditions, SchedulePoint, Tuning, TuningSettings};
use serde::{Deserialize, Serialize};
use strum::VariantArray;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedLoop {
    pub setpoint: Option<f64>,
    /// Auto or manual, even during a test or a fault.
    pub mode: Mode,
    /// In manual the output, and in auto the one that holds `measurement`.
    pub output: f64,
    pub measurement: Option<f64>,
    pub fault: Option<LatchedFault>,
    pub tuning: Option<SavedTuning>,
    /// Oldest first.
    pub earlier: Vec<SavedTuning>,
    /// What the configuration said at the time, by which an edit to it is known.
    pub file: FileValues,
    /// The output's device and channel, or `None` for the emulated plant.
    #[serde(default)]
    pub wired_to: Option<String>,
    /// It had left the configuration, so its mode and output are older than the rest of the state.
    #[serde(default)]
    pub absent: bool,
    /// If one is under way.
    #[serde(default)]
    pub profile: Option<SavedProfile>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedProfile {
    paused: bool,
    /// Seconds.
    elapsed: f64,
    /// The measurement at which it began, once it has.
    from: Option<f64>,
}

impl SavedProfile {
    pub fn of(ProfilePosition { state, time, from }: ProfilePosition, sample_time: f64) -> Option<Self> {
        state.is_active().then_some(Self {
            paused: state == ProfileState::Paused,
            elapsed: time * sample_time,
            from: Some(from).filter(|from| from.is_finite()),
        })
    }

    fn restore(self, plan: &LoopPlan) -> Option<ProfilePosition> {
        let sound =
            self.elapsed >= 0.0 && self.from.is_none_or(|from| plan.input_limits.contains(from) && from.abs() < 1e30);
        let state = if self.paused { ProfileState::Paused } else { ProfileState::Running };
        sound.then_some(ProfilePosition {
            state,
            time: self.elapsed / plan.sample_time,
            from: self.from.unwrap_or(f64::NAN),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileValues {
    pub setpoint: Option<f64>,
    pub mode: Mode,
    pub law: LawKind,
    pub tuning: toml::Table,
    pub model: Option<Model>,
    /// Each segment's level, rate and time.
    #[serde(default)]
    pub profile: Vec<[Option<f64>; 3]>,
    /// What the schedule goes by, the nominal flow, and the schedule's points.
    #[serde(default)]
    pub schedule: (Option<Variable>, Option<f64>, Vec<SchedulePoint>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedTuning {
    law: LawKind,
    settings: toml::Table,
    model: Option<Model>,
    gains: Gains,
    sample_time: f64,
    uncertainty: f64,
    max_noise_gain: Option<f64>,
    detailed_model: Option<Model>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    anchors: Vec<SchedulePoint>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum LatchedFault {
    BelowLimit,
    AboveLimit,
    Overflow,
    NoResponse,
    Stuck,
}

impl LatchedFault {
    pub fn of(fault: Fault) -> Option<Self> {
        Self::VARIANTS.iter().copied().find(|latched| latched.fault() == fault)
    }

    fn fault(self) -> Fault {
        match self {
            Self::BelowLimit => Fault::BelowLimit,
            Self::AboveLimit => Fault::AboveLimit,
            Self::Overflow => Fault::Overflow,
            Self::NoResponse => Fault::NoResponse,
            Self::Stuck => Fault::Stuck,
        }
    }
}

impl SavedTuning {
    pub fn of(Tuning { law, settings, model, conditions, gains, .. }: &Tuning) -> Self {
        Self {
            law: *law,
            settings: to_table(settings),
            model: model.clone(),
            gains: *gains,
            sample_time: conditions.sample_time,
            uncertainty: conditions.uncertainty,
            max_noise_gain: Some(conditions.max_noise_gain).filter(|gain| gain.is_finite()),
            detailed_model: conditions.detailed_model.clone(),
            anchors: conditions.anchors.clone(),
        }
    }

    fn conditions(&self, sample_time: f64) -> Conditions {
        let mut conditions = Conditions::exact(sample_time);
        conditions.uncertainty = self.uncertainty;
        conditions.max_noise_gain = self.max_noise_gain.unwrap_or(f64::INFINITY);
        conditions.detailed_model = self.detailed_model.clone();
        conditions.anchors = self.anchors.clone();
        conditions
    }

    /// The same gains, checked as if a user had typed them; or, at another sample time, the same rule's.
    fn restore(&self, config: &LoopConfig) -> Result<Tuning, String> {
        let settings: TuningSettings = from_table(self.settings.clone()).map_err(|invalid| invalid.to_string())?;
        let (h, by_hand) = (config.sample_time, TuningSettings::manual(&self.gains));
        if by_hand.gain_sign() != Some(config.direction) {
            return Err("its sign is against the loop's `direction`".into());
        }
        let models = || self.model.iter().chain(self.anchors.iter().map(|point| &point.model));
        models().chain(&self.detailed_model).try_for_each(|model| check_model(model, h))?;
        if models().any(|model| model.gain().signum() != config.direction) {
            return Err("its model's sign is against the loop's `direction`".into());
        }
        let doubts = self.anchors.iter().map(|point| (point.uncertainty, point.max_noise_gain));
        if doubts
            .chain([(self.uncertainty, self.max_noise_gain)])
            .any(|(share, gain)| !(0.0..=10.0).contains(&share) || gain.is_some_and(|gain| gain <= 0.0))
        {
            return Err("its `uncertainty` or `max_noise_gain` is out of range".into());
        }
        if h != self.sample_time {
            return Tuning::new(self.law, &settings, self.model.as_ref(), self.conditions(h))
                .map_err(|e| e.to_string());
        }
        settings.check(self.law).and(by_hand.check(self.law)).map_err(|invalid| invalid.to_string())?;
        if self.model.is_none() && !by_hand.needs_no_model(self.law) {
            return Err("its gains need a model, and it has none".into());
        }
        let tuning = Tuning::with_gains(self.law, &settings, self.model.as_ref(), self.conditions(h), self.gains);
        if tuning.robustness.as_ref().is_some_and(|robustness| !robustness.stable) {
            return Err("it is unstable on its own model".into());
        }
        Ok(tuning)
    }
}

/// Checks a saved model as one in a file is checked.
fn check_model(model: &Model, sample_time: f64) -> Result<(), String> {
    let (num, den, dead_time) = (model.num(), model.den(), model.dead_time());
    // The rules read `lags` and the laws read `den`, so the two must be the same plant.
    let agree = |lags: &[f64]| {
        let of_lags = Model::from_lags(model.gain(), lags, model.integrates(), dead_time);
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-3 * b.abs();
        (of_lags.num(), of_lags.lags(), of_lags.den().len()) == (num, Some(lags), den.len())
            && of_lags.den().iter().zip(den).all(near)
    };
    if dead_time < 0.0 || !model.lags().is_none_or(agree) {
        return Err("its model's dead time is negative, or its `lags` are not those of its `den`".into());
    }
    let (num, den, dead_time) = (Some(num.to_vec()), Some(den.to_vec()), Some(Seconds(dead_time)));
    let typed = ModelSettings { num, den, dead_time, ..ModelSettings::default() };
    typed.build(sample_time).map(drop).map_err(|invalid| invalid.under("model").to_string())
}

/// Which of a loop's values have been edited in its file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Edits {
    pub setpoint: bool,
    pub mode: bool,
    /// The law or the `tuning` table.
    pub rule: bool,
    pub model: bool,
}

impl SavedLoop {
    pub fn edits(&self, now: &FileValues) -> Edits {
        // Taking a model out of the file takes away only that model, and never an autotuned one.
        let runs_filed_model = self.tuning.as_ref().is_some_and(|tuning| tuning.model == self.file.model);
        Edits {
            setpoint: now.setpoint.is_some() && now.setpoint != self.file.setpoint,
            mode: now.mode != self.file.mode,
            rule: (now.law, &now.tuning) != (self.file.law, &self.file.tuning),
            model: ((now.model.is_some() || runs_filed_model) && now.model != self.file.model)
                || (now.schedule != self.file.schedule && self.file.schedule != Default::default())
                || now.schedule.2 != self.file.schedule.2,
        }
    }

    /// The tuning to run, and where it is from. Of the model and the rule, the file's wins where it was edited.
    pub fn tuning_for(&self, config: &LoopConfig) -> Result<(Option<Tuning>, Source), String> {
        let edits = self.edits(&config.from_file);
        let Some(saved) = self.tuning.as_ref().filter(|_| !(edits.model && edits.rule)) else {
            return Ok((config.tuning.clone(), Source::File));
        };
        let tuning = if edits.model {
            // Gains that were set by hand for another model mean nothing for this one.
            let kept =
                from_table::<TuningSettings>(saved.settings.clone()).ok().filter(|kept| kept.gain_sign().is_none());
            let retuned = kept.map(|kept| {
                Tuning::new(saved.law, &kept, config.from_file.model.as_ref(), Conditions::exact(config.sample_time))
            });
            return Ok((retuned.and_then(Result::ok).or(config.tuning.clone()), Source::File));
        } else if edits.rule {
            let Ok(Tuning { model: Some(model), conditions, .. }) = saved.restore(config) else {
                return Ok((config.tuning.clone(), Source::File));
            };
            Tuning::new(config.law, &config.settings, Some(&model), conditions)
                .map_err(|e| e.under("tuning").to_string())?
        } else {
            saved.restore(config)?
        };
        let as_filed =
            config.tuning.as_ref().is_some_and(|filed| (filed.gains, &filed.model) == (tuning.gains, &tuning.model));
        Ok((Some(tuning), if as_filed { Source::File } else { Source::State }))
    }

    /// For a loop that may now drive another plant. It keeps its fault, and its tunings for a `rollback`.
    pub fn restore_rewired(&self, plan: &mut LoopPlan, config: &mut LoopConfig) {
        config.earlier =
            self.earlier.iter().chain(&self.tuning).filter_map(|saved| saved.restore(config).ok()).collect();
        plan.resume.fault = self.fault.map(LatchedFault::fault);
    }

    /// Makes a loop, as its file gives it, start from this state. Only a `recent` one gives it its mode and output.
    /// Returns what could not be restored.
    pub fn restore(&self, plan: &mut LoopPlan, config: &mut LoopConfig, recent: bool) -> Vec<String> {
        let (edits, mut lost, mut sources) = (self.edits(&config.from_file), Vec::new(), Sources::default());
        config.earlier = self.earlier.iter().filter_map(|earlier| earlier.restore(config).ok()).collect();
        // Whatever comes of an edit, `rollback` can undo it, so a slip in the file costs no autotuned model.
        let before = self.tuning.as_ref().filter(|_| edits.rule || edits.model);
        config.earlier.extend(before.and_then(|saved| saved.restore(config).ok()));
        match self.tuning_for(config) {
            Ok((Some(tuning), source)) => {
                (config.law, config.settings, sources.tuning) = (tuning.law, tuning.settings.clone(), source);
                config.tuning = Some(tuning);
            }
            Ok((None, _)) => {}
            Err(problem) => lost.push(format!("the saved tuning is not used, since {problem}")),
        }
        if let Some(setpoint) = self.setpoint.filter(|_| !edits.setpoint && self.setpoint != plan.setpoint) {
            if plan.input_limits.contains(setpoint) && setpoint.abs() < 1e30 {
                (plan.setpoint, sources.setpoint) = (Some(setpoint), Source::State);
            } else {
                lost.push(format!(
                    "the saved setpoint of {setpoint:?} is not used, since it is outside `input.limits`"
                ));
            }
        }
        let recent = recent && !self.absent;
        if recent && !edits.mode {
            let mode = if self.mode == Mode::Auto { Mode::Auto } else { Mode::Manual };
            sources.mode = if std::mem::replace(&mut plan.mode, mode) == mode { Source::File } else { Source::State };
        }
        // An output that a law gave must not become a manual one that nobody chose.
        let same_mode = plan.mode == self.mode && (plan.mode == Mode::Manual || config.tuning.is_some());
        let mut output = (recent && same_mode && self.fault.is_none()).then_some(self.output);
        // The range may now be in other units, and its nearest end full power.
        if let Some(wild) = output.take_if(|output| !plan.output_limits.contains(*output)) {
            lost.push(format!("the saved output of {wild:?} is not used, since it is outside `output.range`"));
        }
        let measurement = self.measurement.filter(|&level| plan.input_range.contains(level) && level.abs() < 1e30);
        let same_course = recent && self.file.profile == config.from_file.profile && plan.parts.profile.is_some();
        let resumed = self.profile.filter(|_| same_course).and_then(|profile| profile.restore(plan));
        if self.profile.is_some() && resumed.is_none() {
            lost.push("its profile is not resumed, since the stop was too long or the profile has changed".into());
        }
        // One that starts by itself does not start again after a mere restart.
        let profile = if recent { resumed.unwrap_or_default() } else { plan.resume.profile };
        plan.resume = Resume { output, measurement, fault: self.fault.map(LatchedFault::fault), profile };
        config.sources = sources;
        lost
    }
}
