//! Arousi, Schmitz, Bars and Haber: the predictive PI and the rule `kuhn`.

use crate::common::assert_near;
use crate::rig::*;

const DEAD_TIMES: [f64; 5] = [0.0, 0.5, 1.0, 2.0, 5.0];

fn predictive(scale: Scale, dead_time: f64, filter: f64) -> Rig {
    let gains = format!(
        "kp = {:?}, ki = {:?}, filter = {filter:?}",
        0.09 / scale.gain,
        0.02 / scale.gain
    );
    Rig::new(scale, 0.1)
        .exact(Process(1.0, &[1.25], dead_time))
        .keys("law = 'predictive-pi'")
        .tuning(&gains)
}

#[test]
fn kuhns_rule_has_their_gains_at_any_dead_time() {
    for scale in SCALES {
        for model in [
            Process(1.0, &[1.0], 0.0),
            Process(1.0, &[1.0 / 3.0; 3], 2.0),
        ] {
            let report = Rig::new(scale, 0.1)
                .exact(model)
                .tuning("rule = 'kuhn'")
                .report();
            assert_near(number(&report["gains"]["kp"]) * scale.gain, 0.09, GAINS);
            assert_near(number(&report["gains"]["ki"]) * scale.gain, 0.02, GAINS);
        }
    }
}

#[test]
fn dead_time_and_filter_leave_the_setpoint_response_alone() {
    for scale in SCALES {
        // The last dead time is not a whole number of samples.
        for (dead_time, filter) in DEAD_TIMES
            .into_iter()
            .chain([0.26])
            .flat_map(|l| [(l, 0.0), (l, 0.7)])
        {
            let run = predictive(scale, dead_time, filter).setpoint(1.0).run(60.0);
            for (row, output) in run.rows.iter().zip([0.07677, 0.15023, 0.22032, 0.28702]) {
                assert_near(row.output, output, 1e-4);
            }
            assert_near(
                run.rows
                    .iter()
                    .map(|row| row.measurement)
                    .fold(0.0, f64::max),
                1.0239,
                1e-3,
            );
            assert_near(run.iae(0.0, 60.0), 2.076 + dead_time, IAE);
        }
    }
}

#[test]
fn a_load_has_its_iae() {
    for scale in SCALES {
        for (filter, iaes) in [
            (0.0, [1.366, 1.693, 2.083, 2.965, 5.883]),
            (0.7, [1.495, 1.858, 2.271, 3.177, 6.111]),
        ] {
            for (dead_time, iae) in DEAD_TIMES.into_iter().zip(iaes) {
                assert_near(
                    predictive(scale, dead_time, filter)
                        .unit_load(60.0)
                        .iae(0.0, 60.0),
                    iae,
                    IAE,
                );
            }
        }
    }
}

#[test]
fn preview_cuts_the_iae_of_a_known_step() {
    for scale in SCALES {
        let rig =
            predictive(scale, 2.0, 0.0).events(&[(10.0, &format!("setpoint = {:?}", scale.gain))]);
        assert_near(rig.run(60.0).iae(0.0, 60.0), 4.076, IAE);
        assert_near(
            rig.keys("preview = true").run(60.0).iae(0.0, 60.0),
            1.327,
            IAE,
        );
    }
}

#[test]
fn the_filter_buys_a_quiet_output_and_tolerance_but_no_iae() {
    let [plain, filtered] = [0.0, 0.7].map(|filter| predictive(AS_PRINTED, 2.0, filter));
    let output_noise = |rig: &Rig| {
        rig.plant_keys("noise = 1")
            .run(200.0)
            .rows
            .iter()
            .map(|r| r.output.powi(2))
            .sum()
    };
    let (loud, quiet): (f64, f64) = (output_noise(&plain), output_noise(&filtered));
    assert!(quiet < 0.5 * loud, "{quiet} against {loud}");
    assert!(filtered.dead_time_margin()[1] > plain.dead_time_margin()[1]);

    let third_order = |filter: f64| {
        let rig = predictive(AS_PRINTED, 2.26, filter).plant(Process(1.0, &[0.333; 3], 2.0));
        rig.setpoint(1.0)
            .events(&[(15.0, "load = -1")])
            .run(60.0)
            .iae(0.0, 60.0)
    };
    assert!(third_order(0.7) >= third_order(0.0));
}
