//! A model from a recorded log, with what that log cannot tell.

use super::disturbance::take_out;
use super::least_squares;
use super::scan::{Rough, rough};
use super::search::{Trial, all_shapes, refine};
use super::shape::{Data, Poles, Shape, Upset};
use super::uncertainty::{long_run_variance, uncertainty};
use crate::identify::record::variance;
use crate::identify::{FitPercent, Identified, NoiseModel, Overlay, Quality, Record};
use crate::model::Model;
use crate::settings::rounded;

/// The shapes are compared on at most this many points, and the best is refined on more.
const SEARCH_POINTS: usize = 2500;
const FINAL_POINTS: usize = 20_000;

/// What was found in a log of any kind of test.
#[non_exhaustive]
pub struct LogFit {
    /// The model, and how well it is known.
    pub identified: Identified,
    /// The path from the second input to the measurement, if that shows any response to it.
    pub disturbance: Option<Model>,
    /// What the log leaves in doubt, in words.
    pub doubts: Vec<String>,
    /// The seconds of it that were fitted.
    pub used: f64,
}

/// Fits a model to a log. `noise` is that of the log's own readings, and `disturbance` is a second input.
///
/// The error has the cause and the cure.
pub fn from_log(
    mut record: Record,
    noise: f64,
    disturbance: Option<Vec<f64>>,
) -> Result<LogFit, String> {
    let no_model = || {
        "shows no response of the output to the input; check the columns, or record larger steps"
            .to_string()
    };
    let signal = variance(&record.measurement);
    let disturbance = disturbance
        .map(|input| take_out(&mut record, input))
        .transpose()?
        .flatten();
    let (trial, data) = best_trial(&mut record);
    let trial = refine(trial.shape, vec![trial.x], 1, &data);
    let mut model = trial.model(&data).ok_or_else(no_model)?;
    if model.dead_time() < 0.01 * record.sample_time {
        model = model.with_dead_time(0.0);
    }
    let averaged_out = (record.noise().powi(2) - data.noise.powi(2)).max(0.0);
    // A disturbance's response is part of what is explained.
    let signal = if disturbance.is_some() {
        signal
    } else {
        variance(&data.record.measurement) + averaged_out
    };
    let percent = FitPercent::new(trial.misfit(&data) + averaged_out, signal, noise);
    if percent.plain.is_nan() || percent.beyond_noise < 10.0 || percent.plain < 1.0 {
        return Err(no_model());
    }
    let crossover = model.ultimate_frequency(record.sample_time) * data.unit;
    let spread =
        uncertainty(&trial, &data, [0.25 * crossover, 0.5 * crossover]).ok_or_else(no_model)?;
    let mut doubts = doubts(&model, &spread, percent, &data.record);
    doubts.extend(
        (trial.shape.upset == Upset::Load).then(|| {
            "the log fits only with a load that arrives in its course; --from or --to can leave that out".into()
        }),
    );
    let quality = Quality {
        fit: percent.plain,
        noise,
        noise_model: NoiseModel::default(),
        uncertainty: Some(spread),
        detailed_model: None,
        cycle: None,
    };
    let modelled = trial.modelled(&data);
    let used = data.record.sample_time * data.record.output.len() as f64;
    Ok(LogFit {
        identified: Identified {
            cooling: None,
            model,
            quality,
            overlay: Overlay::new(&data.record, |k| modelled[k]),
        },
        disturbance,
        doubts,
        used,
    })
}

/// At most that many points, which are close enough for the plant: so of a very long record only a stretch.
fn view(record: &Record, unit: f64, points: usize, points_per_unit: f64) -> Record {
    let block = (unit / record.sample_time / points_per_unit).max(1.0) as usize;
    let stretch = record.liveliest(points.saturating_mul(block));
    stretch
        .with_lead_in(stretch.output.len() / points)
        .shortened(points + 1)
}

