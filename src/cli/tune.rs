//! `deadtime tune`: gains, margins and responses for a known model.

use super::tables::{dead_time_margin, row, table};
use super::{Failure, print, print_json};
use crate::law::{Gains, LawKind};
use crate::model::{Model, ModelSettings};
use crate::settings::{Invalid, Seconds, by_name, require, require_positive, require_within, rounded};
use crate::tuning::{Conditions, Response, Robustness, Rule, Tuning, TuningSettings, lambda_for_peak};
use clap::Args;
use serde::Serialize;
use strum::VariantArray;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// The static gain, or with --integrator the slope per unit of input
    #[arg(long, value_name = "K", required_unless_present = "num", help_heading = "Model")]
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
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, help_heading = "Model")]
    num: Option<Vec<f64>>,
    /// The denominator that goes with --num
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, help_heading = "Model")]
    den: Option<Vec<f64>>,
    /// The sample time [default: short enough not to matter]
    #[arg(long, value_name = "H")]
    sample_time: Option<Seconds>,
    /// sp-pid, smith, pid or predictive-pi [default: the rule's own]
    #[arg(long, value_parser = by_name::<LawKind>)]
    law: Option<LawKind>,
    /// optimal, kaya, hung, hung-improved, liu-gao, kuhn or manual [default: optimal, beside all others]
    #[arg(long, value_parser = by_name::<Rule>)]
    rule: Option<Rule>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "The rule's knobs")]
    knobs: Knobs,
}

#[derive(Args)]
struct Knobs {
    /// optimal: the peak sensitivity; 1.4 is gentle, 1.6 the default, 2 fast
    #[arg(long)]
    ms: Option<f64>,
    /// kaya: the closed loop's lag as a multiple of the dead time
    #[arg(long)]
    alpha: Option<f64>,
    /// liu-gao: the filter's time constant
    #[arg(long)]
    lambda: Option<Seconds>,
    /// liu-gao: find the lambda at which a unit load moves the measurement this far
    #[arg(long, conflicts_with = "lambda")]
    peak: Option<f64>,
    /// hung, optimal, manual: from 0 (a PID) to 1 (a Smith predictor)
    #[arg(long)]
    ksp: Option<f64>,
    /// hung: lambda over the dead time at Ksp = 0
    #[arg(long)]
    delta_pi: Option<f64>,
    /// hung, optimal: the relative error in dead time to tolerate
    #[arg(long)]
    tolerance: Option<f64>,
    /// predictive-pi: the first and last predicted sample, as in 1,5
    #[arg(long, value_delimiter = ',', num_args = 1..=2)]
    horizon: Option<Vec<u32>>,
    /// predictive-pi: the pole of the noise filter
    #[arg(long)]
    filter: Option<f64>,
    /// manual: the proportional gain
    #[arg(long)]
    kp: Option<f64>,
    /// manual: the integral gain, Kp/Ti
    #[arg(long)]
    ki: Option<f64>,
    /// manual: the derivative gain, Kp·Td
    #[arg(long)]
    kd: Option<f64>,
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
    let usage = |Invalid { key, problem }: Invalid| {
        let flag = if key == "lags" { "lag".into() } else { key.replace('_', "-") };
        Failure::Usage(if flag.is_empty() { problem } else { format!("--{flag}: {problem}") })
    };
    let (model, sample_time) = arguments.model().map_err(usage)?;
    let settings = arguments.settings(&model, sample_time).map_err(usage)?;
    let design =
        Design::new(arguments.law.unwrap_or(settings.default_law()), &settings, &model, sample_time).map_err(usage)?;
    let others = Rule::VARIANTS.iter().filter(|&&rule| settings.rule.is_none() && rule != design.rule);
    let alternatives: Vec<Design> = others
        .filter_map(|&rule| {
            Design::new(rule.laws()[0], &TuningSettings { rule: Some(rule), ..Default::default() }, &model, sample_time)
                .ok()
        })
        .collect();
    if arguments.json {
        print_json(&Output { model: &model, sample_time, design: &design, alternatives: &alternatives });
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
        let settings = ModelSettings {
            gain: self.gain,
            lags: (!self.lag.is_empty()).then(|| self.lag.clone()),
            integrator: self.integrator.then_some(true),
            num: self.num.clone(),
            den: self.den.clone(),
            dead_time: Some(self.dead_time),
        };
        require_within(self.sample_time.map(|h| h.0), 1e-6, 1e6, "sample_time")?;
        let sample_time = match self.sample_time {
            Some(Seconds(sample_time)) => sample_time,
            None => {
                let model = settings.build(self.dead_time.0.max(1.0))?;
                let scale = if model.dead_time() > 0.0 { model.dead_time() } else { model.lag_sum() };
                require(scale > 0.0, "sample_time", "is needed for a model with neither a lag nor a dead time")?;
                10f64.powf((scale / 200.0).log10().floor()).max(1e-6)
            }
        };
        Ok((settings.build(sample_time)?, sample_time))
    }

