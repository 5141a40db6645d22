//! The kernel's chips on trees that are written here by hand, as its drivers and its ABI documents lay them out.

use crate::daemon::{Daemon, Folder, wait_for};
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use std::fs;
use std::io::Write;
use std::path::PathBuf;

/// A chip whose folder is at `place` under `/sys/devices`, and which is listed in `list`.
fn add_chip(folder: &Folder, list: &str, place: &str, files: &[(&str, &str)]) -> PathBuf {
    let chip = folder.path("sys/devices").join(place);
    for (name, text) in files {
        fs::create_dir_all(chip.join(name).parent().unwrap()).unwrap();
        fs::write(chip.join(name), format!("{text}\n")).unwrap();
    }
    let list = folder.path("sys").join(list);
    fs::create_dir_all(&list).unwrap();
    std::os::unix::fs::symlink(&chip, list.join(chip.file_name().unwrap())).unwrap();
    chip
}

fn lm75(folder: &Folder, address: &str, number: u8, millidegrees: &str) -> PathBuf {
    let place = format!("platform/i2c-{number}/{number}-{address}/hwmon/hwmon{number}");
    add_chip(
        folder,
        "class/hwmon",
        &place,
        &[
            ("name", "lm75"),
            ("temp1_input", millidegrees),
            ("temp1_fault", "0"),
        ],
    )
}

const IDLE_LOOP: &str =
    "loops.idle = { sample_time = 0.02, mode = 'manual' }\nplants.idle.gain = 1\n";

/// Each device has its keys, and each signal its device and channel.
fn configure(folder: &Folder, devices: &[(&str, &str)], signals: &[(&str, &str)], more: &str) {
    let devices = devices
        .iter()
        .map(|(name, keys)| format!("devices.{name} = {{ {keys}, root = '.' }}\n"));
    let signals = signals.iter().map(|(device, channel)| {
        format!("signals.'{device} {channel}' = {{ device = '{device}', channel = '{channel}' }}\n")
    });
    fs::write(
        folder.path("a.toml"),
        devices.chain(signals).collect::<String>() + IDLE_LOOP + more,
    )
    .unwrap();
}

#[track_caller]
fn reads(daemon: &Daemon, signal: &str, expected: Option<f64>) {
    wait_for(&format!("{signal} to be {expected:?}"), || {
        let value = daemon.status()["signals"][signal]["value"].as_f64();
        (value.map(|value| value as f32) == expected.map(|value| value as f32)).then_some(())
    });
}

#[track_caller]
fn holds(file: PathBuf, expected: &str) {
    wait_for(&format!("{file:?} to hold {expected}"), || {
        (fs::read_to_string(&file).ok()?.trim() == expected).then_some(())
    });
}

fn heater(keys: &str) -> String {
    format!(
        "[loops.oven]\nsample_time = 0.02\nmode = 'manual'\ninput = {{ device = 'air', channel = 'temp1', hold = 30 }}\noutput = {{ device = 'heater', range = [0, 100], {keys} }}"
    )
}

const AIR: (&str, &str) = ("air", "kind = 'hwmon', chip = 'lm75'");

