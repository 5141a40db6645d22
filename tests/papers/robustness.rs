//! The robustness figures against closed forms and against simulation, and what `tune` refuses.

use crate::common::assert_near;
use crate::rig::*;
use std::f64::consts::{FRAC_PI_2, PI};

const PLANT: Process = Process(1.0, &[2.0], 1.0);

/// The extreme of `f` over the frequencies that matter to a dead time of 1.
fn largest(f: impl Fn(f64) -> f64) -> f64 {
    (1..20_000)
        .map(|i| f(f64::from(i) / 1000.0))
        .fold(f64::MIN, f64::max)
}

#[test]
fn a_pi_that_cancels_the_lag_has_the_margins_of_a_delayed_integrator() {
    // The loop gain is e^(−s)/(1.7·s).
    let r = &tune("--gain 3 --lag 2 --dead-time 1 --sample-time 0.001 --rule hung --ksp 0")["robustness"];
    let distance = |omega: f64| (1.7 * omega - omega.sin()).hypot(omega.cos());
    assert_near(
        number(&r["ms"]),
        largest(|omega| 1.7 * omega / distance(omega)),
        0.005,
    );
    assert_near(
        number(&r["mt"]),
        largest(|omega| 1.0 / distance(omega)),
        0.005,
    );
    assert_near(number(&r["gain_margin"]), 1.7 * FRAC_PI_2, 0.005);
    assert_near(
        number(&r["phase_margin"]),
        (FRAC_PI_2 - 1.0 / 1.7).to_degrees(),
        0.005,
    );
    assert_near(number(&r["delay_margin"]), 1.7 * FRAC_PI_2 - 1.0, 0.005);
    assert_eq!(r["dead_time_margin"][0], -1.0);

    // Liu and Gao's test is just met at their bound, which is on the safe side of the true margin.
    let bound = number(&r["liu_gao_delay_bound"]);
    assert_near(
        largest(|omega| 2.0 * (omega * bound / 2.0).sin().abs() / distance(omega)),
        1.0,
        0.005,
    );
    assert!(bound <= number(&r["delay_margin"]));
}

#[test]
fn kayas_bound_has_its_closed_form() {
    let r = &tune("--gain 3 --lag 2 --dead-time 1 --sample-time 0.001 --alpha 0.5")["robustness"];
    let pairs = r["additive_bound"].as_array().unwrap();
    assert!(number(&pairs[0][0]) < FRAC_PI_2 && number(&pairs[4][0]) > PI);
    for pair in pairs {
        let omega = number(&pair[0]);
        assert_near(
            number(&pair[1]),
            3.0 * (0.5 * omega).hypot(1.0) / (2.0 * omega).hypot(1.0),
            0.005,
        );
    }
}

fn every_law() -> impl Iterator<Item = Rig> {
    let tunings = [
        "rule = 'hung'",
        "rule = 'hung', ksp = 0.65",
        "rule = 'hung-improved', ksp = 0.35",
        "rule = 'kaya', alpha = 0.3",
        "rule = 'liu-gao', lambda = 0.7",
        "rule = 'kuhn'",
        "rule = 'kuhn', filter = 0.7, horizon = [2, 20]",
    ];
    tunings
        .into_iter()
        .map(|keys| Rig::new(AS_PRINTED, 0.02).exact(PLANT).tuning(keys))
}

#[test]
fn the_loop_goes_unstable_where_the_margins_say() {
    for rig in every_law() {
        let is_unstable = |plant: Process| rig.plant(plant).is_unstable(1500.0);
        for margin in rig
            .dead_time_margin()
            .into_iter()
            .filter(|&margin| margin > -1.0)
        {
            let step = 0.02f64.copysign(margin);
            assert!(
                !is_unstable(PLANT.late_by(margin - step)),
                "{margin} on {rig:?}"
            );
            assert!(
                is_unstable(PLANT.late_by(margin + step)),
                "{margin} on {rig:?}"
            );
        }
        let gain = number(&rig.report()["robustness"]["gain_margin"]);
        assert!(
            !is_unstable(Process(0.98 * gain, PLANT.1, PLANT.2)),
            "{gain} on {rig:?}"
        );
        assert!(
            is_unstable(Process(1.02 * gain, PLANT.1, PLANT.2)),
            "{gain} on {rig:?}"
        );
    }
}

