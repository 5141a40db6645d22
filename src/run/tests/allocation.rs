//! The control thread neither allocates nor frees.

use super::modbus_mock::{FULL, Mock};
use super::segment::{Rig, TERMINALS};
use super::{OVEN, TICK, start, wait_until};
use crate::config::Config;
use crate::control::{BadReading, Mode, ProfileAction, ProfileState, Reading};
use crate::io::Device;
use crate::run::{ControlSystem, daemon::wire_up};
use crate::settings::Seconds;
use crate::supervisor::{AutotuneStatus, LoopReport, Priority, ProfileStart, Request, Supervisor};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

thread_local! {
    /// This thread's allocations and frees.
    static CALLS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed on to the system's allocator unchanged.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// A device with no channels, which counts the control thread's calls from its start to its stop.
struct Probe {
    calls: Arc<AtomicU64>,
    each_tick: fn(),
}

impl Device for Probe {
    fn start(&mut self, _: Duration) {
        CALLS.set(0);
    }
    fn read(&mut self, _: usize) -> Reading {
        Err(BadReading::Stale)
    }
    fn takes_output(&self, _: usize) -> bool {
        false
    }
    fn write(&mut self, _: usize, _: f64) {}
    fn finish(&mut self) {
        (self.each_tick)();
    }
    fn begin_closing(&mut self) {
        self.calls.store(CALLS.get(), SeqCst);
    }
    fn close(self: Box<Self>) -> Result<(), String> {
        Ok(())
    }
}

/// The control thread's allocations and frees while `drive` supervises it.
fn calls_during(texts: &[&str], each_tick: fn(), drive: impl FnOnce(&mut Supervisor)) -> u64 {
    let config = Config::parse(texts).unwrap();
    let calls = Arc::new(AtomicU64::new(u64::MAX));
    let ControlSystem {
        controller,
        mut supervisor,
        ..
    } = ControlSystem::new(&config, TICK, 1 << 17);
    let mut wiring = wire_up(&config, TICK).unwrap();
    wiring.devices.push(Box::new(Probe {
        calls: calls.clone(),
        each_tick,
    }));
    let (mut control, _) = start(&config, controller, wiring);
    drive(&mut supervisor);
    assert_eq!(control.stop(), [""; 0]);
    calls.load(SeqCst)
}

#[track_caller]
fn supervise_until(
    supervisor: &mut Supervisor,
    what: &str,
    mut done: impl FnMut(&mut Supervisor) -> bool,
) {
    wait_until(what, || {
        let finished = supervisor.take_job(Priority::Schedule).map(|job| job.run());
        supervisor.poll(|_| ());
        finished
            .into_iter()
            .for_each(|finished| supervisor.finish(finished));
        done(supervisor)
    });
}

fn ask(supervisor: &mut Supervisor, request: Request) {
    supervisor.request(1, 0, request);
    supervise_until(supervisor, "an answer", |s| {
        s.take_answers()
            .pop()
            .map(|(_, answer)| answer.unwrap())
            .is_some()
    });
}

#[test]
fn none_while_running_autotuning_and_swapping() {
    let events = r#"events = [
        { at = 0.1, fault = "sensor-nan", duration = 0.4 },
        { at = 0.2, setpoint = 50, load = 1, plant = { dead_time = 0.15 } },
    ]"#;
    let calls = calls_during(
        &[OVEN, events],
        || (),
        |supervisor| {
            let mut looks = 0;
            supervise_until(supervisor, "the loop to settle after the events", |s| {
                let near = s.reports()["oven"]
                    .measurement
                    .is_some_and(|y| (y - 50.0).abs() < 0.1);
                looks = if near { looks + 1 } else { 0 };
                looks == 200
            });
            ask(supervisor, Request::Mode(Mode::Autotune));
            supervise_until(supervisor, "the test", |s| {
                s.reports()["oven"].autotune.status != AutotuneStatus::Running
            });
            assert_eq!(supervisor.reports()["oven"].autotune.reason, None);
            // A busy PC can spoil the test's model, and not every rule takes every model.
            let known = "gain = 2\nlags = [0.2]\nintegrator = false\ndead_time = 0.15";
            for changes in [
                known,
                "rule = 'kaya'",
                "law = 'predictive-pi'",
                "law = 'pid'",
                "dead_time = 0.2",
            ] {
                ask(supervisor, Request::Tune(changes.parse().unwrap()));
            }
            for request in [
                Request::Rollback,
                Request::Output(3.0),
                Request::Mode(Mode::Auto),
                Request::Reset,
            ] {
                ask(supervisor, request);
            }
        },
    );
    assert_eq!(calls, 0);
}

