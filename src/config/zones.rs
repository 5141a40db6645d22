//! Joins the loops that have the same `zone_of` into a group.

use super::{File, LoopSetup, check_name};
use crate::settings::{Invalid, require};
use std::collections::BTreeMap;

/// An extruder has a dozen zones, and a tunnel kiln some tens.
const MAX_ZONES: usize = 256;

/// `names` are the loops', which have been joined into cascades already.
pub fn join(file: &File, names: &[&str], loops: &mut [LoopSetup]) -> Result<(), Invalid> {
    let mut groups: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (index, settings) in file.loops.values().enumerate() {
        if let Some(group) = &settings.zone_of {
            groups.entry(group.clone()).or_default().push(index);
        }
    }
    for (number, (group, zones)) in groups.iter().enumerate() {
        let first = names[zones[0]];
        let sample_time = loops[zones[0]].config.plan.sample_time;
        for &index in zones {
            let key = |key: &str| format!("loops.{}.{key}", names[index]);
            let config = &mut loops[index].config;
            check_name(&key("zone_of"), group)?;
            require(
                (2..=MAX_ZONES).contains(&zones.len()),
                &key("zone_of"),
                format_args!(
                    "a group takes 2 to {MAX_ZONES} loops, and {group:?} has {}; check its spelling",
                    zones.len()
                ),
            )?;
            require(
                !config.plan.is_inner,
                &key("zone_of"),
                "is for a loop that runs profiles; move it to the outermost loop of this cascade",
            )?;
            require(
                config.plan.profile.is_none(),
                &key("profile"),
                "would be this zone's alone; move it to [profiles.NAME], which all zones share",
            )?;
            require(
                config.plan.sample_time == sample_time,
                &key("sample_time"),
                format_args!("must be that of {first:?}, since zones share their profile's clock"),
            )?;
            config.plan.zone_of = Some(number);
            config.zone_of = Some(group.clone());
        }
    }
    Ok(())
}
