//! A small set that can be copied, for a loop's status.

/// Some of a loop's interlocks or alarms, each by its place in the plan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u32);

impl Flags {
    /// A loop has at most this many interlocks, and as many alarms.
    pub const CAPACITY: usize = u32::BITS as usize;

    /// Whether the one at that place is among them.
    #[inline]
    pub fn contains(self, place: usize) -> bool {
        self.0 & Self::bit(place) != 0
    }

    /// Puts the one at that place in, or takes it out.
    #[inline]
    pub fn set(&mut self, place: usize, is_in: bool) {
        if is_in {
            self.0 |= Self::bit(place);
        } else {
            self.0 &= !Self::bit(place);
        }
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Their places, in rising order.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..Self::CAPACITY).filter(move |&place| self.contains(place))
    }

    #[inline]
    fn bit(place: usize) -> u32 {
        if place < Self::CAPACITY {
            1 << place
        } else {
            0
        }
    }
}

impl FromIterator<usize> for Flags {
    fn from_iter<I: IntoIterator<Item = usize>>(places: I) -> Self {
        Self(
            places
                .into_iter()
                .fold(0, |bits, place| bits | Self::bit(place)),
        )
    }
}
