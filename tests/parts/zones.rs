//! Zones that run one profile together.

use crate::common::{Run, simulate};
use crate::rig::*;
use crate::service::{OVEN, Service};

const NAMES: [&str; 3] = ["back", "front", "middle"];

/// The example's oven with each zone's own model, and no test.
fn zones(keys: &str, layer: &str, events: &str) -> (Run, [Run; 3]) {
    let loops = NAMES.into_iter().zip([(2.4, 600), (4.0, 300), (3.5, 360)]).map(|(name, (gain, lag))| {
        format!("loops.{name} = {{ mode = 'auto', model = {{ gain = {gain}, lags = [{lag}, 30], dead_time = 20 }}, {keys} }}\n")
    });
    let events = format!(
        "expect = []\nevents = [{{ at = 10000, loop = 'middle', profile = 'start' }}, {events}]"
    );
    let run = simulate(&[
        &scenario("zones"),
        &loops.collect::<String>(),
        layer,
        &events,
        "scenario.duration = 30000",
    ]);
    let zones = NAMES.map(|name| only(&run, name));
    (run, zones)
}

fn state(zone: &Run) -> &serde_json::Value {
    &zone.only_loop()["profile"]["state"]
}

/// When the profile turned the zone off.
fn end(zone: &Run) -> f64 {
    zone.rows
        .iter()
        .find(|row| row.mode == deadtime::Mode::Manual)
        .unwrap()
        .time
}

#[test]
fn with_every_law_they_keep_one_setpoint_and_all_get_the_whole_soak() {
    each(LAWS, |law| {
        let (_, zones) = zones(
            law,
            "profiles.cure = { hold_back = 10, hold_back_timeout = '3h' }",
            "",
        );
        for zone in &zones {
            assert_eq!(state(zone), "done");
            below((end(zone) - end(&zones[0])).abs(), 3.0);
            let soaked = zone
                .rows
                .iter()
                .filter(|row| (row.measurement - 330.0).abs() <= 10.0);
            assert!(2 * soaked.count() >= 1798);
            for (row, other) in zone
                .between(10_004.0, end(zone) - 4.0)
                .zip(zones[0].between(10_004.0, 1e9))
            {
                assert_eq!(row.setpoint, other.setpoint);
            }
        }
    });
}

#[test]
fn a_pause_a_skip_an_abort_or_a_setpoint_on_one_reaches_all() {
    let (_, paused) = zones("", "", "{ at = 10200, loop = 'back', profile = 'pause' }");
    assert!(paused.iter().all(|zone| state(zone) == "paused"));
    let (_, skipped) = zones("", "", "{ at = 10200, loop = 'back', profile = 'skip' }");
    assert!(
        skipped.iter().all(
            |zone| state(zone) == "done" && most(zone, 0.0..1e9, |row| row.measurement) < 200.0
        )
    );
    each(["profile = 'abort'", "setpoint = 100"], |key| {
        let (_, [_, front, middle]) =
            zones("", "", &format!("{{ at = 10200, loop = 'back', {key} }}"));
        [front, middle]
            .iter()
            .for_each(|zone| output_is(zone, 10_200.0..30_000.0, 0.0));
    });
}

#[test]
fn a_zone_that_has_failed_holds_the_others_until_the_timeout_turns_all_off() {
    let (_, [_, front, _]) = zones(
        "",
        "",
        "{ at = 10300, loop = 'back', fault = 'sensor-nan' }",
    );
    below(
        at(&front, 13_000.0).setpoint - at(&front, 10_320.0).setpoint,
        1e-9,
    );
    below((end(&front) - 13_900.0).abs(), 100.0);
    assert!(
        front.only_loop()["alarm"]
            .to_string()
            .contains("another zone")
    );
    let (_, back_again) = zones(
        "",
        "",
        "{ at = 10300, loop = 'back', fault = 'sensor-nan', duration = 300 }",
    );
    assert!(back_again.iter().all(|zone| state(zone) == "done"));
}

#[test]
fn a_hot_zone_takes_no_other_beyond_the_profile() {
    let layer = "loops.back.setpoint = 240\nprofiles.cure.segments = [{ to = 140, rate = '2/min' }, { hold = 600 }]";
    let (_, [back, front, _]) = zones("", layer, "");
    below(
        most(&front, 10_000.0..30_000.0, |row| row.true_value),
        145.0,
    );
    assert_eq!(state(&back), "done");
}

#[test]
fn none_starts_unless_all_can() {
    let (run, zones) = zones("", "loops.back.input.limits = [0, 300]", "");
    assert_eq!(refusals(&run), ["other-zone"]);
    assert!(zones.iter().all(|zone| state(zone) == "idle"));
}

#[test]
fn ctl_tunes_them_together_and_their_profile_outlasts_a_kill() {
    let oven = OVEN.replace("mode = \"auto\"", "zone_of = 'all'");
    let profile =
        "[profiles.bake]\nsegments = [{ to = 70, time = 0.2 }, { hold = 3000 }]\nhold_back = 5";
    let mut service = Service::started(&format!(
        "{oven}\n{}\n{profile}",
        oven.replace("oven", "side")
    ));
    service.try_ctl("autotune oven sid").expect(2, &["side"]);
    service.ctl("autotune oven side").expect(
        0,
        &["oven: the mode is autotune", "side: the mode is autotune"],
    );
    for command in ["mode oven auto", "mode side auto", "profile side start"] {
        service.ctl(command);
    }
    let soaking = |oven: &serde_json::Value| number(&oven["profile"]["elapsed"]) > 0.5;
    service.oven_when("the soak", soaking);
    service.ctl("mode side manual");
    service.start();
    service.ctl("mode side auto");
    service.oven_when("the clock to run", |oven| {
        soaking(oven) && oven["profile"]["state"] == "running"
    });
    service.ctl("mode side manual");
    service.oven_when("the wait", |oven| oven["profile"]["waits_for"] == "zone");
}

#[test]
fn each_mistake_is_refused_by_its_key() {
    refused(
        &[&scenario("zones")],
        &[
            ("loops.back.zone_of = 'ovn'", "back.zone_of"),
            ("loops.front.sample_time = 1", "front.sample_time"),
            (
                "loops.back.profile.segments = [{ hold = 5 }]",
                "back.profile",
            ),
        ],
    );
}
