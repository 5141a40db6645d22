//! Liu and Gao: the methods `biased` and `unbiased`, and the rule `liu-gao`.

use crate::common::{Run, assert_near};
use crate::rig::*;

const EXAMPLE_1: Process = Process(1.0, &[10.0], 2.0);
const EXAMPLE_3: Process = Process(1.0, &[20.0, 2.0], 1.0);
const THEIR_MODEL: Process = Process(0.98, &[21.8291], 2.7993);

fn biased(rig: Rig) -> Rig {
    rig.relay("method = 'biased', up = 1.3, down = 0.7", 0.2)
}

fn unbiased(rig: Rig) -> Rig {
    rig.relay(
        &format!(
            "method = 'unbiased', up = 1, down = 1, shift = {:?}",
            0.1 / rig.scale.time
        ),
        0.2,
    )
}

/// `expected` is the period, |G|, the phase, and |G(α + jω)| if there is one.
#[track_caller]
fn check_cycle(run: &Run, Scale { time, gain }: Scale, expected: &[f64]) {
    let keys = [
        ("period", time),
        ("magnitude", gain.abs()),
        ("phase", 1.0),
        ("shifted_magnitude", gain.abs()),
    ];
    for ((key, unit), &expected) in keys.into_iter().zip(expected) {
        assert_near(
            number(&run.only_loop()["autotune"]["cycle"][key]) / unit,
            expected,
            CYCLE,
        );
    }
}

#[track_caller]
fn check_model(rig: &Rig, run: &Run, expected: [f64; 3], share: f64) {
    let (gain, lags, dead_time) = rig.identified(run);
    [gain, lags[0], dead_time]
        .into_iter()
        .zip(expected)
        .for_each(|(ours, exact)| assert_near(ours, exact, share));
}

#[test]
fn both_relays_find_a_first_order_plant() {
    for scale in SCALES {
        let rig = Rig::new(scale, 0.001).plant(EXAMPLE_1);
        let tests: [(Rig, &[f64]); 2] = [
            (unbiased(rig.clone()), &[14.39, 0.2233, -2.219, 0.1705]),
            (biased(rig), &[15.57, 0.2405, -2.135]),
        ];
        for (rig, cycle) in tests {
            let run = rig.run(60.0);
            check_model(&rig, &run, [1.0, 10.0, 2.0], MODEL);
            check_cycle(&run, scale, cycle);
        }
    }
}

#[test]
fn the_biased_relay_averages_out_noise() {
    for (seed, scale) in (0..6).zip(SCALES.into_iter().cycle()) {
        let noise = format!("noise = {:?}", 0.00045f64.sqrt() * scale.gain.abs());
        let rig = biased(
            Rig::new(scale, 0.001)
                .plant(EXAMPLE_1)
                .plant_keys(&noise)
                .seed(seed),
        );
        let run = rig.run(200.0);
        check_model(&rig, &run, [1.0, 10.0, 2.0], NOISY_MODEL);
        assert!(number(&run.only_loop()["autotune"]["cycle"]["periods"]) >= 5.0);
    }
}

#[test]
fn the_biased_relay_reduces_an_inverse_response_of_fifth_order() {
    for scale @ Scale { time, gain } in SCALES {
        let den = [(1.0, 5), (5.0, 4), (10.0, 3), (10.0, 2), (5.0, 1), (1.0, 0)]
            .map(|(c, n)| c * time.powi(n));
        let plant = format!(
            "num = {:?}, den = {den:?}, dead_time = {time:?}",
            [-time * gain, gain]
        );
        let rig = biased(Rig::new(scale, 0.001).plant_keys(&plant));
        let run = rig.run(80.0);
        check_model(&rig, &run, [1.0, 2.302, 4.852], MODEL);
        check_cycle(&run, scale, &[14.37, 0.7047, -2.911]);
    }
}

#[test]
fn the_unbiased_relay_reduces_two_lags() {
    for scale in SCALES {
        let rig = unbiased(Rig::new(scale, 0.001).plant(EXAMPLE_3));
        let run = rig.run(120.0);
        // The equations are ill-conditioned here: they fix K/T, but hardly K.
        let (gain, lags, dead_time) = rig.identified(&run);
        assert_near(gain / lags[0], 1.18 / 26.5, MODEL);
        assert_near(dead_time, 2.66, MODEL);
        check_cycle(&run, scale, &[26.06, 0.1829, -2.057, 0.1232]);
    }
}

#[test]
fn a_load_in_mid_test_is_refused_or_does_no_harm() {
    let rig = Rig::new(AS_PRINTED, 0.01).plant(EXAMPLE_1);
    let a_locus = rig.relay("method = 'a-locus', up = 1.3, down = 0.7", 0.2);
    for rig in [biased(rig.clone()), unbiased(rig), a_locus] {
        for (at, load) in [
            (1.0, 0.1),
            (5.0, -0.3),
            (12.0, 0.02),
            (20.0, 0.1),
            (20.0, -0.3),
            (30.0, 0.03),
        ] {
            let run = rig.events(&[(at, &format!("load = {load}"))]).run(200.0);
            match run.only_loop()["autotune"]["reason"].as_str() {
                Some(reason) => {
                    assert!(reason.contains("a load arrived") && run.only_loop()["model"].is_null())
                }
                None => check_model(&rig, &run, [1.0, 10.0, 2.0], NOISY_MODEL),
            }
        }
    }
}

