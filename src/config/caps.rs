//! Joins each loop whose `output` caps another to that one.

use super::plants::require_alike;
use super::{File, LoopSetup, find};
use crate::control::PulserPlan;
use crate::settings::{Invalid, require};

/// `names` are the loops', which have been joined into cascades already.
pub fn join(file: &File, names: &[&str], loops: &mut [LoopSetup]) -> Result<(), Invalid> {
    for (index, settings) in file.loops.values().enumerate() {
        let Some(name) = &settings.output.caps else {
            continue;
        };
        let key = format!("loops.{}.output.caps", names[index]);
        let capped = find(names, Some(name), &key)?;
        let (own, other) = (&loops[index].config.plan, &loops[capped].config.plan);
        require(
            other.inner.is_none() && file.loops[name].output.caps.is_none(),
            &key,
            format_args!("{name:?} drives no actuator; name the loop that does"),
        )?;
        require(
            !own.is_inner,
            &key,
            "is not for a loop inside a cascade; give this one a setpoint of its own",
        )?;
        require_alike(&loops[index], &loops[capped], &key)?;
        // Its plant gets the other loop's pulses, which its law, its guard and its test must allow for.
        let in_own_samples = |pulses: PulserPlan| {
            PulserPlan::new(
                (pulses.period as f64 * other.sample_time / own.sample_time).round() as u64,
            )
        };
        let pulser = other.pulser.map(in_own_samples);
        let unit = loops[capped].config.output_unit.clone();
        loops[capped].config.capped_by.push(names[index].into());
        let config = &mut loops[index].config;
        config.plan.caps = Some(capped);
        config.plan.pulser = pulser;
        config.caps = Some(name.clone());
        if config.output_unit.is_empty() {
            config.output_unit = unit;
        }
    }
    Ok(())
}
