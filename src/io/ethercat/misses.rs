//! Frames that missed their deadline: whether they came late or never, and what cures either.

use super::coalescing;
use super::plan::EtherCatPlan;
use crate::io::health::TroubleLog;
use crate::io::{Condition, Health, clock};
use crate::settings::rounded;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tracing::warn;

/// The frames are judged in spans of this length.
const SPAN: Duration = Duration::from_secs(1);
/// A loop rides out a missed frame now and then, as from a stall of the PC. More than this share is a problem.
const TOLERATED_SHARE: f64 = 0.1;

/// The control thread counts up, and the recovery thread takes the counts.
#[derive(Default)]
pub struct FrameCounts {
    pub sent: AtomicU64,
    pub missed: AtomicU64,
    /// These are the missed frames that did come back afterwards.
    pub late: AtomicU64,
}

pub struct MissWatch {
    /// How long the control thread waits for its frame.
    timeout: Duration,
    span_end: Duration,
    log: TroubleLog,
}

impl MissWatch {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            span_end: clock::now() + SPAN,
            log: TroubleLog::default(),
        }
    }

    /// At the end of each span, tells the log and the supervisor how its frames fared.
    pub fn judge(
        &mut self,
        counts: &FrameCounts,
        round_trip: Duration,
        plan: &EtherCatPlan,
        health: &Health,
    ) {
        let now = clock::now();
        if now < self.span_end {
            return;
        }
        self.span_end = now + SPAN;
        let [sent, missed, late] =
            [&counts.sent, &counts.missed, &counts.late].map(|count| count.swap(0, Relaxed));
        if sent == 0 {
            return;
        }
        let problem = (missed as f64 > TOLERATED_SHARE * sent as f64).then(|| {
            if 2 * late >= missed {
                format!("{late} of {sent} frames came back late: {}", self.late_cure(round_trip, plan))
            } else {
                format!(
                    "{} of {sent} frames were lost; check the cable, its shield and the coupler's power",
                    missed - late
                )
            }
        });
        match &problem {
            Some(words) => self.log.trouble(&plan.name, words),
            None => self
                .log
                .recovery(&plan.name, "frames come back in time again"),
        }
        health.offer(&Condition {
            // A late frame has confirmed its outputs, though too late for the loops.
            unconfirmed: missed == sent && late == 0,
            problem,
        });
    }

    /// Warns if the round trip that bring-up has measured leaves the loops no chance.
    pub fn foresee(&self, round_trip: Duration, plan: &EtherCatPlan) {
        if round_trip > self.timeout {
            warn!(
                device = plan.name,
                "frames will come back late: {}",
                self.late_cure(round_trip, plan)
            );
        }
    }

    fn late_cure(&self, round_trip: Duration, plan: &EtherCatPlan) -> String {
        let [timeout_us, round_trip_us] =
            [self.timeout, round_trip].map(|time| rounded(time.as_secs_f64() * 1e6));
        format!(
            "`timeout` allows {timeout_us} µs, and a round trip took {round_trip_us} µs at the start; switch interrupt \
             coalescing off with `{}`, or raise `timeout` and `sample_time`",
            coalescing::delays(&plan.interface)
                .unwrap_or_default()
                .cure(&plan.interface)
        )
    }
}
