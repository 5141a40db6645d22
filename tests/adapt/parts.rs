//! Learning beside the other parts of a loop.

use crate::common::simulate;
use crate::plant::{APPLY, Plant, assert_undisturbed, codes, is_near};

#[test]
fn the_examples_are_healthy() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/config/scenarios");
    for name in [
        "cascade",
        "dosing",
        "element",
        "feedforward",
        "peltier",
        "reactor",
        "schedule",
        "zones",
    ] {
        println!("{name}");
        assert_undisturbed(&simulate(&[&std::fs::read_to_string(format!(
            "{folder}/{name}.toml"
        ))
        .unwrap()]));
    }
}

#[test]
fn a_measured_disturbance_that_comes_with_each_step_is_not_taken_for_the_plant() {
    let mut plant = Plant::exchanger();
    let path = "{ gain = -1, lags = [40], dead_time = 35 }";
    plant.with(format!(
        "plants.a.disturbance = {path}\nloops.a.feedforward = {path}"
    ));
    plant.with(APPLY).steps(4000.0, 2000.0, 5, 8.0);
    for (i, size) in [-9, 0, -12, 3, -8].into_iter().enumerate() {
        plant.at(4000.0 + 2000.0 * i as f64, format!("disturbance = {size}"));
    }
    assert_undisturbed(&plant.run(14_000.0));
    let run = plant.changes(2000.0, 0.65, 1.0).run(14_000.0);
    assert!(
        is_near(&run.only_loop()["model"], [0.975, 30.0], 0.1),
        "{}",
        run.only_loop()
    );
}

#[test]
fn the_model_is_learnt_at_the_nominal_flow() {
    for (flow, plant_keys) in [
        ("nominal = 10", "flow = 1"),
        ("nominal = 10, pace = true", "dilution = true"),
    ] {
        let mut plant = Plant::exchanger();
        plant.with(format!(
            "loops.a.flow = {{ {flow} }}\nplants.a.{plant_keys}"
        ));
        plant
            .with(APPLY)
            .at(1500.0, "flow = 0.5")
            .steps(6000.0, 4000.0, 5, 8.0);
        println!("{flow}");
        assert_undisturbed(&plant.run(26_000.0));
        let run = plant
            .changes(3000.0, 0.65, 1.0)
            .at(26_000.0, "flow = 1")
            .run(28_000.0);
        assert!(
            is_near(&run.only_loop()["model"], [0.975, 30.0], 0.1),
            "{}",
            run.only_loop()
        );
    }
}

#[test]
fn a_learnt_model_goes_into_the_schedule_where_it_was_learnt() {
    let point = |at: u32| {
        format!("{{ at = {at}, model = {{ gain = 1.5, lags = [60, 10], dead_time = 30 }} }}")
    };
    let schedule = format!(
        "loops.a.schedule = {{ by = 'setpoint', points = [{}, {}, {}] }}",
        point(20),
        point(48),
        point(60)
    );
    let mut plant = Plant::exchanger();
    plant
        .with(APPLY)
        .with(schedule)
        .changes(2000.0, 0.65, 1.0)
        .steps(4000.0, 2000.0, 4, 8.0);
    let model_at = |plant: &Plant, duration: f64| {
        let mut texts = plant.texts(duration);
        texts[0] = texts[0].replace(
            ", model = { gain = 1.5, lags = [60.0, 10.0], dead_time = 30 }",
            "",
        );
        simulate(&texts.iter().map(String::as_str).collect::<Vec<_>>()).only_loop()["model"].clone()
    };
    // These end at a setpoint of 48, and of 60.
    for duration in [9900.0, 11_900.0] {
        let model = model_at(&plant, duration);
        assert!(is_near(&model, [0.975, 30.0], 0.1), "{model}");
    }
    let model = model_at(plant.at(12_000.0, "setpoint = 20"), 12_100.0);
    assert!(is_near(&model, [1.5, 30.0], 1e-9), "{model}");
}

