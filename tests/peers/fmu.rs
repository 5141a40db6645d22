//! FMUs that other tools have made, in `sim` and in FMPy.

use crate::daemon::{Ended, Folder, trace_of};
use crate::python;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Replays the trace of the loop `oven` in FMPy, and asserts that the FMU reads the same there.
fn assert_same_in_fmpy(folder: &Folder, fmu: &Path, variables: [&str; 2], parameters: &str) {
    let mut replay = python("fmpy_replay.py");
    replay
        .arg(fmu)
        .arg(folder.path("trace.csv"))
        .args(variables)
        .arg(parameters);
    let theirs: Vec<f64> =
        serde_json::from_value(Ended::of(&mut replay).expect(0, &[]).json()).unwrap();
    let ours = trace_of(&folder.read("trace.csv"), "oven");
    assert_eq!(ours.len(), theirs.len());
    assert!(
        (theirs[theirs.len() - 1] - theirs[0]).abs() > 10.0,
        "the plant has hardly moved"
    );
    for ([time, _, ours, _], theirs) in ours.into_iter().zip(theirs) {
        assert!(
            (ours - theirs).abs() <= 1e-9,
            "at {time} s: {ours}, and in FMPy {theirs}"
        );
    }
}

/// A folder with the manual's example, built as the manual says.
fn python_oven() -> Folder {
    let folder = Folder::with(&[
        ("oven.py", include_str!("../../config/fmu/oven.py")),
        (
            "scenario.toml",
            include_str!("../../config/fmu/scenario.toml"),
        ),
        ("a.toml", include_str!("../../config/modbus-rtu.toml")),
    ]);
    let mut build = Command::new("pythonfmu");
    build
        .args(["build", "-f", "oven.py"])
        .current_dir(folder.path(""));
    with_python(build).expect(0, &[]);
    folder
}

