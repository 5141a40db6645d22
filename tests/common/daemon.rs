//! The real daemon in a temporary folder, and ways to wait for it.

#![allow(dead_code)]

use crate::common::deadtime;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(180);

#[track_caller]
pub fn wait_for<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self {
            code: output.status.code(),
            stdout,
            stderr,
        }
    }

    /// Asserts the exit status, and that each of `words` was said on either stream.
    #[track_caller]
    pub fn expect(self, code: i32, words: &[&str]) -> Self {
        let said = words
            .iter()
            .all(|word| self.stdout.contains(word) || self.stderr.contains(word));
        assert!(
            self.code == Some(code) && said,
            "expected status {code} and {words:?}, got {self:#?}"
        );
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// Where a test's files and its socket are.
pub struct Folder(TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files
            .iter()
            .for_each(|(name, text)| fs::write(folder.path(name), text).unwrap());
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The binary with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let (mut command, socket) = (deadtime(), self.path("control.sock"));
        command
            .current_dir(self.0.path())
            .args(arguments.split_whitespace());
        command
            .env("DEADTIME_RUNTIME__SOCKET", &socket)
            .env("DEADTIME_SOCKET", &socket);
        command
    }

    pub fn run(&self, arguments: &str) -> Ended {
        Ended::of(&mut self.command(arguments))
    }
}

pub struct Daemon {
    pub folder: Folder,
    child: Child,
}

impl Daemon {
    pub fn with(config: &str) -> Self {
        Self::start(Folder::with(&[("a.toml", config)]), "a.toml")
    }

    /// Returns once the daemon answers.
    pub fn start(folder: Folder, arguments: &str) -> Self {
        let file = |name| File::create(folder.path(name)).unwrap();
        let mut command = folder.command(&format!("run --json --trace trace.csv {arguments}"));
        let child = command
            .stdout(file("stdout"))
            .stderr(file("stderr"))
            .spawn()
            .unwrap();
        let mut daemon = Self { folder, child };
        wait_for("the daemon to answer", || {
            assert_eq!(daemon.child.try_wait().unwrap(), None, "the daemon ended");
            (daemon.ctl("status").code == Some(0)).then_some(())
        });
        daemon
    }

    pub fn ctl(&self, arguments: &str) -> Ended {
        self.folder.run(&format!("ctl {arguments}"))
    }

    pub fn status(&self) -> Value {
        self.ctl("status --json").expect(0, &[]).json()
    }

    /// The report of the loop `oven`, once it is as wanted.
    #[track_caller]
    pub fn oven_when(&self, what: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || {
            Some(self.status()["loops"]["oven"].take()).filter(&wanted)
        })
    }

    /// Waits until twenty looks in a row find `oven` in auto and within `band` of `level`.
    #[track_caller]
    pub fn holds(&self, level: f64, band: f64) {
        let mut looks = 0;
        wait_for("the loop to hold its setpoint", || {
            let oven = &self.status()["loops"]["oven"];
            let near = oven["measurement"]
                .as_f64()
                .is_some_and(|value| (value - level).abs() < band);
            looks = if near && oven["mode"] == "auto" {
                looks + 1
            } else {
                0
            };
            (looks == 20).then_some(())
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> Ended {
        self.signal(signal);
        let code = wait_for("the daemon to end", || self.child.try_wait().unwrap()).code();
        Ended {
            code,
            stdout: self.folder.read("stdout"),
            stderr: self.folder.read("stderr"),
        }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.folder.read("stderr"));
        }
    }
}

/// The time, setpoint, measurement and output of each of a loop's rows.
pub fn trace_of(trace: &str, name: &str) -> Vec<[f64; 4]> {
    let rows = trace
        .lines()
        .map(|line| line.split(',').collect::<Vec<_>>())
        .filter(|cells| cells[1] == name);
    rows.map(|cells| [0, 2, 3, 4].map(|column| cells[column].parse().unwrap()))
        .collect()
}
