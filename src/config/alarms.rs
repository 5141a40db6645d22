//! A loop's `alarms`, and the outputs that they drive. `docs/alarms.md` says what each key means.

use super::loops::Builder;
use super::{File, LoopSetup};
use crate::control::{AlarmPlan, AlarmSource, LoopPlan, Quantity, TriggerPlan};
use crate::io::{Channel, ChannelSettings, Role};
use crate::law::Limits;
use crate::scenario::sample_at;
use crate::settings::{
    Invalid, Rate, Seconds, common_divisor, require, require_positive, require_within,
};
use crate::supervisor::AlarmCode;
use serde::Deserialize;
use std::time::Duration;

/// A rate is filtered over this many samples, unless `window` is set.
const WINDOW_SAMPLES: f64 = 10.0;
/// Noise takes an output off its limit by less than this share of its range, unless `hysteresis` says otherwise.
const LIMIT_HYSTERESIS: f64 = 0.05;
/// As a share of the normal range. It is taken from both ends, and must leave values at which the alarm ends.
const WIDEST_HYSTERESIS: f64 = 0.45;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    High,
    Low,
    Deviation,
    Rate,
    Saturated,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AlarmSettings {
    kind: Kind,
    /// These two are rates for that kind, and otherwise numbers.
    level: Option<toml::Value>,
    hysteresis: Option<toml::Value>,
    #[serde(default)]
    delay: Seconds,
    #[serde(default)]
    latch: bool,
    standby: Option<bool>,
    window: Option<Seconds>,
    output: Option<ChannelSettings>,
    #[serde(default)]
    horn: bool,
}

/// An output that is on while any of its alarms is.
#[derive(Clone, Debug)]
pub struct AlarmOutput {
    pub channel: Channel,
    pub period: Duration,
    pub alarms: Vec<AlarmSource>,
}

impl AlarmSettings {
    fn number(&self, value: Option<&toml::Value>, key: &str) -> Result<Option<f64>, Invalid> {
        let read = |value: &toml::Value| match self.kind {
            Kind::Rate => (value.clone().try_into::<Rate>())
                .map(|rate| rate.0)
                .map_err(|error| Invalid::new(key, error.message())),
            _ => (value.clone().try_into::<f64>())
                .map_err(|_| Invalid::new(key, "write a number, without quotes")),
        };
        value.map(read).transpose()
    }

    fn plan(&self, of_loop: &LoopPlan) -> Result<AlarmPlan, Invalid> {
        let level = self.number(self.level.as_ref(), "level")?;
        let given = || level.ok_or_else(|| Invalid::new("", "`level` is missing; add it"));
        let either_way = || {
            require_positive(level, "level")
                .and(given())
                .map(|level| Limits::around(0.0, level))
        };
        let window = self.window.map(|window| window.0);
        let (quantity, normal) = match self.kind {
            Kind::High => (
                Quantity::Measurement,
                Limits {
                    high: given()?,
                    ..Limits::NONE
                },
            ),
            Kind::Low => (
                Quantity::Measurement,
                Limits {
                    low: given()?,
                    ..Limits::NONE
                },
            ),
            Kind::Deviation => (Quantity::Deviation, either_way()?),
            Kind::Rate => {
                let window = window.unwrap_or(WINDOW_SAMPLES * of_loop.sample_time);
                (Quantity::Rate { window }, either_way()?)
            }
            Kind::Saturated => (
                Quantity::Output,
                off_the_limits(of_loop.output_limits, level)?,
            ),
        };
        require(
            window.is_none() || self.kind == Kind::Rate,
            "window",
            "is only for the kind `rate`",
        )?;
        require(
            !self.horn || self.output.is_some(),
            "horn",
            "needs an `output`",
        )?;
        let hysteresis = self.number(self.hysteresis.as_ref(), "hysteresis")?;
        require_within(
            hysteresis,
            0.0,
            normal.span().map_or(1e30, |span| WIDEST_HYSTERESIS * span),
            "hysteresis",
        )?;
        let usual = of_loop
            .output_limits
            .span()
            .filter(|_| self.kind == Kind::Saturated);

        let mut trigger = TriggerPlan::new(normal);
        trigger.hysteresis = hysteresis
            .or(usual.map(|span| LIMIT_HYSTERESIS * span))
            .unwrap_or(0.0);
        trigger.delay = sample_at(self.delay.0, of_loop.sample_time);
        trigger.latch = self.latch;
        let mut plan = AlarmPlan::new(quantity, trigger);
        // A plant starts on the side that its output drives it away from. A start on the other side is real trouble.
        let starts_abnormal = match self.kind {
            Kind::High => of_loop.direction < 0.0,
            Kind::Low => of_loop.direction > 0.0,
            Kind::Deviation => true,
            Kind::Rate | Kind::Saturated => false,
        };
        plan.standby = self.standby.unwrap_or(starts_abnormal);
        Ok(plan)
    }
}

