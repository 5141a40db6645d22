//! A loop's relay test, and the ways in which it ends.

use super::Fault;
use crate::law::relay::{Relay, RelayFailure};

/// How a relay test ended.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum TestEnd {
    /// It succeeded, and its tuning was swapped in.
    Swapped,
    /// The loop's owner found no model or no tuning in the record.
    GivenUp,
    /// The operator changed the mode, the setpoint or the settings.
    Cancelled,
    /// The inner loop of its cascade stopped following.
    InnerLost,
    /// An interlock took the output.
    Interlocked,
    /// The loop that it caps took less than the cap.
    Overridden,
    /// A loop that caps this one is in manual, and allows no output.
    Capped,
    /// The flow of a paced loop stopped.
    FlowStopped,
    /// The loop tripped.
    Faulted(Fault),
    /// The relay ended it.
    Relay(RelayFailure),
}

/// The latest test.
#[derive(Default)]
pub(super) struct RelayTest {
    pub number: u16,
    pub switches: u8,
    pub is_high: Option<bool>,
    pub end: Option<TestEnd>,
    /// The box is made with the loop, so that a test allocates nothing. It keeps the relay, which is large and seldom
    /// used, apart from what every sample needs.
    pub relay: Box<Option<Relay>>,
}

impl RelayTest {
    /// Makes way for the next test.
    pub fn renew(&mut self) {
        self.number = self.number.wrapping_add(1);
        self.switches = 0;
        self.is_high = None;
        self.end = None;
        *self.relay = None;
    }
}
