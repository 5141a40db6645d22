//! Tells a sustained or growing oscillation from noise and from a transient that dies away.
//!
//! A wandering load swings the error too, and now and then evenly for a few periods. But its peaks and periods
//! scatter, where those of a true oscillation follow one another closely. So a swing counts only once a wander is most
//! unlikely to have been so regular for so long: after four periods if it is clean, and more in noise.

use crate::law::Limits;
use crate::monitor::Resolution;
use std::collections::VecDeque;

/// This is added to a mean that decays, to keep it clear of subnormal numbers, which are a hundred times slower.
const TINY: f64 = 1e-100;
/// Under a wandering load, the logarithms of successive peaks and of successive periods differ by about this much.
const WANDER_PEAK_SCATTER: f64 = 0.5;
const WANDER_PERIOD_SCATTER: f64 = 0.3;
/// The chance of a false sighting at each lobe. A quick loop has some ten million lobes in a year.
const CHANCE: f64 = 1e-8;
/// Noise and rounding alone scatter a peak by this share of the threshold, so a closer match is luck.
const NOISE_SCATTER: f64 = 0.1;

/// Periods that must agree, and the fewest samples that they must span.
const PERIODS: usize = 4;
const FEWEST_SAMPLES: u64 = 48;
const LOBES_KEPT: usize = 48;
/// The noise is averaged over about this many samples.
const NOISE_MEMORY: f64 = 128.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Oscillation {
    /// Samples.
    pub period: f64,
    pub amplitude: f64,
    /// The last period's amplitude over the first's.
    pub growth: f64,
    /// The output's range over these periods.
    pub output: (f64, f64),
    /// The amplitude of the setpoint over the last period, without its ramp.
    pub setpoint_amplitude: f64,
    /// Whether its periods are even, as those of one mode are.
    pub is_regular: bool,
}

impl Oscillation {
    pub fn is_steady(&self) -> bool {
        (0.8..1.25).contains(&self.growth)
    }
}

/// A stretch in which the error keeps its sign.
#[derive(Clone, Copy, Debug)]
struct Lobe {
    samples: u64,
    peak: f64,
    output: (f64, f64),
    /// The setpoint's range, and its last value.
    setpoints: Limits,
    last_setpoint: f64,
}

const NO_LOBE: Lobe = Lobe {
    samples: 0,
    peak: 0.0,
    output: (f64::INFINITY, f64::NEG_INFINITY),
    setpoints: Limits {
        low: f64::INFINITY,
        high: f64::NEG_INFINITY,
    },
    last_setpoint: 0.0,
};

/// The noise on a measurement, blind to any one sine in it, however fast.
#[derive(Clone, Debug, Default)]
struct Noise {
    last: Option<f64>,
    steps: [f64; 2],
    /// Running means of a², a·b and b², where b is a step and a the sum of its two neighbours.
    /// For a sine, a is a fixed multiple of b.
    moments: [f64; 3],
    count: f64,
    /// One over the count.
    weight: f64,
}

impl Noise {
    #[inline]
    fn push(&mut self, measurement: f64) {
        let step = measurement - self.last.replace(measurement).unwrap_or(measurement);
        let a = step + self.steps[0];
        let b = self.steps[1];
        self.steps = [b, step];
        // Dividing is slow, and this runs for every sample of every loop.
        if self.count < NOISE_MEMORY {
            self.count += 1.0;
            self.weight = 1.0 / self.count;
        }
        let mean = |mean: f64, product: f64| mean + (product + TINY - mean) * self.weight;
        let [aa, ab, bb] = self.moments;
        self.moments = [mean(aa, a * a), mean(ab, a * b), mean(bb, b * b)];
    }

    /// An error that noise does not reach.
    #[inline]
    fn threshold(&self) -> f64 {
        let [aa, ab, bb] = self.moments;
        3.5 * ((aa - ab * ab / bb).max(0.0) / 2.0).sqrt()
    }
}

/// Looks at the error as it is, and at its means over blocks, in which a slow oscillation stands
/// out from noise that would hide it sample by sample.
#[derive(Clone, Debug)]
pub struct Detector {
    scales: (Scale<1>, Scale<4>, Scale<16>),
    resolution: Resolution,
}

impl Detector {
    pub fn new() -> Self {
        let scales = (Scale::new(), Scale::new(), Scale::new());
        Self {
            scales,
            resolution: Resolution::default(),
        }
    }