#[test]
fn a_model_that_does_not_reproduce_the_record_is_refused() {
    let resonant =
        Rig::new(AS_PRINTED, 0.01).plant_keys("num = [1], den = [1, 0.4, 1], dead_time = 1");
    for rig in [biased(resonant.clone()), unbiased(resonant)] {
        let run = rig.run(400.0);
        assert_eq!(
            run.only_loop()["autotune"]["status"],
            "failed",
            "{}",
            run.only_loop()
        );
    }
}

/// A PID with no model, from kc, τi and τd as they print them.
fn pid(scale @ Scale { time, gain }: Scale, [kp, ti, kd]: [f64; 3]) -> Rig {
    let gains = format!(
        "kp = {:?}, ki = {:?}, kd = {:?}",
        kp / gain,
        1.0 / ti / time / gain,
        kd * time / gain
    );
    Rig::new(scale, 0.01)
        .plant(EXAMPLE_3)
        .keys("law = 'pid'")
        .tuning(&gains)
}

/// Until the error stays within 5 % of its peak.
fn recovery_time(run: &Run) -> f64 {
    let band = 0.05 * peak(run, 0.0, f64::MAX);
    run.rows
        .iter()
        .rfind(|row| row.measurement.abs() > band)
        .unwrap()
        .time
}

#[test]
fn the_rule_has_their_gains_and_load_response() {
    for scale @ Scale { time, gain } in SCALES {
        let [lag, dead_time, lambda, h] =
            [THEIR_MODEL.1[0], THEIR_MODEL.2, 0.9, 0.01].map(|t| t * time);
        let model = format!(
            "--gain {} --lag {lag} --dead-time {dead_time}",
            THEIR_MODEL.0 * gain
        );
        let design = tune(&format!(
            "{model} --sample-time {h} --rule liu-gao --lambda {lambda}"
        ));
        let [kp, ki, kd] = ["kp", "ki", "kd"].map(|key| number(&design["gains"][key]) * gain);
        let ours = [kp, 1.0 / (ki * time), kd / time];
        ours.into_iter()
            .zip([13.6248, 0.4129, 16.263])
            .for_each(|(ours, theirs)| assert_near(ours, theirs, GAINS));
        // The paper does not say that these gains are unstable on the model that they come from.
        assert!(pid(scale, ours).plant(THEIR_MODEL).is_unstable(600.0));
        assert!(
            design["robustness"]["stable"] == false
                && design["warnings"].to_string().contains("unstable")
        );

        let run = pid(scale, ours).unit_load(150.0);
        assert_near(peak(&run, 0.0, 150.0), 0.073, IAE);
        assert_near(run.iae(0.0, 150.0), 0.428, IAE);
        assert_near(recovery_time(&run), 11.7, IAE);

        let run = pid(scale, ours)
            .plant(Process(1.0, &[16.0, 1.6], 1.2))
            .unit_load(300.0);
        assert_near(peak(&run, 0.0, 300.0), 0.085, IAE);
        assert!(peak(&run, 250.0, 300.0) < 1e-4);
    }
}

#[test]
fn the_rivals_recover_more_slowly() {
    for scale in SCALES {
        for (gains, recovery) in [([12.5, 0.8, 20.0], 27.8), ([11.6614, 1.9, 22.8324], 69.6)] {
            let rig = pid(scale, gains);
            assert_near(recovery_time(&rig.unit_load(150.0)), recovery, IAE);
        }
    }
}

#[test]
fn lambda_is_found_for_a_wanted_peak() {
    for (model, wanted) in [
        (THEIR_MODEL, 0.14),
        (Process(-3.0, &[10.0], 2.0), 1.0),
        (Process(1.0, &[1.0], 2.0), 0.89),
    ] {
        let Process(gain, lags, dead_time) = model;
        let design = tune(&format!(
            "--gain {gain} --lag {} --dead-time {dead_time} --sample-time 0.01 --peak {wanted}",
            lags[0]
        ));
        let keys = format!("rule = 'liu-gao', lambda = {}", design["tuning"]["lambda"]);
        let run = Rig::new(Scale { time: 1.0, gain }, 0.01).exact(Process(1.0, lags, dead_time));
        assert_near(
            peak(&run.tuning(&keys).unit_load(100.0), 0.0, 100.0) * gain.abs(),
            wanted,
            0.01,
        );
    }
    // No controller acts within the dead time, in which the error reaches 1 − e^(−0.2) = 0.18.
    assert_refused(
        "--gain 1 --lag 10 --dead-time 2 --peak 0.15",
        "--peak: is out of this rule's reach",
    );
    assert_refused(
        "--gain 1 --lag 10 --dead-time 2 --peak 2",
        "--peak: is out of this rule's reach",
    );
}
