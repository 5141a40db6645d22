//! What is learnt from ordinary operation, and what is not.

use crate::common::{assert_near, simulate};
use crate::plant::{APPLY, Plant, assert_undisturbed, codes, figures, is_near};

#[test]
fn five_steps_bring_the_gain_and_the_dead_time_within_a_fifth() {
    let is_missed = |&seed: &u64| {
        let mut plant = Plant::drawn(seed, 0.05);
        let [gain, dead_time] = match seed % 2 {
            0 => [plant.random.factor(0.5, 1.7), 1.0],
            _ => [1.0, plant.random.between(1.0, 1.8)],
        };
        plant.is_autotuned = seed % 4 > 1;
        let (start, spacing) = (25.0 * plant.time(), 12.0 * plant.time());
        let (end, size) = (start + 6.0 * spacing, plant.random.between(4.0, 10.0));
        plant.with(APPLY).changes(start, gain, dead_time);
        plant
            .steps(start + spacing, spacing, 5, size)
            .loaded([start, end], 4, 4.0);
        let truth = [gain * plant.gain, dead_time * plant.dead_time];
        !is_near(&plant.run(end).only_loop()["model"], truth, 0.2)
    };
    let missed: Vec<u64> = (0..60).filter(is_missed).collect();
    println!("missed of 60: {missed:?}");
    assert!(missed.len() <= 6);
}

/// Ten steps of any size among up to twenty loads. Some sensors are rounded or damped, and some setpoints ramp.
fn healthy_runs(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        let mut plant = Plant::drawn(seed, 0.15);
        plant.is_autotuned = seed % 4 == 3;
        let (start, spacing) = (
            25.0 * plant.time(),
            plant.time() * plant.random.between(4.0, 15.0),
        );
        let end = start + 11.0 * spacing;
        for i in 0..10 {
            let step = plant.random.between(-1.0, 1.0) * plant.random.factor(1.0, 20.0);
            let setpoint = plant.setpoint() + plant.gain * step;
            plant.at(
                start + f64::from(i) * spacing,
                format!("setpoint = {setpoint}"),
            );
        }
        let loads = plant.random.between(3.0, 20.0) as u32;
        plant.loaded([start, end], loads, 10.0);
        let habit = match seed % 5 {
            0 => format!(
                "plants.a.quantum = {}",
                plant.noise * plant.random.factor(1.0, 6.0)
            ),
            1 => format!("plants.a.sensor_lag = {}", plant.dead_time / 50.0),
            2 => format!(
                "loops.a.setpoint_rate = {}",
                5.0 * plant.gain / plant.time()
            ),
            _ => String::new(),
        };
        let run = plant.with(habit).with(APPLY).run(end);
        assert!(
            codes(&run, "alarm").is_empty(),
            "seed {seed}: {:#}",
            run.report["journal"]
        );
        if !codes(&run, "tuning").is_empty() {
            let ratio =
                run.iae(start, end) / plant.with("loops.a.adapt = 'off'").run(end).iae(start, end);
            println!("seed {seed} was adapted, with {ratio:.3} of the IAE");
            assert!(ratio <= 1.1);
        }
    }
}

#[test]
fn healthy_loops_raise_no_alarm_and_are_not_made_worse() {
    healthy_runs(0..20);
}

#[test]
#[ignore = "takes a minute and a half"]
fn nor_do_the_rest_of_two_hundred() {
    healthy_runs(20..200);
}

#[test]
fn the_example_adapts() {
    let run = simulate(&[include_str!("../../config/scenarios/fouling.toml")]);
    assert_eq!(run.report["passed"], true, "{}", run.report["expectations"]);
}

#[test]
fn a_plant_that_has_fouled_is_reported_after_one_step() {
    let run = simulate(&[include_str!("fouling.toml")]);
    let report = run.only_loop();
    assert_eq!(codes(&run, "alarm"), ["model-mismatch"]);
    let since = report["alarms"][0]["since"].as_f64().unwrap();
    assert!((21_600.0..22_800.0).contains(&since), "{since}");
    // One stretch confirms nothing.
    assert!(report["adapt"]["learnt"].is_null());
    assert_eq!(figures(&report["model"]), [1.5, 30.0]);
}

