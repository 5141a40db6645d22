use super::uncertainty::relative_error;
use crate::autotune::rig::{Rig, noise};
use crate::identify::Identified;
use crate::identify::record::variance;
use crate::model::Model;

fn oven(gain: f64) -> Model {
    Model::from_lags(gain, &[200.0, 20.0], false, 25.0)
}

/// How far the response is off at the plant's ultimate frequency, as a share of it.
fn error(found: &Identified, plant: &Model) -> f64 {
    relative_error(&found.model, plant, plant.ultimate_frequency(1.0)).norm()
}

#[test]
fn the_model_is_that_of_the_setpoint_and_not_of_the_way_there() {
    // An output of 50 holds the setpoint, and there the slope is half as steep again as on average.
    let mut rig = Rig::new(&oven(2.0), 100.0);
    rig.actuator = Box::new(|output| {
        if output < 25.0 {
            0.5 * output
        } else {
            1.5 * output - 25.0
        }
    });
    let found = rig.run().result.unwrap();
    assert!(error(&found, &oven(3.0)) < 0.05, "{}", found.model);
}

#[test]
fn damped_noise_is_measured_in_full_and_not_taken_for_dynamics() {
    let mut rig = Rig::new(&oven(2.0), 100.0);
    rig.noise = noise(4, 0.2, 0.8);
    let found = rig.run().result.unwrap();
    assert!(
        (found.quality.noise / 0.2 - 1.0).abs() < 0.25,
        "{}",
        found.quality.noise
    );
    assert!(!found.quality.noise_model.is_white());
    assert!(error(&found, &oven(2.0)) < 0.05, "{}", found.model);
}

#[test]
fn the_reported_fit_is_that_of_the_reported_model() {
    // With four lags the closest description is not the model that is reported.
    let mut rig = Rig::new(
        &Model::from_lags(2.0, &[60.0, 30.0, 20.0, 15.0], false, 5.0),
        100.0,
    );
    rig.noise = noise(5, 0.01, 0.0);
    let Identified {
        overlay, quality, ..
    } = rig.run().result.unwrap();
    let residuals = overlay
        .measurement
        .iter()
        .zip(&overlay.model)
        .map(|(y, m)| y - m);
    let misfit = variance(&residuals.collect::<Vec<_>>());
    let fit = 100.0 * (1.0 - (misfit / variance(&overlay.measurement)).sqrt());
    assert!(
        quality.detailed_model.is_some() && (fit - quality.fit).abs() < 0.05,
        "{fit}: {quality:?}"
    );
}

#[test]
fn the_truth_is_within_two_deviations_in_about_nine_cases_of_ten() {
    const CASES: u64 = 60;
    let plant = oven(2.0);
    let mut within = [0; 3];
    for seed in 0..CASES {
        let mut rig = Rig::new(&plant, 100.0);
        rig.noise = noise(seed, 0.1, [0.0, 0.8][seed as usize % 2]);
        let mut load = noise(100 + seed, [0.0, 0.3, 1.0][seed as usize % 3], 0.997);
        rig.actuator = Box::new(move |output| output + load.next().unwrap());
        let found = rig.run().result.unwrap();
        let spread = found.quality.uncertainty.as_ref().unwrap();
        let deviations = [
            error(&found, &plant) / spread.response,
            (found.model.dead_time() - plant.dead_time()) / spread.dead_time,
            (found.model.gain() - plant.gain()) / spread.gain,
        ];
        for (count, deviations) in within.iter_mut().zip(deviations) {
            *count += u64::from(deviations.abs() <= 2.0);
        }
    }
    // Nine in ten is 54, with a binomial deviation of 2.3.
    assert!(within.iter().all(|&count| count >= 49), "{within:?}");
}
