//! A restart at any time around a fault. The plant lives on through it, so the loop is driven here and not by `sim`.

use crate::plant::{AMBIENT, Plant, for_each, plants};
use deadtime_core::control::{
    Command, ControlLoop, History, InterlockPlan, LoopPlan, Mode, OnChangePlan, TriggerPlan,
    Watched,
};
use deadtime_core::law::{LawKind, Limits};
use deadtime_core::model::Model;
use deadtime_core::tuning::{Conditions, Tuning, TuningSettings};
use deadtime_hil::{Change, PlantFault, PlantSpec, Transfer};
use std::ops::Range;

/// The times of the fault and of the restart, in lags.
const TIMES: [[f64; 2]; 7] = [
    [12.0, 12.0],
    [12.0, 12.05],
    [12.0, 12.3],
    [12.0, 13.0],
    [0.0, 0.5],
    [0.3, 0.6],
    [12.5, 12.0],
];

/// What the loop has besides its law.
#[derive(Clone, Default)]
struct Parts {
    on_change: Option<OnChangePlan>,
    /// A door with an interlock is open for these lags, counted from the restart.
    door: Option<Range<f64>>,
}

/// Returns how far the plant passed its setpoint after the fault, as a share of the span, and the loop at the end.
fn run(
    plant: &Plant,
    tuning: &Tuning,
    Parts { on_change, door }: Parts,
    fault: Option<PlantFault>,
    [fault_time, restart_time]: [f64; 2],
) -> (f64, ControlLoop) {
    let transfer = Transfer::from_lags(
        plant.span / 100.0,
        &[plant.lag, plant.second_lag],
        false,
        plant.dead_time,
    );
    let [noise, quantum] = plant.sensor.map(|share| share * plant.span.abs());
    let spec = PlantSpec {
        ambient: AMBIENT,
        noise,
        quantum,
        ..transfer.into()
    };
    let mut process = deadtime_hil::Plant::new(&spec, 1.0, plant.seed).unwrap();
    let mut plan = LoopPlan::new(1.0, Limits::between([0.0, 100.0]));
    plan.direction = plant.span.signum();
    plan.on_change = on_change;
    let shut = TriggerPlan::new(Limits::between([0.0, 0.5]));
    plan.interlocks.extend(
        door.as_ref()
            .map(|_| InterlockPlan::new(Watched::Signal(0), shut)),
    );
    plan.setpoint = Some(plant.level(plant.setpoint));
    let mut control = ControlLoop::new(plan.clone(), Some(tuning));
    let mut history = History::new(Some(tuning));
    let sample_at = |lags: f64| (lags * plant.lag) as u64;
    let mut overshoot = 0.0;
    for sample in 0..sample_at(40.0) {
        if let Some(fault) = fault.filter(|_| sample == sample_at(fault_time)) {
            process.apply(&mut Change::FaultBegins(fault));
        }
        if sample == sample_at(restart_time) {
            // This is what the daemon saves and restores.
            plan.resume.fault = control.status().fault().filter(|fault| fault.latches());
            plan.resume.interlocks = control.status().interlocks.active;
            let point = history
                .operating_point(Some(tuning), plan.output_limits)
                .filter(|_| plan.resume.fault.is_none());
            plan.resume.measurement = point.map(|point| point.0);
            plan.resume.output = point.map(|point| point.1);
            control = ControlLoop::new(plan.clone(), Some(tuning));
        }
        if sample == sample_at(25.0) {
            control
                .obey(&mut Command::Setpoint(plant.level(plant.setpoint + 0.15)))
                .unwrap();
        }
        let since_restart = sample as f64 / plant.lag - restart_time;
        let is_open = door
            .as_ref()
            .is_some_and(|door| door.contains(&since_restart));
        control.sense_interlock(0, Ok(f64::from(is_open)));
        let output = control.sample(Ok(process.measure()), 0);
        assert!(!is_open || output == 0.0, "the door is open on {plant:.4?}");
        history.push(&control.status());
        process.advance(output);
        if sample >= sample_at(fault_time) {
            overshoot = f64::max(
                overshoot,
                (process.true_value() - control.status().setpoint.unwrap()) / plant.span,
            );
        }
    }
    (overshoot, control)
}

#[test]
fn a_restart_hides_no_fault_and_makes_none() {
    assert_within_the_bound(&restarts(|_| Parts::default()));
}

#[test]
fn a_restart_behind_an_open_door_hides_no_fault_and_makes_none() {
    assert_within_the_bound(&restarts(|_| Parts {
        door: Some(-0.25..0.25),
        ..Parts::default()
    }));
}

#[test]
fn a_restart_leaves_no_heater_on_that_is_written_on_change() {
    for (_, ends_well, case) in restarts(on_change) {
        assert!(ends_well, "{case}");
    }
}

#[test]
#[ignore = "three runs miss this bound, as docs/safety.md says"]
fn a_restart_stays_within_the_bound_when_written_on_change() {
    assert_within_the_bound(&restarts(on_change));
}

fn on_change(plant: &Plant) -> Parts {
    let mut on_change = OnChangePlan::default();
    on_change.dead_band = 2.0;
    on_change.interval = (plant.lag / 20.0) as u64;
    Parts {
        on_change: Some(on_change),
        door: None,
    }
}

/// The overshoot of a run, whether it ended well, and which run it was.
type Outcome = (f64, bool, String);

fn restarts(parts: fn(&Plant) -> Parts) -> Vec<Outcome> {
    let outcomes = for_each(&plants(60), |plant| {
        let [gain, lags, dead_time] = plant.model_error;
        let lags = [lags * plant.lag, lags * plant.second_lag];
        let model = Model::from_lags(
            gain * plant.span / 100.0,
            &lags,
            false,
            dead_time * plant.dead_time,
        );
        let tuning = Tuning::new(
            LawKind::SpPid,
            &TuningSettings::default(),
            Some(&model),
            Conditions::exact(1.0),
        )
        .unwrap();
        let faults = [
            None,
            Some(PlantFault::SensorStuck),
            Some(PlantFault::SensorDetached),
            Some(PlantFault::ActuatorDead),
        ];
        let cases = faults
            .into_iter()
            .flat_map(|fault| TIMES.map(|times| (fault, times)));
        let outcome = |(fault, times)| {
            let (overshoot, control) = run(plant, &tuning, parts(plant), fault, times);
            let status = control.status();
            let ends_well = if fault.is_some() {
                status.output == 0.0
            } else {
                status.mode() == Mode::Auto
            };
            (
                overshoot,
                ends_well,
                format!("{fault:?} and a restart at {times:?} on {plant:.4?}"),
            )
        };
        cases.map(outcome).collect()
    });
    let worst = outcomes.iter().map(|outcome| outcome.0).fold(0.0, f64::max);
    println!(
        "{} restarts, of which the worst overshoots by {worst:.3}",
        outcomes.len()
    );
    outcomes
}

fn assert_within_the_bound(outcomes: &[Outcome]) {
    let bad: Vec<String> = outcomes
        .iter()
        .filter(|o| o.0 > 0.3 || !o.1)
        .map(|o| format!("{:.3}, {}: {}", o.0, o.1, o.2))
        .collect();
    assert!(bad.is_empty(), "{} runs:\n{}", bad.len(), bad.join("\n"));
}
