//! The tables of a loop's parts: `feedforward`, `schedule` and `flow`.
//! `docs/parts.md` says what each key means.

use crate::control::{OnChangePlan, PacePlan, PulserPlan};
use crate::io::{ChannelSettings, Role};
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, Seconds, require, require_within};
use crate::supervisor::{MAX_POINTS, SchedulePlan, Variable};
use crate::tuning::{Conditions, SchedulePoint};
use serde::Deserialize;

/// As a share of the output's range. A wider one would swallow the steps of a relay test and the guard's probes.
const WIDEST_DEAD_BAND: f64 = 0.05;

/// Unless `least` is given, the dead time follows the flow down to this share of the nominal one. A paced output
/// follows it further, down to what a good meter's offset and noise may read at rest.
const LEAST_FLOW: f64 = 0.1;
const LEAST_PACED_FLOW: f64 = 0.02;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FeedforwardSettings {
    #[serde(default)]
    pub input: ChannelSettings,
    gain: f64,
    lags: Option<Vec<Seconds>>,
    integrator: Option<bool>,
    dead_time: Option<Seconds>,
}

impl FeedforwardSettings {
    /// The path from the disturbance to the measurement.
    pub fn path(&self, sample_time: f64, plant: Option<&Model>) -> Result<Model, Invalid> {
        check_signal(&self.input)?;
        let cancellable = self.integrator != Some(true) || plant.is_none_or(Model::integrates);
        require(
            cancellable,
            "integrator",
            "no output can cancel that for long, since the model does not integrate",
        )?;
        let mut path = ModelSettings::default();
        path.gain = Some(self.gain);
        path.lags = self.lags.clone();
        path.integrator = self.integrator;
        path.dead_time = self.dead_time;
        path.build(sample_time)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FlowSettings {
    #[serde(default)]
    pub input: ChannelSettings,
    pub nominal: f64,
    least: Option<f64>,
    #[serde(default)]
    pub pace: bool,
}

impl FlowSettings {
    fn least(&self) -> f64 {
        let share = if self.pace {
            LEAST_PACED_FLOW
        } else {
            LEAST_FLOW
        };
        self.least.unwrap_or(share * self.nominal)
    }

    /// How the flow paces that output, if it does.
    pub fn pace_plan(&self, output: &ChannelSettings) -> Result<Option<PacePlan>, Invalid> {
        require(
            !self.pace || (output.loop_name.is_none() && output.caps.is_none()),
            "pace",
            "is for the loop that drives the actuator; move it there",
        )?;
        require(
            !self.pace || output.range().contains(0.0),
            "pace",
            "needs 0 in `output.range`, which is the output while the flow stands",
        )?;
        Ok(self.pace.then(|| PacePlan::new(self.nominal, self.least())))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ScheduleSettings {
    by: Option<Variable>,
    #[serde(default)]
    points: Vec<PointSettings>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct PointSettings {
    at: f64,
    model: ModelSettings,
}

pub fn schedule(
    schedule: Option<&ScheduleSettings>,
    flow: Option<&FlowSettings>,
    sample_time: f64,
) -> Result<SchedulePlan, Invalid> {
    let checked = |flow: &FlowSettings| {
        check_signal(&flow.input)?;
        require_within(Some(flow.nominal), 1e-30, 1e30, "nominal")?;
        require_within(flow.least, flow.nominal / 100.0, flow.nominal, "least")?;
        Ok([flow.nominal, flow.least()])
    };
    let is_paced = flow.is_some_and(|flow| flow.pace);
    let flow = flow
        .map(checked)
        .transpose()
        .map_err(|e: Invalid| e.under("flow"))?;
    let Some(ScheduleSettings { by, points }) = schedule else {
        return Ok(SchedulePlan {
            flow,
            is_paced,
            ..SchedulePlan::default()
        });
    };
    require(
        *by != Some(Variable::Flow) || flow.is_some(),
        "schedule.by",
        "needs a `flow` table in this loop",
    )?;
    require(
        points.len() <= MAX_POINTS,
        "schedule.points",
        format_args!("there are more than the limit of {MAX_POINTS}"),
    )?;
    let mut anchors: Vec<SchedulePoint> = Vec::new();
    for (i, point) in points.iter().enumerate() {
        let place = format!("schedule.points[{i}]");
        let model = point
            .model
            .build(sample_time)
            .map_err(|e| e.under(&format!("{place}.model")))?;
        require(
            anchors.last().is_none_or(|last| last.at < point.at),
            &format!("{place}.at"),
            "must be above the point before",
        )?;
        let same_sign = anchors
            .last()
            .is_none_or(|last| last.model.gain() * model.gain() > 0.0);
        require(
            same_sign,
            &format!("{place}.model"),
            "its gain must have the sign of the others'",
        )?;
        anchors.push(SchedulePoint::new(
            point.at,
            model,
            &Conditions::exact(sample_time),
        ));
    }
    Ok(SchedulePlan {
        by: Some(by.unwrap_or(Variable::Measurement)),
        anchors,
        flow,
        is_paced,
    })
}

fn check_signal(input: &ChannelSettings) -> Result<(), Invalid> {
    require(
        input.limits.is_none(),
        "input",
        "takes no `limits`; without a good reading the last one stands",
    )?;
    input.check(Role::Input).map_err(|e| e.under("input"))
}

pub fn pulser(output: &ChannelSettings, sample_time: f64) -> Result<Option<PulserPlan>, Invalid> {
    let Some(period) = output.period else {
        return require(
            output.min_on.or(output.min_off).is_none(),
            "period",
            "is missing; `min_on` and `min_off` need it",
        )
        .map(|()| None);
    };
    let [low, high] = output
        .range
        .ok_or_else(|| Invalid::new("range", "is missing; `period` switches between its ends"))?;
    let safe = output.safe.unwrap_or(output.range().clamp(0.0));
    require(
        safe == low || safe == high,
        "safe",
        "must be an end of `range`, since `period` switches between them",
    )?;
    require(
        output.loop_name.is_none(),
        "period",
        "is for a relay, and not for another loop's setpoint",
    )?;
    require(
        period.0 >= sample_time * (1.0 - 1e-9),
        "period",
        "must be a sample time or more, since it switches at samples; shorten `sample_time`",
    )?;
    let [min_on, min_off] = [output.min_on, output.min_off].map(|time| time.unwrap_or_default().0);
    require(
        min_on + min_off <= period.0,
        "period",
        "must be at least `min_on` and `min_off` together",
    )?;
    let samples = |time: f64| crate::scenario::sample_at(time, sample_time);
    let mut plan = PulserPlan::new((period.0 / sample_time).round() as u64);
    plan.min_on = samples(min_on);
    plan.min_off = samples(min_off);
    Ok(Some(plan))
}

pub fn on_change(
    output: &ChannelSettings,
    sample_time: f64,
) -> Result<Option<OnChangePlan>, Invalid> {
    let Some(settings) = output.on_change else {
        return Ok(None);
    };
    require(
        output.period.is_none() || settings == Default::default(),
        "on_change",
        "would distort the pulses of `period`; write on_change = {}, and space them with `min_on` and `min_off`",
    )?;
    let widest = output
        .range()
        .span()
        .map_or(f64::MAX, |span| WIDEST_DEAD_BAND * span);
    require_within(settings.dead_band, 0.0, widest, "on_change.dead_band")?;
    let mut plan = OnChangePlan::default();
    plan.dead_band = settings.dead_band.unwrap_or(0.0);
    plan.interval =
        crate::scenario::sample_at(settings.interval.unwrap_or_default().0, sample_time);
    Ok(Some(plan))
}
