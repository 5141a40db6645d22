//! What makes the daemon stop or reload: signals and panics.

use crate::panics;
use libc::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXCPU};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Each of these would kill or freeze the process with its outputs on, and none is a request to stop.
const IGNORED: [libc::c_int; 12] = [
    libc::SIGTSTP,
    libc::SIGTTIN,
    libc::SIGTTOU,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGVTALRM,
    libc::SIGPROF,
    libc::SIGIO,
    libc::SIGPWR,
    libc::SIGSTKFLT,
    libc::SIGXFSZ,
];
/// A thread that has panicked waits this long for its message to be written.
const PANIC_MESSAGE_WAIT: Duration = Duration::from_millis(200);

#[derive(Clone, Default)]
pub struct Stop {
    /// The control thread reads this itself, so it stops even if the supervisor cannot.
    pub wanted: Arc<AtomicBool>,
    /// A panic is the reason.
    pub panicked: Arc<AtomicBool>,
    /// There has been a panic that the daemon survives.
    pub survived_panic: Arc<AtomicBool>,
    pub hangup: Arc<AtomicBool>,
}

impl Stop {
    /// SIGHUP stops a daemon that has no files to reload.
    pub fn on_signal_or_panic(reloads: bool) -> Result<Self, String> {
        let stop = Self::default();
        for signal in [SIGTERM, SIGINT, SIGQUIT, SIGXCPU, SIGHUP] {
            let flag = if signal == SIGHUP && reloads {
                &stop.hangup
            } else {
                &stop.wanted
            };
            signal_hook::flag::register(signal, flag.clone())
                .map_err(|error| format!("cannot handle signal {signal}: {error}"))?;
        }
        IGNORED
            .into_iter()
            .chain(libc::SIGRTMIN()..=libc::SIGRTMAX())
            .for_each(ignore);
        let flags = stop.clone();
        std::panic::set_hook(Box::new(move |panic| {
            if panics::is_contained() {
                flags.survived_panic.store(true, Relaxed);
            } else {
                flags.panicked.store(true, Relaxed);
                flags.wanted.store(true, Relaxed);
            }
            print(panic);
        }));
        Ok(stop)
    }
}

#[allow(unsafe_code)]
fn ignore(signal: libc::c_int) {
    // SAFETY: ignoring a signal installs no handler.
    unsafe { libc::signal(signal, libc::SIG_IGN) };
}

/// Writes from another thread, since stderr may be blocked and this one may still owe the plant its safe outputs.
fn print(panic: &std::panic::PanicHookInfo) {
    let thread = std::thread::current();
    let text = format!(
        "thread '{}' {panic}\n{}\n",
        thread.name().unwrap_or_default(),
        std::backtrace::Backtrace::capture()
    );
    let (done, written) = crossbeam_channel::bounded::<()>(0);
    let _ = std::thread::Builder::new().spawn(move || {
        let _ = std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes());
        drop(done);
    });
    let _ = written.recv_timeout(PANIC_MESSAGE_WAIT);
}

/// Once the outputs are safe, a signal may end the process at once, as it does any other.
pub fn let_signals_kill() {
    for signal in [SIGTERM, SIGINT] {
        let _ = signal_hook::flag::register_conditional_default(
            signal,
            Arc::new(AtomicBool::new(true)),
        );
    }
}
