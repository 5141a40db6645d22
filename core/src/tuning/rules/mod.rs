//! The tuning rules. Each is one file with a type that implements [`TuningRule`], and one line in the list below.

use super::{Conditions, Knob, TuningSettings};
use crate::law::{Gains, LawKind};
use crate::model::Model;
use crate::settings::{Invalid, require};
use std::sync::LazyLock;
use strum::VariantArray;

pub use liu_gao::lambda_for_peak;

/// A rule's settings, with its defaults filled in, and all that the rule does with them.
pub(super) trait TuningRule {
    /// The laws that the rule was made for. The first is its default.
    fn laws() -> &'static [LawKind]
    where
        Self: Sized;

    /// The keys that the rule takes with that law.
    fn knobs(law: LawKind) -> &'static [Knob]
    where
        Self: Sized;

    /// Fills in the defaults and makes the rule's own checks. The law and each knob's range are checked already.
    fn read(given: &TuningSettings, law: LawKind) -> Result<Self, Invalid>
    where
        Self: Sized;

    /// The gains for a model. The caller checks that they are stable.
    fn gains(&self, model: &Model, conditions: &Conditions) -> Result<Gains, Invalid>;

    /// The knobs that change on the next rung down the detuning ladder, or `None` on the last rung.
    fn gentler(&self, model: &Model, sample_time: f64) -> Option<TuningSettings>;

    /// Whether the rule may be given a model that integrates.
    fn suits_integrating_plants(&self) -> bool {
        false
    }

    /// The gains for a loop that has no model, or `None` if the rule always needs one.
    fn gains_without_model(&self) -> Option<Result<Gains, Invalid>> {
        None
    }
}

/// Declares each rule's module, and makes a variant of [`Rule`] that is named after the rule's type.
macro_rules! rules {
    ($($module:ident::$name:ident: $summary:literal,)*) => {
        $(mod $module;)*

        /// A way to get gains from a model. Its name in a file is the variant's in kebab case.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display, VariantArray)]
        #[serde(rename_all = "kebab-case")]
        #[strum(serialize_all = "kebab-case")]
        #[non_exhaustive]
        pub enum Rule {
            $(#[doc = $summary] $name,)*
        }

        impl Rule {
            /// The laws that the rule was made for. The first is its default.
            pub fn laws(self) -> &'static [LawKind] {
                match self {
                    $(Self::$name => $module::$name::laws(),)*
                }
            }

            /// The keys that the rule takes with that law.
            pub fn knobs(self, law: LawKind) -> &'static [Knob] {
                match self {
                    $(Self::$name => $module::$name::knobs(law),)*
                }
            }

            pub(super) fn read(self, given: &TuningSettings, law: LawKind) -> Result<Box<dyn TuningRule>, Invalid> {
                match self {
                    $(Self::$name => Ok(Box::new($module::$name::read(given, law)?)),)*
                }
            }
        }
    };
}

rules! {
    optimal::Optimal: "The least IAE after a load, at a given peak sensitivity.",
    kaya::Kaya: "Kaya's rule for a Smith predictor.",
    hung::Hung: "The rule of Hung, Yu and Cheng for the SP-PID.",
    hung_improved::HungImproved: "Their rule with a longer integral time, for a dominant dead time.",
    liu_gao::LiuGao: "Liu and Gao's PID for load rejection.",
    kuhn::Kuhn: "Kuhn's T-sum rule for the predictive PI.",
    manual::Manual: "Gains that are set by hand.",
}

impl Rule {
    /// The knobs that the rule takes with any of its laws. Some may come more than once.
    fn knobs_with_any_law(self) -> impl Iterator<Item = &'static Knob> {
        self.laws().iter().flat_map(move |&law| self.knobs(law))
    }

    /// Whether the rule takes a knob of that name with any of its laws.
    pub fn takes(self, knob: &str) -> bool {
        self.knobs_with_any_law().any(|own| own.name == knob)
    }

    /// The knobs of all rules, with each name once.
    pub fn all_knobs() -> &'static [Knob] {
        static KNOBS: LazyLock<Vec<Knob>> = LazyLock::new(|| {
            let mut knobs: Vec<Knob> = Vec::new();
            for knob in Rule::VARIANTS
                .iter()
                .flat_map(|rule| rule.knobs_with_any_law())
            {
                if knobs.iter().all(|known| known.name != knob.name) {
                    knobs.push(*knob);
                }
            }
            knobs
        });
        &KNOBS
    }
}

/// The model's dead time, for a rule that divides by it.
fn nonzero_dead_time(model: &Model, rule: Rule) -> Result<f64, Invalid> {
    let zero = format_args!(
        "`{rule}` divides by the dead time, and this model has none; use `optimal` or `liu-gao`"
    );
    require(model.dead_time() > 1e-6 * model.lag_sum(), "rule", zero)?;
    Ok(model.dead_time())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tuning::Tuning;
    use std::mem::discriminant;

    #[test]
    fn a_name_has_one_kind_in_all_rules() {
        for knob in Rule::VARIANTS
            .iter()
            .flat_map(|rule| rule.knobs_with_any_law())
        {
            let first = Rule::all_knobs()
                .iter()
                .find(|first| first.name == knob.name)
                .unwrap();
            assert_eq!(
                discriminant(&first.kind),
                discriminant(&knob.kind),
                "{}",
                knob.name
            );
        }
    }

    #[test]
    fn every_ladder_has_stable_rungs_and_an_end() {
        let model = Model::from_lags(2.0, &[10.0, 2.0], false, 5.0);
        for &rule in Rule::VARIANTS.iter().filter(|&&rule| rule != Rule::Manual) {
            let tune = |settings: &TuningSettings| {
                Tuning::new(
                    rule.laws()[0],
                    settings,
                    Some(&model),
                    Conditions::exact(0.1),
                )
                .unwrap_or_else(|invalid| panic!("{settings:?}: {invalid}"))
            };
            let top = tune(&TuningSettings::new(rule));
            let rungs =
                std::iter::successors(Some(top), |tuning| tuning.gentler().as_ref().map(tune));
            assert!(rungs.take(20).count() < 20, "{rule}");
        }
    }
}
