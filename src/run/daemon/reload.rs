//! Reads the configuration again, and works out what that changes for each running loop.

use crate::config::Config;
use crate::supervisor::{Revision, SavedLoop};
use std::collections::BTreeMap;

/// The new configuration, and the loops whose settings differ.
pub struct Reloaded {
    pub config: Config,
    pub revisions: Vec<(usize, Revision)>,
}

/// It reads files and tunes, so it is not for the supervisor's thread.
pub fn prepare(running: &Config, states: &BTreeMap<String, SavedLoop>) -> Result<Reloaded, String> {
    if running.paths.is_empty() {
        return Err("the daemon was started with no file".into());
    }
    let config = Config::load(&running.paths).map_err(|error| error.to_string())?;
    let changes = running.changes_to(&config);
    if !changes.for_restart.is_empty() {
        return Err(format!("a change to `{}` needs a restart", changes.for_restart.join("`, `")));
    }
    let mut revisions = Vec::new();
    for (index, (setup, old)) in config.loops.iter().zip(&running.loops).enumerate() {
        let (name, config) = (&setup.config.name, setup.config.clone());
        let Some(state) = states.get(name).filter(|_| changes.loops.contains(name)) else { continue };
        if config.direction != old.config.direction {
            return Err(format!("a change to the direction of the loop {name} needs a restart"));
        }
        if config.feedforward.is_some() != old.config.feedforward.is_some() {
            return Err(format!("adding or removing the feedforward of the loop {name} needs a restart"));
        }
        let (edits, mut tuning) = (state.edits(&config.from_file), None);
        if edits.rule || edits.model {
            let (new, _) = state.tuning_for(&config).map_err(|problem| format!("loop {name}: {problem}"))?;
            let no_model =
                || format!("loop {name}: the new tuning needs a model; give `model`, or restart and autotune the loop");
            tuning = if state.tuning.is_some() { Some(new.ok_or_else(no_model)?) } else { new };
        }
        revisions.push((index, Revision { plan: setup.plan.clone(), config, edits, tuning }));
    }
    Ok(Reloaded { config, revisions })
}
