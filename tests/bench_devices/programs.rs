//! A `line` device whose port is a program.

use crate::daemon::{Daemon, Folder, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::fs;

/// It notes its process, each new output, and its end.
const BRIDGE: &str = r#"
echo $$ > pid
[ -e slow ] && sleep 3
while [ -e stopped ]; do sleep 0.1; done
while read -r command value; do
  case $command in
    T?) echo 21.5 ;;
    Q) [ "$value" = "$last" ] || echo "$value" >> heard; last=$value; echo OK ;;
  esac
done
echo end >> heard
[ -e stubborn ] && sleep 1000
"#;

/// The files are not in the folder that the daemon is started in.
fn bridged(script: &str, flags: &[&str]) -> Daemon {
    let config = "devices.daq = { kind = 'line', command = ['sh', 'bridge.sh'], timeout = 2 }
        [loops.oven]
        sample_time = 0.05
        mode = 'manual'
        input = { device = 'daq', channel = 'T?', hold = 60 }
        output = { device = 'daq', channel = 'Q {:.0}', reply = 'OK', range = [0, 100], safe = 5 }";
    let folder = Folder::with(&[]);
    fs::create_dir(folder.path("bench")).unwrap();
    for (name, text) in [("a.toml", config), ("bridge.sh", script)]
        .into_iter()
        .chain(flags.iter().map(|&flag| (flag, "")))
    {
        fs::write(folder.path("bench").join(name), text).unwrap();
    }
    Daemon::start(folder, "bench/a.toml")
}

fn heard(daemon: &Daemon) -> String {
    let text = fs::read_to_string(daemon.folder.path("bench/heard")).unwrap_or_default();
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn hears(daemon: &Daemon, expected: &str) {
    wait_for(expected, || (heard(daemon) == expected).then_some(()));
}

fn pid(daemon: &Daemon) -> Pid {
    Pid::from_raw(daemon.folder.read("bench/pid").trim().parse().unwrap())
}

#[test]
fn a_slow_start_is_waited_for_and_the_safe_output_comes_before_the_end() {
    let mut daemon = bridged(BRIDGE, &["slow", "stubborn"]);
    daemon.oven_when("a reading", |oven| oven["measurement"] == 21.5);
    daemon.ctl("output oven 80").expect(0, &[]);
    hears(&daemon, "5 80");
    let program = pid(&daemon);
    // Ctrl-C goes to the daemon's group.
    assert_eq!(nix::unistd::getpgid(Some(program)), Ok(program));
    daemon
        .stop(Signal::SIGINT)
        .expect(0, &["every output at its safe value"]);
    assert_eq!(heard(&daemon), "5 80 5 end");
    assert!(kill(program, None).is_err());
}

#[test]
fn one_that_dies_or_hangs_is_started_again_without_the_daemons_priority() {
    let mut daemon = bridged(BRIDGE, &[]);
    daemon.ctl("output oven 80").expect(0, &[]);
    let mut expected = "5 80".to_string();
    for signal in [Signal::SIGKILL, Signal::SIGSTOP] {
        hears(&daemon, &expected);
        let old = pid(&daemon);
        kill(old, signal).unwrap();
        expected += " 5 80";
        hears(&daemon, &expected);
        assert!(kill(old, None).is_err());
        let stat = fs::read_to_string(format!("/proc/{}/stat", pid(&daemon))).unwrap();
        assert_eq!(
            stat.split(' ').nth(40),
            Some("0"),
            "its policy is not SCHED_OTHER"
        );
    }
    daemon.oven_when("a reading", |oven| oven["measurement"] == 21.5);
    // The program learns of a kill by its input closing.
    daemon.stop(Signal::SIGKILL);
    hears(&daemon, &(expected + " end"));
}

#[test]
fn one_that_is_slow_to_start_again_never_gets_an_output_that_has_been_taken_back() {
    let daemon = bridged(BRIDGE, &[]);
    daemon.ctl("output oven 80").expect(0, &[]);
    hears(&daemon, "5 80");
    let old = daemon.folder.read("bench/pid");
    fs::write(daemon.folder.path("bench/stopped"), "").unwrap();
    kill(pid(&daemon), Signal::SIGKILL).unwrap();
    wait_for("the next", || {
        (daemon.folder.read("bench/pid") != old).then_some(())
    });
    daemon.ctl("output oven 20").expect(0, &[]);
    fs::remove_file(daemon.folder.path("bench/stopped")).unwrap();
    hears(&daemon, "5 80 5 20");
}

#[test]
fn one_that_keeps_failing_is_quoted_and_not_started_in_a_rush() {
    let began = std::time::Instant::now();
    let mut daemon = bridged(
        "echo start >> heard; yes 'no module named uldaq' | head -n 5000 >&2; exit 3",
        &[],
    );
    let starts = |daemon: &Daemon| heard(daemon).matches("start").count();
    wait_for("three starts", || (starts(&daemon) >= 3).then_some(()));
    assert!(starts(&daemon) as u64 <= 1 + began.elapsed().as_secs());
    let status = daemon.status();
    assert!(
        status["devices"]["daq"]["problem"]
            .as_str()
            .unwrap()
            .contains("exit status: 3"),
        "{status}"
    );
    let ended = daemon.stop(Signal::SIGTERM).expect(
        1,
        &[
            "sh says: no module named uldaq",
            "its outputs may not be safe",
        ],
    );
    assert!(ended.stderr.lines().count() < 100);
}

#[test]
fn a_command_that_cannot_run_is_refused() {
    let try_with = |keys: &str, command: &str| {
        let config = format!(
            "devices.daq = {{ kind = 'line', {keys} }}\nloops.idle = {{ sample_time = 1, mode = 'manual' }}\nplants.idle.gain = 1"
        );
        Folder::with(&[("a.toml", &config)]).run(command)
    };
    try_with("command = ['python3 bridge.py']", "check a.toml")
        .expect(0, &["each argument as an entry of its own"]);
    try_with("command = ['./gone']", "run a.toml --duration 1")
        .expect(1, &["cannot start \"./gone\""]);
    try_with("command = []", "check a.toml").expect(2, &["devices.daq.command"]);
    try_with("command = ['sh'], port = 'p'", "check a.toml")
        .expect(2, &["takes the place of `port`"]);
    try_with("command = ['sh']", "emulate a.toml").expect(1, &["deadtime hil"]);
}
