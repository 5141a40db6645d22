//! `[[expect]]`: figures measured on a run as it goes, against their bounds.

use super::alarm_spells::AlarmSpells;
use super::{Case, sample_at};
use crate::control::Sample;
use crate::settings::{Invalid, Seconds, require, require_positive, rounded};
use crate::supervisor::{LoopReport, Notice, RefusedEvent};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use serde::{Deserialize, Serialize};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Metric {
    Iae,
    Ise,
    Overshoot,
    SettlingTime,
    PeakDeviation,
    OutputTravel,
    Output,
    DeviceOutput,
    DeviceSwitches,
    DeviceOverlap,
    Measurement,
    TrueValue,
    Mode,
    Fault,
    Alarm,
    Autotune,
    ModelGain,
    ModelLag,
    ModelDeadTime,
    Overruns,
}

/// One `[[expect]]` table; `docs/scenarios.md` says what each key means.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectSettings {
    pub metric: Metric,
    #[serde(rename = "loop")]
    pub loop_name: Option<String>,
    pub from: Option<Seconds>,
    pub to: Option<Seconds>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub is: Option<String>,
    pub band: Option<f64>,
}

/// An expectation, and how it came out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    #[serde(rename = "loop")]
    pub loop_name: String,
    pub metric: Metric,
    /// The stretch of time, in words.
    pub when: String,
    pub expected: String,
    pub measured: String,
    /// The measured figure, for a metric that is one number.
    pub value: Option<f64>,
    pub passed: bool,
    /// The run of a sweep in which it came out worst.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<Case>,
    /// How far the figure is inside its nearest bound.
    #[serde(skip)]
    pub margin: f64,
}

impl Verdict {
    pub fn is_worse_than(&self, other: &Self) -> bool {
        (self.passed, self.margin) < (other.passed, other.margin)
    }
}

/// An expectation with its running figure.
#[derive(Clone, Debug)]
pub struct Expectation {
    settings: ExpectSettings,
    sample_time: f64,
    samples: std::ops::Range<u64>,
    seen: u64,
    /// The lowest and highest value, or twice the one figure.
    figure: (f64, f64),
    /// The error at the first sample, which is the step that overshoot and settling refer to.
    step: f64,
    last_output: f64,
    /// The error at the last good reading.
    last_error: f64,
    /// The first mode or fault that differs from `is`, or else the last.
    words: String,
    spells: AlarmSpells,
}

impl Expectation {
    pub fn new(settings: &ExpectSettings, sample_time: f64) -> Result<Self, Invalid> {
        let ExpectSettings {
            metric,
            from,
            to,
            min,
            max,
            is,
            band,
            ..
        } = settings;
        if matches!(
            metric,
            Metric::Mode | Metric::Fault | Metric::Alarm | Metric::Autotune
        ) {
            require(
                is.is_some() && min.or(*max).is_none(),
                "is",
                format_args!("`{metric}` takes `is`, and neither `min` nor `max`"),
            )?;
        } else {
            require(
                is.is_none() && min.or(*max).is_some(),
                "max",
                format_args!("`{metric}` takes `min` or `max`, and not `is`"),
            )?;
        }
        require(
            min.zip(*max).is_none_or(|(min, max)| min <= max),
            "min",
            "must not be above `max`",
        )?;
        require(
            to.is_none_or(|to| to > from.unwrap_or_default()),
            "to",
            "must be after `from`",
        )?;
        require(
            band.is_none() || *metric == Metric::SettlingTime,
            "band",
            "is only for `settling_time`",
        )?;
        require_positive(*band, "band")?;
        let samples = from.map_or(0, |t| sample_at(t.0, sample_time))
            ..to.map_or(u64::MAX, |t| sample_at(t.0, sample_time));
        Ok(Self {
            settings: settings.clone(),
            sample_time,
            spells: AlarmSpells::new(samples.clone(), sample_time),
            samples,
            seen: 0,
            figure: (0.0, 0.0),
            step: 0.0,
            last_output: 0.0,
            last_error: 0.0,
            words: String::new(),
        })
    }

    /// Takes what the devices held at the first output and at the cooling after that sample, and where the plant really was.
    pub fn observe_device(&mut self, number: u64, [first, cooling]: [f64; 2], true_value: f64) {
        if !self.samples.contains(&number) {
            return;
        }
        let output = first - cooling;
        let is_first = self.seen == 0;
        match self.settings.metric {
            Metric::TrueValue => self.widen_figure(true_value, is_first),
            Metric::DeviceOutput => self.widen_figure(output, is_first),
            Metric::DeviceOverlap => self.widen_figure(first.min(cooling).max(0.0), is_first),
            Metric::DeviceSwitches => {
                let has_switched = std::mem::replace(&mut self.last_output, output) != output;
                let count = self.figure.1 + f64::from(has_switched && !is_first);
                self.figure = (count, count);
            }
            _ => return,
        }
        self.seen += 1;
    }

    /// Takes the news of something that has happened to its loop.
    pub fn note(&mut self, notice: &Notice) {
        if self.settings.metric == Metric::Alarm {
            self.spells.note(notice);
        }
    }

