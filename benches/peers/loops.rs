//! Many loops in the real daemon, each with its guards, its telemetry and an embedded plant.

use crate::process::{Setup, figure, need_real_time, pause};
use crate::sample::linuxcnc;
use crate::table::{Goal, Table};

#[derive(Clone, Copy)]
pub struct Loops {
    count: usize,
    sample_time: f64,
    /// In samples.
    dead_time: f64,
    /// Whether they are as users run them: with the default rule, noisy sensors, and ten dead times around that one.
    as_in_use: bool,
}

/// A time that is spent on memory varies with what else uses the host's cache.
const ROUNDS: usize = 11;
const THOUSAND: Loops = Loops {
    count: 1000,
    ..Loops::ONE
};

impl Loops {
    pub const ONE: Self = Self {
        count: 1,
        sample_time: 0.001,
        dead_time: 50.0,
        as_in_use: false,
    };

    pub const HUNDRED: Self = Self {
        count: 100,
        ..Self::ONE
    };

    /// `sim.py` steps the same loop. The gains are low enough for the longest dead time too.
    pub fn config(self) -> String {
        let Self {
            count,
            sample_time,
            dead_time,
            as_in_use,
        } = self;
        let model = |i: usize| {
            let share = if as_in_use {
                0.55 + (i % 10) as f64 / 10.0
            } else {
                1.0
            };
            format!(
                "gain = 1, lags = [0.1, 0.02], dead_time = {}",
                share * dead_time * sample_time
            )
        };
        let by_hand = "tuning = { rule = 'manual', kp = 0.5, ki = 0.05, kd = 0.005, ksp = 0.5 }";
        let tuning = if as_in_use { "" } else { by_hand };
        let one = |i| {
            let model = model(i);
            format!(
                "[loops.l{i}]
                sample_time = {sample_time}
                setpoint = 50
                input = {{ range = [-100, 200], limits = [-50, 150] }}
                output = {{ range = [0, 100], safe = 0 }}
                model = {{ {model} }}
                {tuning}\n"
            )
        };
        let noise = if as_in_use { ", noise = 0.05" } else { "" };
        let plants = (0..count).map(|i| format!("plants.l{i} = {{ {}{noise} }}\n", model(i)));
        plants.chain((0..count).map(one)).collect()
    }

    /// The median time of a cycle in µs, and the resident megabytes.
    fn measure(self, seconds: f64) -> [f64; 2] {
        let setup = Setup::new(&self.config(), "");
        let daemon = setup.start(seconds + 0.3);
        pause(0.5 * seconds);
        let megabytes = daemon.megabytes();
        let report = daemon.report();
        let all_control = report["loops"]
            .as_object()
            .unwrap()
            .values()
            .all(|one| one["mode"] == "auto");
        assert!(all_control, "a loop has left auto, and so does less work");
        [figure(&report, "compute_us/p50"), megabytes]
    }

    fn nanoseconds_each(self, seconds: f64) -> f64 {
        self.measure(seconds)[0] * 1e3 / self.count as f64
    }
}

pub fn against_linuxcnc(table: &mut Table) -> Result<(), String> {
    let mut peer = linuxcnc()?;
    let seconds = table.seconds();
    let loops = Loops {
        as_in_use: true,
        ..THOUSAND
    };
    let [peer, ours] = table.rounds_of(ROUNDS, || [peer(), loops.nanoseconds_each(seconds)]);
    table.compare(
        "each of 1,000 loops at 1 kHz",
        "ns",
        &ours,
        ("LinuxCNC `pid`", &peer),
        Goal::Ratio(10.0, 4.0),
    );
    Ok(())
}

pub fn longer_dead_time(table: &mut Table) -> Result<(), String> {
    let long = Loops {
        dead_time: 200.0 * THOUSAND.dead_time,
        ..THOUSAND
    };
    let seconds = table.seconds();
    let [short, long] =
        table.rounds(|| [THOUSAND, long].map(|loops| loops.nanoseconds_each(seconds)));
    table.compare(
        "each of them with 10,000 samples of dead time",
        "ns",
        &long,
        ("50 samples", &short),
        Goal::Ratio(2.0, 1.1),
    );
    Ok(())
}

pub fn ten_times_as_many(table: &mut Table) -> Result<(), String> {
    // Both run slower, since a cycle that overran would also have to make up for the samples it missed.
    let few = Loops {
        sample_time: 0.004,
        ..THOUSAND
    };
    let seconds = table.seconds();
    let [few_time, few_memory, time, memory] = table.rounds_of(ROUNDS, || {
        [
            few,
            Loops {
                count: 10_000,
                ..few
            },
        ]
        .map(|loops| loops.measure(seconds))
        .as_flattened()
        .try_into()
        .unwrap()
    });
    let goal = Goal::Ratio(12.0, 10.0);
    table.compare(
        "a cycle of 10,000 loops at 250 Hz",
        "µs",
        &time,
        ("1,000 loops", &few_time),
        goal,
    );
    table.compare(
        "their peak resident memory",
        "MB",
        &memory,
        ("1,000 loops", &few_memory),
        goal,
    );
    Ok(())
}

pub fn in_a_test(table: &mut Table) -> Result<(), String> {
    need_real_time()?;
    let twenty = Loops {
        count: 20,
        dead_time: 100.0,
        as_in_use: true,
        ..Loops::ONE
    }
    .config();
    let [auto, testing] = ["auto", "autotune"].map(|mode| {
        Setup::new(
            &twenty.replace("setpoint = 50", &format!("setpoint = 50\nmode = '{mode}'")),
            "",
        )
    });
    // The tests reach their cycle in this time, and are not yet over.
    let p99 = |setup: &Setup, mode: &str| {
        let report = setup.run(1.2);
        let mut loops = report["loops"].as_object().unwrap().values();
        assert!(loops.any(|one| one["mode"] == mode), "no loop is in {mode}");
        figure(&report, "compute_us/p99")
    };
    let [auto, testing] =
        table.rounds_of(ROUNDS, || [p99(&auto, "auto"), p99(&testing, "autotune")]);
    table.compare(
        "p99 of a cycle with 20 loops in a relay test",
        "µs",
        &testing,
        ("in auto", &auto),
        Goal::Bound(3.0),
    );
    Ok(())
}

pub fn for_a_minute(table: &mut Table) -> Result<(), String> {
    need_real_time()?;
    let setup = Setup::new(&THOUSAND.config(), "");
    let seconds = if table.quick { 3.0 } else { 60.0 };
    let daemon = setup.start(seconds + 3.0);
    let before = daemon.page_faults();
    pause(seconds);
    let faults = daemon.page_faults() - before;
    let calls = daemon.system_calls_a_cycle();
    let report = daemon.report();
    table.state(
        &format!("page faults of the control thread, in {seconds} s of 1,000 loops"),
        "",
        faults,
        Some(0.0),
    );
    table.state(
        "samples of telemetry dropped meanwhile",
        "",
        figure(&report, "dropped_samples"),
        Some(0.0),
    );
    table.state("its system calls a cycle", "", calls?, None);
    Ok(())
}
