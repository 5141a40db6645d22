//! Whether a level that can go no further will ever bring the next switch.
//!
//! The time at that level is cut into quarters. If the measurement settles like a lag, its moves from each quarter to
//! the next form a geometric series, whose sum says where it will come to rest.

use super::situation::Situation;

/// A plant has shown what a level does after this many delays, and quarters need this many samples.
const DELAYS: usize = 3;
const FEWEST_SAMPLES: usize = 16;
/// The means of two quarters differ by less than this many of their deviations, and this many digits, for noise alone.
const NOISE_DEVIATIONS: f64 = 4.0;
const NOISE_DIGITS: f64 = 0.25;
/// A series that fades more slowly than this cannot be summed with any trust.
const SLOWEST_FADING: f64 = 0.8;
/// Real plants have slow tails, so the sum must fall short by half, and the last move must be small beside the rest.
const SHORTFALL: f64 = 0.5;
const SMALL_MOVE: f64 = 0.1;
/// A turn looks like a stall for a moment, so a stall must last for this share of the time before it.
const PERSISTENCE: f64 = 0.5;
/// A measurement that goes the other way gets `no_response`, or this many delays if that is longer.
const LEAVING_DELAYS: usize = 40;

#[derive(Clone, Debug)]
pub struct StallWatch {
    since: usize,
    stalled_after: Option<usize>,
}

impl StallWatch {
    /// A watch on the level that has just begun.
    pub fn new(test: &Situation) -> Self {
        Self {
            since: test.now(),
            stalled_after: None,
        }
    }

    /// Takes each sample, with the plant's delay.
    pub fn has_stalled(&mut self, test: &Situation, delay: usize) -> bool {
        let waited = test.now() - self.since;
        if waited < (DELAYS * (delay.max(test.answer_time) + test.pulse_period)).max(FEWEST_SAMPLES)
        {
            return false;
        }
        let quarter = waited / 4;
        let [last, third, second] =
            [0, 1, 2].map(|back| test.distance(test.measurements.recent(quarter, back)));
        let earlier = second - third;
        let later = third - last;
        let noise = NOISE_DEVIATIONS * test.sensor.noise / (quarter as f64).sqrt()
            + NOISE_DIGITS * test.sensor.quantum();
        let fading = later / earlier;
        let falls_short = (0.0..SLOWEST_FADING).contains(&fading)
            && later.abs() * fading / (1.0 - fading) < SHORTFALL * last
            && later.abs() < SMALL_MOVE * last;
        let stalls = later.abs() <= noise || (falls_short && !test.has_slow_tail);
        self.stalled_after = stalls.then(|| self.stalled_after.unwrap_or(waited));
        let lasts =
            |after: usize| waited - after > FEWEST_SAMPLES + (PERSISTENCE * after as f64) as usize;
        let has_left =
            later < -noise && waited > (test.plan.no_response as usize).max(LEAVING_DELAYS * delay);
        self.stalled_after.is_some_and(lasts) || has_left
    }
}
