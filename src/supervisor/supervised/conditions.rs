//! The alarms that are on just as long as a loop's status shows their cause.

use crate::control::{BadReading, Fault, Mode, Signal, Status};
use crate::supervisor::AlarmCode;

pub const CONDITIONS: [(AlarmCode, &str); 5] = [
    (
        AlarmCode::OutputLost,
        "the output's device does not take the output, so the actuator may still be on; check it",
    ),
    (
        AlarmCode::NoResponse,
        "the measurement does not answer the output; check the sensor and the actuator",
    ),
    (
        AlarmCode::FeedforwardLost,
        "`feedforward.input` has no good reading, so its last one stands; check that sensor",
    ),
    (
        AlarmCode::FlowLost,
        "`flow.input` has no good reading, so its last one stands; check that sensor",
    ),
    (
        AlarmCode::RemoteLost,
        "the remote setpoint has no good reading, or one outside the loop's limits, so its `fallback` or else the last \
         setpoint stands; check its signal",
    ),
];

/// Whether each of [`CONDITIONS`] holds.
#[inline]
pub fn conditions(status: &Status) -> [bool; CONDITIONS.len()] {
    [
        // One lost write is no alarm. After `input.hold` the loop has a fault, and wants its safe output.
        status.outputs_lost.contains(&true) && status.mode() == Mode::Fault,
        status.unanswered && status.mode() == Mode::Manual && !status.interlocked,
        status.signals.is_lost(Signal::Disturbance),
        // In a paced loop that is a fault.
        status.signals.is_lost(Signal::Flow)
            && status.fault() != Some(Fault::Reading(BadReading::FlowLost)),
        status.remote.is_selected && status.remote.is_lost,
    ]
}
