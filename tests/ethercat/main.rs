//! The EtherCAT driver in the real daemon, against the emulator on a Unix socket. It needs no root.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;
#[path = "../common/segment.rs"]
mod segment;

use daemon::{Daemon, Folder, trace_of, wait_for};
use nix::sys::signal::Signal;
use segment::{Bench, Rig, SAFE, TERMINALS};

const INIT: u8 = 1;
const OP: u8 = 8;

fn folder(rig: &Rig, layer: &str) -> Folder {
    Folder::with(&[("a.toml", &rig.config()), ("b.toml", layer)])
}

fn start(rig: &Rig, layer: &str) -> Daemon {
    Daemon::start(folder(rig, layer), "a.toml b.toml")
}

fn all_in(rig: &Rig, state: u8) -> bool {
    rig.bench()
        .segment
        .terminals
        .iter()
        .all(|terminal| terminal.state() == state)
}

#[test]
fn it_autotunes_and_controls_at_1_khz_and_steps_the_bus_down() {
    let rig = Rig::start(&TERMINALS);
    let mut daemon = start(
        &rig,
        "loops.oven = { input.hold = '5s', tuning.rule = 'optimal', mode = 'autotune', setpoint = 40 }",
    );
    let oven = daemon.oven_when("the test to end", |oven| {
        oven["autotune"]["status"] != "running"
    });
    assert_eq!(oven["autotune"]["status"], "done", "{oven}");
    common::assert_near(
        oven["model"]["num"]
            .as_array()
            .unwrap()
            .last()
            .unwrap()
            .as_f64()
            .unwrap(),
        1.0,
        0.08,
    );
    common::assert_near(oven["model"]["dead_time"].as_f64().unwrap(), 0.2, 0.08);
    daemon.ctl("setpoint oven 70").expect(0, &[]);
    daemon.holds(70.0, 0.5);
    daemon
        .stop(Signal::SIGTERM)
        .expect(0, &["every output at its safe value"]);
    assert!(all_in(&rig, INIT));
    assert_eq!(rig.output(), SAFE);
}

/// The loop goes to a fault and the terminal to its safe output; after `mend` it comes back by
/// itself, from that output. A loop on another plant goes on throughout.
fn survives(harm: fn(&mut Bench), mend: fn(&mut Bench), reason: &str) {
    let rig = Rig::start(&TERMINALS);
    let other = "loops.other = { sample_time = '10ms', setpoint = 1, tuning.ki = 1 }\nplants.other = { gain = 1, lags = [0.1] }";
    let mut daemon = start(&rig, other);
    daemon.holds(60.0, 0.5);
    harm(&mut rig.bench());
    daemon.oven_when("a fault", |oven| {
        oven["fault"]
            .as_str()
            .is_some_and(|fault| fault.contains(reason))
    });
    wait_for("the safe output", || (rig.output() == SAFE).then_some(()));
    mend(&mut rig.bench());
    daemon.holds(60.0, 0.5);
    daemon.stop(Signal::SIGTERM).expect(0, &[]);

    let trace = daemon.folder.read("trace.csv");
    let oven = trace_of(&trace, "oven");
    let returns: Vec<_> = oven
        .windows(2)
        .filter(|pair| {
            pair[0][2].is_nan() && pair[0][3] == 25.0 && !pair[1][2].is_nan() && pair[0][0] > 1.0
        })
        .collect();
    assert!(
        !returns.is_empty() && returns.iter().all(|pair| pair[1][3] == 25.0),
        "{returns:?}"
    );
    assert!(
        trace_of(&trace, "other")
            .iter()
            .all(|row| row[2].is_finite())
    );
}

#[test]
fn a_pulled_cable() {
    survives(
        |bench| bench.segment.connected = 0,
        |bench| bench.segment.connected = 3,
        "no fresh reading",
    );
}

#[test]
fn a_lost_terminal() {
    survives(
        |bench| bench.segment.connected = 2,
        |bench| bench.segment.connected = 3,
        "no fresh reading",
    );
}

#[test]
fn a_broken_sensor_wire() {
    survives(
        |bench| bench.broken_wire = true,
        |bench| bench.broken_wire = false,
        "broken wire",
    );
}

/// A reply that is 256 frames late has the datagram index of the one that is awaited.
#[test]
fn late_frames_are_never_taken_as_fresh() {
    survives(
        |bench| bench.frames_late = 256,
        |bench| bench.frames_late = 0,
        "no fresh reading",
    );
}

