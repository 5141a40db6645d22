//! What `ctl tune LOOP KEY=VALUE…` means.

use super::{LoopConfig, filed_conditions};
use crate::law::LawKind;
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, Seconds, by_name, from_table, require};
use crate::tuning::{Conditions, Rule, Tuning, TuningSettings};
use toml::Table;

const MODEL_KEYS: [&str; 6] = ["gain", "lags", "integrator", "num", "den", "dead_time"];

/// All that a tuning is computed from.
pub struct TuningRequest {
    pub law: LawKind,
    pub settings: TuningSettings,
    pub model: Option<Model>,
    pub conditions: Conditions,
}

impl TuningRequest {
    /// The tuning that was asked for, on the running model, with a user's changes.
    pub fn amended(config: &LoopConfig, changes: &Table) -> Result<Self, Invalid> {
        let new = amended(config, changes)?;
        let sign = new
            .model
            .as_ref()
            .map(|model| model.gain().signum())
            .or(new.settings.gain_sign());
        let wrong_sign =
            "that gain has the wrong sign for this loop's `direction`, so the loop would run away";
        require(
            sign.is_none_or(|sign| sign == config.plan.direction),
            "",
            wrong_sign,
        )?;
        Ok(new)
    }

    /// Works the tuning out. This may take a while.
    pub fn tune(self) -> Result<Tuning, Invalid> {
        Tuning::new(
            self.law,
            &self.settings,
            self.model.as_ref(),
            self.conditions,
        )
    }
}

/// The keys of a retune, by what they change.
pub struct Changes {
    law: Option<LawKind>,
    tuning: TuningSettings,
    model: ModelSettings,
}

impl Changes {
    /// Refuses an unknown key or a wrong type, which needs no running loop.
    pub fn read(changes: &Table) -> Result<Self, Invalid> {
        let (model, mut tuning): (Table, Table) = changes
            .clone()
            .into_iter()
            .partition(|(key, _)| MODEL_KEYS.contains(&key.as_str()));
        if let Some(key) = tuning
            .keys()
            .find(|key| ["lag", "delay", "deadtime", "dead-time"].contains(&key.as_str()))
        {
            return Err(Invalid::new(
                key,
                format_args!("unknown key; the model's are `{}`", MODEL_KEYS.join("`, `")),
            ));
        }
        let law = tuning
            .remove("law")
            .map(|name| by_name(name.as_str().unwrap_or("")));
        let law = law
            .transpose()
            .map_err(|problem: String| Invalid::new("law", problem))?;
        Ok(Self {
            law,
            tuning: from_table(tuning)?,
            model: from_table(model)?,
        })
    }
}

/// Keys that are not named stay as they are, but a new rule or law starts from its own defaults, and a gain set by
/// hand from the running gains.
fn amended(config: &LoopConfig, changes: &Table) -> Result<TuningRequest, Invalid> {
    let (mut law, settings) = config.asked();
    let running = config.running();
    let Changes {
        law: new_law,
        tuning: named,
        model: model_changes,
    } = Changes::read(changes)?;
    let rule = settings.rule_for(law);
    let names_a_gain = ["kp", "ki", "kd"]
        .iter()
        .any(|gain| named.get(gain).is_some());
    let by_hand = named.rule.map_or(names_a_gain, |rule| rule == Rule::Manual);
    let changes_family =
        new_law.is_some_and(|new| (new == LawKind::PredictivePi) != (law == LawKind::PredictivePi));
    let mut base = match running {
        _ if changes_family => TuningSettings::default(),
        Some(tuning) if by_hand && rule != Rule::Manual => TuningSettings::manual(&tuning.gains),
        _ if named.rule.is_some_and(|new| new != rule) || (by_hand && rule != Rule::Manual) => {
            TuningSettings::default()
        }
        _ if new_law.is_some_and(|new| !rule.laws().contains(&new)) => TuningSettings::default(),
        _ => settings,
    };
    if new_law.is_some_and(|new| new != law) {
        base = base.without("ksp");
    }
    law = new_law.unwrap_or(
        if named.rule.is_some_and(|rule| !rule.laws().contains(&law)) {
            named.default_law()
        } else {
            law
        },
    );
    let settings = base.with_all(named);
    settings.check(law)?;

    let mut model = running.and_then(|tuning| tuning.model.clone());
    if model_changes != ModelSettings::default() {
        model = Some(amended_model(model.as_ref(), model_changes).build(config.plan.sample_time)?);
    }
    // What a test found out about its own model says nothing of another.
    let conditions = match running {
        Some(tuning) if tuning.model == model => tuning.conditions.clone(),
        Some(tuning) => Conditions::exact(config.plan.sample_time).in_loop_of(&tuning.conditions),
        None => filed_conditions(&config.plan, None),
    };
    Ok(TuningRequest {
        law,
        settings,
        model,
        conditions,
    })
}

fn amended_model(model: Option<&Model>, mut named: ModelSettings) -> ModelSettings {
    let Some(model) = model else { return named };
    named.dead_time.get_or_insert(Seconds(model.dead_time()));
    let names_lags = named.gain.is_some() || named.lags.is_some() || named.integrator.is_some();
    if names_lags || (model.lags().is_some() && named.num.is_none() && named.den.is_none()) {
        let reduced = model.reduced(usize::MAX);
        named.gain.get_or_insert(model.gain());
        named.lags.get_or_insert(
            reduced
                .lags()
                .unwrap_or_default()
                .iter()
                .copied()
                .map(Seconds)
                .collect(),
        );
        named.integrator.get_or_insert(model.integrates());
    } else {
        named.num.get_or_insert(model.num().to_vec());
        named.den.get_or_insert(model.den().to_vec());
    }
    named
}
