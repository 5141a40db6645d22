//! Heated and cooled bodies. Units are °C, W, J/K, K/W and seconds.

use super::heat::radiant_difference;
use super::{Figures, Sizes, States, Step};
use std::f64::consts::TAU;

const ROOM: f64 = 22.0;
const SECONDS_PER_DAY: f64 = 86_400.0;

pub const KILN: Figures = Figures {
    wandering_load: Some((0.5, 300.0)),
    noise: (0.15, 0.0),
    quantum: 0.25,
    ..Figures::of(kiln, 1.0, 20.0)
};

/// Elements of 4 kW heat a chamber with walls of thick brick. The sheathed thermocouple gets quicker as it glows.
fn kiln([elements, chamber, probe, brick @ .., _]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let given =
        8.0 * (*elements - *chamber) + size[0] * 1.2e-8 * radiant_difference(*elements, *chamber);
    step.heat(elements, 40.0 * step.input - given, size[1] * 1500.0);
    let lost = step.conduct(
        brick,
        *chamber,
        KILN.rest,
        size[2] * 30_000.0,
        size[3] * 0.45,
    );
    step.heat(chamber, given - lost, size[4] * 6000.0);
    let glow = ((*chamber + 273.0) / 700.0).powi(3);
    step.lag(probe, *chamber, size[5] * 60.0 / (1.0 + glow))
}

pub const HOT_END: Figures = Figures {
    levels: 255.0,
    wandering_load: Some((0.5, 10.0)),
    noise: (0.3, 0.0),
    sensor_lag: 1.0,
    sensor_period: 0.3,
    ..Figures::of(hot_end, 0.05, ROOM)
};

