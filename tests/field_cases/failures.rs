//! Tests that must end by themselves, or at the user's word, and leave the loop as it was.

use crate::case::{Case, Outcome, Verdict, check, cooler, ensure, hot_end};
use crate::cold_start::sampled;

/// The steps before the last take a little less than `no_response` together.
fn ends_after_last_step(outcome: &Outcome, no_response: f64) -> Verdict {
    let length = outcome.test_length() - 32.0 * outcome.case.sample_time;
    ensure(
        (1.8..=2.0).contains(&(length / no_response)),
        format!("it took {length} s"),
    )
}

#[test]
fn a_loose_sensor_ends_the_test_after_no_response() {
    let loose = Case {
        duration: 5000.0,
        ..hot_end()
    }
    .with("events = [{ at = 0, fault = 'sensor-detached' }]");
    let bounded = Case {
        max_deviation: Some(5.0),
        ..loose.clone()
    };
    check(sampled(loose.clone()).chain(sampled(bounded)), |outcome| {
        let no_response = f64::max(120.0, 1000.0 * outcome.case.sample_time);
        outcome
            .trips("did not respond")
            .and(ends_after_last_step(outcome, no_response))
    });
    check(
        sampled(loose.with("loops.a.autotune.no_response = 90")),
        |outcome| {
            outcome
                .trips("no_response")
                .and(ends_after_last_step(outcome, 90.0))
        },
    );
}

#[test]
fn a_sensor_or_heater_that_fails_in_mid_test_ends_it() {
    let faults = [
        "sensor-detached",
        "sensor-stuck",
        "actuator-dead",
        "sensor-nan",
    ];
    let failing = |fault| {
        [150, 330]
            .map(|at| hot_end().with(format!("events = [{{ at = {at}, fault = '{fault}' }}]")))
    };
    check(faults.into_iter().flat_map(failing), |outcome| {
        let report = outcome.report();
        ensure(
            outcome.status() == "failed" && report["gains"].is_null() && report["output"] == 0.0,
            report,
        )?;

        ensure(
            outcome.test_length() < 330.0 + 500.0,
            format!("it took {} s", outcome.test_length()),
        )
    });
}

#[test]
fn a_setpoint_out_of_reach_is_named_with_the_value_reached() {
    let cases = [460.0, 500.0].into_iter().flat_map(|setpoint| {
        sampled(Case {
            setpoint,
            duration: 5000.0,
            ..hot_end()
        })
    });
    check(cases, |outcome| {
        outcome.refuses("out of reach")?;
        let reached = outcome
            .reason()
            .split("reached ")
            .nth(1)
            .and_then(|rest| rest.split(';').next()?.parse().ok());
        ensure(
            reached.is_some_and(|value: f64| (value - (22.0 + 430.0)).abs() < 10.0),
            outcome.reason(),
        )
    });
}

#[test]
fn a_direction_that_nobody_stated_is_named_early() {
    let unstated = |(setpoint, max_deviation)| {
        sampled(Case {
            setpoint,
            max_deviation,
            extra: String::new(),
            ..cooler()
        })
    };
    check(
        [(60.0, None), (60.0, Some(5.0)), (22.0, None), (-60.0, None)]
            .into_iter()
            .flat_map(unstated),
        |outcome| {
            outcome.refuses("`direction`")?;
            let most = outcome.test().fold(0.0, |most, row| row.output.max(most));
            ensure(
                most <= 33.0 && outcome.test_length() < 600.0,
                format!("{most} % and {} s", outcome.test_length()),
            )
        },
    );
}

#[test]
fn timeout_ends_a_test() {
    check(
        [hot_end().with("loops.a.autotune.timeout = 200")],
        |outcome| {
            outcome.refuses("`timeout`").and(ensure(
                outcome.test_length() <= 200.0,
                outcome.test_length(),
            ))
        },
    );
}

#[test]
fn a_new_setpoint_before_the_first_switch_redirects_the_test() {
    let redirected = |(at, setpoint)| {
        hot_end().with(format!("events = [{{ at = {at}, setpoint = {setpoint} }}]"))
    };
    check(
        [(5, 120), (60, 260), (200, 240), (220, 100)].map(redirected),
        |outcome| outcome.finds_the_plant(0.1).and(outcome.holds(0.5)),
    );
}

#[test]
fn a_test_that_is_ended_leaves_the_old_tuning() {
    let before = Case {
        duration: 1.0,
        ..hot_end()
    }
    .in_auto()
    .run();
    let ends = [
        ("mode = 'auto'", "auto"),
        ("mode = 'manual'", "manual"),
        ("output = 10", "manual"),
        ("setpoint = 190", "auto"),
    ];
    for (end, mode) in ends {
        // Before the first switch, a new setpoint only redirects the test.
        let earliest = if end.starts_with("setpoint") {
            1090.0
        } else {
            0.0
        };
        for at in [1005.0, 1030.0, 1090.0, 1150.0]
            .into_iter()
            .filter(|&at| at >= earliest)
        {
            let events =
                format!("events = [{{ at = 1000, mode = 'autotune' }}, {{ at = {at}, {end} }}]");
            check([hot_end().in_auto().with(events)], |outcome| {
                let report = outcome.report();
                ensure(outcome.test_length() == at - 1000.0, outcome.test_length())?;
                ensure(
                    outcome.status() == "failed" && report["mode"] == mode,
                    report,
                )?;
                ensure(
                    ["gains", "model"]
                        .iter()
                        .all(|&key| report[key] == before.report()[key]),
                    report,
                )?;
                if mode == "auto" {
                    outcome.holds(0.5)
                } else {
                    Ok(())
                }
            });
        }
    }
}
