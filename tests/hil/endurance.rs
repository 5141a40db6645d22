//! Long seeded runs in virtual time. Tests start in the order of their names, and this one should not be the last.

use crate::FAULTS;
use deadtime::{Config, Mode, Simulation};
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_pcg::Pcg64Mcg;
use std::process::Command;

/// Of a plain loop, and of each of two with all the parts, whose samples cost more.
const SAMPLES: [u64; 2] = [70_000_000, 5_000_000];
const SAMPLE_TIME: f64 = 0.1;

/// A random command, swap or fault every few thousand samples, and a reset after each.
fn random_events(duration: f64, parts: bool) -> String {
    let mut random = Pcg64Mcg::seed_from_u64(7);
    let (mut at, mut events) = (0.0, String::new());
    while at < duration {
        let (size, wait): (f64, f64) = (
            random.random_range(0.0..100.0),
            random.random_range(0.1..4000.0),
        );
        let keys = match random.random_range(0..if parts { 260 } else { 200 }) {
            0 => "mode = 'autotune'".into(),
            1..10 => {
                let law = ["smith", "sp-pid", "pid"].choose(&mut random).unwrap();
                format!(
                    "tune = {{ law = '{law}', rule = 'manual', kp = {}, ki = 0.05, kd = 0 }}",
                    0.1 + size / 50.0
                )
            }
            10..12 => "tune = { law = 'predictive-pi', rule = 'kuhn' }".into(),
            12..50 => format!("setpoint = {}", 2.4 * size),
            50..65 => format!("output = {size}"),
            65..110 => "mode = 'auto'".into(),
            110..130 => format!("load = {}", size - 50.0),
            130..140 => format!(
                "plant = {{ gain = {}, dead_time = {} }}",
                1.0 + size / 50.0,
                1.0 + size / 25.0
            ),
            200..230 => format!(
                "profile = '{}'",
                ["start", "start", "pause", "abort"]
                    .choose(&mut random)
                    .unwrap()
            ),
            230..250 => format!("disturbance = {}", size / 5.0),
            250.. => format!("flow = {}", 0.5 + size / 100.0),
            _ => format!(
                "fault = '{}', duration = {}",
                FAULTS.choose(&mut random).unwrap(),
                0.1 + size
            ),
        };
        events += &format!("{{ at = {at}, loop = 'oven', {keys} }},\n");
        for name in &["oven", "shell"][..1 + usize::from(parts)] {
            events += &format!(
                "{{ at = {}, loop = '{name}', reset = true }},\n",
                at + 150.0
            );
        }
        at += if parts { wait / 4.0 } else { wait };
    }
    format!("events = [{events}]")
}

