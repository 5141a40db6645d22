//! The cycle: the relay switches around the setpoint, and its levels are kept fit for that.
//!
//! It needs no model. Over a whole period the mean output holds the setpoint, and the swing shows what a step does.
//! Levels that are about right are left alone, since the limit-cycle methods need periods that agree.

use super::situation::Situation;
use super::stall::StallWatch;
use crate::law::Limits;
use crate::law::relay::RelayFailure;

/// The first push as a share of the gap between the levels. Each further one is twice the last.
const FIRST_PUSH: f64 = 0.3;
/// The same for a measurement that is still going away, under a level that does not even hold it.
const LEAVING_PUSH: f64 = 0.6;
/// A poor model may leave the levels close together and far off, so the gap counts as at least this share of how far the
/// output has been from its start.
const LEAST_GAP: f64 = 0.3;
/// The step is resized if it is off by this factor, and then by at most the second.
const MISSIZED: f64 = 1.5;
const LARGEST_RESIZE: f64 = 3.0;
/// The levels are centred anew if the holding output is nearer to one of them than this share of their gap.
const OFF_CENTRE: f64 = 0.2;
/// A half-period of fewer samples than this shows too little, so the band is widened to this many times the swing, but
/// to no more than this share of `max_deviation`.
const SHORTEST_HALF: usize = 6;
const WIDENING: f64 = 1.5;
const WIDEST_BAND: f64 = 0.25;

/// The time from one switch to the next.
#[derive(Clone, Copy, Debug, Default)]
struct Half {
    start: usize,
    /// The greatest distance from the setpoint, and how long after the start it came.
    peak: f64,
    peak_after: usize,
    /// The last push that it needed, if any.
    push: f64,
}

#[derive(Clone, Debug)]
pub struct Cycle {
    pub levels: Limits,
    /// The samples that the measurement takes to turn after a switch.
    pub delay: usize,
    from_cold: f64,
    least_gap: f64,
    half: Half,
    /// The half before, unless this is the first.
    last_half: Option<Half>,
    /// When the level last changed.
    level_since: usize,
    stall: StallWatch,
}

impl Cycle {
    /// `from_cold` is as for [`Situation::step_size`], and `tried` is how far the output has been from its start.
    pub fn new(test: &Situation, levels: Limits, delay: usize, from_cold: f64, tried: f64) -> Self {
        Self {
            levels,
            delay: delay.max(1),
            from_cold,
            least_gap: LEAST_GAP * tried,
            half: Half {
                start: test.now(),
                ..Half::default()
            },
            last_half: None,
            level_since: test.now(),
            stall: StallWatch::new(test),
        }
    }

    /// The greatest distance from the setpoint since the last switch, and whether the level has needed a push.
    pub fn half_so_far(&self) -> (f64, bool) {
        (self.half.peak, self.half.push > 0.0)
    }

    /// Takes a sample.
    pub fn follow(&mut self, test: &mut Situation) -> Result<(), RelayFailure> {
        let deviation = test.side * (test.setpoint - test.measurement());
        if deviation > self.half.peak {
            self.half.peak = deviation;
            self.half.peak_after = test.now() - self.half.start;
        }
        if test.can_push(self.levels) {
            if test.is_late(self.level_since, self.delay) {
                self.push(test);
            }
        } else if self.stall.has_stalled(test, self.delay) {
            if test.hysteresis() != test.widened_hysteresis || test.widened_hysteresis == 0.0 {
                return Err(test.stalled());
            }
            test.widened_hysteresis /= 2.0;
            self.stall = StallWatch::new(test);
        }
        Ok(())
    }

    /// Takes a switch, after which `test` has the new side.
    pub fn switched(&mut self, test: &mut Situation) {
        let half = std::mem::replace(
            &mut self.half,
            Half {
                start: test.now(),
                ..Half::default()
            },
        );
        let length = test.now() - half.start;
        // A load that holds the measurement off makes the peak late too, so the delay at most doubles. Pushes one way and
        // then the other are no load's doing: they came too soon.
        let was_hasty = self.last_half.is_some_and(|before| before.push > 0.0);
        let turned_after = match (half.push > 0.0, was_hasty) {
            (false, _) => half.peak_after,
            (true, true) => length,
            (true, false) => 0,
        };
        self.delay = self
            .delay
            .min(length)
            .max(turned_after.min(2 * self.delay))
            .max(1);
        if length < SHORTEST_HALF {
            let widest = test
                .plan
                .max_deviation
                .map_or(f64::INFINITY, |most| WIDEST_BAND * most);
            test.widened_hysteresis = (WIDENING * half.peak).min(widest);
        }
        if let Some(before) = self.last_half.replace(half)
            && test.adapts()
            && test.switches.is_multiple_of(2)
        {
            self.resize(test, [before, half]);
        }
        self.level_since = test.now();
        self.stall = StallWatch::new(test);
    }

    /// Takes a level that is late further. The holding output lies about at that level, or beyond it, so both move.
    pub fn push(&mut self, test: &Situation) {
        let gap = (self.levels.high - self.levels.low).max(self.least_gap);
        let level = test.active(self.levels);
        let share = if test.progress(self.delay).1 < 0.0 {
            LEAVING_PUSH
        } else {
            FIRST_PUSH
        };
        self.half.push = (share * gap).max(2.0 * self.half.push);
        let pushed = test.limits.clamp(level + test.side * self.half.push);
        let other = level - test.side * (1.0 - FIRST_PUSH) * gap;
        self.levels = Limits::between([other, pushed]);
        self.level_since = test.now();
        self.stall = StallWatch::new(test);
    }

    /// Sizes and centres the levels by the period that has just ended.
    fn resize(&mut self, test: &Situation, halves: [Half; 2]) {
        let start = halves[0].start;
        let peak = (halves[0].peak + halves[1].peak) / (1.0 + test.share_back());
        let holding = self.levels.clamp(test.drives.mean(start..test.now()));
        let [below, above] = [holding - self.levels.low, self.levels.high - holding];
        let step = below.max(above).max(f64::MIN_POSITIVE);
        // The hysteresis is no part of what a step does, but a plant with no lag passes it at once.
        let swing = (peak - test.hysteresis()).max(peak / 2.0);
        let wanted = test.step_size(swing / step, holding, test.first_side(), self.from_cold);
        // In a period that needed a push, the swing is a load's, and a smaller step would only give way to it.
        let was_pushed = halves.iter().any(|half| half.push > 0.0);
        let wanted = if was_pushed { wanted.max(step) } else { wanted };
        let is_missized = wanted > MISSIZED * step || step > MISSIZED * wanted;
        if is_missized || below.min(above) < OFF_CENTRE * (below + above) {
            let step =
                test.first_side() * wanted.clamp(step / LARGEST_RESIZE, step * LARGEST_RESIZE);
            let levels = Limits::between([holding - test.share_back() * step, holding + step]);
            self.levels = test.limits.narrowed(levels);
        }
    }
}
