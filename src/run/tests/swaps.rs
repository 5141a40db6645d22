//! Swaps that find a loop further on than the supervisor knew.

use super::{OVEN, TICK};
use crate::config::Config;
use crate::control::Mode;
use crate::run::ControlSystem;
use crate::run::daemon::wire_up;
use crate::supervisor::{Answer, Priority, Request, Revision, Supervisor};
use std::time::Duration;

#[test]
fn a_swap_gets_through_with_no_bump_although_the_loop_has_gone_on_meanwhile() {
    let config = Config::parse(&[OVEN]).unwrap();
    let ControlSystem {
        mut controller,
        mut supervisor,
        ..
    } = ControlSystem::new(&config, TICK, 1000);
    let mut wiring = wire_up(&config, TICK).unwrap();
    let mut outputs = Vec::new();
    for tick in 0..200 {
        // The supervisor is always a few samples behind.
        if tick == 105 {
            supervisor.request(1, 0, Request::Tune("kp = 2".parse().unwrap()));
            let job = supervisor.take_job(Priority::Schedule).unwrap();
            supervisor.finish(job.run());
        }
        controller.tick(tick, &mut wiring);
        if tick % 10 == 0 {
            supervisor.poll(|sample| outputs.push(sample.status.output));
        }
    }
    assert!(
        matches!(&supervisor.take_answers()[..], [(1, Ok(words))] if words.starts_with("now running"))
    );
    // The error is over 20 then, so a law that started afresh would jump by more than 36.
    assert!(
        outputs
            .windows(2)
            .all(|pair| (pair[1] - pair[0]).abs() < 1.0),
        "{outputs:?}"
    );
}

/// Loops that remember only their last eight samples.
fn slow_loops(count: usize, keys: &str) -> Config {
    let one = |i| {
        format!(
            "plants.l{i} = {{ gain = 2, lags = [20], dead_time = 5 }}
            loops.l{i} = {{ sample_time = 1, setpoint = 40, output.range = [0, 100], {keys} }}\n"
        )
    };
    Config::parse(&[&(0..count).map(one).collect::<String>()]).unwrap()
}

/// Reloads while the supervisor is a sample behind. Returns the answers of the next 100 samples.
fn reload(
    old: &Config,
    new: &Config,
    mut meanwhile: impl FnMut(&mut Supervisor),
) -> (Supervisor, Vec<Answer>) {
    let tick_time = Duration::from_secs(1);
    let ControlSystem {
        mut controller,
        mut supervisor,
        ..
    } = ControlSystem::new(old, tick_time, 10_000);
    let mut wiring = wire_up(old, tick_time).unwrap();
    let mut expected = 0;
    for tick in 0..110 {
        controller.tick(tick, &mut wiring);
        if tick == 10 {
            let bases = supervisor.revision_bases();
            let revisions = new.loops.iter().map(|setup| {
                Revision::new(setup.config.clone(), &bases[&setup.config.name]).unwrap()
            });
            expected = supervisor
                .revise(1, revisions.enumerate().collect())
                .unwrap();
            meanwhile(&mut supervisor);
        }
        supervisor.poll(|_| ());
    }
    let answers: Vec<Answer> = supervisor
        .take_answers()
        .into_iter()
        .filter(|answer| answer.0 == 1)
        .map(|answer| answer.1)
        .collect();
    assert_eq!(answers.len(), expected);
    assert!(!supervisor.is_revising());
    (supervisor, answers)
}

#[test]
fn a_reload_retunes_more_loops_than_can_be_served_while_they_remember() {
    let [old, new] =
        [0.2, 0.3].map(|kp| slow_loops(300, &format!("tuning = {{ kp = {kp}, ki = 0.01 }}")));
    let (_, answers) = reload(&old, &new, |_| ());
    assert_eq!(
        answers
            .iter()
            .flatten()
            .filter(|words| words.contains("now running"))
            .count(),
        300
    );
}

#[test]
fn a_reloaded_mode_finds_the_reloaded_tuning() {
    for (before, mode) in [
        ("tuning = { kp = 0.2, ki = 0.01 }", "autotune"),
        ("mode = 'manual'", "auto"),
    ] {
        let new = slow_loops(
            100,
            &format!("mode = '{mode}', tuning = {{ kp = 0.3, ki = 0.01 }}"),
        );
        let (_, answers) = reload(&slow_loops(100, before), &new, |_| ());
        assert_eq!(
            answers.iter().find(|answer| answer.is_err()),
            None,
            "{mode}"
        );
    }
}

#[test]
fn a_command_given_during_a_reload_has_the_last_word() {
    let old = slow_loops(1, "tuning = { kp = 0.2, ki = 0.01 }");
    let new = slow_loops(1, "mode = 'autotune', tuning = { kp = 0.3, ki = 0.01 }");
    let (supervisor, _) = reload(&old, &new, |supervisor| {
        supervisor.request(2, 0, Request::Output(7.0))
    });
    let report = &supervisor.reports()["l0"];
    assert_eq!((report.mode, report.output), (Mode::Manual, 7.0));
}
