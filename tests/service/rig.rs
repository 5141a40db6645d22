//! A daemon that can be killed and started again in one folder.

use crate::daemon::{Ended, Folder, trace_of, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

pub const STATE: &str = "state/state.json";
pub const FIXTURE: &str = include_str!("state-1.json");
pub const FIXTURE_CONFIG: &str = include_str!("state-1.toml");

/// It settles within a second, where an output of 40 holds 60.
pub const OVEN: &str = r#"
[loops.oven]
sample_time = "5ms"
setpoint = 60
mode = "auto"
input = { limits = [0, 110] }
output = { range = [0, 100], safe = 0 }
model = { gain = 1, lags = [0.2], dead_time = 0.05 }
tuning = { rule = "kaya", alpha = 1 }

[plants.oven]
gain = 1
lags = [0.2]
dead_time = 0.05
ambient = 20
initial_input = 0
"#;

pub struct Service {
    pub folder: Folder,
    child: Option<Child>,
}

impl Service {
    pub fn new(config: &str) -> Self {
        let folder = Folder::with(&[("a.toml", config)]);
        fs::create_dir(folder.path("state")).unwrap();
        Self {
            folder,
            child: None,
        }
    }

    pub fn started(config: &str) -> Self {
        let mut service = Self::new(config);
        service.start();
        service
    }

    /// Unaffected by a systemd that runs the tests.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.folder.command(arguments);
        for name in [
            "NOTIFY_SOCKET",
            "WATCHDOG_USEC",
            "WATCHDOG_PID",
            "RUNTIME_DIRECTORY",
            "STATE_DIRECTORY",
        ] {
            command.env_remove(name);
        }
        command
            .env("DEADTIME_RUNTIME__STATE_DIR", self.folder.path("state"))
            .env("DEADTIME_RUNTIME__REALTIME", "off");
        command
    }

    pub fn start(&mut self) {
        self.start_with(&[]);
    }

    /// Kills the daemon if one runs, and returns once the next has taken a sample.
    pub fn start_with(&mut self, environment: &[(&str, &str)]) {
        self.kill();
        let file = |name| File::create(self.folder.path(name)).unwrap();
        let mut command = self.command("run --trace trace.csv a.toml");
        command
            .envs(environment.iter().copied())
            .stdout(file("stdout"))
            .stderr(file("stderr"));
        self.child = Some(command.spawn().unwrap());
        let began = Instant::now();
        while self
            .call(&json!("status"))
            .is_none_or(|answer| answer["status"]["runtime"]["cycles"].as_u64() < Some(2))
        {
            assert_eq!(
                self.child.as_mut().unwrap().try_wait().unwrap(),
                None,
                "the daemon ended"
            );
            assert!(
                began.elapsed() < Duration::from_secs(120),
                "the daemon does not answer"
            );
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.as_ref().unwrap().id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Only a debugger can stop one thread of a process. `None`, with a word, where that is not allowed.
    pub fn freeze_control_thread(&self) -> Option<Frozen> {
        let mut threads = fs::read_dir(format!("/proc/{}/task", self.pid()))
            .unwrap()
            .flatten();
        let control = threads
            .find(|task| fs::read(task.path().join("comm")).is_ok_and(|name| name == b"control\n"));
        let frozen = Frozen(
            control
                .unwrap()
                .file_name()
                .to_str()
                .unwrap()
                .parse()
                .unwrap(),
        );
        if !(frozen.trace(libc::PTRACE_SEIZE as _) && frozen.trace(libc::PTRACE_INTERRUPT as _)) {
            // Past the test harness, which would hide it.
            let _ = writeln!(
                std::io::stderr(),
                "SKIPPED: freezing a thread needs ptrace, which is not allowed here"
            );
            return None;
        }
        waitpid(Pid::from_raw(frozen.0), Some(WaitPidFlag::__WALL)).unwrap();
        Some(frozen)
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    /// Stops it as systemd does, and returns the time, setpoint, measurement and output of each of the oven's samples.
    pub fn stop(&mut self) -> Vec<[f64; 4]> {
        self.signal(Signal::SIGTERM);
        self.child.take().unwrap().wait().unwrap();
        assert!(
            self.log()
                .contains("stopped, with every output at its safe value")
        );
        trace_of(&self.folder.read("trace.csv"), "oven")
    }

    /// What `ctl` does, without the time that a process takes to start. `None` if there is no whole answer.
    pub fn call(&self, call: &Value) -> Option<Value> {
        let (mut stream, mut line) = (
            UnixStream::connect(self.folder.path("control.sock")).ok()?,
            String::new(),
        );
        stream
            .set_read_timeout(Some(Duration::from_secs(120)))
            .ok()?;
        stream.write_all(format!("{call}\n").as_bytes()).ok()?;
        BufReader::new(stream).read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }

    pub fn try_ctl(&self, arguments: &str) -> Ended {
        self.folder.run(&format!("ctl {arguments}"))
    }

    #[track_caller]
    pub fn ctl(&self, arguments: &str) -> Ended {
        self.try_ctl(arguments).expect(0, &[])
    }

    pub fn status(&self) -> Value {
        self.call(&json!("status")).unwrap()["status"].take()
    }

    pub fn oven(&self) -> Value {
        self.status()["loops"]["oven"].take()
    }

    #[track_caller]
    pub fn oven_when(&self, what: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || Some(self.oven()).filter(&wanted))
    }

    pub fn let_cycles_pass(&self, count: u64) {
        let cycles = || self.status()["runtime"]["cycles"].as_u64().unwrap();
        let until = cycles() + count;
        wait_for("cycles to pass", || (cycles() >= until).then_some(()));
    }

    /// Waits until [`OVEN`] has been at rest for so long that the saved holding output is right.
    pub fn settle(&self) {
        wait_for("the oven to settle", || {
            self.call(&json!("save"));
            let saved = &self.state()["loops"]["oven"];
            (near(&saved["output"], 40.0, 0.02) && near(&saved["measurement"], 60.0, 0.02))
                .then_some(())
        });
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path("stderr")).unwrap_or_default()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.folder.path(name), text).unwrap();
    }

    /// Replaces the first `old` in the configuration.
    #[track_caller]
    pub fn edit(&self, old: &str, new: &str) {
        let text = self.folder.read("a.toml");
        assert!(text.contains(old), "there is no {old:?} to edit");
        self.write("a.toml", text.replacen(old, new, 1));
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(&self.folder.read(STATE)).unwrap()
    }

    /// Kills the daemon, and makes its state look as if that had been a power cut a week ago.
    pub fn cut_power_for_a_week(&mut self) {
        self.kill();
        let mut state = self.state();
        state["saved"]["boot_id"] = json!("an earlier boot");
        state["saved"]["unix_time"] =
            json!(state["saved"]["unix_time"].as_f64().unwrap() - 7.0 * 86_400.0);
        self.write(STATE, state.to_string());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}

/// A thread that goes on once this is dropped.
pub struct Frozen(libc::pid_t);

impl Frozen {
    #[allow(unsafe_code)]
    fn trace(&self, request: i64) -> bool {
        // SAFETY: the requests that are made here take no address and no data.
        unsafe { libc::ptrace(request as _, self.0, 0_usize, 0_usize) == 0 }
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        self.trace(libc::PTRACE_DETACH as _);
    }
}

pub fn near(value: &Value, expected: f64, band: f64) -> bool {
    value
        .as_f64()
        .is_some_and(|value| (value - expected).abs() <= band)
}

/// The fixture, as if it had just been saved.
pub fn fresh_fixture() -> Value {
    stamped_now(FIXTURE)
}

pub fn stamped_now(state: &str) -> Value {
    let mut state: Value = serde_json::from_str(state).unwrap();
    state["saved"]["boot_id"] = json!(
        fs::read_to_string("/proc/sys/kernel/random/boot_id")
            .unwrap()
            .trim()
    );
    state["saved"]["uptime"] =
        json!(Duration::from(clock_gettime(ClockId::CLOCK_BOOTTIME).unwrap()).as_secs_f64());
    state
}
