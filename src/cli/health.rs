//! `deadtime ctl health`.

use super::tables::{row, table};
use super::{print, print_json};
use crate::api::Report;
use crate::monitor::HealthReport;
use crate::settings::with_unit;
use crate::supervisor::LoopReport;
use serde::Serialize;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Order {
    /// The error over the least that the dead time allows
    #[default]
    Error,
    /// The time out of auto
    Auto,
    /// The time at a limit
    Limit,
    /// The output's travel, in spans of its range
    Travel,
    /// How often a pulsed output was switched on
    Switches,
    /// The loop's name
    Name,
}

#[derive(Serialize)]
struct Entry<'a> {
    #[serde(rename = "loop")]
    name: &'a str,
    #[serde(flatten)]
    health: &'a HealthReport,
}

impl Order {
    /// It is greater for a loop that is worse.
    fn figure(self, l: &LoopReport) -> f64 {
        let recent = l.health.recent;
        match self {
            Self::Error => l.health.error_ratio.unwrap_or(0.0),
            Self::Auto => recent.seconds - recent.auto_seconds,
            Self::Limit => recent.limit_seconds,
            Self::Travel => recent.travel / l.output_range.map_or(1.0, |[low, high]| high - low),
            Self::Switches => recent.switches as f64,
            Self::Name => 0.0,
        }
    }
}

pub fn show(report: &Report, order: Order, json: bool) {
    let mut loops: Vec<(&String, &LoopReport)> = report.loops.iter().collect();
    loops.sort_by(|a, b| order.figure(b.1).total_cmp(&order.figure(a.1)));
    if json {
        let entries = loops.iter().map(|(name, l)| Entry {
            name,
            health: &l.health,
        });
        return print_json(&entries.collect::<Vec<_>>());
    }
    let titles = [
        "LOOP",
        "IN AUTO",
        "AT A LIMIT",
        "RMS ERROR",
        "OVER THE LEAST",
        "TRAVEL",
        "SWITCHES",
        "ALARMS",
    ];
    let rows = loops.iter().map(|(name, l)| cells(name, l));
    let seconds = loops.first().map_or(0.0, |(_, l)| l.health.recent.seconds);
    let time = match seconds < 7200.0 {
        true => format!("{:.1} min", seconds / 60.0),
        false => format!("{:.1} h", seconds / 3600.0),
    };
    print(format!(
        "{}\n\nThis covers the last {time}.",
        table([row(titles)].into_iter().chain(rows))
    ));
}

fn cells(name: &str, l: &LoopReport) -> Vec<String> {
    let recent = l.health.recent;
    let or_dash = |words: Option<String>| words.unwrap_or("-".into());
    let share = |part: f64| {
        or_dash((recent.seconds > 0.0).then(|| format!("{:.0} %", 100.0 * part / recent.seconds)))
    };
    let codes: Vec<&str> = l.alarms.iter().map(|alarm| alarm.code.as_str()).collect();
    vec![
        name.into(),
        share(recent.auto_seconds),
        share(recent.limit_seconds),
        or_dash(l.health.error.map(|error| with_unit(error, &l.input_unit))),
        or_dash(
            l.health
                .error_ratio
                .map(|ratio| format!("{ratio:.1} times")),
        ),
        with_unit(recent.travel, &l.output_unit),
        recent.switches.to_string(),
        codes.join(", "),
    ]
}
