//! What makes the daemon stop or reload: signals and panics.

use crate::panics;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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
        for signal in [SIGTERM, SIGINT, SIGQUIT, SIGHUP] {
            let flag = if signal == SIGHUP && reloads { &stop.hangup } else { &stop.wanted };
            signal_hook::flag::register(signal, flag.clone())
                .map_err(|error| format!("cannot handle signal {signal}: {error}"))?;
        }
        let flags = stop.clone();
        let print = std::panic::take_hook();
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
