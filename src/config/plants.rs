//! Gives each loop its plant, and joins zones to their neighbours.

use super::{File, LoopSetup, find};
use crate::io::{Coupling, CouplingKind, PlantSettings};
use crate::settings::{Invalid, require};
use deadtime_hil::{Plant, Transfer};

/// `names` are the loops', which have their FMUs' taps already. Returns how the plants act on each other.
pub fn build(
    file: &File,
    names: &[&str],
    loops: &mut [LoopSetup],
) -> Result<Vec<Coupling>, Invalid> {
    let driven = |(to, setup): (usize, &LoopSetup)| {
        let plan = &setup.config.plan;
        let (from, kind) = (plan.inner.map(|inner| (inner, CouplingKind::Cascade)))
            .or(plan.caps.map(|capped| (capped, CouplingKind::SharedInput)))?;
        Some(Coupling { from, to, kind })
    };
    let mut couplings: Vec<Coupling> = loops.iter().enumerate().filter_map(driven).collect();
    for (name, settings) in &file.plants {
        let place = format!("plants.{name}");
        let to = find(names, Some(name), &place)?;
        let scenario_seed = file.scenario.seed.unwrap_or(0);
        give_plant(&mut loops[to], settings, scenario_seed).map_err(|e| e.under(&place))?;
        for (neighbour, zone) in settings.neighbours.keys().enumerate() {
            let key = format!("{place}.neighbours.{zone}");
            let from = find(names, Some(zone), &key)?;
            require(
                from != to && file.plants.contains_key(zone),
                &key,
                "must be another loop that has a plant",
            )?;
            require_alike(&loops[from], &loops[to], &key)?;
            couplings.push(Coupling {
                from,
                to,
                kind: CouplingKind::Neighbour(neighbour),
            });
        }
    }
    Ok(couplings)
}

/// The plants behind emulated devices are stepped apart from those that a loop reads itself.
pub fn require_alike(one: &LoopSetup, other: &LoopSetup, key: &str) -> Result<(), Invalid> {
    require(
        one.channels.is_some() == other.channels.is_some(),
        key,
        "joins a loop on a device with one on a plant; give both inputs a `device`, or neither",
    )
}

fn give_plant(
    setup: &mut LoopSetup,
    settings: &PlantSettings,
    scenario_seed: u64,
) -> Result<(), Invalid> {
    let mut settings = settings.resolved();
    let tap = setup.script.fmu.as_ref().map(|(_, tap)| tap);
    let start = tap.and_then(|tap| tap.input.as_ref()).and_then(|input| {
        let given = settings
            .parameters
            .get(&input.name)
            .and_then(|value| value.clone().try_into().ok());
        given.or(input.start())
    });
    settings.initial_input = settings.initial_input.or(start);
    let (mut spec, details) = settings.spec()?;
    if tap.is_some_and(|tap| tap.takes_disturbance()) {
        // It would otherwise also be a load on the input.
        spec.disturbance
            .get_or_insert(Transfer::from_lags(0.0, &[], false, 0.0));
    }
    // Each plant has its own noise, which adding another loop does not change.
    let seed = scenario_seed
        ^ crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(setup.config.name.as_bytes());
    let plant = Plant::with_details(&spec, &details, setup.config.plan.sample_time, seed);
    let plant = plant.map_err(|error| Invalid::new("", error))?;
    setup.script.plant = Some((settings, plant.inner_step()));
    setup.plant = Some(plant);
    Ok(())
}