#[test]
fn a_schedule_that_is_right_is_left_alone() {
    // With that slope the gain is 1.5·(1 + 0.01·y).
    let point = |at: f64| {
        format!(
            "{{ at = {at}, model = {{ gain = {}, lags = [60, 10], dead_time = 30 }} }}",
            1.5 * (1.0 + 0.01 * at)
        )
    };
    let steps: String = (1..8)
        .map(|i| {
            format!(
                "{{ at = {}, setpoint = {} }},",
                2000 * i,
                [60, 45, 30, 45][i % 4]
            )
        })
        .collect();
    assert_undisturbed(&simulate(&[&format!(
        "scenario.duration = 16000
        plants.a = {{ gain = 1.5, gain_slope = 0.01, lags = [60, 10], dead_time = 30, noise = 0.05 }}
        events = [{steps}]
        [loops.a]
        sample_time = 1
        setpoint = 60
        adapt = 'apply'
        output.range = [0, 100]
        schedule = {{ by = 'setpoint', points = [{}, {}] }}",
        point(30.0),
        point(60.0)
    )]));
}

#[test]
fn each_loop_of_a_cascade_learns_its_own_plant() {
    let steps: String = (1..7)
        .map(|i| {
            format!(
                "{{ at = {}, loop = 'outer', setpoint = {} }},",
                6000 * i,
                40 + 6 * (i % 2)
            )
        })
        .collect();
    let cascade = |change: &str| {
        simulate(&[&format!(
            "scenario.duration = 42000
            plants.inner = {{ gain = 1, lags = [10], dead_time = 3, noise = 0.02 }}
            plants.outer = {{ gain = 1, lags = [200], dead_time = 60, noise = 0.02 }}
            events = [{change}{steps}]
            [loops.inner]
            sample_time = 1
            adapt = 'apply'
            output.range = [0, 100]
            model = {{ gain = 1, lags = [10], dead_time = 3 }}
            [loops.outer]
            sample_time = 1
            setpoint = 40
            adapt = 'apply'
            output = {{ loop = 'inner', range = [0, 90], safe = 0 }}
            model = {{ gain = 1, lags = [200, 4], dead_time = 63 }}"
        )])
    };
    assert_undisturbed(&cascade(""));
    let run = cascade("{ at = 3000, loop = 'outer', plant.gain = 0.6 },");
    let loops = &run.report["loops"];
    assert!(
        is_near(&loops["outer"]["model"], [0.6, 63.0], 0.1),
        "{loops}"
    );
    assert!(
        is_near(&loops["inner"]["model"], [1.0, 3.0], 1e-9),
        "{loops}"
    );
}

#[test]
fn a_stretch_that_cools_says_nothing_of_the_heating() {
    let mut plant = Plant::exchanger();
    let path = "{ gain = -4, lags = [30, 10], dead_time = 12 }";
    plant.with(format!("plants.a.cooling = {path}\nloops.a.cooling = {{ range = [0, 100], safe = 0, model = {path} }}"));
    for (i, setpoint) in [-20, -40, 10, -15, 12, -30].into_iter().enumerate() {
        plant.at(2000.0 * (i + 1) as f64, format!("setpoint = {setpoint}"));
    }
    assert_undisturbed(&plant.with(APPLY).run(14_000.0));
}

#[test]
fn a_slow_analyser_is_no_change_of_the_plant() {
    let mut plant = Plant::exchanger();
    plant.with("plants.a.sensor_period = 30\nloops.a.model.dead_time = 45");
    assert_undisturbed(
        &plant
            .with(APPLY)
            .steps(4000.0, 2010.0, 8, 8.0)
            .run(21_000.0),
    );
}

#[test]
fn an_interlock_in_a_stretch_spoils_it() {
    let mut plant = Plant::exchanger();
    plant.with("signals.door = {}\nloops.a.interlocks.open = { signal = 'door', above = 0.5 }");
    plant
        .with(APPLY)
        .changes(2000.0, 0.6, 1.0)
        .steps(4000.0, 2000.0, 4, 8.0);
    for step in [4000.0, 6000.0, 8000.0, 10_000.0] {
        plant
            .at(step + 200.0, "signals.door = 1")
            .at(step + 202.0, "signals.door = 0");
    }
    let run = plant.run(12_000.0);
    assert!(codes(&run, "alarm").is_empty() && codes(&run, "tuning").is_empty());
}
