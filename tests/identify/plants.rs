//! Many plants under many inputs, judged by the frequency response of the model.

use crate::plant::{AMBIENT, Plant, Row, on_off, random_steps, uniform};
use crate::rig::*;

/// Each with a time scale of about 20 samples of `step`.
fn plants(step: f64, gain: f64) -> [(&'static str, Plant); 6] {
    [
        ("one lag", Plant::new(gain, &[20.0 * step], 6.5 * step)),
        (
            "two lags",
            Plant::new(gain, &[25.0 * step, 8.0 * step], 5.25 * step),
        ),
        (
            "mostly dead time",
            Plant::new(gain, &[4.0 * step], 30.0 * step),
        ),
        (
            "nearly integrating",
            Plant::new(20.0 * gain, &[4000.0 * step, 6.0 * step], 10.0 * step),
        ),
        (
            "oscillating",
            Plant::oscillating(gain, 8.0 * step, 0.3, 7.0 * step),
        ),
        (
            "inverse",
            Plant {
                zero: -12.0 * step,
                ..Plant::new(gain, &[20.0 * step, 7.0 * step], 4.0 * step)
            },
        ),
    ]
}

/// Every plant at several time scales, gains and noise levels, with a bound on the error for each level.
fn sweep(record: impl Fn(&Plant, f64, f64) -> Vec<Row>) {
    let scales = [
        (0.001, 3e3, 0.0, 0.02),
        (1.0, -0.8, 0.1, 0.06),
        (600.0, 0.002, 0.5, 0.2),
    ];
    check(
        scales
            .into_iter()
            .flat_map(|(step, gain, noise, share): (f64, f64, f64, f64)| {
                plants(step, gain).map(|(name, plant)| {
                    let answer = identify(csv(&record(&plant, step, noise * gain.abs())), &[]);
                    (
                        format!("{name}, {step} s a row"),
                        answer.finds(&plant, share),
                    )
                })
            }),
    );
}

#[test]
fn a_step() {
    sweep(|plant, step, noise| {
        plant.record(step, 300, noise, |t, _| 50.0 * f64::from(t > 29.5 * step))
    });
}

#[test]
fn a_pulse() {
    sweep(|plant, step, noise| {
        plant.record(step, 301, noise, |t, _| {
            80.0 * f64::from((20.0..45.0).contains(&(t / step)))
        })
    });
}

#[test]
fn random_inputs() {
    sweep(|plant, step, noise| plant.record(step, 600, noise, random_steps(15.0 * step, 1)));
}

#[test]
fn a_start_that_is_not_at_rest() {
    sweep(|plant, step, noise| {
        plant
            .record(step, 640, noise, random_steps(40.0 * step, 2))
            .split_off(45)
    });
}

#[test]
fn on_off_control() {
    sweep(|plant, step, noise| {
        let (mut thermostat, gain) = (
            on_off(0.0, 2.0),
            plant.gain
                / if plant.lags[0].re > 100.0 * step {
                    20.0
                } else {
                    1.0
                },
        );
        plant.record(step, 700, noise, |t, y| {
            if t < 5.0 * step {
                0.0
            } else {
                thermostat(t, (y - AMBIENT) / gain - 40.0)
            }
        })
    });
}

#[test]
fn pi_control_with_setpoint_steps() {
    sweep(|plant, step, noise| {
        let (slow, mut integral) = (plant.lags[0].re > 100.0 * step, 0.0);
        let (gain, kp, ki) = if slow {
            (plant.gain / 20.0, 4.0, 0.02)
        } else {
            (plant.gain, 0.2, 0.012)
        };
        plant.record(step, 702, noise, |t, y| {
            let error = 40.0 * f64::from(t > 20.0 * step)
                - 25.0 * f64::from(t > 350.0 * step)
                - (y - AMBIENT) / gain;
            integral += ki * error;
            kp * error + integral
        })
    });
}

#[test]
fn a_plant_that_is_quicker_than_its_input_keeps_every_reading() {
    let (plant, mut random) = (Plant::new(2.0, &[0.7], 3.0), uniform(3));
    let answer = identify(
        csv(&plant.record(1.0, 500, 0.01, |_, _| f64::from(random() < 0.15))),
        &[],
    );
    check([
        ("model", answer.finds(&plant, 0.03)),
        (
            "glitches",
            ensure(answer.json["log"]["glitches"] == 0, &answer.json["log"]),
        ),
    ]);
}

#[test]
fn a_week_of_on_off_control() {
    let plant = Plant::new(0.6, &[900.0, 120.0], 60.0);
    let rows = plant.record(5.0, 7 * 17_280, 0.05, on_off(45.0, 0.5));
    // It starts in mid-cycle, and the room warms by day.
    let text = written(
        "date,heater,temperature",
        &rows[5000..],
        |Row { t, u, y }| {
            format!(
                "{},{u},{:.1}",
                stamp(t, "%F %T"),
                y + 0.1 * (std::f64::consts::TAU * t / 86_400.0).sin()
            )
        },
    );
    check([("week", identify(text, &[]).finds(&plant, 0.15))]);
}

#[test]
fn a_long_log_at_random_times() {
    let (plant, mut random) = (Plant::new(0.6, &[900.0], 200.0), uniform(4));
    let mut rows = plant.record(0.5, 100_000, 0.05, random_steps(2000.0, 6));
    rows.retain(|_| random() < 0.2);
    check([("long", identify(csv(&rows), &[]).finds(&plant, 0.03))]);
}

#[test]
fn a_disturbance_s_path_is_fitted_too() {
    let plant = Plant::new(0.8, &[40.0, 10.0], 12.0);
    let (weak, strong) = (
        Plant::new(-0.5, &[25.0], 20.0),
        Plant::new(4.0, &[60.0, 20.0], 5.0),
    );
    let faint = Plant::new(0.1, &[10.0], 40.0);
    // The path, the rows that are cut from the start, and whether the loop is closed.
    let cases = [
        (&weak, 0, false),
        (&weak, 0, true),
        (&strong, 100, false),
        (&strong, 0, true),
        (&faint, 100, false),
    ];
    check(cases.map(|(path, skipped, closed)| {
        let (mut steps, mut integral) = (random_steps(100.0, 5), 0.0);
        let load = path.record(
            1.0,
            1500,
            0.0,
            |t, y| if t < 50.0 { 0.0 } else { steps(t, y) },
        );
        let mut open_loop = random_steps(60.0, 4);
        let rows = plant.record(1.0, 1500, 0.05, |t, y| {
            let error = 30.0 * f64::from(t > 20.0) - 20.0 * f64::from(t > 700.0) + 2.0 * AMBIENT
                - y
                - load[t as usize].y;
            integral += 0.02 * error;
            if closed {
                error + integral
            } else {
                open_loop(t, y) * f64::from(t > 20.0)
            }
        });
        let text = written("time,u,y,feed", &rows[skipped..], |Row { t, u, y }| {
            format!(
                "{t},{u},{},{}",
                y + load[t as usize].y,
                7.0 + load[t as usize].u
            )
        });
        let answer = identify(text, &["--disturbance", "feed"]);
        let verdict = answer.finds(&plant, 0.05).and_then(|()| {
            ensure(
                path.error_of(&answer.json["disturbance"]) < 0.08,
                &answer.json["disturbance"],
            )?;
            ensure(
                answer.json["configuration"]
                    .to_string()
                    .contains("feedforward = {"),
                "nothing to paste",
            )
        });
        (
            format!("gain {}, from row {skipped}, closed {closed}", path.gain),
            verdict.and(answer.is_sure()),
        )
    }));
}