/// Runs it as in the peers' virtual environment.
fn with_python(mut command: Command) -> Ended {
    let python =
        PathBuf::from(std::env::var_os("PEER_PYTHON").expect("PEER_PYTHON must name a Python"));
    let path = format!(
        "{}:{}",
        python.parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    Ended::of(command.env("PATH", path))
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with its shared library, FMPy and pythonfmu"]
fn a_plant_in_python_gives_the_same_numbers_as_in_fmpy() {
    let folder = python_oven();
    let plain = "plants.oven = { dead_time = 0, noise = 0 }\nevents = [{ at = 0, mode = 'autotune' }]\nexpect = []";
    std::fs::write(folder.path("plain.toml"), plain).unwrap();
    with_python(folder.command("sim a.toml scenario.toml plain.toml --trace trace.csv"))
        .expect(0, &[]);
    assert_same_in_fmpy(
        &folder,
        &folder.path("Oven.fmu"),
        ["power", "temperature"],
        r#"{"capacity": 5}"#,
    );
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with its shared library and pythonfmu"]
fn the_manuals_way_from_python_ends_in_a_junit_report() {
    let folder = python_oven();
    // A stall of this PC must not count as a dead device.
    std::fs::write(
        folder.path("patient.toml"),
        "devices.daq.timeout = 10\nloops.oven.input.hold = 30",
    )
    .unwrap();
    with_python(folder.command("hil a.toml scenario.toml patient.toml --junit report.xml"))
        .expect(0, &[]);
    assert_eq!(folder.read("report.xml").matches("<testcase").count(), 3);
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with its shared library, NumPy and pythonfmu"]
fn python_plants_use_their_packages_keep_apart_and_tell_of_their_exceptions() {
    let folder = Folder::with(&[]);
    // Each is built from a file of the same name.
    for (name, last_line) in [
        ("warm", "self.temperature = __import__('numpy').float64(30)"),
        ("hot", "self.temperature = 40.0"),
        ("broken", "self.temperature = 1 / 0"),
        (
            "needy",
            "pass\nif 'deadtime-fmu' in __file__: import no_such_package\nclass Rest:\n    def rest(self):",
        ),
    ] {
        let source = include_str!("../../config/fmu/oven.py")
            .replace("return True", &format!("{last_line}\n        return True"));
        std::fs::write(folder.path("oven.py"), source).unwrap();
        let mut build = Command::new("pythonfmu");
        build
            .args(["build", "-f", "oven.py", "-d", name])
            .current_dir(folder.path(""));
        with_python(build).expect(0, &[]);
        let scenario = format!(
            "scenario.duration = 3
            loops.{name} = {{ sample_time = 1, mode = 'manual' }}
            plants.{name} = {{ fmu = '{name}/Oven.fmu', input = 'power', output = 'temperature' }}"
        );
        std::fs::write(folder.path(&format!("{name}.toml")), scenario).unwrap();
    }
    let report = with_python(folder.command("sim warm.toml hot.toml --json"))
        .expect(0, &[])
        .json();
    assert_eq!(
        ["warm", "hot"].map(|name| report["loops"][name]["measurement"].as_f64()),
        [Some(30.0), Some(40.0)]
    );
    with_python(folder.command("sim broken.toml")).expect(1, &["division by zero"]);
    with_python(folder.command("sim needy.toml"))
        .expect(2, &["no_such_package", "cannot be imported"]);
}

#[test]
#[ignore = "needs PEER_PYTHON, a Python with its shared library, pythonfmu and tclab"]
fn the_tclab_packages_own_model_is_autotuned() {
    let folder = Folder::with(&[("tclab_model.py", include_str!("tclab_model.py"))]);
    let mut build = Command::new("pythonfmu");
    build
        .args(["build", "-f", "tclab_model.py"])
        .current_dir(folder.path(""));
    with_python(build).expect(0, &[]);
    for (seed, setpoint) in [(1, 35.0), (2, 45.0), (3, 60.0)] {
        // Its sensor has digits of 0.32 °C. The package's equations give a gain of 0.599, and lags of 140, 20 and 14 s.
        let scenario = format!(
            "scenario.duration = '2h'
            plants.lab = {{ fmu = 'Board.fmu', input = 'heater', output = 'temperature', parameters.seed = {seed} }}
            loops.lab = {{ sample_time = 1, mode = 'autotune', setpoint = {setpoint}, output = {{ range = [0, 100], safe = 0 }} }}
            events = [{{ at = '1h', setpoint = {higher} }}]
            expect = [
                {{ metric = 'autotune', is = 'done' }},
                {{ metric = 'model_gain', min = 0.5, max = 0.72 }},
                {{ metric = 'measurement', max = {most} }},
                {{ metric = 'measurement', from = '70min', min = {least} }},
            ]",
            higher = setpoint + 8.0,
            most = setpoint + 8.7,
            least = setpoint + 7.3,
        );
        std::fs::write(folder.path("a.toml"), scenario).unwrap();
        let report = with_python(folder.command("sim a.toml --json"))
            .expect(0, &[])
            .json();
        assert_eq!(report["loops"]["lab"]["detuned"], 0);
    }
}

/// `FIELD_FMUS` is a folder with an independent implementation of each preset in C, as an FMU.
pub fn field_fmu(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("FIELD_FMUS");
    if folder.is_none() {
        println!("SKIPPED: FIELD_FMUS is not set");
    }
    Some(PathBuf::from(folder?).join(format!("{name}.fmu")))
}

#[test]
#[ignore = "needs FIELD_FMUS, and PEER_PYTHON with FMPy"]
fn a_kiln_in_c_gives_the_same_numbers_as_in_fmpy() {
    let Some(fmu) = field_fmu("kiln") else { return };
    let scenario = format!(
        "scenario.duration = '3h'
        plants.oven = {{ fmu = {fmu:?}, input = 'u', output = 'y', parameters.seed = 3 }}
        loops.oven = {{ sample_time = 2, mode = 'autotune', setpoint = 600, output.range = [0, 100] }}"
    );
    let folder = Folder::with(&[("a.toml", &scenario)]);
    folder.run("sim a.toml --trace trace.csv").expect(0, &[]);
    assert_same_in_fmpy(&folder, &fmu, ["u", "y"], r#"{"seed": 3}"#);
}

/// The two draw other noise, so both are run without any, and without rounding and friction.
#[test]
#[ignore = "needs FIELD_FMUS"]
fn each_preset_follows_its_twin_in_c() {
    for (preset, twin, sample_time) in [
        ("kiln", "kiln", 4.0),
        ("hot-end", "hot-end", 0.1),
        ("espresso", "espresso", 0.5),
        ("kettle", "kettle", 4.0),
        ("exchanger", "exchanger", 0.5),
        ("orifice-tank", "tank", 0.5),
        ("flow", "flow", 0.02),
        ("peltier", "peltier", 0.2),
        ("floor", "floor", 300.0),
        ("dryer", "dryer", 1.0),
        ("tclab-board", "tclab", 1.0),
        ("tube-furnace", "tube-furnace", 2.0),
    ] {
        let Some(fmu) = field_fmu(twin) else { return };
        // The twin's weather stops with its noise, so the floor is compared in all of its roughness.
        let (calm_at, tolerance) = if preset == "floor" {
            (1e30, 0.04)
        } else {
            (0.0, 1e-6)
        };
        let calm =
            "wandering_load = { rms = 0, time = 1 }, actuator = { resolution = 0, stiction = 0 }";
        let plants = [
            format!("preset = '{preset}', parameters.seed = 2, {calm}"),
            format!(
                "fmu = {fmu:?}, input = 'u', output = 'truth', parameters = {{ seed = 2, calm_at = {calm_at:e} }}"
            ),
        ];
        let [ours, theirs] = plants.map(|plant| {
            let scenario = format!(
                "scenario.duration = {}
                plants.oven = {{ {plant} }}
                loops.oven = {{ sample_time = {sample_time}, mode = 'manual', guard.enabled = false }}
                events = [{{ at = 0, output = 90 }}, {{ at = {}, output = 35 }}]",
                1500.0 * sample_time,
                700.0 * sample_time
            );
            crate::common::simulate(&[&scenario]).rows.iter().map(|row| row.true_value).collect::<Vec<_>>()
        });
        let span = theirs
            .iter()
            .map(|value| (value - theirs[0]).abs())
            .fold(0.0, f64::max);
        let worst = ours
            .iter()
            .zip(&theirs)
            .map(|(a, b)| (a - b).abs())
            .fold(0.0, f64::max);
        println!("{preset}: {:.1e} of a span of {span:.1}", worst / span);
        assert!(
            span > 5.0 && worst <= tolerance * span,
            "{preset}: {worst} of {span}"
        );
    }
}
