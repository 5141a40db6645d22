//! A loop's report.

use super::{LoopBrief, Supervised};
use crate::settings::brief;
use crate::supervisor::report::{LoopReport, PartReport, ProfileReport, Source};
use crate::tuning::{Rule, Tuning};

impl Supervised {
    pub fn report(&self) -> LoopReport {
        let (status, tuning, limits) = (&self.status, &self.brief.tuning, self.brief.output_limits);
        let number = |value: f64| value.is_finite().then_some(value);
        LoopReport {
            mode: status.mode,
            law: self.brief.law,
            rule: self.brief.settings.rule_for(self.brief.law),
            sample_time: self.brief.sample_time,
            setpoint: number(status.setpoint),
            measurement: number(status.measurement),
            output: status.output,
            input_unit: self.brief.input_unit.clone(),
            output_unit: self.brief.output_unit.clone(),
            fault: status.fault.map(|fault| fault.to_string()),
            fault_time: self.fault_time,
            alarm: self.lost_signal().or(self.alarm.clone()),
            detuned: self.detuned,
            warnings: self.warnings(),
            model: tuning.as_ref().and_then(|tuning| tuning.model.clone()),
            gains: tuning.as_ref().map(|tuning| tuning.gains),
            robustness: tuning.as_ref().and_then(|tuning| tuning.robustness.clone()),
            autotune: self.autotune.clone(),
            source: self.brief.sources,
            target: number(if status.profile.state.is_active() { status.setpoint } else { status.target }),
            profile: self.profile_report(),
            parts: self.part_reports(),
            base_mode: Some(status.base_mode),
            output_range: limits.span().map(|_| [limits.low, limits.high]),
            earlier_tunings: self.brief.earlier.len(),
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let LoopBrief { name, tuning, sources, .. } = &self.brief;
        let mut warnings = tuning.as_ref().map(Tuning::warnings).unwrap_or_default();
        if sources.tuning == Source::Autotune && tuning.as_ref().is_some_and(|tuning| tuning.rule() == Rule::Manual) {
            warnings.push(format!(
                "the rule is `manual`, so the test gave a model but no gains; take new ones with `deadtime ctl tune {name} rule=optimal`"
            ));
        }
        warnings.extend(self.brief.beyond_the_sensor(self.status.target));
        warnings
    }

    fn profile_report(&self) -> Option<ProfileReport> {
        let (plan, progress, h) = (self.brief.parts.profile.as_ref()?, self.status.profile, self.brief.sample_time);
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
        let (status, loop_brief, h) = (&self.status, &self.brief, self.brief.sample_time);
        let (parts, input_unit, output_unit) = (&loop_brief.parts, &loop_brief.input_unit, &loop_brief.output_unit);
        let points = self
            .scheduler
            .as_ref()
            .zip(loop_brief.tuning.as_ref())
            .map(|(scheduler, tuning)| scheduler.anchors(tuning));
        let points: Vec<String> = points.iter().flatten().map(|anchor| brief(anchor.at)).collect();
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
                    .map(|rate| format!("the setpoint moves by at most {} {input_unit}/s", brief(rate / h))),
            ),
            (
                "rate",
                parts
                    .output_rate
                    .map(|rate| format!("the output moves by at most {} {output_unit}/s", brief(rate / h))),
            ),
            (
                "switching",
                parts.pulser.map(|pulser| {
                    format!(
                        "one pulse in {} s; now {}",
                        brief(pulser.period as f64 * h),
                        if status.drive == loop_brief.output_limits.high { "on" } else { "off" }
                    )
                }),
            ),
            (
                "feedforward",
                loop_brief
                    .feedforward
                    .as_ref()
                    .map(|path| format!("adds {} {output_unit}; its path has {path}", brief(status.added))),
            ),
            ("cascade", loop_brief.inner.as_ref().map(|inner| format!("the output is the setpoint of {inner}{state}"))),
            ("cascade", loop_brief.outer.as_ref().map(|outer| format!("the setpoint is the output of {outer}"))),
            ("schedule", loop_brief.schedule.by.map(|by| format!("by the {by}, {points}"))),
            (
                "flow",
                loop_brief.schedule.flow.map(|[nominal, _]| {
                    format!("the dead time follows it: {} of a nominal {}", brief(status.flow), brief(nominal))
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
