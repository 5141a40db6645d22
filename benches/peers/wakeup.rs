//! The wake-up delay at 1 kHz, against cyclictest.

use crate::loops::Loops;
use crate::process::{
    Background, PRIORITY, Setup, cpus, figure, need, need_real_time, pause, printed,
};
use crate::table::{Goal, Series, Table};
use std::process::{Command, Stdio};

/// A virtual CPU's wake-up delay drifts by more than the bound within seconds, so the rounds are short and many.
const ROUNDS: usize = 41;
const SECONDS: f64 = 0.5;

pub fn idle(table: &mut Table) -> Result<(), String> {
    need_cyclictest()?;
    compare(table, "idle");
    Ok(())
}

pub fn stressed(table: &mut Table) -> Result<(), String> {
    need_cyclictest()?;
    need(
        Command::new("stress-ng").arg("--version"),
        "needs `apt install stress-ng`",
    )?;
    let mut stress = Command::new("stress-ng");
    // A count of 0 is one for each CPU.
    stress.args([
        "--cpu",
        "0",
        "--vm",
        "1",
        "--vm-bytes",
        "128M",
        "--switch",
        "1",
        "--timeout",
        "300",
        "--quiet",
    ]);
    let _stress = Background(stress.stdout(Stdio::null()).spawn().unwrap());
    pause(0.5);
    compare(table, "under stress-ng");
    Ok(())
}

fn need_cyclictest() -> Result<(), String> {
    need_real_time()?;
    need(
        Command::new("cyclictest").args(["-q", "-l", "1"]),
        "needs `apt install rt-tests`",
    )
}

fn compare(table: &mut Table, condition: &str) {
    let config = Loops::ONE.config();
    let sleeping = Setup::new(&config, "");
    let spinning = Setup::new(&config, "spin = '200us'");
    let ours = |setup: &Setup| {
        let report = setup.run(SECONDS);
        ["p50", "p99", "max"].map(|name| figure(&report, &format!("wakeup_us/{name}")))
    };
    let all: [Series; 9] = table.rounds_of(ROUNDS, || {
        [cyclictest(), ours(&sleeping), ours(&spinning)]
            .as_flattened()
            .try_into()
            .unwrap()
    });
    let (peer, ours) = all.split_at(3);
    for (ours, how, goal) in [
        (&ours[..3], "", Goal::Ratio(1.15, 1.0)),
        (&ours[3..], " with `spin`", Goal::Ratio(0.1, 0.02)),
    ] {
        table.compare(
            &format!("median wake-up delay{how}, {condition}"),
            "µs",
            &ours[0],
            ("cyclictest", &peer[0]),
            goal,
        );
        table.compare(
            "its p99",
            "µs",
            &ours[1],
            ("cyclictest", &peer[1]),
            Goal::None,
        );
        table.compare(
            "its maximum",
            "µs",
            &ours[2],
            ("cyclictest", &peer[2]),
            Goal::None,
        );
    }
}

/// The median, p99 and maximum, in µs.
fn cyclictest() -> [f64; 3] {
    let mut command = Command::new("cyclictest");
    command.args(["--mlockall", "--nsecs", "--verbose", "--interval=1000"]);
    command.args([
        format!("-p{PRIORITY}"),
        format!("-a{}", cpus()[1]),
        format!("-l{:.0}", SECONDS * 1e3),
    ]);
    // Each line is THREAD: CYCLE: DELAY.
    let delay = |line: &str| {
        line.trim()
            .strip_prefix("0:")?
            .split(':')
            .nth(1)?
            .trim()
            .parse::<f64>()
            .ok()
    };
    let delays = Series(printed(&mut command).lines().filter_map(delay).collect());
    [0.5, 0.99, 1.0].map(|share| delays.quantile(share) / 1e3)
}