#[test]
fn none_in_any_part_around_the_law() {
    // The first loop, which is the one that is asked, is the outer one.
    let parts = r#"
        runtime.realtime = "off"
        plants.batch = { gain = 1, lags = [0.3], dead_time = 0.1, noise = 0.01, disturbance = { gain = 1, lags = [0.3], dead_time = 0.3 } }
        plants.jacket = { gain = 2, lags = [0.1], dead_time = 0.01 }
        events = [
            { at = 0.1, loop = "batch", disturbance = 2, flow = 0.8 },
            { at = 0.2, loop = "jacket", fault = "sensor-nan", duration = 0.4 },
        ]
        [loops.batch]
        sample_time = "2ms"
        setpoint = 40
        setpoint_rate = 100
        law = "smith"
        tuning = { rule = "kaya", alpha = 0.5 }
        oscillation = "off"
        guard.enabled = false
        output = { loop = "jacket", range = [0, 100], safe = 0 }
        profile = { segments = [{ to = 60, rate = 50 }, { hold = 0.5 }], hold_back = 5 }
        feedforward = { gain = 1, lags = [0.3], dead_time = 0.3 }
        flow.nominal = 1
        schedule.points = [
            { at = 20, model = { gain = 1, lags = [0.3], dead_time = 0.2 } },
            { at = 60, model = { gain = 1.2, lags = [0.3], dead_time = 0.2 } },
        ]
        [loops.jacket]
        sample_time = "2ms"
        tuning = { kp = 0.5, ki = 5 }
        output = { range = [0, 100], rate = 500, period = "10ms", min_on = "2ms" }"#;
    let drive = |supervisor: &mut Supervisor| {
        supervise_until(supervisor, "the schedule to follow the flow", |s| {
            s.reports()["batch"]
                .model
                .as_ref()
                .is_some_and(|model| model.dead_time() > 0.24)
        });
        for action in [
            ProfileAction::Start,
            ProfileAction::Pause,
            ProfileAction::Abort,
            ProfileAction::Start,
        ] {
            ask(supervisor, Request::Profile(action));
        }
        supervise_until(supervisor, "the profile's end", |s| {
            s.reports()["batch"]
                .profile
                .as_ref()
                .is_some_and(|profile| profile.state == ProfileState::Done)
        });
        for request in [
            Request::Output(30.0),
            Request::Mode(Mode::Auto),
            Request::Setpoint(10.0),
        ] {
            ask(supervisor, request);
        }
        supervise_until(supervisor, "the ramp's end", |s| {
            s.reports()["batch"].setpoint == Some(10.0)
        });
    };
    assert_eq!(calls_during(&[parts], || (), drive), 0);
}

#[test]
fn none_in_interlocks_alarms_and_named_profiles() {
    let device = Mock::start();
    let mock = device.config();
    let parts = r#"
        runtime.realtime = "off"
        signals.door = {}
        signals.draught = { device = "daq", channel = "input:0", raw = [0, 10000], range = [0, 100], hold = 10 }
        plants.oven = { gain = 1, lags = [0.2], dead_time = 0.02 }
        profiles.bake = { segments = [{ to = 20, rate = 1 }, { to = 40, rate = 100 }, { hold = 100 }, { to = 200, rate = 200 }], hold_back = 30, hold_back_timeout = 0.3, hot_start = true, end = "off" }
        events = [{ at = 0.1, signals.door = 1 }, { at = 0.3, signals.door = "lost" }, { at = 0.7, signals.door = 0 }]
        [loops.oven]
        sample_time = "2ms"
        setpoint = 30
        output.range = [0, 100]
        tuning = { kp = 2, ki = 10 }
        flow.nominal = 1
        remote_setpoint = { signal = "door", bias = 30 }
        interlocks.open = { signal = "door", above = 0.5, latch = true }
        interlocks.air = { signal = "draught", below = 10, action = 5 }
        interlocks.dry = { signal = "flow", below = 0.1, action = "hold" }
        interlocks.cut = { signal = "oven", above = 150 }
        alarms.hot = { kind = "high", level = 90, latch = true, horn = true, output = { device = "daq", channel = "holding:0", raw = [0, 1] } }
        alarms.off = { kind = "deviation", level = 5 }
        alarms.quick = { kind = "rate", level = 10 }
        alarms.full = { kind = "saturated" }"#;
    let drive = |supervisor: &mut Supervisor| {
        let until = |supervisor: &mut Supervisor, what: &str, wanted: fn(&LoopReport) -> bool| {
            supervise_until(supervisor, what, |s| wanted(&s.reports()["oven"]))
        };
        until(supervisor, "the door to be shut", |oven| {
            oven.alarms
                .iter()
                .any(|alarm| alarm.code == "open" && alarm.latched)
        });
        ask(supervisor, Request::Reset);
        until(supervisor, "a warm oven", |oven| {
            oven.measurement > Some(25.0)
        });
        ask(supervisor, Request::Remote(false));
        let start = ProfileStart {
            name: Some("bake".into()),
            after: Some(Seconds(0.05)),
        };
        ask(supervisor, Request::StartProfile(start));
        until(supervisor, "the soak", |oven| {
            oven.profile
                .as_ref()
                .is_some_and(|profile| profile.segment == 3)
        });
        ask(supervisor, Request::Mode(Mode::Manual));
        ask(supervisor, Request::Mode(Mode::Auto));
        ask(supervisor, Request::Profile(ProfileAction::Skip));
        until(supervisor, "the timeout", |oven| {
            oven.alarms.iter().any(|alarm| alarm.code == "hold-back")
        });
        ask(supervisor, Request::Acknowledge(None));
    };
    assert_eq!(
        calls_during(
            &[mock.lines().next().unwrap_or_default(), parts],
            || (),
            drive
        ),
        0
    );
}

