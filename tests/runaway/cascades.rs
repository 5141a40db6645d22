//! Each random plant as the jacket of a batch, with a fault in either loop.

use crate::common::simulate;
use crate::faults::FAULTS;
use crate::plant::{AMBIENT, Plant, for_each, plants};

/// The batch is this many times slower than its jacket.
const SLOWER: f64 = 4.0;

/// Returns how far the batch passed its setpoint, as a share of the span, and the heater's last output.
fn run(plant: &Plant, event: &str) -> (f64, f64) {
    let [noise, quantum] = plant.sensor.map(|share| share * plant.span);
    let sensor = format!("ambient = {AMBIENT}, noise = {noise}, quantum = {quantum}");
    let jacket_delay = plant.dead_time + plant.second_lag;
    let batch = |lags: &[f64], dead_time: f64| {
        format!("gain = 1, lags = {lags:?}, dead_time = {dead_time}")
    };
    let run = simulate(&[&format!(
        "scenario = {{ duration = {duration}, seed = {seed} }}
        plants.jacket = {{ {jacket}, {sensor} }}
        plants.batch = {{ {batch_plant}, {sensor} }}
        loops.jacket = {{ sample_time = 1, output.range = [0, 100], model = {{ {model} }}, tuning.rule = 'kaya' }}
        events = [{{ at = {fault_time}, {event} }}, {{ at = {nudge_time}, loop = 'batch', setpoint = {nudged} }}]
        [loops.batch]
        sample_time = 2
        setpoint = {setpoint}
        input.limits = [-1000, {limit}]
        model = {{ {batch_model} }}
        tuning.rule = 'kaya'
        output = {{ loop = 'jacket', range = [{AMBIENT}, {top}], safe = {AMBIENT} }}",
        duration = 120.0 * plant.lag,
        seed = plant.seed,
        jacket = plant.form([1.0; 3]),
        model = plant.form(plant.model_error),
        batch_plant = batch(&[SLOWER * plant.lag], plant.lag / 2.0),
        batch_model = batch(&[SLOWER * plant.lag, jacket_delay], plant.lag / 2.0 + jacket_delay),
        fault_time = 40.0 * plant.lag,
        nudge_time = 80.0 * plant.lag,
        setpoint = plant.level(plant.setpoint),
        nudged = plant.level(plant.setpoint + 0.12),
        limit = plant.level(plant.setpoint + 0.2),
        top = plant.level(1.0),
    )]);
    let batch_rows = run
        .rows
        .iter()
        .filter(|row| row.loop_index == 0 && row.time > 40.0 * plant.lag);
    let overshoot = batch_rows
        .map(|row| (row.true_value - row.setpoint) / plant.span)
        .fold(0.0, f64::max);
    (
        overshoot,
        run.report["loops"]["jacket"]["output"].as_f64().unwrap(),
    )
}

#[test]
fn no_fault_in_either_loop_leaves_the_heater_on() {
    let mut events: Vec<String> = FAULTS
        .iter()
        .map(|fault| format!("loop = 'jacket', fault = '{fault}'"))
        .collect();
    events.extend(
        FAULTS[..2]
            .iter()
            .map(|fault| format!("loop = 'batch', fault = '{fault}'")),
    );
    // Only the batch's limit ends this one.
    events.push("loop = 'jacket', output = 100".into());
    let heaters: Vec<Plant> = plants(40)
        .into_iter()
        .filter(|plant| plant.span > 0.0)
        .collect();
    let outcomes = for_each(&heaters, |plant| {
        let outcome = |event: &String| {
            let (overshoot, output) = run(plant, event);
            // In manual it is that limit which says how hot the batch gets.
            (
                (
                    if event.contains("fault") {
                        overshoot
                    } else {
                        0.0
                    },
                    output,
                ),
                format!("{event} on {plant:.4?}"),
            )
        };
        events.iter().map(outcome).collect()
    });
    let worst = outcomes
        .iter()
        .map(|((overshoot, _), _)| *overshoot)
        .fold(0.0, f64::max);
    println!(
        "{} cascades, of which the worst overshoots by {worst:.3}",
        outcomes.len()
    );
    let bad: Vec<_> = outcomes
        .iter()
        .filter(|((overshoot, output), _)| *overshoot > 0.3 || *output > 0.0)
        .collect();
    assert!(bad.is_empty(), "{bad:#?}");
}
