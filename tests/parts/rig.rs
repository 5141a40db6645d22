//! One oven, the laws to try on it, and measures of a run.

use crate::common::{Run, simulate};
use deadtime::Row;
use nalgebra::Complex;
use serde_json::Value;
use std::fmt::Debug;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// It starts at rest, where an output of 20 holds 60.
pub const OVEN: &str = "
    plants.oven = { gain = 2, lags = [40, 5], dead_time = 10, ambient = 20, initial_input = 20 }
    loops.oven = { sample_time = 0.5, setpoint = 60, output.range = [0, 100] }";
pub const MODEL: &str = "loops.oven.model = { gain = 2, lags = [40, 5], dead_time = 10 }";

pub const LAWS: [&str; 4] = [
    "law = 'sp-pid'",
    "law = 'smith', tuning = { rule = 'kaya', alpha = 0.5 }",
    "law = 'pid'",
    "law = 'predictive-pi'",
];

/// Tries every case, so that one failure does not hide the others.
#[track_caller]
pub fn each<T: Debug>(cases: impl IntoIterator<Item = T>, check: impl Fn(&T)) {
    let fails = |case: &T| {
        catch_unwind(AssertUnwindSafe(|| check(case)))
            .inspect_err(|_| println!("in {case:?}"))
            .is_err()
    };
    let failed: Vec<T> = cases.into_iter().filter(fails).collect();
    assert!(failed.is_empty(), "failed with {failed:#?}");
}

pub fn with_each_law<T: Copy>(cases: &[T]) -> Vec<(&'static str, T)> {
    LAWS.iter()
        .flat_map(|&law| cases.iter().map(move |&case| (law, case)))
        .collect()
}

/// Runs `base` with these keys of the loop `oven`, and these events.
pub fn run(base: &[&str], keys: &[&str], events: &str, duration: f64) -> Run {
    let mut own: Vec<String> = keys
        .iter()
        .map(|keys| format!("loops.oven = {{ {keys} }}"))
        .collect();
    own.push(format!(
        "events = [{events}]\nscenario.duration = {duration}"
    ));
    simulate(
        &base
            .iter()
            .copied()
            .chain(own.iter().map(String::as_str))
            .collect::<Vec<_>>(),
    )
}

/// The oven with its exact model. It starts from the safe output, and has settled by 500 s.
pub fn oven(keys: &[&str], events: &str, duration: f64) -> Run {
    run(&[OVEN, MODEL], keys, events, duration)
}

/// The part of a run that is of one loop.
pub fn only(run: &Run, name: &str) -> Run {
    let index = run.report["loops"]
        .as_object()
        .unwrap()
        .keys()
        .position(|key| key == name)
        .unwrap();
    let rows = run
        .rows
        .iter()
        .filter(|row| row.loop_index == index)
        .copied()
        .collect();
    Run {
        rows,
        report: serde_json::json!({ "loops": { name: run.report["loops"][name] } }),
    }
}

pub fn at(run: &Run, time: f64) -> Row {
    *run.between(time, f64::INFINITY).next().unwrap()
}

pub fn most(run: &Run, time: Range<f64>, of: impl Fn(&Row) -> f64) -> f64 {
    run.between(time.start, time.end)
        .map(of)
        .reduce(f64::max)
        .unwrap()
}

pub fn error(row: &Row) -> f64 {
    (row.setpoint - row.measurement).abs()
}

/// The output's largest move from one sample to the next.
pub fn bump(run: &Run, time: Range<f64>) -> f64 {
    let outputs: Vec<f64> = run
        .between(time.start, time.end)
        .map(|row| row.output)
        .collect();
    outputs
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).abs())
        .reduce(f64::max)
        .unwrap()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn below(value: f64, bound: f64) {
    assert!(value < bound, "{value} is not below {bound}");
}

/// Asserts that no fault came and no alarm stands.
#[track_caller]
pub fn calm(run: &Run) {
    let report = run.only_loop();
    assert!(
        report["fault"].is_null() && report["alarm"].is_null(),
        "{} {}",
        report["fault"],
        report["alarm"]
    );
}