#[test]
fn none_with_cooling_pacing_a_cap_zones_and_a_curve() {
    let device = Mock::start();
    let mock = device.config();
    let parts = r#"
        runtime.realtime = "off"
        signals.wall = { device = "daq", channel = "input:0", raw = [0, 10000], sensor = { kind = "type-k", millivolts = [0, 50], cold_junction = 25 }, filter = 0.1 }
        profiles.bake.segments = [{ to = -10, rate = 100 }, { to = 30, rate = 100 }]
        events = [{ at = 0.1, loop = "oven", flow = 0 }, { at = 0.8, loop = "oven", flow = 1.7 }]
        [plants]
        oven = { gain = 1, lags = [0.1], dead_time = 0.02, cooling = { gain = -2, lags = [0.1], dead_time = 0.01 }, dilution = true }
        side = { gain = 1, lags = [0.1] }
        skin = { gain = 2, lags = [0.05] }
        [loops.oven]
        sample_time = "2ms"
        setpoint = 30
        zone_of = "all"
        input.filter = 0.004
        output.range = [0, 100]
        cooling = { range = [0, 100], period = 0.01, model = { gain = -2, lags = [0.1], dead_time = 0.01 } }
        model = { gain = 1, lags = [0.1], dead_time = 0.02 }
        tuning.rule = "kaya"
        flow = { nominal = 1, pace = true }
        [loops.side]
        sample_time = "2ms"
        zone_of = "all"
        output.range = [-100, 100]
        tuning = { kp = 1, ki = 10 }
        [loops.skin]
        sample_time = "4ms"
        setpoint = 150
        output = { caps = "oven", range = [0, 100] }
        tuning = { kp = 0.5, ki = 10 }"#;
    let drive = |supervisor: &mut Supervisor| {
        let start = Request::Profile(ProfileAction::Start);
        supervise_until(supervisor, "the flow", |s| {
            s.reports()["oven"].measurement > Some(29.0)
        });
        ask(supervisor, Request::Tune(toml::toml! { alpha = 2 }));
        ask(supervisor, start);
        supervise_until(supervisor, "the profile's end", |s| {
            s.reports()["side"].setpoint == Some(30.0)
        });
    };
    assert_eq!(
        calls_during(
            &[mock.lines().next().unwrap_or_default(), parts],
            || (),
            drive
        ),
        0
    );
}

#[test]
fn none_on_a_serial_device() {
    let device = Mock::start();
    let drive = |supervisor: &mut Supervisor| {
        supervise_until(supervisor, "full output", |_| device.holding() == FULL);
        device.refuse_reads(true);
        supervise_until(supervisor, "a fault", |s| {
            s.reports()["oven"].mode == Mode::Fault
        });
    };
    assert_eq!(
        calls_during(
            &[&device.config(), "runtime.realtime = 'off'"],
            || (),
            drive
        ),
        0
    );
}

#[test]
fn none_on_ethercat_even_as_the_segment_is_lost_and_comes_back() {
    let rig = Rig::start(&TERMINALS);
    let drive = |supervisor: &mut Supervisor| {
        for (connected, mode) in [(3, Mode::Auto), (2, Mode::Fault), (3, Mode::Auto)] {
            rig.bench().segment.connected = connected;
            supervise_until(supervisor, "the mode", |s| {
                let oven = &s.reports()["oven"];
                oven.mode == mode && (mode == Mode::Fault || oven.measurement > Some(50.0))
            });
        }
    };
    let layer = "runtime.realtime = 'off'\nloops.oven.sample_time = '2ms'\ndevices.bus.distributed_clocks = true";
    assert_eq!(calls_during(&[&rig.config(), layer], || (), drive), 0);
}

#[test]
fn the_counter_sees_one_that_is_planted() {
    let allocate = || drop(std::hint::black_box(Box::new(1)));
    assert!(
        calls_during(&[OVEN], allocate, |supervisor| ask(
            supervisor,
            Request::Reset
        )) >= 2
    );
}
