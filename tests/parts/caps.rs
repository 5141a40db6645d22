//! A cap from a second loop.

use crate::common::{Run, simulate};
use crate::rig::*;
use crate::service::{self, Service, near};

/// The element gets to its 200 °C at an output of 60, at which the oven would settle at 140 °C.
const ELEMENT: &str = "
    plants.element = { gain = 3, lags = [10, 2], dead_time = 2, ambient = 20 }
    plants.oven = { gain = 2, lags = [200, 10], dead_time = 10, ambient = 20 }
    loops.oven = { sample_time = 1, setpoint = 100, output.range = [0, 100] }
    loops.element = { sample_time = 0.5, setpoint = 200, output = { caps = 'oven', range = [0, 100] } }";
const OVEN_MODEL: &str = "loops.oven.model = { gain = 2, lags = [200, 10], dead_time = 10 }";
const ELEMENT_MODEL: &str = "loops.element.model = { gain = 3, lags = [10, 2], dead_time = 2 }";

fn both(layers: &[&str], events: &str, duration: f64) -> [Run; 2] {
    let run = run(&[&[ELEMENT], layers].concat(), &[], events, duration);
    ["oven", "element"].map(|name| only(&run, name))
}

fn top(run: &Run) -> f64 {
    most(run, 0.0..f64::INFINITY, |row| row.true_value)
}

#[test]
fn with_every_pair_of_laws_it_holds_and_neither_loop_winds_up() {
    // The oven idles for long, then wants more than the cap lets it reach, and then less again.
    let events = "{ at = 2000, loop = 'oven', setpoint = 200 }, { at = 5000, loop = 'oven', setpoint = 100 }";
    each(with_each_law(&LAWS), |(of_oven, of_element)| {
        let laws = format!("loops.oven = {{ {of_oven} }}\nloops.element = {{ {of_element} }}");
        let [oven, element] = both(&[OVEN_MODEL, ELEMENT_MODEL, &laws], events, 7000.0);
        below(top(&element), 208.0);
        below(most(&element, 4000.0..5000.0, error), 0.1);
        below(at(&oven, 5030.0).output, 58.0);
        below(most(&oven, 0.0..2000.0, |row| row.measurement), 103.0);
        below(most(&oven, 6500.0..7000.0, error), 0.5);
        for row in &oven.rows {
            assert!(row.output <= element.rows[2 * row.time as usize].output);
        }
        [&oven, &element].into_iter().for_each(calm);
    });
}

#[test]
fn a_cap_that_is_far_off_changes_nothing() {
    let events = "{ at = 2000, loop = 'oven', load = -10 }";
    each(LAWS, |law| {
        let keys = format!("loops.element = {{ {law}, setpoint = 900 }}");
        let [capped, _] = both(&[OVEN_MODEL, ELEMENT_MODEL, &keys], events, 3000.0);
        let [free, _] = both(
            &[OVEN_MODEL],
            &format!("{{ at = 0, loop = 'element', output = 100 }}, {events}"),
            3000.0,
        );
        below(
            (capped.iae(2000.0, 3000.0) / free.iae(2000.0, 3000.0) - 1.0).abs(),
            0.01,
        );
    });
}

#[test]
fn it_holds_in_manual_under_an_interlock_with_pulses_and_in_a_relay_test() {
    let cases = [
        ("", "output = 100"),
        ("output.rate = 1", "output = 100"),
        (
            "interlocks.a = { signal = 'oven', below = 500, action = 100 }",
            "load = 0",
        ),
        ("output.period = 4, sample_time = 0.25", "output = 100"),
        (
            "setpoint = 125, autotune = { up = 100, down = 0 }",
            "output = 0, mode = 'autotune'",
        ),
    ];
    each(cases, |(keys, event)| {
        let keys = format!("loops.oven = {{ {keys} }}");
        let [oven, element] = both(
            &[OVEN_MODEL, ELEMENT_MODEL, &keys],
            &format!("{{ at = 0, loop = 'oven', {event} }}"),
            4000.0,
        );
        assert!((195.0..215.0).contains(&top(&element)), "{}", top(&element));
        if event.contains("autotune") {
            found(&oven, 2.0, 220.0, 0.05);
        }
    });
}

#[test]
fn both_can_be_autotuned_at_once_but_the_cap_not_while_it_is_idle() {
    let cold = "loops = { oven.mode = 'autotune', element.mode = 'autotune' }\nplants = { oven.noise = 0.05, element.noise = 0.1 }";
    let [oven, element] = both(&[cold], "", 4000.0);
    found(&element, 3.0, 14.0, 0.1);
    found(&oven, 2.0, 220.0, 0.1);
    let [oven, element] = both(
        &[OVEN_MODEL, ELEMENT_MODEL],
        "{ at = 2000, loop = 'element', mode = 'autotune' }",
        3000.0,
    );
    assert!(
        element.only_loop()["autotune"]["reason"]
            .to_string()
            .contains("took less")
    );
    below(most(&oven, 2000.0..3000.0, error), 1.0);
}

#[test]
fn the_elements_of_a_kiln_are_tuned_at_their_limit_and_then_the_kiln() {
    let cold =
        "loops = { kiln.mode = 'autotune', element.mode = 'autotune' }\nscenario.duration = '5h'";
    let run = simulate(&[&scenario("element"), cold]);
    for name in ["element", "kiln"] {
        let report = &run.report["loops"][name];
        assert_eq!(report["autotune"]["status"], "done", "{report}");
    }
    below(
        true_ms(
            &run.report["loops"]["element"],
            1.0,
            (3.0, &[60.0, 8.0], 4.0),
            0.0,
        ),
        1.8,
    );
}

