//! Keeps a loop's list of alarms in step with its status, and puts its interlocks and alarms into words.

use super::{Purpose, Supervised};
use crate::control::{AlarmStatus, Command, InterlockAction, InterlockStatus, Quantity};
use crate::law::Limits;
use crate::settings::{rounded, suggest, with_unit};
use crate::supervisor::outbox::Action;
use crate::supervisor::report::MarkKind;
use crate::supervisor::{AlarmCode, AlarmId, Reason, Ticket};

impl Supervised {
    /// Raises the alarm and logs it. If it is on already, it takes the new words.
    pub fn raise(&mut self, id: impl Into<AlarmId>, words: String) {
        log!(warn, self, "{words}");
        self.reword(id.into(), words);
    }

    /// The same with no line in the log.
    pub(super) fn reword(&mut self, id: AlarmId, words: String) {
        let notice = self.alarms.raise(id, self.code(id), words, self.time());
        self.changed |= notice.is_some() && self.latches(id);
        self.actions.extend(notice.map(Action::Tell));
    }

    pub fn clear(&mut self, id: impl Into<AlarmId>) {
        let id = id.into();
        if let Some(notice) = self.alarms.clear(id, self.time()) {
            log!(info, self, "{}", notice.words);
            self.changed |= self.latches(id);
            self.actions.push(Action::Tell(notice));
        }
    }

    /// Lists what was on when an earlier run ended.
    pub(super) fn resume_alarms(&mut self) {
        for (id, saved) in std::mem::take(&mut self.config.earlier_alarms) {
            if saved.acknowledged {
                // Somebody has heard of this one, so it is no news.
                self.alarms.raise(id, saved.code, saved.words, 0.0);
                self.mark_acknowledged(id);
            } else {
                self.raise(id, saved.words);
            }
        }
    }

    pub(super) fn note_interlocks(&mut self, before: InterlockStatus) {
        let now = self.status.interlocks;
        let mut places: Vec<usize> = (0..self.config.interlocks.len()).collect();
        // Of those that trip in one sample, the one that acts counts as the first.
        places.sort_by_key(|&place| Some(place as u8) != now.acting);
        for place in places {
            let id = AlarmId::Interlock(place);
            let is_newly_lost = now.lost.contains(place) && !before.lost.contains(place);
            if !now.is_tripped(place) {
                self.clear(id);
            } else if !before.is_tripped(place) {
                let words = self.interlock_words(place);
                self.mark(MarkKind::Interlock, words.clone());
                self.raise(id, words);
            } else if is_newly_lost {
                self.reword(id, self.interlock_words(place));
            }
            if let Some(alarm) = self.alarms.get_mut(id) {
                alarm.latched = !now.active.contains(place);
            }
        }
    }

    pub(super) fn note_alarms(&mut self, before: AlarmStatus) {
        let now = self.status.alarms;
        for place in 0..self.config.alarm_names.len() {
            let id = AlarmId::User(place);
            if !now.standing.contains(place) {
                self.clear(id);
            } else if !before.standing.contains(place) {
                self.raise(id, self.alarm_words(place));
            }
            if let Some(alarm) = self.alarms.get_mut(id) {
                alarm.latched = !now.active.contains(place);
                alarm.acknowledged = now.acknowledged.contains(place);
            }
        }
    }

