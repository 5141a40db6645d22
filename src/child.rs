//! Starts a user's program, which must inherit none of the daemon's privileges.

use crate::settings::{Invalid, require};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

/// The program has a process group of its own, so Ctrl-C does not reach it, and its own children can be killed with it.
pub fn spawn(command: &mut Command) -> io::Result<Child> {
    command
        .env_remove("NOTIFY_SOCKET")
        .env_remove("WATCHDOG_USEC")
        .process_group(0);
    // With no hook before the exec this does not fork, which would make the control thread's next writes fault. So a
    // thread gives the privileges up first.
    let start = || {
        drop_privileges();
        command.spawn()
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(128 << 10)
            .spawn_scoped(scope, start)?;
        thread
            .join()
            .unwrap_or_else(|_| Err(io::Error::other("its thread panicked")))
    })
}

/// The service may send raw frames, and a device's thread runs under SCHED_FIFO.
#[allow(unsafe_code)]
pub fn drop_privileges() {
    let [clear_all, unused] = [libc::PR_CAP_AMBIENT_CLEAR_ALL as libc::c_ulong, 0];
    // SAFETY: both change only the calling thread. The first takes no address, and zeros are a valid `sched_param`.
    unsafe {
        libc::prctl(libc::PR_CAP_AMBIENT, clear_all, unused, unused, unused);
        libc::sched_setscheduler(0, libc::SCHED_OTHER, &std::mem::zeroed());
    }
}

/// Checks the value of a key `command`.
pub fn check(command: &[String]) -> Result<(), Invalid> {
    require(
        command.first().is_some_and(|program| !program.is_empty())
            && !command.concat().contains('\0'),
        "command",
        "must list a program and then its arguments, as in [\"/usr/local/bin/my-script\", \"kiln\"]",
    )
}

/// A warning, if the program is not there. A relative path starts from `directory`.
pub fn missing(program: &str, directory: &std::path::Path) -> Option<String> {
    use nix::unistd::{AccessFlags, access};
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders: Vec<_> = if program.contains('/') {
        vec![directory.into()]
    } else {
        std::env::split_paths(&path).collect()
    };
    let is_there = folders
        .iter()
        .any(|folder| access(&folder.join(program), AccessFlags::X_OK).is_ok());
    (!is_there).then(|| format!("{program:?} is no program that can be run; give its path, and each argument as an entry of its own"))
}
