//! Random plants, and running many loops on one of them.

use deadtime::{Config, Row, Simulation};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub const AMBIENT: f64 = 20.0;
/// A run lasts this many lags.
pub const LAGS: f64 = 50.0;

/// The output goes from 0 to 100, and the loop samples once a second.
#[derive(Clone, Debug)]
pub struct Plant {
    pub seed: u64,
    /// The gain times the output's range. It is negative for a cooler.
    pub span: f64,
    pub lag: f64,
    pub second_lag: f64,
    pub dead_time: f64,
    /// The noise and the resolution, as shares of the span.
    pub sensor: [f64; 2],
    /// The model's gain, lags and dead time over the plant's.
    pub model_error: [f64; 3],
    /// The setpoint, as a share of the span.
    pub setpoint: f64,
    pub law: &'static str,
}

pub fn plants(count: u64) -> Vec<Plant> {
    let base: u64 = std::env::var("RUNAWAY_SEED").map_or(0, |seed| seed.parse().unwrap());
    (0..count)
        .map(|index| Plant::random(1000 * base + index))
        .collect()
}

impl Plant {
    fn random(seed: u64) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut within = |low: f64, high: f64| random.random_range(low..high);
        let lag = 50.0 * 8f64.powf(within(0.0, 1.0));
        let [noise, digit] = [within(0.0005, 0.003), within(0.002, 0.01)];
        Self {
            seed,
            span: within(30.0, 500.0) * if seed % 7 == 6 { -1.0 } else { 1.0 },
            lag,
            second_lag: lag * within(0.01, 0.2),
            dead_time: lag * within(0.01, 0.3),
            sensor: [[0.0, 0.0], [noise, 0.0], [0.0, digit], [noise, digit]][seed as usize % 4],
            model_error: [(); 3].map(|()| within(0.85, 1.15)),
            setpoint: within(0.2, 0.7),
            law: ["sp-pid", "sp-pid", "pid", "smith", "predictive-pi"][seed as usize % 5],
        }
    }

    /// The level at that share of the span.
    pub fn level(&self, share: f64) -> f64 {
        AMBIENT + share * self.span
    }

    pub fn share(&self, level: f64) -> f64 {
        (level - AMBIENT) / self.span
    }

    pub fn form(&self, [gain, lags, dead_time]: [f64; 3]) -> String {
        let lags = [self.lag * lags, self.second_lag * lags];
        format!(
            "gain = {}, lags = {lags:?}, dead_time = {}",
            gain * self.span / 100.0,
            dead_time * self.dead_time
        )
    }

    pub fn model_keys(&self) -> String {
        format!(
            "law = '{}', model = {{ {} }}",
            self.law,
            self.form(self.model_error)
        )
    }

    /// A PI by Skogestad's rule, with no model.
    pub fn gains_by_hand(&self) -> String {
        let delay = self.dead_time + self.second_lag / 2.0 + 0.5;
        let kp = self.lag / (self.span.abs() / 100.0 * 2.5 * delay);
        format!(
            "law = 'pid', tuning = {{ kp = {kp}, ki = {} }}",
            kp / self.lag.min(10.0 * delay)
        )
    }

    /// Runs the loops side by side, each on its own copy of the plant, and shows `observe` the rows of each.
    pub fn run(&self, setups: &[Setup], mut observe: impl FnMut(usize, Row)) -> serde_json::Value {
        let [noise, quantum] = self.sensor.map(|share| share * self.span.abs());
        let direction = if self.span > 0.0 { "raises" } else { "lowers" };
        let mut text = format!(
            "scenario = {{ duration = {}, seed = {} }}\n",
            LAGS * self.lag,
            self.seed
        );
        let mut events = String::new();
        text += "signals = { often = {}, first = {}, second = {} }\n";
        for (name, times) in crate::situation::signals() {
            for (lags, value) in times.into_iter().zip([1, 0]) {
                events += &format!(
                    "{{ at = {}, signals.{name} = {value} }},\n",
                    lags * self.lag
                );
            }
        }
        for (
            index,
            Setup {
                keys,
                output,
                plant,
                events: own,
            },
        ) in setups.iter().enumerate()
        {
            let form = self.form([1.0; 3]);
            text += &format!(
                "plants.n{index:03} = {{ {form}, ambient = {AMBIENT}, noise = {noise}, quantum = {quantum}, {plant} }}
                loops.n{index:03} = {{ sample_time = 1, direction = '{direction}', output = {{ range = [0, 100], {output} }}, {keys} }}\n"
            );
            for (lags, keys) in own {
                events += &format!(
                    "{{ loop = 'n{index:03}', at = {}, {keys} }},\n",
                    lags * self.lag
                );
            }
        }
        let config = Config::parse(&[&format!("{text}events = [{events}]")])
            .unwrap_or_else(|error| panic!("{error}"));
        let report = Simulation::new(&config)
            .unwrap()
            .run(|row| observe(row.loop_index, row));
        serde_json::to_value(report).unwrap()
    }
}

/// A loop's keys, those of its output and of its plant, and its events with their times in lags.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub keys: String,
    pub output: String,
    pub plant: String,
    pub events: Vec<(f64, String)>,
}

/// Does the work for each plant, on two threads.
pub fn for_each<T: Send>(plants: &[Plant], work: impl Fn(&Plant) -> Vec<T> + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let halves = plants.chunks(plants.len().div_ceil(2));
        let threads: Vec<_> = halves
            .map(|half| scope.spawn(|| half.iter().flat_map(&work).collect::<Vec<T>>()))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    })
}
