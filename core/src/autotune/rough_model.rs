//! A rough model of the plant, drawn on the way to the setpoint. It serves only to choose the relay's levels.
//!
//! The model is dy/dt = `rate`·v − `leak`·y + `drift`, where v is the output after the actuator's [`Curve`], a dead
//! time and a short lag. Its integral is linear in those three, so each curve and delay costs one small least-squares
//! fit to the means of blocks. A plant that was not at rest gets the drift, the short lag's own decay, and perhaps an
//! unknown output from before the test.

use super::situation::Situation;
use crate::law::Limits;
use nalgebra::{SMatrix, SVector};

/// The test so far is cut into at most this many blocks.
const BLOCKS: usize = 96;
/// The relay's own filter and the hold delay every plant by about this many samples.
const SHORTEST_DELAY: f64 = 2.0;
/// Blocks show no delay shorter than this share of one.
const FINEST_DELAY: f64 = 0.3;
/// Delays are tried this factor apart, and at most this many blocks, since a sharp response has a sharp best delay. The
/// best is refined by halving that factor this often.
const DELAY_RATIO: f64 = 1.25;
const DELAY_BLOCKS: f64 = 2.0;
const REFINEMENTS: i32 = 4;
/// The shares of the delay that are tried as a lag.
const LAG_SHARES: [f64; 2] = [0.05, 0.55];
/// A curve is believed only if it leaves this many times less unexplained than a straight line does.
const CURVE_EVIDENCE: f64 = 1.3;
/// The same for an earlier output. With only one step made, it can stand in for the response to that step.
const EARLIER_OUTPUT_EVIDENCE: f64 = 4.0;
/// The dead bands that are tried, as shares of the range.
const DEAD_BANDS: [f64; 3] = [0.1, 0.17, 0.24];
/// The logarithm of 30, the rangeability of a common equal-percentage valve.
pub const LOG_RANGEABILITY: f64 = 3.4;
/// A model that leaves this share of what its rivals leave unexplained is the right one.
pub const DECISIVE: f64 = 0.3;
/// What the model leaves unexplained is taken over this many delays, and at least this many blocks.
const RECENT_DELAYS: f64 = 2.0;
const RECENT_BLOCKS: usize = 4;

/// The terms, in their order.
const LEAK: usize = 1;
const RATE: usize = 2;
const SETTLED_TERMS: usize = 3;
const DRIFT: usize = 3;
const EARLIER_OUTPUT: usize = 5;
const TERMS: usize = 6;
type Row = SVector<f64, TERMS>;

/// How the actuator's effect grows with the output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Curve {
    Straight,
    /// Nothing happens below this output.
    DeadBand(f64),
    /// The effect grows by the same factor with each step, over this range.
    EqualPercentage(Limits),
}

impl Curve {
    pub fn effect(self, output: f64) -> f64 {
        match self {
            Self::Straight => output,
            Self::DeadBand(edge) => output.max(edge),
            Self::EqualPercentage(Limits { low, high }) => {
                (LOG_RANGEABILITY * (output - low) / (high - low)).exp()
            }
        }
    }

    /// The output that has an effect.
    pub fn output(self, effect: f64) -> f64 {
        match self {
            Self::Straight | Self::DeadBand(_) => effect,
            Self::EqualPercentage(Limits { low, high }) => {
                low + (high - low) * effect.max(1.0).ln() / LOG_RANGEABILITY
            }
        }
    }

