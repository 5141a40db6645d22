//! Hung, Yu and Cheng: the SP-PID, and the rules `hung` and `hung-improved`.

use crate::common::assert_near;
use crate::rig::*;

/// For a dead time of 1.
fn sp_pid(scale: Scale, lag: f64, rule: &str, ksp: f64) -> Rig {
    Rig::new(scale, 0.002)
        .exact(Process(1.0, &[lag], 1.0))
        .tuning(&format!("rule = '{rule}', ksp = {ksp:?}"))
}

/// Each row is Ksp, the setpoint IAE and the tolerated rise in dead time in per cent.
fn check_rows(rule: &str, lag: f64, rows: &[(f64, f64, f64)]) {
    for scale in SCALES {
        for &(ksp, iae, rise) in rows {
            let rig = sp_pid(scale, lag, rule, ksp);
            assert_near(rig.step_iae(40.0), iae, IAE);
            assert_margin(rig.dead_time_margin()[1], rise);
        }
    }
}

#[test]
fn the_plain_rule_has_the_same_figures_at_any_lag() {
    let rows = [
        (0.0, 2.105, 167.0),
        (0.35, 1.719, 141.0),
        (0.5, 1.553, 131.0),
        (0.65, 1.387, 53.0),
        (0.8, 1.222, 21.0),
        (0.9, 1.137, 20.0),
        (1.0, 1.129, 20.0),
    ];
    [0.1, 1.0, 5.0]
        .into_iter()
        .for_each(|lag| check_rows("hung", lag, &rows));
}

#[test]
fn the_improved_rule_has_its_figures() {
    check_rows(
        "hung-improved",
        1.0,
        &[
            (0.0, 1.924, 153.0),
            (0.35, 1.654, 138.0),
            (0.65, 1.383, 39.0),
        ],
    );
    check_rows(
        "hung-improved",
        0.1,
        &[(0.0, 1.70, 198.0), (0.35, 1.455, 162.0), (0.5, 1.35, 38.0)],
    );
}

#[test]
fn the_gains_follow_the_formula() {
    for scale in SCALES {
        for (rule, ksp, lambda, ti) in [
            ("hung", 0.0, 1.7, 2.0),
            ("hung", 0.9, 0.17 + 0.129 / 2.0, 2.0),
            ("hung", 1.0, 0.129, 2.0),
            ("hung-improved", 0.5, 0.85, 2.25),
        ] {
            let [kp, ki, kd] = sp_pid(scale, 2.0, rule, ksp).gains();
            assert_near(kp, ti / lambda, GAINS);
            assert_near(ki, 1.0 / lambda, GAINS);
            assert_eq!(kd, 0.0);
        }
    }
}

#[test]
fn a_smith_predictor_also_fears_a_short_dead_time() {
    SCALES.into_iter().for_each(|scale| {
        assert_margin(sp_pid(scale, 1.0, "hung", 1.0).dead_time_margin()[0], -19.0)
    });
}

#[test]
fn solving_gives_the_published_constants() {
    // Any tolerance but exactly 0.2 is solved for.
    let lambda = |ksp| {
        1.0 / sp_pid(AS_PRINTED, 1.0, "hung", ksp)
            .tuning("tolerance = 0.2001")
            .gains()[1]
    };
    assert_near(lambda(1.0), 0.129, 0.02);
    assert_near(lambda(0.8), 0.34, 0.02);
    assert_near(lambda(0.9), 0.2345, 0.02);
    // The paper's Smith predictor for 40 %.
    assert_near(
        1.0 / sp_pid(AS_PRINTED, 0.2, "hung", 1.0)
            .tuning("tolerance = 0.4")
            .gains()[1],
        0.264,
        0.02,
    );
}

#[test]
fn every_ksp_keeps_the_tolerance_that_was_asked_for() {
    for (rule, lag) in [
        ("hung", 1.0),
        ("hung-improved", 1.0),
        ("hung-improved", 0.2),
        ("hung-improved", 0.1),
    ] {
        for tolerance in [0.1, 0.2, 0.4, 0.8] {
            let rise = |ksp: f64| {
                sp_pid(AS_PRINTED, lag, rule, ksp)
                    .tuning(&format!("tolerance = {tolerance}"))
                    .dead_time_margin()[1]
            };
            // Past about 60 % a Smith predictor's margin jumps, so it cannot be met exactly.
            if tolerance < 0.6 {
                assert_margin(rise(1.0), 100.0 * tolerance);
            }
            for ksp in [0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.0] {
                assert!(
                    rise(ksp) > tolerance - 0.02,
                    "{rule}, lag {lag}, {tolerance}, Ksp {ksp}: {}",
                    rise(ksp)
                );
            }
        }
    }
}

#[test]
fn the_published_constants_would_not_do_for_the_improved_rule() {
    let (lambda, ti) = (1.7 * 0.15 + 0.129 / 4.0, 0.2 + 0.15 / 2.0);
    let rig = sp_pid(AS_PRINTED, 0.2, "manual", 0.85).tuning(&format!(
        "kp = {}, ki = {}",
        ti / lambda,
        1.0 / lambda
    ));
    assert_margin(rig.dead_time_margin()[1], 14.0);
}

#[test]
fn ksp_is_changed_live_by_the_rule_with_no_bump() {
    let rig = sp_pid(AS_PRINTED, 1.0, "hung", 1.0).setpoint(1.0);
    for (at, settled) in [(30.0, true), (21.5, false)] {
        let run = rig
            .events(&[(20.0, "load = 0.5"), (at, "ksp = 0.5")])
            .run(60.0);
        let gains = &run.only_loop()["gains"];
        assert_near(number(&gains["kp"]), 1.0 / 0.85, GAINS);
        assert_eq!(gains["ksp"], 0.5);
        let outputs: Vec<f64> = run
            .between(at - 0.01, at + 0.1)
            .map(|row| row.output)
            .collect();
        assert!(
            outputs
                .windows(2)
                .all(|pair| (pair[1] - pair[0]).abs() < 0.002),
            "{outputs:?}"
        );
        assert!(peak(&run, if settled { at } else { 40.0 }, 60.0) < 1e-3);
    }
}