    /// Forgets the lobes, as after a setpoint step, but not the noise.
    pub fn restart(&mut self) {
        self.scales.0.restart();
        self.scales.1.restart();
        self.scales.2.restart();
    }

    /// An oscillation that is `known` is followed closer to the noise than a new one is believed.
    #[inline]
    pub fn push(
        &mut self,
        setpoint: f64,
        measurement: f64,
        output: f64,
        known: bool,
    ) -> Option<Oscillation> {
        self.resolution.push(measurement);
        let flicker = 1.5 * self.resolution.quantum();
        let floor = f64::max(1e-12, flicker).max(1e-7 * setpoint.abs());
        let clearance = if known { 1.3 } else { 2.0 };
        let (fine, middle, coarse) = &mut self.scales;
        let found = if let Some(turn) = fine.push(setpoint, measurement, output, floor)
            && let Some(found) = fine.change_side(turn, clearance)
        {
            found
        } else if let Some(turn) = middle.push(setpoint, measurement, output, floor)
            && let Some(found) = middle.change_side(turn, clearance)
        {
            found
        } else {
            let turn = coarse.push(setpoint, measurement, output, floor)?;
            coarse.change_side(turn, clearance)?
        };
        self.restart();
        Some(found)
    }
}

/// The lobes of the error's means over blocks of that many samples.
#[derive(Clone, Debug)]
struct Scale<const BLOCK: u32> {
    filled: u32,
    sum: f64,
    noise: Noise,
    side: f64,
    lobe: Lobe,
    /// Oldest first.
    lobes: VecDeque<Lobe>,
}

impl<const BLOCK: u32> Scale<BLOCK> {
    fn new() -> Self {
        Self {
            filled: 0,
            sum: 0.0,
            noise: Noise::default(),
            side: 0.0,
            lobe: NO_LOBE,
            lobes: VecDeque::new(),
        }
    }

    fn restart(&mut self) {
        self.side = 0.0;
        self.lobe = NO_LOBE;
        self.lobes.clear();
    }

    /// Returns the error and the threshold that it has passed, if it has changed sides. None below `floor` counts.
    #[inline]
    fn push(
        &mut self,
        setpoint: f64,
        measurement: f64,
        output: f64,
        floor: f64,
    ) -> Option<[f64; 2]> {
        self.lobe.output = (
            self.lobe.output.0.min(output),
            self.lobe.output.1.max(output),
        );
        self.lobe.setpoints.low = self.lobe.setpoints.low.min(setpoint);
        self.lobe.setpoints.high = self.lobe.setpoints.high.max(setpoint);
        self.lobe.last_setpoint = setpoint;
        let mut error = setpoint - measurement;
        if BLOCK > 1 {
            self.sum += error;
            self.filled += 1;
            if self.filled < BLOCK {
                return None;
            }
            error = self.sum / f64::from(BLOCK);
            self.sum = 0.0;
            self.filled = 0;
        }
        self.noise.push(error);
        self.lobe.samples += 1;
        self.lobe.peak = self.lobe.peak.max(self.side * error);
        if error * self.side > 0.0 || error.abs() <= floor {
            return None;
        }
        let threshold = floor.max(self.noise.threshold());
        (error.abs() > threshold).then_some([error, threshold])
    }

    /// A swing must be `clearance` times the threshold.
    fn change_side(&mut self, [error, threshold]: [f64; 2], clearance: f64) -> Option<Oscillation> {
        let ended = std::mem::replace(
            &mut self.lobe,
            Lobe {
                peak: error.abs(),
                ..NO_LOBE
            },
        );
        if std::mem::replace(&mut self.side, error.signum()) == 0.0 {
            return None;
        }
        if self.lobes.len() == LOBES_KEPT {
            self.lobes.pop_front();
        }
        self.lobes.push_back(ended);
        let lobes = self.lobes.make_contiguous();
        let found =
            regular(lobes, threshold, clearance).or_else(|| escalating(lobes, threshold))?;
        Some(Oscillation {
            period: found.period * f64::from(BLOCK),
            ..found
        })
    }
}

