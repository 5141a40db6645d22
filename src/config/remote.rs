//! A loop's `remote_setpoint`. `docs/parts.md` says what each key means.

use super::signals::{Input, find_input};
use super::{File, LoopSetup};
use crate::control::{LoopPlan, RemotePlan, Watched};
use crate::law::Limits;
use crate::settings::{Invalid, require};
use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Selection {
    Local,
    #[default]
    Remote,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RemoteSettings {
    signal: String,
    ratio: Option<f64>,
    #[serde(default)]
    bias: f64,
    limits: Option<[f64; 2]>,
    fallback: Option<f64>,
    #[serde(default)]
    mode: Selection,
}

impl RemoteSettings {
    fn plan(&self, input: &Input, of_loop: &LoopPlan) -> Result<RemotePlan, Invalid> {
        require(
            !of_loop.is_inner,
            "",
            "cannot go with an outer loop, which gives this one its setpoint; move it to that loop",
        )?;
        let mut plan = RemotePlan::new(input.watched);
        plan.ratio = self.ratio.unwrap_or(plan.ratio);
        require(plan.ratio != 0.0, "ratio", "must not be 0")?;
        let inside = "must be inside the loop's `input.limits` and `input.range`";
        let is_taken = |setpoint: &f64| of_loop.takes_setpoint(*setpoint);
        require(self.limits.iter().flatten().all(is_taken), "limits", inside)?;
        require(self.fallback.iter().all(is_taken), "fallback", inside)?;
        plan.is_selected = self.mode == Selection::Remote;
        require(
            !plan.is_selected || !of_loop.resume.profile.state.is_under_way(),
            "mode",
            "must be \"local\" in a loop whose profile starts by itself",
        )?;
        let ends = [input.range.low, input.range.high].map(|end| plan.ratio * end + self.bias);
        let limits = self.limits.map_or(Limits::NONE, Limits::between);
        plan.limits = limits.narrowed(Limits::between(ends));
        plan.plausible = input.plausible;
        plan.hold_samples = input.hold_samples;
        plan.bias = self.bias;
        plan.fallback = self.fallback;
        Ok(plan)
    }
}

/// Gives each loop its remote setpoint. `names` are the loops'.
pub fn join(file: &File, names: &[&str], loops: &mut [LoopSetup]) -> Result<(), Invalid> {
    for (index, settings) in file.loops.values().enumerate() {
        let Some(remote) = &settings.remote_setpoint else {
            continue;
        };
        let plan = || {
            let input = find_input(&remote.signal, file, names, loops, index)?;
            require(
                input.watched != Watched::Measurement(index),
                "signal",
                "is this loop's own measurement, so the loop would drift; name a signal or another loop",
            )?;
            remote.plan(&input, &loops[index].config.plan)
        };
        let plan =
            plan().map_err(|e| e.under(&format!("loops.{}.remote_setpoint", names[index])))?;
        let config = &mut loops[index].config;
        config.plan.remote = Some(plan);
        config.from_file.remote = Some(plan.is_selected);
        config.remote_signal = Some(remote.signal.clone());
    }
    Ok(())
}
