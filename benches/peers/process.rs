//! The real binary and the peers, as processes.

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// The SCHED_FIFO priority of the control thread, and of the peers that stand against it.
pub const PRIORITY: u8 = 80;

/// The first and the last CPU that may be used. What is measured runs on the last.
pub fn cpus() -> [usize; 2] {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    let cpus: Vec<usize> = (0..CpuSet::count())
        .filter(|&cpu| allowed.is_set(cpu) == Ok(true))
        .collect();
    [cpus[0], cpus[cpus.len() - 1]]
}

/// Runs `work` on a thread that has only that CPU, as the programs that it starts then do.
pub fn on_cpu<T: Send>(cpu: usize, work: impl FnOnce() -> T + Send) -> T {
    let pinned = || {
        let mut only = CpuSet::new();
        only.set(cpu)
            .and_then(|()| sched_setaffinity(Pid::from_raw(0), &only))
            .unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(pinned).join().unwrap())
}

pub fn pause(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(
            began.elapsed() < Duration::from_secs(120),
            "gave up waiting for {what}"
        );
        pause(0.05);
    }
}

/// Tries a command. The error is `cure`.
pub fn need(command: &mut Command, cure: &str) -> Result<(), String> {
    command
        .output()
        .is_ok_and(|output| output.status.success())
        .then_some(())
        .ok_or_else(|| cure.into())
}

pub fn need_real_time() -> Result<(), String> {
    need(
        &mut in_real_time(PRIORITY, "true"),
        "needs SCHED_FIFO: run as root, with util-linux installed",
    )
}

/// A program under SCHED_FIFO, on the CPU that is measured.
pub fn in_real_time(priority: u8, program: impl AsRef<Path>) -> Command {
    let mut command = Command::new("chrt");
    command
        .args([
            "--fifo",
            &priority.to_string(),
            "taskset",
            "-c",
            &cpus()[1].to_string(),
        ])
        .arg(program.as_ref());
    command
}

/// What a command that must succeed has printed.
pub fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

pub fn numbers(command: &mut Command) -> Vec<f64> {
    printed(command)
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect()
}

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("benches/peers")
        .join(name)
}

/// The Python that has this package.
pub fn python_with(package: &str) -> Result<String, String> {
    let python = std::env::var("PEER_PYTHON").unwrap_or("python3".into());
    let cure = format!("needs `pip install {package}`, in the Python that `PEER_PYTHON` names");
    need(
        Command::new(&python).args(["-c", &format!("import {package}")]),
        &cure,
    )
    .map(|()| python)
}

/// Builds one of the C programs in this folder.
pub fn compile(name: &str, flags: &[&str], cure: &str) -> Result<PathBuf, String> {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let mut cc = Command::new("cc");
    cc.args(["-O2", "-Wall", "-Wextra", "-Werror", "-o"])
        .arg(&program)
        .arg(source(name).with_extension("c"));
    need(cc.args(flags), cure).map(|()| program)
}

/// A child that is stopped when this is dropped.
pub struct Background(pub Child);

impl Background {
    fn terminate(&self) {
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            self.terminate();
            let _ = self.0.wait();
        }
    }
}

/// A configuration in a folder of its own.
pub struct Setup(TempDir);

impl Setup {
    /// `runtime` has more keys for that table.
    pub fn new(config: &str, runtime: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let cpu = cpus()[1];
        let socket = folder.path().join("control.sock");
        let usual = format!(
            "priority = {PRIORITY}\ncpu = {cpu}\nsocket = {socket:?}\nlisten = '127.0.0.1:0'"
        );
        fs::write(
            folder.path().join("a.toml"),
            format!("{config}\n[runtime]\n{usual}\n{runtime}"),
        )
        .unwrap();
        Self(folder)
    }

