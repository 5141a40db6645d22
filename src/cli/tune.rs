//! `deadtime tune`: gains, margins and responses for a known model.

use super::tables::{dead_time_margin, row, table};
use super::{Failure, print, print_json};
use crate::law::{Gains, LawKind};
use crate::model::{Model, ModelSettings};
use crate::settings::{
    Invalid, Seconds, by_name, require, require_positive, require_within, rounded, to_table,
};
use crate::tuning::{
    Conditions, Knob, KnobKind, KnobValue, Response, Robustness, Rule, Tuning, TuningSettings,
    lambda_for_peak,
};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use serde::Serialize;
use strum::VariantArray;

const KNOBS_HEADING: &str = "The rule's knobs";

/// With one of these flags, `--rule` may be left out.
const IMPLIED_RULES: [(&str, Rule); 5] = [
    ("alpha", Rule::Kaya),
    ("lambda", Rule::LiuGao),
    ("delta_pi", Rule::Hung),
    ("kp", Rule::Manual),
    ("ki", Rule::Manual),
];

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// The static gain, or with --integrator the slope per unit of input
    #[arg(
        long,
        value_name = "K",
        required_unless_present = "num",
        help_heading = "Model"
    )]
    gain: Option<f64>,
    /// A time constant; give it again for each further one
    #[arg(long, value_name = "T", help_heading = "Model")]
    lag: Vec<Seconds>,
    /// The dead time
    #[arg(long, value_name = "L", help_heading = "Model")]
    dead_time: Seconds,
    /// The plant also integrates
    #[arg(long, help_heading = "Model")]
    integrator: bool,
    /// In place of gain and lags: the numerator in falling powers of s, as in -2,1
    #[arg(
        long,
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Model"
    )]
    num: Option<Vec<f64>>,
    /// The denominator that goes with --num
    #[arg(
        long,
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Model"
    )]
    den: Option<Vec<f64>>,
    /// The sample time [default: short enough not to matter]
    #[arg(long, value_name = "H")]
    sample_time: Option<Seconds>,
    /// sp-pid, smith, pid or predictive-pi [default: the rule's own]
    #[arg(long, value_parser = by_name::<LawKind>)]
    law: Option<LawKind>,
    #[arg(long, value_parser = by_name::<Rule>, help = rule_help())]
    rule: Option<Rule>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    knobs: Knobs,
    /// liu-gao: find the lambda at which a unit load moves the measurement this far
    #[arg(long, conflicts_with = "lambda", help_heading = KNOBS_HEADING)]
    peak: Option<f64>,
}

fn rule_help() -> String {
    let names: Vec<String> = Rule::VARIANTS.iter().map(Rule::to_string).collect();
    format!(
        "One of {} [default: optimal, beside all others]",
        names.join(", ")
    )
}

/// One flag for each knob of any rule. It holds the matches, from which [`Knobs::settings`] reads them.
struct Knobs(ArgMatches);

