//! Which alarms were on during the stretch of an expectation.

use crate::supervisor::{Notice, NoticeKind};
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug)]
pub struct AlarmSpells {
    samples: Range<u64>,
    sample_time: f64,
    /// For each code, the samples of its first spell that reaches into the stretch.
    spells: BTreeMap<String, Range<u64>>,
}

impl AlarmSpells {
    pub fn new(samples: Range<u64>, sample_time: f64) -> Self {
        Self {
            samples,
            sample_time,
            spells: BTreeMap::new(),
        }
    }

    pub fn note(&mut self, notice: &Notice) {
        let sample = (notice.time / self.sample_time).round() as u64;
        if !matches!(notice.kind, NoticeKind::Alarm | NoticeKind::Interlock)
            || sample >= self.samples.end
        {
            return;
        }
        if notice.active {
            self.spells
                .entry(notice.code.clone())
                .or_insert(sample..u64::MAX);
        } else if sample <= self.samples.start {
            self.spells.remove(&notice.code);
        } else if let Some(spell) = self.spells.get_mut(&notice.code) {
            spell.end = spell.end.min(sample);
        }
    }

    /// The `expected` code if that was on all the while, and otherwise what was on.
    pub fn words(&self, expected: &str) -> String {
        let lasts = |spell: &Range<u64>| spell.start <= self.samples.start && spell.end == u64::MAX;
        if self.spells.get(expected).is_some_and(lasts) {
            return expected.into();
        }
        let seconds = |sample: u64| crate::settings::rounded(sample as f64 * self.sample_time);
        let words = self.spells.iter().map(|(code, spell)| match spell.end {
            u64::MAX => format!("{code} from {} s", seconds(spell.start)),
            end => format!(
                "{code} from {} s to {} s",
                seconds(spell.start),
                seconds(end)
            ),
        });
        words
            .reduce(|all, next| all + ", " + &next)
            .unwrap_or("none".into())
    }
}