fn summary(lobes: &[Lobe]) -> Oscillation {
    let swing = |period: &[Lobe]| (period[0].peak + period[1].peak) / 2.0;
    let amplitude = swing(&lobes[lobes.len() - 2..]);
    // What set the loop off still bends the first period.
    let later = &lobes[2..];
    let [before, first, second] = [3, 2, 1].map(|back| lobes[lobes.len() - back]);
    let covered = first.setpoints.high.max(second.setpoints.high)
        - first.setpoints.low.min(second.setpoints.low);
    Oscillation {
        setpoint_amplitude: (covered - (second.last_setpoint - before.last_setpoint).abs()) / 2.0,
        is_regular: false,
        period: 2.0 * samples(later) as f64 / later.len() as f64,
        amplitude,
        growth: amplitude / swing(lobes),
        output: lobes.iter().fold(NO_LOBE.output, |(low, high), lobe| {
            (low.min(lobe.output.0), high.max(lobe.output.1))
        }),
    }
}

fn samples(lobes: &[Lobe]) -> u64 {
    lobes.iter().map(|lobe| lobe.samples).sum()
}

/// Periods of even length that swing by `clearance` times the threshold, hardly decay, and are no wander.
fn regular(lobes: &[Lobe], threshold: f64, clearance: f64) -> Option<Oscillation> {
    let is_even = |last: &&[Lobe]| {
        let period = summary(last).period;
        last.chunks(2)
            .all(|pair| (samples(pair) as f64 - period).abs() <= 0.15 * period + 1.0)
    };
    // The oldest lobe holds whatever set the loop off.
    let last = (2 * PERIODS..lobes.len())
        .step_by(2)
        .map(|count| &lobes[lobes.len() - count..])
        .skip_while(|last| samples(last) < FEWEST_SAMPLES)
        .take_while(is_even)
        .find(|last| log_chance(last, threshold) < CHANCE.ln())?;
    let found = summary(last);
    let highest = last.iter().map(|lobe| lobe.peak).fold(0.0, f64::max);
    let lasting = found.growth > 0.8 && found.amplitude > 0.5 * highest;
    (lasting && found.amplitude > clearance * threshold).then_some(Oscillation {
        is_regular: true,
        ..found
    })
}

/// The logarithm of the chance that a wander scatters as little as these lobes do, about a steady growth.
fn log_chance(lobes: &[Lobe], threshold: f64) -> f64 {
    let scatter = |ratio: &dyn Fn(&[Lobe]) -> f64| {
        let logs: Vec<f64> = lobes.windows(3).map(|three| ratio(three).ln()).collect();
        let mean = logs.iter().sum::<f64>() / logs.len() as f64;
        (logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / logs.len() as f64).sqrt()
    };
    let Oscillation {
        period, amplitude, ..
    } = summary(lobes);
    let peaks =
        scatter(&|three| three[2].peak / three[0].peak).max(NOISE_SCATTER * threshold / amplitude);
    let periods = scatter(&|three| samples(&three[1..]) as f64 / samples(&three[..2]) as f64)
        .max(0.5 / period);
    // Periods overlap by a lobe, and so count for half.
    let each = (peaks / WANDER_PEAK_SCATTER).ln() + 0.5 * (periods / WANDER_PERIOD_SCATTER).ln();
    (lobes.len() - 3) as f64 * each
}

/// Several unstable modes beat, so the periods are uneven; but the swing doubles again and again,
/// or stays far above the noise for a long time.
fn escalating(lobes: &[Lobe], threshold: f64) -> Option<Oscillation> {
    let peaks = |lobes: &[Lobe]| -> Vec<f64> {
        lobes
            .chunks(lobes.len() / 3)
            .map(|part| part.iter().map(|l| l.peak).fold(0.0, f64::max))
            .collect()
    };
    let last = &lobes[lobes.len().checked_sub(18)?..];
    let doubling = peaks(last)
        .windows(2)
        .all(|pair| pair[1] > 2.0 * pair[0] && pair[0] > threshold);
    let mean_length = samples(lobes) / lobes.len() as u64;
    let unbroken =
        lobes.len() == LOBES_KEPT && lobes.iter().all(|lobe| lobe.samples <= 2 * mean_length + 1);
    let persistent = unbroken
        && peaks(lobes)
            .windows(2)
            .all(|pair| pair[1] > 0.95 * pair[0] && pair[0] > 5.0 * threshold);
    (doubling || persistent).then(|| summary(last))
}
