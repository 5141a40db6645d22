//! The check for a loop that has no model: a loop-break time, as temperature controllers have.
//!
//! It doubts a reading that stands still for that long with the output at its limit. An output that has wound up only
//! part of the way gets longer, since a long dead time looks the same until it is over.

use super::probe::{Probe, ProbePlan};
use super::{Block, Finding, LEAST_HEADWAY, SHORTEST_BLOCK, Settings};
use crate::law::Gains;
use crate::law::relay::Relay;

/// A plant that its gains suit answers within this many integral times.
const INTEGRAL_TIMES: f64 = 2.0;
/// With no integral action the gains say nothing of the plant's speed, and it gets this many samples.
const SAMPLES_WITHOUT_INTEGRAL: f64 = 1000.0;
/// In a relay test a plant gets this many times what its first response took.
const RESPONSE_TIMES: f64 = 6.0;
/// Gains that were set by hand may not suit the plant at all, so the wait is at least this long.
const SHORTEST_SECONDS: f64 = 30.0;
const SHORTEST_SAMPLES: f64 = 20.0;
/// The wait is judged in this many blocks.
const BLOCKS: f64 = 32.0;
/// A rise of the output by less than this share of its range may be lost in a valve's stiction.
const LEAST_RISE: f64 = 0.15;
/// A probe lasts as long as the silence did, in case that was a dead time, but at most this many waits.
const LONGEST_PROBE_WAITS: f64 = 10.0;
/// Each probe that is answered makes the next wait this much longer, so that a setpoint out of reach gets few.
const BACKOFF: f64 = 4.0;

/// The loop-break time for gains that were set by hand, in samples.
pub fn loop_break_for_gains(gains: &Gains, sample_time: f64) -> f64 {
    let integral_samples = match gains {
        Gains::Pid(gains) => gains.ti() / sample_time,
        Gains::Predictive(gains) => gains.kp / gains.ki,
    };
    if integral_samples.is_finite() {
        INTEGRAL_TIMES * integral_samples.abs()
    } else {
        SAMPLES_WITHOUT_INTEGRAL
    }
}

/// The loop-break time for a relay test, in samples. Until the plant has plainly responded it is `no_response`.
pub fn loop_break_for_test(relay: &Relay) -> f64 {
    relay
        .response_samples()
        .map_or(relay.no_response() as f64, |samples| {
            RESPONSE_TIMES * samples as f64
        })
}

#[derive(Clone, Debug, Default)]
pub struct LoopBreak {
    /// The level at which the reading has stood.
    still_at: Option<f64>,
    /// The output when the reading last made headway. What has been added since is unanswered.
    output_then: f64,
    /// The samples for which such output has been unanswered, and the same weighted by the square of its size.
    silence: f64,
    weighted_silence: f64,
    /// The probes that were answered since the loop last held its setpoint.
    answered_probes: i32,
    unanswered: bool,
}

impl LoopBreak {
    /// The wait in samples, given the loop-break time if one is known.
    pub fn wait(loop_break: Option<f64>, settings: &Settings) -> Option<f64> {
        let shortest = (SHORTEST_SECONDS / settings.sample_time).max(SHORTEST_SAMPLES);
        settings
            .guard
            .patience
            .or(loop_break.map(|samples| samples.max(shortest)))
    }

    pub fn block_length(wait: Option<f64>) -> u32 {
        ((wait.unwrap_or(0.0) / BLOCKS) as u32).max(SHORTEST_BLOCK)
    }

    /// Whether the reading has stood still for too long after a move of the output.
    pub fn is_unanswered(&self) -> bool {
        self.unanswered
    }

    /// Takes a block whose reading has answered a probe.
    pub fn answered(&mut self, block: &Block) {
        self.answered_probes += 1;
        self.output_then = block.output;
        self.stand_at(block);
    }

    fn stand_at(&mut self, block: &Block) {
        self.still_at = Some(block.level);
        self.silence = 0.0;
        self.weighted_silence = 0.0;
        self.unanswered = false;
    }

    pub fn judge(&mut self, block: &Block, wait: Option<f64>, settings: &Settings) -> Finding {
        let error = block.setpoint - block.level;
        let least = block.noise_band.max(LEAST_HEADWAY * error.abs());
        let movement = self.still_at.map(|level| block.level - level);
        if block.touched || movement.is_none_or(|movement| block.changed && movement.abs() > least)
        {
            if block.touched {
                self.answered_probes = 0;
            }
            if block.touched
                || !block.in_control
                || movement.is_none_or(|movement| movement * error > 0.0)
            {
                self.output_then = block.output;
            }
            self.stand_at(block);
            return Finding::Sound;
        }
        let output_then = self.output_then;
        let Some(wait) = wait.map(|wait| wait * BACKOFF.powi(self.answered_probes)) else {
            return Finding::Sound;
        };

        let side = match (block.in_test, block.in_control) {
            (true, _) => block.output - settings.safe,
            (false, true) => error * settings.direction,
            (false, false) => block.output - output_then,
        };
        let side = side.signum();
        // A relay has no integral that would wind it up, so whatever it gives is all that it has.
        let gives_all =
            block.in_test || (block.in_control && settings.is_at_limit(side, block.output));
        let rise = if gives_all {
            1.0
        } else {
            side * (block.output - output_then) / settings.range
        };
        let excess = side * (block.output - settings.safe) / settings.range;
        let is_pushing = settings.is_hazardous(side) && rise.min(excess) > LEAST_RISE;
        if is_pushing {
            self.silence += block.samples;
            self.weighted_silence += block.samples * rise * rise;
        }
        self.unanswered = is_pushing && self.weighted_silence > wait;
        if !(self.unanswered && block.in_control) {
            return Finding::Sound;
        }
        let plan = ProbePlan {
            side,
            output: block.output,
            cap: settings.up_to(side, block.output).clamp(output_then)
                - side * LEAST_RISE * settings.range,
            level: block.level,
            answer: least,
            waits: [wait / 2.0, self.silence.min(LONGEST_PROBE_WAITS * wait)],
        };
        Finding::Doubt(Probe::new(plan, settings))
    }
}
