//! EtherCAT against the emulator. Every frame stays on veth pairs, in a network namespace of its own.

use crate::process::{
    Background, PRIORITY, Setup, cpus, figure, in_real_time, need, need_real_time, numbers, on_cpu,
    printed, python_with, source, wait_for,
};
use crate::table::{Goal, Table};
use nix::sched::{CloneFlags, unshare};
use std::fs::File;
use std::io::Write;
use std::process::Command;

/// In kHz.
const RATES: [f64; 10] = [1.0, 2.0, 4.0, 5.0, 8.0, 10.0, 12.5, 20.0, 25.0, 40.0];
/// A loop holds a rate if no more than this share of its samples is skipped or has no reading.
const MOST_LOST: f64 = 0.01;

fn setup(interface: &str, kilohertz: f64, mode: &str) -> Setup {
    let config = format!(
        "devices.bus = {{ kind = 'ethercat', interface = '{interface}', terminals = ['EK1100', 'EL3062', 'EL4132'], watchdog = 2 }}
        plants.oven = {{ gain = 1, lags = [0.1], dead_time = 0.02, noise = 0.05, ambient = 20 }}
        [loops.oven]
        sample_time = '{}us'
        mode = '{mode}'
        setpoint = 50
        input = {{ device = 'bus', channel = '1:1', range = [0, 100] }}
        output = {{ device = 'bus', channel = '2:1', range = [0, 100], safe = 0 }}
        tuning = {{ rule = 'manual', kp = 0.5, ki = 2 }}",
        1e3 / kilohertz
    );
    Setup::new(&config, "")
}

fn emulator(setup: &Setup, cpu: usize) -> Background {
    on_cpu(cpu, || {
        setup.spawn("emulate a.toml --duration 120", "emulating")
    })
}

/// Runs `work` on a thread that has the cables `bus0`–`bus1` and `bus2`–`bus3`, and no other network.
fn on_private_cables(work: impl FnOnce() -> Result<(), String> + Send) -> Result<(), String> {
    need_real_time()?;
    let inside = || {
        unshare(CloneFlags::CLONE_NEWNET).map_err(|_| "needs root, for a network namespace")?;
        let cables =
            [0, 2].map(|near| format!("link add bus{near} type veth peer name bus{}", near + 1));
        let ends = ["bus0", "bus1", "bus2", "bus3", "lo"].map(|name| format!("link set {name} up"));
        for step in cables.iter().chain(&ends) {
            need(
                Command::new("ip").args(step.split(' ')),
                "needs `apt install iproute2`, and a kernel with veth",
            )?;
        }
        wait_for("the links", || {
            (printed(Command::new("ip").arg("link"))
                .matches("state UP")
                .count()
                == 4)
                .then_some(())
        });
        work()
    };
    std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
}

pub fn against_soem(table: &mut Table) -> Result<(), String> {
    let python = python_with("pysoem")?;
    on_private_cables(|| {
        let far = ["bus1", "bus3"].map(|end| setup(end, 1.0, "manual"));
        let seconds = table.seconds();
        // On the MainDevice's own CPU, since waking another can take longer than the exchange, and varies more.
        let _emulators = far.each_ref().map(|far| emulator(far, cpus()[1]));
        // The daemon keeps the CPUs out of deep sleep, so the peer gets that too.
        let awake = File::options().write(true).open("/dev/cpu_dma_latency");
        let _awake = awake.and_then(|mut file| file.write_all(&[0; 4]).map(|()| file));
        let mut soem = in_real_time(PRIORITY, python);
        soem.arg(source("soem_exchange.py"))
            .args(["bus2", &format!("{:.0}", 1e3 * seconds)]);
        // In manual the output stays, so a cycle is one frame, as the peer's is.
        let near = setup("bus0", 1.0, "manual");
        // A virtual CPU's speed swings by half within seconds, so the two take turns within each millisecond.
        let [peer, ours] = table.rounds(|| {
            std::thread::scope(|scope| {
                let peer = scope.spawn(|| numbers(&mut soem)[0]);
                let ours = figure(&near.run(seconds), "compute_us/p50");
                [peer.join().unwrap(), ours]
            })
        });
        table.compare(
            "median EtherCAT exchange at 1 kHz",
            "µs",
            &ours,
            ("SOEM", &peer),
            Goal::Ratio(1.0, 0.7),
        );
        let calls = setup("bus0", 1.0, "auto")
            .start(10.0)
            .system_calls_a_cycle()?;
        table.state(
            "system calls a cycle, with a new output in each",
            "",
            calls,
            None,
        );
        Ok(())
    })
}

pub fn highest_rate(table: &mut Table) -> Result<(), String> {
    on_private_cables(|| {
        let seconds = table.seconds();
        let holds = |&kilohertz: &f64| {
            let far = setup("bus1", kilohertz, "auto");
            // On another CPU, as a real segment works beside the PC.
            let _emulator = emulator(&far, cpus()[0]);
            let report = setup("bus0", kilohertz, "auto").run(seconds);
            let good =
                figure(&report, "cycles") - report["devices"]["bus"]["failures"].as_f64().unwrap();
            good >= (1.0 - MOST_LOST) * 1e3 * kilohertz * seconds
        };
        let highest = RATES.into_iter().rev().find(holds).unwrap_or(0.0);
        table.state(
            "highest rate at which an EtherCAT loop gets 99 % of its samples",
            "kHz",
            highest,
            None,
        );
        Ok(())
    })
}