#[test]
fn iio_values_have_their_scales_offsets_and_units_and_a_flagged_fault_is_no_reading() {
    let folder = Folder::with(&[]);
    let list = "bus/iio/devices";
    let adc = [
        ("name", "adc"),
        ("in_voltage0_raw", "1000"),
        ("in_voltage0_scale", "0.062500000"),
        ("in_voltage1_raw", "2048"),
        ("in_voltage_scale", "0.805664062"),
        ("in_voltage0-voltage1_raw", "-100"),
        ("in_voltage-voltage_scale", "2.000000"),
        ("in_temp_raw", "6000"),
        ("in_temp_offset", "-4000"),
        ("in_temp_scale", "7.812500"),
        ("in_temp_ambient_raw", "5600"),
        ("in_temp_ambient_scale", "15.625000"),
        ("in_humidityrelative_input", "45250"),
        ("in_current0_raw", "77"),
        ("fault_ovuv", "0"),
    ];
    let chip = add_chip(&folder, list, "spi0/spi0.0/iio:device0", &adc);
    add_chip(&folder, list, "trigger0", &[("name", "adc")]);
    let expected = [
        ("voltage0", 0.0625),
        ("voltage1", 1.65),
        ("voltage0-voltage1", -0.2),
        ("temp", 15.625),
        ("temp_ambient", 25.0),
        ("humidityrelative", 45.25),
        ("current0_raw", 77.0),
    ];
    let devices = [("adc", "kind = 'iio', chip = 'adc'")];
    for (channel, words) in [
        ("current0", "channel = \"current0_raw\""),
        ("voltage7", "did you mean `voltage"),
    ] {
        configure(&folder, &devices, &[("adc", channel)], "");
        folder.run("run a.toml --duration 1").expect(1, &[words]);
    }
    configure(
        &folder,
        &devices,
        &expected.map(|(channel, _)| ("adc", channel)),
        "",
    );
    let daemon = Daemon::start(folder, "a.toml");
    for (channel, value) in expected {
        reads(&daemon, &format!("adc {channel}"), Some(value));
    }
    for (file, text, value) in [
        ("in_voltage0_scale", "0.125", Some(0.125)),
        ("fault_ovuv", "1", None),
        ("fault_ovuv", "0", Some(0.125)),
        ("in_voltage0_scale", "0.000", None),
    ] {
        fs::write(chip.join(file), text).unwrap();
        reads(&daemon, "adc voltage0", value);
    }
}

/// The kernel's ABI has millivolts, milliamperes, microwatts, thousandths of a per cent, and rpm.
#[test]
fn hwmon_values_are_in_the_units_of_the_manual() {
    let folder = Folder::with(&[]);
    let channels = [
        ("in0", 1.5),
        ("curr1", 1500.0),
        ("power1", 0.0015),
        ("humidity1", 1.5),
        ("fan1", 1500.0),
    ];
    let chip = lm75(&folder, "0048", 1, "0");
    for (channel, _) in channels {
        fs::write(chip.join(format!("{channel}_input")), "1500\n").unwrap();
    }
    configure(
        &folder,
        &[AIR],
        &channels.map(|(channel, _)| ("air", channel)),
        "",
    );
    let daemon = Daemon::start(folder, "a.toml");
    for (channel, value) in channels {
        reads(&daemon, &format!("air {channel}"), Some(value));
    }
}

#[test]
fn a_chip_is_known_by_its_name_and_place_whatever_its_number() {
    let folder = Folder::with(&[]);
    let first = lm75(&folder, "0048", 1, "25500");
    lm75(&folder, "004a", 2, "-10000");
    for (chip, words) in [
        ("lm75", "one of `lm75@0048`, `lm75@004a`"),
        ("lm57", "no hwmon chip \"lm57\""),
        ("lm75@48", "only such at 0048 and 004a"),
    ] {
        configure(
            &folder,
            &[("air", &format!("kind = 'hwmon', chip = '{chip}'"))],
            &[("air", "temp1")],
            "",
        );
        folder.run("run a.toml --duration 1").expect(1, &[words]);
        folder.run("doctor a.toml").expect(0, &[words]);
    }
    configure(
        &folder,
        &[("air", "kind = 'hwmon', chip = 'lm75@0048'")],
        &[("air", "temp1")],
        "",
    );
    let daemon = Daemon::start(folder, "a.toml");
    reads(&daemon, "air temp1", Some(25.5));
    fs::write(first.join("temp1_fault"), "1").unwrap();
    reads(&daemon, "air temp1", None);

    // Another sensor takes its number, and must not be taken for it.
    fs::remove_dir_all(&first).unwrap();
    fs::remove_file(daemon.folder.path("sys/class/hwmon/hwmon1")).unwrap();
    lm75(&daemon.folder, "0049", 1, "99000");
    wait_for("the loss", || {
        daemon.status()["devices"]["air"]["problem"]
            .as_str()?
            .contains("there is no hwmon chip")
            .then_some(())
    });
    reads(&daemon, "air temp1", None);
    lm75(&daemon.folder, "0048", 7, "30000");
    reads(&daemon, "air temp1", Some(30.0));
}