#[test]
fn a_test_that_the_cap_keeps_from_its_setpoint_ends_soon_and_says_so() {
    each(
        [&[][..], &[ELEMENT_MODEL, "loops.element.setpoint = 60"]],
        |layers| {
            let [oven, _] = both(
                &[layers, &["loops.oven.mode = 'autotune'"][..]].concat(),
                "",
                4000.0,
            );
            let report = oven.only_loop();
            assert!(
                report["autotune"]["reason"]
                    .to_string()
                    .contains("element caps the output"),
                "{report}"
            );
            never_faulted(&oven);
        },
    );
}

#[test]
fn a_failed_sensor_on_either_side_turns_the_heater_off() {
    let faults = ["sensor-stuck", "sensor-detached", "sensor-nan"];
    let cases = ["oven", "element"].into_iter().flat_map(|name| {
        faults
            .into_iter()
            .flat_map(move |fault| [5, 2000].map(|time| (name, fault, time)))
    });
    each(cases, |(name, fault, time)| {
        let events = format!(
            "{{ at = {time}, loop = '{name}', fault = '{fault}' }}, {{ at = 2500, loop = 'oven', setpoint = 130 }}"
        );
        let [oven, element] = both(&[OVEN_MODEL, ELEMENT_MODEL], &events, 9000.0);
        output_is(&oven, 8000.0..9000.0, 0.0);
        // The bounds are the setpoints and 30 % of what full power would add.
        below(top(&oven), 130.0 + 60.0);
        below(top(&element), 200.0 + 90.0);
    });
}

#[test]
fn a_fault_of_the_cap_waits_for_no_pulse_and_a_higher_safe_cap_lets_the_oven_go_on() {
    let lost = "{ at = 2000, loop = 'element', fault = 'sensor-nan', duration = 500 }";
    let slow = "loops.oven.output = { rate = 0.5, period = 20, min_on = 10 }\nexpect = [{ loop = 'oven', metric = 'device_output', from = 2002, to = 2500, max = 0 }]";
    let run = simulate(&[
        ELEMENT,
        OVEN_MODEL,
        ELEMENT_MODEL,
        slow,
        &format!("scenario.duration = 5000\nevents = [{lost}]"),
    ]);
    passes(&run);
    below(most(&only(&run, "oven"), 4500.0..5000.0, error), 3.0);
    let [oven, _] = both(
        &[OVEN_MODEL, ELEMENT_MODEL, "loops.element.output.safe = 25"],
        lost,
        2500.0,
    );
    output_is(&oven, 2002.0..2500.0, 25.0);
}

#[test]
fn of_two_caps_the_lower_holds() {
    let second = "plants.wall = { gain = 1, lags = [20], dead_time = 2, ambient = 20 }
        loops.wall = { sample_time = 1, setpoint = 50, output = { caps = 'oven', range = [0, 100] }, model = { gain = 1, lags = [20], dead_time = 2 } }";
    let [oven, element] = both(
        &[OVEN_MODEL, ELEMENT_MODEL, second],
        "{ at = 2000, loop = 'wall', setpoint = 200 }, { at = 2000, loop = 'oven', setpoint = 200 }",
        4000.0,
    );
    assert_eq!(
        [1990.0, 3990.0].map(|time| at(&oven, time).output.round()),
        [30.0, 60.0]
    );
    below(top(&element), 205.0);
}

#[test]
fn it_holds_through_a_kill_whether_it_acts_or_is_idle() {
    let element = "
        [plants.element]\ngain = 3\nlags = [0.1]\ndead_time = 0.02\nambient = 20
        [loops.element]\nsample_time = '5ms'\nsetpoint = 110\ninput.limits = [0, 130]\noutput = { caps = 'oven', range = [0, 100] }
        model = { gain = 3, lags = [0.1], dead_time = 0.02 }";
    let mut service = Service::started(&format!("{}{element}", service::OVEN));
    // The oven would need an output of 40 for its 60, and the element allows 30.
    for (setpoint, output) in [(60, 30.0), (40, 20.0)] {
        service.ctl(&format!("setpoint oven {setpoint}"));
        for _ in 0..2 {
            service.oven_when("the output to settle", |oven| {
                near(&oven["output"], output, 0.1) && near(&oven["measurement"], 20.0 + output, 0.1)
            });
            assert!(service.status()["loops"]["element"]["fault"].is_null());
            service.ctl("mode oven auto");
            service.start();
        }
    }
}

#[test]
fn each_mistake_is_refused_by_its_key() {
    refused(
        &[ELEMENT],
        &[
            ("loops.element.output.caps = 'ovn'", "there is no loop"),
            (
                "loops.element.output.caps = 'element'",
                "drives no actuator",
            ),
            ("loops.oven.output.caps = 'element'", "drives no actuator"),
            ("loops.element.output.period = 5", "output.caps"),
            ("loops.element.cooling.range = [0, 5]", "element.cooling"),
            (
                "loops.element.flow = { nominal = 1, pace = true }",
                "flow.pace",
            ),
            ("loops.element.input.caps = 'oven'", "input.caps"),
        ],
    );
}
