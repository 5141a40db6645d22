//! One preset at one setpoint: autotuned with only a range and a setpoint, and judged on the true plant.

use crate::common::{cpu_seconds, held_by_hand, worst};
use deadtime::{Config, Mode, Row, Simulation};
use nalgebra::Complex;
use serde::Deserialize;
use serde_json::Value;
use std::f64::consts::{PI, TAU};
use std::fmt;

/// A load of this many per cent of the output is small enough for a linear answer.
const LOAD: f64 = 0.05;
/// The plant has arrived once it stays within this share of the way.
const ARRIVED: f64 = 0.02;
/// Ms is looked for between these multiples of the ultimate frequency. Higher up, a sensor that holds its reading makes
/// images, which are no sensitivity.
const SENSITIVITY_BAND: [f64; 2] = [0.02, 5.0];
/// What takes the noise, the rounding and the friction out of a preset.
const CALM: &str = "noise = 0, quantum = 0, wandering_load = { rms = 0, time = 1 }, actuator = { resolution = 0, stiction = 0 }";

/// What is known of the true plant at the setpoint, which the autotuner never sees. Times are in seconds.
#[derive(Clone, Debug, Deserialize)]
pub struct Case {
    pub preset: String,
    seed: u64,
    sample_time: f64,
    setpoint: f64,
    /// The measurement with no output.
    start: f64,
    holding_output: f64,
    ultimate_period: f64,
    ultimate_gain: f64,
    /// The time to the setpoint at full output.
    fastest_rise: f64,
    /// Of the PID with the least load IAE, among those with Ms and Mt up to 1.6 and an output noise up to 5 % RMS.
    best_integral_time: f64,
    best_load_iae: f64,
    /// What a relay between 0 and 100 % takes for twelve peaks.
    classic_test: f64,
}

/// Overshoots are shares of the way to the setpoint.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    pub ms: f64,
    pub load: f64,
    pub output_rms: f64,
    pub time: f64,
    pub test_overshoot: f64,
    pub overshoot: f64,
    pub arrival: f64,
    pub cpu_seconds: f64,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} at {}, seed {}",
            self.preset, self.setpoint, self.seed
        )
    }
}

impl Case {
    /// The plant is tuned, held in its noise, left to cool, and heated again.
    pub fn run(&self) -> Result<Figures, String> {
        let mut events = Vec::new();
        let mut begin = 0;
        for (output, seconds) in self.lead_in() {
            events.push((begin, format!("output = {output}")));
            begin += self.samples(seconds);
        }
        let tuned = begin + self.samples(4.0 * self.classic_test) + self.periods(10.0);
        let cool = tuned + self.periods(30.0);
        let heat = cool + self.samples(3.0 * self.fastest_rise) + self.periods(10.0);
        let end = heat + self.samples(3.0 * self.fastest_rise) + self.periods(30.0);
        events.push((begin, "mode = 'autotune'".into()));
        // A twin that stays at the setpoint shows what the noise and the loads do by themselves.
        let mut twin = Vec::new();
        self.simulate("", "mode = 'manual'", &events, end, |row| {
            twin.push(row.true_value)
        });
        events.extend([(cool, "output = 0".into()), (heat, "mode = 'auto'".into())]);

        let began = cpu_seconds();
        let mut test_cpu = None;
        let mut rows = Vec::new();
        let report = self.simulate("", "mode = 'manual'", &events, end, |row| {
            if row.mode == Mode::Auto {
                test_cpu.get_or_insert_with(|| cpu_seconds() - began);
            }
            rows.push(row);
        });
        let length = rows.iter().filter(|row| row.mode == Mode::Autotune).count();
        if report["autotune"]["status"] != "done" || begin + length > tuned {
            return Err(format!(
                "it took {length} samples: {}",
                report["autotune"]["reason"]
            ));
        } else if rows.iter().any(|row| row.mode == Mode::Fault) || report["detuned"] != 0 {
            return Err(format!(
                "it was tuned, but then: {} {}",
                report["fault"], report["alarm"]
            ));
        }

        let beyond = |row: &Row| (row.measurement - self.setpoint) / (self.setpoint - self.start);
        let in_test: Vec<f64> = rows[begin..begin + length].iter().map(beyond).collect();
        let way = self.setpoint - rows[heat].true_value;
        let again: Vec<f64> = (heat..end)
            .map(|k| (rows[k].true_value - twin[k]) / way)
            .collect();
        let arrival = again
            .iter()
            .rposition(|share| share.abs() > ARRIVED)
            .unwrap_or(0)
            + 1;
        let held = &rows[tuned..cool];
        let mean = |of: &dyn Fn(&Row) -> f64| held.iter().map(of).sum::<f64>() / held.len() as f64;
        let holding = mean(&|row| row.output);
        let (ms, load_iae) = self.small_signals(&report);
        Ok(Figures {
            ms,
            load: load_iae / self.best_load_iae,
            output_rms: mean(&|row| (row.output - holding).powi(2)).sqrt(),
            time: length as f64 * self.sample_time / self.classic_test,
            test_overshoot: worst(&in_test),
            overshoot: worst(&again),
            arrival: arrival as f64 * self.sample_time / (self.fastest_rise + self.ultimate_period),
            cpu_seconds: test_cpu.unwrap_or(0.0),
        })
    }

