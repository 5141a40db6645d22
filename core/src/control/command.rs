//! What a loop can be told between two samples, and why it may refuse.

use super::{Flags, LoopPlan, Mode, ProfileAction, Swap};
use crate::law::relay::{RelayFailure, RelayLevels};

/// An order for [`ControlLoop::obey`](super::ControlLoop::obey).
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {
    /// Takes a new setpoint, which ends a profile, and a relay test that has switched. The same one again does nothing.
    Setpoint(f64),
    /// Changes to the remote setpoint, or else to the local one.
    Remote(bool),
    /// Changes to auto or manual, or begins a relay test.
    Mode(Mode),
    /// Changes to manual, at this output.
    Output(f64),
    /// Clears a latched fault, and the latched interlocks whose cause is over.
    Reset,
    /// Acknowledges these of the loop's alarms.
    Acknowledge(Flags),
    /// Acts on the profile that is under way. With none, it starts the loop's own.
    Profile(ProfileAction),
    /// Starts a profile.
    StartProfile {
        /// Its place among the named profiles, unless it is the loop's own.
        named: Option<u16>,
        /// The samples before it begins.
        delay: u64,
    },
    /// Ends the relay test with this number, with no result.
    GiveUp(u16),
    /// Gives the relay of the test with this number its levels.
    Steer(u16, RelayLevels),
    /// Ends the relay test with this number, for a reason that its sequencer has found.
    FailTest(u16, RelayFailure),
    /// Takes a new tuning. Afterwards the command holds the old law, so that the loop frees no memory.
    Swap(Swap),
    /// Takes new settings, and afterwards holds the old ones. The sample time, the output's range, the pulses, the
    /// cooling, the filters, the cascade, the caps, the remote setpoint, and which interlocks and
    /// alarms there are must stay the same.
    Replan(Box<LoopPlan>),
}

/// Why a command was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Refusal {
    /// Auto needs a tuning.
    #[error("the loop has no model and no gains yet; autotune it first")]
    NoTuning,
    /// The plan has no relay.
    #[error("a relay test needs `output.range`, or `up` and `down` in `autotune`")]
    NoRelaySteps,
    /// A setpoint or an output is outside its limits.
    #[error("the value is outside the loop's limits")]
    OutOfRange,
    /// The output would have to drive the measurement out of the sensor's range.
    #[error(
        "no reading could reach that setpoint, since it is outside `input.range`; choose one inside"
    )]
    BeyondSensor,
    /// Fault is not a mode that can be selected.
    #[error("the mode must be `auto`, `manual` or `autotune`")]
    BadMode,
    /// The loop has a fault that forbids the command.
    #[error("the loop has a fault; once that is over, `reset` the loop")]
    Faulted,
    /// An interlock forbids the command.
    #[error("an interlock has the output; wait until its cause is over")]
    Interlocked,
    /// A relay test is under way.
    #[error("the loop is being autotuned; wait, or end the test by changing the mode")]
    Testing,
    /// The test that a swap was to end has ended otherwise.
    #[error("the relay test is over")]
    TestOver,
    /// The setpoint is another loop's output.
    #[error("the setpoint is the output of an outer loop; set that instead")]
    Cascaded,
    /// The loop is in remote.
    #[error("the loop follows its remote setpoint; switch it to local first")]
    Remote,
    /// The plan has no remote setpoint.
    #[error("the loop has no `remote_setpoint` in its configuration")]
    NoRemote,
    /// The remote setpoint's input is lost.
    #[error("the remote setpoint has no reading that the loop could follow; check its signal")]
    RemoteLost,
    /// The plan has no profile.
    #[error("the loop has no such `profile` in its configuration")]
    NoProfile,
    /// The profile is not in a state for this command.
    #[error("the profile is not in a state for that")]
    ProfileState,
    /// Another zone of the loop's group would refuse the profile.
    #[error(
        "another zone cannot start that profile; each must be tuned, in local, not under test, and have room for it in its limits"
    )]
    OtherZone,
    /// The law of a swap has missed more samples than the loop remembers.
    #[error("the new law came too late; build the swap again")]
    Behind,
}

impl Refusal {
    /// A name for programs, which stays the same from release to release.
    pub fn code(self) -> &'static str {
        self.into()
    }
}