#[test]
fn after_a_power_cycle_the_terminals_are_set_up_again() {
    let rig = Rig::start(&TERMINALS);
    let daemon = start(
        &rig,
        "devices.bus.sdo = [{ terminal = 1, index = 0x8000, subindex = 0x15, type = 'u16', value = 0x102 }]",
    );
    daemon.holds(60.0, 0.5);
    rig.bench().segment.power_cycle();
    wait_for("OP", || all_in(&rig, OP).then_some(()));
    daemon.holds(60.0, 0.5);
    let terminals = &rig.bench().segment.terminals;
    assert_eq!(terminals[1].object(0x8000, 0x15).unwrap(), [2, 1]);
    assert_eq!(
        terminals[2].object(0x8010, 0x13).unwrap(),
        SAFE.to_le_bytes()
    );
}

#[test]
fn a_few_lost_frames_are_ridden_out() {
    let rig = Rig::start(&TERMINALS);
    let mut daemon = start(
        &rig,
        "loops.oven.input.hold = '5s'\ndevices.bus.watchdog = '6s'",
    );
    // An odd number, since a cycle has two frames and only the first is waited for.
    rig.bench().lose_every = Some(51);
    daemon.holds(60.0, 0.5);
    rig.bench().lose_every = None;
    let log = daemon.stop(Signal::SIGTERM).expect(0, &[]).stderr;
    assert!(
        !log.contains("brought up again") && !log.contains("ERROR"),
        "{log}"
    );
    assert!(
        trace_of(&daemon.folder.read("trace.csv"), "oven")
            .iter()
            .skip(100)
            .any(|row| row[2].is_nan())
    );
}

#[test]
fn late_frames_are_told_from_lost_ones_and_each_has_its_cure() {
    let rig = Rig::start(&TERMINALS);
    let daemon = start(&rig, "devices.bus.watchdog = '6s'");
    let problem = |words: &[&str]| {
        wait_for(words[0], || {
            let status = daemon.status();
            let problem = status["devices"]["bus"]["problem"].as_str()?;
            words
                .iter()
                .all(|word| problem.contains(word))
                .then_some(())
        })
    };
    rig.bench().frames_late = 2;
    problem(&["came back late", "rx-usecs 0", "raise `timeout`"]);
    rig.bench().frames_late = 0;
    rig.bench().lose_every = Some(3);
    problem(&["were lost", "check the cable"]);
    rig.bench().lose_every = None;
    wait_for("a recovery", || {
        daemon.status()["devices"]["bus"]["problem"]
            .is_null()
            .then_some(())
    });
}

#[test]
fn a_temperature_in_hundredths_is_read_rightly_and_one_with_raw_is_left_alone() {
    let terminals = ["EK1100", "EL3202", "EL4132"];
    let rig = Rig::start(&terminals);
    rig.bench().segment.terminals[1].store_high_resolution();
    rig.bench().segment.terminals[1].set_input(2, Some(2150));
    for raw in ["", "raw = [0, 10000]"] {
        let layer = format!(
            "devices.bus.terminals = {terminals:?}\nloops.oven = {{ mode = 'manual', input = {{ channel = '1:2', {raw} }} }}"
        );
        let oven =
            start(&rig, &layer).oven_when("a reading", |oven| oven["measurement"].is_number());
        common::assert_near(oven["measurement"].as_f64().unwrap(), 21.5, 1e-9);
    }
}

#[test]
fn an_old_el4132_is_refused_with_its_revision() {
    let rig = Rig::start(&TERMINALS);
    rig.bench().segment.terminals[2].drop_fallback_objects();
    folder(&rig, "")
        .run("run a.toml --duration 1")
        .expect(1, &["revision 1016"]);
}

#[test]
fn after_sigkill_the_watchdog_gives_the_safe_output_also_on_an_el4002() {
    for output in ["EL4132", "EL4002"] {
        let terminals = ["EK1100", "EL3102", output];
        let rig = Rig::start(&terminals);
        let mut daemon = start(&rig, &format!("devices.bus.terminals = {terminals:?}"));
        daemon.holds(60.0, 0.5);
        daemon.stop(Signal::SIGKILL);
        wait_for("the safe output", || (rig.output() == SAFE).then_some(()));
    }
}

#[test]
fn the_bus_cycles_inside_the_watchdog_however_slow_the_loop() {
    let rig = Rig::start(&TERMINALS);
    let daemon = start(
        &rig,
        "loops.oven.sample_time = '1h'\ndevices.bus.watchdog = '2s'",
    );
    wait_for("five seconds of cycles", || {
        (daemon.status()["runtime"]["cycles"].as_u64() > Some(500)).then_some(())
    });
    assert!(all_in(&rig, OP) && !daemon.folder.read("stderr").contains("brought up again"));
    assert_eq!(rig.bench().segment.terminals[2].register(0x0420), 20_000);
}

