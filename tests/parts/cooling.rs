//! Heat and cool.

use crate::common::{Run, simulate};
use crate::daemon::Folder;
use crate::rig::*;
use crate::service::{self, Service, near};

/// The cooling is four times as strong as the heating, and quicker.
const JACKET: &str = "
    plants.oven = { gain = 0.8, lags = [120, 20], dead_time = 10, ambient = 20, cooling = { gain = -3.2, lags = [60, 20], dead_time = 6 } }
    loops.oven = { sample_time = 1, setpoint = 40, output.range = [0, 100], cooling.range = [0, 100] }";
const MODELS: &str = "loops.oven = { model = { gain = 0.8, lags = [120, 20], dead_time = 10 }, cooling.model = { gain = -3.2, lags = [60, 20], dead_time = 6 } }";
const NEVER_BOTH: &str = "expect = [{ metric = 'device_overlap', max = 0 }]";
const ACROSS_ZERO: &str = "{ at = 2000, setpoint = 0 }, { at = 4000, setpoint = 40 }";

fn jacket(keys: &[&str], events: &str, duration: f64) -> Run {
    run(&[JACKET, MODELS, NEVER_BOTH], keys, events, duration)
}

/// The greater overshoot of a step from `high` to `low` at `time`, and of one back `gap` later, in per cent.
fn overshoot(run: &Run, [low, high]: [f64; 2], time: f64, gap: f64) -> f64 {
    let down = most(run, time..time + gap, |row| low - row.true_value);
    let up = most(run, time + gap..time + 2.0 * gap, |row| {
        row.true_value - high
    });
    100.0 * down.max(up) / (high - low)
}

#[test]
fn one_autotune_keeps_ms_on_both_sides_and_a_step_across_zero_does_not_overshoot() {
    let plants = [
        ([120.0, 20.0], 10.0, [60.0, 20.0], 6.0),
        ([30.0, 5.0], 40.0, [30.0, 3.0], 15.0),
        ([60.0, 5.0], 4.0, [90.0, 15.0], 20.0),
    ];
    let cases = plants.iter().flat_map(|plant| {
        let strengths = [1.0 / 3.0, 1.0, 4.0_f64].into_iter();
        strengths
            .flat_map(move |strength| [40.0, 0.0, -10.0].map(|holding| (plant, strength, holding)))
    });
    each(
        cases,
        |&(&(lags, dead_time, cooling_lags, cooling_dead_time), strength, holding)| {
            let level =
                |output: f64| 20.0 + 0.8 * output * if output < 0.0 { strength } else { 1.0 };
            let ends = [
                level(-25.0 / strength.max(1.0)),
                level(25.0 * strength.min(1.0)),
            ];
            let plant = format!(
                "plants.oven = {{ lags = {lags:?}, dead_time = {dead_time}, noise = 0.03, cooling = {{ gain = {}, lags = {cooling_lags:?}, dead_time = {cooling_dead_time} }} }}",
                -0.8 * strength
            );
            let events = [(2500, 1), (4000, 0), (5500, 1)]
                .map(|(at, end)| format!("{{ at = {at}, setpoint = {} }}", ends[end]));
            let keys = format!(
                "mode = 'autotune', sample_time = 0.5, setpoint = {}",
                level(holding)
            );
            let run = run(
                &[JACKET, &plant, NEVER_BOTH],
                &[&keys],
                &events.join(", "),
                7000.0,
            );
            let report = run.only_loop();
            assert_eq!(report["autotune"]["status"], "done", "{report}");
            let heating = true_ms(report, 0.5, (0.8, &lags, dead_time), 0.0);
            let cooling = true_ms(
                &report["cooling"],
                0.5,
                (0.8 * strength, &cooling_lags, cooling_dead_time),
                0.0,
            );
            let overshoot = overshoot(&run, ends, 4000.0, 1500.0);
            println!("Ms {heating:.2} and {cooling:.2}, overshoot {overshoot:.1} %");
            below(heating.max(cooling), 1.8);
            below(overshoot, 5.0);
            calm(&run);
            passes(&run);
        },
    );
}

#[test]
fn every_law_crosses_zero_with_every_kind_of_output_and_never_has_both_on() {
    let outputs = [
        "",
        "output.rate = 2",
        "cooling.dead_band = 3",
        "cooling.safe = 100",
        "input.filter = 5",
        "output = { period = 6, min_on = 2 }, cooling = { period = 8, min_off = 3 }",
        "output.on_change = { dead_band = 0.5, interval = 3 }, cooling.on_change = { dead_band = 0.2, interval = 3 }",
    ];
    each(with_each_law(&outputs), |(law, keys)| {
        let run = jacket(&[law, keys], ACROSS_ZERO, 6000.0);
        below(
            most(&run, 3500.0..4000.0, error).max(most(&run, 5500.0..6000.0, error)),
            2.0,
        );
        // Kaya's rule has no plan, and so does not back off in time for a slow output.
        if !(law.contains("kaya") && keys.contains("rate")) {
            below(overshoot(&run, [0.0, 40.0], 2000.0, 2000.0), 20.0);
        }
        never_faulted(&run);
        passes(&run);
    });
}

