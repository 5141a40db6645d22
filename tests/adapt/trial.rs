//! How `apply` goes to a new model, and back.

use crate::common::Run;
use crate::plant::{APPLY, Plant, codes, figures, is_near};

/// The gain and the dead time of each model that the loop has adapted to, from its journal.
fn steps(run: &Run) -> Vec<[f64; 2]> {
    let entries = run.report["journal"].as_array().unwrap().iter();
    let figure = |words: &str, name: &str| {
        let rest = words.split_once(name).unwrap().1;
        rest.split([',', ' ']).next().unwrap().parse().unwrap()
    };
    entries
        .filter(|entry| entry["code"] == "adapted")
        .map(|entry| {
            ["gain ", "dead time "].map(|name| figure(entry["words"].as_str().unwrap(), name))
        })
        .collect()
}

/// The true plant is this close to the setpoint over the last 500 s.
#[track_caller]
fn assert_settled(run: &Run, band: f64) {
    let last = &run.rows[run.rows.len() - 500..];
    let worst = last
        .iter()
        .map(|row| (row.true_value - row.setpoint).abs())
        .fold(0.0, f64::max);
    assert!(worst < band, "off by {worst}: {:#}", run.report["journal"]);
}

/// A loop that has adapted to half its gain by 8,500 s, and has had no step since.
fn adapted() -> Plant {
    let mut plant = Plant::exchanger();
    plant
        .with(APPLY)
        .changes(2000.0, 0.5, 1.0)
        .steps(4000.0, 2000.0, 2, 8.0);
    plant
}

#[test]
fn every_rule_gets_there_by_bounded_steps_and_without_a_bump() {
    for tuning in [
        "tuning.rule = 'optimal'",
        "tuning.rule = 'kaya'",
        "tuning = { rule = 'hung', ksp = 0.5 }",
        "law = 'predictive-pi'",
        "tuning = { kp = 0.6, ki = 0.012 }",
    ] {
        let mut plant = Plant::exchanger();
        plant.noise = 0.0;
        plant
            .with(APPLY)
            .with(format!("loops.a.{tuning}"))
            .changes(2000.0, 0.5, 1.7);
        let run = plant.steps(4000.0, 3000.0, 2, 8.0).run(20_000.0);
        let models = [vec![[1.5, 30.0]], steps(&run)].concat();
        assert!(
            is_near(&run.only_loop()["model"], [0.75, 51.0], 0.2),
            "{tuning}: {models:?}"
        );
        for pair in models.windows(2) {
            let [gain, dead_time] = [0, 1].map(|i| pair[1][i] / pair[0][i]);
            assert!(
                gain > 1.0 / 1.51 && dead_time < 1.51,
                "{tuning}: {models:?}"
            );
        }
        let late: Vec<f64> = run
            .between(9000.0, 20_000.0)
            .map(|row| row.output)
            .collect();
        assert!(
            late.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.05),
            "{tuning}"
        );
    }
}

#[test]
fn the_adapted_loop_rejects_a_load_better() {
    let [with, without] = ["apply", "off"].map(|adapt| {
        let mut plant = adapted();
        plant
            .with(format!("loops.a.adapt = '{adapt}'"))
            .at(12_000.0, "load = 10");
        plant.run(13_000.0).iae(12_000.0, 13_000.0)
    });
    // The integral of the error is the load over ki, which the rule doubles.
    assert!(with < 0.62 * without, "{with} against {without}");
}

#[test]
fn it_goes_back_if_the_loop_oscillates() {
    let run = adapted().changes(10_000.0, 1.7, 1.0).run(16_000.0);
    assert_eq!(
        codes(&run, "tuning"),
        ["learnt", "adapted", "adapted", "taken-back"]
    );
    let report = run.only_loop();
    assert_eq!(figures(&report["model"]), [1.5, 30.0]);
    assert!(
        report["detuned"] == 0 && report["earlier_tunings"] == 0,
        "{report}"
    );
    assert!(
        report["alarm"].as_str().unwrap().contains("taken back"),
        "{report}"
    );
    assert_settled(&run, 0.3);
}

#[test]
fn it_goes_back_if_the_next_step_shows_the_model_before() {
    let run = adapted()
        .changes(10_000.0, 1.0, 1.0)
        .at(12_000.0, "setpoint = 50")
        .run(15_000.0);
    assert_eq!(
        codes(&run, "tuning"),
        ["learnt", "adapted", "adapted", "taken-back"]
    );
    assert_eq!(figures(&run.only_loop()["model"]), [1.5, 30.0]);
    assert_settled(&run, 0.2);
}

#[test]
fn a_step_that_bears_the_model_out_ends_the_trial() {
    let on_trial = |plant: &Plant| plant.run(14_000.0).only_loop()["adapt"]["on_trial"] == true;
    assert!(on_trial(&adapted()));
    assert!(!on_trial(adapted().at(12_000.0, "setpoint = 50")));
}

#[test]
fn it_never_goes_so_far_that_the_plant_of_before_would_be_unstable() {
    let mut plant = Plant::exchanger();
    // As when the loop works for a while low on the curve of a valve. The watch is kept from helping.
    plant.with(APPLY).with(
        "loops.a = { oscillation = 'alarm', guard.enabled = false, output.range = [0, 1000] }",
    );
    plant
        .changes(2000.0, 0.2, 1.0)
        .steps(6000.0, 4000.0, 6, 8.0);
    let run = plant.run(30_000.0);
    let report = run.only_loop();
    let gain = figures(&report["model"])[0];
    assert!((0.4..0.7).contains(&gain), "{report}");
    assert!(
        report["alarm"].as_str().unwrap().contains("ctl accept"),
        "{report}"
    );
    let run = plant.changes(30_000.0, 1.0, 1.0).run(50_000.0);
    assert_settled(&run, 3.0);
}

#[test]
fn a_loop_that_was_detuned_for_a_longer_dead_time_gets_its_speed_back() {
    let mut plant = Plant::exchanger();
    plant.dead_time = 120.0;
    plant
        .with(APPLY)
        .changes(3000.0, 1.0, 1.6)
        .steps(4000.0, 5000.0, 5, 8.0);
    let run = plant.run(32_000.0);
    let report = run.only_loop();
    assert!(codes(&run, "alarm").contains(&"oscillation"));
    assert!(is_near(&report["model"], [1.5, 192.0], 0.05), "{report}");
    assert!(
        report["detuned"] == 0 && report["alarm"].is_null(),
        "{report}"
    );
    assert_settled(&run, 0.2);
}

#[test]
fn an_autotune_ends_what_was_learnt() {
    let mut plant = adapted();
    let run = plant
        .with("loops.a.adapt = 'advise'")
        .at(9000.0, "mode = 'autotune'")
        .run(13_000.0);
    let report = run.only_loop();
    assert_eq!(codes(&run, "alarm"), ["model-mismatch"]);
    assert!(
        report["alarm"].is_null() && report["adapt"]["learnt"].is_null(),
        "{report}"
    );
}

#[test]
fn apply_is_refused_without_the_watch() {
    let texts = adapted().with("loops.a.oscillation = 'off'").texts(100.0);
    let refusal = deadtime::Config::parse(&texts.iter().map(String::as_str).collect::<Vec<_>>());
    let words = refusal.err().unwrap().to_string();
    assert!(
        words.contains("loops.a.adapt") && words.contains("oscillation"),
        "{words}"
    );
}