    /// The binary with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_deadtime"));
        command
            .env_clear()
            .current_dir(self.0.path())
            .args(arguments.split(' '));
        command
    }

    /// The report of a run.
    pub fn run(&self, seconds: f64) -> Value {
        serde_json::from_str(&printed(
            &mut self.command(&format!("run a.toml --json --duration {seconds}")),
        ))
        .unwrap()
    }

    /// Returns once the command has logged `words`.
    pub fn spawn(&self, arguments: &str, words: &str) -> Background {
        let [out, log] = ["out", "log"].map(|name| self.0.path().join(name));
        let mut command = self.command(arguments);
        command
            .stdin(Stdio::null())
            .stdout(File::create(out).unwrap())
            .stderr(File::create(&log).unwrap());
        let mut child = Background(command.spawn().unwrap());
        wait_for(words, || {
            let ended = child.0.try_wait().unwrap();
            let log = fs::read_to_string(&log).unwrap();
            assert!(
                ended.is_none() || log.contains(words),
                "`{arguments}` ended: {log}"
            );
            log.contains(words).then_some(())
        });
        child
    }

    /// Starts a daemon, which stops by itself after `seconds`.
    pub fn start(&self, seconds: f64) -> Daemon<'_> {
        let child = self.spawn(
            &format!("run a.toml --json --duration {seconds}"),
            "the dashboard is at",
        );
        Daemon { setup: self, child }
    }
}

pub struct Daemon<'a> {
    setup: &'a Setup,
    child: Background,
}

impl Daemon<'_> {
    pub fn status(&self) -> Value {
        serde_json::from_str(&printed(
            &mut self
                .setup
                .command("ctl --socket control.sock status --json"),
        ))
        .unwrap()
    }

    pub fn stop(self) -> Value {
        self.child.terminate();
        self.report()
    }

    /// Waits for its end.
    pub fn report(mut self) -> Value {
        assert!(self.child.0.wait().unwrap().success(), "the daemon failed");
        serde_json::from_slice(&fs::read(self.setup.0.path().join("out")).unwrap()).unwrap()
    }

    /// The most that has been resident.
    pub fn megabytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.0.id())).unwrap();
        let kibibytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        kibibytes.unwrap().trim().parse::<f64>().unwrap() * 1024e-6
    }

    /// The folder in /proc of the thread with that name.
    fn threads(&self, name: &str) -> Vec<PathBuf> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.0.id())).unwrap();
        let named = |path: &PathBuf| {
            fs::read_to_string(path.join("comm")).is_ok_and(|found| found.trim() == name)
        };
        let found: Vec<PathBuf> = threads
            .flatten()
            .map(|thread| thread.path())
            .filter(named)
            .collect();
        assert!(!found.is_empty(), "the daemon has no thread named {name}");
        found
    }

    fn thread(&self, name: &str) -> PathBuf {
        self.threads(name).remove(0)
    }

    /// The sum of these fields of `stat`, numbered as in proc(5), over all threads of that name.
    fn stat(&self, name: &str, fields: [usize; 2]) -> f64 {
        let of_thread = |thread: &PathBuf| {
            let stat = fs::read_to_string(thread.join("stat")).unwrap();
            let value = |field: &usize| {
                stat.split(' ')
                    .nth(field - 1)
                    .unwrap()
                    .parse::<f64>()
                    .unwrap()
            };
            fields.iter().map(value).sum::<f64>()
        };
        self.threads(name).iter().map(of_thread).sum()
    }

    /// Minor and major ones, of the control thread.
    pub fn page_faults(&self) -> f64 {
        self.stat("control", [10, 12])
    }

    pub fn cpu_seconds(&self, thread: &str) -> f64 {
        self.stat(thread, [14, 15]) / 100.0
    }

    /// Counts the control thread's for a second. A cycle has one sleep, so the sleeps count the cycles.
    pub fn system_calls_a_cycle(&self) -> Result<f64, String> {
        let mut perf = Command::new("perf");
        perf.args([
            "stat",
            "-x,",
            "-e",
            "raw_syscalls:sys_enter,syscalls:sys_enter_clock_nanosleep",
            "-t",
        ]);
        let output = perf
            .arg(self.thread("control").file_name().unwrap())
            .args(["sleep", "1"])
            .output();
        let text = output
            .map(|output| String::from_utf8_lossy(&output.stderr).into_owned())
            .unwrap_or_default();
        match text
            .lines()
            .filter_map(|line| line.split(',').next()?.parse().ok())
            .collect::<Vec<f64>>()[..]
        {
            [calls, sleeps] => Ok(calls / sleeps),
            _ => Err("counting system calls needs root, and `apt install linux-perf`".into()),
        }
    }
}

/// A number in a report's `runtime`, by a path such as `wakeup_us/p50`.
pub fn figure(report: &Value, path: &str) -> f64 {
    report["runtime"]
        .pointer(&format!("/{path}"))
        .and_then(Value::as_f64)
        .unwrap()
}
