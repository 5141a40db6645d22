//! A delay of whole samples.

/// A ring of the latest inputs.
#[derive(Clone, Debug)]
pub struct DelayLine {
    ring: Box<[f64]>,
    /// The index of the oldest input, which the next one replaces.
    oldest: usize,
}

impl DelayLine {
    pub fn new(samples: usize) -> Self {
        Self {
            ring: vec![0.0; samples + 1].into(),
            oldest: 0,
        }
    }

    /// Takes an input, and returns the delayed input and the one before that.
    #[inline]
    pub fn pass(&mut self, input: f64) -> [f64; 2] {
        let older = std::mem::replace(&mut self.ring[self.oldest], input);
        self.oldest += 1;
        if self.oldest == self.ring.len() {
            self.oldest = 0;
        }
        [self.ring[self.oldest], older]
    }

    pub fn fill(&mut self, input: f64) {
        self.ring.fill(input);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_delays_by_its_length() {
        let delays = [0, 1, 2, 7, 600, 3];
        let mut lines = delays.map(DelayLine::new);
        lines.iter_mut().for_each(|line| line.fill(-1.0));
        for k in 0..2000 {
            for (line, delay) in lines.iter_mut().zip(delays) {
                let past = |age: usize| (k as f64 - age as f64).max(-1.0);
                assert_eq!(line.pass(past(0)), [past(delay), past(delay + 1)]);
            }
        }
    }
}
