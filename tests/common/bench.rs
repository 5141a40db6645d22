//! An emulated instrument on a pty, whose signals a test sets and reads.

#![allow(dead_code)]

use crate::daemon::{Folder, wait_for};
use deadtime_hil::serial::{Instrument, Outlet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

pub struct Wired {
    pub instrument: Box<dyn Instrument>,
    /// It hears, but its replies are lost.
    pub mute: bool,
}

/// Serves until it is dropped.
pub struct Bench(Arc<Mutex<Wired>>);

impl Bench {
    /// The pty is `port` in the folder.
    pub fn new(folder: &Folder, instrument: impl Instrument + 'static) -> Self {
        let mut outlet = Outlet::pty(&folder.path("port"), 115_200).unwrap();
        let wired = Arc::new(Mutex::new(Wired {
            instrument: Box::new(instrument),
            mute: false,
        }));
        let (served, began) = (Arc::downgrade(&wired), Instant::now());
        std::thread::spawn(move || {
            while let Some(wired) = served.upgrade() {
                let (bytes, peer) = outlet.receive(Duration::from_millis(2));
                let Ok(mut wired) = wired.lock() else { return };
                let reply = Some(wired.instrument.exchange(&bytes, began.elapsed()))
                    .filter(|_| !wired.mute);
                drop(wired);
                outlet.send(&reply.unwrap_or_default(), peer);
            }
        });
        Self(wired)
    }

    pub fn wired(&self) -> MutexGuard<'_, Wired> {
        self.0.lock().unwrap()
    }

    pub fn set_inputs(&self, raw: &[f64]) {
        raw.iter()
            .enumerate()
            .for_each(|(input, &raw)| self.wired().instrument.set_input(input, raw));
    }

    pub fn outputs<const N: usize>(&self) -> [f64; N] {
        let wired = self.wired();
        std::array::from_fn(|output| wired.instrument.output(output))
    }

    #[track_caller]
    pub fn outputs_become<const N: usize>(&self, raw: [f64; N]) {
        wait_for(&format!("the outputs {raw:?}"), || {
            (self.outputs() == raw).then_some(())
        });
    }
}
