//! The `tuning` table: a rule and its knobs.

use crate::law::{Gains, LawKind, PidGains, PredictiveGains};
use crate::model::Model;
use crate::settings::{Invalid, Seconds, require, require_positive, require_within};
use serde::{Deserialize, Serialize};
use strum::VariantArray;

/// The last step that a predictive PI's horizon may have.
pub(super) const MAX_HORIZON: u32 = 100_000;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display, strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Rule {
    Optimal,
    Kaya,
    Hung,
    HungImproved,
    LiuGao,
    Kuhn,
    Manual,
}

impl Rule {
    /// The laws that the rule was made for; the first is its default.
    pub fn laws(self) -> &'static [LawKind] {
        match self {
            Self::Optimal => &[LawKind::SpPid, LawKind::Smith, LawKind::Pid],
            Self::Kaya => &[LawKind::Smith],
            Self::Hung | Self::HungImproved => &[LawKind::SpPid],
            Self::LiuGao => &[LawKind::Pid],
            Self::Kuhn => &[LawKind::PredictivePi],
            Self::Manual => LawKind::VARIANTS,
        }
    }

    fn knobs(self, law: LawKind) -> &'static [&'static str] {
        match self {
            Self::Optimal => &["ms", "ksp", "tolerance"],
            Self::Kaya => &["alpha", "b", "c"],
            Self::Hung | Self::HungImproved => &["ksp", "delta_pi", "tolerance", "b", "c"],
            Self::LiuGao => &["lambda", "b", "c"],
            Self::Kuhn => &["horizon", "filter"],
            Self::Manual if law == LawKind::PredictivePi => &["kp", "ki", "horizon", "filter"],
            Self::Manual => &["kp", "ki", "kd", "ksp", "b", "c", "setpoint_lag"],
        }
    }
}

/// A rule and its knobs; `docs/configuration.md` says what each means.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TuningSettings {
    pub rule: Option<Rule>,
    pub ms: Option<f64>,
    pub alpha: Option<f64>,
    pub ksp: Option<f64>,
    pub delta_pi: Option<f64>,
    pub tolerance: Option<f64>,
    pub lambda: Option<Seconds>,
    pub horizon: Option<[u32; 2]>,
    pub filter: Option<f64>,
    pub kp: Option<f64>,
    pub ki: Option<f64>,
    pub kd: Option<f64>,
    pub b: Option<f64>,
    pub c: Option<f64>,
    pub setpoint_lag: Option<Seconds>,
}

impl TuningSettings {
    /// The rule that is named; else `manual` if gains are given, else the law's default.
    pub fn rule_for(&self, law: LawKind) -> Rule {
        self.rule.unwrap_or(match law {
            _ if self.kp.or(self.ki).is_some() => Rule::Manual,
            LawKind::PredictivePi => Rule::Kuhn,
            _ => Rule::Optimal,
        })
    }

    /// The law for a loop that names none.
    pub fn default_law(&self) -> LawKind {
        self.rule.map_or(LawKind::SpPid, |rule| rule.laws()[0])
    }

    /// The keys that are set, with their values.
    pub fn to_table(&self) -> toml::Table {
        toml::Table::try_from(self).unwrap_or_default()
    }

    /// The `manual` settings that give exactly these gains.
    pub fn manual(gains: &Gains) -> Self {
        let manual = Self { rule: Some(Rule::Manual), ..Self::default() };
        match *gains {
            Gains::Pid(PidGains { kp, ki, kd, ksp, b, c, setpoint_lag }) => Self {
                kp: Some(kp),
                ki: Some(ki),
                kd: Some(kd),
                ksp: Some(ksp),
                b: Some(b),
                c: Some(c),
                setpoint_lag: setpoint_lag.map(Seconds),
                ..manual
            },
            Gains::Predictive(PredictiveGains { kp, ki, horizon, filter }) => {
                Self { kp: Some(kp), ki: Some(ki), horizon: Some(horizon), filter: Some(filter), ..manual }
            }
        }
    }

