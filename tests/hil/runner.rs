//! `deadtime hil` itself.

use crate::common::assert_near;
use crate::daemon::{Ended, Folder, wait_for};
use crate::matrix::production;
use crate::side_by_side;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};
use std::fs::{self, File, Permissions};
use std::net::TcpListener;
use std::os::unix::{fs::PermissionsExt, net::UnixListener, process::CommandExt};
use std::process::{Command, Stdio};

const PLANT: &str = "plants.oven = { gain = 1, lags = [0.5], dead_time = 0.25, ambient = 20 }";
/// Passes only if the loop drives its device.
const BRIEF: &str = "scenario.duration = 3
    expect = [{ metric = 'device_output', from = 2, min = 20 }]";

fn folder(kind: &str, scenario: &str) -> Folder {
    Folder::with(&[
        ("a.toml", &production(kind)),
        ("b.toml", &format!("{PLANT}\n{scenario}")),
    ])
}

#[test]
fn each_law_has_the_iae_that_sim_predicts() {
    let cases = [
        ("sp-pid", "modbus-rtu"),
        ("pid", "ethercat"),
        ("smith", "modbus-tcp"),
        ("predictive-pi", "tclab"),
    ];
    side_by_side(&cases, |(law, kind)| {
        let form = "lags = [2], dead_time = 1.5";
        let scenario = format!(
            "scenario.duration = 14
            plants.oven = {{ gain = 1, {form}, ambient = 20, initial_input = 10 }}
            loops.oven = {{ law = '{law}', sample_time = 0.1, setpoint = 30, model = {{ {form} }} }}
            events = [{{ at = 1, setpoint = 50 }}, {{ at = 8, load = -10 }}]
            expect = [{{ metric = 'iae', min = 30 }}] # the step times the dead time"
        );
        let folder = Folder::with(&[("a.toml", &production(kind)), ("b.toml", &scenario)]);
        let [sim, hil] = ["sim", "hil"].map(|command| {
            let report = folder
                .run(&format!("{command} a.toml b.toml --json"))
                .expect(0, &[])
                .json();
            report["expectations"][0]["value"].as_f64().unwrap()
        });
        println!("{law} on {kind}: {sim} in sim, {hil} in hil");
        assert_near(hil, sim, 0.08);
    });
}

#[test]
fn a_wrong_expectation_fails_the_run_and_shows_in_junit() {
    let scenario = "scenario.duration = 2
        expect = [{ metric = 'device_output', min = 0, max = 100 }, { metric = 'iae', max = 0.001 }]";
    let folder = folder("modbus-rtu", scenario);
    folder
        .run("hil a.toml b.toml --junit a.xml")
        .expect(1, &["MISSED", "at most 0.001"]);
    let junit = folder.read("a.xml");
    assert!(
        junit.contains("tests=\"2\"") && junit.contains("failures=\"1\""),
        "{junit}"
    );
    assert!(
        junit.contains("<failure message=\"expected at most 0.001, measured"),
        "{junit}"
    );
}

#[test]
fn it_opens_nothing_that_the_file_names() {
    use nix::poll::{PollFd, PollFlags, poll};
    use std::os::fd::AsFd;
    let places = Folder::with(&[]);
    let pty = nix::pty::openpty(None, None).unwrap();
    let (server, bus) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        places.path("bus.sock"),
    );
    let segment = std::os::unix::net::UnixDatagram::bind(&bus).unwrap();
    let cases = [
        (
            "modbus-rtu",
            format!("port = {:?}", nix::unistd::ttyname(&pty.slave).unwrap()),
        ),
        (
            "modbus-tcp",
            format!("address = '{}'", server.local_addr().unwrap()),
        ),
        ("ethercat", format!("interface = {bus:?}")),
    ];
    side_by_side(&cases, |(kind, place)| {
        let folder = folder(kind, &format!("{BRIEF}\ndevices.daq.{place}"));
        let control = UnixListener::bind(folder.path("control.sock")).unwrap();
        folder.run("hil a.toml b.toml").expect(0, &[]);
        let mut ends = [
            pty.master.as_fd(),
            server.as_fd(),
            segment.as_fd(),
            control.as_fd(),
        ]
        .map(|end| PollFd::new(end, PollFlags::POLLIN));
        assert_eq!(poll(&mut ends, 0u8), Ok(0), "{ends:?}");
    });
}

