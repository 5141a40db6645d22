//! What the control thread and the supervisor say to each other, and the rings that carry it.

use super::samples::{self, SampleReceiver, SampleSender};
use super::{BadReading, Fault, ProfileAction, ProfilePosition, Replan, TunedLaw};
use crate::law::relay::RelayFailure;
use ringbuf::{HeapCons, HeapProd, HeapRb, traits::Split};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Mode {
    Auto,
    Manual,
    Autotune,
    Fault,
}

impl Mode {
    /// Every mode.
    pub const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

    /// The mode's name in files, commands and the JSON.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl std::str::FromStr for Mode {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        crate::settings::by_name(name)
    }
}

/// A loop as it stands. It is whole, so a lost one costs no knowledge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status {
    /// Where a ramp or a profile has got to.
    pub setpoint: f64,
    /// The setpoint that was asked for.
    pub target: f64,
    /// NaN if there was no good reading.
    pub measurement: f64,
    pub output: f64,
    /// What the actuator gets: the output, or one end of its range if it is switched.
    pub drive: f64,
    /// The part of the output that is not the law's, and of the measurement that the law is not to answer.
    pub added: f64,
    pub expected: f64,
    /// The law's output when it was last put at rest; NaN before that.
    pub rest_output: f64,
    /// NaN if it is not measured.
    pub flow: f64,
    pub profile: ProfilePosition,
    /// Whether the output of an outer loop has no effect, since the inner one is not in auto.
    pub cascade_open: bool,
    /// By `Signal`: whether it had no good reading, so that its last one stands.
    pub lost_signals: [bool; 2],
    pub mode: Mode,
    /// Auto or manual: the mode in force, or the one to return to after a test or a fault.
    pub base_mode: Mode,
    /// The output that the user asked for in manual; a fault that clears itself does not forget it.
    pub manual_output: f64,
    pub fault: Option<Fault>,
    /// What the devices said of this sample, if they gave no reading.
    pub bad_reading: Option<BadReading>,
    /// Counts the relay tests begun, so that news of an old one is known for what it is.
    pub test: u16,
    pub switches: u8,
    /// How the latest test ended.
    pub test_end: Option<TestEnd>,
}

impl Status {
    /// The measurement and the output, as the law sees them.
    #[inline]
    pub fn for_law(&self) -> (f64, f64) {
        (self.measurement - self.expected, self.output - self.added)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TestEnd {
    /// The inner loop of its cascade left auto.
    InnerLost,
    /// The outer loop of its cascade has a fault that needs a reset.
    OuterTripped,
    Swapped,
    /// The supervisor found no model or no tuning.
    GivenUp,
    /// A user changed the mode or the setpoint.
    Cancelled,
    Faulted(Fault),
    Relay(RelayFailure),
}

#[derive(Debug)]
pub enum Command {
    Setpoint(f64),
    Mode(Mode),
    /// Manual mode, at this output.
    Output(f64),
    /// Clears a latched fault.
    Reset,
    Profile(ProfileAction),
    /// Ends that relay test with no result.
    GiveUp(u16),
    Swap(Swap),
    /// New settings on their way in, or the old ones on their way out.
    Replan(Box<Replan>),
}

/// A new law on its way in, or the old one on its way out.
#[derive(Debug)]
pub struct Swap {
    pub tuned: Box<TunedLaw>,
    /// The first sample that the law has not been shown; `None` if it has seen no measurement.
    pub next_sample: Option<u64>,
    /// The relay test that this swap ends.
    pub ends_test: Option<u16>,
}

#[derive(Debug)]
pub struct Order {
    pub loop_index: usize,
    pub command: Command,
}

/// Why a command was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    NoLaw,
    NoRelaySteps,
    OutOfRange,
    StillFaulted,
    TestOver,
    Testing,
    /// Its setpoint is another loop's output.
    Cascaded,
    /// It has no profile, or that is not in a state for this.
    Profile,
    /// The law of a swap is further behind than the loop remembers.
    Behind,
}

/// The answer to each order, in their sequence. The order comes back so that the supervisor frees it.
#[derive(Debug)]
pub struct Reply {
    pub order: Order,
    pub result: Result<(), Refusal>,
    /// Samples taken before the order was carried out.
    pub samples: u64,
    pub status: Status,
}

pub struct ControlLink {
    pub samples: SampleSender,
    pub orders: HeapCons<Order>,
    pub replies: HeapProd<Reply>,
}

pub struct SupervisorLink {
    pub samples: SampleReceiver,
    pub orders: HeapProd<Order>,
    pub replies: HeapCons<Reply>,
}

/// The two ends of the rings for that many loops, with room for that many samples.
pub fn link(loops: usize, room: usize) -> (ControlLink, SupervisorLink) {
    const ORDERS: usize = 256;
    let (samples, orders, replies) =
        (samples::ring(loops, room), HeapRb::new(ORDERS).split(), HeapRb::new(ORDERS).split());
    (
        ControlLink { samples: samples.0, orders: orders.1, replies: replies.0 },
        SupervisorLink { samples: samples.1, orders: orders.0, replies: replies.1 },
    )
}