/// Asserts that an autotune found this gain, and this sum of lags and dead time.
#[track_caller]
pub fn found(run: &Run, gain: f64, time: f64, share: f64) {
    let (autotune, model) = (&run.only_loop()["autotune"], &run.only_loop()["model"]);
    assert_eq!(autotune["status"], "done", "{autotune}");
    let lag = |key: &str| match &model[key].as_array().unwrap()[..] {
        [.., first, constant] => number(first) / number(constant),
        _ => 0.0,
    };
    let sum = lag("den") - lag("num") + number(&model["dead_time"]);
    let constant = |key: &str| number(model[key].as_array().unwrap().last().unwrap());
    assert!(
        (constant("num") / constant("den") / gain - 1.0).abs() < share
            && (sum / time - 1.0).abs() < share,
        "{model}"
    );
}

#[track_caller]
pub fn passes(run: &Run) {
    let verdicts = run.report["expectations"].as_array().unwrap();
    assert!(
        !verdicts.is_empty() && verdicts.iter().all(|verdict| verdict["passed"] == true),
        "{verdicts:#?}"
    );
}

/// The seconds at which the alarm, interlock or fault with that code came and went.
pub fn changes(run: &Run, code: &str) -> Vec<f64> {
    let journal = run.report["journal"].as_array().into_iter().flatten();
    let entries = journal.filter(|entry| entry["code"] == code).enumerate();
    entries
        .map(|(index, entry)| {
            assert_eq!(entry["active"], index % 2 == 0, "{entry}");
            number(&entry["time"])
        })
        .collect()
}

/// Asserts that the output had this value in every sample of that time.
#[track_caller]
pub fn output_is(run: &Run, time: Range<f64>, value: f64) {
    let other = run
        .between(time.start, time.end)
        .find(|row| row.output != value);
    assert!(
        other.is_none() && at(run, time.start).time < time.end,
        "{other:?}"
    );
}

#[track_caller]
pub fn never_faulted(run: &Run) {
    let faulted = run
        .rows
        .iter()
        .find(|row| row.mode == deadtime::Mode::Fault);
    assert!(faulted.is_none(), "{faulted:?}: {}", run.report["journal"]);
}

/// The codes of the events that were refused.
pub fn refusals(run: &Run) -> Vec<&str> {
    let events = run.report["refused_events"].as_array().unwrap();
    events
        .iter()
        .map(|event| event["code"].as_str().unwrap())
        .collect()
}

/// The peak sensitivity of a reported SP-PID, sampled every `h` seconds, on the plant with that gain, those lags and that
/// dead time, behind an input filter. It shares no code with the product.
pub fn true_ms(
    report: &Value,
    h: f64,
    (gain, lags, dead_time): (f64, &[f64], f64),
    filter: f64,
) -> f64 {
    let [kp, ki, kd, ksp] = ["kp", "ki", "kd", "ksp"].map(|key| number(&report["gains"][key]));
    let model = &report["model"];
    let believed = number(&model["dead_time"]);
    let sensitivity = |frequency: f64| {
        let s = Complex::new(0.0, frequency);
        let delay = |time: f64| (-s * time).exp();
        let polynomial = |key: &str| {
            let terms = model[key].as_array().unwrap().iter();
            terms.fold(Complex::new(0.0, 0.0), |sum, term| sum * s + number(term))
        };
        let difference = (1.0 - delay(h)) / h;
        let pid = kp + ki / difference + kd * difference / (1.0 + difference * kd / kp / 10.0);
        let held = delay(h / 2.0) / (filter * s + 1.0);
        // A cooling's model is reported for the size of its output.
        let sign = (number(model["num"].as_array().unwrap().last().unwrap()) * kp).signum();
        let predictor = sign * held * polynomial("num") / polynomial("den")
            * (delay((1.0 - ksp) * believed) - delay(believed));
        let plant = lags
            .iter()
            .fold(gain * held * delay(dead_time), |plant, &lag| {
                plant / (lag * s + 1.0)
            });
        1.0 / (1.0 + pid * plant / (1.0 + pid * predictor)).norm()
    };
    (0..4000)
        .map(|i| sensitivity(3.0 / h * 10f64.powf(-f64::from(i) / 1000.0)))
        .fold(0.0, f64::max)
}

/// The text of one of the example scenarios.
pub fn scenario(name: &str) -> String {
    let folder = env!("CARGO_MANIFEST_DIR");
    std::fs::read_to_string(format!("{folder}/config/scenarios/{name}.toml")).unwrap()
}

/// Asserts that each mistake, layered over `base`, is refused with those words.
#[track_caller]
pub fn refused(base: &[&str], mistakes: &[(&str, &str)]) {
    each(mistakes, |(keys, words)| {
        let problem = deadtime::Config::parse(&[base, &[keys]].concat()).unwrap_err();
        assert!(problem.to_string().contains(words), "{problem}");
    });
}