#[test]
fn the_noise_gain_is_what_white_noise_does_to_the_output() {
    for rig in every_law() {
        let rows = rig.plant_keys("noise = 1").run(1000.0).rows;
        let rms =
            (rows.iter().map(|row| row.output.powi(2)).sum::<f64>() / rows.len() as f64).sqrt();
        assert_near(number(&rig.report()["robustness"]["noise_gain"]), rms, 0.04);
    }
}

#[test]
fn tune_predicts_the_responses_of_an_exact_smith_predictor() {
    let design = tune("--gain 2 --lag 4 --dead-time 3 --sample-time 0.005 --alpha 0.5");
    assert_near(number(&design["ideal"]["kp"]), 4.0 / 3.0, GAINS);
    assert_near(number(&design["ideal"]["ti"]), 4.0, GAINS);
    let response = &design["response"];
    assert_near(number(&response["setpoint_iae"]), 4.5, IAE);
    assert_near(
        number(&response["settling_time"]),
        3.0 + 1.5 * 50f64.ln(),
        IAE,
    );
    assert_near(number(&response["load_iae"]), 2.0 * 4.5, IAE);
    assert!(number(&response["overshoot"]) < 1e-3);
}

#[test]
fn with_no_rule_named_tune_shows_them_all() {
    let rules = |arguments: &str| -> Vec<String> {
        let design = tune(arguments);
        design["alternatives"]
            .as_array()
            .unwrap()
            .iter()
            .map(|other| other["rule"].as_str().unwrap().into())
            .collect()
    };
    assert_eq!(
        rules("--gain 1 --lag 2 --dead-time 1"),
        ["kaya", "hung", "hung-improved", "liu-gao", "kuhn"]
    );
    assert!(rules("--gain 1 --lag 2 --dead-time 1 --rule kaya").is_empty());
}

#[test]
fn tunings_that_cannot_work_are_refused() {
    for rule in ["kaya", "hung", "hung-improved"] {
        assert_refused(
            &format!("--gain 1 --lag 2 --dead-time 0 --rule {rule}"),
            "divides by the dead time",
        );
    }
    for (arguments, words) in [
        ("--rule kaya --law pid", "was not made for the law `pid`"),
        (
            "--rule hung --law smith",
            "was not made for the law `smith`",
        ),
        (
            "--rule liu-gao --law sp-pid",
            "was not made for the law `sp-pid`",
        ),
        (
            "--rule kuhn --law smith",
            "was not made for the law `smith`",
        ),
        (
            "--rule optimal --law predictive-pi",
            "was not made for the law `predictive-pi`",
        ),
        (
            "--rule kaya --integrator",
            "not made for a plant that integrates",
        ),
        (
            "--rule hung --tolerance 2",
            "--tolerance: is more than even the PI end tolerates",
        ),
        (
            "--rule kaya --peak 0.5",
            "--peak: is only for the rule `liu-gao`",
        ),
        // The ultimate gain is 3.81.
        ("--law pid --kp 3.9", "unstable on its own model"),
        ("--rule hung --sample-time 0.5", "unstable on its own model"),
    ] {
        assert_refused(
            &format!("--gain 1 --lag 2 --dead-time 1 {arguments}"),
            words,
        );
    }
    assert_eq!(
        tune("--gain 1 --lag 2 --dead-time 1 --law pid --kp 3.7")["robustness"]["stable"],
        true
    );
}

#[test]
fn an_unstable_tuning_is_never_swapped_in() {
    // These gains need the predictor.
    let rig = Rig::new(AS_PRINTED, 0.02)
        .exact(PLANT)
        .tuning("kp = 10, ki = 5, ksp = 1")
        .setpoint(1.0);
    let run = rig.events(&[(5.0, "ksp = 0")]).run(30.0);
    assert!(
        run.report["errors"][0]
            .as_str()
            .unwrap()
            .contains("unstable on its own model")
    );
    assert_eq!(run.only_loop()["gains"]["ksp"], 1.0);
    assert!(peak(&run, 5.0, 30.0) < 1e-3);
}
