//! How the daemon's own servers reach the supervisor. Each has a thread, and none reaches the control thread.

use super::{Call, Incoming, Intent, LinkReport, Response};
use crate::config::Config;
use crate::panics::contain_in_this_thread;
use crate::supervisor::{Faceplate, Request};
use crossbeam_channel::{Sender, bounded};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// The calls of one server that may wait for their answers at once.
pub const MAX_WAITING: usize = 8;
/// A command takes a tick and a write to the disk. One that takes longer than this is left to finish by itself.
const COMMAND_PATIENCE: Duration = Duration::from_secs(5);
const STACK_BYTES: usize = 512 << 10;
/// However many clients there are, the supervisor shows them the loops this often at most.
const RENEWAL_TIME: Duration = Duration::from_millis(100);
/// Many loops take longer to show, so it waits that much longer for each this many.
const LOOPS_PER_RENEWAL: u32 = 200;

/// How long the servers may use what they were shown of that many loops.
pub fn renewal_time(loops: usize) -> Duration {
    RENEWAL_TIME * (1 + loops as u32 / LOOPS_PER_RENEWAL)
}

/// Runs a server on a thread of its own, for as long as the process lasts.
pub fn spawn_server<T>(
    name: &str,
    serve: impl AsyncFnOnce() -> T + Send + 'static,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MAX_WAITING)
        .on_thread_start(contain_in_this_thread)
        .thread_stack_size(STACK_BYTES)
        .build()?;
    let thread = std::thread::Builder::new()
        .name(name.into())
        .stack_size(STACK_BYTES);
    let body = move || {
        contain_in_this_thread();
        runtime.block_on(serve());
    };
    thread.spawn(body).map(drop)
}

/// Tells the supervisor why a link is down. A server tries again and again, so only a new problem is logged.
pub fn report_down(link: &watch::Sender<LinkReport>, address: impl ToString, problem: &str) {
    let before = link.send_replace(LinkReport::down(address, problem));
    if before.problem.as_deref() != Some(problem) {
        tracing::warn!("{problem}");
    }
}

/// Waits for the supervisor's answer. There is none if the daemon is stopping.
pub fn ask(calls: &Sender<Incoming>, call: Call, origin: String) -> Option<Response> {
    let (client, response) = bounded(1);
    calls.send(Incoming::new(call, origin, client)).ok()?;
    response.recv().ok()
}

/// All loops as the supervisor last showed them. A loop is shown anew before a command to it is answered.
pub struct Faceplates {
    pub config: Arc<Config>,
    pub loops: Vec<Faceplate>,
    pub renewed: Instant,
}

/// What came of a command.
pub enum Outcome {
    Done(String),
    Refused(super::Objection),
    /// The supervisor has not taken it, and never will.
    Busy,
    /// The supervisor has it, but has not answered in time.
    Pending,
}

/// A server's view of the loops, and its way to command them.
#[derive(Clone)]
pub struct Client {
    pub calls: Sender<Incoming>,
    pub faceplates: watch::Receiver<Faceplates>,
}

impl Client {
    /// Gives a command as `ctl` would.
    pub async fn command(
        &self,
        loop_index: usize,
        request: Request,
        origin: String,
        intent: Intent,
    ) -> Outcome {
        let name = self.faceplates.borrow().config.loops[loop_index]
            .config
            .name
            .clone();
        let (client, response) = bounded(1);
        let incoming = Incoming {
            intent,
            ..Incoming::new(Call::Loop { name, request }, origin, client)
        };
        let calls = self.calls.clone();
        let deadline = Instant::now() + COMMAND_PATIENCE;
        let wait = move || {
            if Instant::now() > deadline || calls.send_deadline(incoming, deadline).is_err() {
                return Outcome::Busy;
            }
            match response.recv_deadline(deadline) {
                Ok(Response::Done(words)) => Outcome::Done(words),
                Ok(Response::Refused(objection)) => Outcome::Refused(objection),
                Ok(Response::Busy) => Outcome::Busy,
                _ => Outcome::Pending,
            }
        };
        tokio::task::spawn_blocking(wait)
            .await
            .unwrap_or(Outcome::Pending)
    }
}
