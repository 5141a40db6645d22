//! Joins each loop whose `output` names another to that one.

use super::plants::require_alike;
use super::{File, LoopSetup, find};
use crate::settings::{Invalid, require};

/// `names` are the loops'.
pub fn join(file: &File, names: &[&str], loops: &mut [LoopSetup]) -> Result<(), Invalid> {
    for (outer, settings) in file.loops.values().enumerate() {
        let Some(name) = &settings.output.loop_name else {
            continue;
        };
        let key = format!("loops.{}.output.loop", names[outer]);
        let inner = find(names, Some(name), &key)?;
        let chain = || std::iter::successors(Some(inner), |&index| loops[index].config.plan.inner);
        if chain().any(|index| index == outer) {
            let cycle: Vec<&str> = [outer]
                .into_iter()
                .chain(chain())
                .map(|index| names[index])
                .collect();
            return Err(Invalid::new(
                &key,
                format_args!(
                    "makes a cycle, {}; the innermost loop must drive the plant",
                    cycle.join(" → ")
                ),
            ));
        }
        let range = loops[outer].config.plan.output_limits;
        let plan = &loops[inner].config.plan;
        require(
            !plan.is_inner,
            &key,
            format_args!("another loop gives {name:?} its setpoint already"),
        )?;
        require(
            plan.profile.is_none(),
            &key,
            format_args!("{name:?} has a profile; move that to this loop"),
        )?;
        let fits = plan.input_limits.contains(range.low) && plan.input_limits.contains(range.high);
        require(
            fits,
            &format!("loops.{}.output.range", names[outer]),
            format_args!("must be inside the `input.limits` of {name:?}"),
        )?;
        require_alike(&loops[outer], &loops[inner], &key)?;
        loops[outer].config.plan.inner = Some(inner);
        loops[inner].config.plan.is_inner = true;
        loops[outer].config.inner = Some(name.clone());
        loops[inner].config.outer = Some(names[outer].into());
        if loops[outer].config.output_unit.is_empty() {
            loops[outer].config.output_unit = loops[inner].config.input_unit.clone();
        }
    }
    Ok(())
}
