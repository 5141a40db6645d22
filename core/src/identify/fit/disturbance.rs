//! The path from a second input, which is fitted together with the plant's own.

use super::least_squares;
use super::scan::{Rough, rough};
use super::shape::{Data, Poles, Shape, Upset};
use super::solver::NormalEquations;
use super::solver::Solution;
use super::uncertainty::long_run_variance;
use crate::identify::Record;
use crate::identify::record::{mean, variance};
use crate::model::Model;
use nalgebra::{DMatrix, DVector};

const POINTS: usize = 4000;
/// A gain has to be this many standard deviations, since the search finds a few in noise alone.
const SIGNIFICANT: f64 = 7.0;

/// The measurement with the plant's input, and with the second one.
struct Paths {
    data: [Data; 2],
    upset: Upset,
}

/// The best weights for some dead times and lags.
struct Projection {
    /// What each input adds to the measurement.
    parts: [DVector<f64>; 2],
    residuals: Vec<f64>,
    /// Of the second path: its gain, and the variance of that for noise of variance 1.
    gain: f64,
    gain_variance: f64,
}

/// Takes the response to `input` out of the measurement, and returns its model if there is any.
pub fn take_out(record: &mut Record, input: Vec<f64>) -> Result<Option<Model>, String> {
    if correlation(&record.output, &input).abs() > 0.999 {
        return Err("has a disturbance that moves only together with the input, so their effects cannot be told apart; record a change of each alone".into());
    }
    let records = [
        record.clone(),
        Record {
            output: input,
            ..record.clone()
        },
    ];
    let first = records.each_ref().map(rough);
    let unit = first
        .iter()
        .map(|rough| rough.unit(record.sample_time))
        .fold(f64::INFINITY, f64::min);
    // Of a long log, a stretch whose points can stay close enough for the quicker path.
    let window =
        records[1].liveliest_window(POINTS * (unit / record.sample_time).max(4.0) as usize);
    let thinned = |record: &Record| {
        record
            .part(window.clone())
            .with_lead_in(window.len() / POINTS)
            .shortened(POINTS)
    };
    let paths = Paths::new(records.each_ref().map(thinned), unit);

    let (poles, x) = paths.search(first);
    let found = paths.project(poles, &x);
    if found.gain.powi(2)
        < SIGNIFICANT.powi(2) * found.gain_variance * long_run_variance(&found.residuals)
    {
        return Ok(None);
    }
    let whole = Paths::new(records, unit);
    let Projection {
        parts: [_, part],
        gain,
        ..
    } = whole.project(poles, &x);
    record
        .measurement
        .iter_mut()
        .zip(&part)
        .for_each(|(reading, part)| *reading -= part);
    Ok(whole
        .shape(poles)
        .model(&x[3..], &[0.0, gain], &whole.data[1]))
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let mean_a = mean(a);
    let mean_b = mean(b);
    let covariance = a
        .iter()
        .zip(b)
        .map(|(a, b)| (a - mean_a) * (b - mean_b))
        .sum::<f64>()
        / a.len() as f64;
    covariance / (variance(a) * variance(b)).sqrt()
}

impl Paths {
    fn new(records: [Record; 2], unit: f64) -> Self {
        let may_be_unsettled = records
            .iter()
            .all(|record| record.upsets().contains(&Upset::UnsettledStart));
        let upset = if may_be_unsettled {
            Upset::UnsettledStart
        } else {
            Upset::None
        };
        Self {
            data: records.map(|record| Data::new(record, unit)),
            upset,
        }
    }

    fn shape(&self, poles: Poles) -> Shape {
        Shape {
            poles,
            zero: false,
            upset: self.upset,
        }
    }

    /// `x` has the parameters of the plant with two lags, and then those of the second path with `poles`.
    fn project(&self, poles: Poles, x: &[f64]) -> Projection {
        let own = self.shape(Poles::TwoLags).columns(&x[..3], &self.data[0]);
        let second = self.shape(poles).columns(&x[3..], &self.data[1]);
        // Both start with the constant, which is needed once.
        let split = own.ncols();
        let added = second.ncols() - 1;
        let mut columns: DMatrix<f64> = own.insert_columns(split, added, 0.0);
        columns
            .columns_mut(split, added)
            .copy_from(&second.columns(1, added));
        let readings = self.data[0]
            .record
            .measurement
            .iter()
            .map(|&y| if y.is_nan() { 0.0 } else { y });
        let target = DVector::from_iterator(columns.nrows(), readings);
        let inverse = NormalEquations::of(&columns).inverse();
        let weights = &inverse * columns.tr_mul(&target);
        let parts = [(0, split), (split, added)]
            .map(|(at, count)| columns.columns(at, count) * weights.rows(at, count));
        let residuals = (target - &parts[0] - &parts[1]).data.into();
        Projection {
            parts,
            residuals,
            gain: weights[split],
            gain_variance: inverse[(split, split)],
        }
    }

    fn solve(&self, poles: Poles, start: &[f64]) -> Solution {
        least_squares(&|x| self.project(poles, x).residuals, start, 12)
    }

    /// The second path's poles, and the parameters of both. `first` is what each input suggests by itself.
    fn search(&self, first: [Rough; 2]) -> (Poles, Vec<f64>) {
        let Data { unit, record, .. } = &self.data[0];
        let two_lags = |Rough { dead_time, lag, .. }: Rough| {
            let second = (0.3 * dead_time.min(lag)).max(0.2 * record.sample_time);
            vec![
                (dead_time - second).abs() / unit,
                (lag / unit).ln(),
                (second / unit).ln(),
            ]
        };
        let from = |start: [Rough; 2]| self.solve(Poles::TwoLags, &start.map(two_lags).concat());
        let cheaper = |a: Solution, b: Solution| if b.cost < a.cost { b } else { a };
        // The stronger input hides the other, and in a closed loop each passes for the other.
        let prompt = |rough: Rough| Rough {
            dead_time: 0.2 * rough.dead_time,
            ..rough
        };
        let others = [[first[0]; 2], [first[1]; 2], first.map(prompt)];
        let mut best = others.into_iter().map(from).fold(from(first), cheaper);
        for _ in 0..3 {
            // So each is looked for again, in what the other leaves.
            let parts = self.project(Poles::TwoLags, &best.x).parts;
            let cost = best.cost;
            let again = [0, 1].map(|i| {
                let record = &self.data[i].record;
                let measurement = record
                    .measurement
                    .iter()
                    .zip(&parts[1 - i])
                    .map(|(y, part)| y - part)
                    .collect();
                rough(&Record {
                    measurement,
                    ..record.clone()
                })
            });
            best = cheaper(best, from(again));
            if best.cost > 0.95 * cost {
                break;
            }
        }
        let [shorter, longer] = [best.x[4].min(best.x[5]), best.x[4].max(best.x[5])];
        let simple = self.solve(
            Poles::Lag,
            &[&best.x[..3], &[best.x[3].abs() + shorter.exp(), longer]].concat(),
        );
        if best.cost < 0.9 * simple.cost {
            (Poles::TwoLags, best.x)
        } else {
            (Poles::Lag, simple.x)
        }
    }
}
