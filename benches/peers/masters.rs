//! The Modbus server under many masters: what they cost the control thread, and its answers against pymodbus's server.

use crate::loops::Loops;
use crate::master::Master;
use crate::process::{Background, Setup, figure, need_real_time, pause, python_with, source};
use crate::table::{Goal, Series, Table};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const MASTERS: u32 = 20;
const LOOPS: u16 = 100;
/// Each loop's first register is a multiple of this, so each loop takes a request of its own.
const SPACING: u16 = 100;
const REGISTERS: u16 = 32;
const SCAN: Duration = Duration::from_millis(100);
/// A virtual CPU's wake-up delay drifts, so there are more rounds than usual.
const ROUNDS: usize = 11;

pub fn compare(table: &mut Table) -> Result<(), String> {
    need_real_time()?;
    let mut python = Command::new(python_with("pymodbus")?);
    python
        .arg(source("modbus_server.py"))
        .arg((LOOPS * SPACING).to_string());
    let mut peer = Background(python.stdout(Stdio::piped()).spawn().unwrap());
    let peer_address = BufReader::new(peer.0.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();

    let firsts: String = (0..LOOPS)
        .map(|i| format!("loops.l{i} = {}\n", i * SPACING))
        .collect();
    let server = format!("[modbus_server]\nlisten = '127.0.0.1:0'\n{firsts}");
    let setup = Setup::new(&(Loops::HUNDRED.config() + &server), "");
    let seconds = table.seconds();
    let under = |load: &dyn Fn(&str) -> [f64; 2]| {
        let daemon = setup.start(120.0);
        let [answer, scan] = load(
            daemon.status()["modbus_server"]["address"]
                .as_str()
                .unwrap(),
        );
        let report = daemon.stop();
        [
            figure(&report, "wakeup_us/p50"),
            figure(&report, "wakeup_us/p99"),
            answer,
            scan,
        ]
    };
    let [
        quiet,
        quiet_p99,
        polled,
        polled_p99,
        answer,
        scan,
        peer_answer,
        peer_scan,
        flooded,
        alone,
        peer_alone,
    ] = table.rounds_of(ROUNDS, || {
        let [quiet, quiet_p99, ..] = under(&|_| poll(&peer_address, 0, seconds));
        let [polled, polled_p99, answer, scan] = under(&|address| poll(address, MASTERS, seconds));
        let [.., peer_answer, peer_scan] = under(&|_| poll(&peer_address, MASTERS, seconds));
        let [flooded, ..] = under(&|address| flood(address, seconds));
        let [_, _, alone, _] = under(&|address| poll(address, 1, 0.5));
        let [_, _, peer_alone, _] = under(&|_| poll(&peer_address, 1, 0.5));
        [
            quiet,
            quiet_p99,
            polled,
            polled_p99,
            answer,
            scan,
            peer_answer,
            peer_scan,
            flooded,
            alone,
            peer_alone,
        ]
    });
    let unchanged = Goal::Ratio(1.15, 1.0);
    let what = format!(
        "median wake-up delay with {MASTERS} Modbus masters polling {LOOPS} loops ten times a second"
    );
    table.compare(&what, "µs", &polled, ("with none", &quiet), unchanged);
    table.compare(
        "its p99",
        "µs",
        &polled_p99,
        ("with none", &quiet_p99),
        Goal::None,
    );
    table.compare(
        "median answer to them",
        "µs",
        &answer,
        ("pymodbus", &peer_answer),
        Goal::Bound(1.0),
    );
    table.compare(
        "time for a scan of all loops",
        "ms",
        &scan,
        ("pymodbus", &peer_scan),
        Goal::None,
    );
    table.compare(
        "median answer to a lone master",
        "µs",
        &alone,
        ("pymodbus", &peer_alone),
        Goal::Bound(1.0),
    );
    table.compare(
        "median wake-up delay under a flood of requests",
        "µs",
        &flooded,
        ("with none", &quiet),
        unchanged,
    );
    Ok(())
}

/// Returns the median of an answer in µs, and of a scan in ms.
fn poll(address: &str, masters: u32, seconds: f64) -> [f64; 2] {
    let began = Instant::now();
    let run = |number: u32| {
        let mut master = Master::connect(address);
        let (mut answers, mut scans) = (Vec::new(), Vec::new());
        let mut due = began + SCAN * number / masters;
        while began.elapsed().as_secs_f64() < seconds {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            due += SCAN;
            let scan = Instant::now();
            for index in 0..LOOPS {
                let asked = Instant::now();
                master.read(index * SPACING, REGISTERS).unwrap();
                answers.push(asked.elapsed().as_secs_f64() * 1e6);
            }
            scans.push(scan.elapsed().as_secs_f64() * 1e3);
        }
        [answers, scans]
    };
    let mut all = [Series::default(), Series::default()];
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..masters)
            .map(|number| scope.spawn(move || run(number)))
            .collect();
        pause(seconds);
        for times in threads.into_iter().map(|thread| thread.join().unwrap()) {
            all.iter_mut()
                .zip(times)
                .for_each(|(series, times)| series.0.extend(times));
        }
    });
    all.map(|series| {
        if masters == 0 {
            f64::NAN
        } else {
            series.median()
        }
    })
}

/// Sends requests without waiting for their answers, which another thread throws away.
fn flood(address: &str, seconds: f64) -> [f64; 2] {
    let Master(mut stream) = Master::connect(address);
    let mut answers = stream.try_clone().unwrap();
    let requests = Master::frame(&[3, 0, 0, 0, REGISTERS as u8]).repeat(1000);
    let began = Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(move || std::io::copy(&mut answers, &mut std::io::sink()));
        while began.elapsed().as_secs_f64() < seconds {
            stream.write_all(&requests).unwrap();
        }
        stream.shutdown(std::net::Shutdown::Both).unwrap();
    });
    [f64::NAN; 2]
}
