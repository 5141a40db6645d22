//! An instrument in a thread, whose replies a test may spoil or hold back, and loops to go with it.

use crate::daemon::{Daemon, wait_for};
use deadtime_hil::serial::{Instrument, ModbusUnits, Outlet, Register, TextDevice};
use nix::sys::signal::Signal;
use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// Takes the bytes that came and the instrument's reply, and gives what goes back.
pub type Tamper = Box<dyn FnMut(&[u8], Vec<u8>) -> Vec<u8> + Send>;

pub struct State {
    pub instrument: Box<dyn Instrument>,
    pub tamper: Tamper,
    pub heard: Vec<u8>,
    /// So many replies pile up, from the next request that starts with these bytes; then they go in order.
    stall: Option<(&'static [u8], usize)>,
    queue: VecDeque<Vec<u8>>,
    plugged: bool,
    hangs_up: bool,
}

pub struct Rig {
    /// The keys of a device that say where it is.
    pub place: String,
    state: Arc<Mutex<State>>,
    thread: Option<JoinHandle<()>>,
    folder: TempDir,
    address: Option<String>,
    idle_close: Option<Duration>,
}

impl Rig {
    pub fn pty(instrument: impl Instrument + 'static) -> Self {
        Self::new(Box::new(instrument), None)
    }

    pub fn tcp(instrument: impl Instrument + 'static) -> Self {
        Self::new(Box::new(instrument), Some("127.0.0.1:0".into()))
    }

    pub fn closing_when_idle(mut self, seconds: f64) -> Self {
        self.unplug();
        self.idle_close = Some(Duration::from_secs_f64(seconds));
        self.plug_in();
        self
    }

    pub fn closing_after_each_reply(self) -> Self {
        self.state().hangs_up = true;
        self
    }

    fn new(instrument: Box<dyn Instrument>, address: Option<String>) -> Self {
        let tamper = Box::new(|_: &[u8], reply| reply);
        let state = State {
            instrument,
            tamper,
            heard: vec![],
            stall: None,
            queue: VecDeque::new(),
            plugged: false,
            hangs_up: false,
        };
        let (state, folder) = (Arc::new(Mutex::new(state)), TempDir::new().unwrap());
        let mut rig = Self {
            place: String::new(),
            state,
            thread: None,
            folder,
            address,
            idle_close: None,
        };
        rig.plug_in();
        rig
    }

    pub fn link(&self) -> PathBuf {
        self.folder.path().join("port")
    }

    pub fn plug_in(&mut self) {
        // Another test's child may hold the old socket for a moment, between its fork and its exec.
        let outlet = wait_for("the port to be free", || {
            self.address
                .as_deref()
                .map_or_else(|| Outlet::pty(&self.link(), 115_200), Outlet::tcp)
                .ok()
        });
        let (mut outlet, shared) = (
            outlet.closing_when_idle_for(self.idle_close),
            self.state.clone(),
        );
        self.address = outlet.address().map(|address| address.to_string());
        self.place = match &self.address {
            Some(address) => format!("address = '{address}'"),
            None => format!("port = {:?}, baud = 115200", self.link()),
        };
        self.state().plugged = true;
        self.thread = Some(thread::spawn(move || {
            let (began, mut asker, mut next_reply) =
                (Instant::now(), Default::default(), Instant::now());
            loop {
                let (bytes, peer) = outlet.receive(Duration::from_millis(2));
                let Some(mut state) = shared.lock().ok().filter(|state| state.plugged) else {
                    return;
                };
                asker = if bytes.is_empty() { asker } else { peer };
                state.take(&bytes, began.elapsed());
                let stalled = matches!(state.stall, Some(([], _)));
                let reply = state
                    .queue
                    .pop_front_if(|_| !stalled && Instant::now() >= next_reply);
                let hangs_up = state.hangs_up;
                drop(state);
                if let Some(reply) = reply {
                    outlet.send(&reply, asker);
                    if hangs_up {
                        outlet.hang_up(asker);
                    }
                    // Replies that are bunched would be dropped together, which is the easy case.
                    next_reply = Instant::now() + Duration::from_millis(10);
                }
            }
        }));
    }

