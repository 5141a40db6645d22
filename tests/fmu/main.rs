//! FMUs as plants. The FMU is `zones.c`, whose answers have a closed form; `tests/peers` compares others with FMPy.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/daemon.rs"]
mod daemon;

mod refusals;
mod runs;

use daemon::Folder;
use std::io::Write;
use std::process::Command;
use std::sync::LazyLock;

const VERSIONS: [u8; 2] = [2, 3];

static BINARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = Folder::with(&[]);
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fmu/zones.c");
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", source, "-lm", "-o"])
        .arg(folder.path("zones.so"));
    assert!(compile.status().unwrap().success());
    std::fs::read(folder.path("zones.so")).unwrap()
});

fn description(version: u8) -> String {
    let variables = [
        ("u1", "causality='input'", "start='0'"),
        ("u2", "causality='input'", "start='0'"),
        ("y1", "causality='output'", ""),
        ("y2", "causality='output'", ""),
        (
            "heater.gain",
            "causality='parameter' variability='tunable'",
            "start='2'",
        ),
        (
            "fail_at",
            "causality='parameter' variability='fixed'",
            "start='1e9'",
        ),
        ("inlet", "causality='input'", "start='20'"),
        ("steps", "", ""),
    ];
    let variable = |(i, (name, kind, start))| match version {
        2 => format!(
            "<ScalarVariable name='{name}' valueReference='{i}' {kind}><Real {start}/></ScalarVariable>"
        ),
        _ => format!("<Float64 name='{name}' valueReference='{i}' {kind} {start}/>"),
    };
    format!(
        "<fmiModelDescription fmiVersion='{version}.0' guid='zones' instantiationToken='zones'>
        <CoSimulation modelIdentifier='zones'/><ModelVariables>{}</ModelVariables></fmiModelDescription>",
        variables.into_iter().enumerate().map(variable).collect::<String>()
    )
}

fn entries(version: u8) -> Vec<(String, Vec<u8>)> {
    let platform = if version == 2 {
        "linux64".into()
    } else {
        format!("{}-linux", std::env::consts::ARCH)
    };
    vec![
        ("modelDescription.xml".into(), description(version).into()),
        (format!("binaries/{platform}/zones.so"), BINARY.clone()),
    ]
}

fn archive(entries: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        zip.start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The loop `a` on the first zone. The FMU is beside this file, which is not in the working folder.
const ZONE_A: &str = "scenario.duration = 60
    loops.a = { sample_time = 1, mode = 'manual', setpoint = 50, output.range = [0, 100] }
    plants.a = { fmu = 'zones.fmu', input = 'u1', output = 'y1' }";

/// Its files are `in/a.toml` and `in/b.toml`.
fn folder(fmu: &[u8], layer: &str) -> Folder {
    let folder = Folder::with(&[]);
    std::fs::create_dir(folder.path("in")).unwrap();
    for (name, bytes) in [
        ("zones.fmu", fmu),
        ("a.toml", ZONE_A.as_bytes()),
        ("b.toml", layer.as_bytes()),
    ] {
        std::fs::write(folder.path("in").join(name), bytes).unwrap();
    }
    folder
}

fn zones(version: u8, layer: &str) -> Folder {
    folder(&archive(&entries(version)), layer)
}
