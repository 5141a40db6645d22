//! A loop's report.

use super::{LoopConfig, Supervised};
use crate::settings::rounded;
use crate::supervisor::report::{LoopReport, PartReport, ProfileReport, Source};
use crate::tuning::{Rule, Tuning};

impl Supervised {
    pub fn report(&self) -> LoopReport {
        let (status, tuning, limits) = (&self.status, &self.config.tuning, self.config.output_limits);
        let number = |value: f64| value.is_finite().then_some(value);
        LoopReport {
            mode: status.mode,
            law: self.config.law,
            rule: self.config.settings.rule_for(self.config.law),
            sample_time: self.config.sample_time,
            setpoint: number(status.setpoint),
            measurement: number(status.measurement),
            output: status.output,
            input_unit: self.config.input_unit.clone(),
            output_unit: self.config.output_unit.clone(),
            fault: status.fault.map(|fault| fault.to_string()),
            fault_time: self.fault_time,
            alarm: self.lost_signal().or(self.alarm.clone()),
            detuned: self.detuned,
            warnings: self.warnings(),
            model: tuning.as_ref().and_then(|tuning| tuning.model.clone()),
            gains: tuning.as_ref().map(|tuning| tuning.gains),
            robustness: tuning.as_ref().and_then(|tuning| tuning.robustness.clone()),
            autotune: self.autotune.clone(),
            source: self.config.sources,
            target: number(if status.profile.state.is_active() { status.setpoint } else { status.target }),
            profile: self.profile_report(),
            parts: self.part_reports(),
            base_mode: Some(status.base_mode),
            output_range: limits.span().map(|_| [limits.low, limits.high]),
            earlier_tunings: self.config.earlier.len(),
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let LoopConfig { name, tuning, sources, .. } = &self.config;
        let mut warnings = tuning.as_ref().map(Tuning::warnings).unwrap_or_default();
        if sources.tuning == Source::Autotune && tuning.as_ref().is_some_and(|tuning| tuning.rule() == Rule::Manual) {
            warnings.push(format!(
                "the rule is `manual`, so the test gave a model but no gains; take new ones with `deadtime ctl tune {name} rule=optimal`"
            ));
        }
        warnings.extend(self.config.beyond_the_sensor(self.status.target));
        warnings
    }

    fn profile_report(&self) -> Option<ProfileReport> {
        let (plan, progress, h) = (self.config.parts.profile.as_ref()?, self.status.profile, self.config.sample_time);
        let ends = || {
            plan.legs(if progress.from.is_nan() { self.status.measurement } else { progress.from })
                .map(|[_, end]| end.0)
        };
        Some(ProfileReport {
            state: progress.state,
            segment: (1 + ends().filter(|&end| end <= progress.time).count()).min(plan.segments.len()),
            segments: plan.segments.len(),
            elapsed: progress.time * h,
            remaining: if progress.state.is_active() {
                (ends().last().unwrap_or(0.0) - progress.time).max(0.0) * h
            } else {
                0.0
            },
        })
    }

    fn part_reports(&self) -> Vec<PartReport> {
        let (status, loop_config, h) = (&self.status, &self.config, self.config.sample_time);
        let (parts, input_unit, output_unit) = (&loop_config.parts, &loop_config.input_unit, &loop_config.output_unit);
        let points = self
            .scheduler
            .as_ref()
            .zip(loop_config.tuning.as_ref())
            .map(|(scheduler, tuning)| scheduler.anchors(tuning));
        let points: Vec<String> = points.iter().flatten().map(|point| rounded(point.at)).collect();
        let points = if points.is_empty() {
            "with no points yet; each autotune adds one".into()
        } else {
            format!("with points at {}", points.join(", "))
        };
        let state = if status.cascade_open { ", which is not in auto" } else { "" };
        let reports = [
            (
                "ramp",
                parts
                    .setpoint_rate
                    .map(|rate| format!("the setpoint moves by at most {} {input_unit}/s", rounded(rate / h))),
            ),
            (
                "rate",
                parts
                    .output_rate
                    .map(|rate| format!("the output moves by at most {} {output_unit}/s", rounded(rate / h))),
            ),
            (
                "switching",
                parts.pulser.map(|pulser| {
                    format!(
                        "one pulse in {} s; now {}",
                        rounded(pulser.period as f64 * h),
                        if status.drive == loop_config.output_limits.high { "on" } else { "off" }
                    )
                }),
            ),
            (
                "feedforward",
                loop_config
                    .feedforward
                    .as_ref()
                    .map(|path| format!("adds {} {output_unit}; its path has {path}", rounded(status.added))),
            ),
            (
                "cascade",
                loop_config.inner.as_ref().map(|inner| format!("the output is the setpoint of {inner}{state}")),
            ),
            ("cascade", loop_config.outer.as_ref().map(|outer| format!("the setpoint is the output of {outer}"))),
            ("schedule", loop_config.schedule.by.map(|by| format!("by the {by}, {points}"))),
            (
                "flow",
                loop_config.schedule.flow.map(|[nominal, _]| {
                    format!("the dead time follows it: {} of a nominal {}", rounded(status.flow), rounded(nominal))
                }),
            ),
        ];
        reports
            .into_iter()
            .filter_map(|(part, words)| {
                Some(PartReport { part: part.into(), words: words?.replace(" /s", " a second").replace(" ;", ";") })
            })
            .collect()
    }
}