    fn settings(&self, model: &Model, sample_time: f64) -> Result<TuningSettings, Invalid> {
        let Knobs { ms, alpha, lambda, peak, ksp, delta_pi, tolerance, ref horizon, filter, kp, ki, kd } = self.knobs;
        require_positive(peak, "peak")?;
        let takes_peak = self.rule.is_none_or(|rule| rule == Rule::LiuGao);
        require(peak.is_none() || takes_peak, "peak", "is only for the rule `liu-gao`")?;
        let horizon = horizon
            .as_deref()
            .map(|ends| ends.try_into().map_err(|_| Invalid::new("horizon", "takes two numbers, as in 1,5")))
            .transpose()?;
        let lambda = lambda.or(peak.map(|peak| lambda_for_peak(model, peak, sample_time).map(Seconds)).transpose()?);
        // A knob that only one rule has names that rule.
        let implied = [
            (alpha.is_some(), Rule::Kaya),
            (lambda.is_some(), Rule::LiuGao),
            (delta_pi.is_some(), Rule::Hung),
            (kp.or(ki).is_some(), Rule::Manual),
        ];
        let rule = self.rule.or(implied.into_iter().find(|knob| knob.0).map(|knob| knob.1));
        Ok(TuningSettings {
            rule,
            ms,
            alpha,
            ksp,
            delta_pi,
            tolerance,
            lambda,
            horizon,
            filter,
            kp,
            ki,
            kd,
            ..Default::default()
        })
    }
}

impl Design {
    fn new(law: LawKind, settings: &TuningSettings, model: &Model, sample_time: f64) -> Result<Self, Invalid> {
        // Liu and Gao's own example is unstable on its one-lag model, and stable on its plant.
        let apply = if settings.lambda.is_some() { Tuning::on_paper } else { Tuning::new };
        let tuning = apply(law, settings, Some(model), Conditions::exact(sample_time))?;
        let stable = tuning.robustness.as_ref().is_some_and(|r| r.stable);
        let (gains, rule) = (tuning.gains, tuning.rule());
        Ok(Self {
            law,
            rule,
            tuning: TuningSettings { rule: Some(rule), ..settings.clone() }.to_table(),
            gains,
            ideal: if let Gains::Pid(pid) = gains {
                Some(Ideal { kp: pid.kp, ti: pid.ti(), td: pid.td() })
            } else {
                None
            },
            response: stable.then(|| Response::of(&gains, model, sample_time)),
            warnings: tuning.warnings(),
            robustness: tuning.robustness.ok_or_else(|| Invalid::new("gain", "is needed"))?,
        })
    }

    fn describe(&self, model: &Model, sample_time: f64) -> String {
        let r = &self.robustness;
        let or_any =
            |value: Option<f64>, unit: &str| value.map_or("any".into(), |value| format!("{}{unit}", rounded(value)));
        let bounds =
            r.additive_bound.iter().map(|[omega, bound]| format!("{} at {} rad/s", rounded(*bound), rounded(*omega)));
        let mut lines = vec![
            ("model", format!("{model}; sampled every {} s", rounded(sample_time))),
            ("law", format!("{}, tuning = {}", self.law, toml::Value::Table(self.tuning.clone()))),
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
            lines.push(("", "these gains need the predictor; for a controller without one, use --law pid".into()));
        }
        let margins = [
            ("sensitivity", format!("Ms {:.2}, Mt {:.2}, noise gain {}", r.ms, r.mt, rounded(r.noise_gain))),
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
                format!("passes for an error in dead time of {}", or_any(r.liu_gao_delay_bound, " s or less")),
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
        lines.extend(self.warnings.iter().map(|warning| ("warning", warning.clone())));
        table(lines.iter().map(|(label, text)| row([label, text])))
    }
}

fn compare<'a>(designs: impl Iterator<Item = &'a Design>) -> String {
    let rows = designs.map(|Design { rule, law, gains, robustness, response, .. }| {
        let [setpoint, load, peak] =
            response.map(|r| [r.setpoint_iae, r.load_iae, r.load_peak].map(rounded)).unwrap_or_default();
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
    });
    table(
        [row(["RULE", "LAW", "MS", "DEAD TIME", "SETPOINT IAE", "LOAD IAE", "LOAD PEAK", "GAINS"])]
            .into_iter()
            .chain(rows),
    )
}
