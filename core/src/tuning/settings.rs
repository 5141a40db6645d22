//! The `tuning` table, as its user gave it.

use super::rules::{Rule, TuningRule};
use super::{Knob, KnobKind, KnobValue};
use crate::law::LawKind;
use crate::model::Model;
use crate::settings::{Invalid, Seconds, require};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde::ser::{Serialize, SerializeMap, Serializer};
use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

/// A choice of rule, and the values that were given to its knobs.
///
/// It holds no defaults, so it serializes to just the keys that were given. [`Rule::knobs`] lists a rule's keys.
///
/// ```
/// use deadtime_core::law::LawKind;
/// use deadtime_core::tuning::{Rule, TuningSettings};
///
/// let settings = TuningSettings::new(Rule::Kaya).with("alpha", 0.5);
/// assert_eq!(settings.default_law(), LawKind::Smith);
/// assert!(settings.check(LawKind::Smith).is_ok());
/// assert_eq!(settings.with("ms", 1.4).check(LawKind::Smith).unwrap_err().key, "ms");
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TuningSettings {
    /// The rule, if one is named. [`Self::rule_for`] gives the one that applies.
    pub rule: Option<Rule>,
    values: BTreeMap<String, KnobValue>,
}

impl TuningSettings {
    /// The rule with all its knobs at their defaults.
    pub fn new(rule: Rule) -> Self {
        Self {
            rule: Some(rule),
            ..Self::default()
        }
    }

    /// Gives a knob a value. [`Self::check`] finds a wrong name or value.
    #[must_use]
    pub fn with(mut self, knob: &str, value: impl Into<KnobValue>) -> Self {
        self.values.insert(knob.into(), value.into());
        self
    }

    /// Puts a knob back to its default.
    #[must_use]
    pub fn without(mut self, knob: &str) -> Self {
        self.values.remove(knob);
        self
    }

    /// Takes over every key that `changes` has, and keeps the others.
    #[must_use]
    pub fn with_all(mut self, changes: Self) -> Self {
        self.rule = changes.rule.or(self.rule);
        self.values.extend(changes.values);
        self
    }

    /// The value of a knob, if it was given one.
    pub fn get(&self, knob: &str) -> Option<KnobValue> {
        self.values.get(knob).copied()
    }

    /// The rule that is named; else `manual` if gains are given; else the law's default.
    pub fn rule_for(&self, law: LawKind) -> Rule {
        self.rule.unwrap_or(match law {
            _ if self.gives_gains() => Rule::Manual,
            LawKind::PredictivePi => Rule::Kuhn,
            _ => Rule::Optimal,
        })
    }

    /// The law for a loop that names none.
    pub fn default_law(&self) -> LawKind {
        self.rule.map_or(LawKind::SpPid, |rule| rule.laws()[0])
    }

    /// Checks all that can be checked without a model.
    pub fn check(&self, law: LawKind) -> Result<(), Invalid> {
        self.read(law).map(drop)
    }

    /// Whether these settings are valid, and give gains with no model at all.
    pub fn needs_no_model(&self, law: LawKind) -> bool {
        self.read(law).is_ok_and(|rule| {
            rule.gains_without_model()
                .is_some_and(|gains| gains.is_ok())
        })
    }

    /// The next rung down the rule's detuning ladder for that model, unless this is the last.
    pub fn gentler(&self, law: LawKind, model: &Model, sample_time: f64) -> Option<Self> {
        let changes = self.read(law).ok()?.gentler(model, sample_time)?;
        Some(self.clone().with_all(changes))
    }

    /// The number or the seconds that a knob was given.
    pub(super) fn number(&self, knob: Knob) -> Option<f64> {
        match self.get(knob.name)? {
            KnobValue::Number(number) => Some(number),
            KnobValue::Horizon(_) => None,
        }
    }

    /// Checks the keys against the rule that applies, and reads them into that rule's own type.
    pub(super) fn read(&self, law: LawKind) -> Result<Box<dyn TuningRule>, Invalid> {
        let rule = self.rule_for(law);
        let wrong_law = format_args!(
            "`{rule}` was not made for the law `{law}`; set law = \"{}\", or choose another rule",
            rule.laws()[0]
        );
        require(rule.laws().contains(&law), "rule", wrong_law)?;
        let knobs = rule.knobs(law);
        let names: Vec<&str> = knobs.iter().map(|knob| knob.name).collect();
        if let Some(key) = self
            .values
            .keys()
            .find(|key| !names.contains(&key.as_str()))
        {
            let takes = if names.is_empty() {
                "no keys".into()
            } else {
                format!("`{}`", names.join("`, `"))
            };
            return Err(Invalid::new(
                key,
                format_args!("means nothing to the rule `{rule}`, which takes {takes}"),
            ));
        }
        for knob in knobs {
            if let Some(value) = self.get(knob.name) {
                knob.check(value)?;
            }
        }
        rule.read(self, law)
    }
}

impl Serialize for TuningSettings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut table =
            serializer.serialize_map(Some(usize::from(self.rule.is_some()) + self.values.len()))?;
        if let Some(rule) = &self.rule {
            table.serialize_entry("rule", rule)?;
        }
        for (name, value) in &self.values {
            table.serialize_entry(name, value)?;
        }
        table.end()
    }
}

/// Takes the knobs of any rule, since the rule that applies may depend on a law that is not known yet.
impl<'de> Deserialize<'de> for TuningSettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(TableVisitor)
    }
}

struct TableVisitor;

impl<'de> Visitor<'de> for TableVisitor {
    type Value = TuningSettings;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<TuningSettings, A::Error> {
        let mut settings = TuningSettings::default();
        while let Some(key) = table.next_key()? {
            let Key::Knob(knob) = key else {
                settings.rule = Some(table.next_value()?);
                continue;
            };
            let value = match knob.kind {
                KnobKind::Number(..) => KnobValue::Number(table.next_value()?),
                KnobKind::Time => KnobValue::Number(table.next_value::<Seconds>()?.0),
                KnobKind::Horizon => KnobValue::Horizon(table.next_value()?),
            };
            settings = settings.with(knob.name, value);
        }
        Ok(settings)
    }
}

/// An unknown key is refused while the key itself is read, so that the error's path ends in it.
enum Key {
    Rule,
    Knob(Knob),
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        static NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| {
            ["rule"]
                .into_iter()
                .chain(Rule::all_knobs().iter().map(|knob| knob.name))
                .collect()
        });
        let name = String::deserialize(deserializer)?;
        if name == "rule" {
            return Ok(Self::Rule);
        }
        let knob = Rule::all_knobs().iter().find(|knob| knob.name == name);
        knob.copied()
            .map(Self::Knob)
            .ok_or_else(|| de::Error::unknown_field(&name, &NAMES))
    }
}
