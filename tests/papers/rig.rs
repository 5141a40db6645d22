//! One loop and its plant, written in a paper's units and run in any others.

use crate::common::{Run, deadtime, simulate};
use serde_json::Value;

/// The shares by which a figure may differ from the expected one.
pub const GAINS: f64 = 0.002;
pub const IAE: f64 = 0.015;
pub const MODEL: f64 = 0.02;
pub const NOISY_MODEL: f64 = 0.05;
/// For a figure of a limit cycle.
pub const CYCLE: f64 = 0.005;

/// The factors on every time and on the plant's gain.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub time: f64,
    pub gain: f64,
}

pub const AS_PRINTED: Scale = Scale {
    time: 1.0,
    gain: 1.0,
};
pub const SCALES: [Scale; 3] = [
    AS_PRINTED,
    Scale {
        time: 60.0,
        gain: -250.0,
    },
    Scale {
        time: 0.01,
        gain: 0.004,
    },
];

/// Gain, lags and dead time.
#[derive(Clone, Copy, Debug)]
pub struct Process<'a>(pub f64, pub &'a [f64], pub f64);

impl Process<'_> {
    /// The same with the dead time changed by that share.
    pub fn late_by(self, share: f64) -> Self {
        Self(self.0, self.1, self.2 * (1.0 + share))
    }

    pub fn keys(self, scale: Scale) -> String {
        let lags: Vec<f64> = self.1.iter().map(|lag| lag * scale.time).collect();
        format!(
            "gain = {:?}, lags = {lags:?}, dead_time = {:?}",
            self.0 * scale.gain,
            self.2 * scale.time
        )
    }
}

/// A loop named `p` with the watch off.
#[derive(Clone, Debug)]
pub struct Rig {
    pub scale: Scale,
    layers: Vec<String>,
}

impl Rig {
    pub fn new(scale: Scale, sample_time: f64) -> Self {
        let direction = if scale.gain > 0.0 { "raises" } else { "lowers" };
        let keys = format!(
            "sample_time = {:?}, direction = '{direction}'",
            sample_time * scale.time
        );
        Self {
            scale,
            layers: Vec::new(),
        }
        .keys(&keys)
        .keys("setpoint = 0, oscillation = 'off'")
    }

    /// With this model, and a plant that equals it.
    pub fn exact(self, process: Process) -> Self {
        let model = format!("model = {{ {} }}", process.keys(self.scale));
        self.keys(&model).plant(process)
    }

    pub fn layer(&self, text: String) -> Self {
        Self {
            scale: self.scale,
            layers: [&self.layers[..], &[text]].concat(),
        }
    }

    /// Keys of the loop.
    pub fn keys(&self, keys: &str) -> Self {
        self.layer(format!("loops.p = {{ {keys} }}"))
    }

    pub fn tuning(&self, keys: &str) -> Self {
        self.keys(&format!("tuning = {{ {keys} }}"))
    }

    pub fn plant(&self, process: Process) -> Self {
        self.plant_keys(&process.keys(self.scale))
    }

    pub fn plant_keys(&self, keys: &str) -> Self {
        self.layer(format!("plants.p = {{ {keys} }}"))
    }

    pub fn setpoint(&self, setpoint: f64) -> Self {
        self.keys(&format!("setpoint = {:?}", setpoint * self.scale.gain))
    }

    pub fn seed(&self, seed: u64) -> Self {
        self.layer(format!("scenario.seed = {seed}"))
    }

    /// Each event's time, and its other keys.
    pub fn events(&self, events: &[(f64, &str)]) -> Self {
        let tables = events
            .iter()
            .map(|(at, keys)| format!("{{ at = {:?}, {keys} }}", at * self.scale.time));
        self.layer(format!(
            "events = [{}]",
            tables.collect::<Vec<_>>().join(", ")
        ))
    }

