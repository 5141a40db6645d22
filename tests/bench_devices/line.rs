//! Line devices. The requests that are expected are those of the instruments' manuals.

use crate::daemon::Daemon;
use crate::rig::{Rig, device, manual_loop, text_device};
use deadtime_hil::serial::TextDevice;
use nix::sys::signal::Signal;
use std::time::{Duration, Instant};

pub fn preset(name: &str, timeout: f64) -> String {
    format!("kind = 'line', preset = '{name}', timeout = {timeout}")
}

#[test]
fn a_loop_reads_a_multimeter_and_sets_a_korad_which_is_switched_on_only_once_safe() {
    let meter = Rig::pty(text_device("scpi", &["voltage"], &[]));
    let mut supply = Rig::pty(text_device("korad", &[], &["voltage"]));
    meter.set_inputs(&[-1.25]);
    let mut daemon = Daemon::with(
        &(device("m", &meter, &preset("scpi", 5.0))
            + &device(
                "s",
                &supply,
                &(preset("korad", 5.0) + ", start = ['ISET1:1.000', 'OUT1']"),
            )
            + &manual_loop("a", "m voltage", "s voltage safe = 1")),
    );
    let starts_safely = |supply: &Rig| {
        supply.hears(b"OUT1", 1);
        let heard = String::from_utf8(supply.state().heard.clone()).unwrap();
        let before = heard.split("ISET1:1.000OUT1").next().unwrap();
        assert!(
            before.starts_with("VSET1:01.00") && before.ends_with("VSET1?"),
            "{heard}"
        );
    };
    starts_safely(&supply);
    daemon.reads("a", -1.25);
    meter.hears(b"MEAS:VOLT?\n", 1);

    supply.unplug();
    supply.state().heard.clear();
    daemon.logs("lost");
    supply.plug_in();
    starts_safely(&supply);
    daemon.logs("answers again");

    daemon.set_output("a", 2.5);
    supply.hears(b"VSET1:02.50", 1);
    supply.state().heard.clear();
    daemon.stop(Signal::SIGTERM).expect(0, &[]);
    supply.hears(b"VSET1:01.00", 1);
}

#[test]
fn each_preset_and_a_template_reads_and_writes() {
    let custom = TextDevice::new(
        "",
        Some("\r\n"),
        &[("PV?", Some("PV={} C"))],
        &[("SP={};", Some("OK"))],
    );
    let cases = [
        (
            text_device("scpi", &["current"], &["current"]),
            preset("scpi", 5.0),
            "d current",
            "d current",
        ),
        (
            text_device("korad", &["current"], &["current"]),
            preset("korad", 1.0),
            "d current",
            "d current",
        ),
        (
            text_device("dcon", &["1A:2"], &["03:0"]),
            preset("dcon", 5.0),
            "d 1a:2",
            "d 03:0",
        ),
        (
            custom,
            r#"kind = 'line', terminator = "\r\n", timeout = 5"#.into(),
            "d PV? reply = 'PV={} C'",
            "d SP={:.1}; reply = 'OK'",
        ),
    ];
    let requests = [
        ["MEAS:CURR?\n", "CURR 2.5000\n"],
        ["IOUT1?", "ISET1:2.500"],
        ["#1A2\r", "#030+02.500\r"],
        ["PV?\r\n", "SP=2.5;\r\n"],
    ];
    for ((instrument, keys, input, output), requests) in cases.into_iter().zip(requests) {
        let rig = Rig::pty(instrument);
        rig.set_inputs(&[1.75]);
        let config =
            device("d", &rig, &keys) + &manual_loop("a", input, output).replace("50ms", "200ms");
        let daemon = Daemon::with(&config);
        daemon.reads("a", 1.75);
        daemon.set_output("a", 2.5);
        requests
            .iter()
            .for_each(|request| rig.hears(request.as_bytes(), 1));
        rig.outputs(0, 2.5);
    }
}

#[test]
fn an_overload_is_a_broken_sensor() {
    let rig = Rig::pty(text_device("scpi", &["voltage"], &["voltage"]));
    rig.set_inputs(&[-9.9e37]);
    let config = device("d", &rig, &preset("scpi", 5.0))
        + &manual_loop("a", "d voltage hold = 0.1", "d voltage");
    Daemon::with(&config).faults("a", "broken wire");
}

