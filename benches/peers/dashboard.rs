//! What the dashboard and the autotuner cost the control thread, and in memory.

use crate::process::{Daemon, Setup, figure, need_real_time, pause, wait_for};
use crate::table::{Goal, Table};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Instant;

/// Seconds between two looks of a client, as on the page.
const POLL: f64 = 0.5;

/// Loops whose relay test is over in a fraction of a second.
fn quick_loops(count: usize, mode: &str) -> String {
    let plant =
        "{ gain = 1.2, lags = [0.03, 0.008], dead_time = 0.02, ambient = 20, noise = 0.03 }";
    let one = |i| {
        format!(
            "plants.l{i} = {plant}
            loops.l{i} = {{ sample_time = '1ms', mode = '{mode}', setpoint = 60, output = {{ range = [0, 100], safe = 0 }} }}\n"
        )
    };
    (0..count).map(one).collect()
}

pub fn wakeup_while_busy(table: &mut Table) -> Result<(), String> {
    need_real_time()?;
    // So many tests end together that their fits queue up for the rest of the run.
    let [quiet, busy] = ["manual", "autotune"].map(|mode| Setup::new(&quick_loops(50, mode), ""));
    let seconds = table.seconds() + 1.5;
    let [quiet_median, quiet_p99, median, p99, fitting] = table.rounds(|| {
        let quiet = quiet.run(table.seconds());
        let daemon = busy.start(120.0);
        let began = Instant::now();
        watch(&daemon, 50, seconds);
        let fitting = daemon.cpu_seconds("worker") / began.elapsed().as_secs_f64();
        let busy = daemon.stop();
        let [median, p99] = ["wakeup_us/p50", "wakeup_us/p99"];
        [
            figure(&quiet, median),
            figure(&quiet, p99),
            figure(&busy, median),
            figure(&busy, p99),
            fitting,
        ]
    });
    let what = format!(
        "median wake-up delay with 50 clients, and fits taking {:.0} % of a CPU",
        100.0 * fitting.median()
    );
    table.compare(
        &what,
        "µs",
        &median,
        ("with neither", &quiet_median),
        Goal::Ratio(1.15, 1.0),
    );
    table.compare(
        "its p99",
        "µs",
        &p99,
        ("with neither", &quiet_p99),
        Goal::None,
    );
    Ok(())
}

pub fn memory(table: &mut Table) -> Result<(), String> {
    // Locked memory is all resident, which is the harder case.
    need_real_time()?;
    let setup = Setup::new(&quick_loops(1, "autotune"), "");
    let daemon = setup.start(120.0);
    wait_for("the autotune", || {
        (daemon.status()["loops"]["l0"]["autotune"]["status"] == "done").then_some(())
    });
    get(&address(&daemon), "api/review?loop=l0");
    watch(&daemon, 1, table.seconds());
    table.state(
        "peak resident memory of one loop, autotuned and watched",
        "MB",
        daemon.megabytes(),
        Some(30.0),
    );
    Ok(())
}

fn address(daemon: &Daemon) -> String {
    daemon.status()["dashboard"]
        .as_str()
        .unwrap()
        .trim_start_matches("http://")
        .trim_end_matches('/')
        .into()
}

/// Each client asks for what the page does: the status, and what is new in the trend.
fn watch(daemon: &Daemon, clients: u32, seconds: f64) {
    let began = Instant::now();
    let address = &address(daemon);
    std::thread::scope(|scope| {
        for client in 0..clients {
            scope.spawn(move || {
                pause(POLL * f64::from(client) / f64::from(clients));
                let mut since = 0.0;
                while let now = began.elapsed().as_secs_f64()
                    && now < seconds - POLL
                {
                    get(address, "api/status");
                    get(address, &format!("api/trend?loop=l{client}&since={since}"));
                    since = now;
                    pause(POLL);
                }
            });
        }
    });
}

fn get(address: &str, route: &str) {
    let mut stream = TcpStream::connect(address).unwrap();
    let mut reply = String::new();
    let request = format!("GET /{route} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
    stream
        .write_all(request.as_bytes())
        .and_then(|()| stream.read_to_string(&mut reply))
        .unwrap();
    assert!(reply.starts_with("HTTP/1.1 200"), "{route}: {reply}");
}
