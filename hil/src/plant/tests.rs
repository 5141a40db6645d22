//! Plants against closed forms.

use super::*;

fn assert_step_response(transfer: Transfer, expected: impl Fn(f64) -> f64) {
    let dead_time = transfer.dead_time;
    let mut plant = Plant::new(&transfer.into(), 0.1, 0).unwrap();
    for k in 0..200 {
        let t = f64::from(k) * 0.1 - dead_time;
        let want = if t > 0.0 { expected(t) } else { 0.0 };
        assert!((plant.measure() - want).abs() < 1e-9, "at sample {k}");
        plant.advance(1.0);
    }
}

#[test]
fn step_responses_match_their_closed_forms() {
    assert_step_response(Transfer::from_lags(-3.0, &[2.0], false, 0.537), |t| {
        -3.0 * (1.0 - (-t / 2.0).exp())
    });
    assert_step_response(Transfer::from_lags(1.0, &[1.0, 1.0], false, 1.25), |t| {
        1.0 - (1.0 + t) * (-t).exp()
    });
    assert_step_response(Transfer::from_lags(2.0, &[0.5], true, 0.33), |t| {
        2.0 * (t - 0.5 * (1.0 - (-2.0 * t).exp()))
    });
    assert_step_response(Transfer::from_lags(2.0, &[], true, 0.0), |t| 2.0 * t);
    assert_step_response(Transfer::from_lags(2.0, &[], false, 0.25), |_| 2.0);
    let transfer = |num: &[f64], den: &[f64]| Transfer {
        num: num.into(),
        den: den.into(),
        dead_time: 0.05,
    };
    assert_step_response(transfer(&[-1.0, 1.0], &[1.0, 1.0]), |t| {
        1.0 - 2.0 * (-t).exp()
    });
    assert_step_response(transfer(&[1.0], &[1.0, 0.0, 1.0]), |t| 1.0 - t.cos());
}

#[test]
fn new_dynamics_do_not_move_the_measurement() {
    let mut plant = Plant::new(
        &Transfer::from_lags(2.0, &[3.0, 1.0], false, 1.0).into(),
        0.1,
        0,
    )
    .unwrap();
    let mut change = Change::Dynamics(
        Dynamics::new(&Transfer::from_lags(5.0, &[9.0], false, 4.0), 0.1).unwrap(),
    );
    plant.prepare_for(&change);
    (0..40).for_each(|_| plant.advance(1.0));
    let before = plant.measure();
    plant.apply(&mut change);
    assert!(before > 0.5 && (plant.measure() - before).abs() < 1e-12);
}

/// A plant that passes its input on, a step of 0.1 s later than its dead time.
fn wire(dead_time: f64) -> PlantSpec {
    Transfer::from_lags(1.0, &[], false, dead_time).into()
}

/// The reading after each input.
fn readings(spec: &PlantSpec, inputs: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut plant = Plant::new(spec, 0.1, 0).unwrap();
    let step = |input| {
        plant.advance(input);
        plant.measure()
    };
    inputs.into_iter().map(step).collect()
}

#[track_caller]
fn assert_close(values: &[f64], expected: impl Fn(f64) -> f64) {
    for (k, value) in values.iter().enumerate() {
        assert!(
            (value - expected(0.1 * (k + 1) as f64)).abs() < 1e-9,
            "{value} after step {k}"
        );
    }
}

#[test]
fn an_actuator_has_end_stops_a_speed_and_stiction() {
    let with = |actuator| PlantSpec {
        actuator: Some(actuator),
        ..wire(0.0)
    };
    let slow = with(ActuatorSpec {
        limits: [-1.0, 3.0],
        rate: 2.0,
        stiction: 0.5,
    });
    assert_close(&readings(&slow, [9.0; 30]), |t| (2.0 * t).min(3.0));
    assert_close(&readings(&slow, [-9.0; 30]), |t| (-2.0 * t).max(-1.0));
    let sticky = with(ActuatorSpec {
        stiction: 2.5,
        ..ActuatorSpec::IDEAL
    });
    assert_eq!(
        readings(&sticky, [1.0, 2.0, 3.0, 5.0, 1.0, 0.0]),
        [0.0, 0.0, 3.0, 3.0, 3.0, 0.0]
    );
}

#[test]
fn drift_loads_and_resolution_match_their_closed_forms() {
    assert_close(
        &readings(
            &PlantSpec {
                drift: 0.3,
                load: 2.0,
                ..wire(0.0)
            },
            [1.0; 20],
        ),
        |t| 3.0 + 0.3 * t,
    );
    let swaying = PlantSpec {
        periodic_load: Some((2.0, 1.5)),
        ..wire(0.0)
    };
    assert_close(&readings(&swaying, [0.0; 20]), |t| {
        2.0 * (std::f64::consts::TAU * (t - 0.1) / 1.5).sin()
    });
    assert_eq!(
        readings(
            &PlantSpec {
                quantum: 0.25,
                ..wire(0.0)
            },
            [0.1, 0.2, -0.7]
        ),
        [0.0, 0.25, -0.75]
    );
}

