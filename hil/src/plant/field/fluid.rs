//! Plants with something that flows. Times are in seconds.

use super::{Figures, Sizes, States, Step};

/// The full flow of a valve over its least.
const RANGEABILITY: f64 = 30.0;

/// What a centrifugal pump delivers against a static head, which it first overcomes at `lifting_speed`.
fn pumped(speed: f64, lifting_speed: f64) -> f64 {
    (speed * speed - lifting_speed * lifting_speed)
        .max(0.0)
        .sqrt()
}

pub const EXCHANGER: Figures = Figures {
    transport: 30.0,
    stroke: 20.0,
    stiction: 0.5,
    wandering_load: Some((0.3, 120.0)),
    noise: (0.2, 0.0),
    sensor_lag: 2.0,
    ..Figures::of(exchanger, 0.25, 15.0)
};

/// The temperature in °C of water that steam heats, through an equal-percentage valve.
fn exchanger([tubes, water, thermowell, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let steam = (RANGEABILITY.powf(step.input / 100.0) - 1.0) / (RANGEABILITY - 1.0);
    let rise = size[0] * 130.0 * steam / (1.0 + 0.3 * steam);
    step.lag(tubes, EXCHANGER.rest + rise, size[1] * 18.0);
    step.lag(water, *tubes, size[2] * 7.0);
    step.lag(thermowell, *water, size[3] * 6.0)
}

pub const ORIFICE_TANK: Figures = Figures {
    transport: 4.0,
    noise: (0.3, 1.5),
    ..Figures::of(orifice_tank, 0.1, 0.0)
};

/// The level in per cent of a tank that a pump fills and an orifice drains.
fn orifice_tank([inflow, level, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    step.lag(inflow, pumped(step.input, 25.0) / 97.0, size[0] * 3.0);
    let outflow = size[1] * 0.06 * level.sqrt();
    *level = (*level + step.dt * size[2] * 0.9 * (*inflow - outflow)).max(0.0);
    *level
}

pub const FLOW: Figures = Figures {
    transport: 0.4,
    stroke: 5.0,
    noise: (0.6, 0.1),
    sensor_lag: 1.0,
    sensor_period: 0.2,
    ..Figures::of(flow, 0.02, 0.0)
};

/// The flow in m³/h of a pump on a drive that ramps.
fn flow([speed, flow, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    step.lag(speed, step.input, size[0] * 0.6);
    step.lag(flow, size[1] * 0.5 * pumped(*speed, 20.0), size[2] * 1.2)
}

pub const DRYER: Figures = Figures {
    transport: 90.0,
    wandering_load: Some((1.0, 200.0)),
    noise: (0.15, 5.0),
    ..Figures::of(dryer, 0.5, 30.0)
};

/// The moisture in per cent of a product that has been through the eight sections of a belt dryer. More input dries it.
fn dryer([air, sections @ ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let warming = step.lag(air, DRYER.rest + step.input, size[0] * 40.0) - DRYER.rest;
    let share_left = 1.0 / (1.0 + size[2] * 0.0028 * warming);
    let residence_time = size[1] * 120.0 / sections.len() as f64;
    sections.iter_mut().fold(DRYER.rest, |entering, section| {
        step.lag(section, entering * share_left, residence_time)
    })
}