/// The best model, refined on the data that come with it.
fn best_trial(record: &mut Record) -> (Trial, Data) {
    let first = rough(record);
    let unit = first.unit(record.sample_time);
    record.direction = first.direction;
    let search = Data::new(view(record, unit, SEARCH_POINTS, 2.0), unit);
    let mut best = best_shape(&first, &search);
    // For one dead time the plant still answers inputs from before the log, which no model knows.
    let mut blind = 0.0;
    // A lone step or pulse needs its first readings, which show the level at rest.
    let moves_often = search
        .record
        .output
        .windows(2)
        .filter(|pair| pair[0] != pair[1])
        .count()
        > 6;
    let wait = 1.1 * first.dead_time.max(unit * best.x[0].abs());
    let length = search.record.sample_time * search.record.output.len() as f64;
    if moves_often && wait < 0.2 * length && best.cost > 2.0 * search.noise_cost() {
        let later = best_shape(&first, &Data::new(blinded(search.record, wait), unit));
        if later.cost < 0.25 * best.cost {
            best = later;
            blind = wait;
        }
    }
    let data = Data::new(blinded(view(record, unit, FINAL_POINTS, 8.0), blind), unit);
    // The longer view may start elsewhere.
    let upsets = [best.shape.upset]
        .into_iter()
        .chain(data.record.upsets().iter().copied().take(2));
    let refined: Vec<Trial> = upsets
        .map(|upset| {
            refine(
                Shape {
                    upset,
                    ..best.shape
                },
                vec![best.x.clone()],
                1,
                &data,
            )
        })
        .collect();
    (
        settled_at_no_delay(with_load(plainest(&refined, &data).clone(), &data), &data),
        data,
    )
}

/// One unlogged load, such as an opened door, spoils a whole fit. It is believed only if it explains nearly all
/// that a poor fit leaves over.
fn with_load(plain: Trial, data: &Data) -> Trial {
    let count = data.record.output.len() as f64;
    let poor = plain.cost
        > (0.002 * variance(&data.record.measurement) * count).max(20.0 * data.noise_cost());
    if !poor || data.record.upsets().len() == 1 {
        return plain;
    }
    let search = Data::new(data.record.shortened(SEARCH_POINTS), data.unit);
    let length = count * data.record.sample_time / data.unit;
    let slow = plain.x.get(1).copied().unwrap_or(3.0);
    let starts = (1..40).map(|i| {
        vec![
            0.7 * plain.x[0].abs(),
            slow,
            -1.0,
            length * f64::from(i) / 40.0,
        ]
    });
    let found = refine(
        Shape {
            poles: Poles::TwoLags,
            zero: false,
            upset: Upset::Load,
        },
        starts.collect(),
        4,
        &search,
    );
    let loaded = refine(found.shape, vec![found.x], 1, data);
    if loaded.cost < 0.03 * plain.cost {
        loaded
    } else {
        plain
    }
}

/// The search stalls at a dead time of 0, where the cost has a corner; so there the lags are searched alone.
fn settled_at_no_delay(trial: Trial, data: &Data) -> Trial {
    if trial.x.len() < 2 || trial.x[0].abs() * data.unit > data.record.sample_time {
        return trial;
    }
    let whole = |lags: &[f64]| [&[0.0], lags].concat();
    let lags = least_squares(
        &|lags| trial.shape.project(&whole(lags), data).1,
        &trial.x[1..],
        30,
    )
    .x;
    refine(trial.shape, vec![trial.x, whole(&lags)], 1, data)
}

/// With no readings for its first seconds.
fn blinded(mut record: Record, seconds: f64) -> Record {
    let count = if seconds > 0.0 {
        (seconds / record.sample_time) as usize + 2
    } else {
        0
    };
    record
        .measurement
        .iter_mut()
        .take(count)
        .for_each(|reading| *reading = f64::NAN);
    record
}

fn best_shape(first: &Rough, data: &Data) -> Trial {
    let mut trials: Vec<Trial> = Vec::new();
    for &upset in data.record.upsets() {
        trials.extend(
            all_shapes(upset, &[], data)
                .into_iter()
                .filter(|trial| trial.shape.poles.order() < 3),
        );
        let from_first = |poles: Poles, tail: &[f64]| {
            refine(
                Shape {
                    poles,
                    zero: false,
                    upset,
                },
                vec![[&first.x(data.unit), tail].concat()],
                1,
                data,
            )
        };
        trials.extend([
            from_first(Poles::Lag, &[]),
            from_first(Poles::TwoLags, &[-1.0]),
        ]);
    }
    plainest(&trials, data).clone()
}