    pub fn unplug(&mut self) {
        self.state
            .lock()
            .iter_mut()
            .for_each(|state| state.plugged = false);
        drop(self.thread.take().map(JoinHandle::join));
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn set_inputs(&self, values: &[f64]) {
        values
            .iter()
            .enumerate()
            .for_each(|(input, &raw)| self.state().instrument.set_input(input, raw));
    }

    pub fn tamper(&self, tamper: impl FnMut(&[u8], Vec<u8>) -> Vec<u8> + Send + 'static) {
        self.state().tamper = Box::new(tamper);
    }

    /// Returns once the replies have piled up.
    pub fn stall(&self, from: &'static [u8], replies: usize) {
        self.state().stall = Some((from, replies));
        wait_for("the stall to end", || {
            self.state().stall.is_none().then_some(())
        });
    }

    /// How often these bytes have come since `heard` was cleared.
    pub fn count(&self, bytes: &[u8]) -> usize {
        self.state()
            .heard
            .windows(bytes.len())
            .filter(|window| *window == bytes)
            .count()
    }

    pub fn output(&self, output: usize) -> f64 {
        self.state().instrument.output(output)
    }

    /// The next reply to a request that starts with these bytes is lost. Returns once it has been.
    pub fn lose_a_reply(&self, to: &'static [u8]) {
        let (lost, was_lost) = std::sync::mpsc::channel();
        let mut lost = Some(lost);
        self.tamper(move |request, reply| {
            match lost.take_if(|_| request.starts_with(to) && !reply.is_empty()) {
                Some(lost) => lost.send(()).map(|()| Vec::new()).unwrap(),
                None => reply,
            }
        });
        wait_for("a reply to be lost", || was_lost.try_recv().ok());
    }

    /// Waits until these bytes have come so many times since `heard` was cleared.
    #[track_caller]
    pub fn hears(&self, bytes: &[u8], times: usize) {
        wait_for(&format!("\"{}\"", bytes.escape_ascii()), || {
            (self.count(bytes) >= times).then_some(())
        });
    }

    #[track_caller]
    pub fn hears_anew(&self, bytes: &[u8], times: usize) {
        self.state().heard.clear();
        self.hears(bytes, times);
    }

    #[track_caller]
    pub fn outputs(&self, output: usize, raw: f64) {
        wait_for(&format!("{raw} at output {output}"), || {
            (self.output(output) == raw).then_some(())
        });
    }
}

impl State {
    fn take(&mut self, bytes: &[u8], now: Duration) {
        self.heard.extend(bytes);
        let reply = self.instrument.exchange(bytes, now);
        let reply = (self.tamper)(bytes, reply);
        if !reply.is_empty() {
            self.queue.push_back(reply);
            if let Some((_, left)) = self.stall.filter(|(from, _)| bytes.starts_with(from)) {
                self.stall = left.checked_sub(1).map(|left| (&[][..], left));
            }
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.unplug();
    }
}

/// Modbus units with these 16-bit inputs and outputs.
pub fn units(over_tcp: bool, inputs: &[(u8, &str)], outputs: &[(u8, &str)]) -> ModbusUnits {
    let register = |&(unit, channel): &(u8, &str)| Register {
        unit,
        channel: channel.into(),
        number_type: "u16".into(),
        order: "abcd".into(),
        sentinel: None,
    };
    ModbusUnits::new(
        over_tcp,
        inputs.iter().map(register).collect(),
        outputs.iter().map(register).collect(),
    )
    .unwrap()
}

pub fn text_device(make: &str, inputs: &[&'static str], outputs: &[&'static str]) -> TextDevice {
    let channels =
        |names: &[&'static str]| names.iter().map(|&name| (name, None)).collect::<Vec<_>>();
    TextDevice::new(make, None, &channels(inputs), &channels(outputs))
}

pub fn device(name: &str, rig: &Rig, keys: &str) -> String {
    format!("devices.{name} = {{ {}, {keys} }}\n", rig.place)
}

/// A loop in manual. Its input and output are a device, a channel and any more keys, parted by spaces.
pub fn manual_loop(name: &str, input: &str, output: &str) -> String {
    let keys = |channel: &str, usual: &[(&str, &str)]| {
        let mut parts = channel.splitn(3, ' ');
        let mut keys = vec![format!(
            "device = '{}', channel = '{}'",
            parts.next().unwrap(),
            parts.next().unwrap()
        )];
        keys.extend(parts.map(String::from));
        keys.extend(
            usual
                .iter()
                .filter(|(key, _)| !channel.contains(key))
                .map(|(key, value)| format!("{key}{value}")),
        );
        keys.join(", ")
    };
    let input = keys(input, &[("hold =", " 600")]);
    let output = keys(
        output,
        &[
            ("raw =", " [0, 100]"),
            ("range =", " [0, 100]"),
            ("safe =", " 0"),
        ],
    );
    format!(
        "loops.{name} = {{ sample_time = '50ms', mode = 'manual', setpoint = 0, input = {{ {input} }}, output = {{ {output} }} }}\n"
    )
}

impl Daemon {
    #[track_caller]
    pub fn reads(&self, name: &str, value: f64) {
        wait_for(&format!("{name} to read {value}"), || {
            (self.status()["loops"][name]["measurement"] == value).then_some(())
        });
    }

    #[track_caller]
    pub fn faults(&self, name: &str, words: &str) {
        wait_for(words, || {
            self.status()["loops"][name]["fault"]
                .as_str()?
                .contains(words)
                .then_some(())
        });
    }

    #[track_caller]
    pub fn logs(&self, words: &str) {
        wait_for(words, || {
            self.folder.read("stderr").contains(words).then_some(())
        });
    }

    #[track_caller]
    pub fn set_output(&self, name: &str, value: f64) {
        wait_for("the output to be taken", || {
            (self.ctl(&format!("output {name} {value}")).code == Some(0)).then_some(())
        });
    }

    /// Stops the daemon, and asserts that each of these loops never read anything but its value.
    #[track_caller]
    pub fn has_read_only(&mut self, loops: &[(&str, f64)]) {
        self.stop(Signal::SIGTERM);
        let trace = self.folder.read("trace.csv");
        for &(name, value) in loops {
            let rows = trace
                .lines()
                .map(|line| line.split(',').collect::<Vec<_>>())
                .filter(|cells| cells[1] == name);
            let mut readings: Vec<f64> = rows
                .filter_map(|cells| {
                    cells[3]
                        .parse()
                        .ok()
                        .filter(|reading: &f64| !reading.is_nan())
                })
                .collect();
            readings.dedup();
            assert_eq!(readings, [value], "the readings of {name}");
        }
    }
}
