//! Which column is which: as the user said, or as the headers make clear.

use super::cell::number;
use super::headers::{Guess, TAG, VALUE, Words, guess};
use super::layout::Layout;
use super::stamp::{DAY, Stamp, TimeUnit};
use super::{Options, Unusable};

/// Places from 0.
pub struct Columns {
    /// With the column of its date, if that is apart.
    pub time: Option<(usize, Option<usize>)>,
    /// That the time's header names.
    pub time_unit: Option<TimeUnit>,
    pub input: usize,
    pub output: usize,
    pub disturbance: Option<usize>,
    /// The loops' names in a daemon's trace.
    pub loop_name: Option<usize>,
    /// The tags' names, in a log with a row for each. The input and the output are then both their values.
    pub tag: Option<usize>,
    /// Where a historian says whether its values are good.
    pub quality: Vec<usize>,
}

impl Layout {
    /// A column as the user is shown it.
    pub fn label(&self, column: usize) -> String {
        Some(self.headers[column].clone())
            .filter(|header| !header.is_empty())
            .unwrap_or_else(|| format!("column {}", column + 1))
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows
            .iter()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }

    fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        2 * self.cells(column).filter(|cell| test(cell)).count() > self.cells(column).count()
    }

    fn runs_one_way(&self, column: usize) -> bool {
        let values: Vec<f64> = self
            .cells(column)
            .filter_map(|cell| number(cell, self.decimal))
            .collect();
        let [rises, falls] = [1.0, -1.0].map(|sign| {
            values
                .windows(2)
                .filter(|pair| sign * (pair[1] - pair[0]) > 0.0)
                .count()
        });
        rises.min(falls) * 10 < rises.max(falls)
    }

    /// The unit in which a column of numbers keeps pace with a clock beside it.
    fn unit_by_clock(&self, column: usize) -> Option<TimeUnit> {
        (0..self.headers.len())
            .filter(|&clock| clock != column)
            .find_map(|clock| {
                let both = |row: &Vec<String>| {
                    let stamp = Stamp::parse(row.get(clock)?).filter(|stamp| !stamp.two_fields)?;
                    stamp.seconds.zip(number(row.get(column)?, self.decimal))
                };
                let first = self.rows.iter().find_map(both)?;
                let last = self.rows.iter().rev().find_map(both)?;
                let pace = (last.0 - first.0).rem_euclid(DAY) / (last.1 - first.1);
                let units = ["us", "ms", "s", "min", "h", "d"]
                    .into_iter()
                    .filter_map(TimeUnit::named);
                units
                    .into_iter()
                    .find(|unit| (0.8..1.25).contains(&(pace / unit.seconds())))
            })
    }

    /// The input, the output and the disturbance, as far as the user has named them.
    fn named(&self, options: &Options) -> Result<[Option<usize>; 3], Unusable> {
        let named = |wanted: &Option<String>, flag| {
            wanted
                .as_ref()
                .map(|wanted| self.find(wanted, flag))
                .transpose()
        };
        Ok([
            named(&options.input, "--input")?,
            named(&options.output, "--output")?,
            named(&options.disturbance, "--disturbance")?,
        ])
    }

    /// The input and the output, if they and the time are known.
    fn complete(&self, has_time: bool, (input, output): Guess) -> Result<(usize, usize), Unusable> {
        let missing = [
            (!has_time, "--time or --sample-time"),
            (input.is_none(), "--input (what drives the plant)"),
            (output.is_none(), "--output (what is measured)"),
        ];
        let missing: Vec<&str> = missing
            .into_iter()
            .filter(|need| need.0)
            .map(|need| need.1)
            .collect();
        let question = || {
            self.ask(&format!(
                "does not make its columns clear; give {}",
                missing.join(" and ")
            ))
        };
        input.zip(output).filter(|_| has_time).ok_or_else(question)
    }

    /// The time's column, with that of its date if that is apart. `free` are those with no other role.
    fn time(
        &self,
        words: &[Words],
        free: &[usize],
        options: &Options,
    ) -> Result<Option<(usize, Option<usize>)>, Unusable> {
        let with_stamps = |test: fn(Stamp) -> bool| {
            free.iter()
                .copied()
                .find(|&column| self.mostly(column, |cell| Stamp::parse(cell).is_some_and(test)))
        };
        // A count of seconds is finer than a clock, and knows no summer time.
        let guessed = free
            .iter()
            .copied()
            .find(|&column| self.counts_time(&words[column], column));
        let guessed = guessed.or_else(|| with_stamps(|stamp| stamp.seconds.is_some()));
        let named = options
            .time
            .as_ref()
            .map(|wanted| self.find(wanted, "--time"))
            .transpose()?;
        Ok(named
            .or(guessed.filter(|_| options.sample_time.is_none()))
            .map(|column| {
                match (
                    with_stamps(|stamp| stamp.seconds.is_none()),
                    with_stamps(|stamp| stamp.day.is_none()),
                ) {
                    (Some(date), Some(clock)) if [date, clock].contains(&column) => {
                        (clock, Some(date))
                    }
                    _ => (column, None),
                }
            }))
    }

    fn counts_time(&self, words: &Words, column: usize) -> bool {
        words.names_time() && self.runs_one_way(column)
    }

    fn ask(&self, question: &str) -> Unusable {
        let line = |column: usize| {
            let start: Vec<String> = self
                .cells(column)
                .take(3)
                .map(|cell| cell.chars().filter(|c| !c.is_control()).take(30).collect())
                .collect();
            format!(
                "\n  {:>2}  {:24}  {}",
                column + 1,
                self.headers[column],
                start.join("   ")
            )
        };
        Unusable::Usage(format!(
            "{question}. Its columns are:{}",
            (0..self.headers.len().min(60))
                .map(line)
                .collect::<String>()
        ))
    }

    /// A header, also without its unit or its case; or a number from 1.
    fn find(&self, wanted: &str, flag: &str) -> Result<usize, Unusable> {
        let bare = |header: &str| {
            header
                .split(['(', '['])
                .next()
                .unwrap_or("")
                .trim()
                .to_lowercase()
        };
        let tests: [&dyn Fn(&String) -> bool; 3] = [
            &|header| header == wanted,
            &|header| header.eq_ignore_ascii_case(wanted),
            &|header| bare(header) == wanted.to_lowercase(),
        ];
        let named = tests
            .iter()
            .map(|test| {
                (0..self.headers.len())
                    .filter(|&i| test(&self.headers[i]))
                    .collect::<Vec<_>>()
            })
            .find(|found| !found.is_empty());
        match (named.as_deref(), wanted.parse::<usize>()) {
            (Some(&[column]), _) => Ok(column),
            (_, Ok(place)) if (1..=self.headers.len()).contains(&place) => Ok(place - 1),
            (Some(_), _) => Err(self.ask(&format!(
                "has several columns {wanted:?}; give {flag} a number"
            ))),
            _ => Err(self.ask(&format!("has no column {wanted:?} for {flag}"))),
        }
    }
}

