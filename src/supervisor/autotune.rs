//! The settings of a relay test, and its end in words.

use crate::control::TestEnd;
use crate::identify::{Identifier, Method};
use crate::law::Limits;
use crate::law::relay::{MAX_TEST_SAMPLES, RelayFailure, RelayPlan};
use crate::settings::{Invalid, Seconds, require, require_positive, require_within, rounded};
use serde::Deserialize;

/// Unless `no_response` is given, it is at least this many times a hint of the dead time, which may be well short.
const NO_RESPONSE_DEAD_TIMES: u64 = 5;

/// The `autotune` table; `docs/configuration.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AutotuneSettings {
    pub method: Option<Method>,
    pub up: Option<f64>,
    pub down: Option<f64>,
    pub hysteresis: Option<f64>,
    pub lags: Option<u8>,
    pub shift: Option<f64>,
    pub max_deviation: Option<f64>,
    pub timeout: Option<Seconds>,
    pub no_response: Option<Seconds>,
    pub dead_time: Option<Seconds>,
}

impl AutotuneSettings {
    pub fn identifier(&self) -> Result<Identifier, Invalid> {
        let method = self.method.unwrap_or(Method::Fit);
        require(
            self.lags.is_none() || method == Method::ALocus,
            "lags",
            "is only for method = \"a-locus\"",
        )?;
        require(
            self.shift.is_none() || method == Method::Unbiased,
            "shift",
            "is only for method = \"unbiased\"",
        )?;
        require_within(self.lags.map(f64::from), 1.0, 2.0, "lags")?;
        require_positive(self.shift, "shift")?;
        let mut identifier = Identifier::new(method);
        identifier.lags = self.lags.map_or(identifier.lags, usize::from);
        identifier.shift = self.shift;
        Ok(identifier)
    }

    /// `None` if there are neither steps nor an output range to choose them from.
    pub fn relay_plan(
        &self,
        sample_time: f64,
        output: Limits,
    ) -> Result<Option<RelayPlan>, Invalid> {
        require_within(self.up, 0.0, 1e30, "up")?;
        require_within(self.down, 0.0, 1e30, "down")?;
        require(
            self.up.or(self.down).is_none()
                || self.up.unwrap_or(0.0) + self.down.unwrap_or(0.0) > 0.0,
            "up",
            "one of `up` and `down` must be above 0",
        )?;
        require_within(self.hysteresis, 0.0, 1e30, "hysteresis")?;
        require_positive(self.max_deviation, "max_deviation")?;
        require_positive(self.timeout.map(|t| t.0), "timeout")?;
        require_positive(self.no_response.map(|t| t.0), "no_response")?;
        require_positive(self.dead_time.map(|t| t.0), "dead_time")?;
        let roomy = self
            .max_deviation
            .is_none_or(|most| most > self.hysteresis.unwrap_or(0.0));
        require(
            roomy,
            "max_deviation",
            "must be above `hysteresis`, or the relay could never switch",
        )?;
        let samples = |time: Seconds| (time.0 / sample_time).ceil() as u64;
        let mut plan = RelayPlan::new(sample_time);
        plan.up = self.up;
        plan.down = self.down;
        plan.symmetric = self.method == Some(Method::Unbiased);
        plan.may_dither = self.method.is_none_or(|method| method == Method::Fit);
        plan.hysteresis = self.hysteresis;
        plan.max_deviation = self.max_deviation;
        plan.timeout = self.timeout.map(samples);
        plan.dead_time = self
            .dead_time
            .map(|hint| samples(hint).min(MAX_TEST_SAMPLES));
        let hinted = plan
            .dead_time
            .map_or(0, |hint| NO_RESPONSE_DEAD_TIMES * hint);
        plan.no_response = self
            .no_response
            .map_or(plan.no_response.max(hinted), samples)
            .min(MAX_TEST_SAMPLES);
        Ok((self.up.or(self.down).is_some() || output.span().is_some()).then_some(plan))
    }
}

/// Why a test ended, and what to change. It is `None` where the supervisor itself ended the test.
pub fn reason(end: TestEnd, setpoint: Option<f64>) -> Option<String> {
    match end {
        TestEnd::Swapped | TestEnd::GivenUp => None,
        TestEnd::InnerLost => Some("the inner loop left auto; put it back, and try again".into()),
        TestEnd::Interlocked => Some("an interlock tripped, or a loop that caps this one did; try again once that is over".into()),
        TestEnd::Overridden => Some(
            "the loop that it caps took less than the cap; put that in manual at its full output, or autotune both at once, with a setpoint that this one reaches first".into(),
        ),
        TestEnd::Capped => Some("a cap in manual allows no output; put that loop in auto, or raise its output".into()),
        TestEnd::FlowStopped => Some("the flow stopped; try again while it is steady".into()),
        TestEnd::Faulted(fault) => Some(format!("{fault}; mend that and try again")),
        TestEnd::Relay(failure) => Some(relay_failure(
            failure,
            &setpoint.map(rounded).unwrap_or_default(),
        )),
        _ => Some("it was cancelled by a change of mode or setpoint".into()),
    }
}

fn relay_failure(failure: RelayFailure, setpoint: &str) -> String {
    const OTHER_WAY: &str = "if more output moves the measurement the other way, set `direction`";
    match failure {
        RelayFailure::NoResponse => "the measurement did not respond to the output; check that the sensor and the \
             actuator are connected, or for a very slow plant give `dead_time` or raise `no_response`"
            .into(),
        RelayFailure::NoRoom => {
            format!("the setpoint {setpoint} is out of reach, since the output cannot go further that way; {OTHER_WAY}")
        }
        RelayFailure::WrongDirection(reached) => format!(
            "the measurement went away from the setpoint, to {}; {OTHER_WAY}, and if the plant was drifting, first \
             steady it with an output by hand",
            rounded(reached)
        ),
        RelayFailure::OutOfReach(reached) => format!(
            "the setpoint {setpoint} is out of reach: with the output at its limit the measurement reached {}; choose \
             a setpoint inside that",
            rounded(reached)
        ),
        RelayFailure::NoReturn(reached) => format!(
            "the measurement crossed the setpoint {setpoint}, but with the output at its limit it did not come back \
             from {}; check the sensor and the actuator, and choose a setpoint that an output inside the range holds",
            rounded(reached)
        ),
        RelayFailure::WrongSide { is_cooling } => format!(
            "with the {} on, the measurement did not turn back as it does with both off; check what that output drives, \
             and that no load has arrived",
            if is_cooling { "cooling" } else { "heating" }
        ),
        RelayFailure::StepsTooSmall(reached) => format!(
            "the relay's steps do not carry the measurement across the setpoint {setpoint} and the hysteresis: it \
             reached {}; raise `up` and `down`, or leave them out, or start nearer the holding output",
            rounded(reached)
        ),
        RelayFailure::Deviation(reached) => format!(
            "the measurement reached {}, further from the setpoint than `max_deviation`; raise that, or set smaller \
             `up` and `down`",
            rounded(reached)
        ),
        RelayFailure::Timeout => {
            "it did not finish within `timeout`; raise that, or check that the plant cycles around the setpoint".into()
        }
        RelayFailure::Unattended => {
            "the supervisor stopped steering it, because this PC was too busy; try again when it is not".into()
        }
        other => format!("the relay gave up ({other:?})"),
    }
}