    /// Everything that can be checked without a model.
    pub fn check(&self, law: LawKind) -> Result<(), Invalid> {
        let rule = self.rule_for(law);
        let wrong_law = format_args!(
            "`{rule}` was not made for the law `{law}`; set law = \"{}\", or choose another rule",
            rule.laws()[0]
        );
        require(rule.laws().contains(&law), "rule", wrong_law)?;
        let knobs = rule.knobs(law);
        for key in self.to_table().keys() {
            let known = key == "rule" || knobs.contains(&key.as_str());
            require(
                known,
                key,
                format_args!("means nothing to the rule `{rule}`, which takes `{}`", knobs.join("`, `")),
            )?;
        }
        require_within(self.ms, 1.05, 4.0, "ms")?;
        require_within(self.alpha, 0.001, 1000.0, "alpha")?;
        require_within(self.ksp, 0.0, 1.0, "ksp")?;
        require_within(self.delta_pi, 0.7, 100.0, "delta_pi")?;
        require_within(self.tolerance, 0.02, 3.0, "tolerance")?;
        require_positive(self.lambda.map(|l| l.0), "lambda")?;
        require_positive(self.setpoint_lag.map(|l| l.0), "setpoint_lag")?;
        require_within(self.filter, 0.0, 0.9999, "filter")?;
        require_within(self.b, 0.0, 1.0, "b")?;
        require_within(self.c, 0.0, 1.0, "c")?;
        let [near, far] = self.horizon();
        require(
            near < far && far <= MAX_HORIZON,
            "horizon",
            format_args!("must be [first, last] with first < last <= {MAX_HORIZON}"),
        )?;
        if let (Some(fixed), Some(ksp)) = (law.fixed_ksp(), self.ksp) {
            require(
                ksp == fixed,
                "ksp",
                format_args!("the law `{law}` fixes it at {fixed}; use law = \"sp-pid\" to vary it"),
            )?;
        }
        if rule == Rule::Manual {
            let gains = [("kp", self.kp), ("ki", self.ki), ("kd", self.kd)];
            let sign =
                self.gain_sign().ok_or_else(|| Invalid::new("kp", "`manual` needs `kp` or `ki`, other than 0"))?;
            for (key, gain) in gains {
                require_within(gain, -1e30, 1e30, key)?;
                require(gain.is_none_or(|g| g * sign >= 0.0), key, "must have the same sign as the other gains")?;
            }
            require(
                self.kd.unwrap_or(0.0) == 0.0 || self.kp.unwrap_or(0.0) != 0.0,
                "kd",
                "needs `kp`, which sets its filter",
            )?;
        }
        Ok(())
    }

    /// The sign of gains that were set by hand.
    pub fn gain_sign(&self) -> Option<f64> {
        [self.kp, self.ki].into_iter().flatten().find(|&gain| gain != 0.0).map(f64::signum)
    }

    /// The same settings, with any gains that were set by hand multiplied.
    pub fn scaled(&self, factor: f64) -> Self {
        let [kp, ki, kd] = [self.kp, self.ki, self.kd].map(|gain| gain.map(|gain| factor * gain));
        Self { kp, ki, kd, ..self.clone() }
    }

    /// Whether these settings give gains with no model at all.
    pub fn needs_no_model(&self, law: LawKind) -> bool {
        self.rule_for(law) == Rule::Manual
            && law.fixed_ksp().or(self.ksp).unwrap_or(0.0) == 0.0
            && self.setpoint_lag.is_none()
    }

    pub(super) fn horizon(&self) -> [u32; 2] {
        self.horizon.unwrap_or([1, 5])
    }

    pub(super) fn manual_gains(&self, law: LawKind, model: Option<&Model>) -> Result<Gains, Invalid> {
        let no_model =
            "these gains need a model to predict with; give `model`, autotune the loop, or use law = \"pid\"";
        require(model.is_some() || self.needs_no_model(law), "rule", no_model)?;
        let [kp, ki, kd] = [self.kp, self.ki, self.kd].map(|gain| gain.unwrap_or(0.0));
        let opposed = model.is_some_and(|model| Some(model.gain().signum()) != self.gain_sign());
        require(!opposed, "kp", "the gains must have the sign of the model's gain, or the loop would run away")?;
        if law == LawKind::PredictivePi {
            require(
                !model.is_some_and(Model::integrates),
                "rule",
                "`predictive-pi` cannot control a plant that integrates; use `sp-pid`",
            )?;
            return Ok(Gains::Predictive(PredictiveGains {
                kp,
                ki,
                horizon: self.horizon(),
                filter: self.filter.unwrap_or(0.0),
            }));
        }
        let ksp = law.fixed_ksp().or(self.ksp).unwrap_or(f64::from(model.is_some()));
        Ok(Gains::Pid(PidGains {
            c: 0.0,
            setpoint_lag: self.setpoint_lag.map(|l| l.0),
            ..PidGains::new(kp, ki, kd, ksp)
        }))
    }

    pub(super) fn with_weights(&self, gains: Gains) -> Gains {
        match gains {
            Gains::Pid(pid) => Gains::Pid(PidGains { b: self.b.unwrap_or(pid.b), c: self.c.unwrap_or(pid.c), ..pid }),
            predictive => predictive,
        }
    }
}
