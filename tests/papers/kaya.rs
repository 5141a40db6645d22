//! Kaya (2003), and Kaya and Atherton: the rule `kaya` and the method `a-locus`.

use crate::common::assert_near;
use crate::rig::*;

const ATHERTON: Process = Process(1.0, &[6.0, 2.0], 5.0);
const EXAMPLE_1: Process = Process(1.0, &[17.0, 6.0], 10.0);
const EXAMPLE_2: Process = Process(1.0, &[1.0, 1.0], 10.0);
const EXAMPLE_3: Process = Process(1.0, &[3.0, 2.0, 1.0, 0.5], 20.0);

fn smith(scale: Scale, model: Process, alpha: f64) -> Rig {
    Rig::new(scale, 0.01)
        .exact(model)
        .tuning(&format!("rule = 'kaya', alpha = {alpha:?}"))
}

fn a_locus(scale: Scale, plant: Process, sample_time: f64, lags: usize) -> Rig {
    let keys = format!("method = 'a-locus', lags = {lags}, up = 1, down = 1");
    Rig::new(scale, sample_time)
        .plant(plant)
        .setpoint(0.1)
        .relay(&keys, 0.0)
}

#[test]
fn the_examples_have_their_gains_and_iae() {
    // Plant, model, α, [Kp, Ti, Td], IAE, a change in the plant's dead time and the IAE with it.
    let examples = [
        (ATHERTON, ATHERTON, 1.0, [1.6, 8.0, 1.5], 10.0, -0.5, 10.0),
        (ATHERTON, ATHERTON, 1.0, [1.6, 8.0, 1.5], 10.0, 0.5, 13.25),
        (
            EXAMPLE_2,
            Process(1.0, &[1.27], 10.87),
            0.5,
            [0.234, 1.27, 0.0],
            16.30,
            0.3,
            21.67,
        ),
        (EXAMPLE_2, EXAMPLE_2, 0.5, [0.4, 2.0, 0.5], 15.0, 0.3, 21.00),
        (
            EXAMPLE_3,
            Process(1.0, &[3.67], 23.28),
            0.5,
            [0.315, 3.67, 0.0],
            34.93,
            0.3,
            44.94,
        ),
        (
            EXAMPLE_3,
            Process(1.0, &[2.77, 2.77], 21.01),
            0.5,
            [0.527, 5.54, 1.385],
            31.52,
            0.3,
            43.18,
        ),
    ];
    for scale in SCALES {
        for (plant, model, alpha, ideal, iae, change, changed_iae) in examples {
            let rig = smith(scale, model, alpha);
            let [kp, ki, kd] = rig.gains();
            [kp, kp / ki, kd / kp]
                .into_iter()
                .zip(ideal)
                .for_each(|(ours, his)| assert_near(ours, his, GAINS));
            assert_near(rig.plant(plant).step_iae(600.0), iae, IAE);
            assert_near(
                rig.plant(plant.late_by(change)).step_iae(600.0),
                changed_iae,
                IAE,
            );
        }
    }
}

#[test]
fn alpha_trades_speed_for_tolerance_with_no_overshoot() {
    for scale in SCALES {
        for (alpha, iae, late_iae) in [
            (1.0, 20.0, 20.02),
            (0.7, 17.0, 17.31),
            (0.5, 15.0, 16.09),
            (0.3, 13.0, 14.94),
        ] {
            let rig = smith(scale, EXAMPLE_1, alpha);
            let run = rig.setpoint(1.0).run(400.0);
            assert_near(run.iae(0.0, 400.0), iae, IAE);
            // The derivative's filter leaves a trace of overshoot.
            assert!(run.rows.iter().all(|row| row.measurement < 1.005));
            assert_near(
                rig.plant(EXAMPLE_1.late_by(0.1)).step_iae(400.0),
                late_iae,
                IAE,
            );
        }
    }
}

#[test]
fn a_model_of_more_lags_is_reduced_by_the_half_rule() {
    // Lags 3 and 2.5, dead time 21.
    let [kp, ki, kd] = smith(AS_PRINTED, EXAMPLE_3, 1.0).gains();
    [(kp, 5.5), (ki, 1.0), (kd, 7.5)]
        .into_iter()
        .for_each(|(gain, term)| assert_near(gain, term / 21.0, GAINS));
}

#[test]
fn a_locus_finds_the_cycle_and_both_lags() {
    for scale in SCALES {
        let rig = a_locus(scale, ATHERTON, 0.001, 2);
        let run = rig.run(100.0);
        let (gain, lags, dead_time) = rig.identified(&run);
        for (found, exact) in [
            (gain, 1.0),
            (lags[0], 6.0),
            (lags[1], 2.0),
            (dead_time, 5.0),
        ] {
            assert_near(found, exact, MODEL);
        }
        let of_cycle = |key: &str| number(&run.only_loop()["autotune"]["cycle"][key]);
        let extremes = ["maximum", "minimum"].map(|key| of_cycle(key) / scale.gain);
        assert_near(extremes[0].max(extremes[1]), 0.603, CYCLE);
        assert_near(extremes[0].min(extremes[1]), -0.508, CYCLE);
        assert_near(
            std::f64::consts::TAU / of_cycle("period") * scale.time,
            0.309,
            CYCLE,
        );
        assert_near(of_cycle("time_high") / scale.time, 10.71, CYCLE);
        assert_near(of_cycle("time_low") / scale.time, 9.605, CYCLE);
    }
}

#[test]
fn a_locus_with_one_lag_has_the_total_time_of_his_models() {
    for scale in SCALES {
        for (plant, total) in [(EXAMPLE_2, 12.14), (EXAMPLE_3, 26.95)] {
            let rig = a_locus(scale, plant, 0.01, 1);
            let (gain, lags, dead_time) = rig.identified(&rig.run(300.0));
            assert_eq!(lags.len(), 1);
            assert_near(gain, 1.0, MODEL);
            assert_near(lags[0] + dead_time, total, 0.03);
        }
    }
}

#[test]
fn a_locus_refuses_a_cycle_with_no_bias() {
    let run = a_locus(AS_PRINTED, ATHERTON, 0.01, 2)
        .setpoint(0.0)
        .run(300.0);
    let reason = &run.only_loop()["autotune"]["reason"];
    assert!(
        reason
            .as_str()
            .is_some_and(|reason| reason.contains("too little bias")),
        "{reason}"
    );
}