#[test]
fn advice_says_what_has_changed_and_what_ms_is_now_and_changes_nothing() {
    let mut plant = Plant::exchanger();
    // Kaya's loop has L = e^(−Ls)/(λs + 1 − e^(−Ls)), so with 1.6 times the gain |1 + 1.6·L| gives its Ms.
    plant
        .with("loops.a.tuning = { rule = 'kaya', alpha = 1 }")
        .changes(2000.0, 1.6, 1.0);
    let sensitivity = |w: f64| {
        let delay = nalgebra::Complex::new(0.0, -30.0 * w).exp();
        1.0 / (1.0 + 1.6 * delay / (nalgebra::Complex::new(1.0, 30.0 * w) - delay)).norm()
    };
    let ms = (1..2000)
        .map(|i| sensitivity(1e-4 * f64::from(i)))
        .fold(0.0, f64::max);
    let run = plant.steps(4000.0, 2000.0, 2, 8.0).run(8000.0);
    let report = run.only_loop();
    let learnt = &report["adapt"]["learnt"];
    assert!(is_near(&learnt["model"], [2.4, 30.0], 0.05), "{learnt}");
    assert_near(learnt["ms"].as_f64().unwrap(), ms, 0.05);
    // His Kp is (T1 + T2)/(K·λ).
    assert_near(
        learnt["gains"]["kp"].as_f64().unwrap(),
        70.0 / 2.4 / 30.0,
        0.05,
    );
    assert_near(
        report["gains"]["kp"].as_f64().unwrap(),
        70.0 / 1.5 / 30.0,
        1e-9,
    );
    let words = report["alarm"].as_str().unwrap();
    for wanted in [
        "its gain has gone from 1.5 to 2.",
        "Ms is really",
        "deadtime ctl accept a",
    ] {
        assert!(
            words.contains(wanted) && !words.contains("dead time"),
            "{words}"
        );
    }
}

#[test]
fn the_alarm_ends_when_the_plant_is_as_it_was() {
    let mut plant = Plant::exchanger();
    plant.changes(2000.0, 0.6, 1.0).changes(7500.0, 1.0, 1.0);
    let run = plant.steps(4000.0, 2000.0, 4, 8.0).run(12_000.0);
    assert_eq!(codes(&run, "alarm"), ["model-mismatch"]);
    let report = run.only_loop();
    assert!(
        report["alarm"].is_null() && report["adapt"]["learnt"].is_null(),
        "{report}"
    );
}

#[test]
fn off_learns_nothing() {
    let mut plant = Plant::exchanger();
    plant
        .with("loops.a.adapt = 'off'")
        .changes(2000.0, 0.6, 1.0);
    assert_undisturbed(&plant.steps(4000.0, 2000.0, 4, 8.0).run(12_000.0));
}

/// The plant has 0.6 of the gain and 1.4 times the dead time, and `moves` are to show that.
#[track_caller]
fn assert_learns_from(moves: impl Fn(&mut Plant)) {
    let mut plant = Plant::exchanger();
    moves(plant.with(APPLY).changes(2000.0, 0.6, 1.4));
    let run = plant.run(16_000.0);
    let model = &run.only_loop()["model"];
    assert!(is_near(model, [0.9, 42.0], 0.1), "{model}");
}

#[test]
fn it_learns_from_ramps() {
    assert_learns_from(|plant| {
        _ = plant
            .with("loops.a.setpoint_rate = 0.05")
            .steps(4000.0, 2000.0, 5, 10.0)
    });
}

#[test]
fn it_learns_from_manual_moves() {
    assert_learns_from(|plant| {
        plant.at(3000.0, "mode = 'manual'");
        for (i, output) in [55, 70, 60, 50, 65].into_iter().enumerate() {
            plant.at(4000.0 + 2000.0 * i as f64, format!("output = {output}"));
        }
    });
}

#[test]
fn it_learns_from_steps_that_hold_the_output_at_its_limits() {
    assert_learns_from(|plant| {
        // An output of 67 now holds the setpoint, and one of 4 the lower one.
        plant
            .with("loops.a.output.range = [0, 72]")
            .steps(4000.0, 2000.0, 5, 37.0);
    });
}

#[test]
fn it_learns_through_a_rate_limit_pulses_a_dead_band_and_a_filter() {
    for part in [
        "output.rate = 0.2",
        "output.period = 10",
        "output.on_change.dead_band = 1",
        "input.filter = 5",
    ] {
        println!("{part}");
        assert_learns_from(|plant| {
            _ = plant
                .with(format!("loops.a.{part}"))
                .steps(4000.0, 2000.0, 5, 10.0)
        });
    }
}

#[test]
fn it_learns_from_a_remote_setpoint() {
    assert_learns_from(|plant| {
        plant.with("signals.demand.range = [0, 100]\nloops.a.remote_setpoint.signal = 'demand'");
        for (i, demand) in [60, 60, 48, 60, 50, 58, 46].into_iter().enumerate() {
            plant.at(2000.0 * i as f64, format!("signals.demand = {demand}"));
        }
    });
}

#[test]
fn a_loop_that_only_fights_loads_learns_nothing_even_of_a_changed_plant() {
    for seed in 0..12 {
        let mut plant = Plant::exchanger();
        plant.seed = seed;
        plant
            .with(APPLY)
            .changes(2000.0, 0.7, 1.0)
            .loaded([2000.0, 30_000.0], 40, 10.0);
        // Steps that are lost in those loads are no better.
        assert_undisturbed(&plant.steps(4000.0, 1500.0, 16, 0.03).run(30_000.0));
    }
}

