//! The log: to stderr, or under systemd to the journal with its fields and priorities.

use crate::log_queue::Queue;
use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_journald::{Priority, PriorityMappings};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

/// The daemon logs at most this many lines of each level in each window.
const BURST: u32 = 200;
const WINDOW: Duration = Duration::from_secs(10);

/// Only the daemon lives in real time, and so has times and a limit in its log. A command that `writes_outputs` to
/// real devices must never wait for its log.
pub fn init(level: LevelFilter, for_daemon: bool, writes_outputs: bool) {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = lines
        .with_ansi(std::io::stderr().is_terminal())
        .log_internal_errors(false);
    let priorities = PriorityMappings {
        info: Priority::Informational,
        ..PriorityMappings::new()
    };
    let output = match stderr_is_journal().then(tracing_journald::layer) {
        Some(Ok(journal)) => journal
            .with_field_prefix(None)
            .with_priority_mappings(priorities)
            .boxed(),
        _ if for_daemon => lines.boxed(),
        _ => lines.without_time().boxed(),
    };
    let writer = tracing_subscriber::registry()
        .with(output)
        .with(for_daemon.then(RateLimit::default))
        .with(level);
    let writer = tracing::Dispatch::new(writer);
    match writes_outputs.then(|| Queue::start(writer.clone())) {
        Some(Ok(queue)) => tracing_subscriber::registry()
            .with(queue)
            .with(level)
            .init(),
        // If no thread can be started, the daemon will soon fail too, and must be able to say so.
        Some(Err(_)) | None => writer.init(),
    }
}

/// The variable is inherited, so it counts only if it names this very stream.
fn stderr_is_journal() -> bool {
    let stream = std::fs::metadata("/proc/self/fd/2")
        .ok()
        .map(|stream| format!("{}:{}", stream.dev(), stream.ino()));
    stream.is_some() && stream == std::env::var("JOURNAL_STREAM").ok()
}

/// When the window began, and its lines of each level, so that chatter cannot crowd out an error.
#[derive(Default)]
struct RateLimit(Mutex<(Option<Instant>, [u32; 3])>);

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event, _: Context<S>) -> bool {
        let (began, counts) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if began.is_none_or(|began| began.elapsed() > WINDOW) {
            *began = Some(Instant::now());
            *counts = [0; 3];
        }
        let level = *event.metadata().level();
        let count =
            &mut counts[usize::from(level != Level::ERROR) + usize::from(level > Level::WARN)];
        *count = count.saturating_add(1);
        if *count == BURST + 1 {
            // A layer cannot log through itself.
            let _ = std::io::Write::write_all(
                &mut std::io::stderr(),
                format!("too many {level} lines; some are left out\n").as_bytes(),
            );
        }
        *count <= BURST
    }
}
