//! A rough model of the plant, drawn on the way to the setpoint, in fixed memory at any time scale.
//!
//! It serves only to choose the relay's levels. Outputs and measurements count from the start of
//! the test, and are positive towards the setpoint. Times are in samples.

use nalgebra::{Matrix3, Vector3};

const BLOCKS: usize = 64;
/// The relay's own filter and the hold delay every plant by about this much.
const SHORTEST_DELAY: f64 = 2.0;

/// dy/dt = `rate`·u(t − `delay`) − `leak`·y + `drift`.
#[derive(Clone, Copy, Debug)]
pub struct RoughModel {
    pub rate: f64,
    pub leak: f64,
    pub drift: f64,
    pub delay: f64,
}

impl RoughModel {
    /// The output that holds a measurement.
    pub fn holding(&self, measurement: f64) -> f64 {
        (self.leak * measurement - self.drift) / self.rate
    }

    /// How far a unit of output carries the measurement before a switch takes effect.
    pub fn swing(&self) -> f64 {
        let decay = (self.leak * self.delay).max(1e-9);
        self.rate * self.delay * -(-decay).exp_m1() / decay
    }

    /// The proportional gain that damps the loop critically.
    pub fn critical_gain(&self) -> f64 {
        (-1.0 - self.leak * self.delay).exp() / (self.rate * self.delay)
    }
}

/// The running sums of the output and the measurement at the edges of blocks; when all are full,
/// neighbours merge.
#[derive(Clone, Debug)]
pub struct RunningSums {
    edges: [[f64; 2]; BLOCKS + 1],
    sums: [f64; 2],
    block_length: u64,
    samples: u64,
}

impl RunningSums {
    pub fn new() -> Self {
        Self {
            edges: [[0.0; 2]; BLOCKS + 1],
            sums: [0.0; 2],
            block_length: 1,
            samples: 0,
        }
    }

    /// Returns whether that completed a block.
    pub fn push(&mut self, output: f64, measurement: f64) -> bool {
        self.sums = [self.sums[0] + output, self.sums[1] + measurement];
        self.samples += 1;
        if !self.samples.is_multiple_of(self.block_length) {
            return false;
        }
        self.edges[self.full()] = self.sums;
        if self.full() == BLOCKS {
            (0..=BLOCKS / 2).for_each(|i| self.edges[i] = self.edges[2 * i]);
            self.block_length *= 2;
        }
        true
    }

    fn full(&self) -> usize {
        (self.samples / self.block_length) as usize
    }

    /// The mean output of the last whole block that is at least `age` old.
    pub fn output_ago(&self, age: f64) -> f64 {
        let length = self.block_length as f64;
        let edge = ((self.samples as f64 - age) / length) as usize;
        (self.edges[edge][0] - self.edges[edge.saturating_sub(1)][0]) / length
    }

    /// The best rough model, if there is one in which the output moves the measurement the right way.
    pub fn rough_model(&self) -> Option<RoughModel> {
        let delays = std::iter::successors(Some(SHORTEST_DELAY), |delay| Some(1.1 * delay));
        let span = self.samples as f64;
        let fits = delays
            .skip_while(|&delay| delay < span / 1000.0)
            .take_while(|&delay| delay < span);
        let (best, _) = fits
            .filter_map(|delay| self.fit(delay))
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        // The first moments of a response show nothing but its delay.
        (span > 1.5 * best.delay).then(|| self.corrected(best))
    }

    /// Adds what the rough model leaves unexplained of the last two delays to its drift, so that a stall
    /// short of the setpoint cannot last. While the output is changing, that is mostly a second lag.
    fn corrected(&self, rough_model: RoughModel) -> RoughModel {
        let length = self.block_length as f64;
        let end = self.full();
        let blocks = ((2.0 * rough_model.delay / length) as usize)
            .max(4)
            .min(end / 2);
        let mean = |edge: usize| (self.edges[edge][1] - self.edges[edge - 1][1]) / length;
        let now = self.row(end - 1, rough_model.delay);
        let then = self.row(end - 1 - blocks, rough_model.delay);
        let change = now - then;
        let explained = change.dot(&Vector3::new(
            rough_model.rate,
            rough_model.leak,
            rough_model.drift,
        ));
        let rest = (mean(end) - mean(end - blocks) - explained) / change[2];
        let unrest = rough_model.rate
            * (self.output_ago(0.0) - self.output_ago(4.0 * (rough_model.delay + length)));
        let trust = rest * rest / (rest * rest + unrest * unrest).max(f64::MIN_POSITIVE);
        RoughModel {
            drift: rough_model.drift + trust * rest,
            ..rough_model
        }
    }

    /// The integrals that `rate`, `leak` and `drift` multiply, up to the middle of a block.
    fn row(&self, block: usize, delay: f64) -> Vector3<f64> {
        let length = self.block_length as f64;
        let middle = block as f64 + 0.5;
        let then = (middle - delay / length).max(0.0);
        let [before, after] = [0, 1].map(|next| self.edges[then as usize + next][0]);
        let measured = 0.5 * (self.edges[block][1] + self.edges[block + 1][1]);
        Vector3::new(
            before + then.fract() * (after - before),
            -measured,
            middle * length,
        )
    }

    /// Least squares on the integral of the model's equation, and its cost.
    fn fit(&self, delay: f64) -> Option<(RoughModel, f64)> {
        let length = self.block_length as f64;
        let mut gram = Matrix3::zeros();
        let mut moment = Vector3::zeros();
        for (i, block) in self.edges[..=self.full()].windows(2).enumerate() {
            let row = self.row(i, delay);
            gram += row * row.transpose();
            moment += row * (block[1][1] - block[0][1]) / length;
        }
        let solve = |leaks: bool| {
            let used = Matrix3::from_diagonal(&Vector3::new(1.0, f64::from(leaks), 1.0));
            Some(
                (used * gram * used + (Matrix3::identity() - used))
                    .cholesky()?
                    .solve(&(used * moment)),
            )
        };
        // A response that is still gathering speed would pass for an unstable one.
        let weights = solve(true)
            .filter(|weights| weights[1] >= 0.0)
            .or_else(|| solve(false))?;
        let rough_model = RoughModel {
            rate: weights[0],
            leak: weights[1],
            drift: weights[2],
            delay,
        };
        (rough_model.rate > 0.0).then_some((rough_model, -weights.dot(&moment)))
    }
}
