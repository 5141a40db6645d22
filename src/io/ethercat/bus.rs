//! A segment with its process image: the exchange of each cycle, and the changes of state.

use super::bring_up::{self, AL_CONTROL, AL_STATUS, Group, Mapping, SYSTEM_TIME};
use super::cycle::Request;
use super::link::{Link, LinkError};
use super::plan::EtherCatPlan;
use super::socket;
use crate::control::{BadReading, Reading};
use crate::io::clock;
use ethercrab::{Command, MainDevice};
use std::time::Duration;

pub const INIT: u16 = 1;
const PRE_OP: u16 = 2;
const SAFE_OP: u16 = 4;
const OP: u16 = 8;
/// The state and its error flag, in AL status.
const STATE_BITS: u16 = 0x1F;
const ERROR: u16 = 0x10;
/// How long a terminal may take to change its state, by the protocol's default.
const STATE_PATIENCE: Duration = Duration::from_secs(10);
pub const SETUP_PATIENCE: Duration = Duration::from_secs(120);
/// For a frame, off the control thread.
const FRAME_PATIENCE: Duration = Duration::from_millis(250);

/// Why an exchange brought no fresh inputs.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Miss {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error("not every terminal answers")]
    Count,
    /// The states of all terminals, or-ed together.
    #[error("a terminal has left OP")]
    State(u16),
}

pub struct Bus {
    link: Link,
    main: MainDevice<'static>,
    terminals: u16,
    mapping: Mapping,
    request: Request,
    /// Why the control thread gave it up.
    pub lost: Option<Miss>,
}

impl Bus {
    pub fn open(plan: &EtherCatPlan) -> Result<Self, String> {
        let (link, main) = Link::new(socket::open(&plan.interface)?, plan.distributed_clocks)?;
        Ok(Self {
            link,
            main,
            terminals: plan.terminals.len() as u16,
            mapping: Mapping::default(),
            request: Request::new(0),
            lost: None,
        })
    }

    /// Takes the segment from any state to OP, with safe outputs.
    pub fn bring_up(&mut self, plan: &EtherCatPlan, tick: Duration) -> Result<(), String> {
        // An interface that went away and came back needs a new socket.
        self.link.socket = socket::open(&plan.interface)?;
        let main = &self.main;
        let set_up = async {
            let group = bring_up::discover(main).await?;
            bring_up::configure(main, &group, plan, tick)
                .await
                .map(|mapping| (group, mapping))
        };
        let (group, mapping) = self
            .link
            .run(set_up, clock::now() + SETUP_PATIENCE)
            .map_err(|error| error.to_string())??;
        self.request = Request::new(mapping.bytes);
        self.mapping = mapping;
        self.lost = None;
        self.set_safe(plan);
        for (state, name) in [(SAFE_OP, "SAFE-OP"), (OP, "OP")] {
            if let Err(miss) = self.enter(state, tick) {
                return Err(self.laggard(&group, state).map_or_else(
                    || format!("the segment does not reach {name}: {miss}"),
                    |who| format!("{who}, and does not reach {name}"),
                ));
            }
        }
        Ok(())
    }

    /// Many terminals change state only while process data flows, so this keeps cycling.
    fn enter(&mut self, state: u16, tick: Duration) -> Result<(), Miss> {
        self.ask_for(state)?;
        let deadline = clock::now() + STATE_PATIENCE;
        loop {
            match self.exchange_in(state, clock::now() + FRAME_PATIENCE) {
                Err(Miss::State(states)) if states & ERROR == 0 && clock::now() < deadline => {
                    std::thread::sleep(tick)
                }
                result => return result,
            }
        }
    }

    fn ask_for(&mut self, state: u16) -> Result<(), LinkError> {
        let request = Command::bwr(AL_CONTROL)
            .ignore_wkc()
            .send(&self.main, state);
        self.link
            .run(request, clock::now() + FRAME_PATIENCE)?
            .map_err(|_| LinkError::Timeout)
    }

