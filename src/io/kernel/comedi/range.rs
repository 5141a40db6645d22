//! The ranges of an analog channel, and the way between its counts and volts or milliamperes.

use crate::law::Limits;

/// The kernel gives the ends in millionths, so they may miss a user's by this much.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    /// Its number on its channel.
    pub index: u8,
    /// The values of the count 0 and of the highest.
    pub ends: Limits,
    pub highest_count: u32,
    pub is_volts: bool,
    /// Its ends are multiples of a reference that is wired to the board.
    pub is_external: bool,
}

impl Range {
    pub fn covers(&self, ends: [f64; 2]) -> bool {
        ends.iter()
            .all(|&end| (self.ends.clamp(end) - end).abs() <= ROUNDING)
    }

    /// A count at an end may stand for anything beyond it, so it is a broken sensor, unless the signal is `stated` to
    /// go that far.
    pub fn value(&self, count: u32, stated: Option<[f64; 2]>) -> f64 {
        let Limits { low, high } = self.ends;
        let value = low + (high - low) * f64::from(count) / f64::from(self.highest_count);
        let is_expected =
            stated.is_some_and(|ends| ends.iter().any(|end| (end - value).abs() <= ROUNDING));
        let is_on_scale = (1..self.highest_count).contains(&count);
        if is_on_scale || is_expected {
            value
        } else {
            f64::INFINITY
        }
    }

    pub fn count(&self, value: f64) -> u32 {
        let Limits { low, high } = self.ends;
        ((self.ends.clamp(value) - low) / (high - low) * f64::from(self.highest_count)).round()
            as u32
    }
}

impl std::fmt::Display for Range {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let unit = match (self.is_external, self.is_volts) {
            (true, _) => "times the reference",
            (false, true) => "V",
            (false, false) => "mA",
        };
        write!(
            f,
            "{}: {} to {} {unit}",
            self.index, self.ends.low, self.ends.high
        )
    }
}

/// The range with that `index`, or else the narrowest that covers the `ends`, or with none of those the widest. A
/// channel that has ranges in volts is not given one in milliamperes unasked. The error has the cure.
pub fn choose(
    ranges: &[Range],
    index: Option<u8>,
    ends: Option<[f64; 2]>,
) -> Result<Range, String> {
    let has_volts = ranges
        .iter()
        .any(|range| range.is_volts && !range.is_external);
    let is_allowed = |range: &&Range| match index {
        Some(index) => range.index == index,
        None => range.is_volts == has_volts && !range.is_external,
    };
    let width = |range: &Range| range.ends.high - range.ends.low;
    let by_width = |a: &&Range, b: &&Range| width(a).total_cmp(&width(b));
    let allowed = ranges
        .iter()
        .filter(is_allowed)
        .filter(|range| width(range) > 0.0 && range.highest_count > 0);
    let chosen = match ends {
        Some(ends) => allowed.filter(|range| range.covers(ends)).min_by(by_width),
        None => allowed.max_by(by_width),
    };
    chosen.copied().ok_or_else(|| {
        let all: Vec<String> = ranges.iter().map(Range::to_string).collect();
        format!("no range fits; set `raw` to the signal's ends, and perhaps `device_range`, from these: {}", all.join("; "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn range(index: u8, ends: [f64; 2], is_volts: bool) -> Range {
        let ends = Limits::between(ends);
        Range {
            index,
            ends,
            highest_count: 4095,
            is_volts,
            is_external: false,
        }
    }

    #[test]
    fn the_narrowest_range_in_volts_that_fits_is_chosen() {
        let external = Range {
            is_external: true,
            ..range(4, [0.0, 1.0], true)
        };
        let ranges = [
            range(0, [-10.0, 10.0], true),
            range(1, [-2.048, 2.048], true),
            range(2, [0.0, 5.0], true),
            range(3, [0.0, 20.0], false),
            external,
        ];
        let chosen = |index, ends| choose(&ranges, index, ends).map(|range| range.index).ok();
        assert_eq!(
            [[0.0, 1.0], [5.0, 0.0], [-3.0, 0.0], [4.0, 20.0]].map(|ends| chosen(None, Some(ends))),
            [Some(1), Some(2), Some(0), None]
        );
        assert_eq!(
            [
                chosen(None, None),
                chosen(Some(3), Some([4.0, 20.0])),
                chosen(Some(1), Some([0.0, 5.0]))
            ],
            [Some(0), Some(3), None]
        );
    }

    #[test]
    fn a_count_at_an_end_is_a_reading_only_if_the_signal_goes_there() {
        let range = range(0, [0.0, 5.0], true);
        assert_eq!(
            [0, 4095].map(|count| range.value(count, Some([0.0, 4.0]))),
            [0.0, f64::INFINITY]
        );
        assert_eq!(
            [0, 819, 4096].map(|count| range.value(count, None)),
            [f64::INFINITY, 1.0, f64::INFINITY]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn a_value_comes_back_within_half_a_count_and_never_wraps(value in -30.0..30.0) {
            let range = range(0, [-10.0, 10.0], true);
            let back = range.value(range.count(value), Some([-10.0, 10.0]));
            prop_assert!((back - f64::clamp(value, -10.0, 10.0)).abs() <= 10.0 / 4095.0 + 1e-12);
        }
    }
}