#[test]
fn every_form_of_channel_reaches_its_screw_with_distributed_clocks_on() {
    let terminals = [
        "EK1100", "EL3062", "EL4132", "EL3202", "EL1008", "EL2809", "EL4004",
    ];
    let rig = Rig::start(&terminals);
    for (position, channel, digits) in [(3, 2, -123), (4, 3, 1), (1, 2, 1000)] {
        rig.bench().segment.terminals[position].set_input(channel, Some(digits));
    }
    let layer = format!(
        r#"devices.bus = {{ terminals = {terminals:?}, distributed_clocks = true }}
        [loops]
        a = {{ sample_time = 0.01, input = {{ device = "bus", channel = "3:2" }}, output = {{ device = "bus", channel = "5:11", range = [0, 1], safe = 0 }} }}
        b = {{ sample_time = 0.01, input = {{ device = "bus", channel = "4:3" }}, output = {{ device = "bus", channel = "6:0x7020:01", raw = [0, 1000], range = [0, 1], safe = 0 }} }}
        c = {{ sample_time = 0.01, input = {{ device = "bus", channel = "1:0x6010:11" }}, output = {{ device = "bus", channel = "6:byte:6", raw = [0, -50], range = [0, 1], safe = 0 }} }}
        d = {{ sample_time = 0.01, input = {{ device = "bus", channel = "4:bit:2" }}, output = {{ device = "bus", channel = "5:bit:0", range = [0, 1], safe = 0 }} }}"#
    );
    let daemon = start(&rig, &layer);
    for (name, reading, position, channel, digits) in [
        ("a", -12.3, 5, 11, 1),
        ("b", 1.0, 6, 3, 1000),
        ("c", 1000.0, 6, 4, -50),
        ("d", 1.0, 5, 1, 1),
    ] {
        common::assert_near(
            wait_for("a reading", || {
                daemon.status()["loops"][name]["measurement"].as_f64()
            }),
            reading,
            1e-12,
        );
        daemon.ctl(&format!("output {name} 1")).expect(0, &[]);
        wait_for("the output", || {
            (rig.bench().segment.terminals[position].output(channel) == digits).then_some(())
        });
    }
    let pulses = |position: usize| {
        [0x0980, 0x09A0, 0x09A4].map(|at| rig.bench().segment.terminals[position].register(at))
    };
    assert_eq!(
        pulses(2),
        [0x0700, 1_000_000_u32 as u16, 100_000_u32 as u16]
    );
    assert_eq!(pulses(1), [0; 3], "the EL3062 has no pulsed mode");
}

#[test]
fn a_segment_that_differs_is_refused_by_position() {
    let rig = Rig::start(&["EK1100", "EL3062", "EL4132", "EL1008"]);
    for (layer, words) in [
        ("", "position 3 is an extra EL1008"),
        (
            "devices.bus.terminals = ['EK1100', 'EL3064', 'EL4132', 'EL1008']",
            "position 1 is EL3062, where `terminals` has EL3064",
        ),
        (
            "devices.bus.terminals = ['EK1100', 'EL3062', 'EL4132', 'EL1008', 'EL2008']",
            "position 4 (EL2008) is missing",
        ),
        (
            "devices.bus.terminals = ['EK1100', 'EL3062', 'EL4132', 'EL1008']\nloops.oven.input = { channel = '1:0x6020:11', raw = [0, 1] }",
            "no entry 0x6020:11",
        ),
    ] {
        folder(&rig, layer)
            .run("run a.toml b.toml --duration 1")
            .expect(1, &[words]);
        assert_eq!(rig.output(), 0);
    }
}

#[test]
fn check_refuses_a_channel_that_cannot_work() {
    let rig = Rig::start(&TERMINALS);
    for (layer, words) in [
        ("loops.oven.input.channel = '1:3'", "channels 1 to 2"),
        ("loops.oven.input.channel = '2:1'", "analog-output"),
        ("loops.oven.input.channel = '3:1'", "no position 3"),
        ("loops.oven.input.channel = 'é:'", "POSITION:CHANNEL"),
        (
            "devices.bus.terminals = ['EK1100', 'EL3062', 'EL2008']\nloops.oven.output.safe = 100",
            "switch the output off",
        ),
        ("devices.bus.baud = 9600", "means nothing"),
        (
            "devices.bus.sdo = [{ terminal = 1, index = 1, subindex = 1, type = 'u8', value = 256 }]",
            "does not fit",
        ),
    ] {
        folder(&rig, layer)
            .run("check a.toml b.toml")
            .expect(2, &[words]);
    }
}

#[test]
fn scan_prints_a_configuration_that_runs_and_leaves_a_running_daemon_alone() {
    let rig = Rig::start(&TERMINALS);
    let scan = format!("scan --interface {}", rig.interface());
    let printed = Folder::with(&[])
        .run(&scan)
        .expect(0, &["EL3062", "analog-input 1:1 to 1:2"])
        .stdout;
    let daemon = Daemon::with(&printed);
    daemon.folder.run(&scan).expect(1, &["another deadtime"]);
}
