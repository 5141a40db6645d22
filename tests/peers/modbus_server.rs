//! The daemon's Modbus server against pymodbus and mbpoll.

use crate::daemon::{Daemon, Ended, wait_for};
use crate::{OVEN, python};
use serde_json::json;
use std::process::Command;

fn served() -> (Daemon, String) {
    let server = "modbus_server = { listen = '127.0.0.1:0', writable = true, loops.oven = 100 }";
    let daemon = Daemon::with(&format!("{server}{OVEN}"));
    let address = daemon.status()["modbus_server"]["address"]
        .as_str()
        .unwrap()
        .into();
    (daemon, address)
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with pymodbus 3.16.3"]
fn pymodbus_reads_and_commands_a_loop() {
    let (daemon, address) = served();
    let seen = Ended::of(python("plc.py").args([&address, "100"]))
        .expect(0, &[])
        .json();
    let expected = json!({
        "units": [60.0, 60.0, 60.0, 60.0],
        "as input": [1],
        "written": [false, false],
        "after": [72.5, [0]],
        "both": 65.25,
        "exceptions": [1, 2, 2, 3, 4],
    });
    assert_eq!(seen, expected);
    daemon.oven_when("the plant to get 12.5 %", |oven| {
        oven["setpoint"] == 65.25
            && oven["measurement"]
                .as_f64()
                .is_some_and(|y| (y - 32.5).abs() < 0.01)
    });
}

#[test]
#[ignore = "needs mbpoll"]
fn so_does_mbpoll() {
    let (daemon, address) = served();
    let (host, port) = address.split_once(':').unwrap();
    let mbpoll = |options: &str, values: &str| {
        let arguments = format!("-1 -0 -o 10 -p {port} -B {options} {host} {values}");
        Ended::of(Command::new("mbpoll").args(arguments.split_whitespace()))
    };
    mbpoll("-t 4:float -r 102", "70.1").expect(0, &["Written"]);
    assert_eq!(daemon.status()["loops"]["oven"]["setpoint"], 70.1);
    wait_for("the measurement, the setpoint and the output", || {
        let said = mbpoll("-t 4:float -r 100 -c 3", "").expect(0, &[]).stdout;
        let rows = said.lines().filter(|line| line.starts_with('['));
        let values = rows.map(|row| {
            format!(
                "{:.1}",
                row.split_whitespace()
                    .nth(1)
                    .unwrap()
                    .parse::<f64>()
                    .unwrap()
            )
        });
        values.eq(["70.1", "70.1", "50.1"]).then_some(())
    });
    mbpoll("-t 4 -r 106", "0").expect(0, &["Written"]);
    assert_eq!(daemon.status()["loops"]["oven"]["mode"], "manual");
    mbpoll("-t 4 -r 103", "").expect(1, &["Illegal data address"]);
    mbpoll("-t 4:float -r 102", "500").expect(1, &["Illegal data value"]);
}
