//! `adapt = "apply"` on the plants from first principles in C, as they wear.

use crate::common::simulate;
use crate::fmu::field_fmu;
use serde_json::Value;

/// Each case is autotuned, wears, gets eight steps, and is then left with no noise to show whether it is stable.
#[test]
#[ignore = "needs FIELD_FMUS"]
fn no_adaptation_makes_a_field_plant_unstable() {
    let cases: Vec<Value> =
        serde_json::from_str(include_str!("../../benches/presets/cases.json")).unwrap();
    let every = if std::env::var_os("EVERY_CASE").is_some() {
        1
    } else {
        3
    };
    let (mut runs, mut adapted) = (0, 0);
    for (number, case) in cases.iter().enumerate().step_by(every) {
        let preset = case["preset"].as_str().unwrap();
        let Some(fmu) = field_fmu(&preset.replace("orifice-", "").replace("-board", "")) else {
            return;
        };
        let figure = |key: &str| case[key].as_f64().unwrap();
        let (setpoint, period) = (figure("setpoint"), figure("ultimate_period"));
        let way = setpoint - figure("start");
        // The setpoint stays within reach.
        let gain = f64::max(
            [0.5, 1.7, 0.7, 1.0, 1.35][number % 5],
            figure("holding_output") / 80.0,
        );
        let fouling = period * [0.0, 0.15, 0.3, 0.1][number % 4];
        let worn = 4.0 * (figure("fastest_rise") + figure("classic_test")) + 20.0 * period;
        let step = |i: u32| {
            let level = setpoint - 0.15 * way * f64::from(1 - i % 2);
            format!(
                "{{ at = {}, setpoint = {level} }},",
                worn + 14.0 * period * f64::from(i + 2)
            )
        };
        let (calm, nudge) = (worn + 154.0 * period, 0.005 * way);
        let end = calm + 80.0 * period;
        let run = simulate(&[&format!(
            "scenario.duration = {end}
            plants.a = {{ fmu = {fmu:?}, input = 'u', output = 'y', parameters = {{ seed = {}, calm_at = {calm:?} }} }}
            events = [
                {{ at = {worn}, parameters = {{ gain = {gain:?}, fouling = {fouling:?} }} }},
                {}
                {{ at = {}, setpoint = {} }},
            ]
            [loops.a]
            sample_time = {}
            setpoint = {setpoint}
            mode = 'autotune'
            adapt = 'apply'
            direction = '{}'
            output = {{ range = [0, 100], safe = 0 }}",
            case["seed"],
            (0..8).map(step).collect::<String>(),
            calm + period,
            setpoint - nudge,
            case["sample_time"],
            if way > 0.0 { "raises" } else { "lowers" },
        )]);
        runs += 1;
        let journal = &run.report["journal"];
        let mut entries = journal.as_array().into_iter().flatten();
        if entries.any(|entry| entry["code"] == "adapted") {
            adapted += 1;
            let oscillates = entries.any(|entry| {
                (entry["code"] == "oscillation" && entry["active"] == true)
                    || entry["words"].to_string().contains("oscillated")
            });
            let mut last = run.between(end - 10.0 * period, end);
            let settles =
                last.all(|row| (row.measurement - row.setpoint).abs() < 0.3 * nudge.abs());
            assert!(settles && !oscillates, "{case}: {journal:#}");
        }
    }
    println!("{adapted} of {runs} were adapted");
    assert!(2 * adapted > runs);
}
