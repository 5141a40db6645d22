//! The oscillation watch: what it detunes, and what it leaves alone.

use crate::common::{Run, assert_near};
use crate::rig::*;
use deadtime::Mode;

const RULES: [&str; 6] = [
    "hung",
    "hung-improved",
    "kaya",
    "liu-gao",
    "kuhn",
    "optimal",
];

/// A loop with a dead time of 1 and a setpoint of 1.
fn watched(scale: Scale, lag: f64, rule: &str) -> Rig {
    let rig = Rig::new(scale, 0.02)
        .exact(Process(1.0, &[lag], 1.0))
        .setpoint(1.0);
    rig.keys("oscillation = 'detune'")
        .tuning(&format!("rule = '{rule}'"))
}

fn limited(rig: Rig) -> Rig {
    rig.keys("output = { range = [0, 2] }")
}

fn noisy(rig: &Rig, noise: f64) -> Rig {
    rig.plant_keys(&format!("noise = {:?}", noise * rig.scale.gain.abs()))
}

/// The plant changes at 20 s, and a load then stirs the loop.
fn changing(rig: &Rig, gain: f64, dead_time: f64) -> Rig {
    let plant = format!(
        "plant = {{ gain = {:?}, dead_time = {:?} }}",
        gain * rig.scale.gain,
        dead_time * rig.scale.time
    );
    rig.events(&[(20.0, &plant), (21.0, "load = 0.1")])
}

#[track_caller]
fn assert_alarm(run: &Run, words: &str) {
    let report = run.only_loop();
    assert!(
        report["alarm"]
            .as_str()
            .is_some_and(|alarm| alarm.contains(words)),
        "no {words:?} in {report}"
    );
}

#[test]
fn a_smith_predictor_calms_down_after_its_dead_time_grows_by_two_fifths() {
    for (lag, scale) in [10.0, 2.0, 1.0, 0.5, 0.2, 0.1]
        .into_iter()
        .zip(SCALES.into_iter().cycle())
    {
        for rule in ["hung", "hung-improved"] {
            for (noise, limits) in [(0.0, false), (0.0, true), (0.01, false), (0.003, true)] {
                let rig = noisy(&watched(scale, lag, rule), noise);
                let run = changing(&if limits { limited(rig) } else { rig }, 1.0, 1.4).run(400.0);
                assert_alarm(&run, "quiet since it was detuned");
                assert!(
                    peak(&run, 300.0, 400.0) < 1e-4 + 5.0 * noise,
                    "{rule}, lag {lag}, {noise}, {limits}"
                );
                // The first rung tolerates 53 % or more by the plain rule, but under 40 % by the improved one.
                let first_rung = if lag >= 1.0 { 0.65 } else { 0.5 };
                let ksp = number(&run.only_loop()["gains"]["ksp"]);
                assert!(
                    ksp == first_rung || (rule == "hung-improved" && ksp == 0.35),
                    "{rule}, lag {lag}: {ksp}"
                );
            }
        }
    }
}

#[test]
fn hungs_ladder_stops_at_the_first_rung_that_is_stable() {
    // The rungs tolerate a rise of 53 %, 141 % and 167 %.
    for (dead_time, rungs, ksp) in [(1.4, 1, 0.65), (2.0, 2, 0.35), (2.5, 3, 0.0)] {
        let run = changing(&limited(watched(AS_PRINTED, 2.0, "hung")), 1.0, dead_time).run(1000.0);
        let report = run.only_loop();
        assert_eq!(
            (number(&report["detuned"]), number(&report["gains"]["ksp"])),
            (f64::from(rungs), ksp)
        );
        assert_near(
            number(&report["gains"]["kp"]),
            2.0 / (1.7 * (1.0 - ksp)),
            GAINS,
        );
        assert!(peak(&run, 900.0, 1000.0) < 1e-3);
    }
}

#[test]
fn every_other_rule_has_a_ladder_that_calms_its_loop() {
    for (rule, gain, dead_time) in [
        ("kaya", 1.5, 3.5),
        ("liu-gao", 1.5, 2.5),
        ("kuhn", 1.5, 3.0),
        ("optimal", 1.0, 3.0),
    ] {
        let rig = changing(&limited(watched(AS_PRINTED, 1.0, rule)), gain, dead_time);
        assert!(
            peak(&rig.keys("oscillation = 'off'").run(1000.0), 900.0, 1000.0) > 0.1,
            "{rule}"
        );
        let run = rig.run(1000.0);
        assert_alarm(&run, "quiet since it was detuned");
        assert!(peak(&run, 900.0, 1000.0) < 1e-3, "{rule}");
    }
}

#[test]
fn the_bottom_of_every_ladder_asks_for_an_autotune() {
    for rule in RULES {
        // From a setpoint in mid-range the output hits both limits, from a low one only the lower.
        for setpoint in [8.0, 2.0] {
            // Six times the dead time looks like a dead heater to the runaway guard, which would act first.
            let rig = limited(watched(AS_PRINTED, 1.0, rule))
                .keys("guard.enabled = false")
                .setpoint(setpoint / 4.0);
            let run = changing(&rig, 4.0, 6.0).run(1500.0);
            assert_alarm(&run, "needs a new autotune");
            assert_eq!(run.only_loop()["autotune"]["status"], "idle");
        }
    }
}

#[test]
fn the_bottom_starts_an_autotune_if_so_configured() {
    let rig = limited(watched(AS_PRINTED, 1.0, "hung")).keys("oscillation = 'autotune'");
    let run = changing(&rig, 1.0, 3.5).run(1000.0);
    let report = run.only_loop();
    assert_eq!(report["autotune"]["status"], "done");
    assert_near(number(&report["model"]["dead_time"]), 3.5, MODEL);
    assert!(
        report["gains"]["ksp"] == 1.0 && report["detuned"] == 0 && report["alarm"].is_null(),
        "{report}"
    );
    assert!(peak(&run, 900.0, 1000.0) < 1e-3);
}

