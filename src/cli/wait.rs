//! `deadtime ctl wait`: returns once a loop has settled, or its profile has ended.

use super::ctl::{status, trend};
use super::{Failure, print};
use crate::control::{Mode, ProfileState};
use crate::settings::{Seconds, finite, rounded, with_unit};
use crate::supervisor::LoopReport;
use std::path::Path;
use std::time::{Duration, Instant};

/// Unless they are given, the band is this share of the setpoint, and the time is this many dead times or samples,
/// whichever is longer. A plant that only passes through the band has left it by then.
const USUAL_BAND: f64 = 0.01;
const USUAL_DEAD_TIMES: f64 = 4.0;
const USUAL_SAMPLES: f64 = 20.0;
const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Arguments {
    /// The loop's name
    #[arg(value_name = "LOOP")]
    name: String,
    /// How far the measurement may be from the setpoint [default: 1 % of the setpoint]
    #[arg(long, value_name = "B", value_parser = positive)]
    band: Option<f64>,
    /// How long it must stay there, as in 10min [default: four dead times, or 20 samples]
    #[arg(long = "for", value_name = "T")]
    time: Option<Seconds>,
    /// Give up after this long, and exit with 1
    #[arg(long, value_name = "T")]
    timeout: Option<Seconds>,
}

fn positive(text: &str) -> Result<f64, String> {
    let value = finite(text)?;
    (value > 0.0)
        .then_some(value)
        .ok_or("write a number above 0".into())
}

pub fn execute(socket: &Path, arguments: &Arguments) -> Result<(), Failure> {
    let name = &arguments.name;
    let began = Instant::now();
    let mut seen = trend(socket, name, None)?
        .points
        .last()
        .map(|point| point.time);
    let mut inside_since = None;
    let mut had_profile = false;
    loop {
        let points = trend(socket, name, seen)?.points;
        let report = status(socket)?.loops.remove(name);
        let report = report.ok_or_else(|| Failure::Failed(format!("the loop {name:?} is gone")))?;
        if let Some(ending) = ending(&report, had_profile) {
            let named = |words: String| format!("{name}: {words}");
            return ending
                .map(named)
                .map(print)
                .map_err(|words| Failure::Failed(named(words)));
        }
        had_profile = report
            .profile
            .as_ref()
            .is_some_and(|profile| profile.state.is_under_way());

        // A ramp has not settled until it is at its target.
        let target = report.target.unwrap_or(f64::NAN);
        let band = arguments
            .band
            .unwrap_or(USUAL_BAND * if target == 0.0 { 1.0 } else { target.abs() });
        let dead_time = report.model.as_ref().map_or(0.0, |model| model.dead_time());
        let usual = (USUAL_DEAD_TIMES * dead_time).max(USUAL_SAMPLES * report.sample_time);
        let time = arguments.time.map_or(usual, |time| time.0);
        let is_delayed = report
            .profile
            .is_some_and(|profile| profile.starts_in.is_some());
        for point in &points {
            let centre = if had_profile { point.setpoint } else { target };
            let is_inside = [point.low, point.high]
                .iter()
                .all(|level| (level - centre).abs() <= band)
                && matches!(point.mode, Mode::Auto | Mode::Manual)
                && !is_delayed;
            inside_since = inside_since.or(Some(point.time)).filter(|_| is_inside);
            seen = Some(point.time);
        }
        let wants_band = !had_profile || arguments.band.is_some() || arguments.time.is_some();
        if wants_band
            && inside_since
                .zip(seen)
                .is_some_and(|(since, now)| now - since >= time)
        {
            let band = with_unit(band, &report.input_unit);
            print(format!(
                "{name}: within {band} of the setpoint for {} s",
                rounded(time)
            ));
            return Ok(());
        }
        if let Some(timeout) = arguments
            .timeout
            .filter(|time| began.elapsed() > time.duration())
        {
            return Err(Failure::Failed(format!(
                "{name}: gave up waiting after {} s",
                timeout.0
            )));
        }
        std::thread::sleep(LOOK_EVERY);
    }
}

/// The end of the wait in words, if the profile is over, or the loop will get nowhere until somebody acts.
fn ending(report: &LoopReport, had_profile: bool) -> Option<Result<String, String>> {
    let profile = report
        .profile
        .as_ref()
        .filter(|profile| had_profile || profile.turned_off);
    match profile.map(|profile| profile.state) {
        Some(ProfileState::Done) => Some(Ok("the profile is done".into())),
        Some(ProfileState::Aborted) => Some(Err("the profile was aborted".into())),
        Some(ProfileState::Idle) => {
            Some(Err("the loop is off, and no profile is under way".into()))
        }
        _ if report.needs_reset => {
            let cause = report.fault.as_ref().or(report.alarm.as_ref());
            Some(Err(format!(
                "it needs a reset: {}",
                cause.cloned().unwrap_or_default()
            )))
        }
        _ => None,
    }
}
