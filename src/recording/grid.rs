//! From rows at any times to a clean record at even ones.

use super::glitches::drop_glitches;
use super::rows::{Bound, Row, Rows};
use super::{Recording, Unusable};
use crate::identify::{Record, median, noise};
use crate::settings::rounded;

const FEWEST_ROWS: usize = 12;

pub fn resample(
    Rows {
        mut rows,
        stretch,
        placeholders,
        mut summary,
        mut notes,
    }: Rows,
) -> Result<Recording, Unusable> {
    summary.glitches = put_in_order(&mut rows, &mut notes);
    let origin = rows.first().map_or(0.0, |row| row.time);
    let [from, to] = stretch.map(|bound| {
        bound.map(|bound| match bound {
            Bound::AfterStart(time) => origin + time,
            Bound::At(time) => time,
        })
    });
    let length = rows.last().map_or(0.0, |row| row.time - origin);
    rows.retain(|row| {
        from.is_none_or(|from| row.time >= from) && to.is_none_or(|to| row.time <= to)
    });
    spread_repeats(&mut rows);
    keep_longest_stretch(&mut rows, &mut notes);

    summary.missing = rows
        .iter()
        .filter(|row| row.input.is_nan() || row.output.is_nan())
        .count();
    summary.missing = summary.missing.saturating_sub(placeholders);
    summary.glitches += drop_glitches(&mut rows);
    notes.extend(
        (summary.missing > 0)
            .then(|| format!("{} rows have no reading or no input", summary.missing)),
    );
    notes.extend(
        (summary.glitches > 0).then(|| format!("{} wild values are left out", summary.glitches)),
    );
    hold(&mut rows, |row| &mut row.input);
    hold(&mut rows, |row| &mut row.disturbance);

    let readings = rows.iter().filter(|row| row.output.is_finite()).count();
    // The input may be logged far more often than the output, or only when it changes.
    let step = usual(steps(rows.iter().filter(|row| row.output.is_finite())));
    if readings < FEWEST_ROWS {
        let cut = if from.or(to).is_some() {
            format!(
                " between --from and --to, of a log that lasts {} s",
                rounded(length)
            )
        } else {
            String::new()
        };
        return Err(Unusable::Data(format!(
            "has {readings} rows with a reading{cut}; a model needs at least {FEWEST_ROWS}"
        )));
    } else if !(1e-6..=1e6).contains(&step) {
        return Err(Unusable::Usage(format!(
            "has rows {} s apart; check --time and --time-unit, or give --sample-time",
            rounded(step)
        )));
    }
    let never_moves = |name: &str, role: &str, value: fn(&Row) -> f64| {
        let first = rows
            .iter()
            .map(value)
            .find(|value| value.is_finite())
            .unwrap_or(f64::NAN);
        // A move in the last row comes too late to have an effect.
        let moves = rows[..rows.len() - 1]
            .iter()
            .any(|row| (value(row) - first).abs() > 0.0);
        let cure = "so it shows nothing of the plant; record a step, with some rows from before it, or choose another column";
        if moves {
            Ok(())
        } else {
            Err(Unusable::Data(format!(
                "has an {role}, {name}, that never moves from {}, {cure}",
                rounded(first)
            )))
        }
    };
    never_moves(&summary.input, "input", |row| row.input)?;
    never_moves(&summary.output, "output", |row| row.output)?;
    summary
        .disturbance
        .iter()
        .try_for_each(|name| never_moves(name, "extra input", |row| row.disturbance))?;

    let start = rows[0].time;
    let span = rows[rows.len() - 1].time - rows[0].time;
    // Rounded, so that the jitter of a clock or of its printing changes nothing.
    let sample_time = rounded(step.max(span / (2 * rows.len()).max(100_000) as f64))
        .parse()
        .unwrap_or(step);
    let times =
        || (-1..=(span / sample_time + 1e-3) as i64).map(|k| start + k as f64 * sample_time);
    summary.from = start - origin;
    summary.to = start - origin + span;
    let output = means(&rows, |row| row.input, times(), sample_time);
    let disturbance = summary
        .disturbance
        .is_some()
        .then(|| means(&rows, |row| row.disturbance, times(), sample_time));
    rows.retain(|row| row.output.is_finite());
    let noise = noise(&rows.iter().map(|row| row.output).collect::<Vec<_>>());
    let mut record = Record::default();
    record.sample_time = sample_time;
    record.output = output;
    record.measurement = readings_at(&rows, times(), sample_time);
    Ok(Recording {
        record,
        disturbance,
        noise,
        summary,
        notes,
    })
}

/// From each row to the next that is later.
fn steps<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> Vec<f64> {
    rows.clone()
        .zip(rows.skip(1))
        .map(|(row, next)| next.time - row.time)
        .filter(|&step| step > 0.0)
        .collect()
}

fn usual_step(rows: &[Row]) -> f64 {
    usual(steps(rows.iter()))
}

/// The mean of the steps that are near the median, which the rounding of the times does not move.
fn usual(mut steps: Vec<f64>) -> f64 {
    let middle = median(&mut steps);
    steps.retain(|step| (0.6 * middle..1.4 * middle).contains(step));
    steps.iter().sum::<f64>() / steps.len().max(1) as f64
}

