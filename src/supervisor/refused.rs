//! Why a request was not carried out.

use crate::control::Refusal;

/// A refusal for programs and for people.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{words}")]
pub struct Refused {
    pub reason: Reason,
    /// The cause and the cure.
    pub words: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The loop itself refused.
    Loop(Refusal),
    /// The settings are wrong, or give no stable tuning.
    BadTuning,
    NoEarlierTuning,
    /// No new model has been confirmed.
    NothingLearnt,
    /// No alarm with that code is on.
    NoAlarm,
    /// The files are wrong, or change what cannot be changed now.
    BadReload,
    /// The job panicked.
    InternalError,
}

impl Reason {
    pub fn because(self, words: impl ToString) -> Refused {
        Refused {
            reason: self,
            words: words.to_string(),
        }
    }

    /// A name for programs, which stays the same from release to release.
    pub fn code(self) -> &'static str {
        match self {
            Self::Loop(refusal) => refusal.code(),
            Self::BadTuning => "bad-tuning",
            Self::NoEarlierTuning => "no-earlier-tuning",
            Self::NothingLearnt => "nothing-learnt",
            Self::NoAlarm => "no-alarm",
            Self::BadReload => "bad-reload",
            Self::InternalError => "internal-error",
        }
    }
}

impl From<Refusal> for Refused {
    fn from(refusal: Refusal) -> Self {
        Reason::Loop(refusal).because(refusal)
    }
}

/// An event of a scenario that its loop has refused, as the JSON shows it.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct RefusedEvent {
    #[serde(rename = "loop")]
    pub loop_name: String,
    /// This is in seconds from the start.
    pub at: f64,
    /// The event's key that had no effect.
    pub key: String,
    pub code: String,
    pub words: String,
}

impl std::fmt::Display for RefusedEvent {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self {
            loop_name,
            at,
            key,
            words,
            ..
        } = self;
        write!(
            f,
            "{loop_name}: the event `{key}` at {} s was refused: {words}",
            crate::settings::rounded(*at)
        )
    }
}