    /// The first terminal that is not in `state`, with its reason.
    fn laggard(&mut self, group: &Group, state: u16) -> Option<String> {
        group
            .iter(&self.main)
            .enumerate()
            .find_map(|(position, terminal)| {
                let read = Command::fprd(terminal.configured_address(), AL_STATUS)
                    .receive::<[u8; 6]>(&self.main);
                let [status, _, _, _, low, high] = self
                    .link
                    .run(read, clock::now() + FRAME_PATIENCE)
                    .ok()?
                    .ok()?;
                let code = ethercrab::AlStatusCode::from(u16::from_le_bytes([low, high]));
                (u16::from(status) & STATE_BITS != state).then(|| {
                    format!(
                        "position {position} ({}) reports \"{code}\"",
                        bring_up::name(&terminal)
                    )
                })
            })
    }

    /// Sends the outputs and takes the inputs. They are fresh only if this succeeds.
    pub fn exchange(&mut self, deadline: Duration) -> Result<(), Miss> {
        self.exchange_in(OP, deadline)
    }

    fn exchange_in(&mut self, state: u16, deadline: Duration) -> Result<(), Miss> {
        if let Some(reference) = self.mapping.clock {
            self.link.post(
                Command::fpwr(reference, SYSTEM_TIME)
                    .send(&self.main, clock::now().as_nanos() as u32),
            );
            self.link
                .post(Command::frmw(reference, SYSTEM_TIME).receive::<u64>(&self.main));
        }
        let Mapping {
            input_bytes,
            working_counter,
            ..
        } = self.mapping;
        self.link.send(self.request.frame())?;
        self.link.wait(deadline, |frame| {
            let reply = self.request.reply(frame)?;
            // The states alone would pass with a terminal cut off, so all are counted.
            Some(if reply.terminals != self.terminals {
                Err(Miss::Count)
            } else if reply.status & STATE_BITS != state {
                Err(Miss::State(reply.status & STATE_BITS))
            } else if reply.working_counter == working_counter {
                self.request.image_mut()[..input_bytes]
                    .copy_from_slice(&reply.image[..input_bytes]);
                Ok(())
            } else if state == SAFE_OP {
                // Outputs may not count yet.
                Ok(())
            } else {
                Err(Miss::Count)
            })
        })?
    }

    /// Sends the outputs now, and waits for nothing.
    pub fn post_outputs(&mut self) {
        // The next exchange finds a link that is down.
        let _ = self.link.send(self.request.frame());
    }

    /// The median time of a few exchanges. This is not for the control thread.
    pub fn round_trip(&mut self) -> Duration {
        let mut times = [(); 5].map(|()| {
            let began = clock::now();
            // One that fails shows again in the first cycle.
            let _ = self.exchange(began + FRAME_PATIENCE);
            clock::now() - began
        });
        times.sort();
        times[times.len() / 2]
    }

    /// How many frames have come back after their deadlines, since the last call.
    pub fn take_late_frames(&mut self) -> u64 {
        std::mem::take(&mut self.link.late_frames)
    }

    /// `sentinels` are the raw values that mean a broken sensor.
    pub fn input(&self, input: usize, sentinels: &[f64]) -> Reading {
        let digits = self.mapping.inputs[input].read(self.request.image())?;
        if sentinels.contains(&digits) {
            return Err(BadReading::OutOfRange);
        }
        Ok(self.mapping.presentations[input].to_tenths(digits))
    }

    pub fn set_output(&mut self, output: usize, raw: f64) {
        self.mapping.outputs[output].write(self.request.image_mut(), raw);
    }

    pub fn set_safe(&mut self, plan: &EtherCatPlan) {
        self.mapping
            .outputs
            .iter()
            .zip(&plan.outputs)
            .for_each(|(field, output)| field.write(self.request.image_mut(), output.safe));
    }

    /// When a frame last came back, however late.
    pub fn last_heard(&self) -> Duration {
        self.link.last_heard
    }

    /// Writes the safe outputs, then goes down state by state.
    pub fn step_down(&mut self, plan: &EtherCatPlan) -> Result<(), Miss> {
        self.set_safe(plan);
        let written = (0..3)
            .map(|_| self.exchange(clock::now() + FRAME_PATIENCE))
            .find(Result::is_ok)
            .unwrap_or(Err(Miss::Count));
        for state in [SAFE_OP, PRE_OP, INIT] {
            // A terminal's own processor needs a moment to act on what came before.
            std::thread::sleep(Duration::from_millis(5));
            self.ask_for(state)?;
        }
        written
    }
}
