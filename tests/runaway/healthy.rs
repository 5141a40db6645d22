//! The same plants and situations with no fault, but with loads and setpoint steps.

use crate::plant::{Plant, for_each, plants};
use crate::situation::Situation;
use deadtime::Mode;
use strum::VariantArray;

struct Outcome {
    tripped: bool,
    /// The IAE of the true plant, over that with the guard off.
    cost: f64,
    name: String,
}

fn run(plant: &Plant) -> Vec<Outcome> {
    // A test takes long to fit, so only some plants have one.
    let wanted = |situation: &&Situation| !situation.is_test() || plant.seed.is_multiple_of(3);
    let situations: Vec<Situation> = Situation::VARIANTS.iter().filter(wanted).copied().collect();
    let mut setups = Vec::new();
    for situation in &situations {
        let (mut setup, _) = situation.setup(plant, 0.0);
        setup.events.extend([
            (28.0, "load = -25".into()),
            (33.0, "load = 15".into()),
            (
                38.0,
                format!("setpoint = {}", plant.level(plant.setpoint + 0.2)),
            ),
            (
                44.0,
                format!("load = 0, setpoint = {}", plant.level(plant.setpoint / 2.0)),
            ),
        ]);
        let mut unguarded = setup.clone();
        unguarded.keys += ", guard.enabled = false";
        setups.extend([setup, unguarded]);
    }
    let mut iae = vec![0.0; setups.len()];
    let mut trips = vec![None; setups.len()];
    let report = plant.run(&setups, |index, row| {
        iae[index] += (row.setpoint - row.true_value).abs();
        if row.mode == Mode::Fault {
            trips[index].get_or_insert(row.time / plant.lag);
        }
    });
    let outcome = |(index, situation): (usize, &Situation)| Outcome {
        tripped: trips[2 * index].is_some(),
        // Two loops have different noise, which a comparison of one with the other would show.
        cost: if plant.sensor[0] == 0.0 {
            iae[2 * index] / iae[2 * index + 1]
        } else {
            f64::NAN
        },
        name: format!(
            "{situation:?} at {:.1?} lags, {}, on {plant:.4?}",
            trips[2 * index],
            report["loops"][format!("n{:03}", 2 * index)]["fault_code"]
        ),
    };
    situations.iter().enumerate().map(outcome).collect()
}

#[test]
fn no_healthy_loop_trips_and_doubts_are_rare() {
    let outcomes = for_each(&plants(42), run);
    let compared: Vec<&Outcome> = outcomes
        .iter()
        .filter(|outcome| !outcome.cost.is_nan())
        .collect();
    let touched: Vec<&&Outcome> = compared
        .iter()
        .filter(|outcome| outcome.cost != 1.0)
        .collect();
    touched
        .iter()
        .for_each(|outcome| println!("{:.4}: {}", outcome.cost, outcome.name));
    println!(
        "{} runs; the guard changed {} of the {} that were compared",
        outcomes.len(),
        touched.len(),
        compared.len()
    );

    let tripped: Vec<&str> = outcomes
        .iter()
        .filter(|outcome| outcome.tripped)
        .map(|o| o.name.as_str())
        .collect();
    assert!(tripped.is_empty(), "{}", tripped.join("\n"));
    assert!(outcomes.len() >= 500);
    // A doubt that a healthy plant dispels costs a little. It must be rare.
    let mean_cost =
        compared.iter().map(|outcome| outcome.cost).sum::<f64>() / compared.len() as f64;
    assert!(mean_cost < 1.01, "{mean_cost}");
}
