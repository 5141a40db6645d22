//! Modbus RTU against libmodbus. The server times both: from one request to the next, in a row of reads.

use crate::process::{PRIORITY, Setup, compile, in_real_time, need_real_time, printed};
use crate::table::{Goal, Series, Table};
use deadtime_hil::serial::{Instrument, ModbusUnits, Outlet, Register};
use std::path::Path;
use std::time::{Duration, Instant};

const BAUD: u32 = 115_200;
/// Reads in a row. Their registers are no neighbours, so each takes a request.
const READS: usize = 20;
/// What the serial line guide asks for between two frames, above 19200 baud.
const SILENCE_US: u32 = 1750;

pub fn compare(table: &mut Table) -> Result<(), String> {
    need_real_time()?;
    let client = compile(
        "modbus_client",
        &["-lmodbus"],
        "needs `apt install gcc libmodbus-dev`",
    )?;
    let folder = tempfile::tempdir().unwrap();
    let seconds = 0.7 * table.seconds();
    let port = folder.path().join("port");
    let one = |i| {
        format!(
            "[loops.l{i}]
            sample_time = '100ms'
            mode = 'manual'
            input = {{ device = 'daq', channel = 'input:{}' }}
            output = {{ device = 'daq', channel = 'holding:{i}', raw = [0, 100], range = [0, 100], safe = 0 }}\n",
            2 * i
        )
    };
    let device =
        format!("devices.daq = {{ kind = 'modbus-rtu', port = {port:?}, baud = {BAUD} }}\n");
    let setup = Setup::new(&(device + &(0..READS).map(one).collect::<String>()), "");
    let libmodbus = |silence_us: u32| {
        let mut command = in_real_time(PRIORITY - 1, &client);
        command.arg(&port).args(
            [BAUD, (10.0 * seconds) as u32 * READS as u32, silence_us].map(|n| n.to_string()),
        );
        serve(&port, move || drop(printed(&mut command)))
    };
    let [peer, hasty, ours] = table.rounds(|| {
        [
            libmodbus(SILENCE_US),
            libmodbus(0),
            serve(&port, || drop(setup.run(seconds))),
        ]
    });
    let what = "Modbus RTU transaction at 115200 baud, with the silence between frames";
    table.compare(
        what,
        "µs",
        &ours,
        ("libmodbus", &peer),
        Goal::Ratio(1.1, 1.0),
    );
    table.compare(
        "the same, against a client that keeps no silence",
        "µs",
        &ours,
        ("libmodbus", &hasty),
        Goal::None,
    );
    Ok(())
}

/// Serves `client` until it ends. Returns the median time between two reads, in µs.
fn serve(port: &Path, client: impl FnOnce() + Send) -> f64 {
    let register = |channel: String| {
        vec![Register {
            unit: 1,
            channel,
            number_type: "u16".into(),
            order: "abcd".into(),
            sentinel: None,
        }]
    };
    let inputs = register(format!("input:{}", 2 * READS));
    let outputs = register(format!("holding:{READS}"));
    let mut units = ModbusUnits::new(false, inputs, outputs).unwrap();
    let mut outlet = Outlet::pty(port, BAUD).unwrap();
    let began = Instant::now();
    let mut last = Duration::ZERO;
    let mut gaps = Series::default();
    std::thread::scope(|scope| {
        let client = scope.spawn(client);
        while !client.is_finished() {
            let (request, peer) = outlet.receive(Duration::from_millis(20));
            let now = began.elapsed();
            if let [_, 4, _, address, ..] = request[..] {
                // A row begins at address 0, after a pause.
                gaps.0
                    .extend((address > 0).then(|| (now - last).as_secs_f64() * 1e6));
                last = now;
            }
            outlet.send(&units.exchange(&request, now), peer);
        }
    });
    gaps.median()
}
