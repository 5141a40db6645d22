//! A plant from the `hil` crate, inside the process, in place of devices.

use crate::model::ModelSettings;
use crate::settings::{Invalid, Seconds, require, require_positive, require_within};
use deadtime_hil::{Change, Plant, PlantSpec, Transfer};
use serde::Deserialize;

/// After a freeze the plant is stepped this far at most, so that catching up always ends.
const LONGEST_CATCH_UP: u64 = 100_000;

/// A `[plants.NAME]` table; `docs/scenarios.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlantSettings {
    pub gain: Option<f64>,
    pub lags: Option<Vec<Seconds>>,
    pub integrator: Option<bool>,
    pub num: Option<Vec<f64>>,
    pub den: Option<Vec<f64>>,
    pub dead_time: Option<Seconds>,
    pub ambient: Option<f64>,
    pub initial_input: Option<f64>,
    pub noise: Option<f64>,
    pub quantum: Option<f64>,
    pub drift: Option<f64>,
    pub periodic_load: Option<PeriodicLoad>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PeriodicLoad {
    pub amplitude: f64,
    pub period: Seconds,
}

impl PlantSettings {
    pub fn spec(&self) -> Result<PlantSpec, Invalid> {
        let Self { gain, lags, integrator, num, den, dead_time, .. } = self.clone();
        let form = ModelSettings { gain, lags, integrator, num, den, dead_time };
        form.check_form()?;
        require_within(self.noise, 0.0, 1e30, "noise")?;
        require_within(self.quantum, 0.0, 1e30, "quantum")?;
        require_positive(self.periodic_load.map(|load| load.period.0), "periodic_load.period")?;
        let dead_time = dead_time.unwrap_or_default().0;
        let transfer = match (&form.num, &form.den) {
            (Some(num), Some(den)) => Transfer { num: num.clone(), den: den.clone(), dead_time },
            _ => Transfer::from_lags(gain.unwrap_or(0.0), &form.lag_seconds(), integrator == Some(true), dead_time),
        };
        Ok(PlantSpec {
            transfer,
            ambient: self.ambient.unwrap_or(0.0),
            initial_input: self.initial_input.unwrap_or(0.0),
            noise: self.noise.unwrap_or(0.0),
            quantum: self.quantum.unwrap_or(0.0),
            drift: self.drift.unwrap_or(0.0),
            periodic_load: self.periodic_load.map(|load| (load.amplitude, load.period.0)),
        })
    }

    /// The plant after an event's `plant = { … }`.
    pub fn changed(&self, change: &ModelSettings) -> Result<Self, Invalid> {
        let mut next = self.clone();
        next.dead_time = change.dead_time.or(self.dead_time);
        if change.num.is_some() || change.den.is_some() {
            let now = self.spec()?.transfer;
            (next.num, next.den) = (change.num.clone().or(Some(now.num)), change.den.clone().or(Some(now.den)));
            (next.gain, next.lags, next.integrator) = (change.gain, change.lags.clone(), change.integrator);
        } else if self.num.is_some() {
            let untouched = change.gain.is_none() && change.lags.is_none() && change.integrator.is_none();
            require(untouched, "", "this plant is given as `num` and `den`; change those")?;
        } else {
            next.gain = change.gain.or(self.gain);
            next.lags = change.lags.clone().or(next.lags);
            next.integrator = change.integrator.or(self.integrator);
        }
        Ok(next)
    }
}

/// A plant with what is to happen to it.
#[derive(Clone, Debug)]
pub struct EmbeddedPlant {
    /// The sample that the plant has been stepped to.
    sample: u64,
    held: f64,
    /// The sample of the next change.
    next_due: u64,
    applied: usize,
    changes: Vec<(u64, Change)>,
    plant: Plant,
}

impl EmbeddedPlant {
    /// Each change comes with the sample at which it takes effect.
    pub fn new(mut plant: Plant, mut changes: Vec<(u64, Change)>) -> Self {
        changes.sort_by_key(|change| change.0);
        changes.iter().for_each(|(_, change)| plant.prepare_for(change));
        Self { sample: 0, held: 0.0, next_due: 0, applied: 0, changes, plant }
    }

    #[inline]
    pub fn read(&mut self, sample: u64) -> f64 {
        self.sample = self.sample.max(sample.saturating_sub(LONGEST_CATCH_UP));
        while self.sample < sample {
            self.apply_changes();
            self.plant.advance(self.held);
            self.sample += 1;
        }
        self.apply_changes();
        self.plant.measure()
    }

    #[inline]
    pub fn write(&mut self, input: f64) {
        self.held = input;
    }

    #[inline]
    fn apply_changes(&mut self) {
        if self.sample < self.next_due {
            return;
        }
        while let Some((_, change)) = self.changes.get_mut(self.applied).filter(|change| change.0 <= self.sample) {
            self.plant.apply(change);
            self.applied += 1;
        }
        self.next_due = self.changes.get(self.applied).map_or(u64::MAX, |change| change.0);
    }
}
