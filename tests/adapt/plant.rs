//! Seeded plants of two lags and a dead time, with noise and loads that the loop is not told of.

use crate::common::{Run, simulate};
use serde_json::Value;
use std::f64::consts::{PI, TAU};

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        low + (high - low) * ((z ^ z >> 31) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Its logarithm is uniform.
    pub fn factor(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }
}

/// The plant and the loop are named `a`. The loop is sampled every second, and starts with the exact model.
pub struct Plant {
    pub seed: u64,
    pub random: Random,
    pub gain: f64,
    pub lags: [f64; 2],
    pub dead_time: f64,
    pub noise: f64,
    pub is_autotuned: bool,
    events: Vec<(f64, String)>,
    layers: Vec<String>,
}

impl Plant {
    /// The noise is at most what `most_noise` per cent of the output would do.
    pub fn drawn(seed: u64, most_noise: f64) -> Self {
        let mut random = Random(seed);
        let (gain, lag) = (random.factor(0.5, 4.0), random.factor(30.0, 200.0));
        Self {
            seed,
            gain,
            lags: [lag, lag * random.factor(0.08, 0.5)],
            dead_time: lag * random.factor(0.12, 2.5),
            noise: gain * random.factor(0.005, most_noise),
            random,
            is_autotuned: false,
            events: Vec::new(),
            layers: Vec::new(),
        }
    }

    /// The one of the scenarios in this folder. An output of 40 holds its setpoint of 60.
    pub fn exchanger() -> Self {
        Self {
            gain: 1.5,
            lags: [60.0, 10.0],
            dead_time: 30.0,
            noise: 0.05,
            ..Self::drawn(1, 0.05)
        }
    }

    pub fn setpoint(&self) -> f64 {
        40.0 * self.gain
    }

    /// The lags and the dead time together.
    pub fn time(&self) -> f64 {
        self.lags[0] + self.lags[1] + self.dead_time
    }

    pub fn ultimate_period(&self) -> f64 {
        let phase =
            |w: f64| w * self.dead_time + (w * self.lags[0]).atan() + (w * self.lags[1]).atan();
        let mut frequencies = std::iter::successors(Some(1e-4), |w| Some(w * 1.01));
        TAU / frequencies.find(|&w| phase(w) > PI).unwrap()
    }

    /// Layers some TOML over the rest.
    pub fn with(&mut self, text: impl ToString) -> &mut Self {
        self.layers.push(text.to_string());
        self
    }

    /// An event with these keys.
    pub fn at(&mut self, time: f64, keys: impl ToString) -> &mut Self {
        self.events.push((time.round(), keys.to_string()));
        self
    }

    /// The plant changes by these factors.
    pub fn changes(&mut self, time: f64, gain: f64, dead_time: f64) -> &mut Self {
        let (gain, dead_time) = (gain * self.gain, dead_time * self.dead_time);
        self.at(
            time,
            format!("plant = {{ gain = {gain}, dead_time = {dead_time} }}"),
        )
    }

    /// Steps of the setpoint, down and up in turn, by what that much output does.
    pub fn steps(&mut self, first: f64, spacing: f64, count: u32, size: f64) -> &mut Self {
        for i in 0..count {
            let setpoint = self.setpoint() - self.gain * size * f64::from(1 - i % 2);
            self.at(
                first + f64::from(i) * spacing,
                format!("setpoint = {setpoint}"),
            );
        }
        self
    }

    /// By its seed it gets a wandering load, or that many steps of load of up to that size, or both.
    pub fn loaded(&mut self, [from, to]: [f64; 2], count: u32, size: f64) -> &mut Self {
        if self.seed % 3 != 2 {
            let rms = self.random.factor(0.1, 0.8);
            let time = self.ultimate_period() * self.random.factor(1.0, 10.0);
            self.with(format!(
                "plants.a.wandering_load = {{ rms = {rms}, time = {time} }}"
            ));
        }
        for _ in 0..if self.seed % 3 == 1 { 0 } else { count } {
            let (time, load) = (
                self.random.between(from, to),
                self.random.between(-size, size),
            );
            self.at(time, format!("load = {load}"));
        }
        self
    }

    pub fn texts(&self, duration: f64) -> Vec<String> {
        let Self {
            gain,
            lags,
            dead_time,
            noise,
            seed,
            ..
        } = self;
        let model = format!("gain = {gain}, lags = {lags:?}, dead_time = {dead_time}");
        let tuning = match self.is_autotuned {
            true => "mode = 'autotune'".into(),
            false => format!("model = {{ {model} }}"),
        };
        let mut events = self.events.clone();
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        let events = events.iter().filter(|event| event.0 < duration - 1.0);
        let events: String = events
            .map(|(at, keys)| format!("{{ at = {at}, {keys} }},"))
            .collect();
        let base = format!(
            "scenario = {{ duration = {}, seed = {seed} }}
            plants.a = {{ {model}, noise = {noise} }}
            loops.a = {{ sample_time = 1, setpoint = {}, output = {{ range = [0, 100], safe = 0 }}, {tuning} }}
            events = [{events}]",
            duration.round(),
            self.setpoint()
        );
        [vec![base], self.layers.clone()].concat()
    }

    pub fn run(&self, duration: f64) -> Run {
        simulate(
            &self
                .texts(duration)
                .iter()
                .map(String::as_str)
                .collect::<Vec<_>>(),
        )
    }
}

/// The codes of all that has begun in a run and is of that kind, in order.
pub fn codes<'a>(run: &'a Run, kind: &str) -> Vec<&'a str> {
    let entries = run.report["journal"].as_array().into_iter().flatten();
    let begun = entries.filter(|entry| entry["kind"] == kind && entry["active"] == true);
    begun.map(|entry| entry["code"].as_str().unwrap()).collect()
}

/// The gain and the dead time of a model in the JSON.
pub fn figures(model: &Value) -> [f64; 2] {
    let gain = model["num"].as_array().and_then(|num| num.last());
    [gain.unwrap_or(&Value::Null), &model["dead_time"]]
        .map(|figure| figure.as_f64().unwrap_or(f64::NAN))
}

/// Whether its gain and its dead time are within that share of these.
pub fn is_near(model: &Value, truth: [f64; 2], share: f64) -> bool {
    let mut pairs = figures(model).into_iter().zip(truth);
    pairs.all(|(found, truth)| (found / truth - 1.0).abs() <= share)
}

/// Asserts that the loops have neither raised an alarm, nor learnt or changed anything.
#[track_caller]
pub fn assert_undisturbed(run: &Run) {
    let has_learnt = |report: &Value| !report["adapt"]["learnt"].is_null();
    assert!(
        codes(run, "alarm").is_empty()
            && codes(run, "tuning").is_empty()
            && !run.report["loops"]
                .as_object()
                .unwrap()
                .values()
                .any(has_learnt),
        "{:#}",
        run.report["journal"]
    );
}

pub const APPLY: &str = "loops.a.adapt = 'apply'";
