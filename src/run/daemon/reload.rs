//! Reads the configuration again, and works out what that changes for each running loop.

use crate::config::Config;
use crate::supervisor::{Revision, RevisionBasis};
use std::collections::BTreeMap;

/// The new configuration, and the loops whose settings differ.
pub struct Reloaded {
    pub config: Config,
    pub revisions: Vec<(usize, Revision)>,
}

/// It reads files and tunes, so it is not for the supervisor's thread.
pub fn prepare(
    running: &Config,
    bases: &BTreeMap<String, RevisionBasis>,
) -> Result<Reloaded, String> {
    if running.paths.is_empty() {
        return Err("the daemon was started with no file".into());
    }
    let config = Config::load(&running.paths).map_err(|error| error.to_string())?;
    let changes = running.changes_to(&config);
    if !changes.for_restart.is_empty() {
        return Err(format!(
            "a change to `{}` needs a restart",
            changes.for_restart.join("`, `")
        ));
    }
    let mut revisions = Vec::new();
    for (index, (setup, old)) in config.loops.iter().zip(&running.loops).enumerate() {
        let name = &setup.config.name;
        let config = setup.config.clone();
        let Some(basis) = bases.get(name).filter(|_| changes.loops.contains(name)) else {
            continue;
        };
        if config.plan.direction != old.config.plan.direction {
            return Err(format!(
                "a change to the direction of the loop {name} needs a restart"
            ));
        }
        if config.plan.disturbance_path.is_some() != old.config.plan.disturbance_path.is_some() {
            return Err(format!(
                "adding or removing the feedforward of the loop {name} needs a restart"
            ));
        }
        let revision =
            Revision::new(config, basis).map_err(|problem| format!("loop {name}: {problem}"))?;
        revisions.push((index, revision));
    }
    Ok(Reloaded { config, revisions })
}