#[test]
fn a_chip_of_the_same_name_at_another_address_does_not_take_a_lost_ones_place() {
    let folder = Folder::with(&[]);
    let first = lm75(&folder, "0048", 1, "45000");
    configure(&folder, &[AIR], &[("air", "temp1")], "");
    let daemon = Daemon::start(folder, "a.toml");
    reads(&daemon, "air temp1", Some(45.0));
    let second = lm75(&daemon.folder, "0049", 2, "31000");
    fs::remove_dir_all(first).unwrap();
    wait_for("the refusal", || {
        daemon.status()["devices"]["air"]["problem"]
            .as_str()?
            .contains("was at 0048")
            .then_some(())
    });
    reads(&daemon, "air temp1", None);
    fs::remove_dir_all(second).unwrap();
    lm75(&daemon.folder, "0048", 3, "46000");
    reads(&daemon, "air temp1", Some(46.0));
}

#[test]
fn a_chip_or_an_output_under_a_second_name_is_refused() {
    let folder = Folder::with(&[]);
    lm75(&folder, "0048", 1, "45000");
    let twin = ("twin", "kind = 'hwmon', chip = 'lm75@0048'");
    configure(
        &folder,
        &[AIR, twin],
        &[("air", "temp1"), ("twin", "temp1")],
        "",
    );
    folder
        .run("run a.toml --duration 1")
        .expect(1, &["make them one device"]);
    for (kind, channels, status) in [
        ("iio", ["voltage0", "voltage0_raw"], 2),
        ("iio", ["voltage0", "voltage1_raw"], 0),
        ("comedi", ["ao:0", "ao:1:0"], 2),
        ("comedi", ["ao:2:0", "ao:1:0"], 0),
    ] {
        let [one, other] =
            channels.map(|name| heater(&format!("channel = '{name}', raw = [0, 1], safe = 0")));
        let device = format!("kind = '{kind}', chip = 'dac'");
        configure(
            &folder,
            &[AIR, ("heater", &device)],
            &[],
            &format!("{one}\n{}", other.replace("oven", "other")),
        );
        folder.run("check a.toml").expect(
            status,
            &[if status == 0 {
                "valid"
            } else {
                "another output too"
            }],
        );
    }
}

#[test]
fn a_slow_thermometer_gives_steady_readings_and_one_that_hangs_delays_no_other() {
    let folder = Folder::with(&[]);
    let air = lm75(&folder, "0048", 1, "25000");
    let probe = add_chip(
        &folder,
        "bus/w1/devices",
        "w1_bus_master1/28-0316a2795aff",
        &[("name", "")],
    )
    .join("w1_slave");
    nix::unistd::mkfifo(&probe, Mode::S_IRWXU).unwrap();
    let devices = [
        AIR,
        ("probe", "kind = 'one-wire', chip = '28-0316a2795aff'"),
    ];
    configure(
        &folder,
        &devices,
        &[("air", "temp1"), ("probe", "temperature")],
        "",
    );
    folder
        .run("check a.toml")
        .expect(0, &["a reading takes up to 0.75 s"]);
    // A read of a pipe waits for its writer, as one of `w1_slave` does for the conversion.
    let sensor = std::thread::spawn(move || {
        for _ in 0..10 {
            std::thread::sleep(std::time::Duration::from_millis(375));
            let mut file = fs::File::options().write(true).open(&probe).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(375));
            let _ = file.write_all(
                b"72 01 4b 46 7f ff 0e 10 57 : crc=57 YES\n72 01 4b 46 7f ff 0e 10 57 t=23125\n",
            );
        }
    });
    let daemon = Daemon::start(folder, "a.toml");
    sensor.join().unwrap();
    let probe = &daemon.status()["devices"]["probe"];
    // A reading that stood for only one sample would fail 19 of 20. A stall of this PC costs a few.
    assert!(
        2 * probe["failures"].as_u64().unwrap() < probe["samples"].as_u64().unwrap(),
        "{probe}"
    );
    reads(&daemon, "probe temperature", None);
    fs::write(air.join("temp1_input"), "26000").unwrap();
    reads(&daemon, "air temp1", Some(26.0));
}

