//! A valve that sticks, told from a tuning that is too hot and from a swing that comes from outside.

use crate::common::{Run, assert_near, simulate};
use crate::plant::{APPLY, Plant, codes};

/// A seeded plant with loads, run for 170 of its periods after `prepare`.
fn run(seed: u64, prepare: impl Fn(&mut Plant)) -> Run {
    let mut plant = Plant::drawn(seed, 0.07);
    let end = 170.0 * plant.ultimate_period();
    prepare(plant.loaded([0.0, end], 10, 5.0));
    plant.run(end)
}

fn is_named(run: &Run) -> bool {
    codes(run, "alarm").contains(&"stiction")
}

#[test]
fn it_is_named_with_its_size_and_not_detuned() {
    let run = simulate(&[include_str!("sticking-valve.toml")]);
    let report = run.only_loop();
    assert_eq!(codes(&run, "alarm"), ["stiction"]);
    assert_near(report["stiction"].as_f64().unwrap(), 3.0, 0.1);
    assert!(
        report["detuned"] == 0 && report["source"]["tuning"] == "file",
        "{report}"
    );
}

#[test]
fn from_two_per_cent_on_it_is_named_in_nine_runs_of_ten() {
    let mut errors = Vec::new();
    for seed in 0..60 {
        let size = 2.0 + 0.05 * seed as f64;
        let run = run(seed, |plant| {
            _ = plant
                .with(APPLY)
                .with(format!("plants.a.actuator.stiction = {size}"))
        });
        if is_named(&run) {
            let report = run.only_loop();
            assert!(
                report["detuned"] == 0 && codes(&run, "tuning").is_empty(),
                "seed {seed}: {report}"
            );
            errors.push(
                report["stiction"]
                    .as_f64()
                    .map_or(1.0, |found| (found / size - 1.0).abs()),
            );
        }
    }
    errors.sort_by(f64::total_cmp);
    let [median, worse] = [5, 9].map(|tenths| errors[errors.len() * tenths / 10]);
    println!(
        "named in {} of 60; the size is off by {median:.3} at the median, {worse:.3} at nine tenths",
        errors.len()
    );
    assert!(errors.len() >= 54 && median < 0.1);
}

#[test]
fn a_tuning_that_is_too_hot_is_never_called_stiction() {
    let mut oscillated = 0;
    for seed in 0..60 {
        let run = run(seed, |plant| {
            let [gain, dead_time] = match seed % 2 {
                0 => [plant.random.between(2.0, 4.5), 1.0],
                _ => [1.0, plant.random.between(1.5, 2.8)],
            };
            // Half are left to swing.
            let watch = ["detune", "alarm"][seed as usize / 2 % 2];
            plant.with(format!(
                "loops.a = {{ oscillation = '{watch}', guard.enabled = false }}"
            ));
            plant.changes(10.0 * plant.time(), gain, dead_time);
        });
        assert!(!is_named(&run), "seed {seed}");
        oscillated += usize::from(codes(&run, "alarm").contains(&"oscillation"));
    }
    assert!(oscillated > 30, "{oscillated}");
}

#[test]
fn nor_is_a_swing_from_outside_or_a_coarse_sensor() {
    for seed in 0..60 {
        let run = run(seed, |plant| {
            let period = plant.ultimate_period() * plant.random.factor(0.7, 8.0);
            let size = plant.random.factor(0.5, 5.0);
            match seed % 3 {
                0 => {
                    _ = plant.with(format!(
                        "plants.a.periodic_load = {{ amplitude = {size}, period = {period} }}"
                    ))
                }
                1 => (0..480).for_each(|i| {
                    _ = plant.at(
                        f64::from(i) * period / 2.0,
                        format!("load = {}", size * f64::from(i % 2)),
                    )
                }),
                _ => _ = plant.with(format!("plants.a.quantum = {}", plant.gain * size / 5.0)),
            }
        });
        assert!(!is_named(&run), "seed {seed}");
    }
}

#[test]
fn a_loop_that_goes_unstable_is_detuned_though_its_valve_sticks() {
    let mut plant = Plant::exchanger();
    plant
        .with("plants.a.actuator.stiction = 3")
        .changes(20_000.0, 3.5, 1.0);
    let run = plant.with("loops.a.guard.enabled = false").run(30_000.0);
    assert_eq!(codes(&run, "alarm")[..2], ["stiction", "oscillation"]);
    assert!(run.only_loop()["detuned"].as_u64() > Some(0));
}

#[test]
fn steps_through_a_valve_that_sticks_change_no_model() {
    let mut plant = Plant::exchanger();
    plant
        .with(APPLY)
        .with("plants.a.actuator.stiction = 3")
        .steps(2000.0, 1800.0, 15, 6.0);
    let run = plant.run(30_000.0);
    assert_eq!(
        (codes(&run, "alarm"), codes(&run, "tuning")),
        (vec!["stiction"], vec![])
    );
}

#[test]
fn it_is_named_in_a_pid_that_has_no_model() {
    let text = include_str!("sticking-valve.toml").replace("model=", "tuning={kp=0.8,ki=0.015}#");
    let run = simulate(&[&text]);
    // The output moves on during the dead time, so without that the size is rough.
    assert_near(run.only_loop()["stiction"].as_f64().unwrap(), 3.0, 0.3);
}

#[test]
fn a_tuning_that_is_too_hot_for_a_slow_valve_is_detuned() {
    for rate in [0.05, 0.1, 0.15, 0.25] {
        let mut plant = Plant::exchanger();
        plant.with(format!(
            "plants.a.actuator.rate = {rate}\nloops.a.guard.enabled = false"
        ));
        let run = plant
            .changes(6000.0, 2.0, 1.0)
            .at(8000.0, "setpoint = 90")
            .run(40_000.0);
        assert!(!is_named(&run), "{rate}: {:#}", run.report["journal"]);
        let worst = run
            .between(38_000.0, 40_000.0)
            .map(|row| (row.true_value - 90.0).abs())
            .fold(0.0, f64::max);
        assert!(worst < 1.0, "{rate}: {:#}", run.report["journal"]);
    }
}
