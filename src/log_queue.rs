//! The daemon's log goes through a queue, so that a reader who has stopped holds up nobody but the log's own thread.

use crossbeam_channel::{Sender, bounded};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};
use tracing::field::{Field, Visit};
use tracing::{Dispatch, Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

/// This many lines wait for the reader. Any more are dropped, and counted.
const LINES: usize = 1024;
/// At the end the reader gets this long to take what is waiting.
const LAST_WAIT: Duration = Duration::from_secs(2);
/// A peer that keeps making mistakes gets this many warnings in each spell.
const USUAL_WARNINGS: u64 = 5;
const SPELL: Duration = Duration::from_secs(60);

static QUEUE: OnceLock<Sender<Entry>> = OnceLock::new();
static DROPPED: AtomicU64 = AtomicU64::new(0);

enum Entry {
    Line(Level, Line),
    /// The thread answers when it gets this far.
    Flush(Sender<()>),
}

#[derive(Default)]
struct Line {
    message: String,
    loop_name: Option<String>,
    device: Option<String>,
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "message" => self.message.insert_str(0, value),
            "loop" | "r#loop" => self.loop_name = Some(value.into()),
            "device" => self.device = Some(value.into()),
            name => self.message += &format!(" {name}={value}"),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// The layer that puts each line into the queue.
pub struct Queue(Sender<Entry>);

impl Queue {
    /// Starts the thread that hands the lines to `writer`, which may block.
    pub fn start(writer: Dispatch) -> std::io::Result<Self> {
        let (entries, queue) = bounded(LINES);
        let write_all = move || {
            let _writer = tracing::dispatcher::set_default(&writer);
            let mut reported = 0;
            for entry in &queue {
                match entry {
                    Entry::Line(level, line) => write(level, &line),
                    Entry::Flush(done) => _ = done.send(()),
                }
                if queue.is_empty() && dropped_lines() > reported {
                    let lost = dropped_lines() - reported;
                    reported += lost;
                    tracing::warn!(
                        "{lost} lines were dropped, since the log's reader did not take them"
                    );
                }
            }
        };
        std::thread::Builder::new()
            .name("log".into())
            .stack_size(256 << 10)
            .spawn(write_all)?;
        Ok(Self(QUEUE.get_or_init(|| entries).clone()))
    }
}

impl<S: Subscriber> Layer<S> for Queue {
    fn on_event(&self, event: &Event, _: Context<S>) {
        let mut line = Line::default();
        event.record(&mut line);
        if self
            .0
            .try_send(Entry::Line(*event.metadata().level(), line))
            .is_err()
        {
            DROPPED.fetch_add(1, Relaxed);
        }
    }
}

fn write(
    level: Level,
    Line {
        message,
        loop_name,
        device,
    }: &Line,
) {
    // A call site has its level fixed when it is compiled.
    macro_rules! at {
        ($level:expr) => {
            tracing::event!(
                $level,
                r#loop = loop_name.as_deref(),
                device = device.as_deref(),
                "{message}"
            )
        };
    }
    match level {
        Level::ERROR => at!(Level::ERROR),
        Level::WARN => at!(Level::WARN),
        Level::INFO => at!(Level::INFO),
        Level::DEBUG => at!(Level::DEBUG),
        Level::TRACE => at!(Level::TRACE),
    }
}

/// The lines that found the queue full.
pub fn dropped_lines() -> u64 {
    DROPPED.load(Relaxed)
}

/// Waits until the lines so far are written. Returns false if the reader has stopped.
pub fn flush() -> bool {
    let (done, written) = bounded(1);
    QUEUE.get().is_none_or(|queue| {
        queue.send_timeout(Entry::Flush(done), LAST_WAIT).is_ok()
            && written.recv_timeout(LAST_WAIT).is_ok()
    })
}

/// Logs warnings that a peer or a program causes, so few that it cannot fill the log.
#[derive(Debug)]
pub struct Throttle {
    most: u64,
    /// When the present spell began, and its warnings so far.
    spell: Mutex<Option<(Instant, u64)>>,
}

impl Default for Throttle {
    fn default() -> Self {
        Self::allowing(USUAL_WARNINGS)
    }
}

impl Throttle {
    /// It logs that many in a minute.
    pub fn allowing(most: u64) -> Self {
        Self {
            most,
            spell: Mutex::default(),
        }
    }

    pub fn warn(&self, words: std::fmt::Arguments) {
        let mut spell = self.spell.lock().unwrap_or_else(PoisonError::into_inner);
        spell.take_if(|(began, _)| began.elapsed() > SPELL);
        let (_, count) = spell.get_or_insert((Instant::now(), 0));
        *count += 1;
        if *count < self.most {
            tracing::warn!("{words}");
        } else if *count == self.most {
            tracing::warn!("{words}; more of this kind are left out for up to {SPELL:?}");
        }
    }
}
