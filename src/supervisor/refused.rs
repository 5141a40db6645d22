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
