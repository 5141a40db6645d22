//! What is kept of a loop's list of alarms. These types are part of the stored format.

use super::{Alarm, AlarmCode, AlarmId, LoopConfig, NoticeKind};
use serde::{Deserialize, Serialize};

/// A tripped interlock, a user's alarm, or a built-in one that latches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavedAlarm {
    kind: NoticeKind,
    pub code: String,
    pub words: String,
    pub acknowledged: bool,
}

impl SavedAlarm {
    /// Any other built-in alarm is raised again if its cause is still there.
    pub fn of((id, alarm): &(AlarmId, Alarm)) -> Option<Self> {
        let is_kept = !matches!(id, AlarmId::BuiltIn(code) if !AlarmCode::LATCHING.contains(code));
        is_kept.then(|| Self {
            kind: alarm.kind,
            code: alarm.code.clone(),
            words: alarm.words.clone(),
            acknowledged: alarm.acknowledged,
        })
    }

    /// A built-in alarm for a loop to start with.
    pub fn built_in(code: AlarmCode, words: String) -> Self {
        Self {
            kind: NoticeKind::Alarm,
            code: code.to_string(),
            words,
            acknowledged: false,
        }
    }

    /// Has the loop start with it. The error says what was lost.
    pub fn restore(&self, config: &mut LoopConfig) -> Result<(), String> {
        let id = self.id_in(config).ok_or_else(|| {
            format!(
                "the {} {:?} was on, and is no longer in the configuration",
                self.kind, self.code
            )
        })?;
        let resume = &mut config.plan.resume;
        match id {
            AlarmId::Interlock(place) => resume.interlocks.set(place, true),
            AlarmId::User(place) => {
                resume.alarms.armed.set(place, true);
                resume.alarms.active.set(place, true);
                resume.alarms.standing.set(place, true);
                resume.alarms.acknowledged.set(place, self.acknowledged);
            }
            AlarmId::BuiltIn(_) => {}
        }
        config.earlier_alarms.push((id, self.clone()));
        Ok(())
    }

    fn id_in(&self, config: &LoopConfig) -> Option<AlarmId> {
        if self.kind == NoticeKind::Interlock {
            let mut labels = config.interlocks.iter();
            return labels
                .position(|label| label.name == self.code)
                .map(AlarmId::Interlock);
        }
        let mut latching = AlarmCode::LATCHING.into_iter();
        let built_in = latching.find(|code| code.to_string() == self.code);
        let user = config
            .alarm_names
            .iter()
            .position(|name| *name == self.code);
        user.map(AlarmId::User).or(built_in.map(AlarmId::from))
    }
}