/// Two reads whose replies differ only in their numbers.
fn twins(make: &str, inputs: [&'static str; 2], outputs: [&'static str; 2]) -> (Rig, Daemon) {
    let rig = Rig::pty(text_device(make, &inputs, &outputs));
    rig.set_inputs(&[11.0, 22.0]);
    let looped = |name, i: usize| {
        manual_loop(
            name,
            &format!("d {}", inputs[i]),
            &format!("d {}", outputs[i]),
        )
    };
    let daemon =
        Daemon::with(&(device("d", &rig, &preset(make, 0.4)) + &looped("a", 0) + &looped("b", 1)));
    daemon.reads("b", 22.0);
    (rig, daemon)
}

#[test]
fn late_lines_never_answer_later_requests() {
    let (rig, mut daemon) = twins("scpi", ["voltage", "current"], ["voltage", "current"]);
    for replies in [1, 3, 4] {
        rig.stall(b"MEAS:", replies);
        rig.hears_anew(b"MEAS:CURR?", 4);
    }
    daemon.reads("a", 11.0);
    daemon.has_read_only(&[("a", 11.0), ("b", 22.0)]);
}

#[test]
fn corrupt_echoed_doubled_and_late_lines_are_no_readings() {
    let (rig, mut daemon) = twins("dcon", ["01:0", "01:1"], ["02:0", "02:1"]);
    let mut spoiled = vec![&b">+9\xB0.000\r"[..], b">+99.000\r>+11.000\r"];
    let mut late = true;
    rig.tamper(move |request, reply| {
        if request == b"#010\r" {
            if let Some(line) = spoiled.pop() {
                return line.into();
            }
            if std::mem::take(&mut late) {
                std::thread::sleep(Duration::from_millis(450));
            }
        }
        [request, &reply].concat()
    });
    rig.hears_anew(b"#010\r", 7);
    daemon.reads("a", 11.0);
    daemon.has_read_only(&[("a", 11.0), ("b", 22.0)]);
}

#[test]
fn a_device_that_never_stops_talking_still_gets_its_safe_output() {
    let rig = Rig::pty(text_device("", &["PV?"], &["SP={}"]));
    let config = device("d", &rig, "kind = 'line', timeout = 0.5")
        + &manual_loop("a", "d PV?", "d SP={} safe = 3");
    let mut daemon = Daemon::with(&config);
    daemon.set_output("a", 50.0);
    rig.outputs(0, 50.0);
    let mut last = Instant::now();
    rig.tamper(move |_, _| {
        if last.elapsed() < Duration::from_millis(100) {
            return Vec::new();
        }
        last = Instant::now();
        b"E\n".into()
    });
    daemon.logs("`baud`");
    rig.hears_anew(b"SP=", 1);
    daemon.stop(Signal::SIGTERM).expect(1, &["may not be safe"]);
    rig.outputs(0, 3.0);
}

fn tclab() -> (Rig, String) {
    let rig = Rig::pty(text_device("tclab", &["T1"], &["Q1"]));
    rig.set_inputs(&[23.5]);
    let config = device("d", &rig, "kind = 'tclab', timeout = 5")
        + &manual_loop("a", "d T1", "d Q1 safe = 2.5");
    (rig, config)
}

#[test]
fn a_tclab_whose_boot_cut_the_first_request_short_is_asked_again() {
    let (rig, config) = tclab();
    let mut unknown_command = Some(b"ER\r\n".to_vec());
    rig.tamper(move |_, reply| {
        unknown_command
            .take_if(|_| !reply.is_empty())
            .unwrap_or(reply)
    });
    Daemon::with(&config).reads("a", 23.5);
}

#[test]
fn an_old_tclab_sketch_may_drop_the_decimals_of_a_heater_but_no_more() {
    for (echo, code) in [("2\r\n", 0), ("3\r\n", 1)] {
        let (rig, config) = tclab();
        rig.tamper(move |_, reply| {
            if reply == b"2.50\r\n" {
                echo.into()
            } else {
                reply
            }
        });
        Daemon::with(&config)
            .stop(Signal::SIGTERM)
            .expect(code, &[]);
    }
}
