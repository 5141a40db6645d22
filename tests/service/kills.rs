//! What `ctl` has acknowledged survives SIGKILL.

use crate::rig::Service;
use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use std::time::{Duration, Instant};

/// A request that sets a value, and the place in the loop's status that shows it.
type Change = (fn(f64) -> Value, &'static str);

const CHANGES: [Change; 3] = [
    (|value| json!({ "setpoint": value }), "/setpoint"),
    (|value| json!({ "output": value }), "/output"),
    (|value| json!({ "tune": { "kp": value } }), "/gains/kp"),
];

const CONFIG: &str = r#"
plants.oven = { gain = 1, lags = [1] }
[loops.oven]
sample_time = "1ms"
mode = "manual"
setpoint = 1
law = "pid"
tuning = { kp = 1 }
output = { range = [0, 1e6], safe = 1 }
"#;

/// Counts a value up until the daemon is gone. Returns the last that was acknowledged.
fn count_up(service: &Service, request: fn(f64) -> Value, mut value: f64) -> f64 {
    while let Some(answer) =
        service.call(&json!({ "loop": { "name": "oven", "request": request(value + 1.0) } }))
    {
        assert!(
            answer["done"]
                .as_str()
                .is_some_and(|words| !words.contains("warning")),
            "{answer}"
        );
        value += 1.0;
    }
    value
}

#[test]
fn two_hundred_kills_while_saving_lose_no_acknowledged_change() {
    let (mut service, mut random) = (Service::started(CONFIG), Pcg64Mcg::seed_from_u64(8));
    let draft = service.folder.path("state/state.json.new");
    let (mut values, mut kills, mut torn) = ([1.0; 3], 0, 0);
    // On a slow disk it takes more kills until there has been enough to lose.
    while kills < 200 || torn < 10 || values.iter().any(|&value| value < 100.0) {
        assert!(
            kills < 2000,
            "only {torn} kills came during a write, and the values are {values:?}"
        );
        let acknowledged = std::thread::scope(|scope| {
            let service = &service;
            let clients =
                [0, 1, 2].map(|i| scope.spawn(move || count_up(service, CHANGES[i].0, values[i])));
            std::thread::sleep(Duration::from_micros(
                random.random_range(0..20_000 + 100 * kills),
            ));
            // Every other kill waits for a write, which a fast disk makes hard to hit.
            let began = Instant::now();
            while kills % 2 == 1 && !draft.exists() && began.elapsed() < Duration::from_millis(50) {
            }
            service.signal(Signal::SIGKILL);
            clients.map(|client| client.join().unwrap())
        });
        service.kill();
        (kills, torn) = (kills + 1, torn + u32::from(draft.exists()));
        service.start();
        let status = service.status();
        assert_eq!(status["state"]["notes"], json!([]), "after kill {kills}");
        for (i, (_, place)) in CHANGES.iter().enumerate() {
            values[i] = status["loops"]["oven"]
                .pointer(place)
                .unwrap()
                .as_f64()
                .unwrap();
            // The one change that was under way may or may not have been saved.
            let ahead = values[i] - acknowledged[i];
            assert!(
                ahead == 0.0 || ahead == 1.0,
                "kill {kills}: {place} is {}, not {}",
                values[i],
                acknowledged[i]
            );
        }
    }
    println!(
        "{kills} kills, {torn} of them during a write, over {} changes",
        values.iter().sum::<f64>()
    );
}
