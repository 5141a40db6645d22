//! Whether a loop's model can follow a profile's ramps.
//!
//! A plant with the lag T that is at y, and would settle at y∞ under its output, moves by (y∞ − y) / T. That is least
//! at the end of a ramp, with the output at its limit. A model does not say where the plant rests, so the check takes
//! whatever is kindest to each ramp, and so warns of none that the model could follow.

use crate::control::{Corner, Course, Leg, LoopPlan, ProfilePlan};
use crate::model::Model;
use crate::settings::rounded;

/// A warning of the first ramp that is too steep, if there is one.
pub fn warning(profile: &ProfilePlan, plan: &LoopPlan, model: &Model) -> Option<String> {
    let span = model.gain().abs() * plan.output_limits.span()?;
    // These are counted in the direction in which the output drives the plant.
    let along = |level: f64| plan.direction * level;
    let levels = || profile.levels().chain(plan.setpoint).map(along);
    let [lowest, highest] = [levels().reduce(f64::min)?, levels().reduce(f64::max)?];
    // With no output the plant must rest below every level, within reach of the highest, and where it can be read.
    let readable = plan.sensor_range.narrowed(plan.input_limits);
    let least_reading = along(readable.low).min(along(readable.high));
    let is_off_at_low = plan.safe_output == plan.output_limits.low;
    let coldest = (highest - span).max(if is_off_at_low {
        least_reading
    } else {
        f64::MIN
    });
    let fastest = |way: f64, level: f64| match (model.integrates(), way > 0.0) {
        (true, _) => span,
        (false, true) => (lowest + span - along(level)) / model.lag_sum(),
        (false, false) => (along(level) - coldest.min(lowest)) / model.lag_sum(),
    };

    // The first ramp starts from the measurement, for which the setpoint is the best guess.
    let first = profile
        .segments
        .iter()
        .position(|segment| segment.to.is_some())?;
    let first_level = profile.segments[first].to?;
    let from = plan
        .setpoint
        .filter(|&setpoint| along(setpoint) < along(first_level));
    let course = Course::new(profile, from.unwrap_or(first_level), None);
    let too_steep = |(index, [start, end]): (usize, [Corner; 2])| {
        let slope = match profile.segments[index].leg {
            Leg::Rate(rate) if index == first => rate,
            _ => along(end.level - start.level) / (end.time - start.time),
        };
        let most = fastest(slope, end.level).max(0.0);
        (slope.is_finite() && slope.abs() > most).then(|| {
            format!(
                "segment {} goes to {} at {}/h, where the model can do {}/h at best; make that ramp slower",
                index + 1,
                rounded(end.level),
                rounded(3600.0 * slope.abs()),
                rounded(3600.0 * most)
            )
        })
    };
    course.segments().enumerate().find_map(too_steep)
}
