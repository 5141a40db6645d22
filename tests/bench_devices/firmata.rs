use crate::bench::Bench;
use crate::daemon::{Daemon, Folder, wait_for};
use deadtime_hil::serial::Uno;
use nix::sys::signal::Signal;

/// Pins 2, 3, 6 and 7 share a port, which Firmata reads and writes whole.
const CONFIG: &str = "devices.uno = { kind = 'firmata', port = './port', timeout = 2 }
    [loops.oven]
    sample_time = 0.05
    input = { device = 'uno', channel = 'A1', range = [0, 1023], hold = 60 }
    output = { device = 'uno', channel = 'pwm:3', range = [0, 100], safe = 20 }
    [loops.fan]
    sample_time = 0.05
    input = { device = 'uno', channel = 'D2', range = [0, 1], hold = 60 }
    output = { device = 'uno', channel = 'D7', range = [0, 1], safe = 0 }
    [loops.vent]
    sample_time = 0.05
    input = { device = 'uno', channel = 'D12', range = [0, 1], hold = 60 }
    output = { device = 'uno', channel = 'D6', range = [0, 1], safe = 1 }";
const SAFE: [f64; 3] = [51.0, 0.0, 1.0];

fn board(layer: &str) -> (Folder, Bench) {
    board_like(|uno| uno, layer)
}

fn board_like(habit: fn(Uno) -> Uno, layer: &str) -> (Folder, Bench) {
    let folder = Folder::with(&[("a.toml", CONFIG), ("b.toml", layer)]);
    let uno = Uno::new(&["A1", "D2", "D12"], &["pwm:3", "D7", "D6"]).unwrap();
    let bench = Bench::new(&folder, habit(uno));
    (folder, bench)
}

fn running() -> (Daemon, Bench) {
    let (folder, bench) = board("");
    let daemon = Daemon::start(folder, "a.toml");
    bench.outputs_become(SAFE);
    (daemon, bench)
}

#[track_caller]
fn is_read(daemon: &Daemon, bench: &Bench, levels: [f64; 3]) {
    bench.set_inputs(&levels);
    wait_for(&format!("the readings {levels:?}"), || {
        let status = daemon.status();
        let readings =
            ["oven", "fan", "vent"].map(|name| status["loops"][name]["measurement"].as_f64());
        (readings.map(|reading| reading.map(f64::round)) == levels.map(Some)).then_some(())
    });
}

fn set(daemon: &Daemon, outputs: [u8; 3]) {
    for (name, output) in ["oven", "fan", "vent"].into_iter().zip(outputs) {
        daemon
            .ctl(&format!("output {name} {output}"))
            .expect(0, &[]);
    }
}

#[test]
fn every_kind_of_pin_works_and_a_stop_leaves_the_safe_outputs() {
    let (mut daemon, bench) = running();
    for levels in [[1023.0, 1.0, 0.0], [128.0, 0.0, 1.0], [0.0, 1.0, 1.0]] {
        is_read(&daemon, &bench, levels);
    }
    for (outputs, raw) in [
        ([0, 0, 0], [0.0; 3]),
        ([60, 1, 1], [153.0, 1.0, 1.0]),
        ([100, 1, 0], [255.0, 1.0, 0.0]),
    ] {
        set(&daemon, outputs);
        bench.outputs_become(raw);
    }
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    assert_eq!(bench.outputs(), SAFE);
}

#[test]
fn a_pin_that_cannot_serve_is_refused_at_the_start_with_the_cure() {
    let cases = [
        (
            "loops.oven.output.channel = 'pwm:4'",
            ["no pwm:4", "[3, 5, 6, 9, 10, 11]"],
        ),
        (
            "loops.oven.input.channel = 'A6'",
            ["no A6", "[0, 1, 2, 3, 4, 5]"],
        ),
        (
            "loops.fan.input.channel = 'D15'",
            ["pin 15", "give each its own"],
        ),
    ];
    std::thread::scope(|scope| {
        for (layer, words) in cases {
            scope.spawn(move || {
                let (folder, bench) = board(layer);
                let ended = folder.run("run a.toml b.toml --duration 1");
                assert!(
                    ended.code != Some(0) && words.iter().all(|word| ended.stderr.contains(word)),
                    "{ended:#?}"
                );
                assert_eq!(bench.outputs(), [0.0; 3]);
            });
        }
    });
}

#[test]
fn a_board_that_resets_is_noticed_and_set_up_again() {
    let (daemon, bench) = running();
    is_read(&daemon, &bench, [100.0, 0.0, 0.0]);
    set(&daemon, [60, 1, 0]);
    bench.outputs_become([153.0, 1.0, 0.0]);
    bench.wired().instrument.reset();
    bench.outputs_become([153.0, 1.0, 0.0]);
    is_read(&daemon, &bench, [700.0, 1.0, 1.0]);
    // The log holds back a trouble that closely follows another.
    wait_for("the log to tell of a reset", || {
        bench.wired().instrument.reset();
        daemon
            .folder
            .read("stderr")
            .contains("the board has reset")
            .then_some(())
    });
}

#[test]
fn a_board_whose_replies_are_lost_still_gets_the_safe_outputs() {
    let (folder, bench) = board("devices.uno.timeout = 0.2");
    let mut daemon = Daemon::start(folder, "a.toml b.toml");
    is_read(&daemon, &bench, [100.0, 0.0, 0.0]);
    set(&daemon, [100, 1, 0]);
    bench.outputs_become([255.0, 1.0, 0.0]);
    bench.wired().mute = true;
    daemon.oven_when("no reading", |oven| oven["measurement"].is_null());
    let ended = daemon.stop(Signal::SIGTERM);
    assert!(ended.stderr.contains("may not be safe"), "{ended:#?}");
    bench.outputs_become(SAFE);
}

#[test]
fn configurable_firmata_works_though_it_does_not_tell_a_pwm_pins_duty() {
    let (folder, bench) = board_like(Uno::with_configurable_firmata, "");
    let mut daemon = Daemon::start(folder, "a.toml");
    set(&daemon, [60, 1, 1]);
    bench.outputs_become([153.0, 1.0, 1.0]);
    is_read(&daemon, &bench, [128.0, 0.0, 1.0]);
    daemon
        .stop(Signal::SIGTERM)
        .expect(0, &["only the pin's mode is confirmed"]);
    assert_eq!(bench.outputs(), SAFE);
}

#[test]
fn an_esp8266_never_gets_more_power_than_was_asked_for() {
    let (folder, bench) = board_like(Uno::with_esp8266_pwm, "loops.oven.output.safe = 0");
    // With the wrong number of bits, a safe value that is not off would not be the safe one.
    folder
        .run("run a.toml --duration 1")
        .expect(1, &["set `pwm_bits`"]);
    let daemon = Daemon::start(folder, "a.toml b.toml");
    set(&daemon, [20, 1, 1]);
    bench.outputs_become([51.0, 1.0, 1.0]);
}