/// The outputs that are not at a limit. A `level` takes the place of the nearer limit, and the other does not count.
fn off_the_limits(limits: Limits, level: Option<f64>) -> Result<Limits, Invalid> {
    require(
        limits.span().is_some(),
        "kind",
        "`saturated` needs `output.range`",
    )?;
    require_within(level, limits.low, limits.high, "level")?;
    let [low, high] = match level {
        None => [limits.low, limits.high],
        Some(level) if level >= limits.low.midpoint(limits.high) => [f64::NEG_INFINITY, level],
        Some(level) => [level, f64::INFINITY],
    };
    Ok(Limits {
        low: low.next_up(),
        high: high.next_down(),
    })
}

/// Gives each loop its alarms, and returns their outputs. `names` are the loops'.
pub fn join(
    file: &File,
    names: &[&str],
    loops: &mut [LoopSetup],
    builder: &mut Builder,
) -> Result<Vec<AlarmOutput>, Invalid> {
    // Alarms with the same `output` share it. An error about it names the first of them.
    let mut outputs: Vec<(&ChannelSettings, String, Vec<AlarmSource>)> = Vec::new();
    for (loop_index, settings) in file.loops.values().enumerate() {
        let config = &mut loops[loop_index].config;
        for (place, (name, alarm)) in settings.alarms.iter().enumerate() {
            let key = format!("loops.{}.alarms.{name}", names[loop_index]);
            require(
                !AlarmCode::is_taken(name),
                &key,
                "a built-in alarm has this name; choose another",
            )?;
            let plan = alarm.plan(&config.plan).map_err(|e| e.under(&key))?;
            config.plan.alarms.push(plan);
            config.alarm_names.push(name.clone());
            let Some(output) = &alarm.output else {
                continue;
            };
            let source = AlarmSource {
                loop_index,
                place,
                is_horn: alarm.horn,
            };
            match outputs.iter_mut().find(|known| known.0 == output) {
                Some(known) => known.2.push(source),
                None => outputs.push((output, format!("{key}.output"), vec![source])),
            }
        }
    }
    let period =
        |source: &AlarmSource| Seconds(loops[source.loop_index].config.plan.sample_time).duration();
    let connected = outputs.into_iter().map(|(settings, key, alarms)| {
        let period = common_divisor(alarms.iter().map(period));
        Ok(AlarmOutput {
            channel: connect(settings, period, builder).map_err(|e| e.under(&key))?,
            period,
            alarms,
        })
    });
    connected.collect()
}

/// The output is at the top of its range for an alarm, and otherwise at the bottom.
fn connect(
    settings: &ChannelSettings,
    period: Duration,
    builder: &mut Builder,
) -> Result<Channel, Invalid> {
    let shaping = [
        ("rate", settings.rate.is_some()),
        (
            "period",
            settings
                .period
                .or(settings.min_on)
                .or(settings.min_off)
                .is_some(),
        ),
        ("loop", settings.loop_name.is_some()),
        (
            "on_change",
            settings
                .on_change
                .is_some_and(|keys| keys != Default::default()),
        ),
    ];
    for (key, is_set) in shaping {
        require(
            !is_set,
            key,
            "means nothing for an output that is only on or off; leave it out",
        )?;
    }
    let range = settings.range.unwrap_or([0.0, 1.0]);
    let settings = ChannelSettings {
        range: Some(range),
        safe: settings.safe.or(Some(range[0])),
        ..settings.clone()
    };
    settings.check(Role::Output)?;
    builder
        .connect(Role::Output, &settings, period)?
        .ok_or_else(|| Invalid::new("", "needs a `device` and a `channel`"))
}