    /// Acknowledges the alarms with that code, or else all that are listed now.
    pub(super) fn acknowledge(&mut self, ticket: Ticket, code: Option<String>) {
        let listed = self.alarms.iter();
        let wanted =
            listed.filter(|(_, alarm)| code.as_ref().is_none_or(|code| alarm.code == *code));
        let ids: Vec<AlarmId> = wanted.map(|entry| entry.0).collect();
        if let (Some(code), true) = (code, ids.is_empty()) {
            let codes = self.alarms.iter().map(|(_, alarm)| alarm.code.as_str());
            let words = format!("no alarm {code:?} is on; {}", suggest(&code, codes));
            let refused = Reason::NoAlarm.because(words);
            return self.actions.push(Action::Answer(ticket, Err(refused)));
        }
        let mut of_user = Vec::new();
        for id in ids {
            match id {
                // The control thread has their latches and their outputs.
                AlarmId::User(place) => of_user.push(place),
                AlarmId::BuiltIn(code) if AlarmCode::LATCHING.contains(&code) => self.clear(id),
                _ => self.mark_acknowledged(id),
            }
        }
        self.order(
            Command::Acknowledge(of_user.into_iter().collect()),
            Purpose::User(ticket),
        );
    }

    fn mark_acknowledged(&mut self, id: AlarmId) {
        if let Some(alarm) = self.alarms.get_mut(id) {
            alarm.acknowledged = true;
        }
    }

    fn code(&self, id: AlarmId) -> String {
        match id {
            AlarmId::Interlock(place) => self.config.interlocks[place].name.clone(),
            AlarmId::User(place) => self.config.alarm_names[place].clone(),
            AlarmId::BuiltIn(code) => code.to_string(),
        }
    }

    /// Whether its coming and going must be saved at once.
    fn latches(&self, id: AlarmId) -> bool {
        match id {
            AlarmId::Interlock(place) => self.config.plan.interlocks[place].trigger.latch,
            AlarmId::User(place) => self.config.plan.alarms[place].trigger.latch,
            AlarmId::BuiltIn(code) => AlarmCode::LATCHING.contains(&code),
        }
    }

    /// Whoever walks up to the plant must know if it can come back on unasked.
    fn interlock_words(&self, place: usize) -> String {
        let label = &self.config.interlocks[place];
        let plan = &self.config.plan.interlocks[place];
        let cause = if self.status.interlocks.lost.contains(place) {
            "has no good reading".into()
        } else {
            format!("is {}", outside(plan.trigger.normal, &label.unit))
        };
        let effect = match plan.action {
            InterlockAction::Safe => "asks for the safe output".into(),
            InterlockAction::Hold => "holds the output".into(),
            InterlockAction::Value(value) => {
                format!(
                    "asks for an output of {}",
                    with_unit(value, &self.config.output_unit)
                )
            }
        };
        let until = if self.status.interlocks.latched.contains(place) {
            "that is over and the loop is reset"
        } else {
            "that is over, and then the loop goes on by itself"
        };
        format!(
            "{} {cause}; the interlock {} {effect} until {until}",
            label.signal, label.name
        )
    }

    fn alarm_words(&self, place: usize) -> String {
        let plan = &self.config.plan.alarms[place];
        let normal = plan.trigger.normal;
        let unit = &self.config.input_unit;
        let cause = match plan.quantity {
            Quantity::Measurement => format!("the measurement is {}", outside(normal, unit)),
            Quantity::Deviation => {
                format!(
                    "the measurement is more than {} from the setpoint",
                    with_unit(normal.high, unit)
                )
            }
            Quantity::Rate { .. } => {
                format!(
                    "the measurement moves by more than {} a minute",
                    with_unit(60.0 * normal.high, unit)
                )
            }
            Quantity::Output => format!(
                "the output has been at a limit for {} s, and is {}",
                rounded(plan.trigger.delay as f64 * self.config.plan.sample_time),
                with_unit(self.status.output, &self.config.output_unit)
            ),
        };
        format!("{}: {cause}", self.config.alarm_names[place])
    }
}

/// The values that are outside these limits, in words.
fn outside(Limits { low, high }: Limits, unit: &str) -> String {
    let sides = [("below", low), ("above", high)].into_iter();
    let words = sides
        .filter(|side| side.1.is_finite())
        .map(|(side, level)| format!("{side} {level} {unit}").trim_end().to_string());
    words.collect::<Vec<_>>().join(" or ")
}
