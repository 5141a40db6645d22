//! Which panics the daemon survives.
//!
//! A thread that carries an output or keeps a loop's state cannot be trusted after a panic, so the daemon stops with
//! its outputs safe. A thread that only computes a job or serves a client owns nothing of the kind. A panic there
//! ends that piece of work and raises an alarm, and control goes on.

use std::cell::Cell;

thread_local! {
    static CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Declares that the calling thread only computes jobs or serves clients.
pub fn contain_in_this_thread() {
    CONTAINED.set(true);
}

/// Whether the daemon goes on after a panic in the calling thread.
pub fn is_contained() -> bool {
    CONTAINED.get()
}