/// Where a model leaves only noise, the evidence can choose. A real plant leaves a misfit that any further
/// parameter takes some of, so there two lags from rest stand unless they fit badly.
fn plainest<'a>(trials: &'a [Trial], data: &Data) -> &'a Trial {
    let count = data.record.output.len() as f64;
    let signal = variance(&data.record.measurement) * count;
    let cheapest = |allowed: &dyn Fn(&Shape) -> bool, per_extra: f64| {
        let price = |Trial { shape, cost, .. }: &Trial| {
            let extras = [
                shape.zero,
                shape.poles == Poles::Pair,
                shape.upset == Upset::Drift,
            ]
            .map(f64::from);
            let upset = if shape.upset == Upset::None {
                0.0
            } else {
                0.15 + 0.25 * per_extra
            };
            let parameters = (1.5 * count.ln() / count).max(0.01) * shape.size(data) as f64;
            (cost + 1e-7 * signal).ln()
                + parameters
                + per_extra * extras.iter().sum::<f64>()
                + upset
        };
        trials
            .iter()
            .filter(|trial| allowed(&trial.shape))
            .min_by(|a, b| price(a).total_cmp(&price(b)))
            .unwrap_or(&trials[0])
    };
    let closest = cheapest(&|_| true, 0.03);
    let colour =
        long_run_variance(&closest.shape.project(&closest.x, data).1) * count / closest.cost;
    if colour < 3.0 || closest.cost < 1.5 * data.noise_cost() + 1e-6 * signal {
        return closest;
    }
    let start = if data.record.starts_still() {
        Upset::None
    } else {
        Upset::UnsettledStart
    };
    let plain = cheapest(
        &|shape| {
            !shape.zero && shape.poles != Poles::Pair && [Upset::None, start].contains(&shape.upset)
        },
        1.0,
    );
    if plain.cost < 0.01 * signal {
        plain
    } else {
        cheapest(&|_| true, 1.0)
    }
}

fn doubts(
    model: &Model,
    spread: &super::Uncertainty,
    percent: FitPercent,
    record: &Record,
) -> Vec<String> {
    let first_move = record
        .output
        .iter()
        .position(|&u| u != record.output[0])
        .unwrap_or(0);
    let watched = (record.output.len() - first_move) as f64 * record.sample_time;
    let slow = model.lag_sum() + model.dead_time();
    let gain_share = 2.0 * spread.gain / model.gain().abs();
    let quick = model.reduced(usize::from(!model.integrates())).dead_time() + record.sample_time;
    let about = |share: f64| {
        if share < 1.0 {
            format!("{:.0} %", 100.0 * share)
        } else {
            "as much as itself".into()
        }
    };
    let doubts = [
        (percent.beyond_noise < 70.0).then(|| {
            "the fit is poor, so the model is poorly determined: something that is not in the log moves the output, or the plant is far from linear".into()
        }),
        (!model.integrates() && watched < 3.0 * slow).then(|| {
            "the log ends before the plant settles, so the gain and the longest lag are uncertain, though their ratio may not be; record for longer".into()
        }),
        (gain_share > 0.2).then(|| format!("the gain is poorly determined, and may be off by {}; record larger or longer steps", about(gain_share))),
        (2.0 * spread.dead_time > 0.5 * quick).then(|| {
            format!("the dead time is poorly determined, and may be off by {} s; record sharp steps from rest", rounded(2.0 * spread.dead_time))
        }),
        (slow < record.sample_time && !model.integrates()).then(|| {
            "the output follows the input within one row, so the log shows neither lag nor dead time; log faster, and check that the input is not a controller's answer to the output".into()
        }),
    ];
    doubts.into_iter().flatten().collect()
}