    /// Starts with a relay test.
    pub fn relay(&self, keys: &str, hysteresis: f64) -> Self {
        let (hysteresis, patience) = (hysteresis * self.scale.gain.abs(), 120.0 * self.scale.time);
        self.tuning("rule = 'kaya'").keys(&format!(
            "mode = 'autotune', autotune = {{ {keys}, hysteresis = {hysteresis:?}, no_response = {patience:?} }}"
        ))
    }

    /// The times, setpoints and measurements of the rows come back in the paper's units.
    pub fn run(&self, duration: f64) -> Run {
        let layers = self
            .layer(format!(
                "scenario.duration = {:?}",
                duration * self.scale.time
            ))
            .layers;
        let mut run = simulate(&layers.iter().map(String::as_str).collect::<Vec<_>>());
        for row in &mut run.rows {
            row.time /= self.scale.time;
            row.setpoint /= self.scale.gain;
            row.measurement /= self.scale.gain;
        }
        run
    }

    pub fn step_iae(&self, duration: f64) -> f64 {
        self.setpoint(1.0).run(duration).iae(0.0, duration)
    }

    pub fn unit_load(&self, duration: f64) -> Run {
        self.events(&[(0.0, "load = 1")]).run(duration)
    }

    /// The loop's report before anything has happened.
    pub fn report(&self) -> Value {
        self.run(0.01).only_loop().clone()
    }

    /// kp, ki and kd in the paper's units.
    pub fn gains(&self) -> [f64; 3] {
        let (report, Scale { time, gain }) = (self.report(), self.scale);
        [("kp", 1.0), ("ki", time), ("kd", 1.0 / time)]
            .map(|(key, unit)| number(&report["gains"][key]) * gain * unit)
    }

    /// The relative error in dead time that the report says is tolerated, shorter and longer.
    pub fn dead_time_margin(&self) -> [f64; 2] {
        let report = self.report();
        [0, 1].map(|side| number(&report["robustness"]["dead_time_margin"][side]))
    }

    /// Whether the error after a load grows in the end.
    pub fn is_unstable(&self, duration: f64) -> bool {
        let run = self.unit_load(duration);
        let late = peak(&run, 0.8 * duration, duration);
        late > 1e3 || late > peak(&run, 0.5 * duration, 0.7 * duration).max(1e-9)
    }

    /// The gain, lags and dead time that an autotune found, in the paper's units.
    pub fn identified(&self, run: &Run) -> (f64, Vec<f64>, f64) {
        let (report, Scale { time, gain }) = (run.only_loop(), self.scale);
        assert_eq!(
            report["autotune"]["status"], "done",
            "{:?}: {}",
            self.scale, report["autotune"]
        );
        let model = &report["model"];
        let lags = model["lags"]
            .as_array()
            .unwrap()
            .iter()
            .map(|lag| number(lag) / time)
            .collect();
        (
            number(&model["gain"]) / gain,
            lags,
            number(&model["dead_time"]) / time,
        )
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The largest error in that time.
pub fn peak(run: &Run, from: f64, to: f64) -> f64 {
    run.between(from, to)
        .map(|row| (row.setpoint - row.measurement).abs())
        .fold(0.0, f64::max)
}

/// Asserts that a margin is within 2 points of the expected per cent.
#[track_caller]
pub fn assert_margin(margin: f64, per_cent: f64) {
    assert!(
        (100.0 * margin - per_cent).abs() <= 2.0,
        "{} % is not within 2 points of {per_cent} %",
        100.0 * margin
    );
}

/// What `deadtime tune --json` prints.
#[track_caller]
pub fn tune(arguments: &str) -> Value {
    let output = deadtime()
        .args(["tune", "--json"])
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{arguments}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Asserts that `deadtime tune` refuses with these words.
#[track_caller]
pub fn assert_refused(arguments: &str, words: &str) {
    let output = deadtime()
        .arg("tune")
        .args(arguments.split(' '))
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(words),
        "{arguments}: {message}"
    );
}
