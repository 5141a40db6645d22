//! Tunes a loop by a relay test, and then controls with it: `cargo run -p deadtime-core --example autotune`.

use deadtime_core::autotune::TestRecorder;
use deadtime_core::control::{Command, ControlLoop, LoopPlan, Mode, Swap};
use deadtime_core::identify::{Identifier, Method, NoModel};
use deadtime_core::law::{DelayedModel, LawKind, Limits};
use deadtime_core::model::Model;
use deadtime_core::tuning::{Conditions, Tuning, TuningSettings};

const SAMPLE_TIME: f64 = 1.0;
const AMBIENT: f64 = 20.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // This stands in for your sensor and your heater. The controller never sees its parameters.
    let mut oven = DelayedModel::new(
        &Model::from_lags(1.5, &[120.0, 20.0], false, 40.0),
        SAMPLE_TIME,
    );

    let mut plan = LoopPlan::new(SAMPLE_TIME, Limits::between([0.0, 100.0]));
    plan.setpoint = Some(80.0);
    plan.mode = Mode::Autotune;
    let mut control = ControlLoop::new(plan.clone(), None);
    let mut recorder = TestRecorder::new(&plan, &control.status());
    let identifier = Identifier::new(Method::Fit);

    while control.status().mode() == Mode::Autotune {
        oven.advance(control.sample(Ok(AMBIENT + oven.output()), 0));
        recorder.push(&control.status())?;
        if let Some(mut command) = recorder.command() {
            control.obey(&mut command)?;
        }
        let found = match recorder
            .ready_for(&identifier)
            .map(|record| identifier.identify(record))
        {
            None | Some(Err(NoModel::NotYet)) => continue,
            Some(found) => found?,
        };
        let conditions =
            Conditions::after_test(&found.quality, SAMPLE_TIME, plan.output_limits.span());
        let tuning = Tuning::new(
            LawKind::SpPid,
            &TuningSettings::default(),
            Some(&found.model),
            conditions,
        )?;
        control.obey(&mut Command::Swap(Swap::after_test(
            &plan,
            &tuning,
            &control.status(),
            &recorder,
        )))?;
        println!(
            "after {} s: {}\nnow running {}",
            control.samples(),
            found.model,
            tuning.gains
        );
    }

    control.obey(&mut Command::Setpoint(100.0))?;
    for _ in 0..1000 {
        oven.advance(control.sample(Ok(AMBIENT + oven.output()), 0));
    }
    println!(
        "1000 s after a step to 100, the oven is at {:.2}",
        AMBIENT + oven.output()
    );
    assert!(
        (AMBIENT + oven.output() - 100.0).abs() < 0.1,
        "the test ended with {:?}",
        control.status().test_end
    );
    Ok(())
}

#[test]
fn the_oven_is_tuned_and_reaches_its_setpoint() {
    main().unwrap();
}
