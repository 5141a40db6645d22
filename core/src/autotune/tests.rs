use super::Phase;
use super::rig::{Outcome, Rig, noise};
use super::sensor::Sensor;
use crate::control::TestEnd;
use crate::law::relay::RelayFailure;
use crate::model::Model;

/// An output of 50 holds it at 100.
fn oven() -> Model {
    Model::from_lags(2.0, &[200.0, 20.0], false, 25.0)
}

fn first_above(outcome: &Outcome, output: f64) -> usize {
    outcome.outputs().iter().position(|&u| u > output).unwrap()
}

fn dead(mut rig: Rig) -> Outcome {
    rig.actuator = Box::new(|_| 0.0);
    rig.run()
}

#[test]
fn a_cold_start_takes_the_phases_in_their_order_and_listens_with_the_output_held() {
    let outcome = Rig::new(&oven(), 100.0).run();
    let mut phases: Vec<Phase> = outcome.samples.iter().map(|sample| sample.0).collect();
    phases.dedup();
    assert_eq!(
        phases,
        [Phase::Listen, Phase::Probe, Phase::Approach, Phase::Cycle]
    );
    assert!(
        outcome
            .samples
            .iter()
            .all(|&(phase, output, _)| phase != Phase::Listen || output == 0.0)
    );
    assert!(outcome.result.is_ok());
}

#[test]
fn listening_finds_the_noise_of_a_damped_sensor_under_a_drift() {
    for pole in [0.0, 0.9] {
        let mut sensor = Sensor::new();
        for (k, noise) in noise(3, 0.5, pole).take(1000).enumerate() {
            sensor.read(0.1 * k as f64 + noise);
        }
        sensor.measure_noise();
        assert!((sensor.noise / 0.5 - 1.0).abs() < 0.25, "{}", sensor.noise);
    }
}

#[test]
fn the_probe_keeps_within_a_third_for_700_samples_and_gives_up_no_response_after_its_last_step() {
    let outcome = dead(Rig::new(&oven(), 100.0));
    assert!((700..780).contains(&first_above(&outcome, 34.0)));
    assert!((outcome.samples.len() - first_above(&outcome, 99.0)).abs_diff(1000) <= 2);
    assert_eq!(
        outcome.result.unwrap_err(),
        TestEnd::Relay(RelayFailure::NoResponse)
    );
}

#[test]
fn with_a_hint_each_step_of_the_probe_outlasts_the_dead_time() {
    let pipe = Model::from_lags(5.0, &[100.0], false, 900.0);
    let mut rig = Rig::new(&pipe, 100.0);
    let relay = rig.plan.relay.as_mut().unwrap();
    (relay.dead_time, relay.no_response) = (Some(800), 4000);
    let outcome = rig.run();
    assert!(first_above(&outcome, 10.0) > 900);
    assert!(outcome.reached()[1] < 125.0 && outcome.result.is_ok());
}

#[test]
fn the_probe_gets_through_a_dead_band() {
    for band in [15.0, 30.0, 50.0] {
        let mut rig = Rig::new(&oven(), 50.0);
        rig.actuator = Box::new(move |output| f64::max(output - band, 0.0));
        let outcome = rig.run();
        assert!(
            outcome.reached()[1] < 1.2 * 50.0 && outcome.result.is_ok(),
            "{band}: {:?}",
            outcome.reached()
        );
    }
}

#[test]
fn the_probe_names_a_plant_that_goes_the_other_way() {
    let mut rig = Rig::new(&oven(), 100.0);
    rig.actuator = Box::new(|output| -output);
    let outcome = rig.run();
    assert!(outcome.outputs().iter().all(|&output| output < 34.0));
    assert!(matches!(
        outcome.result,
        Err(TestEnd::Relay(RelayFailure::WrongDirection(_)))
    ));
}

#[test]
fn the_approach_is_careful_with_a_valve_whose_gain_grows() {
    let mut rig = Rig::new(&Model::from_lags(2.0, &[30.0, 5.0], false, 30.0), 60.0);
    rig.actuator = Box::new(|output| 100.0 * (30f64.powf(output / 100.0) - 1.0) / 29.0);
    let outcome = rig.run();
    assert!(
        outcome.reached()[1] < 1.25 * 60.0 && outcome.result.is_ok(),
        "{:?}",
        outcome.reached()
    );
}

#[test]
fn the_approach_ends_a_test_that_stalls_at_full_output() {
    let end = Rig::new(&oven(), 260.0).run().result.unwrap_err();
    assert!(
        matches!(end, TestEnd::Relay(RelayFailure::OutOfReach(reached)) if (170.0..201.0).contains(&reached)),
        "{end:?}"
    );
}

#[test]
fn from_any_start_the_cycle_settles_around_the_holding_output() {
    // Each is an output that the plant had before, and for how long.
    for (before, samples) in [(0.0, 0), (40.0, 2000), (100.0, 80), (80.0, 2000)] {
        let mut rig = Rig::new(&oven(), 100.0);
        (0..samples).for_each(|_| rig.plant.advance(before));
        let outcome = rig.run();
        let mut levels = outcome.outputs();
        levels.dedup();
        let [.., a, b] = levels[..] else { panic!() };
        assert!(a.min(b) < 50.0 && 50.0 < a.max(b), "{before}: {a} and {b}");
        assert!(outcome.result.is_ok(), "{before}");
    }
}

#[test]
fn the_cycle_follows_a_load_that_is_larger_than_its_step() {
    let mut rig = Rig::new(&oven(), 100.0);
    let calm = Rig::new(&oven(), 100.0).run();
    let cycle_at = calm
        .samples
        .iter()
        .position(|sample| sample.0 == Phase::Cycle)
        .unwrap();
    let mut sample = 0;
    rig.actuator = Box::new(move |output| {
        sample += 1;
        output - if sample > cycle_at { 25.0 } else { 0.0 }
    });
    let outcome = rig.run();
    assert!(
        outcome.result.is_ok()
            && outcome.outputs()[cycle_at..]
                .iter()
                .any(|&output| output > 75.0)
    );
}