#[test]
fn an_aggressive_pi_is_not_held_off_its_setpoint_by_changing_sides() {
    let run = jacket(
        &["tuning.rule = 'hung', oscillation = 'off'"],
        ACROSS_ZERO,
        6000.0,
    );
    below(most(&run, 5500.0..6000.0, error), 0.5);
}

#[test]
fn at_zero_noise_does_not_change_sides_through_a_dead_band() {
    let changes = |keys: &str| {
        let layers = [
            JACKET,
            MODELS,
            "plants.oven.noise = 0.01\nexpect = [{ metric = 'device_output', from = 1000, min = 0 }]",
        ];
        let run = run(&layers, &["setpoint = 21", keys], "", 3000.0);
        below(most(&run, 1000.0..3000.0, error), 0.1);
        run.report["expectations"][0]["passed"] == false
    };
    assert!(changes("") && !changes("cooling.dead_band = 5"));
}

#[test]
fn an_overlap_keeps_both_on_near_zero_and_the_loop_calm() {
    let expect = "expect = [{ metric = 'device_overlap', from = 1000, to = 2000, min = 0.4, max = 5 }, { metric = 'device_overlap', from = 3000, max = 0 }]";
    each(LAWS, |law| {
        let run = run(
            &[JACKET, MODELS, expect],
            &[law, "setpoint = 20, cooling.overlap = 10"],
            "{ at = 2000, setpoint = 40 }",
            4000.0,
        );
        below(most(&run, 1500.0..2000.0, error), 0.05);
        calm(&run);
        passes(&run);
    });
}

#[test]
fn a_fault_gives_each_side_its_own_safe_value_at_once() {
    let keys = "output = { period = 10, min_on = 5, rate = 1 }, cooling = { safe = 100, period = 20, min_off = 10 }, input.limits = [-400, 90]";
    let expect = "expect = [{ metric = 'device_output', from = 2001, min = -100, max = -100 }]";
    passes(&run(
        &[JACKET, MODELS, expect],
        &[keys],
        "{ at = 2001, offset = 100 }",
        2100.0,
    ));
}

#[test]
fn feedforward_works_on_both_sides_and_across_zero() {
    let path = "gain = 1, lags = [150, 20], dead_time = 30";
    let plant = format!("plants.oven.disturbance = {{ {path} }}");
    let events = "{ at = 2000, disturbance = 40 }, { at = 3000, disturbance = 60 }, { at = 4000, disturbance = 0 }";
    each(LAWS, |law| {
        let [with, without] = [format!("feedforward = {{ {path} }}"), String::new()].map(|keys| {
            run(&[JACKET, MODELS, &plant], &[law, &keys], events, 5000.0).iae(2000.0, 5000.0)
        });
        below(with, 0.3 * without);
    });
}

#[test]
fn a_sensor_that_fails_while_it_cools_or_before_it_heats_leaves_neither_on() {
    let faults = [
        ("sensor-stuck", -20),
        ("sensor-stuck", 40),
        ("sensor-detached", 0),
        ("actuator-dead", 0),
    ];
    each(with_each_law(&faults), |(law, (fault, setpoint))| {
        let events =
            format!("{{ at = 2000, fault = '{fault}' }}, {{ at = 2100, setpoint = {setpoint} }}");
        let run = jacket(&[law, "setpoint = 0"], &events, 12_000.0);
        assert!(run.only_loop()["fault"].is_string());
        output_is(&run, 11_000.0..12_000.0, 0.0);
        // Full cooling would reach −300 °C, and full heating 100 °C.
        below(
            most(&run, 0.0..12_000.0, |row| -row.true_value),
            20.0 + 0.3 * 320.0,
        );
        below(
            most(&run, 0.0..12_000.0, |row| row.true_value),
            40.0 + 0.3 * 80.0,
        );
    });
}

#[test]
fn a_test_refuses_a_cooling_that_is_dead_or_heats() {
    each(
        [
            (-1e-4, "cooling has no clear effect"),
            (1.0, "with the cooling on"),
        ],
        |(gain, words)| {
            let plant = format!("plants.oven = {{ noise = 0.03, cooling.gain = {gain} }}");
            let run = run(&[JACKET, &plant], &["mode = 'autotune'"], "", 9000.0);
            let report = run.only_loop();
            assert!(
                report["autotune"]["reason"].to_string().contains(words)
                    && report["gains"].is_null(),
                "{report}"
            );
            below(most(&run, 0.0..9000.0, |row| row.true_value), 55.0);
        },
    );
}

#[test]
fn a_new_rule_or_heating_model_keeps_the_cooling_model() {
    let run = jacket(
        &[],
        "{ at = 500, tune = { ms = 1.3 } }, { at = 600, tune = { gain = 0.9 } }",
        700.0,
    );
    let cooling = &run.only_loop()["cooling"];
    assert_eq!(cooling["model"]["gain"], -3.2);
    below(number(&cooling["robustness"]["ms"]), 1.31);
}

