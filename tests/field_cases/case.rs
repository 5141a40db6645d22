//! One autotune in `sim`, judged against the plant's own parameters.

use crate::common::{Run, simulate};
use deadtime::{Mode, Row};
use nalgebra::Complex;
use serde_json::Value;

/// K·e^(−Ls)/((T1·s+1)(T2·s+1)) + ambient, with an output of 0 to 100.
#[derive(Clone, Debug)]
pub struct Case {
    pub gain: f64,
    pub lags: [f64; 2],
    pub dead_time: f64,
    pub ambient: f64,
    pub noise: f64,
    pub quantum: f64,
    pub sample_time: f64,
    pub setpoint: f64,
    pub max_deviation: Option<f64>,
    pub duration: f64,
    pub seed: u64,
    /// TOML that is layered over the rest; the loop and the plant are named `a`.
    pub extra: String,
}

pub fn hot_end() -> Case {
    Case {
        gain: 4.3,
        lags: [178.0, 12.0],
        dead_time: 11.0,
        ambient: 22.0,
        noise: 0.0,
        quantum: 0.25,
        sample_time: 0.5,
        setpoint: 200.0,
        max_deviation: None,
        duration: 2500.0,
        seed: 1,
        extra: String::new(),
    }
}

/// More output lowers its measurement, and its dead time is its longest time.
pub fn cooler() -> Case {
    let extra = "loops.a.direction = 'lowers'".into();
    Case {
        gain: -3.2,
        lags: [18.0, 5.0],
        dead_time: 20.0,
        quantum: 0.0,
        noise: 0.05,
        setpoint: -60.0,
        extra,
        ..hot_end()
    }
}

pub type Verdict = Result<(), String>;

pub fn ensure(condition: bool, problem: impl std::fmt::Display) -> Verdict {
    if condition {
        Ok(())
    } else {
        Err(problem.to_string())
    }
}

/// Runs every case, and fails with a list of all that `judge` finds fault with.
#[track_caller]
pub fn check(cases: impl IntoIterator<Item = Case>, mut judge: impl FnMut(&Outcome) -> Verdict) {
    let mut faults = Vec::new();
    for outcome in cases.into_iter().map(Case::run) {
        if let Err(problem) = outcome.stays_in_range().and_then(|()| judge(&outcome)) {
            faults.push(format!("{problem}\n    {:?}", outcome.case));
        }
    }
    assert!(
        faults.is_empty(),
        "{} cases failed:\n{}",
        faults.len(),
        faults.join("\n")
    );
}

impl Case {
    pub fn with(self, line: impl AsRef<str>) -> Self {
        Self {
            extra: format!("{}\n{}", self.extra, line.as_ref()),
            ..self
        }
    }

    pub fn holding_output(&self) -> f64 {
        (self.setpoint - self.ambient) / self.gain
    }

    /// The loop starts in auto, with a model whose gain is 30 % too high.
    pub fn in_auto(self) -> Self {
        let (gain, [slow, fast], dead_time) = (1.3 * self.gain, self.lags, self.dead_time);
        self.with("loops.a.mode = 'auto'").with(format!(
            "loops.a.model = {{ gain = {gain}, lags = [{slow}, {fast}], dead_time = {dead_time} }}"
        ))
    }

    pub fn run(self) -> Outcome {
        let Self {
            gain,
            dead_time,
            ambient,
            noise,
            quantum,
            sample_time,
            setpoint,
            duration,
            seed,
            ..
        } = self;
        let lags: Vec<f64> = self.lags.into_iter().filter(|&lag| lag > 0.0).collect();
        let bound = self.max_deviation.map_or(String::new(), |most| {
            format!("autotune.max_deviation = {most}")
        });
        let base = format!(
            "scenario = {{ duration = {duration}, seed = {seed} }}
             [plants.a]
             gain = {gain}\nlags = {lags:?}\ndead_time = {dead_time}
             ambient = {ambient}\nnoise = {noise}\nquantum = {quantum}
             [loops.a]
             sample_time = {sample_time}\nsetpoint = {setpoint}\nmode = 'autotune'\noutput.range = [0, 100]\n{bound}"
        );
        Outcome {
            run: simulate(&[&base, &self.extra]),
            case: self,
        }
    }
}

pub struct Outcome {
    pub case: Case,
    pub run: Run,
}

impl Outcome {
    pub fn report(&self) -> &Value {
        self.run.only_loop()
    }

