//! What is on a segment, for `deadtime scan`.

use super::bring_up::{self, AL_CONTROL};
use super::bus::{INIT, SETUP_PATIENCE};
use super::layout::{Layout, sync_managers};
use super::{link::Link, socket};
use crate::io::{Role, clock};
use ethercrab::Command;

/// What `scan` found at one position.
pub struct Found {
    pub name: String,
    pub inputs: Layout,
    pub outputs: Layout,
}

/// Lists a segment, and leaves it in INIT. No output is driven.
pub fn scan(interface: &str) -> Result<Vec<Found>, String> {
    // Discovery resets every terminal, which would pull the outputs from under a running daemon.
    let _claim = socket::claim(interface)?;
    let (mut link, main) = Link::new(socket::open(interface)?, false)?;
    let list = async {
        let group = bring_up::discover(&main).await?;
        let mut found = Vec::new();
        for (position, terminal) in group.iter(&main).enumerate() {
            let managers = sync_managers(&main, &terminal).await.map_err(|error| {
                format!("position {position}: its process data cannot be read: {error}")
            })?;
            let [inputs, outputs] =
                [Role::Input, Role::Output].map(|role| Layout::new(&managers, role, 0));
            found.push(Found {
                name: bring_up::name(&terminal),
                inputs,
                outputs,
            });
        }
        Command::bwr(AL_CONTROL)
            .ignore_wkc()
            .send(&main, INIT)
            .await
            .map_err(|error| error.to_string())?;
        Ok(found)
    };
    link.run(list, clock::now() + SETUP_PATIENCE)
        .map_err(|error| error.to_string())?
}