#[test]
fn an_interrupted_run_fails_and_leaves_nothing_behind() {
    let cases = [
        ("firmata", Signal::SIGINT),
        ("ethercat", Signal::SIGTERM),
        ("modbus-tcp", Signal::SIGHUP),
    ];
    side_by_side(&cases, |&(kind, signal)| {
        let (folder, temporary) = (folder(kind, "scenario.duration = 170"), Folder::with(&[]));
        let left = || fs::read_dir(temporary.path("")).unwrap().count();
        let mut command = folder.command("hil a.toml b.toml --junit a.xml");
        command
            .env("TMPDIR", temporary.path(""))
            .stdout(Stdio::null());
        let mut child = command
            .stderr(File::create(folder.path("log")).unwrap())
            .spawn()
            .unwrap();
        wait_for("progress", || {
            folder.read("log").contains(" s of 170 s").then_some(())
        });
        let during = left();
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(
            (child.wait().unwrap().code(), during, left()),
            (Some(1), 1, 0)
        );
        assert!(
            folder.read("a.xml").contains("interrupted")
                && folder.read("log").contains("at its safe value")
        );
    });
}

#[test]
fn it_needs_no_root() {
    const NOBODY: u32 = 65534;
    // The build folder may be closed to other users.
    let programs = Folder::with(&[]);
    let open = |folder: &Folder| {
        fs::set_permissions(folder.path(""), Permissions::from_mode(0o755)).unwrap()
    };
    Ended::of(
        Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_deadtime"))
            .arg(programs.path("deadtime")),
    )
    .expect(0, &[]);
    open(&programs);
    // With no PATH there is no `unshare`, and so no namespace.
    let path = std::env::var("PATH").unwrap_or_default();
    side_by_side(
        &[
            ("modbus-rtu", &*path),
            ("ethercat", &*path),
            ("ethercat", "/none"),
        ],
        |(kind, path)| {
            let folder = folder(kind, BRIEF);
            open(&folder);
            let mut command = Command::new(programs.path("deadtime"));
            command
                .current_dir(folder.path(""))
                .args(["hil", "a.toml", "b.toml"])
                .env_clear()
                .env("PATH", path);
            if geteuid().is_root() {
                command.uid(NOBODY).gid(NOBODY);
            }
            println!("{}", Ended::of(&mut command).expect(0, &[]).stderr);
        },
    );
}

#[test]
fn the_example_passes_in_sim() {
    let mut command = crate::common::deadtime();
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    Ended::of(command.args([
        "sim",
        "config/modbus-rtu.toml",
        "config/scenarios/faults.toml",
    ]))
    .expect(0, &[]);
}

#[test]
fn a_wall_clock_that_jumps_changes_nothing() {
    let folder = folder("modbus-rtu", BRIEF);
    let (source, library) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/hil/jumping_clock.c"),
        folder.path("clock.so"),
    );
    Ended::of(
        Command::new("cc")
            .args(["-shared", "-fPIC", source, "-o"])
            .arg(&library),
    )
    .expect(0, &[]);
    let seconds = |command: &mut Command| {
        Ended::of(command.arg("+%s"))
            .stdout
            .trim()
            .parse::<u64>()
            .unwrap()
    };
    assert!(
        seconds(&mut Command::new("date"))
            .abs_diff(seconds(Command::new("date").env("LD_PRELOAD", &library)))
            > 80000
    );
    let report = Ended::of(
        folder
            .command("hil a.toml b.toml --json")
            .env("LD_PRELOAD", &library),
    )
    .expect(0, &[])
    .json();
    // Of the 60 samples, a busy machine may skip some.
    assert!(
        (30..=60).contains(&report["runtime"]["cycles"].as_u64().unwrap()),
        "{report}"
    );
}
