//! The figures of a loop's health, against its trace and against closed forms.

use crate::common::{assert_near, simulate};
use crate::plant::Plant;
use deadtime::Mode;

#[test]
fn times_and_travel_are_those_of_the_trace() {
    let mut plant = Plant::exchanger();
    plant
        .at(20_000.0, "mode = 'manual'")
        .at(30_000.0, "mode = 'auto'");
    plant
        .at(90_000.0, "setpoint = 160")
        .at(95_000.0, "setpoint = 60");
    let run = plant.run(126_000.0);
    let health = &run.only_loop()["health"];
    // The last day is that many whole hours, of which the last has just ended.
    for (usage, from) in [(&health["total"], 0.0), (&health["recent"], 39_600.0)] {
        let rows: Vec<_> = run.between(from, f64::INFINITY).collect();
        let in_auto = || rows.iter().filter(|row| row.mode == Mode::Auto);
        let at_limit = in_auto().filter(|row| [0.0, 100.0].contains(&row.output));
        let travel: f64 = rows
            .windows(2)
            .map(|pair| (pair[1].output - pair[0].output).abs())
            .sum();
        for (key, expected) in [
            ("seconds", rows.len() as f64),
            ("auto_seconds", in_auto().count() as f64),
            ("limit_seconds", at_limit.count() as f64),
            ("travel", travel),
        ] {
            assert_near(usage[key].as_f64().unwrap(), expected, 1e-3);
        }
        assert_eq!(usage["switches"], 0);
    }
}

#[test]
fn a_relay_is_switched_on_once_in_each_period() {
    let mut plant = Plant::exchanger();
    let run = plant
        .with("loops.a.output.period = 20")
        .at(0.0, "mode = 'manual', output = 40")
        .run(10_000.0);
    assert_eq!(run.only_loop()["health"]["total"]["switches"], 500);
}

#[test]
fn the_least_error_is_what_a_wander_does_in_one_dead_time() {
    for (kp, ki) in [(0.3, 0.03), (0.02, 0.002), (0.1, 0.08)] {
        let run = simulate(&[&format!(
            "scenario.duration = 200000
            plants.a = {{ gain = 1, lags = [0.01], dead_time = 15, noise = 1, noise_time = 100 }}
            [loops.a]
            sample_time = 1
            setpoint = 0
            oscillation = 'off'
            model = {{ gain = 1, lags = [0.01], dead_time = 15 }}
            tuning = {{ kp = {kp}, ki = {ki}, ksp = 0 }}"
        )]);
        let health = &run.only_loop()["health"];
        // Under any tuning, noise of unit variance with the pole a is left with 1 − a^(2·d) after d = 16 samples.
        let least = (1.0 - (-2.0 * 16.0 / 100.0_f64).exp()).sqrt();
        assert_near(health["least_error"].as_f64().unwrap(), least, 0.1);
        let squares = run.rows.iter().map(|row| row.measurement.powi(2));
        let rms = (squares.sum::<f64>() / run.rows.len() as f64).sqrt();
        assert_near(health["error_ratio"].as_f64().unwrap(), rms / least, 0.1);
    }
}

#[test]
fn setpoint_steps_do_not_count_against_a_loop_and_a_valve_that_sticks_does() {
    let ratio = |plant: &Plant| {
        plant.run(40_000.0).only_loop()["health"]["error_ratio"]
            .as_f64()
            .unwrap()
    };
    let mut plant = Plant::exchanger();
    let stepped = ratio(plant.steps(2000.0, 2000.0, 18, 15.0));
    assert!((1.0..1.1).contains(&stepped), "{stepped}");
    let sticking = ratio(plant.with("plants.a.actuator.stiction = 3"));
    assert!(sticking > 1.4, "{sticking}");
}
