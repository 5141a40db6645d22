//! A loop's report.

use super::Supervised;
use crate::control::{Fault, Signal};
use crate::settings::{rounded, with_unit};
use crate::supervisor::LoopConfig;
use crate::supervisor::report::{LoopReport, PartReport, Source};
use crate::tuning::{Rule, Tuning};

impl Supervised {
    pub fn report(&self) -> LoopReport {
        let status = &self.status;
        let tuning = self.config.running();
        let limits = self.config.plan.output_limits;
        let (law, settings) = self.config.asked();
        let alarms = self.alarms.list();
        LoopReport {
            mode: status.mode(),
            law,
            rule: settings.rule_for(law),
            sample_time: self.config.plan.sample_time,
            setpoint: status.setpoint,
            measurement: status.measurement,
            output: status.output,
            input_unit: self.config.input_unit.clone(),
            output_unit: self.config.output_unit.clone(),
            fault: status.fault().map(fault_words),
            fault_code: status.fault().map(|fault| fault.code().into()),
            fault_time: self.fault_time,
            alarm: alarms.first().map(|alarm| alarm.words.clone()),
            needs_reset: status.needs_reset(),
            interlocked: status.interlocked,
            interlock: self
                .alarms
                .first_interlock()
                .map(|alarm| alarm.code.clone()),
            alarms,
            detuned: self.config.rungs(),
            warnings: self.warnings(),
            model: tuning.and_then(|tuning| tuning.model.clone()),
            gains: tuning.map(|tuning| tuning.gains),
            robustness: tuning.and_then(|tuning| tuning.robustness.clone()),
            autotune: self.autotune.clone(),
            source: self.config.sources,
            target: if status.profile.state.is_active() {
                status.setpoint
            } else {
                status.target
            },
            profile: self.profile_report(),
            parts: self.part_reports(),
            base_mode: Some(status.selected_mode()),
            output_range: limits.span().map(|_| [limits.low, limits.high]),
            earlier_tunings: self.config.earlier.len() + usize::from(self.config.rungs() > 0),
        }
    }

    /// The loop in one line.
    pub fn summary(&self) -> String {
        let LoopConfig {
            name,
            input_unit,
            output_unit,
            ..
        } = &*self.config;
        if let Some(fault) = self.status.fault() {
            return format!("{name}: FAULT, {fault}");
        }
        if let Some(first) = self.alarms.first_interlock() {
            return format!("{name}: INTERLOCK, {}", first.words);
        }
        let mode = self.status.mode();
        let [measurement, setpoint, output] = [
            self.status.measurement,
            self.status.setpoint,
            Some(self.status.output),
        ]
        .map(or_dash);
        format!(
            "{name}: {mode}, {measurement} {input_unit} for {setpoint} {input_unit}, output {output} {output_unit}"
        )
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let tuning = self.config.running();
        let mut warnings = tuning.map(Tuning::warnings).unwrap_or_default();
        if self.config.sources.tuning == Source::Autotune
            && tuning.map(Tuning::rule) == Some(Rule::Manual)
        {
            warnings.push(format!(
                "the rule is `manual`, so the test gave a model but no gains; take new ones with `deadtime ctl tune \
                 {} rule=optimal`",
                self.config.name
            ));
        }
        warnings.extend(
            self.status
                .target
                .and_then(|target| self.config.beyond_the_sensor(target)),
        );
        warnings
    }

    fn part_reports(&self) -> Vec<PartReport> {
        let LoopConfig {
            plan,
            input_unit,
            output_unit,
            schedule,
            inner,
            outer,
            ..
        } = &*self.config;
        let status = &self.status;
        let mut reports = Vec::new();
        let mut add = |part: &str, words: String| {
            reports.push(PartReport {
                part: part.into(),
                words,
            })
        };
        let speed = |rate: f64, unit: &str| match unit {
            "" => format!("{} a second", rounded(rate / plan.sample_time)),
            unit => format!("{} {unit}/s", rounded(rate / plan.sample_time)),
        };
        if !self.config.interlocks.is_empty() {
            let names: Vec<&str> = self
                .config
                .interlocks
                .iter()
                .map(|label| label.name.as_str())
                .collect();
            let acting = status
                .interlocks
                .acting
                .and_then(|place| names.get(usize::from(place)));
            let state = acting.map_or("none has tripped".into(), |name| {
                format!("{name} has the output")
            });
            add("interlocks", format!("{}; {state}", names.join(", ")));
        }
        if !self.config.alarm_names.is_empty() {
            let names = self
                .config
                .alarm_names
                .iter()
                .enumerate()
                .map(|(place, name)| {
                    let is_silent =
                        plan.alarms[place].standby && !status.alarms.armed.contains(place);
                    format!("{name}{}", if is_silent { " (on standby)" } else { "" })
                });
            add("alarms", names.collect::<Vec<_>>().join(", "));
        }
        if let Some(rate) = plan.setpoint_rate {
            add(
                "ramp",
                format!("the setpoint moves by at most {}", speed(rate, input_unit)),
            );
        }
        if let Some(rate) = plan.output_rate {
            add(
                "rate",
                format!("the output moves by at most {}", speed(rate, output_unit)),
            );
        }
        if let Some(pulser) = plan.pulser {
            let now = if status.drive == plan.output_limits.high {
                "on"
            } else {
                "off"
            };
            add(
                "switching",
                format!(
                    "one pulse in {} s; now {now}",
                    rounded(pulser.period as f64 * plan.sample_time)
                ),
            );
        }
        if plan.on_change.is_some() {
            add(
                "on change",
                format!("the device has {}", with_unit(status.drive, output_unit)),
            );
        }
        if let Some(path) = &plan.disturbance_path {
            let added = with_unit(status.feedforward, output_unit);
            add("feedforward", format!("adds {added}; its path has {path}"));
        }
        if let Some(inner) = inner {
            let state = if status.cascade_open {
                ", which is not in auto"
            } else {
                ""
            };
            add(
                "cascade",
                format!("the output is the setpoint of {inner}{state}"),
            );
        }
        if let Some(outer) = outer {
            let is_held = status.interlocked && status.interlocks.acting.is_none();
            let held = if is_held {
                ", which keeps this output safe for now"
            } else {
                ""
            };
            add(
                "cascade",
                format!("the setpoint is the output of {outer}{held}"),
            );
        }
        if let Some(by) = schedule.by {
            add(
                "schedule",
                format!("by the {by}, {}", self.schedule_points()),
            );
        }
        if let Some([nominal, _]) = schedule.flow {
            let flow = or_dash(status.signals.value(Signal::Flow));
            add(
                "flow",
                format!(
                    "the dead time follows it: {flow} of a nominal {}",
                    rounded(nominal)
                ),
            );
        }
        reports
    }

    fn schedule_points(&self) -> String {
        let scheduled = self.scheduler.as_ref().zip(self.config.running());
        let points = scheduled
            .map(|(scheduler, tuning)| scheduler.anchors(tuning))
            .unwrap_or_default();
        if points.is_empty() {
            return "with no points yet; each autotune adds one".into();
        }
        format!(
            "with points at {}",
            points
                .iter()
                .map(|point| rounded(point.at))
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}

/// An operator who walks up to the plant must know if it can come back on unasked.
pub(super) fn fault_words(fault: Fault) -> String {
    if fault.latches() {
        fault.to_string()
    } else {
        format!("{fault}; once that is over, the loop restarts by itself")
    }
}

fn or_dash(value: Option<f64>) -> String {
    value.map_or("-".into(), rounded)
}
