//! Where the plant must be, given the last trusted reading and the output since.
//!
//! The model is an FOPDT with a load at its input. The load is what the readings leave unexplained, filtered. It is
//! taken over only together with a trusted reading, so it cannot follow a windup.

use super::Fopdt;

/// A dead time is this many blocks, unless they would be too short.
pub const BLOCKS_PER_DELAY: f64 = 8.0;
/// Blocks have a whole number of samples, so a dead time can be somewhat more of them.
const PAST_OUTPUTS: usize = 12;
/// The load is filtered over this many dead times, since an FOPDT is wrong about anything quicker. A plant with a
/// shorter lag comes to rest sooner, and by then its load must be known, so its filter is that lag.
const LOAD_FILTER_DELAYS: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Estimate {
    /// What the sensor should read now.
    pub expected: f64,
    /// What it will read once the output that is on its way has arrived.
    pub ahead: f64,
    /// The last trusted reading, and the load at that time.
    pub trusted: f64,
    pub load: f64,
    /// The load according to all readings, trusted or not.
    apparent_load: f64,
    last_level: Option<f64>,
    /// The mean output of each block, newest first.
    outputs: [f64; PAST_OUTPUTS],
}

/// The model, sampled in blocks.
#[derive(Clone, Copy, Debug)]
pub struct BlockModel {
    pub fopdt: Fopdt,
    pub block_length: u32,
    delay_blocks: usize,
    response: f64,
}

impl BlockModel {
    pub fn new(fopdt: Fopdt, block_length: u32) -> Self {
        let samples = f64::from(block_length);
        let delay_blocks = ((fopdt.delay / samples).round() as usize).min(PAST_OUTPUTS - 1);
        Self {
            fopdt,
            block_length,
            delay_blocks,
            response: fopdt.step_response(samples),
        }
    }
}

impl Estimate {
    /// A plant that has long rested at that level under that output.
    pub fn at_rest(fopdt: &Fopdt, level: f64, output: f64) -> Self {
        let load = output - fopdt.holding(level);
        Self {
            expected: level,
            ahead: level,
            trusted: level,
            load,
            apparent_load: load,
            last_level: None,
            outputs: [output; PAST_OUTPUTS],
        }
    }

    /// Changes to another model, on which the same output holds the trusted level.
    pub fn change_model(&mut self, old: &Fopdt, new: &Fopdt) -> f64 {
        let shift = old.holding(self.trusted) - new.holding(self.trusted);
        self.load += shift;
        self.apparent_load += shift;
        shift
    }

    /// The mean output of the latest block.
    pub fn last_output(&self) -> f64 {
        self.outputs[0]
    }

    /// The output that holds that level.
    pub fn holding(&self, fopdt: &Fopdt, level: f64) -> f64 {
        self.load + fopdt.holding(level)
    }

    /// Moves on by a block. `level` is its mean reading, if that is fit to learn the load from. The load is filtered
    /// over `filter_samples` or more.
    pub fn advance(
        &mut self,
        model: &BlockModel,
        level: Option<f64>,
        output: f64,
        filter_samples: f64,
    ) {
        let fopdt = &model.fopdt;
        self.outputs.copy_within(..PAST_OUTPUTS - 1, 1);
        self.outputs[0] = output;
        let arriving = self.outputs[model.delay_blocks];
        self.ahead += model.response * (output - self.holding(fopdt, self.ahead));
        self.expected += model.response * (arriving - self.holding(fopdt, self.expected));
        if let Some((before, level)) = std::mem::replace(&mut self.last_level, level).zip(level) {
            let unexplained = arriving - fopdt.holding(before) - (level - before) / model.response;
            let filter_samples = filter_samples
                .max(LOAD_FILTER_DELAYS * fopdt.delay)
                .min(fopdt.lag());
            let weight = f64::from(model.block_length)
                / (filter_samples + f64::from(model.block_length) / 2.0);
            let weight = weight.min(1.0);
            self.apparent_load += weight * (unexplained - self.apparent_load);
        }
    }

    /// Forgets what the readings have shown of the load since the last trusted one.
    pub fn disregard_readings(&mut self) {
        self.apparent_load = self.load;
        self.last_level = None;
    }

    /// Starts again from a reading that can be trusted.
    pub fn trust(&mut self, level: f64) {
        self.ahead += level - self.expected;
        self.expected = level;
        self.trusted = level;
        self.load = self.apparent_load;
    }
}