#[test]
fn a_pwm_output_is_exported_turned_upright_and_left_enabled_at_its_safe_duty() {
    let folder = Folder::with(&[]);
    lm75(&folder, "0048", 1, "25000");
    let chip = add_chip(
        &folder,
        "class/pwm",
        "platform/fe20c000.pwm/pwm/pwmchip2",
        &[("npwm", "2"), ("export", "")],
    );
    std::os::unix::fs::symlink("../..", chip.join("device")).unwrap();
    let devices = [
        AIR,
        (
            "heater",
            "kind = 'pwm', chip = 'fe20c000.pwm', frequency = 50",
        ),
    ];
    configure(&folder, &devices, &[], &heater("channel = '2', safe = 0"));
    folder
        .run("run a.toml --duration 1")
        .expect(1, &["no channel \"2\""]);
    configure(
        &folder,
        &devices,
        &[],
        &heater("channel = '1', safe = 10, raw = [5, 10]"),
    );
    let (output, export) = (chip.join("pwm1"), chip.join("export"));
    let kernel = std::thread::spawn(move || {
        holds(export, "1");
        fs::create_dir(chip.join("pwm1")).unwrap();
        for (file, text) in [
            ("polarity", "inversed"),
            ("period", "0"),
            ("duty_cycle", "0"),
            ("enable", "0"),
        ] {
            fs::write(chip.join("pwm1").join(file), text).unwrap();
        }
    });
    let mut daemon = Daemon::start(folder, "a.toml");
    kernel.join().unwrap();
    let has = |duty: &str| {
        for (file, text) in [
            ("polarity", "normal"),
            ("period", "20000000"),
            ("duty_cycle", duty),
            ("enable", "1"),
        ] {
            holds(output.join(file), text);
        }
    };
    has("1100000");
    daemon.ctl("output oven 100").expect(0, &[]);
    has("2000000");
    fs::write(output.join("enable"), "0").unwrap();
    has("2000000");
    daemon.stop(Signal::SIGKILL);
    daemon.folder.run("safe a.toml").expect(
        0,
        &["pwm fe20c000.pwm under .: every output is at its safe value"],
    );
    has("1100000");
}

#[test]
fn an_iio_output_is_in_volts_and_is_powered_up() {
    let folder = Folder::with(&[]);
    lm75(&folder, "0048", 1, "25000");
    let dac = [
        ("name", "mcp4725"),
        ("out_voltage0_raw", "4095"),
        ("out_voltage0_scale", "0.805664062"),
        ("out_voltage0_powerdown", "1"),
    ];
    let chip = add_chip(&folder, "bus/iio/devices", "i2c-1/1-0060/iio:device1", &dac);
    let devices = [AIR, ("heater", "kind = 'iio', chip = 'mcp4725'")];
    configure(
        &folder,
        &devices,
        &[],
        &heater("channel = 'voltage0', safe = 0, raw = [0, 3.3]"),
    );
    let mut daemon = Daemon::start(folder, "a.toml");
    holds(chip.join("out_voltage0_powerdown"), "0");
    holds(chip.join("out_voltage0_raw"), "0");
    daemon.ctl("output oven 50").expect(0, &[]);
    holds(chip.join("out_voltage0_raw"), "2048");
    daemon
        .stop(Signal::SIGTERM)
        .expect(0, &["every output at its safe value"]);
    holds(chip.join("out_voltage0_raw"), "0");
}

