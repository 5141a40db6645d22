//! Bad configurations.

use crate::rig::{MODEL, OVEN, each, run};
use deadtime::Config;

#[test]
fn each_mistake_is_refused_by_its_key() {
    let shell = "plants.shell = { gain = 1, lags = [1] }\nloops.shell = { sample_time = 1, output = { range = [0, 100], safe = 0 } }\nloops.oven.output.safe = 0";
    let point = |at: &str, gain: i32| {
        format!("{{ at = {at}, model = {{ gain = {gain}, lags = [9], dead_time = 2 }} }}")
    };
    let points = |points: &[String]| format!("shell.schedule.points = [{}]", points.join(", "));
    let mistakes = [
        ("oven.output.period = 0", "output.period"),
        ("oven.output.period = 0.1", "shorten `sample_time`"),
        ("oven.output.period = 1e300", "output.period"),
        ("oven.output.min_on = 1", "output.period"),
        (
            "oven.output = { period = 5, min_on = 3, min_off = 3 }",
            "together",
        ),
        ("oven.output = { period = 5, safe = 50 }", "output.safe"),
        ("oven.input.period = 5", "input.period"),
        ("oven.output.rate = 0", "output.rate"),
        ("oven.output.rate = nan", "output.rate"),
        ("oven.setpoint_rate = -1", "setpoint_rate"),
        ("oven.profile.segments = []", "profile.segments"),
        ("oven.profile.segments = [{ to = 5 }]", "segments[0]"),
        (
            "oven.profile.segments = [{ to = nan, rate = 1 }]",
            "segments[0].to",
        ),
        (
            "oven.profile.segments = [{ to = 5, rate = 0 }]",
            "segments[0].rate",
        ),
        (
            "oven.profile.segments = [{ hold = -5 }]",
            "segments[0].hold",
        ),
        (
            "oven = { input.limits = [0, 99], profile.segments = [{ to = 100, rate = 1 }] }",
            "segments[0].to",
        ),
        (
            "oven.profile = { hold_back = 0, segments = [{ hold = 5 }] }",
            "hold_back",
        ),
        ("oven.feedforward = { gain = 0 }", "feedforward.gain"),
        (
            "oven.feedforward = { gain = 1, dead_time = 1e12 }",
            "feedforward.dead_time",
        ),
        (
            "oven.feedforward = { gain = 1, integrator = true }",
            "feedforward.integrator",
        ),
        ("oven.flow.nominal = 0", "flow.nominal"),
        ("oven.flow = { nominal = 1, least = 2 }", "flow.least"),
        ("oven.schedule.by = 'flow'", "schedule.by"),
        (&points(&[point("2", 1), point("1", 1)]), "points[1].at"),
        (&points(&[point("nan", 1)]), "points[0].at"),
        (&points(&[point("1", 1), point("2", -1)]), "sign"),
        ("oven.output.loop = 'oven'", "cycle"),
        (
            "oven.output.loop = 'shell'\nloops.shell.output.loop = 'oven'",
            "shell → oven → shell",
        ),
        ("oven.output.loop = 'shel'", "shell"),
        (
            "oven.output = { loop = 'shell', period = 5 }",
            "output.period",
        ),
        (
            "oven.output.loop = 'shell'\nloops.shell.profile.segments = [{ hold = 5 }]",
            "has a profile",
        ),
        (
            "oven.output.loop = 'shell'\nloops.shell.input.limits = [0, 50]",
            "output.range",
        ),
    ];
    each(mistakes, |(keys, words)| {
        let problem = Config::parse(&[OVEN, MODEL, shell, &format!("loops.{keys}")])
            .err()
            .unwrap()
            .to_string();
        assert!(problem.contains(words), "{problem}");
    });
}

#[test]
fn extreme_values_keep_the_output_in_its_range() {
    let extremes = [
        "output.rate = 1e-300",
        "output.rate = 1e300, setpoint_rate = 1e300",
        "output.period = 0.5",
        "profile = { start = true, segments = [{ to = 1e30, rate = 1e-300 }] }",
        "profile = { start = true, segments = [{ to = 1e30, time = 0 }, { hold = 0 }, { to = -1e30, rate = 1e300 }] }",
        "feedforward = { gain = 1e9 }",
        "flow = { nominal = 1e-30 }",
    ];
    each(extremes, |keys| {
        let run = run(
            &[OVEN, MODEL],
            &[keys],
            "{ at = 10, disturbance = 1e9, flow = 100 }",
            12.0,
        );
        assert!(
            run.rows
                .iter()
                .all(|row| (0.0..=100.0).contains(&row.output) && row.setpoint.is_finite())
        );
    });
}