/// Returns how many rows had a wild time.
fn put_in_order(rows: &mut Vec<Row>, notes: &mut Vec<String>) -> usize {
    let falls = |rows: &[Row], by: f64| {
        rows.windows(2)
            .filter(|pair| pair[1].time < pair[0].time - by)
            .count()
    };
    if falls(rows, 0.0)
        > rows
            .windows(2)
            .filter(|pair| pair[1].time > pair[0].time)
            .count()
    {
        rows.reverse();
    }
    let slack = 10.0 * usual_step(rows);
    let count = rows.len();
    for i in 1..count.saturating_sub(1) {
        let [before, own, after] = [i - 1, i, i + 1].map(|i| rows[i].time);
        if before <= after && !(before - slack..=after + slack).contains(&own) {
            rows[i].time = f64::NAN;
        }
    }
    rows.retain(|row| !row.time.is_nan());
    let wild = count - rows.len();
    // A logger that started afresh, or the end of summer time; rows that are shuffled throughout are only sorted.
    let restarts = falls(rows, slack);
    if (1..=rows.len() / 100 + 1).contains(&restarts) {
        keep_longest(rows, |a, b| b.time >= a.time - slack);
        notes.push(format!(
            "the time jumps back {restarts} times, so only the longest stretch is used, of {} rows",
            rows.len()
        ));
    }
    rows.sort_by(|a, b| a.time.total_cmp(&b.time));
    wild
}

fn keep_longest(rows: &mut Vec<Row>, joined: impl Fn(&Row, &Row) -> bool) {
    let stretches = rows.chunk_by(joined).scan(0, |start, stretch| {
        Some(std::mem::replace(start, *start + stretch.len())..*start)
    });
    let longest = stretches
        .max_by_key(ExactSizeIterator::len)
        .unwrap_or_default();
    rows.truncate(longest.end);
    rows.drain(..longest.start);
}

/// Nobody knows what the input did while the logger was off.
fn keep_longest_stretch(rows: &mut Vec<Row>, notes: &mut Vec<String>) {
    let before = rows.len();
    let longest_gap = usual_step(rows) * rows.len().max(1000) as f64;
    keep_longest(rows, |a, b| b.time - a.time <= longest_gap);
    notes.extend((rows.len() < before).then(|| {
        format!(
            "the log has a very long gap, so only the longest stretch is used, of {} rows",
            rows.len()
        )
    }));
}

/// Where the clock is coarser than the rows, they are spread evenly up to its next tick.
fn spread_repeats(rows: &mut [Row]) {
    let (same, tick) = (|a: &Row, b: &Row| a.time == b.time, usual_step(rows));
    let ticks = rows.chunk_by(same).count();
    if 4 * ticks > 3 * rows.len() || ticks < 3 {
        return;
    }
    let usual = rows.len() as f64 / ticks as f64;
    for (i, run) in rows.chunk_by_mut(same).enumerate() {
        // The first and last tick are only partly in the log.
        let parts = if i == 0 || i + 1 == ticks {
            usual.round().max(run.len() as f64)
        } else {
            run.len() as f64
        };
        let skipped = if i == 0 {
            parts - run.len() as f64
        } else {
            0.0
        };
        run.iter_mut()
            .enumerate()
            .for_each(|(k, row)| row.time += tick * (skipped + k as f64) / parts);
    }
}

/// A value that is missing is the last one that was not, or else the first.
fn hold(rows: &mut [Row], value: fn(&mut Row) -> &mut f64) {
    let mut last = rows
        .iter_mut()
        .map(|row| *value(row))
        .find(|value| value.is_finite())
        .unwrap_or(0.0);
    for value in rows.iter_mut().map(value) {
        if value.is_nan() {
            *value = last
        } else {
            last = *value
        }
    }
}

/// The mean of a held value over each sample.
fn means(
    rows: &[Row],
    value: fn(&Row) -> f64,
    times: impl Iterator<Item = f64>,
    sample_time: f64,
) -> Vec<f64> {
    let mut coming = rows.iter().peekable();
    let mut held = value(&rows[0]);
    let mean = |time: f64| {
        let mut mean = held;
        while let Some(row) = coming.next_if(|row| row.time < time + 0.999 * sample_time) {
            let share = ((time + sample_time - row.time) / sample_time).min(1.0);
            mean += share * (value(row) - std::mem::replace(&mut held, value(row)));
        }
        mean
    };
    times.map(mean).collect()
}

/// Where readings come at uneven times, their longer steps are no gaps. Where they come evenly, it is 0.
fn longest_ordinary_step(rows: &[Row], sample_time: f64) -> f64 {
    let mut steps = steps(rows.iter());
    steps.sort_unstable_by(f64::total_cmp);
    let [long, longest] = [85, 97].map(|percent| {
        steps
            .get(steps.len() * percent / 100)
            .copied()
            .unwrap_or(0.0)
    });
    if long > 1.5 * sample_time {
        1.01 * longest.min(8.0 * sample_time)
    } else {
        0.0
    }
}

/// Between the two nearest readings; in a gap there is none.
fn readings_at(rows: &[Row], times: impl Iterator<Item = f64>, sample_time: f64) -> Vec<f64> {
    let mut next = 0;
    let bridged = longest_ordinary_step(rows, sample_time);
    let reading = |time: f64| {
        next += rows[next..]
            .iter()
            .take_while(|row| row.time < time)
            .count();
        let before = rows[next.saturating_sub(1)];
        let after = rows[next.min(rows.len() - 1)];
        let nearest = if (time - before.time).abs() < (after.time - time).abs() {
            before
        } else {
            after
        };
        let is_near = (nearest.time - time).abs() <= 0.5 * sample_time;
        match after.time - before.time {
            gap if gap > bridged && !is_near => f64::NAN,
            gap if gap > 0.0 && gap < bridged.max(4.0 * sample_time) => {
                before.output + (after.output - before.output) * (time - before.time) / gap
            }
            _ if is_near => nearest.output,
            _ => f64::NAN,
        }
    };
    times.map(reading).collect()
}
