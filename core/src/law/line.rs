//! A delay of whole samples.

use bytes::BytesMut;
use std::mem::replace;

/// Lines up to this size are worth moving together.
const PAGE_BYTES: usize = 4096;

type Cell = [u8; size_of::<f64>()];

#[derive(Clone, Debug)]
pub struct Line {
    /// A ring that is filled from its end. It is bytes, since these can be a part of a block that many lines share.
    ring: BytesMut,
    /// Where the next input goes.
    oldest: usize,
}

impl Line {
    pub fn new(samples: usize) -> Self {
        Self { ring: BytesMut::zeroed((samples + 1) * size_of::<Cell>()), oldest: samples }
    }

    /// Returns the delayed input, and the one before it.
    #[inline(always)]
    pub fn pass(&mut self, input: f64) -> [f64; 2] {
        let (cells, input) = (self.ring.as_chunks_mut().0, input.to_ne_bytes());
        let [newer, older] = if let [.., newer, oldest] = &mut cells[..=self.oldest] {
            self.oldest -= 1;
            [*newer, replace(oldest, input)]
        } else {
            std::hint::cold_path();
            self.oldest = cells.len() - 1;
            let older = replace(&mut cells[0], input);
            [cells[self.oldest], older]
        };
        [f64::from_ne_bytes(newer), f64::from_ne_bytes(older)]
    }

    /// True at least once in that many samples.
    #[inline(always)]
    pub fn once_in(&self, samples: usize) -> bool {
        self.oldest.is_multiple_of(samples)
    }

    pub fn fill(&mut self, input: f64) {
        self.ring.as_chunks_mut().0.fill(input.to_ne_bytes());
    }

    /// Asks the processor for what the next sample needs.
    #[inline(always)]
    pub fn prefetch(&self) {
        let newer = self.ring.as_ptr().cast::<Cell>().wrapping_add(self.oldest).wrapping_sub(1);
        branches::prefetch_read_data::<_, 0>(newer);
    }

    /// Moves short lines side by side. Spread over the heap, each would cost the lookup of a page at every sample.
    pub fn pack(mut lines: Vec<&mut Self>) {
        lines.retain(|line| line.ring.len() < PAGE_BYTES);
        let mut block = BytesMut::with_capacity(lines.iter().map(|line| line.ring.len()).sum());
        for line in lines {
            block.extend_from_slice(&line.ring);
            line.ring = block.split();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_delays_by_its_length_before_and_after_it_is_packed() {
        let delays = [0, 1, 2, 7, 600, 3];
        let mut lines = delays.map(Line::new);
        lines.iter_mut().for_each(|line| line.fill(-1.0));
        for k in 0..2000 {
            if k == 100 {
                Line::pack(lines.iter_mut().collect());
                assert_eq!(lines[3].ring.as_ptr_range().end, lines[5].ring.as_ptr());
            }
            for (line, delay) in lines.iter_mut().zip(delays) {
                let past = |age: usize| (k as f64 - age as f64).max(-1.0);
                assert_eq!(line.pass(past(0)), [past(delay), past(delay + 1)]);
            }
        }
    }
}
