//! Tests that are disturbed: a right model, or a refusal.

use crate::case::{Case, Outcome, Verdict, check, cooler, ensure, hot_end};
use crate::cold_start::sampled;

/// Fails on any wrong model, and if more than a quarter of the cases are refused.
#[track_caller]
fn right_or_refused(cases: Vec<Case>) {
    let (count, mut refusals) = (cases.len(), Vec::new());
    check(cases, |outcome: &Outcome| -> Verdict {
        if outcome.status() == "failed" {
            refusals.push(format!("{}: {:?}", outcome.reason(), outcome.case));
            return outcome.refuses("");
        }
        outcome
            .finds_the_plant(0.1)
            .and(outcome.finds_the_gain(0.1))
    });
    assert!(4 * refusals.len() <= count, "{refusals:#?}");
}

#[test]
fn one_wild_reading_changes_nothing() {
    // Set as text, since the wild reading is in the trace and would be judged a deviation.
    let bounded = Case {
        noise: 0.1,
        ..hot_end()
    }
    .with("loops.a.autotune.max_deviation = 5");
    let mut cases = Vec::new();
    for case in [hot_end(), bounded, cooler()] {
        for at in [0.0, 8.0, 15.5, 20.0, 60.0, 150.0, 270.0, 330.0] {
            for size in [-300.0, 6.0, 80.0] {
                let wild = format!(
                    "events = [{{ at = {at}, offset = {size} }}, {{ at = {}, offset = 0 }}]",
                    at + 0.5
                );
                cases.push(case.clone().with(wild));
            }
            cases.push(case.clone().with(format!(
                "events = [{{ at = {at}, fault = 'sensor-nan', duration = 0.5 }}]"
            )));
        }
    }
    check(cases, |outcome| {
        outcome
            .finds_the_plant(0.05)
            .and(outcome.finds_the_gain(0.02))
    });
}

#[test]
fn noise_wider_than_the_hysteresis_makes_no_chatter() {
    let noisy = |case: Case| {
        sampled(case)
            .map(|case| Case { noise: 0.5, ..case }.with("loops.a.autotune.hysteresis = 0.05"))
    };
    check(noisy(hot_end()).chain(noisy(cooler())), |outcome| {
        outcome.finds_the_plant(0.15)?;
        // A true half-period is longer than the dead time.
        let switches = outcome.report()["autotune"]["switches"].as_f64().unwrap();
        let cycling = outcome
            .test()
            .skip_while(|row| (row.measurement - row.setpoint).abs() > 1.0)
            .count() as f64;
        ensure(
            (switches - 1.0) * outcome.case.dead_time < cycling * outcome.case.sample_time,
            switches,
        )
    });
}

#[test]
fn a_load_in_mid_test_gives_no_wrong_model() {
    let mut cases = Vec::new();
    for case in [
        Case {
            noise: 0.05,
            ..hot_end()
        },
        cooler(),
    ] {
        for at in [30, 70, 100, 160, 220, 270, 320, 370] {
            cases.extend([-8, 2, 15].map(|load| {
                case.clone()
                    .with(format!("events = [{{ at = {at}, load = {load} }}]"))
            }));
        }
    }
    right_or_refused(cases);
}

#[test]
fn a_load_in_a_test_with_given_steps_gives_no_wrong_model() {
    let mut cases = Vec::new();
    for case in [
        Case {
            noise: 0.05,
            ..hot_end()
        },
        cooler(),
    ] {
        let start = format!(
            "{{ at = 0, output = {} }}, {{ at = 2000, mode = 'autotune' }}",
            case.holding_output()
        );
        let case = Case {
            duration: 5000.0,
            ..case
        }
        .with("loops.a.mode = 'manual'\nloops.a.autotune = { up = 13, down = 8 }");
        for at in [1990, 2030, 2060, 2100, 2140, 2180] {
            cases.extend([-4, 1, 3].map(|load| {
                case.clone().with(format!(
                    "events = [{start}, {{ at = {at}, load = {load} }}]"
                ))
            }));
        }
    }
    // From rest, a short test shows the response around its own frequency. A decade lower, a small load that comes with
    // the first step looks like another static gain.
    check(cases, |outcome| outcome.finds_the_plant(0.2));
}

#[test]
fn a_drifting_plant_gives_no_wrong_model() {
    let drifts = [
        "drift = 0.005",
        "drift = -0.02",
        "initial_input = 10",
        "initial_input = 30",
        "initial_input = 70",
    ];
    let drifting = |case: Case| {
        drifts.map(|drift| {
            Case {
                noise: 0.05,
                ..case.clone()
            }
            .with(format!("plants.a.{drift}"))
        })
    };
    let slow = Case {
        sample_time: 2.0,
        ..hot_end()
    };
    right_or_refused(
        [
            hot_end(),
            slow,
            Case {
                sample_time: 2.0,
                ..cooler()
            },
        ]
        .into_iter()
        .flat_map(drifting)
        .collect(),
    );
}
