//! The changeover: the cycle goes on with levels on both sides of zero, so that one record shows heating and cooling.
//!
//! Between just two levels the two actuators would take turns, and nothing would tell their effects apart. So each side
//! has a plain level and a boosted one, and uses them in a rhythm of its own. A side that the cycle did not need is
//! plainly off. How strong it is is not known, so its boost starts small, and is sized by what it adds to the swing.

use super::cycle::Cycle;
use super::situation::Situation;
use crate::law::Limits;
use crate::law::relay::RelayFailure;

/// Which of its halves each side boosts, again and again. The first is plain, so that there is a swing to compare with.
const RHYTHMS: [[bool; 4]; 2] = [[false, true, true, false], [false, true, false, true]];
/// A first boost goes to this share of its actuator's range, and at least this share of the cycle's gap beyond the
/// plain level.
const FIRST_LEVEL: f64 = 0.08;
const FIRST_BOOST: f64 = 0.5;
/// A boost aims to add this share to the swing. It is resized by no more than these factors at a time.
const ADDED_SWING: f64 = 0.5;
const RESIZE: [f64; 2] = [0.5, 4.0];

/// Outputs are sizes here, away from zero.
#[derive(Clone, Copy, Debug)]
struct Side {
    plain: f64,
    boost: f64,
    range: f64,
    /// The halves that it has finished.
    halves: usize,
    /// The swing that its last plain half has left.
    plain_swing: f64,
}

impl Side {
    fn level(&self, is_boosted: bool) -> f64 {
        (self.plain + f64::from(is_boosted) * self.boost).min(self.range)
    }

    /// Takes the swing that its last half has left.
    fn learn(&mut self, swing: f64, was_boosted: bool) {
        if was_boosted {
            let added = (swing - self.plain_swing).max(f64::MIN_POSITIVE);
            let factor = Limits::between(RESIZE).clamp(ADDED_SWING * self.plain_swing / added);
            self.boost = (factor * self.boost).min(self.range);
        } else {
            self.plain_swing = swing;
        }
    }
}

#[derive(Clone, Debug)]
pub struct Changeover {
    /// It pushes a level that is late, and finds one that has stalled.
    pub cycle: Cycle,
    /// The heating, and the cooling.
    sides: [Side; 2],
}

impl Changeover {
    /// Takes over from a cycle that has just switched.
    pub fn new(test: &Situation, cycle: Cycle) -> Self {
        let Limits { low, high } = cycle.levels;
        let side = |level: f64, range: f64| Side {
            plain: level.max(0.0),
            boost: match level {
                ..=0.0 => FIRST_LEVEL * range,
                _ => (FIRST_LEVEL * range - level).max(FIRST_BOOST * (high - low)),
            },
            range,
            halves: 0,
            plain_swing: 0.0,
        };
        let mut this = Self {
            sides: [side(high, test.limits.high), side(-low, -test.limits.low)],
            cycle,
        };
        this.set_levels();
        this
    }

    /// Takes a sample. An actuator that was not needed so far, and makes the switch late, must not be pushed further.
    pub fn follow(&mut self, test: &mut Situation) -> Result<(), RelayFailure> {
        let is_cooling = test.side < 0.0;
        let is_new = self.sides[usize::from(is_cooling)].plain == 0.0
            && test.active(self.cycle.levels) != 0.0;
        let (_, was_pushed) = self.cycle.half_so_far();
        self.cycle.follow(test)?;
        if is_new && !was_pushed && self.cycle.half_so_far().1 {
            return Err(RelayFailure::WrongSide { is_cooling });
        }
        Ok(())
    }

    /// Takes a switch, after which `test` has the new side.
    pub fn switched(&mut self, test: &mut Situation) {
        let next = usize::from(test.side < 0.0);
        let (swing, was_pushed) = self.cycle.half_so_far();
        // The plant goes on for a delay after a switch, so a level's swing shows in the half that follows it.
        if let Some(last) = self.sides[next].halves.checked_sub(1) {
            self.sides[next].learn(swing, RHYTHMS[next][last % 4]);
        }
        let ended = &mut self.sides[1 - next];
        ended.halves += 1;
        if was_pushed {
            let Limits { low, high } = self.cycle.levels;
            ended.plain = ended.plain.max([-low, high][next]);
        }
        self.cycle.switched(test);
        self.set_levels();
    }

    fn set_levels(&mut self) {
        let [heating, cooling] =
            [0, 1].map(|i| self.sides[i].level(RHYTHMS[i][self.sides[i].halves % 4]));
        self.cycle.levels = Limits {
            low: -cooling,
            high: heating,
        };
    }
}
