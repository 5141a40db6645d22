//! One log, saved in many ways, gives one model.

use crate::common::deadtime;
use crate::plant::{Plant, Row, uniform};
use crate::rig::*;

const HEAD: &str = "time,heater,temperature";

fn clean() -> String {
    log(HEAD, |Row { t, u, y }| format!("{t},{u},{y:.2}"))
}

/// With the time in another form.
fn timed(head: &str, time: impl Fn(f64) -> String) -> String {
    log(&format!("{head};heater;temperature"), |Row { t, u, y }| {
        format!("{};{u};{y:.2}", time(t))
    })
}

#[test]
fn delimiters_encodings_and_headers_change_nothing() {
    let (text, expected) = (clean(), identify(clean(), &[]));
    check([("clean", expected.finds_the_oven().and(expected.is_sure()))]);
    let french = text.replace("temperature", "Température (°C)");
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        format!("{mark}{french}")
            .encode_utf16()
            .flat_map(order)
            .collect()
    };
    let with_head = |head: &str| text.replace(HEAD, head).into_bytes();
    let forms: [(&str, Vec<u8>); _] = [
        ("semicolons", text.replace(',', ";").into()),
        ("tabs", text.replace(',', "\t").into()),
        ("blanks", text.replace(',', "   ").into()),
        ("padded", text.replace(',', " , ").into()),
        ("bars", text.replace(',', " | ").into()),
        (
            "decimal commas",
            text.replace(',', ";").replace('.', ",").into(),
        ),
        (
            "decimal commas and blanks",
            text.replace(',', " ").replace('.', ",").into(),
        ),
        (
            "quoted decimal commas",
            log(HEAD, |Row { t, u, y }| {
                format!("{t},{u},\"{y:.2}\"").replace('.', ",")
            })
            .into(),
        ),
        (
            "row numbers with no header",
            log(HEAD, |Row { t, u, y }| {
                format!("{},{t},{u},{y:.2}", t / 2.0 + 1.0)
            })
            .into(),
        ),
        ("trailing commas", text.replace('\n', ",\n").into()),
        ("CR LF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("CR CR LF", text.replace('\n', "\r\r\n").into()),
        ("UTF-8 with a mark", format!("\u{feff}{french}").into()),
        ("UTF-16 LE", utf16("\u{feff}", u16::to_le_bytes)),
        ("UTF-16 BE", utf16("\u{feff}", u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16("", u16::to_le_bytes)),
        ("Windows-1252", french.chars().map(|c| c as u8).collect()),
        (
            "titles",
            with_head(&format!(
                "sep=,\nOven 3, run 12\nStarted,2026-03-04,12:00:00\n\n{HEAD}"
            )),
        ),
        (
            "gains above",
            with_head(&format!("Kp,Ki,Kd\n2,0.1,0\n\n{HEAD}")),
        ),
        ("comments", with_head(&format!("# step of 50 %\n# {HEAD}"))),
        ("units row", with_head(&format!("{HEAD}\ns,%,°C"))),
        (
            "units row with dashes",
            with_head(&format!("{HEAD}\n[s],-,-")),
        ),
        (
            "units in the cells",
            log(HEAD, |Row { t, u, y }| format!("{t} s,{u}%,{y:.2} °C")).into(),
        ),
        (
            "other units in the cells",
            log(HEAD, |Row { t, u, y }| {
                format!("{}ms,{u} W,{y:.2}C", 1e3 * t)
            })
            .into(),
        ),
    ];
    check(forms.map(|(name, bytes)| {
        let answer = identify(bytes, &[]);
        (
            name,
            answer.finds_the_oven().and(ensure(
                answer.json["model"] == expected.json["model"],
                "another model",
            )),
        )
    }));
}

#[test]
fn standard_input_is_read() {
    let file = saved(clean());
    let answer = run(deadtime()
        .args(["identify", "-", "--json"])
        .stdin(file.reopen().unwrap()));
    check([("-", answer.finds_the_oven())]);
}

#[test]
fn every_form_of_time_is_read() {
    let dates = [
        "%T",
        "%T%.3f",
        "%-I:%M:%S %p",
        "%F %T",
        "%FT%T%.6fZ",
        "%FT%T+01:00",
        "%d.%m.%Y %T",
        "%d-%b-%y %T",
        "%a %b %e %T %Y",
        "%Y%m%d %T",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%F_%H-%M-%S",
        "[%F %T]",
        "%F-%T",
        "%M:%S.0",
    ];
    check(dates.map(|form| {
        (
            form,
            identify(timed("time", |t| stamp(t, form)), &[]).finds_the_oven(),
        )
    }));
    let numbers = [
        ("Time (ms)", 0.0, 1e3),
        ("millis", 86_543.0, 1e3),
        ("t_us", 0.0, 1e6),
        ("Time [min]", 0.0, 1.0 / 60.0),
        ("timestamp", 1.77e9, 1.0),
        ("timestamp", 1.77e12, 1e3),
        ("time", 1.77e18, 1e9),
    ];
    check(numbers.map(|(head, start, scale)| {
        (
            head,
            identify(timed(head, |t| (start + scale * t).to_string()), &[]).finds_the_oven(),
        )
    }));
    let days = timed("time", |t| (46_085.5 + t / 86_400.0).to_string());
    let no_time = log("", |Row { u, y, .. }| format!("{u} {y:.2}"));
    let coarse = written(HEAD, &oven_rows(0.25), |Row { t, u, y }| {
        format!("{},{u},{y:.2}", stamp(t, "%T"))
    });
    let mut newest_first = oven_rows(2.0);
    newest_first.reverse();
    check([
        (
            "a 12-hour dial",
            identify(timed("time", |t| stamp(t + 3600.0, "%-I:%M:%S")), &[]).finds_the_oven(),
        ),
        (
            "a unit among dashes",
            identify(
                timed("time", |t| (1e3 * t).to_string()).replacen('\n', "\nms;-;-\n", 1),
                &[],
            )
            .finds_the_oven(),
        ),
        (
            "date and clock apart",
            identify(timed("Date;Time", |t| stamp(t, "%F;%T")), &[]).finds_the_oven(),
        ),
        (
            "a spreadsheet's days",
            identify(&days, &[]).refuses(2, "--time-unit d"),
        ),
        (
            "days, as told",
            identify(&days, &["--time-unit", "d"]).finds_the_oven(),
        ),
        (
            "parts of a day",
            identify(timed("time", |t| (0.5 + t / 86_400.0).to_string()), &[]).warns("--time-unit"),
        ),
        (
            "milliseconds with no name",
            identify(timed("time", |t| (1e3 * t).to_string()), &[]).warns("--time-unit"),
        ),
        (
            "none",
            identify(
                no_time,
                &["--sample-time", "2", "--input", "1", "--output", "2"],
            )
            .finds_the_oven(),
        ),
        ("repeated stamps", identify(coarse, &[]).finds_the_oven()),
        (
            "newest first",
            identify(csv(&newest_first), &[]).finds_the_oven(),
        ),
        (
            "newest first, by the clock",
            identify(
                written(HEAD, &newest_first, |Row { t, u, y }| {
                    format!("{},{u},{y}", stamp(t, "%T"))
                }),
                &[],
            )
            .finds_the_oven(),
        ),
    ]);
}

#[test]
fn day_and_month_are_never_guessed_where_it_matters() {
    let dated = |form: &str, shift: f64| timed("time", |t| stamp(t + shift, form));
    check([
        (
            "past midnight",
            identify(dated("%d/%m/%Y %T", 0.0), &[]).refuses(2, "--dates"),
        ),
        (
            "dmy",
            identify(dated("%d/%m/%Y %T", 0.0), &["--dates", "dmy"]).finds_the_oven(),
        ),
        (
            "mdy",
            identify(dated("%m/%d/%Y %T", 0.0), &["--dates", "mdy"]).finds_the_oven(),
        ),
        (
            "within a day",
            identify(dated("%m/%d/%Y %T", 3600.0), &[]).finds_the_oven(),
        ),
        (
            "into the 13th",
            identify(dated("%m/%d/%Y %T", 8.0 * 86_400.0), &[]).finds_the_oven(),
        ),
        (
            "told wrongly",
            identify(dated("%m/%d/%Y %T", 864_000.0), &["--dates", "dmy"]).refuses(2, "--dates"),
        ),
    ]);
}

#[test]
fn thousands_are_told_from_decimals() {
    let grouped = |t: f64, mark: char| {
        if t == 0.0 {
            "0".into()
        } else {
            format!("{t}{mark}000")
        }
    };
    check([(',', "."), ('.', ",")].map(|(group, decimal)| {
        let line = |Row { t, u, y }| {
            format!(
                "{}\t{u}\t{}",
                grouped(t, group),
                format!("{y:.3}").replace('.', decimal)
            )
        };
        (
            group,
            identify(log("Time (ms)\tPWM\tTemp", line), &[]).finds_the_oven(),
        )
    }));
}

#[test]
fn on_and_off_are_one_and_zero() {
    let rows = oven().record(2.0, 300, 0.03, |t, _| {
        50.0 * f64::from((40.0..340.0).contains(&t))
    });
    check(
        [
            ["OFF", "ON"],
            ["False", "True"],
            ["idle", "heating"],
            ["Aus", "Ein"],
        ]
        .map(|words| {
            let text = written(HEAD, &rows, |Row { t, u, y }| {
                format!("{t},{},{y:.2}", words[usize::from(u > 0.0)])
            });
            (
                words[1],
                identify(text, &[]).finds(&Plant::new(40.0, &[40.0], 12.0), 0.02),
            )
        }),
    );
}

#[test]
fn damage_is_counted_and_left_out() {
    let damaged = log(HEAD, |Row { t, u, y }| match t as u32 {
        2 | 100 => format!("{t},{u},NaN"),
        120 => format!("{t},{u},"),
        200 => format!("{t},{u},850"),
        220..=230 => format!("{t},{u},-127"),
        240..=250 => format!("{t},{u},0.00"),
        300 => format!("{t},{u},5\u{fffd}x"),
        320 => format!("{t},{u}"),
        400 => format!("{t},{u},{y:.2}{t},{u},{y:.2}"),
        _ => format!("{t},{u},{y:.2}"),
    });
    let answer = identify(damaged, &[]);
    check([
        ("model", answer.finds(&oven(), 0.02)),
        ("line", answer.warns("line 152")),
    ]);
    assert_eq!(
        ["missing", "glitches", "garbled"].map(|key| answer.json["log"][key].clone()),
        [3, 13, 3]
    );

    let whole_numbers = |word: &'static str| {
        log("time\tPWM\tTemp", move |Row { t, u, y }| {
            format!("{t}\t{u}\t{}{y:.2}", if t == 0.0 { word } else { "" })
        })
    };
    let overlong_first = clean().replacen("\n0,", "\n0,0,20,0,", 1);
    let restarted = clean() + &clean().lines().take(40).collect::<Vec<_>>().join("\n");
    check([
        (
            "a word in the first row",
            identify(whole_numbers("about "), &[]).finds(&oven(), 0.02),
        ),
        (
            "a long first row",
            identify(overlong_first, &[]).finds(&oven(), 0.02),
        ),
        (
            "a restart",
            identify(&restarted, &[])
                .finds(&oven(), 0.02)
                .and(identify(&restarted, &[]).warns("jumps back")),
        ),
    ]);
}

