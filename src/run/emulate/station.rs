//! One emulated device on its line, with the faults that the scenario gives it.

use super::SharedRig;
use super::plug::Plug;
use crate::io::{DeviceFault, DevicePlan, Emulator, LineBehaviour, Medium, Outage, clock};
use deadtime_hil::serial::Peer;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use std::collections::VecDeque;
use std::time::Duration;

/// When nothing comes, the plants and the devices move on four times a sample, within these bounds.
const IDLE_STEPS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(20)];

pub struct Station {
    index: usize,
    plan: DevicePlan,
    line: LineBehaviour,
    /// `None` while its cable is out.
    plug: Option<Plug>,
    outages: Vec<Outage>,
    powered: bool,
    idle_step: Duration,
    /// Replies that are held back, each with the time at which it goes.
    late: VecDeque<(Duration, Vec<u8>, Peer)>,
    random: Pcg64Mcg,
}

impl Station {
    /// `sample_time` is the shortest of any loop.
    pub fn open(
        index: usize,
        mut plan: DevicePlan,
        line: LineBehaviour,
        outages: Vec<Outage>,
        sample_time: Duration,
    ) -> Result<Self, String> {
        let plug = Plug::open(&plan, &line)?;
        // After an unplug it must come back at the same port.
        plug.address()
            .inspect(|address| plan.driver.relocate(&address.to_string()));
        let random = Pcg64Mcg::seed_from_u64(index as u64);
        let longest = if line.listens_for_silence {
            3 * IDLE_STEPS[0]
        } else {
            IDLE_STEPS[1]
        };
        let idle_step = (sample_time / 4).clamp(IDLE_STEPS[0], longest);
        Ok(Self {
            idle_step,
            index,
            plan,
            line,
            plug: Some(plug),
            outages,
            powered: true,
            late: VecDeque::new(),
            random,
        })
    }

    pub fn place(&self) -> &str {
        self.plan.driver.place()
    }

    /// Waits briefly for bytes, and answers them.
    pub fn serve(&mut self, rig: &SharedRig) {
        let until_reply = self
            .late
            .front()
            .map(|reply| reply.0.saturating_sub(clock::now()));
        let patience = until_reply.map_or(self.idle_step, |time| time.min(self.idle_step));
        let (bytes, peer) = match &mut self.plug {
            Some(plug) => plug.receive(patience),
            None => {
                std::thread::sleep(self.idle_step);
                Default::default()
            }
        };
        let mut rig = rig.lock();
        let now = clock::now();
        let time = rig.advance().unwrap_or(-1.0);
        let [unplugged, off, corrupt, late] = [
            DeviceFault::Unplug,
            DeviceFault::PowerCycle,
            DeviceFault::Corrupt,
            DeviceFault::Late,
        ]
        .map(|fault| {
            self.outages
                .iter()
                .any(|outage| outage.fault == fault && outage.time.contains(&time))
        });
        let device = &mut rig.devices[self.index];
        if std::mem::replace(&mut self.powered, !off) == off {
            device.power_cycle();
        }
        // A chip has no line for the faults to act on.
        if let Emulator::Chip(chip) = device {
            chip.set_faults(unplugged || off, corrupt || late);
        }
        let mut reply = match (off, unplugged) {
            (true, _) => Vec::new(),
            // A device that hears nothing still sees the time, for its watchdog.
            (false, true) => device.exchange(Vec::new(), now),
            (false, false) => device.exchange(bytes, now),
        };
        drop(rig);

        self.connect(!(unplugged || off && self.line.is_own_port));
        if corrupt && !reply.is_empty() {
            let place = self.random.random_range(0..reply.len());
            (self.line.damage)(&mut reply, place, self.random.random_range(0..8));
        }
        if !(reply.is_empty() || unplugged || off) {
            let delay = if late {
                self.plan.driver.timeout().mul_f64(1.5) + IDLE_STEPS[0]
            } else {
                self.line.delay
            };
            self.late.push_back((now + delay, reply, peer));
        }
        while let Some((_, reply, peer)) = self.late.pop_front_if(|reply| reply.0 <= now) {
            self.plug
                .iter_mut()
                .for_each(|plug| plug.send(&reply, peer));
        }
    }

    fn connect(&mut self, connected: bool) {
        // A network interface stays when its cable is pulled.
        if !connected && self.plan.driver.medium() != Some(Medium::Ethernet) {
            self.plug = None;
        } else if self.plug.is_none() {
            self.plug = Plug::open(&self.plan, &self.line).ok();
        }
    }
}
