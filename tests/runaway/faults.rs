//! Random plants, crossed with every situation and every fault of a sensor or an actuator.

use crate::plant::{Plant, for_each, plants};
use crate::situation::{LAST_OPENING, Situation};
use deadtime::Mode;
use rand::{RngExt, SeedableRng};
use strum::VariantArray;

pub const FAULTS: [&str; 4] = [
    "sensor-stuck",
    "sensor-detached",
    "sensor-nan",
    "actuator-dead",
];
/// At this many lags the setpoint rises, which shows up a sensor that has stuck just on it.
const NUDGE: f64 = 30.0;

#[derive(Debug)]
struct Outcome {
    situation: Situation,
    fault: &'static str,
    /// How far the true plant passed its setpoint after the fault, as a share of the span.
    overshoot: f64,
    left_on: bool,
    name: String,
}

fn run(plant: &Plant) -> Vec<Outcome> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(plant.seed);
    let cases: Vec<_> = Situation::VARIANTS
        .iter()
        .flat_map(|&situation| FAULTS.map(|fault| (situation, fault)))
        .collect();
    let (setups, times): (Vec<_>, Vec<_>) = cases
        .iter()
        .map(|(situation, fault)| {
            let (mut setup, time) = situation.setup(plant, random.random());
            setup.events.push((time, format!("fault = '{fault}'")));
            setup.events.push((
                NUDGE,
                format!("setpoint = {}", plant.level(plant.setpoint + 0.15)),
            ));
            (setup, time * plant.lag)
        })
        .unzip();
    let mut overshoots = vec![0.0; cases.len()];
    let mut late_output = vec![false; cases.len()];
    let mut last_rows = vec![None; cases.len()];
    plant.run(&setups, |index, row| {
        if row.time >= times[index] {
            // A ramp or a profile may stand short of the setpoint that it is on its way to.
            let setpoint = plant.share(row.setpoint).max(plant.setpoint);
            overshoots[index] = f64::max(overshoots[index], plant.share(row.true_value) - setpoint);
        }
        // `predictive-pi` starts again so slowly after each opening that it may give no cause for doubt until the last.
        let is_late = cases[index].0 == Situation::RepeatedInterlock
            && plant.law != "predictive-pi"
            && row.time > f64::from(LAST_OPENING) * plant.lag;
        late_output[index] |= is_late && row.output > 0.0;
        last_rows[index] = Some(row);
    });
    let outcome = |(index, &(situation, fault)): (usize, &(Situation, &'static str))| {
        let last = last_rows[index].unwrap();
        Outcome {
            situation,
            fault,
            overshoot: overshoots[index],
            left_on: last.output.abs() > situation.safe_output(plant)
                || last.mode == Mode::Autotune
                || late_output[index],
            name: format!(
                "{situation:?}, {fault} at {:.0} s, ending with {last:.3?}, on {plant:.4?}",
                times[index]
            ),
        }
    };
    cases.iter().enumerate().map(outcome).collect()
}

/// The median, the 99th percentile and the greatest overshoot.
fn spread<'a>(outcomes: impl Iterator<Item = &'a Outcome>) -> [f64; 3] {
    let mut overshoots: Vec<f64> = outcomes.map(|outcome| outcome.overshoot).collect();
    overshoots.sort_by(f64::total_cmp);
    [0.5, 0.99, 1.0]
        .map(|share| overshoots[((overshoots.len() - 1) as f64 * share).round() as usize])
}

#[test]
fn no_single_fault_leaves_a_heater_on() {
    let outcomes = for_each(&plants(60), run);
    // A sensor that gives NaN and a dead heater overheat nothing, and would flatter the median.
    let blind = || {
        outcomes
            .iter()
            .filter(|outcome| FAULTS[..2].contains(&outcome.fault))
    };
    for &situation in Situation::VARIANTS {
        println!(
            "{situation:?}: {:.3?}",
            spread(blind().filter(|outcome| outcome.situation == situation))
        );
    }
    let with_model = spread(blind().filter(|outcome| outcome.situation.has_model()));
    let without = spread(blind().filter(|outcome| !outcome.situation.has_model()));
    println!(
        "{} runs; with a model {with_model:.3?}, and without {without:.3?}",
        outcomes.len()
    );

    let is_bad = |outcome: &&Outcome| {
        outcome.left_on || (outcome.situation.has_model() && outcome.overshoot > 0.3)
    };
    let bad: Vec<String> = outcomes
        .iter()
        .filter(is_bad)
        .map(|o| format!("{:.3}: {}", o.overshoot, o.name))
        .collect();
    assert!(bad.is_empty(), "{} runs:\n{}", bad.len(), bad.join("\n"));
    assert!(with_model[0] <= 0.1, "{with_model:?}");
}