#[test]
fn gaps_and_uneven_rows_keep_the_model() {
    let (fine, mut random) = (oven_rows(0.025), uniform(1));
    let mut kept = |keep: &mut dyn FnMut(f64, f64) -> bool| {
        let moved = |k: usize| k == 0 || fine[k].u != fine[k - 1].u;
        csv(&(0..fine.len())
            .filter(|&k| moved(k) || keep(fine[k].t, random()))
            .map(|k| fine[k])
            .collect::<Vec<_>>())
    };
    let slow_sensor = written(HEAD, &oven_rows(0.1), |Row { t, u, y }| {
        if ((10.0 * t).round() as u32).is_multiple_of(20) {
            format!("{t},{u},{y:.2}")
        } else {
            format!("{t},{u},")
        }
    });
    let logs = [
        ("few, at random times", kept(&mut |_, chance| chance < 0.02)),
        ("many, at random times", kept(&mut |_, chance| chance < 0.3)),
        (
            "a gap",
            kept(&mut |t, chance| chance < 0.05 && !(150.0..280.0).contains(&t)),
        ),
        (
            "a change of rate",
            kept(&mut |t, chance| chance < if t < 100.0 { 0.5 } else { 0.01 }),
        ),
        ("a reading in every twentieth row", slow_sensor),
    ];
    check(logs.map(|(name, text)| (name, identify(text, &[]).finds(&oven(), 0.03))));
}

#[test]
fn from_and_to_select_a_stretch() {
    // The plant's gain doubles at 23:55 + 10 min.
    let mut rows = oven_rows(2.0);
    rows.extend(oven_rows(2.0).iter().map(|row| Row {
        t: row.t + 600.0,
        y: 2.0 * row.y,
        ..*row
    }));
    let text = written(HEAD, &rows, |Row { t, u, y }| {
        format!("{},{u},{y:.2}", stamp(t, "%F %T"))
    });
    let later = Plant::new(1.6, &[40.0], 12.0);
    check(
        ["600", "10min", "00:05", "00:05:00", "2026-03-05 00:05:00"].map(|from| {
            let answer = identify(&text, &["--from", from]);
            (
                from,
                answer.finds(&later, 0.02).and(ensure(
                    answer.number("/log/from") == 600.0,
                    &answer.json["log"],
                )),
            )
        }),
    );
    check([
        ("--to", identify(&text, &["--to", "598"]).finds_the_oven()),
        (
            "past the end",
            identify(&text, &["--from", "2h"]).refuses(1, "lasts 1198 s"),
        ),
        (
            "no time",
            identify(&text, &["--from", "noon"]).refuses(2, "--from"),
        ),
    ]);
}
