//! Configuration files: what is refused and how, and what is taken.

use crate::daemon::{Ended, Folder};
use deadtime::{Config, Simulation};
use proptest::prelude::*;

const OVEN: &str = r#"[scenario]
duration = 20
[loops.oven]
sample_time = 0.1
setpoint = 60
input = { unit = "°C", limits = [-5, 200] }
output = { range = [0, 100], safe = 0 }
model = { gain = 2, lags = [3, 1], dead_time = 2 }
tuning = { rule = "kaya", alpha = 0.5 }
autotune = { up = 13, down = 7, timeout = 9 }
[plants.oven]
gain = 2
lags = [3, 1]
dead_time = 2
noise = 0.1
[[events]]
at = 5
tune = { alpha = 0.75 }
"#;

#[test]
fn a_mistake_is_refused_with_its_file_line_key_and_cure() {
    for (right, wrong, line, key, cure) in [
        (
            "setpoint",
            "setpont",
            5,
            "loops.oven.setpont",
            "did you mean `setpoint`",
        ),
        (
            "[plants.oven]",
            "[plants.ovn]",
            11,
            "plants.ovn",
            "did you mean `oven`",
        ),
        (
            "\"kaya\"",
            "\"kaja\"",
            9,
            "tuning.rule",
            "did you mean `kaya`",
        ),
        ("= 60", "= true", 5, "setpoint", "write a number"),
        ("= 60", "= \"60\"", 5, "setpoint", "without quotes"),
        ("= 60", "= nan", 5, "setpoint", "finite"),
        ("= 60", "= 6,5", 5, "", "not TOML"),
        ("= 60", "=\u{a0}60", 5, "U+00A0", "looks like a space"),
        ("\"kaya\"", "“kaya”", 9, "U+201C", "looks like a quote"),
        ("= 60", "= 300", 5, "setpoint", "input.limits"),
        ("time = 0.1", "time = 0", 4, "sample_time", "must be from"),
        ("time = 0.1", "time = -1", 4, "sample_time", "must be from"),
        (
            "time = 0.1",
            "time = \"1 fortnight\"",
            4,
            "sample_time",
            "10ms",
        ),
        ("safe = 0", "safe = 101", 7, "output.safe", "inside `range`"),
        ("[0, 100]", "[100, 0]", 7, "output.range", "low below high"),
        ("[0, 100]", "[0, 50, 100]", 7, "output.range", "length 3"),
        (
            "dead_time = 2 }",
            "dead_time = 1e6 }",
            8,
            "model.dead_time",
            "limit of 1000000 samples",
        ),
        (
            "alpha = 0.75",
            "alpa = 0.75",
            18,
            "events[0].tune.alpa",
            "did you mean `alpha`",
        ),
        (
            "alpha = 0.75",
            "dead_time = -1",
            18,
            "events[0].tune.dead_time",
            "must be from",
        ),
    ] {
        let folder = Folder::with(&[("a.toml", &OVEN.replacen(right, wrong, 1))]);
        folder
            .run("check a.toml")
            .expect(2, &[&format!("a.toml:{line}: "), key, cure]);
    }
}

#[test]
fn what_is_too_large_is_refused_with_the_limit() {
    let loops: String = (0..20_001)
        .map(|i| format!("loops.l{i}.sample_time = 1\n"))
        .collect();
    let folder = Folder::with(&[
        ("loops.toml", &loops),
        ("big.toml", &"#".repeat((16 << 20) + 1)),
    ]);
    folder
        .run("check loops.toml")
        .expect(2, &["limit of 20000"]);
    folder.run("check big.toml").expect(2, &["limit of 16 MiB"]);
    folder
        .run("check none.toml")
        .expect(2, &["none.toml", "cannot be read"]);
}

#[test]
fn later_files_win_and_the_environment_wins_over_all() {
    let folder = Folder::with(&[
        ("a.toml", OVEN),
        ("b.toml", "loops.oven = { setpoint = 50, input.unit = 'K' }"),
    ]);
    let with = |setpoint: &str| {
        Ended::of(
            folder
                .command("sim a.toml b.toml --json")
                .env("DEADTIME_LOOPS__OVEN__SETPOINT", setpoint),
        )
    };
    assert_eq!(
        folder.run("sim a.toml b.toml --json").json()["loops"]["oven"]["setpoint"],
        50.0
    );
    assert_eq!(
        folder.run("sim b.toml a.toml --json").json()["loops"]["oven"]["setpoint"],
        60.0
    );
    assert_eq!(with("45.5").json()["loops"]["oven"]["setpoint"], 45.5);
    with("300").expect(2, &["DEADTIME_LOOPS__OVEN__SETPOINT", "input.limits"]);
}

#[test]
fn a_file_saved_on_windows_means_the_same() {
    let crlf = OVEN.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let folder = Folder::with(&[("a.toml", OVEN)]);
    let plain = folder.run("sim a.toml").expect(0, &["60 °C"]).stdout;
    for bytes in [
        marked.as_bytes().to_vec(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        crlf.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        crlf.chars().map(|latin| latin as u8).collect(),
    ] {
        std::fs::write(folder.path("a.toml"), bytes).unwrap();
        assert_eq!(folder.run("sim a.toml").stdout, plain);
    }
}

const ODD_VALUES: &[&str] = &[
    "0",
    "-1",
    "1e-300",
    "1e300",
    "-1e308",
    "1e-9",
    "1e9",
    "9223372036854775807",
    "0.001",
    "[]",
    "{}",
    "''",
    "é",
];

proptest! {
    #![proptest_config(crate::seeded(600))]

    #[test]
    fn no_mutated_configuration_panics(
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(ODD_VALUES)), 1..4),
    ) {
        let mut words: Vec<String> = OVEN.split_inclusive([' ', ',', '[', ']', '\n']).map(String::from).collect();
        let numbers: Vec<usize> = (0..words.len()).filter(|&i| words[i].starts_with(char::is_numeric)).collect();
        for (place, value) in edits {
            let word = &mut words[*place.get(&numbers)];
            *word = format!("{value}{}", word.chars().last().unwrap());
        }
        let text = words.concat();
        let short = text.contains("duration = 20\n") && text.contains("sample_time = 0.1\n");
        if let Ok(Ok(simulation)) = Config::parse(&[&text]).map(|config| Simulation::new(&config)) && short {
            simulation.run(|row| assert!(row.output.is_finite(), "{text}"));
        }
    }
}
