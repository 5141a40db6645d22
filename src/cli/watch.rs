//! `deadtime ctl watch`: a loop's trend in the terminal.

use super::Failure;
use super::ctl::{self, status};
use crate::api::Point;
use crate::settings::rounded;
use crate::supervisor::LoopReport;
use std::io::{IsTerminal, Write, stdout};
use std::path::Path;
use std::time::Duration;

const LABEL_WIDTH: usize = 10;

/// Runs until it is interrupted, or the daemon or the reader goes. A pipe gets one line a second for each loop.
pub fn execute(socket: &Path, name: Option<String>, window: Option<f64>) -> Result<(), Failure> {
    let on_terminal = stdout().is_terminal();
    let mut clear = "\x1b[2J";
    loop {
        let loops = status(socket)?.loops;
        let shown = name
            .clone()
            .or(loops.keys().next().cloned())
            .unwrap_or_default();
        let points = ctl::trend(socket, &shown, None)?.points;
        let wanted = loops
            .iter()
            .filter(|(each, _)| name.as_ref().is_none_or(|name| name == *each));
        let mut lines: Vec<String> = wanted
            .map(|(name, report)| headline(name, report))
            .collect();
        let text = if let (true, Some(report)) = (on_terminal, loops.get(&shown)) {
            let (columns, rows) = terminal_size::terminal_size()
                .map_or((80, 24), |(width, height)| {
                    (width.0.into(), height.0.into())
                });
            lines.truncate((rows / 4usize).max(1));
            lines.extend(trend(
                &shown,
                report,
                &points,
                window,
                columns,
                rows.saturating_sub(lines.len() + 1),
            ));
            let fitted = lines
                .iter()
                .map(|line| line.chars().take(columns).collect::<String>() + "\x1b[K\n");
            format!(
                "{}\x1b[H{}\x1b[J",
                std::mem::take(&mut clear),
                fitted.collect::<String>()
            )
        } else {
            lines.join("\n") + "\n"
        };
        if stdout()
            .write_all(text.as_bytes())
            .and_then(|()| stdout().flush())
            .is_err()
        {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(if on_terminal { 400 } else { 1000 }));
    }
}

fn headline(name: &str, l: &LoopReport) -> String {
    let [setpoint, measurement] =
        [l.setpoint, l.measurement].map(|value| value.map_or("-".into(), rounded));
    let trouble = l
        .fault
        .as_ref()
        .or(l.alarm.as_ref())
        .map(|words| format!("  ! {words}"))
        .unwrap_or_default();
    let unit = &l.input_unit;
    let output = rounded(l.output);
    format!(
        "{name}  {}  setpoint {setpoint} {unit}  measurement {measurement} {unit}  output {output} {}{trouble}",
        l.mode, l.output_unit
    )
}

fn trend(
    name: &str,
    report: &LoopReport,
    points: &[Point],
    window: Option<f64>,
    columns: usize,
    rows: usize,
) -> Vec<String> {
    let slow = report
        .model
        .as_ref()
        .map_or(0.0, |model| 10.0 * (model.dead_time() + model.lag_sum()));
    let end = points.last().map_or(0.0, |point| point.time);
    let window = window.unwrap_or(slow.max(300.0 * report.sample_time).max(30.0));
    let points = &points[points.partition_point(|point| point.time < end - window)..];
    let series = |value: fn(&Point) -> f64| {
        points
            .iter()
            .map(|point| (1.0 - (end - point.time) / window, value(point)))
            .collect::<Vec<_>>()
    };
    let width = columns.saturating_sub(LABEL_WIDTH + 1).max(10);
    let rows = rows.saturating_sub(3).max(4);
    let mut lines = vec![format!(
        "{name}: measurement, and setpoint dotted {}",
        report.input_unit
    )];
    lines.extend(draw(
        &[
            series(|point| point.measurement),
            series(|point| point.setpoint),
        ],
        width,
        rows - rows / 3,
    ));
    lines.push(format!("output {}", report.output_unit));
    lines.extend(draw(&[series(|point| point.output)], width, rows / 3));
    lines.push(format!(
        "{:LABEL_WIDTH$} {:<2$}now",
        "",
        format!("{} s ago", rounded(window)),
        width - 3
    ));
    lines
}

/// In Braille cells of 2 by 4 dots. Each point is a share of the width and a value; the second series is dotted.
fn draw(series: &[Vec<(f64, f64)>], width: usize, height: usize) -> Vec<String> {
    const DOTS: [[u32; 4]; 2] = [[1, 2, 4, 64], [8, 16, 32, 128]];
    let values = series
        .iter()
        .flatten()
        .map(|point| point.1)
        .filter(|value| value.is_finite());
    let (low, high) = values
        .map(|value| (value, value))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let (low, high) = if high > low {
        (low, high)
    } else {
        (low - 1.0, high + 1.0)
    };
    let across = (2 * width - 1) as f64;
    let down = (4 * height - 1) as f64;
    let mut cells = vec![vec![0; width]; height];
    for (dotted, points) in series.iter().enumerate() {
        for pair in points
            .windows(2)
            .filter(|pair| (pair[0].1 + pair[1].1).is_finite())
        {
            let [from, to] =
                [pair[0], pair[1]].map(|(x, y)| (x * across, (high - y) / (high - low) * down));
            let steps = (to.0 - from.0).max((to.1 - from.1).abs()).ceil().max(1.0);
            for share in (0..=steps as usize).map(|step| step as f64 / steps) {
                let [x, y] = [
                    from.0 + share * (to.0 - from.0),
                    from.1 + share * (to.1 - from.1),
                ]
                .map(|place| place.round() as usize);
                if let Some(cell) = cells
                    .get_mut(y / 4)
                    .and_then(|row| row.get_mut(x / 2))
                    .filter(|_| dotted == 0 || x % 4 == 0)
                {
                    *cell |= DOTS[x % 2][y % 4];
                }
            }
        }
    }
    let label = |row: usize| {
        if row == 0 {
            rounded(high)
        } else if row + 1 == height {
            rounded(low)
        } else {
            String::new()
        }
    };
    let text = |row: &[u32]| {
        row.iter()
            .map(|&dots| {
                char::from_u32(0x2800 + dots)
                    .filter(|_| dots > 0)
                    .unwrap_or(' ')
            })
            .collect::<String>()
    };
    cells
        .iter()
        .enumerate()
        .map(|(i, row)| format!("{:>LABEL_WIDTH$}┤{}", label(i), text(row)))
        .collect()
}

#[test]
fn a_ramp_runs_from_corner_to_corner() {
    let lines = draw(&[vec![(0.0, 0.0), (1.0, 7.0)]], 4, 2);
    assert_eq!(lines, ["         7┤  ⡠⠊", "         0┤⡠⠊  "]);
}