#[test]
fn the_gain_grows_with_the_level() {
    let levels = readings(
        &PlantSpec {
            gain_slope: 0.02,
            ..wire(0.0)
        },
        [40.0, 40.0001],
    );
    assert!(((levels[1] - levels[0]) / 0.0001 - (1.0 + 0.02 * levels[0])).abs() < 1e-4);
}

#[test]
fn a_front_arrives_when_the_flow_has_filled_the_pipe() {
    // Of a volume of 4, the first second fills 1.
    for (flow, arrival) in [(1.0, 4.0), (2.0, 2.5), (0.25, 13.0)] {
        let mut plant = Plant::new(&wire(4.0), 0.1, 0).unwrap();
        let mut change = Change::Flow(flow);
        plant.prepare_for(&change);
        (0..10).for_each(|_| plant.advance(1.0));
        plant.apply(&mut change);
        while plant.measure() < 0.5 && plant.steps() < 1000 {
            plant.advance(1.0);
        }
        // The front is known to within what went in during one step.
        assert!(
            (plant.time() - arrival).abs() < 0.11 / flow.min(1.0),
            "at a flow of {flow}: {}",
            plant.time()
        );
    }
    assert_close(
        &readings(
            &PlantSpec {
                flow: 2.0,
                ..wire(4.0)
            },
            [1.0; 40],
        ),
        |t| f64::from(t > 2.05),
    );
}

#[test]
fn a_disturbance_takes_its_own_path() {
    let spec = PlantSpec {
        disturbance: Some(Transfer::from_lags(3.0, &[2.0], false, 1.0)),
        ..wire(0.0)
    };
    let mut plant = Plant::new(&spec, 0.1, 0).unwrap();
    plant.apply(&mut Change::Disturbance(2.0));
    (0..30).for_each(|_| plant.advance(0.0));
    assert!((plant.measure() - 6.0 * (1.0 - (-1.0f64).exp())).abs() < 1e-9);
}

#[test]
#[allow(deprecated)]
fn packing_and_an_idle_disturbance_path_change_nothing_and_a_decay_ends_at_zero() {
    for (dead_time, noise) in [
        (0.0, 0.0),
        (0.1, 0.0),
        (0.25, 0.0),
        (0.73, 0.1),
        (60.0, 0.0),
    ] {
        let spec = PlantSpec {
            noise,
            ..Transfer::from_lags(2.0, &[0.5, 0.2], false, dead_time).into()
        };
        let with_path = PlantSpec {
            disturbance: Some(spec.transfer.clone()),
            ..spec.clone()
        };
        let mut plants = [&spec, &spec, &with_path].map(|spec| Plant::new(spec, 0.1, 0).unwrap());
        for k in 0..6000 {
            if k == 50 {
                Plant::pack(&mut plants[1..]);
            }
            plants
                .iter_mut()
                .for_each(|plant| plant.advance(if k < 700 { f64::from(k % 17) } else { 0.0 }));
            let readings = plants.each_mut().map(Plant::measure);
            assert!(
                readings == [readings[0]; 3] && !readings[0].is_subnormal(),
                "{readings:?} at step {k}"
            );
        }
        assert_eq!(plants[0].response(), 0.0);
    }
}

#[test]
fn an_improper_plant_is_refused() {
    let transfer = Transfer {
        num: vec![1.0, 1.0],
        den: vec![0.0, 1.0],
        dead_time: 0.0,
    };
    assert_eq!(
        Dynamics::new(&transfer, 0.1).unwrap_err(),
        PlantError::Improper
    );
}

fn detailed(spec: &PlantSpec, set: impl FnOnce(&mut PlantDetails)) -> Plant {
    let mut details = PlantDetails::default();
    set(&mut details);
    Plant::with_details(spec, &details, 0.1, 0).unwrap()
}

fn run(plant: &mut Plant, inputs: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let step = |input| {
        plant.advance(input);
        plant.measure()
    };
    inputs.into_iter().map(step).collect()
}

#[test]
fn an_actuator_has_steps_and_a_curve() {
    let mut plant = detailed(&wire(0.0), |details| {
        details.actuator_resolution = 10.0;
        details.actuator_curve = vec![[20.0, 0.0], [60.0, 20.0], [100.0, 100.0]];
    });
    assert_eq!(
        run(&mut plant, [4.0, 38.0, 44.0, 76.0, 300.0]),
        [0.0, 10.0, 10.0, 60.0, 100.0]
    );
}

#[test]
fn a_sensor_is_damped_or_holds_its_reading() {
    let mut damped = detailed(&wire(0.0), |details| details.sensor_lag = 2.0);
    assert_close(&run(&mut damped, [1.0; 50]), |t| 1.0 - (-t / 2.0).exp());
    assert_eq!(damped.true_value(), 1.0);
    let ramp = Transfer::from_lags(1.0, &[], true, 0.0).into();
    let mut analyser = detailed(&ramp, |details| details.sensor_period = 1.5);
    assert_close(&run(&mut analyser, [1.0; 50]), |t| {
        1.5 * (t / 1.5 + 1e-9).floor()
    });
}

