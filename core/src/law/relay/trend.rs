//! How the distance to the next switch has developed, in fixed memory at any time scale.

const BLOCKS: usize = 32;

/// Sums over blocks of samples; when all are full, neighbours merge.
#[derive(Clone, Debug)]
pub struct TrendEstimator {
    sums: [f64; BLOCKS],
    full: usize,
    block_length: u64,
    pub samples: u64,
}

/// The last three quarters of the time so far.
#[derive(Clone, Copy, Debug)]
pub struct Trend {
    /// The distance closed from the second quarter to the third.
    pub earlier: f64,
    /// The distance closed from the third quarter to the fourth.
    pub later: f64,
    /// The mean distance in the fourth.
    pub distance: f64,
    /// Samples in a quarter.
    pub quarter: f64,
}

impl TrendEstimator {
    pub fn new() -> Self {
        Self {
            sums: [0.0; BLOCKS],
            full: 0,
            block_length: 1,
            samples: 0,
        }
    }

    /// Gives a trend each time that a block is complete.
    pub fn push(&mut self, distance: f64) -> Option<Trend> {
        self.sums[self.full] += distance;
        self.samples += 1;
        if !self.samples.is_multiple_of(self.block_length) {
            return None;
        }
        self.full += 1;
        if self.full == BLOCKS {
            self.sums = std::array::from_fn(|i| {
                self.sums
                    .get(2 * i..2 * i + 2)
                    .map_or(0.0, |pair| pair[0] + pair[1])
            });
            self.full = BLOCKS / 2;
            self.block_length *= 2;
        }
        let blocks = self.full / 4;
        let quarter = (blocks as u64 * self.block_length) as f64;
        let mean = |back: usize| {
            self.sums[self.full - back * blocks..][..blocks]
                .iter()
                .sum::<f64>()
                / quarter
        };
        (blocks >= 2).then(|| Trend {
            earlier: mean(3) - mean(2),
            later: mean(2) - mean(1),
            distance: mean(1),
            quarter,
        })
    }
}

impl Trend {
    /// Distance closed a sample.
    pub fn speed(&self) -> f64 {
        self.later / self.quarter
    }

    /// Whether the measurement is coming to rest well short of the switch.
    /// `floor` is the change that noise alone can make.
    pub fn stalls(&self, floor: f64) -> bool {
        let change = self.later.abs();
        let decay = self.later / self.earlier;
        let fading =
            (0.0..0.8).contains(&decay) && change * decay / (1.0 - decay) < 0.5 * self.distance;
        change <= floor || (fading && change < 0.1 * self.distance)
    }
}
