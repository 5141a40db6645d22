//! Standard output, which carries a command's result and nothing else.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;

/// This is the real one, once it has been taken away from foreign code.
static RESERVED: OnceLock<File> = OnceLock::new();

/// Sends all that an FMU prints to standard error, also what it flushes as the process ends.
pub fn reserve() {
    if let Ok(copy) = io::stdout().as_fd().try_clone_to_owned()
        && RESERVED.set(copy.into()).is_ok()
    {
        // If that fails, the FMU's lines are only in the wrong place.
        let _ = nix::unistd::dup2_stdout(io::stderr());
    }
}

/// A reader that has gone, as `head` does, is no error.
pub fn print(text: impl std::fmt::Display) {
    let _ = match RESERVED.get() {
        Some(mut file) => writeln!(file, "{text}"),
        None => writeln!(io::stdout(), "{text}"),
    };
}
