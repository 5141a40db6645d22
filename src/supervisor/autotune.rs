//! The supervisor's side of a relay test: its settings, its record, and its end in words.

use crate::control::{Mode, Sample, TestEnd};
use crate::identify::{Identifier, Method, Record};
use crate::law::Limits;
use crate::law::relay::{RelayFailure, RelayPlan};
use crate::settings::{Invalid, Seconds, require, require_positive, require_within, rounded};
use serde::Deserialize;

/// The longest test, in samples.
const MAX_SAMPLES: u64 = 4_000_000;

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
}

impl AutotuneSettings {
    pub fn identifier(&self) -> Result<Identifier, Invalid> {
        let method = self.method.unwrap_or(Method::Fit);
        require(self.lags.is_none() || method == Method::ALocus, "lags", "is only for method = \"a-locus\"")?;
        require(self.shift.is_none() || method == Method::Unbiased, "shift", "is only for method = \"unbiased\"")?;
        require_within(self.lags.map(f64::from), 1.0, 2.0, "lags")?;
        require_positive(self.shift, "shift")?;
        Ok(Identifier { method, lags: self.lags.unwrap_or(1).into(), shift: self.shift })
    }

    /// `None` if there are neither steps nor an output range to choose them from.
    pub fn relay_plan(&self, sample_time: f64, output: Limits, direction: f64) -> Result<Option<RelayPlan>, Invalid> {
        require_within(self.up, 0.0, 1e30, "up")?;
        require_within(self.down, 0.0, 1e30, "down")?;
        require(
            self.up.or(self.down).is_none() || self.up.unwrap_or(0.0) + self.down.unwrap_or(0.0) > 0.0,
            "up",
            "one of `up` and `down` must be above 0",
        )?;
        require_within(self.hysteresis, 0.0, 1e30, "hysteresis")?;
        require_positive(self.max_deviation, "max_deviation")?;
        require_positive(self.timeout.map(|t| t.0), "timeout")?;
        require_positive(self.no_response.map(|t| t.0), "no_response")?;
        let roomy = self.max_deviation.is_none_or(|most| most > self.hysteresis.unwrap_or(0.0));
        require(roomy, "max_deviation", "must be above `hysteresis`, or the relay could never switch")?;
        let samples = |time: Seconds| (time.0 / sample_time).ceil() as u64;
        let no_response = self.no_response.map_or(samples(Seconds(120.0)).max(1000), samples).min(MAX_SAMPLES);
        let plan = RelayPlan {
            up: self.up,
            down: self.down,
            symmetric: self.method == Some(Method::Unbiased),
            hysteresis: self.hysteresis,
            max_deviation: self.max_deviation,
            timeout: self.timeout.map_or(200 * no_response, samples).min(MAX_SAMPLES),
            no_response,
            ripple_period: 0,
            direction,
            direction_proven: false,
        };
        Ok((self.up.or(self.down).is_some() || output.span().is_some()).then_some(plan))
    }
}

/// The record of a test that is under way.
#[derive(Debug)]
pub struct Recorder {
    pub record: Record,
    next: u64,
    /// The switches in the record when it was last handed to a fit.
    pub examined: usize,
}

impl Recorder {
    pub fn new(sample_time: f64, direction: f64) -> Self {
        Self { record: Record { sample_time, direction, ..Record::default() }, next: 0, examined: 0 }
    }

    /// Fails if the output changed in samples that were lost.
    pub fn push(&mut self, sample: &Sample) -> Result<(), String> {
        let (status, record) = (&sample.status, &mut self.record);
        if let Some(&held) = record.output.last() {
            let gap = sample.number - self.next;
            let unchanged = held == status.drive && record.switches.len() == usize::from(status.switches);
            if gap > u64::from(sample.missed) && !unchanged || gap > MAX_SAMPLES {
                return Err(
                    "samples of the test were lost because this PC was too busy; try again when it is not".into()
                );
            }
            record.output.extend((0..gap).map(|_| held));
            record.measurement.extend((0..gap).map(|_| f64::NAN));
        } else if status.mode != Mode::Autotune || status.cascade_open || status.measurement.is_nan() {
            return Ok(());
        }
        if usize::from(status.switches) > record.switches.len() {
            record.switches.push(record.output.len());
        }
        // Until the test the plant has rested under the mean of a switched output.
        record.output.push(if record.output.is_empty() { status.output } else { status.drive });
        record.measurement.push(status.measurement);
        self.next = sample.number + 1;
        Ok(())
    }
}

/// Why a test ended, and what to change. `None` where the supervisor itself ended it.
pub fn reason(end: TestEnd, setpoint: f64) -> Option<String> {
    const OTHER_WAY: &str = "if more output moves the measurement the other way, set `direction`";
    let setpoint = rounded(setpoint);
    Some(match end {
        TestEnd::Swapped | TestEnd::GivenUp => return None,
        TestEnd::Cancelled => "it was cancelled by a change of mode or setpoint".into(),
        TestEnd::InnerLost => "the inner loop left auto; put it back, and try again".into(),
        TestEnd::OuterTripped => "the outer loop has a fault; mend that, reset it, and try again".into(),
        TestEnd::Faulted(fault) => format!("{fault}; mend that and try again"),
        TestEnd::Relay(RelayFailure::NoResponse) => {
            "the measurement did not respond to the output; check that the sensor and the actuator are connected, or raise `no_response` for a very slow plant".into()
        }
        TestEnd::Relay(RelayFailure::NoRoom) => {
            format!("the setpoint {setpoint} is out of reach, since the output cannot go further that way; {OTHER_WAY}")
        }
        TestEnd::Relay(RelayFailure::WrongDirection(reached)) => {
            format!("the measurement went away from the setpoint, to {}; {OTHER_WAY}, and if the plant was drifting, first steady it with an output by hand", rounded(reached))
        }
        TestEnd::Relay(RelayFailure::OutOfReach(reached)) => {
            format!("the setpoint {setpoint} is out of reach: with the output at its limit the measurement reached {}; choose a setpoint inside that", rounded(reached))
        }
        TestEnd::Relay(RelayFailure::NoReturn(reached)) => format!(
            "the measurement crossed the setpoint {setpoint}, but with the output at its limit it did not come back from {}; check the sensor and the actuator, and choose a setpoint that an output inside the range holds",
            rounded(reached)
        ),
        TestEnd::Relay(RelayFailure::StepsTooSmall(reached)) => format!(
            "the relay's steps do not carry the measurement across the setpoint {setpoint} and the hysteresis: it reached {}; raise `up` and `down`, or leave them out, or start nearer the holding output",
            rounded(reached)
        ),
        TestEnd::Relay(RelayFailure::Deviation(reached)) => {
            format!("the measurement reached {}, further from the setpoint than `max_deviation`; raise that, or set smaller `up` and `down`", rounded(reached))
        }
        TestEnd::Relay(RelayFailure::Timeout) => "it did not finish within `timeout`; raise that, or check that the plant cycles around the setpoint".into(),
    })
}
