//! What `ctl tune LOOP KEY=VALUE…` means.

use crate::law::LawKind;
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, Seconds, from_table};
use crate::tuning::{Rule, Tuning, TuningSettings};
use toml::Table;

const MODEL_KEYS: [&str; 6] = ["gain", "lags", "integrator", "num", "den", "dead_time"];

/// The keys of a retune, by what they change.
pub struct Changes {
    law: Option<LawKind>,
    tuning: TuningSettings,
    model: ModelSettings,
}

impl Changes {
    /// Refuses an unknown key or a wrong type, which needs no running loop.
    pub fn read(changes: &Table) -> Result<Self, Invalid> {
        let (model, mut tuning): (Table, Table) =
            changes.clone().into_iter().partition(|(key, _)| MODEL_KEYS.contains(&key.as_str()));
        let law = tuning.remove("law").map(|name| name.as_str().unwrap_or("").parse());
        let law = law.transpose().map_err(|problem: String| Invalid::new("law", problem))?;
        Ok(Self { law, tuning: from_table(tuning)?, model: from_table(model)? })
    }
}

/// The law, settings and model after `changes`. Keys that are not named stay as they are, but a
/// new rule or law starts from its own defaults, and a gain set by hand from the running gains.
pub fn amended(
    mut law: LawKind,
    settings: &TuningSettings,
    running: Option<&Tuning>,
    changes: &Table,
    sample_time: f64,
) -> Result<(LawKind, TuningSettings, Option<Model>), Invalid> {
    let Changes { law: new_law, tuning: named, model: model_changes } = Changes::read(changes)?;
    let rule = settings.rule_for(law);
    let by_hand = named.rule.map_or(named.kp.or(named.ki).or(named.kd).is_some(), |rule| rule == Rule::Manual);
    let changes_family = new_law.is_some_and(|new| (new == LawKind::PredictivePi) != (law == LawKind::PredictivePi));
    let mut base = match running {
        _ if changes_family => TuningSettings::default(),
        Some(tuning) if by_hand && rule != Rule::Manual => TuningSettings::manual(&tuning.gains),
        _ if named.rule.is_some_and(|new| new != rule) || (by_hand && rule != Rule::Manual) => {
            TuningSettings::default()
        }
        _ if new_law.is_some_and(|new| !rule.laws().contains(&new)) => TuningSettings::default(),
        _ => settings.clone(),
    };
    if new_law.is_some_and(|new| new != law) {
        base.ksp = None;
    }
    law = new_law.unwrap_or(if named.rule.is_some_and(|rule| !rule.laws().contains(&law)) {
        named.default_law()
    } else {
        law
    });
    let mut table = base.to_table();
    table.extend(named.to_table());
    let settings: TuningSettings = from_table(table)?;
    settings.check(law)?;

    let model = running.and_then(|tuning| tuning.model.clone());
    if model_changes == ModelSettings::default() {
        return Ok((law, settings, model));
    }
    Ok((law, settings, Some(amended_model(model.as_ref(), model_changes).build(sample_time)?)))
}

fn amended_model(model: Option<&Model>, mut named: ModelSettings) -> ModelSettings {
    let Some(model) = model else { return named };
    named.dead_time.get_or_insert(Seconds(model.dead_time()));
    let names_lags = named.gain.is_some() || named.lags.is_some() || named.integrator.is_some();
    if names_lags || (model.lags().is_some() && named.num.is_none() && named.den.is_none()) {
        let reduced = model.reduced(usize::MAX);
        named.gain.get_or_insert(model.gain());
        named.lags.get_or_insert(reduced.lags().unwrap_or_default().iter().copied().map(Seconds).collect());
        named.integrator.get_or_insert(model.integrates());
    } else {
        named.num.get_or_insert(model.num().to_vec());
        named.den.get_or_insert(model.den().to_vec());
    }
    named
}