    /// The outputs that are set by hand before the test, each with its seconds. Seeds 1 and 2 start cold, seed 3 warm
    /// with the output off, and seed 4 while the plant is still on its way.
    fn lead_in(&self) -> Vec<(f64, f64)> {
        let (period, most) = (self.ultimate_period, 0.9 * self.holding_output);
        let warm_up = if self.fastest_rise > 1.5 * period {
            (100.0, 0.7 * self.fastest_rise)
        } else {
            (most, 2.0 * period)
        };
        match self.seed {
            3 => vec![warm_up, (0.0, period / 2.0)],
            4 => vec![warm_up, (most, period / 10.0)],
            _ => Vec::new(),
        }
    }

    /// Ms and the IAE after a unit load, from a calm plant that is nudged, beside a twin that is not.
    fn small_signals(&self, report: &Value) -> (f64, f64) {
        let load = self.samples(3.0 * self.fastest_rise) + self.periods(60.0);
        let offset = load + self.periods(40.0);
        let end = offset + self.periods(20.0);
        let kick = LOAD / self.ultimate_gain;
        let nudges = [
            (load, format!("load = {LOAD}")),
            (offset, format!("offset = {kick}")),
        ];
        let held = format!(
            "guard.enabled = false\noscillation = 'off'\n{}",
            held_by_hand(report)
        );
        let [nudged, twin] = [&nudges[..], &[]].map(|events| {
            let mut measurements = Vec::new();
            self.simulate(CALM, &held, events, end, |row| {
                measurements.push(row.measurement)
            });
            measurements
        });
        let answer: Vec<f64> = nudged.iter().zip(&twin).map(|(a, b)| a - b).collect();
        let impulse: Vec<f64> = answer[offset - 1..]
            .windows(2)
            .map(|pair| (pair[1] - pair[0]) / kick)
            .collect();
        let ultimate = TAU * self.sample_time / self.ultimate_period;
        let [lowest, highest] = SENSITIVITY_BAND.map(|factor| factor * ultimate);
        let angles = std::iter::successors(Some(lowest), |angle| Some(1.02 * angle));
        let sensitivity = |angle: f64| {
            let back = Complex::cis(-angle);
            impulse
                .iter()
                .rev()
                .fold(Complex::ZERO, |sum, value| sum * back + value)
                .norm()
        };
        let ms = angles
            .take_while(|&angle| angle < highest.min(PI))
            .map(sensitivity)
            .fold(0.0, f64::max);
        let iae: f64 = answer[load..offset]
            .iter()
            .map(|error| error.abs() * self.sample_time)
            .sum();
        (ms, iae / LOAD)
    }

    fn samples(&self, seconds: f64) -> usize {
        (seconds / self.sample_time).round() as usize
    }

    /// The samples in that many of the loop's slowest time.
    fn periods(&self, count: f64) -> usize {
        self.samples(count * self.ultimate_period.max(self.best_integral_time))
    }

    /// The loop's part of the final JSON. Events and the end are at samples.
    fn simulate(
        &self,
        plant_keys: &str,
        loop_keys: &str,
        events: &[(usize, String)],
        end: usize,
        on_row: impl FnMut(Row),
    ) -> Value {
        let Self {
            preset,
            seed,
            sample_time,
            setpoint,
            ..
        } = self;
        let time = |sample: usize| (sample as f64 - 0.5).max(0.0) * sample_time;
        let events: Vec<String> = events
            .iter()
            .map(|(at, order)| format!("{{ at = {:?}, {order} }}", time(*at)))
            .collect();
        let text = format!(
            "scenario = {{ duration = {:?}, seed = {seed} }}
            events = [{}]
            plants.p = {{ preset = '{preset}', parameters.seed = {seed}, {plant_keys} }}
            [loops.p]
            sample_time = {sample_time}
            setpoint = {setpoint}
            direction = '{}'
            output = {{ range = [0, 100], safe = 0 }}
            {loop_keys}",
            time(end),
            events.join(", "),
            if *setpoint > self.start {
                "raises"
            } else {
                "lowers"
            },
        );
        let config = Config::parse(&[&text]).unwrap_or_else(|error| panic!("{self}: {error}"));
        serde_json::to_value(Simulation::new(&config).unwrap().run(on_row)).unwrap()["loops"]["p"]
            .take()
    }
}