#[test]
fn coloured_noise_and_a_wandering_load_have_their_size_and_their_correlation() {
    let noisy = PlantSpec {
        noise: 0.3,
        ..wire(0.0)
    };
    for mut plant in [
        detailed(&noisy, |details| details.noise_time = 2.0),
        detailed(&wire(0.0), |details| {
            details.wandering_load = Some((0.3, 2.0))
        }),
    ] {
        let values = run(&mut plant, vec![0.0; 400_000]);
        let covariance = |lag: usize| {
            values
                .iter()
                .zip(&values[lag..])
                .map(|(a, b)| a * b)
                .sum::<f64>()
                / 4e5
        };
        assert!((covariance(0).sqrt() / 0.3 - 1.0).abs() < 0.03);
        assert!((covariance(20) / covariance(0) - (-1.0f64).exp()).abs() < 0.03);
    }
}

#[test]
fn a_negative_input_takes_the_cooling_path() {
    let heating = Transfer::from_lags(1.0, &[5.0], false, 0.0).into();
    let plant = || {
        detailed(&heating, |details| {
            details.cooling = Some(Transfer::from_lags(-4.0, &[2.0], false, 1.0))
        })
    };
    assert_close(&run(&mut plant(), [3.0; 50]), |t| {
        3.0 * (1.0 - (-t / 5.0).exp())
    });
    assert_close(&run(&mut plant(), [-3.0; 50]), |t| {
        -12.0 * (1.0 - (-(t - 1.0).max(0.0) / 2.0).exp())
    });
}

#[test]
fn a_dose_is_diluted_by_the_flow_and_one_into_still_water_arrives_later_and_whole() {
    let mut halved = detailed(
        &PlantSpec {
            flow: 0.5,
            ..wire(1.0)
        },
        |details| details.dilution = true,
    );
    assert_close(&run(&mut halved, [3.0; 40]), |t| {
        if t > 2.05 { 6.0 } else { 0.0 }
    });

    let mut plant = detailed(&wire(1.0), |details| details.dilution = true);
    plant.prepare_for(&Change::Flow(0.0));
    run(&mut plant, [0.0; 5]);
    plant.apply(&mut Change::Flow(0.0));
    assert_eq!(
        (run(&mut plant, [2.0; 500]), plant.flow()),
        (vec![0.0; 500], 0.0)
    );
    plant.apply(&mut Change::Flow(1.0));
    let after = run(&mut plant, [0.0; 30]);
    assert_eq!((after[10], after.iter().sum()), (1000.0, 1000.0));
}

#[test]
fn a_plant_may_start_with_no_flow() {
    let mut plant = Plant::new(
        &PlantSpec {
            flow: 0.0,
            ..wire(1.0)
        },
        0.1,
        0,
    )
    .unwrap();
    plant.prepare_for(&Change::Flow(2.0));
    assert_eq!(run(&mut plant, [1.0; 50]), [0.0; 50]);
    plant.apply(&mut Change::Flow(2.0));
    assert_close(&run(&mut plant, [1.0; 20]), |t| f64::from(t > 0.55));
}

#[test]
fn a_neighbour_heats_through_its_own_path() {
    let mut plant = detailed(&wire(0.0), |details| {
        details.neighbours = vec![Transfer::from_lags(0.3, &[2.0], false, 0.0)]
    });
    plant.feel(0, 10.0);
    assert_close(&run(&mut plant, [1.0; 30]), |t| {
        1.0 + 3.0 * (1.0 - (-t / 2.0).exp())
    });
}

#[test]
fn the_flow_also_stretches_the_part_of_a_dead_time_that_is_less_than_a_step() {
    for (dead_time, flow) in [(0.09, 0.05), (0.15, 0.25), (1.05, 0.1), (1.05, 3.0)] {
        let spec = PlantSpec {
            flow,
            ..Transfer::from_lags(1.0, &[], true, dead_time).into()
        };
        let delay = 30.0 - readings(&spec, [1.0; 300])[299];
        assert!(
            (delay - dead_time / flow).abs() <= 0.05 + 1e-9,
            "{delay} at {flow}"
        );
    }
}

#[test]
fn a_slug_is_not_lost_when_the_flow_rises_behind_it() {
    for wait in 1..9 {
        let mut plant = detailed(
            &PlantSpec {
                flow: 0.0,
                ..wire(2.0)
            },
            |details| details.dilution = true,
        );
        run(&mut plant, [1.0; 50]);
        plant.apply(&mut Change::Flow(1.0));
        run(&mut plant, vec![0.0; wait]);
        plant.apply(&mut Change::Flow(2.0));
        assert_eq!(2.0 * run(&mut plant, [0.0; 30]).iter().sum::<f64>(), 50.0);
    }
}

#[test]
fn a_stop_holds_nothing_up_where_there_is_no_pipe() {
    assert_eq!(
        readings(
            &PlantSpec {
                flow: 0.0,
                ..wire(0.0)
            },
            [1.0, 2.0]
        ),
        [1.0, 2.0]
    );
}
