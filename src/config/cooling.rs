//! A loop's `cooling` table. `docs/heat-and-cool.md` says what each key means.

use super::parts;
use crate::control::{CoolingPlan, LoopPlan};
use crate::io::{ChannelSettings, Role};
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, from_table, require, require_within};
use serde::Deserialize;

/// As a share of the smaller range. A wider dead band would swallow the steps of a relay test, and a wider overlap wastes much.
const WIDEST_BAND: f64 = 0.25;

/// The keys that are not those of an output.
#[derive(Deserialize)]
struct OwnKeys {
    #[serde(default)]
    bipolar: bool,
    dead_band: Option<f64>,
    overlap: Option<f64>,
    model: Option<ModelSettings>,
}

const OWN_KEYS: [&str; 4] = ["bipolar", "dead_band", "overlap", "model"];

pub struct CoolingSettings {
    own: OwnKeys,
    pub output: ChannelSettings,
}

impl CoolingSettings {
    pub fn read(table: &toml::Table) -> Result<Self, Invalid> {
        let (own, output) =
            (table.clone().into_iter()).partition(|(key, _)| OWN_KEYS.contains(&key.as_str()));
        let this = Self {
            own: from_table(own)?,
            output: from_table(output)?,
        };
        let ChannelSettings {
            rate,
            loop_name,
            caps,
            ..
        } = &this.output;
        require(
            rate.is_none(),
            "rate",
            "belongs in `output`, where it limits both sides",
        )?;
        require(
            loop_name.is_none() && caps.is_none(),
            "",
            "drives an actuator, and takes neither `loop` nor `caps`",
        )?;
        this.output.check(Role::Output).map(|()| this)
    }

    pub fn is_bipolar(&self) -> bool {
        self.own.bipolar
    }

    /// Turns the plan of a loop with that `output` into one that heats and cools. Errors name their table.
    pub fn add_to(&self, plan: &mut LoopPlan, output: &ChannelSettings) -> Result<(), Invalid> {
        require(
            output.loop_name.is_none() && output.caps.is_none(),
            "cooling",
            "is for the loop that drives the actuators; move it there",
        )?;
        let mut cooling = CoolingPlan::default();
        cooling.is_bipolar = self.own.bipolar;
        if cooling.is_bipolar {
            self.check_bipolar(output)?;
        } else {
            self.add_second_output(plan, output)?;
            let in_cooling = |invalid: Invalid| invalid.under("cooling");
            cooling.pulser = parts::pulser(&self.output, plan.sample_time).map_err(in_cooling)?;
            cooling.on_change =
                parts::on_change(&self.output, plan.sample_time).map_err(in_cooling)?;
        }
        let OwnKeys {
            dead_band, overlap, ..
        } = self.own;
        let widest = WIDEST_BAND * plan.output_limits.high.min(-plan.output_limits.low);
        require_within(dead_band, 0.0, widest, "cooling.dead_band")?;
        require_within(overlap, 0.0, widest, "cooling.overlap")?;
        cooling.dead_band = dead_band.unwrap_or(0.0);
        cooling.overlap = overlap.unwrap_or(0.0);
        require(
            cooling.dead_band == 0.0 || cooling.overlap == 0.0,
            "cooling.overlap",
            "cannot go with `dead_band`; give one of them",
        )?;
        plan.cooling = Some(cooling);
        Ok(())
    }

    fn check_bipolar(&self, output: &ChannelSettings) -> Result<(), Invalid> {
        require(
            self.output == ChannelSettings::default() && self.own.overlap.is_none(),
            "cooling.bipolar",
            "means that `output` drives both sides; beside it, give only `dead_band` and `model`",
        )?;
        require(
            output
                .range
                .is_some_and(|[low, high]| low < 0.0 && high > 0.0),
            "output.range",
            "must reach to both sides of 0 for a bipolar output, as in range = [-100, 100]",
        )?;
        require(
            output.period.is_none(),
            "output.period",
            "would switch between full heating and full cooling; give each side a channel of its own",
        )
    }

    fn add_second_output(
        &self,
        plan: &mut LoopPlan,
        output: &ChannelSettings,
    ) -> Result<(), Invalid> {
        let from_zero = "must start at 0, which is off, as in range = [0, 100]; for one channel that takes both signs, write cooling = { bipolar = true }";
        for (key, side) in [("output.range", output), ("cooling.range", &self.output)] {
            require(
                side.range.is_some_and(|[low, _]| low == 0.0),
                key,
                from_zero,
            )?;
        }
        let safe = self.output.safe.unwrap_or(0.0);
        require(
            safe == 0.0 || plan.safe_output == 0.0,
            "cooling.safe",
            "would be on together with `output.safe`; make one of them 0",
        )?;
        plan.output_limits.low = -self.output.range().high;
        plan.safe_output -= safe;
        Ok(())
    }

    /// The model for a negative output, whose gain has the sign of that of the `heating`.
    pub fn model(
        &self,
        heating: Option<&Model>,
        sample_time: f64,
    ) -> Result<Option<Model>, Invalid> {
        let Some(settings) = &self.own.model else {
            return Ok(None);
        };
        let model = settings.build(sample_time)?.negated();
        let heating = heating.ok_or_else(|| {
            Invalid::new(
                "",
                "needs the loop's own `model` too; give both, or neither and autotune it",
            )
        })?;
        require(
            model.gain() * heating.gain() > 0.0,
            "gain",
            "is what more cooling does to the measurement, so it must have the other sign than the loop's own model",
        )?;
        require(
            model.integrates() == heating.integrates(),
            "integrator",
            "must be the same as in the loop's own model",
        )?;
        Ok(Some(model))
    }
}
