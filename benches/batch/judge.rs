//! Runs the autotuner on a plant through `sim`'s own code, and judges the result on the true plant.

use crate::common::{cpu_seconds, held_by_hand};
use crate::plant::{Figures, Plant, Transfer};
use deadtime::{Config, Mode, Row, Simulation};
use nalgebra::Complex;
use serde_json::Value;
use std::f64::consts::PI;

pub struct Autotuned {
    pub figures: Figures,
    /// In ultimate periods.
    pub test_length: f64,
    pub cpu_seconds: f64,
    pub report: Value,
}

/// The loop's part of the final JSON.
fn simulate(plant: &Plant, periods: f64, keys: &str, rest: &str, on_row: impl FnMut(Row)) -> Value {
    let text = format!(
        "scenario.duration = {:?}\nplants.p = {{ {} }}\n[loops.p]\nsample_time = {:?}\noscillation = \"off\"\n{keys}",
        periods * plant.ultimate_period,
        plant.transfer.toml(),
        plant.sample_time
    );
    let config =
        Config::parse(&[&text, rest]).unwrap_or_else(|error| panic!("{}: {error}", plant.name));
    serde_json::to_value(Simulation::new(&config).unwrap().run(on_row)).unwrap()["loops"]["p"]
        .take()
}

pub fn autotune(plant: &Plant, seed: u64) -> Result<Autotuned, String> {
    let noise = format!(
        "scenario.seed = {seed}\nplants.p.noise = {:?}",
        0.02 * 4.0 / (PI * plant.ultimate_gain)
    );
    let began = cpu_seconds();
    let mut samples = 0;
    let keys = "mode = \"autotune\"\nsetpoint = 0\nautotune = { up = 1, down = 0.6 }";
    let report = simulate(plant, 20.0, keys, &noise, |row| {
        samples += u32::from(row.mode == Mode::Autotune)
    });
    let cpu_seconds = cpu_seconds() - began;
    if report["autotune"]["status"] != "done" {
        return Err(format!("{}: {}", plant.name, report["autotune"]));
    }
    let test_length = f64::from(samples) * plant.sample_time / plant.ultimate_period;
    Ok(Autotuned {
        figures: figures(plant, &report),
        test_length,
        cpu_seconds,
        report,
    })
}

/// The best PID for a plant that is known exactly, by the `optimal` rule with Ksp = 0 and the best
/// setpoint weight. On the batch it is checked against the published one.
pub fn best_pid(plant: &Plant) -> Figures {
    let keys = format!("law = \"pid\"\nmodel = {{ {} }}", plant.transfer.toml());
    let mut report = simulate(plant, 0.1, &keys, "", |_| ());
    report["gains"]["setpoint_lag"] = Value::Null;
    report["gains"]["c"] = 0.into();
    let weighted = [0.0, 0.25, 0.5, 0.75, 1.0].map(|b| {
        report["gains"]["b"] = b.into();
        figures(plant, &report)
    });
    weighted
        .into_iter()
        .min_by(|a, b| a.setpoint_iae.total_cmp(&b.setpoint_iae))
        .unwrap()
}

/// The figures of the model and gains in `report`, on the true plant with no noise.
fn figures(plant: &Plant, report: &Value) -> Figures {
    let model: Transfer = serde_json::from_value(report["model"].clone()).unwrap();
    let keys = held_by_hand(report);
    let errors = |event: &str| {
        let mut errors = Vec::new();
        let rest = format!("loops.p.setpoint = 0\nevents = [{{ at = 0, {event} = 1 }}]");
        simulate(plant, 150.0, &keys, &rest, |row| {
            errors.push(row.setpoint - row.measurement)
        });
        errors
    };
    let load = errors("load");
    let setpoint = errors("setpoint");
    let iae = |errors: &[f64]| errors.iter().map(|e| e.abs()).sum::<f64>() * plant.sample_time;
    let (ms, noise_gain) = sensitivity(plant, &model, &report["gains"]);
    Figures {
        stable: iae(&load[load.len() * 9 / 10..]) < 0.01 * iae(&load),
        ms,
        load_iae: iae(&load),
        setpoint_iae: iae(&setpoint),
        overshoot: setpoint.iter().fold(0.0, |most, e| f64::max(most, -e)),
        noise_gain,
    }
}

/// Ms and the noise gain, from the law's definition.
fn sensitivity(plant: &Plant, model: &Transfer, gains: &Value) -> (f64, f64) {
    let [kp, ki, kd, ksp] = ["kp", "ki", "kd", "ksp"].map(|key| gains[key].as_f64().unwrap());
    let h = plant.sample_time;
    let filter = kd / kp / 10.0;
    let mut omega = 0.02 / plant.ultimate_period;
    let mut ms = 0.0;
    let mut area = 0.0;
    while omega < PI / h {
        let derivative = (1.0 - Complex::cis(-omega * h)) / h;
        let pid = kp + ki / derivative + kd * derivative / (1.0 + filter * derivative);
        let predictor = model.sampled_at(omega, (1.0 - ksp) * model.dead_time, h)
            - model.sampled_at(omega, model.dead_time, h);
        let controller = pid / (1.0 + pid * predictor);
        let sensitivity = 1.0
            / (1.0
                + controller
                    * plant
                        .transfer
                        .sampled_at(omega, plant.transfer.dead_time, h));
        let step = (0.03 * omega).min(0.6 / plant.ultimate_period);
        ms = sensitivity.norm().max(ms);
        area += (controller * sensitivity).norm_sqr() * step;
        omega += step;
    }
    (ms, (area * h / PI).sqrt())
}