    /// The effect of one more unit of output.
    pub fn slope(self, output: f64) -> f64 {
        match self {
            Self::Straight | Self::DeadBand(_) => 1.0,
            Self::EqualPercentage(Limits { low, high }) => {
                self.effect(output) * LOG_RANGEABILITY / (high - low)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct RoughModel {
    pub curve: Curve,
    pub rate: f64,
    pub leak: f64,
    drift: f64,
    /// The dead time and the short lag together.
    pub delay: f64,
    /// The sum of the squares of what it leaves unexplained.
    cost: f64,
    /// How far the output has moved the measurement, had there been no leak.
    response: f64,
}

impl RoughModel {
    /// The effect that holds a measurement.
    pub fn holding(&self, measurement: f64) -> f64 {
        (self.leak * measurement - self.drift) / self.rate
    }

    /// How far a unit of effect carries the measurement before a switch takes hold.
    pub fn swing(&self) -> f64 {
        let decay = (self.leak * self.delay).max(f64::EPSILON);
        self.rate * self.delay * -(-decay).exp_m1() / decay
    }

    /// The proportional gain that damps the loop critically.
    pub fn critical_gain(&self) -> f64 {
        (-1.0 - self.leak * self.delay).exp() / (self.rate * self.delay)
    }

    /// How far the least output would leave the measurement below `measurement`. It is infinite with no leak.
    pub fn way_from_cold(&self, measurement: f64, limits: Limits) -> f64 {
        let above_least = self.holding(measurement) - self.curve.effect(limits.low);
        (above_least * self.rate / self.leak).max(0.0)
    }
}

/// The best models in which the output raises the measurement, and in which it lowers it.
pub struct Candidates {
    pub raising: Option<RoughModel>,
    lowering: Option<RoughModel>,
    /// The least cost of a model in which the output does nothing.
    idle_cost: f64,
}

impl Candidates {
    /// The raising model, if it leaves at most that share of what any other leaves unexplained.
    pub fn raises(&self, share: f64, test: &Situation) -> Option<RoughModel> {
        self.raising
            .filter(|model| self.beats(model, self.lowering, share, test))
    }

    /// The lowering model, if it is beyond doubt, and the test's direction is not.
    pub fn lowers(&self, test: &Situation) -> Option<RoughModel> {
        let may_be_wrong = test.switches == 0 && !test.direction_proven;
        self.lowering
            .filter(|model| may_be_wrong && self.beats(model, self.raising, DECISIVE, test))
    }

    fn beats(
        &self,
        model: &RoughModel,
        rival: Option<RoughModel>,
        share: f64,
        test: &Situation,
    ) -> bool {
        let rival_cost = rival.map_or(self.idle_cost, |rival| rival.cost.min(self.idle_cost));
        model.response > test.sensor.clear_move() && model.cost < share * rival_cost
    }
}

/// The test in blocks. Measurements and effects count from the start of the test.
pub struct Blocks {
    length: f64,
    start_measurement: f64,
    start_output: f64,
    measurements: Vec<f64>,
    outputs: Vec<f64>,
    curves: Vec<Curve>,
    is_unsettled: bool,
}

impl Blocks {
    pub fn of(test: &Situation, is_unsettled: bool) -> Self {
        let length = test.now().div_ceil(BLOCKS);
        // The last block ends with the latest sample.
        let starts = || (test.now() % length..test.now()).step_by(length);
        let outputs: Vec<f64> = starts().map(|k| test.drives.mean(k..k + length)).collect();
        let mut curves = vec![Curve::Straight];
        // Pulses know only the two ends of a curve, and two actuators have no one curve.
        if test.adapts() && test.pulse_period == 0 && !test.is_two_sided {
            curves.push(Curve::EqualPercentage(test.limits));
            let edges = DEAD_BANDS.map(|share| test.limits.low + share * test.span());
            let is_crossed =
                |&edge: &f64| test.start_output < edge && outputs.iter().any(|&u| u > edge);
            curves.extend(edges.into_iter().filter(is_crossed).map(Curve::DeadBand));
        }
        Self {
            length: length as f64,
            start_measurement: test.start_measurement,
            start_output: test.start_output,
            measurements: starts()
                .map(|k| test.measurements.mean(k..k + length) - test.start_measurement)
                .collect(),
            outputs,
            curves,
            is_unsettled,
        }
    }

    /// Tries every curve, with every delay that it may have.
    pub fn search(&self, allowed: impl Fn(Curve) -> Limits) -> Candidates {
        let visible = Limits {
            low: SHORTEST_DELAY.max(FINEST_DELAY * self.length),
            high: self.length * self.measurements.len() as f64,
        };
        let range = |curve: Curve| allowed(curve).narrowed(visible);
        let delays = |curve: Curve| {
            let range = range(curve);
            let next =
                |delay: &f64| Some((DELAY_RATIO * delay).min(delay + DELAY_BLOCKS * self.length));
            std::iter::successors(Some(range.low), next)
                .take_while(move |&delay| range.contains(delay))
        };
        let mut best = [None, None];
        for &curve in &self.curves {
            let sums = self.effect_sums(curve);
            for lag_share in LAG_SHARES {
                let fit = |delay: f64| self.fit(curve, &sums, delay, lag_share);
                let coarse: Vec<RoughModel> = delays(curve).filter_map(fit).collect();
                for (best, sign) in best.iter_mut().zip([1.0, -1.0]) {
                    let has_sign = |model: &RoughModel| sign * model.rate > 0.0;
                    let mut found = cheapest(coarse.iter().copied().filter(has_sign));
                    for round in 1..=REFINEMENTS {
                        let ratio = DELAY_RATIO.powf(0.5f64.powi(round));
                        let near = found
                            .iter()
                            .flat_map(|m| [m.delay * ratio, m.delay / ratio]);
                        let near = near.filter(|&delay| range(curve).contains(delay));
                        found = cheapest(near.filter_map(fit).filter(has_sign).chain(found));
                    }
                    *best = cheapest(best.iter().copied().chain(found));
                }
            }
        }
        let nothing = vec![0.0; self.outputs.len() + 1];
        let idle = LAG_SHARES.into_iter().flat_map(|lag_share| {
            let nothing = &nothing;
            delays(Curve::Straight)
                .filter_map(move |delay| self.fit(Curve::Straight, nothing, delay, lag_share))
        });
        Candidates {
            raising: best[0],
            lowering: best[1],
            idle_cost: cheapest(idle).map_or(f64::INFINITY, |model| model.cost),
        }
    }

    /// The integral of the effect at the edges of the blocks.
    fn effect_sums(&self, curve: Curve) -> Vec<f64> {
        let at_start = curve.effect(self.start_output);
        let sums = self.outputs.iter().scan(0.0, |sum, &output| {
            *sum += self.length * (curve.effect(output) - at_start);
            Some(*sum)
        });
        std::iter::once(0.0).chain(sums).collect()
    }

    /// What the terms multiply, in the middle of each block.
    fn rows(&self, effect_sums: &[f64], delay: f64, lag_share: f64) -> Vec<Row> {
        let dead_blocks = (1.0 - lag_share) * delay / self.length;
        let lag_blocks = lag_share * delay / self.length;
        // The lag is exact for an input that is a straight line from one block to the next.
        let pole = (-1.0 / lag_blocks).exp();
        let carried = (1.0 - pole) * lag_blocks;
        let lag = |state: &mut [f64; 2], input: f64| {
            let [last_input, lagged] = *state;
            *state = [
                input,
                pole * lagged + (1.0 - carried) * input + (carried - pole) * last_input,
            ];
            state[1]
        };
        let mut effect = [0.0; 2];
        let mut earlier_output = [0.0; 2];
        let mut measured = 0.0;
        let mut decay = 1.0;
        let row = |(block, &measurement): (usize, &f64)| {
            let middle = block as f64 + 0.5;
            let then = (middle - dead_blocks).max(0.0);
            let [before, after] = [0, 1].map(|next| effect_sums[then as usize + next]);
            measured += self.length * measurement;
            decay *= pole;
            Row::from([
                1.0,
                0.5 * self.length * measurement - measured,
                lag(&mut effect, before + then.fract() * (after - before)),
                middle * self.length,
                decay,
                lag(&mut earlier_output, then * self.length),
            ])
        };
        self.measurements.iter().enumerate().map(row).collect()
    }

    fn fit(&self, curve: Curve, sums: &[f64], delay: f64, lag_share: f64) -> Option<RoughModel> {
        let rows = self.rows(sums, delay, lag_share);
        let mut gram = SMatrix::<f64, TERMS, TERMS>::zeros();
        let mut moment = Row::zeros();
        for (row, &measurement) in rows.iter().zip(&self.measurements) {
            gram += row * row.transpose();
            moment += row * measurement;
        }
        let solve = |terms: usize, leaks: bool| {
            let scale = Row::from_fn(|i, _| {
                let is_used = i < terms && (leaks || i != LEAK) && gram[(i, i)].is_normal();
                if is_used {
                    gram[(i, i)].sqrt().recip()
                } else {
                    0.0
                }
            });
            let mut scaled = gram.component_mul(&(scale * scale.transpose()));
            // This slight ridge keeps terms that are alike from making it singular.
            scaled.fill_diagonal(1.0 + 1e-11);
            let solution = scaled.cholesky()?.solve(&moment.component_mul(&scale));
            Some(solution.component_mul(&scale))
        };
        let residual =
            |weights: &Row, block: usize| self.measurements[block] - rows[block].dot(weights);
        let with_terms = |terms: usize, evidence: f64| {
            // A response that is still gathering speed would pass for an unstable one.
            let weights = solve(terms, true)
                .filter(|weights| weights[LEAK] >= 0.0)
                .or_else(|| solve(terms, false))?;
            let squares = (0..rows.len()).map(|block| residual(&weights, block).powi(2));
            Some((weights, evidence * squares.sum::<f64>()))
        };
        let (weights, cost) = if self.is_unsettled {
            let both = [
                with_terms(EARLIER_OUTPUT, 1.0),
                with_terms(TERMS, EARLIER_OUTPUT_EVIDENCE),
            ];
            both.into_iter()
                .flatten()
                .min_by(|a, b| a.1.total_cmp(&b.1))?
        } else {
            with_terms(SETTLED_TERMS, 1.0)?
        };
        let residual = |block: usize| residual(&weights, block);
        let (rate, leak) = (weights[RATE], weights[LEAK]);

        // What is left unexplained of late counts as drift, so that a stall short of the setpoint cannot last. While
        // the output is changing, that is mostly a wrong delay, and counts for less.
        let last = rows.len() - 1;
        let recent = ((RECENT_DELAYS * delay / self.length) as usize)
            .max(RECENT_BLOCKS)
            .min(last / 2);
        let rest = (residual(last) - residual(last - recent)) / (recent as f64 * self.length);
        let effect = |block: usize| (sums[block + 1] - sums[block]) / self.length;
        let unrest = rate * (effect(last) - effect(last - 2 * recent));
        let trust = rest * rest / (rest * rest + unrest * unrest).max(f64::MIN_POSITIVE);
        let drift = weights[DRIFT] + weights[EARLIER_OUTPUT] + trust * rest;
        Some(RoughModel {
            curve,
            rate,
            leak,
            drift: drift + leak * self.start_measurement - rate * curve.effect(self.start_output),
            delay,
            cost: if curve == Curve::Straight {
                cost
            } else {
                CURVE_EVIDENCE * cost
            },
            response: rows
                .iter()
                .map(|row| (rate * row[RATE]).abs())
                .fold(0.0, f64::max),
        })
    }
}

fn cheapest(models: impl Iterator<Item = RoughModel>) -> Option<RoughModel> {
    models.min_by(|a, b| a.cost.total_cmp(&b.cost))
}

/// Says when a test has grown enough for another fit.
#[derive(Clone, Debug, Default)]
pub struct Refits {
    next: usize,
}

impl Refits {
    /// A fit is renewed once this share has been added to the test, which is a few blocks.
    const GROWTH: f64 = 0.03;

    pub fn is_due(&mut self, test: &Situation) -> bool {
        let is_due = test.now() >= self.next;
        if is_due {
            self.next = test.now() + 1 + (Self::GROWTH * test.now() as f64) as usize;
        }
        is_due
    }
}
