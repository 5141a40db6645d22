//! The bridge for uldaq, under the daemon, on the maker's Python classes with no DAQ behind them.

use crate::daemon::{Daemon, wait_for};
use nix::sys::signal::Signal;

#[test]
#[ignore = "needs PEER_PYTHON, a Python with uldaq 1.2.3"]
fn the_bridge_serves_each_kind_of_channel_and_goes_safe_when_the_daemon_is_killed() {
    let python = std::env::var("PEER_PYTHON").expect("PEER_PYTHON must name a Python");
    let [double, bridge] = ["tests/peers/uldaq_double.py", "bridges/uldaq_bridge.py"]
        .map(|path| format!("{}/{path}", env!("CARGO_MANIFEST_DIR")));
    let with_output = |name: &str, output: &str| {
        format!(
            "loops.{name} = {{ sample_time = 0.1, mode = 'manual', input = {{ device = 'mcc', channel = 'TC 0 K', hold = 60 }}, \
             output = {{ device = 'mcc', reply = 'OK', range = [0, 100], safe = 0, {output} }} }}\n"
        )
    };
    let config = format!(
        "devices.mcc = {{ kind = 'line', command = ['{python}', '{double}', '{bridge}'], timeout = 10 }}
        signals.volts = {{ device = 'mcc', channel = 'AI 2' }}
        signals.bit = {{ device = 'mcc', channel = 'DI 0' }}
        signals.open = {{ device = 'mcc', channel = 'TC 1 K' }}\n"
    ) + &with_output("oven", "channel = 'AO 0 {}', raw = [1, 5]")
        + &with_output("pump", "channel = 'DO 3 {}', raw = [0, 1]");
    let mut daemon = Daemon::with(&config);
    let has_written = |daemon: &Daemon, expected: &str| {
        wait_for(expected, || {
            daemon
                .folder
                .read("written")
                .split_whitespace()
                .eq(expected.split(' '))
                .then_some(())
        });
    };
    daemon.oven_when("a reading", |oven| oven["measurement"] == 21.5);
    let signals = daemon.status()["signals"].take();
    assert_eq!(
        ["volts", "bit", "open"].map(|name| signals[name]["value"].as_f64()),
        [Some(2.0), Some(1.0), None]
    );
    daemon.ctl("output oven 50").expect(0, &[]);
    has_written(&daemon, "ao0=1 do3=0 ao0=3");
    daemon.ctl("output pump 100").expect(0, &[]);
    has_written(&daemon, "ao0=1 do3=0 ao0=3 do3=1");
    daemon.stop(Signal::SIGKILL);
    has_written(&daemon, "ao0=1 do3=0 ao0=3 do3=1 ao0=1 do3=0");

    let unscaled = Daemon::with(&config.replace(", raw = [0, 1]", ""));
    unscaled.ctl("output pump 100").expect(0, &[]);
    wait_for("the refusal", || {
        unscaled
            .folder
            .read("stderr")
            .contains("a bit needs raw")
            .then_some(())
    });
}
