//! The least Modbus RTU device, on a pty: an input register that reads 2000, and a holding register.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::SeqCst};

/// The register's values for the `safe` and the top of the `range` in [`Mock::config`].
pub const SAFE: u16 = 1250;
pub const FULL: u16 = 10_000;

#[derive(Default)]
struct State {
    holding: AtomicU16,
    refuses_reads: AtomicBool,
}

pub struct Mock {
    port: PathBuf,
    state: Arc<State>,
    /// Held so that the device's end outlives each client.
    _line: OwnedFd,
}

impl Mock {
    pub fn start() -> Self {
        let pty = nix::pty::openpty(None, None).unwrap();
        let (port, state) = (
            nix::unistd::ttyname(&pty.slave).unwrap(),
            Arc::<State>::default(),
        );
        let (mut wire, shared) = (File::from(pty.master), state.clone());
        std::thread::spawn(move || {
            let mut request = [0; 8];
            while wire.read_exact(&mut request).is_ok()
                && wire.write_all(&shared.answer(request)).is_ok()
            {}
        });
        Self {
            port,
            state,
            _line: pty.slave,
        }
    }

    /// A loop that drives its output to the top, since the reading never rises.
    pub fn config(&self) -> String {
        format!(
            r#"devices.daq = {{ kind = "modbus-rtu", port = {:?}, baud = 115200, timeout = 10 }}
            [loops.oven]
            sample_time = "20ms"
            law = "pid"
            setpoint = 60
            tuning = {{ kp = 5, ki = 5 }}
            input = {{ device = "daq", channel = "input:0", raw = [0, 10000], range = [0, 100] }}
            output = {{ device = "daq", channel = "holding:0", raw = [0, 10000], range = [0, 100], safe = 12.5 }}
            "#,
            self.port
        )
    }

    pub fn holding(&self) -> u16 {
        self.state.holding.load(SeqCst)
    }

    pub fn refuse_reads(&self, refuse: bool) {
        self.state.refuses_reads.store(refuse, SeqCst);
    }
}

impl State {
    fn answer(&self, [unit, function, _, _, high, low, ..]: [u8; 8]) -> Vec<u8> {
        let mut reply = match function {
            6 => {
                self.holding.store(u16::from_be_bytes([high, low]), SeqCst);
                vec![unit, 6, 0, 0, high, low]
            }
            4 if low == 1 && !self.refuses_reads.load(SeqCst) => vec![unit, 4, 2, 0x07, 0xD0],
            _ => vec![unit, function | 0x80, 4],
        };
        let shift = |crc: u16, _| {
            if crc & 1 == 1 {
                crc >> 1 ^ 0xA001
            } else {
                crc >> 1
            }
        };
        let crc = reply.iter().fold(0xFFFF, |crc, &byte| {
            (0..8).fold(crc ^ u16::from(byte), shift)
        });
        reply.extend(crc.to_le_bytes());
        reply
    }
}
