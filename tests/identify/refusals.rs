//! What a log cannot tell is refused, or warned of.

use crate::common::deadtime;
use crate::plant::{AMBIENT, Plant, Row, random_steps, uniform};
use crate::rig::*;

fn changed(change: impl FnMut(Row) -> Row) -> Answer {
    identify(
        csv(&oven_rows(2.0).into_iter().map(change).collect::<Vec<_>>()),
        &[],
    )
}

#[test]
fn a_log_that_shows_nothing_is_refused() {
    let mut random = uniform(1);
    let with_feed = |feed: fn(Row) -> f64| {
        let text = log("time,u,y,feed", |row| {
            format!("{},{},{},{}", row.t, row.u, row.y, feed(row))
        });
        identify(text, &["--disturbance", "feed"])
    };
    check([
        (
            "a still input",
            changed(|row| Row { u: 50.0, ..row }).refuses(1, "input, u, that never moves"),
        ),
        (
            "a still output",
            changed(|row| Row { y: 20.0, ..row }).refuses(1, "output, y, that never moves"),
        ),
        (
            "only noise",
            changed(|row| Row { y: random(), ..row }).refuses(1, "no response"),
        ),
        (
            "few rows",
            identify(csv(&oven_rows(60.0)), &[]).refuses(1, "at least 12"),
        ),
        (
            "a stopped clock",
            changed(|row| Row { t: 5.0, ..row }).refuses(2, "--sample-time"),
        ),
        (
            "a still disturbance",
            with_feed(|_| 1.0).refuses(1, "feed, that never moves"),
        ),
        (
            "a disturbance in step with the input",
            with_feed(|row| 2.0 * row.u + 1.0).refuses(1, "together"),
        ),
        (
            "a disturbance with no effect",
            with_feed(|row| f64::from(row.t % 170.0 > 90.0)).warns("disturbance"),
        ),
    ]);
}

#[test]
fn doubts_are_warnings_and_slow_the_gains() {
    let step = |rows: usize, noise: f64| {
        identify(
            csv(&oven().record(2.0, rows, noise, |t, _| 50.0 * f64::from(t >= 40.0))),
            &[],
        )
    };
    let unseen = Plant::new(0.6, &[6.0], 0.0).record(2.0, 300, 0.0, random_steps(10.0, 1));
    let (sure, short) = (step(300, 0.03), step(55, 0.03));
    let (careful, bold) = (short.number("/gains/ki"), sure.number("/gains/ki"));
    check([
        ("a whole step", sure.is_sure()),
        ("a short step", short.warns("before the plant settles")),
        (
            "its gains",
            ensure(
                careful < 0.95 * bold,
                format!("ki is {careful}, beside {bold}"),
            ),
        ),
        (
            "much noise",
            step(300, 12.0).warns("dead time is poorly determined"),
        ),
        (
            "an unseen load",
            changed(|row| Row {
                y: row.y + unseen[row.t as usize / 2].y,
                ..row
            })
            .warns("fit is poor"),
        ),
    ]);
}

/// With no change of setpoint, such a log shows the controller and not the plant.
#[test]
fn a_loop_that_only_fights_noise_gives_no_confident_model() {
    check((1..=4).map(|seed| {
        let (load, mut integral) = (
            Plant::new(0.1, &[30.0], 0.0).record(2.0, 800, 0.0, random_steps(10.0, seed)),
            0.0,
        );
        let mut rows = oven().record(2.0, 800, 0.05, |t, y| {
            let error = 2.0 * AMBIENT - y - load[t as usize / 2].y;
            integral += 0.05 * error;
            1.5 * error + integral
        });
        rows.iter_mut()
            .zip(&load)
            .for_each(|(row, load)| row.y += load.y);
        let answer = identify(csv(&rows[200..]), &[]);
        (seed, answer.refuses(1, "").or(answer.warns("more careful")))
    }));
}

#[test]
fn files_that_are_no_logs_are_refused() {
    let (huge, mut random) = (saved(csv(&oven_rows(2.0))), uniform(2));
    huge.as_file().set_len((1 << 30) + 1).unwrap();
    let bytes: Vec<u8> = (0..200_000).map(|_| (256.0 * random()) as u8).collect();
    let path = |path: &std::path::Path| run(deadtime().arg("identify").arg(path));
    check([
        (
            "random bytes",
            identify(bytes, &[]).refuses(2, "not a text file"),
        ),
        (
            "zeros",
            identify(vec![0; 200_000], &[]).refuses(2, "not a text file"),
        ),
        (
            "a workbook",
            identify(b"PK\x03\x04\x14\0\n[Content_Types].xml", &[])
                .refuses(2, "export the log as CSV"),
        ),
        (
            "a program",
            path(env!("CARGO_BIN_EXE_deadtime").as_ref()).refuses(2, "not a text file"),
        ),
        ("past the limit", path(huge.path()).refuses(2, "1 GiB")),
        ("empty", identify("", &[]).refuses(2, "no rows")),
        (
            "missing",
            path(&huge.path().with_extension("none")).refuses(2, "cannot be read"),
        ),
        (
            "a folder",
            path(tempfile::tempdir().unwrap().path()).refuses(2, "cannot be read"),
        ),
    ]);
}

#[test]
fn no_damage_panics() {
    let pieces = [
        "", "1e29", "-1e-300", "NaN", "\"", ",", "\n", ":", "12:00", "é", "a=1 b=2", " -> ", "0",
        "1/2/3",
    ];
    let mut random = uniform(3);
    let mut pick = move |count: usize| (random() * count as f64) as usize;
    check((0..60).map(|case| {
        let rows = oven_rows([50.0, 40.0, 10.0][case % 3]);
        let line = |Row { t, u, y }| {
            if case % 2 == 0 {
                format!("{t},{u},{y},{}", t % 7.0)
            } else {
                format!("t={t},u={u},y={y},d={}", t % 7.0)
            }
        };
        let mut cells: Vec<String> = written("time,u,y,d", &rows, line)
            .split_inclusive([',', '\n'])
            .map(String::from)
            .collect();
        for _ in 0..1 + case / 10 {
            let place = 4 + pick(cells.len() - 4);
            let end = cells[place].len() - 1;
            cells[place].replace_range(..end, pieces[pick(pieces.len())]);
        }
        let answer = identify(
            cells.concat(),
            if case % 5 == 0 {
                &["--disturbance", "d"]
            } else {
                &[]
            },
        );
        (
            case,
            ensure(
                (0..=2).contains(&answer.status) && !answer.stderr.contains("panicked"),
                answer.stderr,
            ),
        )
    }));
}
