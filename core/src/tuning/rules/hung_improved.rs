//! The improved rule of Hung, Yu and Cheng.
//!
//! It is their plain rule, on the same FOPDT model, with Ti = T + (1 − Ksp)·L/2. The longer integral time suits a
//! plant whose dead time is longer than its lag.

use super::TuningRule;
use super::hung::Hung;
use crate::law::{Gains, LawKind};
use crate::model::Model;
use crate::settings::Invalid;
use crate::tuning::{Conditions, Knob, TuningSettings};

pub struct HungImproved(Hung);

impl TuningRule for HungImproved {
    fn laws() -> &'static [LawKind] {
        Hung::laws()
    }

    fn knobs(law: LawKind) -> &'static [Knob] {
        Hung::knobs(law)
    }

    fn read(given: &TuningSettings, law: LawKind) -> Result<Self, Invalid> {
        Ok(Self(Hung::read(given, law)?.improved()))
    }

    fn gains(&self, model: &Model, conditions: &Conditions) -> Result<Gains, Invalid> {
        self.0.gains(model, conditions)
    }

    fn gentler(&self, model: &Model, sample_time: f64) -> Option<TuningSettings> {
        self.0.gentler(model, sample_time)
    }
}
