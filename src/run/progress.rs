//! Progress on stderr: one line that is rewritten on a terminal, and a line now and then in a log.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

pub struct ProgressLine {
    on_terminal: bool,
    shown: Instant,
}

impl ProgressLine {
    pub fn new() -> Self {
        Self {
            on_terminal: stderr().is_terminal(),
            shown: Instant::now(),
        }
    }

    pub fn show(&mut self, words: impl FnOnce() -> String) {
        let interval = Duration::from_millis(if self.on_terminal { 100 } else { 2000 });
        if self.shown.elapsed() > interval && tracing::enabled!(tracing::Level::INFO) {
            self.shown = Instant::now();
            // The cursor goes back to the start, so that a line of the log writes over this one.
            let _ = write!(
                stderr(),
                "{}{}",
                words(),
                if self.on_terminal { "\x1b[K\r" } else { "\n" }
            );
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        let _ = write!(stderr(), "{}", if self.on_terminal { "\x1b[K" } else { "" });
    }
}
