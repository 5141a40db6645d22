//! The example kiln, with an opened door, a lost thermocouple and weak elements.

use crate::common::simulate;
use crate::daemon::Folder;

const KILN: &str = include_str!("../../config/kiln.toml");

#[test]
fn the_short_firing_passes_in_sim_and_through_the_driver() {
    let scenario = include_str!("../../config/scenarios/kiln-short.toml");
    let folder = Folder::with(&[("a.toml", KILN), ("b.toml", scenario)]);
    for command in ["sim", "hil"] {
        folder
            .run(&format!("{command} a.toml b.toml"))
            .expect(0, &[]);
    }
}

#[test]
fn the_whole_firing_passes_and_needs_the_interlock_and_the_timeout() {
    assert_eq!(
        deadtime::Config::parse(&[KILN]).unwrap().warnings(),
        [""; 0]
    );
    let scenario = include_str!("../../config/scenarios/kiln.toml");
    let layers = [
        "",
        "loops.kiln.interlocks.open.delay = '1h'",
        "profiles.glaze.hold_back_timeout = '12h'",
    ];
    for layer in layers {
        let report = simulate(&[KILN, scenario, layer]).report;
        let verdicts = report["expectations"].as_array().unwrap();
        let heats_unasked = verdicts
            .iter()
            .any(|verdict| verdict["metric"] == "device_output" && verdict["passed"] == false);
        assert!(
            if layer.is_empty() {
                report["passed"] == true
            } else {
                heats_unasked
            },
            "{layer}: {verdicts:#?}"
        );
    }
}