fn resident_kilobytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status
        .lines()
        .find_map(|line| {
            line.strip_prefix("RssAnon:")?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
        .unwrap()
}

#[test]
fn the_output_stays_in_its_limits_and_memory_stays_flat() {
    // Other tests' memory must not count, so it runs again in a process of its own.
    if std::env::var_os("SOAK_ALONE").is_none() {
        let name = "endurance::the_output_stays_in_its_limits_and_memory_stays_flat";
        let mut again = Command::new(std::env::current_exe().unwrap());
        let ended = crate::daemon::Ended::of(
            again
                .args([name, "--exact", "--nocapture"])
                .env("SOAK_ALONE", "1"),
        );
        return println!("{}", ended.expect(0, &["1 passed"]).stdout);
    }
    soak(SAMPLES[0], None);
    soak(SAMPLES[1], Some(PARTS));
}

/// Makes the oven the outer loop of a cascade, with every other part on one of the two.
const PARTS: &str = "
    plants.shell = { gain = 1.5, lags = [1], dead_time = 0.2 }
    loops.shell = { sample_time = 0.1, tuning = { kp = 0.2, ki = 0.3 }, output = { range = [0, 100], period = 0.5 } }
    [loops.oven]
    law = 'smith'
    tuning = { rule = 'kaya', alpha = 0.3 }
    setpoint_rate = 2
    output = { loop = 'shell', rate = 20 }
    profile = { segments = [{ to = 150, rate = 0.5 }, { hold = 300 }, { to = 60, time = 200 }], hold_back = 10 }
    feedforward = { gain = 2, lags = [10], dead_time = 2 }
    flow.nominal = 1
    schedule.by = 'setpoint'";

fn soak(length: u64, parts: Option<&str>) {
    let duration = length as f64 * SAMPLE_TIME;
    let oven = format!(
        "scenario.duration = {duration}
        plants.oven = {{ gain = 2, lags = [10], dead_time = 2, ambient = 20, noise = 0.05 }}
        [loops.oven]
        sample_time = {SAMPLE_TIME}
        setpoint = 100
        input.limits = [-100, 260]
        output = {{ range = [0, 100], safe = 5 }}
        model = {{ gain = 2, lags = [10], dead_time = 2 }}"
    );
    let events = random_events(duration, parts.is_some());
    let config = Config::parse(&[&oven, parts.unwrap_or(""), &events])
        .unwrap_or_else(|error| panic!("{error}"));
    let (mut samples, mut in_mode, mut memory) = (0, [0u64; 4], Vec::with_capacity(10));
    let mut last = 5.0;
    Simulation::new(&config).unwrap().run(|row| {
        assert!((0.0..=100.0).contains(&row.output), "{row:?}");
        if row.loop_index > 0 {
            return;
        }
        let step = row.output - std::mem::replace(&mut last, row.output);
        assert!(
            parts.is_none() || row.mode == Mode::Fault || step.abs() < 20.0 * SAMPLE_TIME + 1e-9,
            "{row:?}"
        );
        assert!(row.mode != Mode::Fault || row.output == 5.0, "{row:?}");
        in_mode[row.mode as usize] += 1;
        samples += 1;
        if samples % (length / 10) == 0 {
            memory.push(resident_kilobytes());
        }
    });
    println!("samples in each mode {in_mode:?}, kB {memory:?}");
    assert_eq!(samples, length);
    assert!(in_mode[Mode::Auto as usize] > length / 3 && in_mode.iter().all(|&count| count > 1000));
    // A leak of one byte in each sample of the parts would show, and one in fourteen of the plain loop.
    assert!(memory[9] < memory[1] + 3800);
}

#[test]
fn a_hundred_healthy_runs_raise_no_alarm() {
    let scenario = "
        scenario.duration = 8000
        sweep = { runs = 100, gain = [0.7, 1.3], lags = [0.7, 1.3], dead_time = [0.7, 1.3] }
        plants.oven = { preset = 'oven', actuator = { limits = [0, 100], stiction = 1 } }
        plants.pipe = { preset = 'pipe', periodic_load = { amplitude = 5, period = 900 } }
        plants.tank = { preset = 'tank' }
        plants.lab = { preset = 'tclab', drift = 0.0005 }";
    let mut text = String::from(scenario);
    let (mut events, mut expect) = (String::new(), String::new());
    for (name, law, setpoint, model) in [
        (
            "oven",
            "sp-pid",
            150,
            "gain = 3, lags = [180, 25], dead_time = 20",
        ),
        (
            "pipe",
            "predictive-pi",
            50,
            "gain = 0.8, lags = [8, 2], dead_time = 40",
        ),
        (
            "tank",
            "pid",
            60,
            "gain = 0.005, lags = [5], dead_time = 8, integrator = true",
        ),
        (
            "lab",
            "smith",
            45,
            "gain = 0.7, lags = [140, 20], dead_time = 2",
        ),
    ] {
        text +=
            &format!("\nloops.{name} = {{ sample_time = 1, law = '{law}', setpoint = {setpoint}, ");
        text += &format!("output.range = [0, 100], model = {{ {model} }} }}");
        for (at, keys) in [
            (2000, "load = -25".into()),
            (4000, "load = 10".into()),
            (6000, format!("setpoint = {}", setpoint - 10)),
        ] {
            events += &format!("{{ loop = '{name}', at = {at}, {keys} }},");
        }
        expect += &format!("{{ loop = '{name}', metric = 'fault', is = 'none' }},");
    }
    text += &format!("\nevents = [{events}]\nexpect = [{expect}]");
    let report = crate::daemon::Folder::with(&[("a.toml", &text)])
        .run("sim a.toml --json")
        .expect(0, &[])
        .json();
    assert_eq!(
        [&report["sweep"]["runs"], &report["sweep"]["failed"]],
        [100, 0]
    );
}
