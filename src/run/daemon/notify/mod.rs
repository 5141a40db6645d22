//! Tells a person, by running the command of `[notify]` for each change. It has a thread of its own, so a command
//! that hangs holds up nothing but the next message.

mod command;
mod queue;

use crate::config::NotifySettings;
use crate::io::clock;
use crate::supervisor::{AlarmCode, Notice, NoticeKind};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, never};
use queue::{MOST_WAITING, Queue};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

pub struct Messenger {
    /// `None` if there is no command.
    running: Option<Running>,
    /// How each run of the command went.
    pub results: Receiver<Result<(), String>>,
}

struct Running {
    notices: Sender<Notice>,
    tells_of_profiles: bool,
    /// Has a command that is still running killed.
    gives_up: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

/// What the command reads.
#[derive(serde::Serialize)]
struct Message<'a> {
    #[serde(flatten)]
    notice: &'a Notice,
    /// Whether the plant is an emulated one, in `hil`.
    test: bool,
}

impl Messenger {
    pub fn start(settings: Option<NotifySettings>, is_test: bool) -> Result<Self, String> {
        let Some(settings) = settings else {
            return Ok(Self {
                running: None,
                results: never(),
            });
        };
        let (notices, incoming) = bounded(MOST_WAITING);
        let (done, results) = bounded(MOST_WAITING);
        let gives_up = Arc::new(AtomicBool::new(false));
        let tells_of_profiles = settings.profiles;
        let flag = gives_up.clone();
        let thread = std::thread::Builder::new()
            .name("notify".into())
            .stack_size(256 << 10)
            .spawn(move || deliver(&settings, is_test, &incoming, &done, &flag))
            .map_err(|error| format!("cannot start the thread that notifies: {error}"))?;
        let running = Running {
            notices,
            tells_of_profiles,
            gives_up,
            thread,
        };
        Ok(Self {
            running: Some(running),
            results,
        })
    }

    /// Passes the news on, if it is of a kind that people are told of.
    pub fn send(&self, notice: &Notice) {
        let Some(running) = &self.running else { return };
        let is_wanted = match notice.kind {
            // The command's own failure would only make it fail again.
            NoticeKind::Alarm => notice.code.parse() != Ok(AlarmCode::NotifyFailed),
            NoticeKind::Interlock | NoticeKind::Fault => true,
            NoticeKind::Profile => running.tells_of_profiles,
            NoticeKind::Command | NoticeKind::Tuning | NoticeKind::Daemon => false,
        };
        if is_wanted {
            let _ = running.notices.try_send(notice.clone());
        }
    }
}

impl Drop for Messenger {
    fn drop(&mut self) {
        if let Some(running) = self.running.take() {
            drop(running.notices);
            super::let_finish(&running.thread);
            running.gives_up.store(true, Relaxed);
            super::let_finish(&running.thread);
        }
    }
}

/// Runs until the daemon stops, and no message is due.
fn deliver(
    settings: &NotifySettings,
    is_test: bool,
    incoming: &Receiver<Notice>,
    results: &Sender<Result<(), String>>,
    gives_up: &AtomicBool,
) {
    let mut queue = Queue::new(settings, clock::now());
    while !gives_up.load(Relaxed) {
        let wait = queue
            .next_due()
            .map_or(Duration::MAX, |due| due.saturating_sub(clock::now()));
        match incoming.recv_timeout(wait) {
            Ok(notice) => queue.push(notice, clock::now()),
            Err(RecvTimeoutError::Disconnected) if !wait.is_zero() => return,
            Err(_) => {}
        }
        incoming
            .try_iter()
            .take(MOST_WAITING)
            .for_each(|notice| queue.push(notice, clock::now()));
        let send = |notice: &Notice| {
            let message = Message {
                notice,
                test: is_test,
            };
            let line = serde_json::to_string(&message).unwrap_or_default() + "\n";
            let result = command::run(settings, &line, gives_up);
            let is_sent = result.is_ok();
            let _ = results.try_send(result.map_err(|problem| {
                format!("nobody may have been told of an alarm, since {:?} {problem}; see `notify.command`", settings.command[0])
            }));
            (is_sent, clock::now())
        };
        queue.send_next(clock::now(), send);
    }
}