#[test]
fn gains_set_by_hand_and_the_alarm_policy_only_alarm() {
    let by_hand = watched(AS_PRINTED, 1.0, "manual").tuning("kp = 7, ki = 7");
    for rig in [
        by_hand,
        watched(AS_PRINTED, 1.0, "hung").keys("oscillation = 'alarm'"),
    ] {
        let run = changing(&limited(rig.clone()), 1.0, 1.4).run(200.0);
        assert_alarm(&run, "the loop oscillates");
        assert_eq!(run.only_loop()["gains"], rig.report()["gains"]);
    }
}

fn shaken(rig: &Rig, period: f64) -> Rig {
    rig.plant_keys(&format!(
        "periodic_load = {{ amplitude = 0.3, period = {period:?} }}"
    ))
}

#[test]
fn a_periodic_load_ends_with_the_tuning_restored() {
    for rule in RULES {
        let rig = limited(watched(AS_PRINTED, 1.0, rule));
        let gains = &rig.report()["gains"];
        for (period, noise) in [
            (1.3, 0.005),
            (4.0, 0.0),
            (4.0, 0.02),
            (10.0, 0.005),
            (40.0, 0.005),
        ] {
            let run = shaken(&noisy(&rig, noise), period).run(300.0 + 30.0 * period);
            assert_alarm(&run, "the cause is outside the loop");
            assert!(
                run.only_loop()["gains"] == *gains && run.only_loop()["detuned"] == 0,
                "{rule}, {period}"
            );
        }
    }
}

#[test]
fn a_known_periodic_load_does_not_hide_an_unstable_loop() {
    // At three times the gain this loop swings with nearly the load's period.
    let rig = shaken(
        &limited(watched(AS_PRINTED, 5.0, "kaya").tuning("alpha = 0.5")),
        3.0,
    );
    assert_alarm(&rig.run(300.0), "the cause is outside the loop");
    let run = rig
        .events(&[(300.0, "plant = { gain = 3 }")])
        .setpoint(2.0)
        .keys("output = { range = [-9, 9] }")
        .run(900.0);
    assert!(
        number(&run.only_loop()["detuned"]) >= 1.0,
        "{}",
        run.only_loop()
    );
    assert!(peak(&run, 800.0, 900.0) < 0.5);
}

#[test]
fn a_hundred_noisy_healthy_loops_detune_nothing() {
    for seed in 0..100 {
        // The lengths have no common factor, so the runs mix the cases.
        let pick = |values: &[f64]| values[seed % values.len()];
        let (rule, lag) = (RULES[seed % 6], pick(&[0.3, 1.0, 2.0, 4.0, 0.5]));
        let (noise, quantum) = (
            pick(&[0.0005, 0.002, 0.005, 0.01, 0.02, 0.001, 0.003]),
            [0.0, 0.01, 0.03][seed / 6 % 3],
        );
        let plant = Process(
            pick(&[1.0, 1.1, 0.9, 1.0, 1.05, 0.95, 1.0, 1.1, 0.9, 1.0, 1.0]),
            &[lag],
            1.0,
        );
        let rig = watched(AS_PRINTED, lag, rule)
            .plant(plant.late_by([0.0, 0.1, -0.1][seed / 18 % 3]))
            .seed(seed as u64);
        let rig = noisy(&rig, noise).plant_keys(&format!("quantum = {quantum:?}"));
        let rig = if seed / 3 % 2 == 0 {
            limited(rig)
        } else {
            rig.keys("autotune = { up = 0.5, down = 0.3 }")
        };
        // The setpoint's square wave is as regular as any oscillation.
        let square = (0..14).map(|i| {
            (
                100.0 + 4.0 * f64::from(i),
                if i % 2 == 0 {
                    "setpoint = 1.3"
                } else {
                    "setpoint = 1"
                },
            )
        });
        let mut events: Vec<_> = square
            .chain([
                (60.0, "load = 0.3"),
                (200.0, "load = -0.2"),
                (260.0, "load = 0"),
            ])
            .collect();
        events.extend((seed % 4 == 0).then_some((400.0, "mode = 'autotune'")));
        let rig = rig.events(&events);
        // A finished autotune clears the watch's record, so look before it too.
        for run in [399.0, 700.0]
            .into_iter()
            .skip(usize::from(seed % 4 != 0))
            .map(|duration| rig.run(duration))
        {
            let report = run.only_loop();
            assert!(
                report["detuned"] == 0 && report["alarm"].is_null(),
                "seed {seed}: {report}"
            );
        }
    }
}

#[test]
fn a_relay_test_is_not_taken_for_an_oscillation() {
    // Under noise this method needs many periods; the load then makes it fail, which clears no record.
    let rig = noisy(&watched(AS_PRINTED, 1.0, "hung"), 0.01)
        .keys("autotune = { method = 'biased', up = 0.5, down = 0.3 }");
    let run = rig
        .events(&[(20.0, "mode = 'autotune'"), (25.0, "load = 0.1")])
        .run(200.0);
    assert!(
        run.rows
            .iter()
            .filter(|row| row.mode == Mode::Autotune)
            .count()
            > 1000
    );
    let report = run.only_loop();
    assert!(
        report["autotune"]["status"] == "failed"
            && report["detuned"] == 0
            && report["alarm"].is_null(),
        "{report}"
    );
}