impl Columns {
    pub fn choose(layout: &Layout, options: &Options) -> Result<Self, Unusable> {
        let words: Vec<Words> = layout
            .headers
            .iter()
            .map(|header| Words::of(header))
            .collect();
        let all = || 0..words.len();
        let is_numeric =
            |column: usize| layout.mostly(column, |cell| number(cell, layout.decimal).is_some());
        let tagged = all().find(|&column| words[column].is(TAG) && !is_numeric(column));
        let tagged = tagged.zip(all().find(|&column| words[column].is(VALUE)));
        // Beside other columns of signals, such as `name,state,pwm,temp`, it is a table like any other.
        let is_known = |column: usize| {
            is_numeric(column) && words[column].names_signal() && !words[column].names_time()
        };
        let tagged = tagged.filter(|_| !all().any(is_known));
        let named = match tagged {
            Some((_, value)) => [Some(value), Some(value), None],
            None => layout.named(options)?,
        };
        let [input, output, disturbance] = named;
        let free: Vec<usize> = all()
            .filter(|&column| !named.contains(&Some(column)))
            .collect();
        let time = layout.time(&words, &free, options)?;
        let time_column = time.map(|time| time.0);
        let is_signal = |&column: &usize| {
            let is_time = Some(column) == time_column || layout.counts_time(&words[column], column);
            is_numeric(column) && !is_time && words[column].may_be_signal()
        };
        let signals: Vec<usize> = free.into_iter().filter(is_signal).collect();
        let has_time = time.is_some() || options.sample_time.is_some();
        let (input, output) = layout.complete(has_time, guess(&words, &signals, input, output))?;
        if tagged.is_none() && !all_differ(&[Some(input), Some(output), disturbance, time_column]) {
            return Err(layout.ask("cannot have one column in two roles"));
        } else if tagged.is_some() && time.is_none() {
            return Err(
                layout.ask("has a row for each tag, and so needs --time in place of --sample-time")
            );
        }
        let time_unit = time_column.and_then(|column| {
            words[column]
                .time_unit()
                .or_else(|| layout.unit_by_clock(column))
        });
        let position = |name: &str| layout.headers.iter().position(|header| header == name);
        Ok(Self {
            time,
            time_unit,
            input,
            output,
            disturbance,
            loop_name: position("mode").and(position("loop")),
            tag: tagged.map(|tagged| tagged.0),
            quality: all()
                .filter(|&column| words[column].has("quality status") && !is_numeric(column))
                .collect(),
        })
    }
}

/// The input, the output and the disturbance among a log's tags, which are chosen as columns are.
pub fn signals_among(tags: &[String], options: &Options) -> Result<[Option<usize>; 3], Unusable> {
    let headers = tags
        .iter()
        .map(|tag| tag.replace(char::is_control, ""))
        .collect();
    let layout = Layout {
        headers,
        ..Layout::default()
    };
    let words = tags.iter().map(|tag| Words::of(tag)).collect::<Vec<_>>();
    let named @ [input, output, disturbance] = layout.named(options)?;
    let signals: Vec<usize> = (0..tags.len())
        .filter(|&i| words[i].may_be_signal() && !named.contains(&Some(i)))
        .collect();
    let (input, output) = layout.complete(true, guess(&words, &signals, input, output))?;
    let chosen = [Some(input), Some(output), disturbance];
    if all_differ(&chosen) {
        Ok(chosen)
    } else {
        Err(layout.ask("cannot have one tag in two roles"))
    }
}

fn all_differ(columns: &[Option<usize>]) -> bool {
    (0..columns.len()).all(|i| columns[i].is_none() || !columns[..i].contains(&columns[i]))
}
