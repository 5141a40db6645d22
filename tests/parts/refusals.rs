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
fn each_mistake_in_an_interlock_an_alarm_or_a_profile_is_refused_by_its_key() {
    let base = "signals.door.range = [0, 1]\nprofiles.bake.segments = [{ hold = 5 }]";
    let interlock = |keys: &str| format!("loops.oven.interlocks.a = {{ {keys} }}");
    let alarm = |keys: &str| format!("loops.oven.alarms.a = {{ {keys} }}");
    let event = |keys: &str| format!("events = [{{ at = 1, {keys} }}]");
    let many =
        (0..33).map(|i| format!("loops.oven.alarms.n{i} = {{ kind = 'high', level = 1 }}\n"));
    let on_a_device = "devices.daq = { kind = 'modbus-tcp', address = '127.0.0.1' }
        loops.oven.input = { device = 'daq', channel = 'input:0', raw = [0, 100], range = [0, 100] }
        loops.oven.output = { device = 'daq', channel = 'coil:0', safe = 0 }\n";
    let mistakes = [
        (
            interlock("signal = 'dor', above = 0.5"),
            "did you mean `door`",
        ),
        (interlock("signal = 'flow', below = 1"), "a `flow` table"),
        (interlock("signal = 'door'"), "needs `above` or `below`"),
        (
            interlock("signal = 'door', above = 1"),
            "a.above: no reading could pass it",
        ),
        (
            interlock("signal = 'door', above = 0.2, below = 0.8"),
            "always be tripped",
        ),
        (
            interlock("signal = 'door', above = 0.5, hysteresis = -1"),
            "a.hysteresis",
        ),
        (
            interlock("signal = 'door', above = 0.5, action = 101"),
            "a.action: must be inside",
        ),
        (
            interlock("signal = 'door', above = 0.5, action = 'off'"),
            "a.action: write",
        ),
        (
            on_a_device.to_string() + &interlock("signal = 'door', above = 0.5"),
            "would always read 0",
        ),
        ("signals.oven = {}".into(), "a loop has this name"),
        ("signals.door.limits = [0, 1]".into(), "door.limits"),
        (
            "signals.door = { device = 'daq', channel = 'discrete:0' }".into(),
            "door.device",
        ),
        (alarm("kind = 'hihg', level = 1"), "did you mean `high`"),
        (alarm("kind = 'high'"), "`level` is missing"),
        (
            alarm("kind = 'high', level = '5/h'"),
            "a.level: write a number",
        ),
        (alarm("kind = 'rate', level = '5/day'"), "not a rate"),
        (alarm("kind = 'deviation', level = -5"), "a.level"),
        (
            alarm("kind = 'deviation', level = 5, hysteresis = 5"),
            "a.hysteresis",
        ),
        (alarm("kind = 'low', level = 5, window = 5"), "a.window"),
        (
            alarm("kind = 'low', level = 5, horn = true"),
            "needs an `output`",
        ),
        (
            alarm("kind = 'low', level = 5, output = {}"),
            "needs a `device`",
        ),
        (
            on_a_device.to_string()
                + &alarm(
                    "kind = 'low', level = 5, output = { device = 'daq', channel = 'coil:0' }",
                ),
            "give each its own",
        ),
        (
            "loops.oven.alarms.hold-back = { kind = 'high', level = 1 }".into(),
            "built-in",
        ),
        (many.collect(), "limit of 32"),
        (
            "profiles.bake.segments = [{ to = 5, rate = '1,5/h' }]".into(),
            "segments[0].rate",
        ),
        (
            "profiles.bake.hold_back_timeout = 5".into(),
            "needs `hold_back`",
        ),
        ("profiles.bake.end = 'of'".into(), "did you mean `off`"),
        ("profiles.bake.start = true".into(), "bake.start"),
        (
            event("profile = 'start', name = 'bkae'"),
            "did you mean `bake`",
        ),
        (event("profile = 'abort', name = 'bake'"), "events[0].name"),
        (event("signals.dor = 1"), "did you mean `door`"),
        (event("signals.door = 'open'"), "signals.door"),
        ("notify.command = []".into(), "notify.command"),
        ("notify.command = 'page-me now'".into(), "a list"),
        (
            "notify = { command = ['x'], rate = 0 }".into(),
            "notify.rate",
        ),
    ];
    each(mistakes, |(keys, words)| {
        let problem = Config::parse(&[OVEN, MODEL, base, keys])
            .err()
            .unwrap()
            .to_string();
        assert!(problem.contains(words), "{problem}");
    });
}

#[test]
fn what_could_never_work_gets_a_warning() {
    let slips = [
        (
            "notify.command = ['sh -c true']",
            "no program that can be run",
        ),
        (
            "loops.oven = { input.range = [0, 200], alarms.a = { kind = 'high', level = 200 } }",
            "may never be passed",
        ),
        (
            "loops.oven.input.limits = [0, 99]\nprofiles.a.segments = [{ to = 100, time = 0 }]",
            "no loop can run",
        ),
    ];
    each(slips, |(keys, words)| {
        let warnings = Config::parse(&[OVEN, MODEL, keys]).unwrap().warnings();
        assert!(
            warnings.len() == 1 && warnings[0].contains(words),
            "{warnings:?}"
        );
    });
    let sound = "notify.command = ['sh']\nloops.oven = { input.range = [0, 200], alarms.a = { kind = 'high', level = 199 } }";
    assert_eq!(
        Config::parse(&[OVEN, MODEL, sound]).unwrap().warnings(),
        [""; 0]
    );
}

#[test]
fn extreme_values_keep_the_output_in_its_range() {
    let extremes = [
        "output.rate = 1e-300",
        "output.rate = 1e300, setpoint_rate = 1e300",
        "output.period = 0.5",
        "profile = { start = true, segments = [{ to = 1e30, rate = 1e-300 }] }",
        "profile = { start = true, segments = [{ to = 1e30, time = 0 }, { hold = 0 }, { to = -1e30, rate = 1e300 }] }",
        "profile = { start = true, hot_start = true, hold_back = 1e-300, hold_back_timeout = 1e-9, segments = [{ to = -1e30, time = 1e-300 }, { to = 0, time = 1e9 }] }",
        "interlocks.a = { signal = 'oven', below = 1e300, delay = 1e9, hysteresis = 1e30 }, alarms.a = { kind = 'rate', level = 1e-300, window = 0 }",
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
