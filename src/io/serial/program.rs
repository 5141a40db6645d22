//! A program whose standard input and output stand in for a device's port, such as a bridge to a maker's library.
//!
//! Dropping it closes its input, which is its sign to make its outputs safe and to end. One that does not is killed.

use crate::io::clock;
use crate::log_queue::Throttle;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

/// It may take this long before it first reads, to load its library and find its device.
pub const START_TIME: Duration = Duration::from_secs(10);
/// It has this long to end by itself.
const END_TIME: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(2);
/// A longer line of its standard error is cut in two.
const LONGEST_COMPLAINT: u64 = 500;
/// A minute's lines of its standard error that are logged, which is enough for a traceback.
const MOST_COMPLAINTS: u64 = 30;

#[derive(Clone, Debug)]
pub struct ProgramSettings {
    /// The program and its arguments.
    pub command: Vec<String>,
    pub directory: PathBuf,
    /// It outlasts a restart, so that a program that keeps failing fills no log.
    complaints: Arc<Throttle>,
}

impl ProgramSettings {
    pub fn new(command: Vec<String>, directory: PathBuf) -> Self {
        let complaints = Arc::new(Throttle::allowing(MOST_COMPLAINTS));
        Self {
            command,
            directory,
            complaints,
        }
    }
}

pub struct Program {
    child: Child,
    /// It is `None` only while this is dropped.
    input: Option<ChildStdin>,
    output: ChildStdout,
    has_started: bool,
    /// When it was last seen to have read all that it was sent.
    caught_up_at: Duration,
}

impl Program {
    pub fn start(settings: &ProgramSettings) -> Result<Self, String> {
        let name = &settings.command[0];
        let mut command = Command::new(name);
        command
            .args(&settings.command[1..])
            .current_dir(&settings.directory);
        // Python would otherwise keep its replies until it has many.
        command.env("PYTHONUNBUFFERED", "1");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut start = || {
            let mut child = crate::child::spawn(&mut command)?;
            let pipes = child
                .stdin
                .take()
                .zip(child.stdout.take())
                .zip(child.stderr.take());
            let ((input, output), errors) = pipes.ok_or(ErrorKind::BrokenPipe)?;
            let unblocked = fcntl(&input, FcntlArg::F_SETFL(OFlag::O_NONBLOCK));
            let this = Self {
                child,
                input: Some(input),
                output,
                has_started: false,
                caught_up_at: clock::now(),
            };
            unblocked?;
            log_complaints(errors, name.clone(), settings.complaints.clone()).map(|()| this)
        };
        start().map_err(|error: io::Error| {
            format!(
                "cannot start {name:?} in {}: {error}; check `command`",
                settings.directory.display()
            )
        })
    }

    /// A program that leaves its input unread for `timeout` has hung. Old outputs must not wait there for it to wake.
    pub fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        if self.has_read_all() {
            self.caught_up_at = clock::now();
        } else if clock::now() > self.caught_up_at + timeout {
            return Err(io::Error::other("it does not read its input"));
        }
        let written = self
            .input
            .as_ref()
            .ok_or(ErrorKind::BrokenPipe)?
            .write_all(bytes);
        written.map_err(|error| {
            if error.kind() == ErrorKind::BrokenPipe {
                self.ending()
            } else {
                error
            }
        })?;
        let deadline = clock::now() + START_TIME;
        while !(self.has_started || self.has_read_all()) {
            if self.child.try_wait()?.is_some() {
                return Err(self.ending());
            } else if clock::now() > deadline {
                return Err(io::Error::other(format!(
                    "it has not read its input within {START_TIME:?} of its start"
                )));
            }
            std::thread::sleep(LOOK_EVERY);
        }
        self.has_started = true;
        Ok(())
    }

    pub fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        let mut ready = [PollFd::new(self.output.as_fd(), PollFlags::POLLIN)];
        if ppoll(&mut ready, Some(patience.into()), None)? == 0 {
            return Err(ErrorKind::TimedOut.into());
        }
        match self.output.read(buffer)? {
            0 => Err(self.ending()),
            count => Ok(count),
        }
    }

    #[allow(unsafe_code)]
    fn has_read_all(&self) -> bool {
        let mut unread: libc::c_int = 0;
        // SAFETY: this request writes one int.
        let asked = |input: &ChildStdin| unsafe {
            libc::ioctl(input.as_raw_fd(), libc::FIONREAD, &raw mut unread)
        };
        self.input.as_ref().map(asked) == Some(0) && unread == 0
    }

    fn wait_for_end(&mut self) -> Option<std::process::ExitStatus> {
        let deadline = clock::now() + END_TIME;
        loop {
            match self.child.try_wait() {
                Ok(None) if clock::now() < deadline => std::thread::sleep(LOOK_EVERY),
                ended => return ended.ok().flatten(),
            }
        }
    }

    /// Why a pipe has closed.
    fn ending(&mut self) -> io::Error {
        let status = self.wait_for_end();
        io::Error::other(status.map_or("it has closed its pipe".into(), |status| {
            format!("it has ended with {status}")
        }))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.input = None;
        self.wait_for_end();
        // A script's own children go with it, or one of them might keep the device.
        let _ = killpg(Pid::from_raw(self.child.id() as i32), Signal::SIGKILL);
        self.wait_for_end();
    }
}

/// The thread ends with the program.
fn log_complaints(errors: ChildStderr, name: String, complaints: Arc<Throttle>) -> io::Result<()> {
    let pass_on = move || {
        // It must not keep the priority of the device's thread, since the program may write without a pause.
        crate::child::drop_privileges();
        let (mut errors, mut line) = (BufReader::new(errors), Vec::new());
        while errors
            .by_ref()
            .take(LONGEST_COMPLAINT)
            .read_until(b'\n', &mut line)
            .is_ok_and(|count| count > 0)
        {
            let words = String::from_utf8_lossy(&line).replace(char::is_control, " ");
            complaints.warn(format_args!("{name} says: {}", words.trim_end()));
            line.clear();
        }
    };
    std::thread::Builder::new()
        .name("stderr".into())
        .stack_size(128 << 10)
        .spawn(pass_on)
        .map(drop)
}