#[test]
fn both_tunings_and_a_cooling_output_outlast_a_kill() {
    let mut service = Service::new(include_str!("../service/state-1-cooling.toml"));
    let state = service::stamped_now(include_str!("../service/state-1-cooling.json"));
    service.write(service::STATE, state.to_string());
    let saved = &state["loops"]["oven"]["tuning"];
    for _ in 0..2 {
        service.start();
        let oven = service.oven_when("the cooling to hold", |oven| {
            near(&oven["measurement"], 10.0, 0.1) && near(&oven["output"], -5.0, 0.1)
        });
        assert_eq!(
            (&oven["gains"], &oven["cooling"]["gains"]),
            (&saved["gains"], &saved["cooling"]["gains"])
        );
        assert_eq!(oven["source"]["tuning"], "state");
    }
    // The gains must allow for another filter.
    service.edit("filter = 0.01", "filter = 0.05");
    service.start();
    below(
        number(&service.oven()["cooling"]["gains"]["kp"]),
        0.9 * number(&saved["cooling"]["gains"]["kp"]),
    );
}

#[test]
fn a_reload_takes_a_new_cooling_model_and_a_rollback_the_old_one() {
    let cooling =
        "cooling = { range = [0, 100], model = { gain = -2, lags = [0.2], dead_time = 0.05 } }";
    let service = Service::started(&service::OVEN.replace("mode = \"auto\"", cooling));
    service.edit("gain = -2", "gain = -3");
    for (command, gain) in [("reload", -3.0), ("rollback oven", -2.0)] {
        service.ctl(command);
        assert_eq!(service.oven()["cooling"]["model"]["gain"], gain);
    }
    service.edit("cooling = {", "cooling = { dead_band = 1,");
    service.try_ctl("reload").expect(1, &["needs a restart"]);
}

#[test]
fn on_devices_the_heater_goes_off_when_the_coolings_device_is_lost() {
    let text = "scenario.duration = 9
        devices.daq = { kind = 'modbus-tcp', address = '127.0.0.1:5020', timeout = 2 }
        devices.chiller = { kind = 'modbus-tcp', address = '127.0.0.1:5021', timeout = 0.3 }
        plants.oven = { gain = 1, lags = [0.5], dead_time = 0.1, ambient = 20, cooling = { gain = -2, lags = [0.5], dead_time = 0.1 } }
        events = [{ at = 3.5, setpoint = 40 }, { at = 7, device = 'chiller', fault = 'unplug' }]
        expect = [
            { metric = 'device_overlap', max = 0 },
            { metric = 'device_output', from = 3, to = 3.4, min = -7, max = -3 },
            { metric = 'device_output', from = 6.5, to = 7, min = 15, max = 25 },
            { metric = 'device_output', from = 8.7, min = 0, max = 0 }]
        [loops.oven]
        sample_time = 0.05
        setpoint = 10
        input = { device = 'daq', channel = 'input:0', raw = [0, 20000], range = [-50, 150], hold = 0.7 }
        output = { device = 'daq', channel = 'holding:0', raw = [0, 1000], range = [0, 100], safe = 0 }
        cooling = { device = 'chiller', channel = 'holding:0', raw = [0, 1000], range = [0, 100], safe = 0, model = { gain = -2, lags = [0.5], dead_time = 0.1 } }
        model = { gain = 1, lags = [0.5], dead_time = 0.1 }
        tuning = { rule = 'kaya', alpha = 4 }";
    passes(&simulate(&[text]));
    let report = Folder::with(&[("a.toml", text)])
        .run("hil a.toml --json")
        .expect(1, &[])
        .json();
    assert!(report["errors"].to_string().contains("chiller"), "{report}");
    assert!(report["devices"]["daq"]["ok"] == true && report["devices"]["chiller"]["ok"] == false);
    passes(&Run {
        rows: Vec::new(),
        report,
    });
}

#[test]
fn each_mistake_is_refused_by_its_key() {
    refused(
        &[JACKET, MODELS],
        &[
            ("loops.oven.cooling.range = [-100, 0]", "cooling.range"),
            ("loops.oven.output.range = [-100, 100]", "bipolar = true"),
            ("loops.oven.cooling.bipolar = true", "cooling.bipolar"),
            (
                "loops.oven = { output.safe = 5, cooling.safe = 5 }",
                "cooling.safe",
            ),
            ("loops.oven.cooling.rate = 1", "cooling.rate"),
            ("loops.oven.cooling.min_off = 1", "cooling.period"),
            ("loops.oven.cooling.dead_band = 60", "cooling.dead_band"),
            (
                "loops.oven.cooling = { dead_band = 1, overlap = 1 }",
                "cooling.overlap",
            ),
            ("loops.oven.cooling.model.gain = 3", "cooling.model.gain"),
            (
                "loops.oven.cooling.model.integrator = true",
                "cooling.model.integrator",
            ),
            ("loops.oven.cooling.chanel = 'x'", "cooling.chanel"),
            ("loops.oven.autotune.method = 'biased'", "autotune.method"),
        ],
    );
}
