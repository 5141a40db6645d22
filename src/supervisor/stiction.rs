//! Whether a valve sticks, from the windows that have been examined.
//!
//! A load can make one window look like stiction, but at a size that is a matter of chance. So it takes several
//! windows that agree on the size.

use crate::monitor::Slip;
use std::collections::VecDeque;

/// The latest windows that are compared.
const WINDOWS: usize = 6;
/// Stiction is named once this many of them have this much evidence. Sound valves in noise give about 1.1.
const PROOFS: [(usize, f64); 2] = [(2, 2.0), (3, 1.4)];
/// Two sizes agree if the logarithm of their ratio is below this.
const AGREEMENT: f64 = 0.25;
/// Less than this share of the output's range is usual in a sound valve.
const WORTH_NAMING: f64 = 0.012;
/// After this many windows with no sign of it, stiction is over. A valve can rest in a good place for a long time.
const QUIET_WINDOWS: u32 = 24;
/// With this much evidence, a detune waits for more; but no more often than this in a row.
const SUSPICIOUS: f64 = 1.25;
const MOST_WAITS: u32 = 4;
/// A swing of the output over more of its range than this does not wait on a mere suspicion.
const HARMLESS_SWING: f64 = 0.25;
/// Stiction swings the output by up to this many times its size.
const SWING_OVER_SIZE: f64 = 4.0;

#[derive(Default)]
pub struct Stiction {
    /// Oldest first.
    windows: VecDeque<Option<Slip>>,
    /// Its size, once it is named.
    size: Option<f64>,
    quiet_windows: u32,
    waits: u32,
}

impl Stiction {
    pub fn size(&self) -> Option<f64> {
        self.size
    }

    /// Whether it is named, or the latest window plainly looked like it.
    pub fn is_suspected(&self) -> bool {
        let latest = self.windows.back().copied().flatten();
        self.size.is_some() || latest.is_some_and(|slip| slip.evidence > PROOFS[0].1)
    }

    /// Takes what a new window has shown, in a loop whose output has that span.
    pub fn take(&mut self, slip: Option<Slip>, span: f64) {
        let slip = slip.filter(|slip| slip.size >= WORTH_NAMING * span);
        self.windows
            .drain(..self.windows.len().saturating_sub(WINDOWS - 1));
        self.windows.push_back(slip);
        self.quiet_windows += 1;
        if let Some(newest) = slip.filter(|slip| slip.evidence > PROOFS[1].1) {
            let slips = self.windows.iter().flatten();
            let agreeing = slips.filter(|slip| agree(slip.size, newest.size));
            let is_proof = |(count, evidence): (usize, f64)| {
                agreeing
                    .clone()
                    .filter(|slip| slip.evidence > evidence)
                    .count()
                    >= count
            };
            if PROOFS.into_iter().any(is_proof) {
                let clearest = agreeing.max_by(|a, b| a.evidence.total_cmp(&b.evidence));
                self.size = clearest.map(|slip| slip.size);
            }
            if self.size.is_some_and(|size| agree(size, newest.size)) {
                self.quiet_windows = 0;
            }
        }
        self.size.take_if(|_| self.quiet_windows > QUIET_WINDOWS);
    }

    /// Whether stiction, named or suspected, accounts for an oscillation. `slip` is from the window that has it.
    pub fn excuses(&mut self, slip: Option<Slip>, span: f64) -> bool {
        let Some(slip) = slip else { return false };
        if let Some(size) = self.size {
            return explains(size, slip.swing);
        }
        let is_suspect = slip.evidence > SUSPICIOUS
            && slip.swing < HARMLESS_SWING * span
            && explains(slip.size, slip.swing);
        self.waits = if is_suspect { self.waits + 1 } else { 0 };
        (1..=MOST_WAITS).contains(&self.waits)
    }
}

/// Whether stiction of that size can swing the output so far.
pub fn explains(size: f64, swing: f64) -> bool {
    swing <= SWING_OVER_SIZE * size
}

fn agree(size: f64, other: f64) -> bool {
    (size / other).ln().abs() < AGREEMENT
}
