//! `deadtime identify`: a model and gains from a recorded log.

use super::tables::{dead_time_margin, row, table};
use super::{Failure, print, print_json};
use crate::identify::{Identified, LogFit, Uncertainty, from_log};
use crate::law::{Gains, LawKind};
use crate::model::Model;
use crate::recording::{self, DateOrder, Options, Recording, Summary, TimeUnit, Unusable};
use crate::run::ProgressLine;
use crate::settings::{Seconds, by_name, rounded, to_table};
use crate::tuning::{Conditions, Robustness, Tuning, TuningSettings};
use serde::Serialize;
use std::fs::File;
use std::path::PathBuf;

/// The uncertainty of the response that a tuning allows for: at least the first in doubt, and at most the second.
const CAUTION: [f64; 2] = [0.12, 0.3];

#[derive(clap::Args)]
pub struct Arguments {
    /// The log, or - for standard input
    file: PathBuf,
    /// The column of the time: a header, or a number from 1
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// The time from row to row, for a log with no such column
    #[arg(long, value_name = "H", conflicts_with = "time")]
    sample_time: Option<Seconds>,
    /// The column of the plant's input, such as a heater's power
    #[arg(long, value_name = "COL")]
    input: Option<String>,
    /// The column of the plant's output, such as a temperature
    #[arg(long, value_name = "COL")]
    output: Option<String>,
    /// The column of a measured disturbance, whose path is fitted too, for feedforward
    #[arg(long, value_name = "COL")]
    disturbance: Option<String>,
    /// Use the log from this long after its first row, or from this date or time of day
    #[arg(long, value_name = "T")]
    from: Option<String>,
    /// Use it up to here
    #[arg(long, value_name = "T")]
    to: Option<String>,
    /// ns, us, ms, s, min, h or d [default: what the header says, else s]
    #[arg(long, value_name = "UNIT", value_parser = by_name::<TimeUnit>)]
    time_unit: Option<TimeUnit>,
    /// dmy or mdy, for dates such as 01/02/2026
    #[arg(long, value_name = "ORDER", value_parser = by_name::<DateOrder>)]
    dates: Option<DateOrder>,
    /// The loop, in a daemon's trace of several
    #[arg(long = "loop", value_name = "NAME")]
    loop_name: Option<String>,
    /// sp-pid, smith, pid or predictive-pi
    #[arg(long, default_value = "sp-pid", value_parser = by_name::<LawKind>)]
    law: LawKind,
    /// The peak sensitivity; 1.4 is gentle, 1.6 the default, 2 fast
    #[arg(long)]
    ms: Option<f64>,
    /// Draw the model over the data
    #[arg(long, value_name = "F.svg")]
    plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Output {
    model: Model,
    gains: Gains,
    robustness: Option<Robustness>,
    /// Per cent.
    fit: f64,
    warnings: Vec<String>,
    law: LawKind,
    sample_time: f64,
    noise: f64,
    uncertainty: Option<Uncertainty>,
    disturbance: Option<Model>,
    log: Summary,
    configuration: String,
}

pub fn execute(arguments: &Arguments) -> Result<(), Failure> {
    let mut settings = TuningSettings::default();
    if let Some(ms) = arguments.ms {
        settings = settings.with("ms", ms);
    }
    settings
        .check(arguments.law)
        .map_err(|invalid| Failure::Usage(format!("--{invalid}")))?;
    let name = if arguments.file.as_os_str() == "-" {
        "standard input".into()
    } else {
        arguments.file.display().to_string()
    };
    let mut progress = ProgressLine::new();
    let Recording {
        record,
        disturbance,
        noise,
        summary,
        notes,
    } = arguments
        .read(&mut progress)
        .map_err(|unusable| match unusable {
            Unusable::Usage(words) => Failure::Usage(format!("{name} {words}")),
            Unusable::Data(words) => Failure::Failed(format!("{name} {words}")),
        })?;
    progress.show(|| format!("fitting {} rows", summary.rows));
    let sample_time = record.sample_time;
    let inputs = record.output.iter().copied();
    let input_span = inputs.clone().fold(f64::MIN, f64::max) - inputs.fold(f64::MAX, f64::min);
    let LogFit {
        identified,
        disturbance,
        doubts,
        used,
        ..
    } = from_log(record, noise, disturbance).map_err(|words| {
        Failure::Failed(format!(
            "{name}, with {} as input and {} as output, {words}",
            summary.input, summary.output
        ))
    })?;
    drop(progress);

    let mut conditions = Conditions::after_test(&identified.quality, sample_time, Some(input_span));
    conditions.uncertainty = conditions
        .uncertainty
        .max(if doubts.is_empty() { 0.0 } else { CAUTION[0] })
        .min(CAUTION[1]);
    let Identified {
        model,
        quality,
        overlay,
        ..
    } = identified;
    // The gains have to hold with a dead time that is longer by its standard deviation, too.
    let later = |spread: &Uncertainty| {
        model.dead_time()
            + spread
                .dead_time
                .min(0.1 * (model.dead_time() + model.lag_sum()))
    };
    conditions.detailed_model = quality
        .uncertainty
        .as_ref()
        .filter(|_| !doubts.is_empty())
        .map(|spread| model.with_dead_time(later(spread)));
    if let Some(path) = &arguments.plot {
        let svg = crate::scenario::plot_fit(
            &format!("{model}; fit {:.1} %", quality.fit),
            [&summary.output, &summary.input],
            &overlay,
        );
        let written = svg.and_then(|svg| Ok(std::fs::write(path, svg)?));
        written.map_err(|error| {
            Failure::Usage(format!(
                "cannot write {}: {error}; check that its folder exists",
                path.display()
            ))
        })?;
    }
    let tuning = Tuning::new(arguments.law, &settings, Some(&model), conditions);
    let tuning = tuning.map_err(|invalid| {
        Failure::Failed(format!(
            "{name} gives the model {model}, but no gains: {invalid}"
        ))
    })?;

    let careful = (!doubts.is_empty())
        .then(|| "the gains are more careful for that; an autotune would give faster ones".into());
    let partly = (used < 0.95 * (summary.to - summary.from)).then(|| {
        format!(
            "the log is long for so quick a plant, so only its liveliest {} s are fitted",
            rounded(used)
        )
    });
    let no_path = summary
        .disturbance
        .as_ref()
        .filter(|_| disturbance.is_none());
    let no_path = no_path.map(|name| {
        format!("the output shows no clear response to the disturbance, {name}, so there is no feedforward")
    });
    let output = Output {
        configuration: configuration(
            &tuning,
            &model,
            disturbance.as_ref(),
            arguments.loop_name.as_deref(),
        ),
        warnings: doubts
            .into_iter()
            .chain(careful)
            .chain(no_path)
            .chain(notes)
            .chain(partly)
            .chain(tuning.warnings())
            .collect(),
        model,
        gains: tuning.gains,
        robustness: tuning.robustness,
        fit: quality.fit,
        law: arguments.law,
        sample_time,
        noise: quality.noise,
        uncertainty: quality.uncertainty,
        disturbance,
        log: summary,
    };
    if arguments.json {
        print_json(&output)
    } else {
        print(output.describe())
    }
    Ok(())
}

impl Arguments {
    fn read(&self, progress: &mut ProgressLine) -> Result<Recording, Unusable> {
        let options = Options {
            time: self.time.clone(),
            input: self.input.clone(),
            output: self.output.clone(),
            disturbance: self.disturbance.clone(),
            sample_time: self.sample_time.map(|time| time.0),
            time_unit: self.time_unit,
            dates: self.dates,
            loop_name: self.loop_name.clone(),
            stretch: [self.from.clone(), self.to.clone()],
        };
        let mut show = |rows: usize| progress.show(|| format!("reading: {rows} rows"));
        if self.file.as_os_str() == "-" {
            return recording::read(std::io::stdin().lock(), &options, &mut show);
        }
        let file = File::open(&self.file).map_err(|error| {
            Unusable::Usage(format!(
                "cannot be read: {error}; check the name and its permissions"
            ))
        })?;
        if file
            .metadata()
            .is_ok_and(|file| file.len() > recording::MAX_BYTES)
        {
            return Err(Unusable::Usage(
                "is larger than the limit of 1 GiB; cut a stretch out of it".into(),
            ));
        }
        recording::read(file, &options, &mut show)
    }
}

/// With the gains by hand, since the rule would take the model as exact and give bolder ones.
fn configuration(
    tuning: &Tuning,
    model: &Model,
    disturbance: Option<&Model>,
    name: Option<&str>,
) -> String {
    let number = |value: f64| format!("{:?}", format!("{value:.4e}").parse().unwrap_or(value));
    let list = |values: &[f64]| {
        values
            .iter()
            .map(|&value| number(value))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let inline = |model: &Model| {
        let form = match model.lags() {
            Some(lags) => format!(
                "gain = {}, lags = [{}]{}",
                number(model.gain()),
                list(lags),
                if model.integrates() {
                    ", integrator = true"
                } else {
                    ""
                }
            ),
            None => format!(
                "num = [{}], den = [{}]",
                list(model.num()),
                list(model.den())
            ),
        };
        format!("{form}, dead_time = {}", number(model.dead_time()))
    };
    let knobs = to_table(&TuningSettings::manual(&tuning.gains));
    let knobs = knobs
        .iter()
        .filter(|(key, _)| !["rule", "b", "c"].contains(&key.as_str()));
    let knobs: Vec<String> = knobs
        .map(|(key, value)| {
            format!(
                "{key} = {}",
                value.as_float().map_or(value.to_string(), number)
            )
        })
        .collect();
    let name = toml::Table::from_iter([(name.unwrap_or("plant").into(), 0.into())]).to_string();
    format!(
        "[loops.{}]\nsample_time = {}\nlaw = \"{}\"\nmodel = {{ {} }}\ntuning = {{ rule = \"manual\", {} }}\n{}",
        name.trim_end_matches(" = 0\n"),
        number(tuning.conditions.sample_time),
        tuning.law,
        inline(model),
        knobs.join(", "),
        disturbance
            .map(|path| format!("feedforward = {{ {} }}\n", inline(path)))
            .unwrap_or_default()
    )
}

impl Output {
    fn describe(&self) -> String {
        let Summary {
            time,
            input,
            output,
            rows,
            from,
            to,
            ..
        } = &self.log;
        let time = time
            .as_ref()
            .map(|time| format!("time: {time}; "))
            .unwrap_or_default();
        let lines = [
            (
                "columns",
                Some(format!("{time}input: {input}; output: {output}")),
            ),
            (
                "log",
                Some(format!(
                    "{rows} rows, {} s apart; used from {} s to {} s",
                    rounded(self.sample_time),
                    rounded(*from),
                    rounded(*to)
                )),
            ),
            ("model", Some(self.model.to_string())),
            (
                "disturbance",
                self.disturbance
                    .as_ref()
                    .zip(self.log.disturbance.as_ref())
                    .map(|(path, name)| format!("{name}: {path}")),
            ),
            (
                "fit",
                Some(format!(
                    "{:.1} %, with noise of {}",
                    self.fit,
                    rounded(self.noise)
                )),
            ),
            ("gains", Some(format!("{}: {}", self.law, self.gains))),
            (
                "margins",
                self.robustness
                    .as_ref()
                    .map(|r| format!("Ms {:.2}, dead time {}", r.ms, dead_time_margin(r))),
            ),
        ];
        let lines = lines.into_iter().chain(
            self.warnings
                .iter()
                .map(|warning| ("warning", Some(warning.clone()))),
        );
        let lines = table(lines.filter_map(|(label, text)| Some(row([label, &text?]))));
        format!(
            "{lines}\n\n# To paste. Add `setpoint`, and `input` and `output` in the units of the log.\n{}",
            self.configuration.trim_end()
        )
    }
}