#[test]
fn what_scan_prints_runs_as_it_is() {
    let folder = Folder::with(&[]);
    folder.run("scan --root .").expect(1, &["no folder `sys`"]);
    fs::create_dir(folder.path("sys")).unwrap();
    folder
        .run("scan --root .")
        .expect(0, &["The kernel has no Comedi"]);
    fs::write(
        lm75(&folder, "0048", 1, "25000").join("temp1_label"),
        "door\n[evil]",
    )
    .unwrap();
    lm75(&folder, "0048", 2, "35000");
    add_chip(
        &folder,
        "bus/iio/devices",
        "spi0.0/iio:device0",
        &[("name", "it's \"odd\""), ("in_temp_input", "45000")],
    );
    add_chip(
        &folder,
        "bus/usb/devices",
        "usb1/1-1",
        &[("idVendor", "09db")],
    );
    let printed = folder
        .run("scan --root .")
        .expect(0, &["lm75@1-0048", "lm75@2-0048", "uldaq_bridge.py"])
        .stdout;
    let chips = printed
        .split("# A DAQ")
        .next()
        .unwrap()
        .replace("\nchip =", "\nroot = '.'\nchip =");
    let inputs = chips
        .lines()
        .filter_map(|line| line.strip_prefix("# input ="));
    let signals: String = inputs
        .enumerate()
        .map(|(number, keys)| format!("signals.s{number} ={keys}\n"))
        .collect();
    fs::write(folder.path("a.toml"), signals + IDLE_LOOP + &chips).unwrap();
    let daemon = Daemon::start(folder, "a.toml");
    for (signal, celsius) in [("s0", 45.0), ("s1", 25.0), ("s2", 35.0)] {
        reads(&daemon, signal, Some(celsius));
    }
}

#[test]
fn bad_settings_are_refused_without_a_chip() {
    let folder = Folder::with(&[]);
    for (device, output, words) in [
        (
            "kind = 'iio', chip = '/sys/bus/iio/devices/iio:device0'",
            "channel = 'voltage0'",
            "no path",
        ),
        (
            "kind = 'iio', chip = 'dac'",
            "channel = 'voltage0'",
            "output.raw: is missing",
        ),
        (
            "kind = 'iio', chip = 'dac'",
            "channel = '../x', raw = [0, 1]",
            "output.channel",
        ),
        (
            "kind = 'hwmon', chip = 'lm90'",
            "channel = 'pwm1'",
            "has only inputs",
        ),
        (
            "kind = 'hwmon', chip = 'w1_slave_temp'",
            "channel = 'temp1'",
            "one-wire",
        ),
        (
            "kind = 'one-wire', chip = 'w1_bus_master1'",
            "channel = 'temperature'",
            "serial number",
        ),
        (
            "kind = 'pwm', chip = 'pca9685'",
            "channel = '0'",
            "`frequency` is missing",
        ),
        (
            "kind = 'pwm', chip = 'pca9685', frequency = 50",
            "channel = '0', raw = [0, 255]",
            "per cent",
        ),
        (
            "kind = 'gpio', chip = 'pins'",
            "channel = '4', bias = 'pull-up'",
            "only for an input",
        ),
        (
            "kind = 'gpio', chip = 'pins'",
            "channel = '4', raw = [1, 2]",
            "fully on",
        ),
        (
            "kind = 'comedi', chip = 'usbdux'",
            "channel = 'ai:0'",
            "`ao:N` or `do:N`",
        ),
        (
            "kind = 'comedi', chip = 'usbdux'",
            "channel = 'ao:0'",
            "output.raw: is missing",
        ),
        (
            "kind = 'comedi', chip = 'usbdux'",
            "channel = 'do:0', device_range = 1",
            "only for an analog",
        ),
    ] {
        configure(
            &folder,
            &[AIR, ("heater", device)],
            &[],
            &heater(&format!("{output}, safe = 0")),
        );
        folder.run("check a.toml").expect(2, &[words]);
    }
    fs::write(
        folder.path("a.toml"),
        format!("devices.air = {{ {} }}\n{IDLE_LOOP}", AIR.1),
    )
    .unwrap();
    folder
        .run("emulate a.toml")
        .expect(2, &["only in a folder"]);
}
