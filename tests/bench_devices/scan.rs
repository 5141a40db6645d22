use crate::bench::Bench;
use crate::daemon::{Ended, Folder, wait_for};
use deadtime_hil::serial::{Instrument, ModbusUnits, Register, TextDevice, Uno};
use std::time::Duration;

/// Asserts that a scan prints a sound configuration with `words`, and leaves the output alone.
fn is_found(instrument: impl Instrument + 'static, options: &str, words: &[&str]) {
    let folder = Folder::with(&[]);
    let bench = Bench::new(&folder, instrument);
    // A scan's timeouts are fixed and short, so a stall of this PC can make it miss.
    let scan = || {
        Some(folder.run(&format!("scan --port ./port {options}")))
            .filter(|ended| ended.code == Some(0))
    };
    let printed = wait_for("a scan to find it", scan).stdout;
    assert!(words.iter().all(|word| printed.contains(word)), "{printed}");
    std::fs::write(folder.path("a.toml"), printed).unwrap();
    folder.run("check a.toml").expect(0, &[]);
    assert_eq!(bench.outputs(), [0.0]);
}

#[test]
fn firmata_is_found() {
    is_found(
        Uno::new(&["A0"], &["pwm:3"]).unwrap(),
        "",
        &["kind = \"firmata\"", "baud = 57600"],
    );
}

#[test]
fn a_tclab_is_found() {
    is_found(
        TextDevice::new("tclab", None, &[], &[("Q1", None)]),
        "",
        &["kind = \"tclab\"", "baud = 115200"],
    );
}

#[test]
fn a_modbus_unit_is_found() {
    let register = |channel: &str| {
        let (number_type, order) = ("u16".into(), "abcd".into());
        vec![Register {
            unit: 7,
            channel: channel.into(),
            number_type,
            order,
            sentinel: None,
        }]
    };
    let units = ModbusUnits::new(false, register("input:0"), register("holding:0")).unwrap();
    is_found(units, "--unit 7", &["kind = \"modbus-rtu\"", "unit_id = 7"]);
}

#[test]
fn an_scpi_supply_is_found() {
    let supply = TextDevice::new("scpi", None, &[("voltage", None)], &[("voltage", None)]);
    is_found(
        supply,
        "--baud 19200",
        &["preset = \"scpi\"", "baud = 19200"],
    );
}

#[test]
fn an_scpi_thermometer_is_found() {
    let meter = TextDevice::new("scpi", None, &[("temperature", None)], &[("voltage", None)]);
    is_found(
        meter,
        "--baud 19200",
        &["preset = \"scpi\"", "channel = \"temperature\""],
    );
}

/// An Uno that is still blinking its version when it is first asked, and answers once that is over.
struct SlowToBoot {
    uno: Uno,
    waiting: Vec<u8>,
    first_asked: Option<Duration>,
}

impl Instrument for SlowToBoot {
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.waiting.extend(bytes);
        self.first_asked = self.first_asked.or((!bytes.is_empty()).then_some(now));
        let booted = self
            .first_asked
            .is_some_and(|asked| now > asked + Duration::from_millis(700));
        if booted {
            self.uno.exchange(&std::mem::take(&mut self.waiting), now)
        } else {
            Vec::new()
        }
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        self.uno.set_input(input, raw);
    }

    fn output(&self, output: usize) -> f64 {
        self.uno.output(output)
    }

    fn reset(&mut self) {
        self.uno.reset();
        self.first_asked = None;
    }
}

#[test]
fn a_board_that_is_slow_to_boot_is_found() {
    wait_for("a scan to find it", || {
        let folder = Folder::with(&[]);
        let uno = Uno::new(&[], &[]).unwrap();
        let _bench = Bench::new(
            &folder,
            SlowToBoot {
                uno,
                waiting: Vec::new(),
                first_asked: None,
            },
        );
        let Ended { stdout, .. } = folder.run("scan --port ./port --baud 57600");
        stdout.contains("kind = \"firmata\"").then_some(())
    });
}
