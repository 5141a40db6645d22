//! Archives and settings that cannot be used.

use crate::{archive, description, entries, folder, zones};

const SIM: &str = "sim in/a.toml in/b.toml";

#[test]
fn a_wrong_name_lists_the_variables_that_would_do() {
    for (layer, words) in [
        (
            "plants.a.output = 'temp'",
            &[
                "b.toml:1: plants.a.output",
                "no variable \"temp\"",
                "\"y1\", \"y2\"",
            ][..],
        ),
        (
            "plants.a.input = 'y1'",
            &["plants.a.input", "\"u1\", \"u2\""],
        ),
        (
            "plants.a.parameters.gain = 1",
            &["plants.a.parameters.gain", "\"heater.gain\""],
        ),
        (
            "plants.a.parameters.fail_at = 'soon'",
            &["does not fit its type"],
        ),
        (
            "events = [{ at = 1, parameters.fail_at = 3 }]",
            &["events[0].parameters.fail_at", "while it runs"],
        ),
        (
            "sweep.parameters.mass = [1, 2]",
            &["sweep.parameters.mass", "\"heater.gain\""],
        ),
        (
            "events = [{ at = 1, parameters.u1 = 3 }]",
            &["the variable that the loop drives"],
        ),
        (
            "plants.a.step = 0.3",
            &["plants.a.step", "whole number of times"],
        ),
        (
            "plants.a.fmu = 'other.fmu'",
            &["in/other.fmu: it cannot be read"],
        ),
        ("plants.a.fmu = '.'", &["it is not a file"]),
        (
            "plants.a.parameters.'heater.gain' = -1",
            &["ExitInitializationMode gave Error"],
        ),
    ] {
        zones(2, layer).run(SIM).expect(2, words);
    }
}

#[test]
fn a_bad_archive_is_refused_with_its_cause_and_nothing_is_written_outside() {
    let with = |index: usize, name: &str, bytes: &[u8]| {
        let mut entries = entries(2);
        entries.splice(
            index..entries.len().min(index + 1),
            [(name.into(), bytes.into())],
        );
        archive(&entries)
    };
    let described = |from, to| {
        with(
            0,
            "modelDescription.xml",
            description(2).replace(from, to).as_bytes(),
        )
    };
    let whole = archive(&entries(2));
    // The last entry of the directory claims to unpack to 4 GB.
    let mut bomb = whole.clone();
    let directory = bomb
        .windows(4)
        .rposition(|bytes| bytes == b"PK\x01\x02")
        .unwrap();
    bomb[directory + 24..][..4].copy_from_slice(&4_000_000_000u32.to_le_bytes());
    let mut damaged = whole.clone();
    damaged[whole.len() / 2] ^= 0xFF;
    for (fmu, words) in [
        (b"hello".to_vec(), "not a whole ZIP archive"),
        (whole[..whole.len() / 2].to_vec(), "not a whole ZIP archive"),
        (damaged, "cannot be unpacked"),
        (bomb, "more than the limit of 512 MiB"),
        (with(2, "../escaped", b"x"), "leaves its folder"),
        (
            with(2, "resources\\..\\..\\escaped", b"x"),
            "leaves its folder",
        ),
        (with(2, "/escaped", b"x"), "leaves its folder"),
        (with(0, "readme.txt", b"x"), "so it is no FMU"),
        (
            with(1, "binaries/win64/zones.dll", b"MZ"),
            "only [\"win64/zones.dll\"]",
        ),
        (
            with(1, "binaries/linux64/zones.so", &[0; 200]),
            "must be built for this platform",
        ),
        (
            with(1, "binaries/linux64/zones.so", &crate::BINARY[..5000]),
            "is cut short",
        ),
        (described("</ModelVariables>", ""), "is broken"),
        (described("2.0", "1.0"), "export it for FMI 2.0 or 3.0"),
        (
            described("CoSimulation", "ModelExchange"),
            "not for co-simulation",
        ),
        (
            described("Identifier='zones'", "Identifier='../../../zones'"),
            "it has no binary",
        ),
        (
            described("guid='zones'", "guid='other'"),
            "could not be instantiated",
        ),
    ] {
        let folder = folder(&fmu, "");
        let temporary = folder.path("tmp");
        std::fs::create_dir(&temporary).unwrap();
        crate::daemon::Ended::of(folder.command(SIM).env("TMPDIR", &temporary))
            .expect(2, &["zones.fmu", words]);
        assert_eq!(temporary.read_dir().unwrap().count(), 0, "{words}");
    }
}
