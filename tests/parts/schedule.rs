//! Gain schedules, and a dead time that follows the flow.

use crate::common::assert_near;
use crate::rig::*;

const POINTS: &str = "schedule = { by = 'setpoint', points = [
    { at = 60, model = { gain = 2, lags = [40, 5], dead_time = 10 } },
    { at = 100, model = { gain = 2.4, lags = [50, 5], dead_time = 12 } }] }";
const PIPE: &str = "plants.oven = { gain = 0.8, lags = [8, 2], dead_time = 20, initial_input = 0 }
    loops.oven = { model = { gain = 0.8, lags = [8, 2], dead_time = 20 }, flow.nominal = 12 }";

#[test]
fn a_pipe_stays_within_its_ms_over_a_threefold_flow() {
    // Each flow is reached by a change that is just too small to retune for.
    let flows = [1.0, 0.8, 0.65, 0.5, 0.4, 1.0 / 3.0];
    each(
        flows
            .iter()
            .flat_map(|&flow| [(flow, 0.981), (flow, 1.019)]),
        |&(flow, off)| {
            let layers = [OVEN, PIPE, &format!("plants.oven.flow = {}", flow * off)];
            let run = run(
                &layers,
                &["tuning.ms = 1.6"],
                &format!("{{ at = 50, flow = {flow} }}"),
                100.0,
            );
            let ms = true_ms(run.only_loop(), 0.5, (0.8, &[8.0, 2.0], 20.0 / flow), 0.0);
            println!("flow {flow:.2}: Ms {ms:.3}");
            assert!((1.3..=1.6).contains(&ms), "{ms}");
        },
    );
}

#[test]
fn every_law_follows_the_flow_without_a_bump() {
    each(LAWS, |law| {
        let run = run(
            &[OVEN, PIPE],
            &[law, "sample_time = 1"],
            "{ at = 1500, flow = 0.333 }, { at = 2000, setpoint = 70 }",
            4000.0,
        );
        assert_near(number(&run.only_loop()["model"]["dead_time"]), 60.0, 0.025);
        below(bump(&run, 1490.0..1990.0), 0.01);
        below(most(&run, 2000.0..4000.0, |row| row.measurement), 71.5);
        below(error(&at(&run, 3990.0)), 0.05);
        calm(&run);
    });
}

#[test]
fn models_are_blended_without_a_bump_and_the_last_one_holds() {
    each(
        with_each_law(&[(80.0, 2.2), (130.0, 2.4)]),
        |&(law, (level, gain))| {
            let events = format!("{{ at = 1000, setpoint = {level} }}");
            let [scheduled, fixed] = [
                run(
                    &[OVEN],
                    &[law, POINTS, "setpoint_rate = 0.1"],
                    &events,
                    2200.0,
                ),
                oven(&[law, "setpoint_rate = 0.1"], &events, 2200.0),
            ];
            assert_near(number(&scheduled.only_loop()["model"]["gain"]), gain, 0.021);
            below(
                bump(&scheduled, 990.0..2200.0),
                2.0 * bump(&fixed, 990.0..2200.0),
            );
            below(
                scheduled.iae(1000.0, 2200.0),
                1.5 * fixed.iae(1000.0, 2200.0),
            );
            calm(&scheduled);
        },
    );
}

#[test]
fn each_autotune_adds_a_point() {
    let events = "{ at = 0, output = 20, mode = 'autotune' }, { at = 1500, setpoint = 140, plant = { gain = 4 } },
        { at = 2500, mode = 'autotune' }, { at = 4000, setpoint = 100 }";
    each(LAWS, |law| {
        let run = run(
            &[OVEN],
            &[law, "schedule.by = 'setpoint', oscillation = 'off'"],
            events,
            4100.0,
        );
        assert_near(number(&run.only_loop()["model"]["gain"]), 3.0, 0.05);
    });
}

#[test]
fn a_swap_or_a_schedule_during_the_first_heating_changes_nothing() {
    const COLD: &str = "plants.oven.initial_input = 0";
    let same = "schedule = { points = [
        { at = 20, model = { gain = 2, lags = [40, 5], dead_time = 10 } },
        { at = 60, model = { gain = 2.1, lags = [40, 5], dead_time = 10 } }] }";
    let peak = |run: crate::common::Run| most(&run, 0.0..300.0, |row| row.measurement);
    each(with_each_law(&[1, 5, 12, 30]), |&(law, time)| {
        let swap = format!("{{ at = {time}, tune = {{ gain = 2 }} }}");
        let [plain, swapped] =
            ["", &swap].map(|events| peak(run(&[OVEN, COLD, MODEL], &[law], events, 300.0)));
        below(swapped, plain + 1.0);
    });
    below(peak(run(&[OVEN, COLD], &[same], "", 300.0)), 62.0);
}