    /// A value that is NaN stays in the figure, and so misses every bound.
    fn widen_figure(&mut self, value: f64, first: bool) {
        if first || value.is_nan() {
            self.figure = (value, value);
        } else if !self.figure.0.is_nan() {
            self.figure = (self.figure.0.min(value), self.figure.1.max(value));
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        if !self.samples.contains(&sample.number())
            || matches!(
                self.settings.metric,
                Metric::DeviceOutput
                    | Metric::DeviceSwitches
                    | Metric::DeviceOverlap
                    | Metric::TrueValue
            )
        {
            return;
        }
        let status = &sample.status;
        let [setpoint, measurement, _] = sample.values();
        let error = setpoint - measurement;
        let first = self.seen == 0;
        if first {
            self.step = error;
            self.last_output = status.output;
        }
        self.seen += 1;
        let time = self.sample_time * (1.0 + status.missed as f64);
        let so_far = self.figure.1;
        // Counting a missing reading as no error would make a failing sensor look like good control.
        if !error.is_nan() {
            self.last_error = error;
        }
        let figure = match self.settings.metric {
            Metric::Iae => so_far + self.last_error.abs() * time,
            Metric::Ise => so_far + self.last_error.powi(2) * time,
            Metric::Overshoot => so_far.max(-100.0 * error / self.step),
            Metric::PeakDeviation => so_far.max(error.abs()),
            Metric::OutputTravel => {
                so_far
                    + (status.output - std::mem::replace(&mut self.last_output, status.output))
                        .abs()
            }
            Metric::SettlingTime
                if error.abs() <= self.settings.band.unwrap_or(0.02 * self.step.abs()) =>
            {
                so_far
            }
            Metric::SettlingTime => {
                (sample.number() + 1 - self.samples.start) as f64 * self.sample_time
            }
            Metric::Output => return self.widen_figure(status.output, first),
            Metric::Measurement => {
                let value = measurement;
                self.figure = if first {
                    (value, value)
                } else {
                    (self.figure.0.min(value), so_far.max(value))
                };
                return;
            }
            Metric::Mode if first || self.words_match() => {
                return self.words = status.mode().to_string();
            }
            Metric::Fault if first || self.words_match() => {
                return self.words = status
                    .fault()
                    .map_or("none".into(), |fault| fault.to_string());
            }
            _ => return,
        };
        self.figure = (figure, figure);
    }

    /// A fault's reason need only contain the expected words.
    fn words_match(&self) -> bool {
        let is = self.settings.is.as_deref().unwrap_or_default();
        self.words == is
            || (self.settings.metric == Metric::Fault
                && self.words != "none"
                && self.words.contains(is))
    }

    pub fn verdict(mut self, loop_name: &str, report: &LoopReport, overruns: u64) -> Verdict {
        let of_model = |figure: fn(&crate::model::Model) -> f64| {
            report.model.as_ref().map_or(f64::NAN, figure)
        };
        let at_end = match self.settings.metric {
            Metric::ModelGain => Some(of_model(|model| model.gain())),
            Metric::ModelLag => Some(of_model(|model| model.lag_sum())),
            Metric::ModelDeadTime => Some(of_model(|model| model.dead_time())),
            Metric::Overruns => Some(overruns as f64),
            _ => None,
        };
        if self.settings.metric == Metric::Autotune {
            self.words = report.autotune.status.to_string();
        }
        if self.settings.metric == Metric::Alarm {
            self.words = self
                .spells
                .words(self.settings.is.as_deref().unwrap_or_default());
        }
        let (low, high) = at_end.map_or(self.figure, |figure| (figure, figure));
        let ExpectSettings {
            metric,
            from,
            to,
            min,
            max,
            ref is,
            ..
        } = self.settings;
        let (expected, measured, passed) = match is {
            Some(is) => (is.clone(), self.words.clone(), self.words_match()),
            None => (
                match (min, max) {
                    (Some(min), Some(max)) => format!("{min} to {max}"),
                    (Some(min), None) => format!("at least {min}"),
                    (None, max) => format!("at most {}", max.unwrap_or_default()),
                },
                if low < high {
                    format!("{} to {}", rounded(low), rounded(high))
                } else {
                    rounded(high)
                },
                low >= min.unwrap_or(f64::MIN) && high <= max.unwrap_or(f64::MAX),
            ),
        };
        Verdict {
            loop_name: loop_name.into(),
            metric,
            when: format!(
                "{} s to {}",
                from.unwrap_or_default().0,
                to.map_or("the end".into(), |to| format!("{} s", to.0))
            ),
            expected,
            measured: if self.seen == 0 {
                "no samples in that time".into()
            } else {
                measured
            },
            value: (is.is_none() && low == high && high.is_finite()).then_some(high),
            passed: passed && self.seen > 0,
            case: None,
            margin: (low - min.unwrap_or(f64::MIN)).min(max.unwrap_or(f64::MAX) - high),
        }
    }
}

/// A JUnit report with one case for each verdict, and for each thing that went wrong with the run.
pub fn junit(
    verdicts: &[Verdict],
    errors: &[String],
    refused: &[RefusedEvent],
) -> Result<String, String> {
    let mut suite = TestSuite::new("deadtime");
    for Verdict {
        loop_name,
        metric,
        when,
        expected,
        measured,
        passed,
        case,
        ..
    } in verdicts
    {
        let mut status = if *passed {
            TestCaseStatus::success()
        } else {
            TestCaseStatus::non_success(NonSuccessKind::Failure)
        };
        let with = case
            .as_ref()
            .map(|case| format!(", with {case}"))
            .unwrap_or_default();
        status.set_message(format!("expected {expected}, measured {measured}{with}"));
        let mut case = TestCase::new(format!("{metric}, {when}"), status);
        case.set_classname(loop_name.as_str());
        suite.add_test_case(case);
    }
    for error in errors {
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
        status.set_message(error.as_str());
        suite.add_test_case(TestCase::new("the run", status));
    }
    // A refused event fails nothing by itself, but may be why an expectation was missed.
    if !refused.is_empty() {
        suite.set_system_err(
            refused
                .iter()
                .map(|event| format!("{event}\n"))
                .collect::<String>(),
        );
    }
    Report::new("deadtime")
        .add_test_suite(suite)
        .to_string()
        .map_err(|error| error.to_string())
}
