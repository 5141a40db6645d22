//! How a loop takes up its work: at its first good reading, and after missed samples.

use super::ControlLoop;
use crate::control::guard::{Past, Start};
use crate::control::state::{Event, Selected};

/// After more missed samples than this, the law tracks the held output for a sample before it steps again.
const SHORT_GAP_SAMPLES: u64 = 50;
/// A gap this much longer than the dead time takes too long to step through, so the law starts afresh.
const LONG_GAP_SAMPLES: u64 = 1000;

impl ControlLoop {
    /// Puts the law at rest at a good reading.
    pub(super) fn start(&mut self, measurement: f64) {
        let resume = self.pending_start.unwrap_or_default();
        let mut history = Past::Unknown;
        if let Some(output) = resume.output {
            if !self.state.needs_reset() {
                // If the plant has cooled since the earlier run, less output holds it.
                let rise = measurement - resume.measurement.unwrap_or(measurement);
                let models = self.tuned.as_ref().and_then(|tuned| tuned.fopdts);
                let side = usize::from(output < 0.0);
                let limits = self.plan.side_limits()[side];
                let holding =
                    limits.clamp(output + models.map_or(0.0, |models| models[side].holding(rise)));
                self.output.held = if self.state.selected() == Selected::Auto {
                    holding
                } else {
                    self.output.manual
                };
                self.smoothed_input = self.output.held;
                history = match self.state.selected() {
                    Selected::Auto => Past::Resumed {
                        output,
                        measurement: resume.measurement.unwrap_or(measurement),
                    },
                    Selected::Manual => Past::Rested(self.output.held),
                };
            }
        } else if let Some(inner) = self.inner {
            // An outer loop starts from where its inner loop is, and so waits until that has a reading.
            if inner.level.is_none() {
                return self.transition(Event::OutOfStep);
            }
            self.track_inner();
            self.smoothed_input = self.output.held;
            history = Past::Rested(self.output.held);
        }
        self.pending_start = None;
        self.guards.start(Start {
            measurement,
            setpoint: self.setpoint.aim(&self.plan).unwrap_or(measurement),
            history,
        });
        let rest_output = self.output.held - self.compensation.output;
        self.rest_output = Some(rest_output);
        if let Some(tuned) = &mut self.tuned {
            tuned.law.rest(
                measurement - self.compensation.expected_deviation,
                rest_output,
            );
        }
    }

    /// Advances the law's models over the missed samples, with nothing integrated.
    pub(super) fn bridge_gap(&mut self) {
        let missed = self.missed;
        let own = self.plant_input() - self.compensation.output;
        self.recent.skip(missed, own);
        for _ in 0..missed.min(LONG_GAP_SAMPLES) {
            self.run_guard(None);
        }
        if missed > SHORT_GAP_SAMPLES {
            self.transition(Event::OutOfStep);
            // A device's watchdog may have let the plant cool meanwhile.
            self.setpoint.restart_ramp();
            self.filter.restart();
        }
        let Some(tuned) = &mut self.tuned else { return };
        if missed > tuned.law.delay_samples() + LONG_GAP_SAMPLES {
            return self.restart_law();
        }
        for _ in 0..(missed as f64 * self.pace.flow.min(1.0)) as u64 {
            tuned.law.coast(own);
        }
    }
}
