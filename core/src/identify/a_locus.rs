//! Kaya's A-locus method: the lags and dead time whose exact periodic response to the relay's two
//! levels has the measured values at both switches, and the measured maximum and minimum.

use super::{NoModel, cycle::Cycle, fit::least_squares};
use crate::model::Model;

/// The most instants at which a half period is compared.
const POINTS: usize = 1000;

/// One period of the relay's output: each half's length in seconds, and its level.
struct Square([(f64, f64); 2]);

impl Square {
    /// The periodic response of a unit lag, `time` after the period's start.
    fn through_lag(&self, lag: f64, time: f64) -> f64 {
        let [(first, level), (second, other)] = self.0;
        let time = time.rem_euclid(first + second);
        let rise = |time: f64| -(-time / lag).exp_m1();
        let swing = (other - level) / rise(first + second);
        if time < first {
            level + swing * rise(second) * (-time / lag).exp()
        } else {
            other - swing * rise(first) * (-(time - first) / lag).exp()
        }
    }

    /// The same through one or two lags, by partial fractions.
    fn through(&self, lags: &[f64], time: f64) -> f64 {
        let [a, b] = *lags else {
            return self.through_lag(lags[0], time);
        };
        let b = if (a - b).abs() < 1e-4 * a {
            a * (1.0 - 1e-4)
        } else {
            b
        };
        (a * self.through_lag(a, time) - b * self.through_lag(b, time)) / (a - b)
    }
}

pub fn model(cycle: &Cycle, lag_count: usize) -> Result<Model, NoModel> {
    let gain = cycle.static_gain()?;
    let h = cycle.sample_time;
    let square = Square(
        [0, 1]
            .map(|which| cycle.half(which))
            .map(|(samples, level)| (samples * h, level)),
    );

    // The mean period, as the same offsets from each switch.
    let mut times = Vec::new();
    let mut measured = Vec::new();
    let mut second_switch = 0;
    for which in [0, 1] {
        second_switch = times.len();
        let starts: Vec<usize> = cycle.switches[which..cycle.switches.len() - 1]
            .iter()
            .copied()
            .step_by(2)
            .collect();
        let length = cycle.half(which).0 as usize;
        for offset in (0..length).step_by(length.div_ceil(POINTS).max(1)) {
            let at = |start: &usize| cycle.response[(start + offset).min(cycle.response.len() - 1)];
            times.push(which as f64 * square.0[0].0 + offset as f64 * h);
            measured.push(starts.iter().map(at).sum::<f64>() / starts.len() as f64);
        }
    }
    // Under noise each of the four values is a mean over a stretch, for model and plant alike.
    let swing = cycle.summary().maximum - cycle.summary().minimum;
    let reach = ((4.0 * cycle.noise / swing).min(0.06) * times.len() as f64) as usize;
    let features = |period: &[f64]| {
        let around = |i: usize| {
            (0..=2 * reach)
                .map(|j| period[(i + j + period.len() - reach) % period.len()])
                .sum::<f64>()
        };
        let smooth: Vec<f64> = (0..period.len())
            .map(|i| around(i) / (2 * reach + 1) as f64)
            .collect();
        let extreme = |pick: fn(f64, f64) -> f64| smooth.iter().copied().fold(smooth[0], pick);
        [
            smooth[0],
            smooth[second_switch],
            extreme(f64::max),
            extreme(f64::min),
        ]
    };
    let wanted = features(&measured);

    let first = cycle.one_lag(gain, cycle.magnitude_and_lag());
    let unit = 1.0 / cycle.omega();
    let unpack = |x: &[f64]| {
        (
            x[1..]
                .iter()
                .map(|x| unit * x.clamp(-9.0, 9.0).exp())
                .collect::<Vec<_>>(),
            unit * x[0].abs(),
        )
    };
    let misses = |x: &[f64]| {
        let (lags, dead_time) = unpack(x);
        let period: Vec<f64> = times
            .iter()
            .map(|time| gain * square.through(&lags, time - dead_time))
            .collect();
        features(&period)
            .iter()
            .zip(wanted)
            .map(|(got, wanted)| (got - wanted) / swing)
            .collect()
    };
    let lag = (first.lag_sum() / unit).max(0.02);
    let delay = first.dead_time() / unit;
    let starts = [0.1, 0.3, 0.6].map(|share: f64| {
        let second = (lag_count == 2).then(|| share * lag.min(delay));
        [delay - 0.7 * second.unwrap_or(0.0), lag.ln()]
            .into_iter()
            .chain(second.map(|t| t.max(1e-3).ln()))
            .collect::<Vec<_>>()
    });
    let best = starts
        .iter()
        .map(|start| least_squares(&misses, start, 60))
        .min_by(|a, b| a.cost.total_cmp(&b.cost));
    let (lags, dead_time) = unpack(&best.ok_or(NoModel::NotYet)?.x);
    Ok(Model::from_lags(gain, &lags, false, dead_time))
}