#[test]
fn a_periodic_load_does_not_pass_for_the_plant() {
    let periods = [90, 150, 220, 300, 450, 700, 2000].into_iter();
    for (period, amplitude) in
        periods.flat_map(|period| [0.5, 1.0, 2.0, 4.0].map(|amplitude| (period, amplitude)))
    {
        let mut plant = Plant::exchanger();
        plant.with(format!(
            "plants.a.periodic_load = {{ amplitude = {amplitude}, period = {period} }}"
        ));
        let run = plant
            .with(APPLY)
            .steps(4000.0, 2000.0, 8, 5.0)
            .run(20_000.0);
        let is_blamed = codes(&run, "alarm").contains(&"model-mismatch");
        assert!(
            !is_blamed && codes(&run, "tuning").is_empty(),
            "{amplitude}, {period} s: {:#}",
            run.report["journal"]
        );
    }
}

#[test]
fn a_stretch_with_a_fault_in_it_is_not_learnt_from() {
    for fault in [
        "sensor-nan",
        "sensor-stuck",
        "sensor-detached",
        "actuator-dead",
        "unplug",
    ] {
        for (delay, duration) in [(0.0, 20), (0.0, 60), (25.0, 30), (30.0, 90), (100.0, 15)] {
            let mut plant = Plant::exchanger();
            plant.with(APPLY).steps(4000.0, 2000.0, 4, 8.0);
            for step in [4000.0, 6000.0, 8000.0, 10_000.0] {
                plant.at(
                    step + delay,
                    format!("fault = '{fault}', duration = {duration}"),
                );
            }
            println!("{fault} after {delay} s for {duration} s");
            let run = plant.run(12_000.0);
            let is_blamed = codes(&run, "alarm").contains(&"model-mismatch");
            assert!(
                !is_blamed && codes(&run, "tuning").is_empty(),
                "{:#}",
                run.report["journal"]
            );
        }
    }
}

#[test]
fn a_tank_is_learnt_as_one() {
    let mut plant = Plant::exchanger();
    let tank = "{ gain = 0.02, lags = [10], dead_time = 30, integrator = true }";
    plant
        .with(format!("plants.a = {tank}\nloops.a.model = {tank}"))
        .with("plants.a.load = -40");
    assert_undisturbed(
        &plant
            .with(APPLY)
            .steps(6000.0, 3000.0, 5, 4.0)
            .run(21_000.0),
    );
    let run = plant.at(3000.0, "plant = { gain = 0.011 }").run(21_000.0);
    let model = &run.only_loop()["model"];
    assert!(
        model["integrator"] == true && is_near(model, [0.011, 30.0], 0.1),
        "{model}"
    );
}

#[test]
fn a_cooler_is_learnt_with_its_sign() {
    let mut plant = Plant::exchanger();
    plant.gain = -1.5;
    plant
        .with(APPLY)
        .changes(2000.0, 1.5, 1.0)
        .steps(4000.0, 2000.0, 5, 8.0);
    let run = plant.run(14_000.0);
    assert!(
        is_near(&run.only_loop()["model"], [-2.25, 30.0], 0.1),
        "{}",
        run.only_loop()
    );
}

#[test]
fn a_plant_of_high_order_is_not_bent_to_fit_two_lags() {
    // The models are by the half rule.
    for (lags, reduced) in [
        ("[20, 20, 20, 20]", "lags = [20, 30], dead_time = 35"),
        (
            "[12, 12, 12, 12, 12, 12]",
            "lags = [12, 18], dead_time = 47",
        ),
    ] {
        for seed in 1..4 {
            let mut plant = Plant::exchanger();
            plant.seed = seed;
            plant.with(format!(
                "plants.a = {{ lags = {lags}, dead_time = 5 }}\nloops.a.model = {{ {reduced} }}"
            ));
            let run = plant
                .with(APPLY)
                .steps(4000.0, 2000.0, 8, 7.0)
                .run(20_000.0);
            let ratio = run.iae(4000.0, 20_000.0)
                / plant
                    .with("loops.a.adapt = 'off'")
                    .run(20_000.0)
                    .iae(4000.0, 20_000.0);
            assert!(
                ratio < 1.1 && !codes(&run, "tuning").contains(&"taken-back"),
                "{ratio}: {:#}",
                run.report["journal"]
            );
            let run = plant
                .with(APPLY)
                .at(2000.0, "plant.gain = 0.9")
                .run(20_000.0);
            assert_near(figures(&run.only_loop()["model"])[0], 0.9, 0.15);
        }
    }
}
