//! A change of tuning that is under way.
//!
//! A loop has one at a time. It is first computed, as a job, and then swapped in. A change of higher priority
//! displaces it at either stage. Each change has the next generation, by which a late result is known and dropped.

use super::adapting::Setback;
use crate::identify::Identified;
use crate::supervisor::{LoopTuning, Priority, Source, Ticket};

/// Why a new tuning goes in.
pub enum Cause {
    /// The operator has changed the tuning, and perhaps the model.
    Tune {
        ticket: Ticket,
        gives_model: bool,
    },
    /// The operator goes back to the last of the earlier tunings.
    Rollback(Ticket),
    /// The operator goes back from a detune to the tuning that was asked for.
    Undetune(Ticket),
    /// A reload has changed the tuning.
    File(Ticket),
    /// A reload has changed something that is built with the law, such as the feedforward.
    Rebuild(Ticket),
    /// The operator takes the tuning for a learnt model.
    Accept(Ticket),
    /// The operator goes back from an adapted tuning that is on trial.
    Withdraw(Ticket),
    Autotune(Box<Identified>),
    Detune(String),
    Restore(String),
    /// What the loop was detuned for has turned out to be its valve.
    Stiction,
    /// The loop goes back from an adapted tuning by itself, for this reason.
    Setback(Setback),
    /// A step towards a learnt model.
    AdaptStep,
    /// The operating point or the flow has moved.
    Schedule,
}

impl Cause {
    pub fn priority(&self) -> Priority {
        match self {
            Self::Schedule | Self::AdaptStep => Priority::Schedule,
            Self::Detune(_) | Self::Restore(_) | Self::Stiction | Self::Setback(_) => {
                Priority::Watch
            }
            Self::Autotune(_) => Priority::RelayTest,
            Self::Tune { .. }
            | Self::Rollback(_)
            | Self::Undetune(_)
            | Self::Accept(_)
            | Self::Withdraw(_)
            | Self::File(_)
            | Self::Rebuild(_) => Priority::Operator,
        }
    }

    /// Where the tuning is then said to come from. It is `None` if that stays as it is.
    pub fn source(&self) -> Option<Source> {
        match self {
            Self::Tune { .. } | Self::Rollback(_) | Self::Undetune(_) | Self::Withdraw(_) => {
                Some(Source::Command)
            }
            Self::Accept(_) | Self::AdaptStep => Some(Source::Adapt),
            Self::File(_) => Some(Source::File),
            Self::Autotune(_) => Some(Source::Autotune),
            Self::Detune(_) | Self::Restore(_) | Self::Stiction | Self::Setback(_) => {
                Some(Source::Watch)
            }
            Self::Rebuild(_) | Self::Schedule => None,
        }
    }

    pub fn is_reload(&self) -> bool {
        matches!(self, Self::File(_) | Self::Rebuild(_))
    }
}

/// A tuning that has been computed, on its way to the control thread.
pub struct Proposal {
    pub tuning: LoopTuning,
    pub cause: Cause,
    pub generation: u64,
}

pub enum Work {
    Idle,
    /// The record of the relay test is being fitted.
    Fitting,
    Computing(Cause),
    Swapping(Priority),
}

impl Work {
    /// Whether a change of that priority may begin now.
    #[inline]
    pub fn yields_to(&self, priority: Priority) -> bool {
        match self {
            Self::Idle => true,
            Self::Fitting => priority > Priority::RelayTest,
            Self::Computing(cause) => priority > cause.priority(),
            Self::Swapping(under_way) => priority > *under_way,
        }
    }
}
