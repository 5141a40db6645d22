//! One run of the command.

use crate::config::NotifySettings;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The command is looked at this often.
const LOOK_EVERY: Duration = Duration::from_millis(5);
/// This much of what it writes to standard error goes into the alarm.
const COMPLAINT_BYTES: usize = 200;

/// Runs it with `line` on its standard input. The error says what it did, as in "ended with …".
pub fn run(settings: &NotifySettings, line: &str, gives_up: &AtomicBool) -> Result<(), String> {
    let mut command = Command::new(&settings.command[0]);
    command
        .args(&settings.command[1..])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut child = crate::child::spawn(&mut command)
        .map_err(|error| format!("cannot be started ({error})"))?;
    if let Some(mut stdin) = child.stdin.take() {
        // The line fits in the pipe, and a command need not read it.
        let _ = fcntl(&stdin, FcntlArg::F_SETFL(OFlag::O_NONBLOCK));
        let _ = stdin.write_all(line.as_bytes());
    }
    let began = Instant::now();
    let mut complaint = Vec::new();
    if let Some(stderr) = &child.stderr {
        let _ = fcntl(stderr, FcntlArg::F_SETFL(OFlag::O_NONBLOCK));
    }
    loop {
        let ended = child
            .try_wait()
            .map_err(|error| format!("is lost ({error})"))?;
        listen(&mut child, &mut complaint);
        match ended {
            Some(status) if status.success() => return Ok(()),
            Some(status) => {
                let said = String::from_utf8_lossy(&complaint).replace(char::is_control, " ");
                return Err(format!("ended with {status} {}", said.trim())
                    .trim_end()
                    .into());
            }
            None if began.elapsed() > settings.timeout.duration() || gives_up.load(Relaxed) => {
                // A script's own children go with it.
                let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
                let _ = child.wait();
                return Err(format!("did not end within {} s", settings.timeout.0));
            }
            None => std::thread::sleep(LOOK_EVERY),
        }
    }
}

/// Empties the pipe, so that a talkative command is not held up by it.
fn listen(child: &mut Child, complaint: &mut Vec<u8>) {
    if let Some(stderr) = &mut child.stderr {
        let _ = stderr.take(1 << 16).read_to_end(complaint);
        complaint.truncate(COMPLAINT_BYTES);
    }
}
