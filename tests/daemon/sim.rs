//! `deadtime sim`: its figures, its files and its exit status.

use crate::common::assert_near;
use crate::daemon::{Folder, trace_of};

const EXACT: &str = r#"
scenario = { duration = 200, seed = 1 }
plants.oven = { gain = 1, lags = [17, 6], dead_time = 10 }
[loops.oven]
sample_time = 0.05
setpoint = 1
model = { gain = 1, lags = [17, 6], dead_time = 10 }
tuning = { rule = "kaya", alpha = 0.5 }
"#;

#[test]
fn an_exact_model_gives_an_iae_of_dead_time_plus_lambda() {
    let folder = Folder::with(&[("a.toml", EXACT)]);
    let report = folder
        .run("sim a.toml --json --trace t.csv")
        .expect(0, &[])
        .json();
    let trace = folder.read("t.csv");
    assert!(trace.starts_with("time,loop,setpoint,measurement,output,mode"));
    let rows = trace_of(&trace, "oven");
    assert_eq!(
        (rows.len(), rows[0][0], rows[3][0]),
        (4000, 0.0, 3.0 * 0.05)
    );
    assert_near(
        rows.iter().map(|row| (row[1] - row[2]).abs() * 0.05).sum(),
        10.0 + 0.5 * 10.0,
        0.005,
    );

    let runtime =
        "policy priority memory_locked cycles overruns wakeup_us/p50 wakeup_us/p99 compute_us/max";
    let oven = "mode law setpoint measurement output fault model/num model/den model/dead_time model/gain model/lags \
        gains/kp gains/ki gains/kd gains/ksp robustness/ms robustness/dead_time_margin/1 \
        autotune/status autotune/duration autotune/reason";
    for (table, keys) in [("", "passed"), ("/runtime", runtime), ("/loops/oven", oven)] {
        keys.split(' ')
            .for_each(|key| assert!(report.pointer(&format!("{table}/{key}")).is_some(), "{key}"));
    }
}

#[test]
fn the_same_seed_gives_the_same_bytes() {
    let noisy =
        "plants.oven.noise = 0.01\nloops.oven = { mode = 'autotune', output.range = [0, 2] }";
    let folder = Folder::with(&[
        ("a.toml", EXACT),
        ("b.toml", noisy),
        ("c.toml", "scenario.seed = 2"),
    ]);
    let bytes = |files: &str| {
        let json = folder
            .run(&format!(
                "sim {files} --json --trace t.csv --plot p.svg --junit j.xml"
            ))
            .stdout;
        [
            json,
            folder.read("t.csv"),
            folder.read("p.svg"),
            folder.read("j.xml"),
        ]
    };
    let first = bytes("a.toml b.toml");
    assert!(first == bytes("a.toml b.toml"));
    assert!(first[1] != bytes("a.toml b.toml c.toml")[1]);
}

#[test]
fn an_expectation_decides_the_exit_status_and_the_junit_report() {
    for (max, code) in [(15.1, 0), (14.9, 1)] {
        let folder = Folder::with(&[(
            "a.toml",
            &format!("{EXACT}[[expect]]\nmetric = 'iae'\nmax = {max}"),
        )]);
        let report = folder
            .run("sim a.toml --json --junit j.xml --plot p.svg")
            .expect(code, &[])
            .json();
        assert_eq!(report["passed"], code == 0);
        assert_eq!(folder.read("j.xml").contains("<failure"), code == 1);
        assert!(folder.read("p.svg").contains("<polyline"));
    }
}

#[test]
fn the_example_scenario_passes_on_the_example_configuration() {
    let files = [
        ("a.toml", include_str!("../../config/modbus-rtu.toml")),
        ("b.toml", include_str!("../../config/scenarios/oven.toml")),
    ];
    let folder = Folder::with(&files);
    folder.run("check a.toml").expect(0, &["valid"]);
    folder
        .run("sim a.toml b.toml")
        .expect(0, &["model_dead_time"]);
}