/// A 3D printer's heater block, with a cartridge of 40 W.
fn hot_end([cartridge, block, thermistor, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let given = (*cartridge - *block) / (size[0] * 2.0);
    step.heat(cartridge, 0.4 * step.input - given, size[1] * 3.0);
    let lost = size[2] * 0.068 * (*block - ROOM) + 6e-11 * radiant_difference(*block, ROOM);
    step.heat(block, given - lost, size[3] * 14.0);
    step.lag(thermistor, *block, size[4] * 4.5)
}

pub const ESPRESSO: Figures = Figures {
    wandering_load: Some((0.1, 60.0)),
    noise: (0.02, 0.0),
    quantum: 0.1,
    ..Figures::of(espresso, 0.25, ROOM)
};

/// A small boiler with 1.1 kW, twenty times what keeps it hot. The sensor is on the shell, which also heats the group.
fn espresso(
    [element, water, shell, group, probe, ..]: &mut States,
    size: &Sizes,
    step: &Step,
) -> f64 {
    let to_water = size[0] * 18.0 * (*element - *water);
    let to_shell = size[1] * 35.0 * (*water - *shell);
    let to_group = 2.0 * (*shell - *group);
    let (shell_loss, group_loss) = (0.25 * (*shell - ROOM), size[4] * 0.5 * (*group - ROOM));
    step.heat(element, 11.0 * step.input - to_water, size[2] * 140.0);
    step.heat(water, to_water - to_shell, size[3] * 1250.0);
    step.heat(shell, to_shell - to_group - shell_loss, 500.0);
    step.heat(group, to_group - group_loss, 700.0);
    step.lag(probe, *shell, size[5] * 5.0)
}

pub const KETTLE: Figures = Figures {
    transport: 15.0,
    noise: (0.05, 20.0),
    quantum: 0.0625,
    sensor_period: 1.0,
    ..Figures::of(kettle, 0.5, 18.0)
};

/// A brewing kettle of 35 litres with 3 kW. Towards the boil, evaporation takes more and more.
fn kettle([element, wort, thermowell, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let given = size[0] * 60.0 * (*element - *wort);
    step.heat(element, 30.0 * step.input - given, size[1] * 2000.0);
    let excess = *wort - KETTLE.rest;
    let lost = size[2] * 5.0 * excess + 8.0 * (excess / 20.0).exp_m1();
    step.heat(wort, given - lost, size[3] * 146_000.0);
    step.lag(thermowell, *wort, size[4] * 35.0)
}

pub const PELTIER: Figures = Figures {
    levels: 4095.0,
    wandering_load: Some((0.05, 30.0)),
    noise: (0.002, 0.0),
    ..Figures::of(peltier, 0.05, 24.0)
};

/// A plate on a Peltier element of 3 A, 2 Ω and 50 mV/K. More input cools it, ever less so as the Joule heat grows.
fn peltier([plate, sink, mount, probe, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let amperes = 0.03 * step.input;
    let pumped_at = |celsius: f64| 0.05 * amperes * (celsius + 273.0);
    let joule_per_side = amperes * amperes;
    let leak = size[0] * 0.5 * (*sink - *plate);
    let into_plate = joule_per_side + leak - pumped_at(*plate) + 0.1 * (PELTIER.rest - *plate);
    let into_sink =
        joule_per_side - leak + pumped_at(*sink) - (*sink - PELTIER.rest) / (size[2] * 0.5);
    step.heat(plate, into_plate, size[1] * 60.0);
    step.heat(sink, into_sink, size[3] * 400.0);
    let at_the_probe = step.lag(mount, *plate, size[4] * 3.0);
    step.lag(probe, at_the_probe, 1.5)
}

pub const FLOOR: Figures = Figures {
    transport: 300.0,
    wandering_load: Some((2.0, 3600.0)),
    noise: (0.02, 0.0),
    quantum: 0.1,
    sensor_period: 300.0,
    ..Figures::of(floor, 20.0, 12.0)
};

/// A room with 1.8 kW under four layers of screed, and with heavy walls. The weather swings by 1.5 °C in a day.
fn floor(
    [screed @ .., air, walls, thermostat, supply, _]: &mut States,
    size: &Sizes,
    step: &Step,
) -> f64 {
    let outside = FLOOR.rest + 1.5 * (TAU * step.time / SECONDS_PER_DAY).sin();
    let mut rising =
        18.0 * (step.lag(supply, FLOOR.rest + step.input, size[0] * 180.0) - FLOOR.rest);
    for i in 0..screed.len() {
        let passed_on = match screed.get(i + 1) {
            Some(above) => 1500.0 * (screed[i] - above),
            None => 200.0 * (screed[i] - *air),
        };
        step.heat(&mut screed[i], rising - passed_on, size[1] * 5e5);
        rising = passed_on;
    }
    let to_walls = 300.0 * (*air - *walls);
    let (draught, through_walls) = (size[2] * 45.0 * (*air - outside), 25.0 * (*walls - outside));
    step.heat(air, rising - to_walls - draught, size[3] * 3e5);
    step.heat(walls, to_walls - through_walls, size[4] * 3e6);
    step.lag(thermostat, *air, 300.0)
}

pub const TCLAB_BOARD: Figures = Figures {
    transport: 6.0,
    noise: (0.043, 0.0),
    quantum: 0.3223,
    ..Figures::of(tclab_board, 0.5, 21.0)
};

/// The first heater of the Temperature Control Lab beside the idle second one, with its authors' figures in K/s.
fn tclab_board([heater, idle_heater, sensor, ..]: &mut States, size: &Sizes, step: &Step) -> f64 {
    let across = (*heater - *idle_heater) / 100.0;
    let cooling = |temperature: f64| (temperature - TCLAB_BOARD.rest) / 20.0;
    *heater += step.dt * (size[0] * 200.0 / 5720.0 * step.input - cooling(*heater) - across);
    *idle_heater += step.dt * (across - cooling(*idle_heater));
    step.lag(sensor, *heater, size[1] * 140.0)
}

pub const TUBE_FURNACE: Figures = Figures {
    levels: 255.0,
    wandering_load: Some((0.2, 200.0)),
    noise: (0.05, 0.0),
    quantum: 0.1,
    ..Figures::of(tube_furnace, 0.5, ROOM)
};

/// A winding of 1.2 kW round a tube, in insulation. Its dimmer sets the firing angle, so the power is an S of the input.
fn tube_furnace(
    [winding, tube, probe, insulation @ .., _, _]: &mut States,
    size: &Sizes,
    step: &Step,
) -> f64 {
    let conducting_share = step.input / 100.0;
    let power = 1200.0 * (conducting_share - (TAU * conducting_share).sin() / TAU);
    let inward = (size[0] * 3.0 + 2e-9 * (*winding + 273.0).powi(3)) * (*winding - *tube);
    let outward = step.conduct(insulation, *winding, ROOM, size[1] * 2500.0, size[2] * 1.3);
    step.heat(winding, power - inward - outward, size[3] * 500.0);
    step.heat(tube, inward, size[4] * 150.0);
    step.lag(probe, *tube, size[5] * 12.0)
}