    pub fn status(&self) -> &str {
        self.report()["autotune"]["status"].as_str().unwrap()
    }

    pub fn reason(&self) -> &str {
        self.report()["autotune"]["reason"].as_str().unwrap_or("")
    }

    pub fn test(&self) -> impl Iterator<Item = &Row> {
        self.run
            .rows
            .iter()
            .filter(|row| row.mode == Mode::Autotune)
    }

    pub fn test_length(&self) -> f64 {
        self.test().count() as f64 * self.case.sample_time
    }

    /// The furthest that the test went past the setpoint, once it had reached it.
    pub fn deviation(&self) -> f64 {
        let error = |row: &Row| row.measurement - row.setpoint;
        let first = self.test().next().map_or(0.0, error);
        self.test()
            .map(error)
            .skip_while(|now| now * first > 0.0)
            .fold(0.0, |most, now| now.abs().max(most))
    }

    fn stays_in_range(&self) -> Verdict {
        ensure(
            self.run
                .rows
                .iter()
                .all(|row| (0.0..=100.0).contains(&row.output)),
            "the output left its range",
        )
    }

    pub fn succeeds(&self) -> Verdict {
        ensure(
            self.status() == "done",
            format!("the test is {}: {}", self.status(), self.reason()),
        )?;
        ensure(
            self.report()["mode"] == "auto",
            format!("the mode is {}", self.report()["mode"]),
        )?;
        let within = self
            .case
            .max_deviation
            .is_none_or(|most| self.deviation() <= most);
        ensure(within, format!("it deviated by {}", self.deviation()))
    }

    /// A loop that had no tuning is left in manual at its safe output, with none.
    pub fn refuses(&self, words: &str) -> Verdict {
        self.fails_into("manual", words)
    }

    /// The same for a test that ends with a latched fault.
    pub fn trips(&self, words: &str) -> Verdict {
        self.fails_into("fault", words)
    }

    fn fails_into(&self, mode: &str, words: &str) -> Verdict {
        let report = self.report();
        ensure(
            self.status() == "failed" && self.reason().contains(words),
            &report["autotune"],
        )?;
        ensure(
            report["gains"].is_null() && report["mode"] == mode && report["output"] == 0.0,
            report,
        )
    }

    /// Over the last tenth of the run, with room for the sensor's own noise.
    pub fn holds(&self, band: f64) -> Verdict {
        let tail = self.run.between(0.9 * self.case.duration, f64::INFINITY);
        let worst = tail.fold(0.0, |most, row| {
            (row.measurement - row.setpoint).abs().max(most)
        });
        ensure(
            worst <= band + 5.0 * self.case.noise,
            format!("it is still off by {worst}"),
        )
    }

    /// The model's response is within `share` of the plant's, over the decade below its phase crossover.
    pub fn finds_the_plant(&self, share: f64) -> Verdict {
        self.succeeds()?;
        let (
            Case {
                gain,
                lags,
                dead_time,
                sample_time,
                ..
            },
            model,
        ) = (&self.case, &self.report()["model"]);
        let phase =
            |w: f64| w * (dead_time + sample_time) + (w * lags[0]).atan() + (w * lags[1]).atan();
        let crossover = (0..)
            .map(|i| 1e-6 * 1.05f64.powi(i))
            .find(|&w| phase(w) > std::f64::consts::PI)
            .unwrap();
        for s in [0.1, 0.3, 1.0].map(|part| Complex::new(0.0, part * crossover)) {
            let at = |key: &str| {
                model[key]
                    .as_array()
                    .unwrap()
                    .iter()
                    .fold(Complex::new(0.0, 0.0), |sum, c| {
                        sum * s + c.as_f64().unwrap()
                    })
            };
            let found = at("num") / at("den") * (-s * model["dead_time"].as_f64().unwrap()).exp();
            let error = (found * (s * lags[0] + 1.0) * (s * lags[1] + 1.0) * (s * dead_time).exp()
                / gain
                - 1.0)
                .norm();
            ensure(
                error <= share,
                format!("the model is off by {error:.3}: {model}"),
            )?;
        }
        Ok(())
    }

    pub fn finds_the_gain(&self, share: f64) -> Verdict {
        let model = &self.report()["model"];
        let near = model["gain"]
            .as_f64()
            .is_some_and(|gain| (gain / self.case.gain - 1.0).abs() <= share);
        ensure(near, format!("the gain is wrong: {model}"))
    }
}
