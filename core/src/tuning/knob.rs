//! Knobs: the keys of a `tuning` table, and those that several rules share.

use super::TuningSettings;
use crate::law::{LawKind, PidGains};
use crate::settings::{Invalid, require, require_positive, require_within};

/// The last sample that a predictive PI's horizon may have.
pub(super) const MAX_HORIZON: u32 = 100_000;

/// A key that a rule takes. A name has the same kind in every rule that takes it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Knob {
    /// The key, such as `ms`.
    pub name: &'static str,
    /// The values that it takes.
    pub kind: KnobKind,
    /// A phrase that says what it means.
    pub help: &'static str,
}

/// The values that a knob takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum KnobKind {
    /// A number from the first of these to the second.
    Number(f64, f64),
    /// A time above zero, in seconds.
    Time,
    /// A first and a last sample.
    Horizon,
}

/// The value that a knob was given.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum KnobValue {
    /// A number, or a time in seconds.
    Number(f64),
    /// A first and a last sample.
    Horizon([u32; 2]),
}

impl From<f64> for KnobValue {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<[u32; 2]> for KnobValue {
    fn from(horizon: [u32; 2]) -> Self {
        Self::Horizon(horizon)
    }
}

impl Knob {
    pub(super) const fn number(
        name: &'static str,
        low: f64,
        high: f64,
        help: &'static str,
    ) -> Self {
        Self {
            name,
            kind: KnobKind::Number(low, high),
            help,
        }
    }

    pub(super) const fn time(name: &'static str, help: &'static str) -> Self {
        Self {
            name,
            kind: KnobKind::Time,
            help,
        }
    }

    /// Refuses a value of another kind, or one that is out of range.
    pub(super) fn check(&self, value: KnobValue) -> Result<(), Invalid> {
        match (self.kind, value) {
            (KnobKind::Number(low, high), KnobValue::Number(number)) => {
                require_within(Some(number), low, high, self.name)
            }
            (KnobKind::Time, KnobValue::Number(seconds)) => {
                require_positive(Some(seconds), self.name)
            }
            (KnobKind::Horizon, value) => require(
                matches!(value, KnobValue::Horizon([first, last]) if first < last && last <= MAX_HORIZON),
                self.name,
                format_args!("must be [first, last] with first < last <= {MAX_HORIZON}"),
            ),
            (_, KnobValue::Horizon(_)) => Err(Invalid::new(self.name, "must be one number")),
        }
    }
}

pub(super) const KSP: Knob =
    Knob::number("ksp", 0.0, 1.0, "from 0 (a PID) to 1 (a Smith predictor)");
pub(super) const TOLERANCE: Knob = Knob::number(
    "tolerance",
    0.02,
    3.0,
    "the relative error in dead time to tolerate",
);
pub(super) const B: Knob = Knob::number(
    "b",
    0.0,
    1.0,
    "the setpoint's weight in the proportional term",
);
pub(super) const C: Knob = Knob::number(
    "c",
    0.0,
    1.0,
    "the setpoint's weight in the derivative term",
);
pub(super) const FILTER: Knob = Knob::number(
    "filter",
    0.0,
    0.9999,
    "the pole of the predictive PI's noise filter",
);
pub(super) const HORIZON: Knob = Knob {
    name: "horizon",
    kind: KnobKind::Horizon,
    help: "the predictive PI's first and last sample, as in 1,5",
};

/// The Ksp that the law fixes, or else the one that was given.
pub(super) fn ksp_for(law: LawKind, given: &TuningSettings) -> Result<Option<f64>, Invalid> {
    let Some(fixed) = law.fixed_ksp() else {
        return Ok(given.number(KSP));
    };
    require(
        given.number(KSP).is_none_or(|ksp| ksp == fixed),
        KSP.name,
        format_args!("the law `{law}` fixes it at {fixed}; use law = \"sp-pid\" to vary it"),
    )?;
    Ok(Some(fixed))
}

/// The knobs `b` and `c`. The papers' rules act on the whole error, so both are 1 unless they are given.
#[derive(Clone, Copy)]
pub(super) struct SetpointWeights {
    b: f64,
    c: f64,
}

impl SetpointWeights {
    pub(super) fn read(given: &TuningSettings) -> Self {
        Self {
            b: given.number(B).unwrap_or(1.0),
            c: given.number(C).unwrap_or(1.0),
        }
    }

    pub(super) fn applied_to(self, gains: PidGains) -> PidGains {
        PidGains {
            b: self.b,
            c: self.c,
            ..gains
        }
    }
}

/// The knobs `horizon` and `filter` of the predictive PI.
#[derive(Clone, Copy)]
pub(super) struct Prediction {
    pub(super) horizon: [u32; 2],
    pub(super) filter: f64,
}

impl Prediction {
    pub(super) fn read(given: &TuningSettings) -> Self {
        let horizon = match given.get(HORIZON.name) {
            Some(KnobValue::Horizon(horizon)) => horizon,
            _ => [1, 5],
        };
        Self {
            horizon,
            filter: given.number(FILTER).unwrap_or(0.0),
        }
    }
}
