//! Cascades, judged by what the innermost actuator gets.

use crate::control::{Command, ControlLoop, Fault, LoopPlan, Mode, Refusal};
use crate::law::{LawKind, Limits};
use crate::tuning::{Conditions, Tuning, TuningSettings};

const LIMIT: f64 = 90.0;

fn plan(inner: Option<usize>, is_inner: bool) -> LoopPlan {
    let mut plan = LoopPlan::new(1.0, Limits::between([0.0, 100.0]));
    plan.setpoint = Some(60.0);
    plan.input_limits = Limits::between([-10.0, LIMIT]);
    plan.inner = inner;
    plan.is_inner = is_inner;
    plan
}

fn tuned(plan: LoopPlan) -> ControlLoop {
    let gains = TuningSettings::default().with("kp", 2.0).with("ki", 0.1);
    ControlLoop::new(
        plan,
        Some(&Tuning::new(LawKind::Pid, &gains, None, Conditions::exact(1.0)).unwrap()),
    )
}

/// Three loops, of which the outer one's safe output is a setpoint that would keep the heater on.
fn cascade() -> [ControlLoop; 3] {
    let mut loops = [plan(Some(1), false), plan(Some(2), true), plan(None, true)];
    loops[0].safe_output = 50.0;
    loops.map(tuned)
}

/// Returns the heater's output.
fn sample([outer, middle, inner]: &mut [ControlLoop; 3], outer_reading: f64) -> f64 {
    outer.sample_as_outer(Ok(outer_reading), 0, middle);
    middle.sample_as_outer(Ok(20.0), 0, inner);
    inner.sample(Ok(20.0), 0)
}

#[test]
fn a_missed_sample_does_not_end_the_test_of_an_outer_loop() {
    for missed in [1, 100, 5000] {
        let mut outer_plan = plan(Some(1), false);
        outer_plan.mode = Mode::Autotune;
        outer_plan.relay.as_mut().unwrap().no_response = 10_000;
        for mut outer in [
            ControlLoop::new(outer_plan.clone(), None),
            tuned(outer_plan.clone()),
        ] {
            let mut inner = tuned(plan(None, true));
            for number in 0..20 {
                outer.sample_as_outer(Ok(20.0), if number == 10 { missed } else { 0 }, &mut inner);
                inner.sample(Ok(20.0), 0);
            }
            assert_eq!(
                (outer.status().mode(), outer.status().test_end),
                (Mode::Autotune, None)
            );
        }
    }
}

#[test]
fn an_outer_trip_reaches_the_heater_in_every_mode_and_a_reset_releases_it() {
    let commands = || {
        [
            Command::Mode(Mode::Auto),
            Command::Output(80.0),
            Command::Mode(Mode::Autotune),
        ]
    };
    for (index, mut command) in [1, 2]
        .into_iter()
        .flat_map(|index| commands().map(|command| (index, command)))
    {
        let mut loops = cascade();
        for _ in 0..50 {
            sample(&mut loops, 20.0);
        }
        loops[index].obey(&mut command).unwrap();
        assert!(sample(&mut loops, 20.0) > 0.0, "{command:?}");

        assert_eq!(sample(&mut loops, LIMIT + 1.0), 0.0, "{command:?}");
        for mut attempt in [
            Command::Reset,
            Command::Output(80.0),
            Command::Mode(Mode::Autotune),
        ] {
            assert_eq!(sample(&mut loops, 20.0), 0.0);
            assert_eq!(loops[2].obey(&mut attempt), Err(Refusal::Faulted));
        }
        assert_eq!(loops[2].status().fault(), Some(Fault::OuterTripped));

        loops[0].obey(&mut Command::Reset).unwrap();
        assert_eq!(
            sample(&mut loops, 20.0),
            0.0,
            "an output from before the trip came back"
        );
        assert!(
            loops
                .iter()
                .all(|control| control.status().fault().is_none())
        );
    }
}

#[test]
fn resetting_an_inner_loop_does_not_release_it_from_an_outer_trip() {
    let mut loops = cascade();
    loops[2].sample(Ok(LIMIT + 1.0), 0);
    sample(&mut loops, LIMIT + 1.0);
    assert_eq!(loops[2].status().fault(), Some(Fault::AboveLimit));
    loops[2].obey(&mut Command::Reset).unwrap();
    // The inner loop is faster, and takes many samples before the outer one takes its next.
    assert!((0..10).all(|_| loops[2].sample(Ok(-5.0), 0) == 0.0));
    assert_eq!(loops[2].status().fault(), Some(Fault::OuterTripped));
}
