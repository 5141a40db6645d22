//! Gains that are set by hand. A model is needed only for a predictor or a setpoint lag.

use super::{Rule, TuningRule};
use crate::law::{Gains, LawKind, PidGains, PredictiveGains};
use crate::model::Model;
use crate::settings::{Invalid, require};
use crate::tuning::knob::{B, C, FILTER, HORIZON, KSP, Prediction, ksp_for};
use crate::tuning::{Conditions, Knob, TuningSettings};
use strum::VariantArray;

const KP: Knob = Knob::number("kp", -1e30, 1e30, "the proportional gain");
const KI: Knob = Knob::number("ki", -1e30, 1e30, "the integral gain, Kp/Ti");
const KD: Knob = Knob::number("kd", -1e30, 1e30, "the derivative gain, Kp·Td");
const SETPOINT_LAG: Knob = Knob::time(
    "setpoint_lag",
    "setpoint changes go through the model, as two lags this long",
);

pub struct Manual {
    gains: Gains,
    /// The sign that all the gains have.
    sign: f64,
    /// Neither the user nor the law has chosen Ksp, so it is 1 with a model and 0 without.
    ksp_is_open: bool,
}

impl TuningRule for Manual {
    fn laws() -> &'static [LawKind] {
        LawKind::VARIANTS
    }

    fn knobs(law: LawKind) -> &'static [Knob] {
        match law {
            LawKind::PredictivePi => &[KP, KI, HORIZON, FILTER],
            _ => &[KP, KI, KD, KSP, B, C, SETPOINT_LAG],
        }
    }

    fn read(given: &TuningSettings, law: LawKind) -> Result<Self, Invalid> {
        let ksp = ksp_for(law, given)?;
        let sign = given
            .gain_sign()
            .ok_or_else(|| Invalid::new("kp", "`manual` needs `kp` or `ki`, other than 0"))?;
        let gain = |knob| given.number(knob).unwrap_or(0.0);
        for knob in [KP, KI, KD] {
            require(
                gain(knob) * sign >= 0.0,
                knob.name,
                "must have the same sign as the other gains",
            )?;
        }
        require(
            gain(KD) == 0.0 || gain(KP) != 0.0,
            "kd",
            "needs `kp`, which sets its filter",
        )?;
        let gains = if law == LawKind::PredictivePi {
            let Prediction { horizon, filter } = Prediction::read(given);
            Gains::Predictive(PredictiveGains {
                kp: gain(KP),
                ki: gain(KI),
                horizon,
                filter,
            })
        } else {
            Gains::Pid(PidGains {
                b: given.number(B).unwrap_or(1.0),
                c: given.number(C).unwrap_or(0.0),
                setpoint_lag: given.number(SETPOINT_LAG),
                ..PidGains::new(gain(KP), gain(KI), gain(KD), ksp.unwrap_or(0.0))
            })
        };
        Ok(Self {
            gains,
            sign,
            ksp_is_open: ksp.is_none(),
        })
    }

    fn gains(&self, model: &Model, _: &Conditions) -> Result<Gains, Invalid> {
        let opposed =
            "the gains must have the sign of the model's gain, or the loop would run away";
        require(model.gain().signum() == self.sign, "kp", opposed)?;
        match self.gains {
            Gains::Predictive(_) if model.integrates() => Err(Invalid::new(
                "rule",
                "`predictive-pi` cannot control a plant that integrates; use `sp-pid`",
            )),
            Gains::Pid(pid) if self.ksp_is_open => Ok(Gains::Pid(PidGains { ksp: 1.0, ..pid })),
            gains => Ok(gains),
        }
    }

    fn gentler(&self, _: &Model, _: f64) -> Option<TuningSettings> {
        None
    }

    fn suits_integrating_plants(&self) -> bool {
        true
    }

    fn gains_without_model(&self) -> Option<Result<Gains, Invalid>> {
        let plain_pid =
            matches!(self.gains, Gains::Pid(pid) if pid.ksp == 0.0 && pid.setpoint_lag.is_none());
        let no_model = "these gains need a model to predict with; give `model`, autotune the loop, or use law = \"pid\"";
        Some(require(plain_pid, "rule", no_model).map(|()| self.gains))
    }
}

impl TuningSettings {
    /// The `manual` settings that give exactly these gains.
    pub fn manual(gains: &Gains) -> Self {
        let manual = Self::new(Rule::Manual);
        match *gains {
            Gains::Pid(PidGains {
                kp,
                ki,
                kd,
                ksp,
                b,
                c,
                setpoint_lag,
            }) => {
                let numbers = [(KP, kp), (KI, ki), (KD, kd), (KSP, ksp), (B, b), (C, c)];
                let knobs = numbers
                    .into_iter()
                    .chain(setpoint_lag.map(|lag| (SETPOINT_LAG, lag)));
                knobs.fold(manual, |settings, (knob, value)| {
                    settings.with(knob.name, value)
                })
            }
            Gains::Predictive(PredictiveGains {
                kp,
                ki,
                horizon,
                filter,
            }) => manual
                .with(KP.name, kp)
                .with(KI.name, ki)
                .with(HORIZON.name, horizon)
                .with(FILTER.name, filter),
        }
    }

    /// The sign of the gains that were set by hand, if any were.
    pub fn gain_sign(&self) -> Option<f64> {
        [KP, KI]
            .into_iter()
            .filter_map(|knob| self.number(knob))
            .find(|&gain| gain != 0.0)
            .map(f64::signum)
    }

    /// The same settings, with any gains that were set by hand multiplied by `factor`.
    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        let mut scaled = self.clone();
        for knob in [KP, KI, KD] {
            if let Some(gain) = self.number(knob) {
                scaled = scaled.with(knob.name, factor * gain);
            }
        }
        scaled
    }

    /// Whether `kp` or `ki` is given, which chooses `manual` if no rule is named.
    pub(in crate::tuning) fn gives_gains(&self) -> bool {
        self.number(KP).or(self.number(KI)).is_some()
    }
}