impl Args for Knobs {
    fn augment_args(command: Command) -> Command {
        command.args(Rule::all_knobs().iter().map(|knob| {
            let rules = Rule::VARIANTS.iter().filter(|rule| rule.takes(knob.name));
            let rules: Vec<String> = rules.map(Rule::to_string).collect();
            let flag = Arg::new(knob.name)
                .long(knob.name.replace('_', "-"))
                .value_name(knob.name.to_uppercase())
                .help(format!("{}: {}", rules.join(", "), knob.help))
                .help_heading(KNOBS_HEADING);
            match knob.kind {
                KnobKind::Time => flag.value_parser(value_parser!(Seconds)),
                KnobKind::Horizon => flag
                    .value_parser(value_parser!(u32))
                    .action(ArgAction::Append)
                    .value_delimiter(',')
                    .num_args(1..=2),
                _ => flag.value_parser(value_parser!(f64)),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Knobs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

impl Knobs {
    /// The knobs that were given, with no rule named.
    fn settings(&self) -> Result<TuningSettings, Invalid> {
        let mut settings = TuningSettings::default();
        for &Knob { name, kind, .. } in Rule::all_knobs() {
            let value = match kind {
                KnobKind::Time => self
                    .0
                    .get_one::<Seconds>(name)
                    .map(|time| KnobValue::Number(time.0)),
                KnobKind::Horizon => self.horizon(name)?.map(KnobValue::Horizon),
                _ => self.0.get_one(name).copied().map(KnobValue::Number),
            };
            if let Some(value) = value {
                settings = settings.with(name, value);
            }
        }
        Ok(settings)
    }

    fn horizon(&self, name: &str) -> Result<Option<[u32; 2]>, Invalid> {
        let Some(ends) = self.0.get_many(name) else {
            return Ok(None);
        };
        let ends: Vec<u32> = ends.copied().collect();
        ends.try_into()
            .map(Some)
            .map_err(|_| Invalid::new(name, "takes two numbers, as in 1,5"))
    }
}

/// One rule's result, as the JSON shows it.
#[derive(Serialize)]
struct Design {
    law: LawKind,
    rule: Rule,
    /// The knobs, ready for a `tuning` table.
    tuning: toml::Table,
    gains: Gains,
    /// Kp, Ti and Td of the ideal form.
    ideal: Option<Ideal>,
    robustness: Robustness,
    /// `None` if the loop is unstable.
    response: Option<Response>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Ideal {
    kp: f64,
    ti: f64,
    td: f64,
}

#[derive(Serialize)]
struct Output<'a> {
    model: &'a Model,
    sample_time: f64,
    #[serde(flatten)]
    design: &'a Design,
    /// The other rules, if none was named.
    alternatives: &'a [Design],
}

pub fn execute(arguments: &Arguments) -> Result<(), Failure> {
    let usage = |Invalid { key, problem, .. }: Invalid| {
        let flag = if key == "lags" {
            "lag".into()
        } else {
            key.replace('_', "-")
        };
        Failure::Usage(if flag.is_empty() {
            problem
        } else {
            format!("--{flag}: {problem}")
        })
    };
    let (model, sample_time) = arguments.model().map_err(usage)?;
    let settings = arguments.settings(&model, sample_time).map_err(usage)?;
    let design = Design::new(
        arguments.law.unwrap_or(settings.default_law()),
        &settings,
        &model,
        sample_time,
    )
    .map_err(usage)?;
    let others = Rule::VARIANTS
        .iter()
        .filter(|&&rule| settings.rule.is_none() && rule != design.rule);
    let alternatives: Vec<Design> = others
        .filter_map(|&rule| {
            Design::new(
                rule.laws()[0],
                &TuningSettings::new(rule),
                &model,
                sample_time,
            )
            .ok()
        })
        .collect();
    if arguments.json {
        print_json(&Output {
            model: &model,
            sample_time,
            design: &design,
            alternatives: &alternatives,
        });
    } else {
        print(design.describe(&model, sample_time));
        if !alternatives.is_empty() {
            print(format!(
                "\nThe rules side by side, the others at their defaults:\n\n{}",
                compare([&design].into_iter().chain(&alternatives))
            ));
        }
    }
    Ok(())
}

impl Arguments {
    fn model(&self) -> Result<(Model, f64), Invalid> {
        let mut settings = ModelSettings::default();
        settings.gain = self.gain;
        settings.lags = (!self.lag.is_empty()).then(|| self.lag.clone());
        settings.integrator = self.integrator.then_some(true);
        settings.num = self.num.clone();
        settings.den = self.den.clone();
        settings.dead_time = Some(self.dead_time);
        require_within(self.sample_time.map(|h| h.0), 1e-6, 1e6, "sample_time")?;
        let sample_time = match self.sample_time {
            Some(Seconds(sample_time)) => sample_time,
            None => {
                let model = settings.build(self.dead_time.0.max(1.0))?;
                let scale = if model.dead_time() > 0.0 {
                    model.dead_time()
                } else {
                    model.lag_sum()
                };
                require(
                    scale > 0.0,
                    "sample_time",
                    "is needed for a model with neither a lag nor a dead time",
                )?;
                10f64.powf((scale / 200.0).log10().floor()).max(1e-6)
            }
        };
        Ok((settings.build(sample_time)?, sample_time))
    }

    fn settings(&self, model: &Model, sample_time: f64) -> Result<TuningSettings, Invalid> {
        require_positive(self.peak, "peak")?;
        let takes_peak = self.rule.is_none_or(|rule| rule == Rule::LiuGao);
        require(
            self.peak.is_none() || takes_peak,
            "peak",
            "is only for the rule `liu-gao`",
        )?;
        let mut settings = self.knobs.settings()?;
        if let Some(peak) = self.peak {
            settings = settings.with("lambda", lambda_for_peak(model, peak, sample_time)?);
        }
        let implied = IMPLIED_RULES
            .into_iter()
            .find(|(knob, _)| settings.get(knob).is_some());
        settings.rule = self.rule.or(implied.map(|(_, rule)| rule));
        Ok(settings)
    }
}

impl Design {
    fn new(
        law: LawKind,
        settings: &TuningSettings,
        model: &Model,
        sample_time: f64,
    ) -> Result<Self, Invalid> {
        // Liu and Gao's own example is unstable on its one-lag model, and stable on its plant.
        let apply = if settings.get("lambda").is_some() {
            Tuning::on_paper
        } else {
            Tuning::new
        };
        let tuning = apply(law, settings, Some(model), Conditions::exact(sample_time))?;
        let stable = tuning.robustness.as_ref().is_some_and(|r| r.stable);
        let gains = tuning.gains;
        let rule = tuning.rule();
        Ok(Self {
            law,
            rule,
            tuning: to_table(&TuningSettings::new(rule).with_all(settings.clone())),
            gains,
            ideal: if let Gains::Pid(pid) = gains {
                Some(Ideal {
                    kp: pid.kp,
                    ti: pid.ti(),
                    td: pid.td(),
                })
            } else {
                None
            },
            response: stable.then(|| Response::of(&gains, model, sample_time)),
            warnings: tuning.warnings(),
            robustness: tuning
                .robustness
                .ok_or_else(|| Invalid::new("gain", "is needed"))?,
        })
    }

    fn describe(&self, model: &Model, sample_time: f64) -> String {
        let r = &self.robustness;
        let or_any = |value: Option<f64>, unit: &str| {
            value.map_or("any".into(), |value| format!("{}{unit}", rounded(value)))
        };
        let bounds = r
            .additive_bound
            .iter()
            .map(|[omega, bound]| format!("{} at {} rad/s", rounded(*bound), rounded(*omega)));
        let mut lines = vec![
            (
                "model",
                format!("{model}; sampled every {} s", rounded(sample_time)),
            ),
            (
                "law",
                format!(
                    "{}, tuning = {}",
                    self.law,
                    toml::Value::Table(self.tuning.clone())
                ),
            ),
            ("gains", self.gains.to_string()),
        ];
        lines.extend(self.ideal.as_ref().map(|i| {
            (
                "ideal form",
                format!(
                    "Kp {}, Ti {} s, Td {} s, derivative filter Td/10",
                    rounded(i.kp),
                    rounded(i.ti),
                    rounded(i.td)
                ),
            )
        }));
        if matches!(self.gains, Gains::Pid(pid) if pid.ksp > 0.0) {
            lines.push((
                "",
                "these gains need the predictor; for a controller without one, use --law pid"
                    .into(),
            ));
        }
        let margins = [
            (
                "sensitivity",
                format!(
                    "Ms {:.2}, Mt {:.2}, noise gain {}",
                    r.ms,
                    r.mt,
                    rounded(r.noise_gain)
                ),
            ),
            (
                "margins",
                format!(
                    "gain {}, phase {}, dead time {}",
                    or_any(r.gain_margin, "×"),
                    or_any(r.phase_margin, "°"),
                    dead_time_margin(r)
                ),
            ),
            ("Kaya's bound", bounds.collect::<Vec<_>>().join(", ")),
            (
                "Liu-Gao test",
                format!(
                    "passes for an error in dead time of {}",
                    or_any(r.liu_gao_delay_bound, " s or less")
                ),
            ),
        ];
        // An unstable loop has none, whatever its frequency response looks like.
        lines.extend(margins.into_iter().filter(|_| r.stable));
        if let Some(response) = &self.response {
            lines.extend([
                (
                    "setpoint step",
                    format!(
                        "IAE {}, overshoot {:.1} %, within 2 % after {} s",
                        rounded(response.setpoint_iae),
                        100.0 * response.overshoot,
                        rounded(response.settling_time)
                    ),
                ),
                (
                    "unit load",
                    format!(
                        "IAE {}, peak {}, within 5 % of that after {} s",
                        rounded(response.load_iae),
                        rounded(response.load_peak),
                        rounded(response.load_recovery_time)
                    ),
                ),
            ]);
        }
        lines.extend(
            self.warnings
                .iter()
                .map(|warning| ("warning", warning.clone())),
        );
        table(lines.iter().map(|(label, text)| row([label, text])))
    }
}

fn compare<'a>(designs: impl Iterator<Item = &'a Design>) -> String {
    let rows = designs.map(
        |Design {
             rule,
             law,
             gains,
             robustness,
             response,
             ..
         }| {
            let [setpoint, load, peak] = response
                .map(|r| [r.setpoint_iae, r.load_iae, r.load_peak].map(rounded))
                .unwrap_or_default();
            row([
                &rule.to_string(),
                &law.to_string(),
                &format!("{:.2}", robustness.ms),
                &dead_time_margin(robustness),
                &setpoint,
                &load,
                &peak,
                &gains.to_string(),
            ])
        },
    );
    table(
        [row([
            "RULE",
            "LAW",
            "MS",
            "DEAD TIME",
            "SETPOINT IAE",
            "LOAD IAE",
            "LOAD PEAK",
            "GAINS",
        ])]
        .into_iter()
        .chain(rows),
    )
}
