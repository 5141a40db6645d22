//! One sample of the SP-PID, against one call of LinuxCNC's `pid`. Each is closed round the same one-line plant.

use crate::process::{compile, numbers};
use crate::table::{Goal, Table};
use deadtime_core::law::{Gains, Law, Limits, PidGains};
use deadtime_core::model::Model;
use nix::time::{ClockId, clock_gettime};
use std::hint::black_box;
use std::process::Command;
use std::time::Duration;

const CALLS: u32 = 10_000_000;

pub fn compare(table: &mut Table) -> Result<(), String> {
    let mut peer = linuxcnc()?;
    let [peer, ours] = table.rounds(|| [peer(), ours()]);
    table.compare(
        "one SP-PID sample",
        "ns",
        &ours,
        ("LinuxCNC `pid`", &peer),
        Goal::Ratio(1.0, 0.3),
    );
    Ok(())
}

/// Something that times a call, in ns.
pub fn linuxcnc() -> Result<impl FnMut() -> f64, String> {
    let module = std::env::var("PEER_LINUXCNC_PID")
        .ok()
        .filter(|path| std::path::Path::new(path).is_file());
    let module = module
        .ok_or("needs `PEER_LINUXCNC_PID`, the path of `pid.so` from Debian's linuxcnc-uspace")?;
    let mut timer = Command::new(compile(
        "pid_timer",
        &["-rdynamic", "-ldl"],
        "needs `apt install gcc`",
    )?);
    timer.arg(module).arg(CALLS.to_string());
    Ok(move || numbers(&mut timer)[0])
}

fn ours() -> f64 {
    let gains = PidGains::new(2.0, 5.0, 0.001, 0.5);
    let model = Model::from_lags(1.0, &[0.1, 0.01], false, 0.0205);
    let mut law = Law::new(&Gains::Pid(gains), Some(&model), 0.001);
    // The setpoint's steps drive the output into these for a while.
    let limits = black_box(Limits::between([0.0, 2.5]));
    let cpu_time = || Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).unwrap());
    let began = cpu_time();
    let mut measurement = 0.0;
    for call in 0..CALLS {
        // The state stays in memory between two samples, as the peer's does.
        let output = black_box(&mut law).step(f64::from(1 + call / 8192 % 2), measurement, limits);
        measurement += 0.01 * (output - measurement);
    }
    let took = cpu_time() - began;
    assert!(
        (0.99..2.01).contains(&measurement),
        "the loop is not under control: {measurement}"
    );
    took.as_nanos() as f64 / f64::from(CALLS)
}
