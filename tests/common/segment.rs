//! An emulated EtherCAT segment on a Unix socket, with a plant from channel 2:1 to channel 1:1.

#![allow(dead_code)]

use deadtime_hil::ethercat::{Port, Segment};
use deadtime_hil::{Plant, Transfer};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub const TERMINALS: [&str; 3] = ["EK1100", "EL3062", "EL4132"];
/// The safe output of [`Rig::config`], 25 %, in digits.
pub const SAFE: i16 = 8192;

pub struct Bench {
    pub segment: Segment,
    pub broken_wire: bool,
    /// Each reply is held back until this many more frames have come.
    pub frames_late: usize,
    /// Every so many frames one is lost.
    pub lose_every: Option<usize>,
}

pub struct Rig {
    bench: Arc<Mutex<Bench>>,
    folder: TempDir,
}

impl Rig {
    /// The plant has gain 1, a lag of 0.4 s and a dead time of 0.2 s.
    pub fn start(terminals: &[&str]) -> Self {
        let bench = Bench {
            segment: Segment::new(terminals).unwrap(),
            broken_wire: false,
            frames_late: 0,
            lose_every: None,
        };
        let rig = Self {
            bench: Arc::new(Mutex::new(bench)),
            folder: TempDir::new().unwrap(),
        };
        let (mut port, shared) = (
            Port::open(&rig.interface()).unwrap(),
            Arc::downgrade(&rig.bench),
        );
        let mut plant = Plant::new(
            &Transfer::from_lags(1.0, &[0.4], false, 0.2).into(),
            1e-3,
            0,
        )
        .unwrap();
        let (began, mut replies, mut frames) = (Instant::now(), VecDeque::new(), 0usize);
        std::thread::spawn(move || {
            while let (frame, Some(bench)) =
                (port.receive(Duration::from_millis(2)), shared.upgrade())
            {
                let Bench {
                    segment,
                    broken_wire,
                    frames_late,
                    lose_every,
                } = &mut *bench.lock().unwrap();
                segment.advance(began.elapsed());
                while u128::from(plant.steps()) < began.elapsed().as_millis() {
                    plant.advance(segment.terminals[2].output(1).into());
                }
                segment.terminals[1]
                    .set_input(1, (!*broken_wire).then(|| plant.measure().round() as i16));
                let Some(mut frame) = frame else { continue };
                frames += 1;
                if lose_every.is_none_or(|n| !frames.is_multiple_of(n))
                    && segment.process(&mut frame, began.elapsed())
                {
                    replies.push_back(frame);
                }
                replies
                    .drain(..replies.len().saturating_sub(*frames_late))
                    .for_each(|reply| port.send(&reply));
            }
        });
        rig
    }

    pub fn interface(&self) -> String {
        self.folder.path().join("bus.sock").display().to_string()
    }

    pub fn bench(&self) -> MutexGuard<'_, Bench> {
        self.bench.lock().unwrap()
    }

    pub fn output(&self) -> i16 {
        self.bench().segment.terminals[2].output(1)
    }

    /// The loop `oven` on this segment, with times that let it ride out a busy test machine.
    pub fn config(&self) -> String {
        format!(
            r#"
            devices.bus = {{ kind = "ethercat", interface = "{}", terminals = {TERMINALS:?}, watchdog = "1s", timeout = "20ms" }}
            [loops.oven]
            sample_time = "1ms"
            setpoint = 60
            input = {{ device = "bus", channel = "1:1", range = [0, 100], hold = "500ms" }}
            output = {{ device = "bus", channel = "2:1", range = [0, 100], safe = 25 }}
            tuning = {{ kp = 0.6, ki = 2 }}
            "#,
            self.interface()
        )
    }
}
