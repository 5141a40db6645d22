//! One SubDevice: its registers and memory, its state machine, its watchdog and its channels.

use super::catalog::{Description, Function, MAILBOX_BYTES};
use super::{
    coe::{self, Dictionary},
    sii,
};
use std::{ops::Range, time::Duration};

const MEMORY: usize = 0x2000;
const STATION: usize = 0x0010;
const DL_STATUS: usize = 0x0110;
const AL_CONTROL: usize = 0x0120;
const AL_STATUS: usize = 0x0130;
const AL_CODE: usize = 0x0134;
const WATCHDOG_DIVIDER: usize = 0x0400;
const WATCHDOG_TIME: usize = 0x0420;
const SII_CONTROL: usize = 0x0502;
const FMMUS: usize = 0x0600;
const SYNC_MANAGERS: usize = 0x0800;
const PORT_TIMES: usize = 0x0900;
const SYSTEM_TIME: usize = 0x0910;
const REQUEST_BOX: Range<usize> = 0x1000..0x1000 + MAILBOX_BYTES as usize;
const REPLY_BOX: Range<usize> = 0x1080..0x1080 + MAILBOX_BYTES as usize;
/// The status of sync manager 1, and its flag for a full mailbox.
const REPLY_FULL: (usize, u8) = (SYNC_MANAGERS + 13, 0x08);
const READ_ONLY: [Range<usize>; 3] = [0..STATION, DL_STATUS..DL_STATUS + 2, AL_STATUS..AL_CODE + 2];

const INIT: u8 = 1;
const PRE_OP: u8 = 2;
const SAFE_OP: u8 = 4;
const OP: u8 = 8;
const ERROR: u8 = 0x10;

pub struct Terminal {
    description: Description,
    eeprom: Vec<u8>,
    memory: Vec<u8>,
    dictionary: Dictionary,
    /// Where the process data is in `memory`.
    data: Range<usize>,
    /// The signals at the screws, in digits. `None` is a broken wire.
    inputs: Vec<Option<i16>>,
    outputs: Vec<i16>,
    now: Duration,
    /// When the outputs were last written, since SAFE-OP was reached.
    written_at: Option<Duration>,
    op_requested: bool,
    mailbox_counter: u8,
    toggle: bool,
    terminals_behind: usize,
}

impl Terminal {
    pub(super) fn new(description: Description) -> Self {
        let managers = description.sync_managers();
        let data = managers.get(description.data_manager()).map_or(0..0, |m| {
            usize::from(m.start)..usize::from(m.start + m.length)
        });
        let mut this = Self {
            eeprom: sii::image(&description),
            memory: vec![0; MEMORY],
            dictionary: Dictionary::new(&description),
            data,
            inputs: vec![Some(0); description.channels],
            outputs: vec![0; description.channels],
            now: Duration::ZERO,
            written_at: None,
            op_requested: false,
            mailbox_counter: 0,
            toggle: false,
            terminals_behind: 0,
            description,
        };
        // An ET1100 with 8 FMMUs, 8 sync managers, 4 KiB of RAM, two ports and a 64-bit clock.
        this.put(0, &[0x11, 0, 2, 0, 8, 8, 4, 0x0A, 0xFC, 0x01]);
        this.put(AL_STATUS, &[INIT]);
        this.put(WATCHDOG_DIVIDER, &2498u16.to_le_bytes());
        this.put(WATCHDOG_TIME, &1000u16.to_le_bytes());
        this
    }

    pub(super) fn power_cycle(&mut self) {
        *self = Self {
            inputs: std::mem::take(&mut self.inputs),
            now: self.now,
            ..Self::new(self.description.clone())
        };
    }

    /// Sets the signal at an input, which counts from 1. `None` breaks its wire.
    pub fn set_input(&mut self, channel: usize, digits: Option<i16>) {
        self.inputs[channel - 1] = digits;
    }

    /// Makes an EL32xx or EL33xx one that somebody has set to hundredths of a degree. Other terminals stay as they are.
    pub fn store_high_resolution(&mut self) {
        self.description.has_high_resolution =
            matches!(&self.description.name[..4], "EL32" | "EL33");
        self.power_cycle();
    }

    /// Makes an EL41x2 one from before revision 1016, which has no fallback value. Other terminals stay as they are.
    pub fn drop_fallback_objects(&mut self) {
        self.description.lacks_fallback =
            self.description.name.starts_with("EL41") && self.description.channels == 2;
        self.power_cycle();
    }

    /// Whether an input, which counts from 1, is set to hundredths of a degree.
    pub fn shows_hundredths(&self, channel: usize) -> bool {
        let settings = self.description.settings + 0x10 * (channel as u16 - 1);
        self.object(settings, coe::PRESENTATION) == Some(&[coe::HIGH_RESOLUTION])
    }

    /// The signal at an output, which counts from 1.
    pub fn output(&self, channel: usize) -> i16 {
        self.outputs[channel - 1]
    }

    /// The AL status: 1 is INIT, 2 PRE-OP, 4 SAFE-OP and 8 OP, and 0x10 flags an error.
    pub fn state(&self) -> u8 {
        self.memory[AL_STATUS]
    }

    /// The bytes of a CoE object.
    pub fn object(&self, index: u16, subindex: u8) -> Option<&[u8]> {
        self.dictionary.get(index, subindex)
    }

    /// The 16-bit register at that address.
    pub fn register(&self, address: usize) -> u16 {
        u16::from_le_bytes([self.memory[address], self.memory[address + 1]])
    }

    pub(super) fn station(&self) -> u16 {
        self.register(STATION)
    }

    pub(super) fn set_links(&mut self, terminals_behind: usize) {
        self.terminals_behind = terminals_behind;
        // Port 0 is open, port 1 only with a neighbour, and ports 2 and 3 are closed.
        self.put(
            DL_STATUS,
            &if terminals_behind > 0 {
                [0x33, 0x5A]
            } else {
                [0x13, 0x56]
            },
        );
    }

    pub(super) fn advance(&mut self, now: Duration) {
        self.now = now;
        let limit = Duration::from_nanos(
            40 * (u64::from(self.register(WATCHDOG_DIVIDER)) + 2)
                * u64::from(self.register(WATCHDOG_TIME)),
        );
        if self.state() == OP
            && !limit.is_zero()
            && self.written_at.is_some_and(|at| now > at + limit)
        {
            self.fall_back();
            // A terminal with no processor stays in OP.
            if self.description.has_mailbox() {
                self.fail(SAFE_OP, 0x001B);
            }
        }
    }

    /// Returns whether the read counts.
    pub(super) fn read(&mut self, address: usize, data: &mut [u8], merge: bool) -> bool {
        let area = address..address + data.len();
        let reads_reply = self.description.has_mailbox() && REPLY_BOX.contains(&address);
        if area.end > MEMORY || (reads_reply && self.memory[REPLY_FULL.0] & REPLY_FULL.1 == 0) {
            return false;
        }
        if area.contains(&SYSTEM_TIME) {
            let offset = u64::from_le_bytes(std::array::from_fn(|i| self.memory[0x0920 + i]));
            self.put(
                SYSTEM_TIME,
                &(self.now.as_nanos() as u64)
                    .wrapping_add(offset)
                    .to_le_bytes(),
            );
        }
        data.iter_mut()
            .zip(&self.memory[area.clone()])
            .for_each(|(out, byte)| *out = byte | if merge { *out } else { 0 });
        if reads_reply && area.contains(&(REPLY_BOX.end - 1)) {
            self.memory[REPLY_FULL.0] &= !REPLY_FULL.1;
        }
        true
    }

    /// Returns whether the write counts.
    pub(super) fn write(&mut self, address: usize, data: &[u8]) -> bool {
        let area = address..address + data.len();
        if area.end > MEMORY {
            return false;
        }
        for (at, &byte) in area.clone().zip(data) {
            let is_manager_status =
                (SYNC_MANAGERS..SYNC_MANAGERS + 0x80).contains(&at) && at % 8 == 5;
            if !is_manager_status && !READ_ONLY.iter().any(|range| range.contains(&at)) {
                self.memory[at] = byte;
            }
        }
        if area.contains(&AL_CONTROL) {
            self.change_state(self.memory[AL_CONTROL]);
        }
        if area.contains(&(SII_CONTROL + 1)) {
            let first = 2 * usize::from(self.register(SII_CONTROL + 2));
            let words: [u8; 4] =
                std::array::from_fn(|i| self.eeprom.get(first + i).copied().unwrap_or(0xFF));
            self.put(SII_CONTROL + 6, &words);
            self.put(SII_CONTROL, &[0, 0]);
        }
        if area.contains(&PORT_TIMES) {
            // The frame is back at port 1 after 100 ns each way for each terminal behind.
            let arrival = self.now.as_nanos() as u64;
            let back = if self.terminals_behind > 0 {
                (arrival as u32).wrapping_add(200 * self.terminals_behind as u32)
            } else {
                0
            };
            self.put(
                PORT_TIMES,
                &[arrival as u32, back, 0, 0].map(u32::to_le_bytes).concat(),
            );
            self.put(0x0918, &arrival.to_le_bytes());
        }
        if self.description.has_mailbox()
            && self.state() & 0x0F != INIT
            && area.contains(&(REQUEST_BOX.end - 1))
        {
            self.mailbox_counter = self.mailbox_counter % 7 + 1;
            let mut reply = self
                .dictionary
                .answer(&self.memory[REQUEST_BOX], self.mailbox_counter);
            reply.resize(REPLY_BOX.len(), 0);
            self.put(REPLY_BOX.start, &reply);
            self.memory[REPLY_FULL.0] |= REPLY_FULL.1;
        }
        true
    }

    /// A logical datagram through the FMMUs, bit by bit. Returns whether it was read and written.
    pub(super) fn map(
        &mut self,
        address: u32,
        data: &mut [u8],
        may_read: bool,
        may_write: bool,
    ) -> (bool, bool) {
        let mut read = false;
        let mut written = false;
        let mut outputs_written = false;
        self.sample_inputs();
        let in_frame = 8 * u64::from(address)..8 * (u64::from(address) + data.len() as u64);
        for fmmu in (FMMUS..FMMUS + 8 * 16).step_by(16) {
            let length = u64::from(self.register(fmmu + 4));
            let direction = self.memory[fmmu + 11];
            if self.memory[fmmu + 12] & 1 == 0 || length == 0 {
                continue;
            }
            let start = u64::from(self.register(fmmu)) | u64::from(self.register(fmmu + 2)) << 16;
            let mapped = 8 * start + u64::from(self.memory[fmmu + 6] & 7)
                ..8 * (start + length - 1) + u64::from(self.memory[fmmu + 7] & 7) + 1;
            let physical =
                8 * usize::from(self.register(fmmu + 8)) + usize::from(self.memory[fmmu + 10] & 7);
            for logical in mapped.start.max(in_frame.start)..mapped.end.min(in_frame.end) {
                let there = (logical - in_frame.start) as usize;
                let here = physical + (logical - mapped.start) as usize;
                if here >= 8 * MEMORY {
                    break;
                } else if may_write && direction & 2 != 0 {
                    copy_bit(data, there, &mut self.memory, here);
                    written = true;
                    outputs_written = outputs_written || self.data.contains(&(here / 8));
                } else if may_read && direction & 1 != 0 {
                    copy_bit(&self.memory, here, data, there);
                    read = true;
                }
            }
        }
        if outputs_written && self.description.drives() {
            self.take_outputs();
        }
        (read, written)
    }

    fn sample_inputs(&mut self) {
        self.toggle = !self.toggle;
        let bytes: Vec<u8> = match self.description.function {
            Function::DigitalIn => self
                .inputs
                .chunks(8)
                .map(|byte| {
                    byte.iter().rev().fold(0, |bits, on| {
                        bits << 1 | u8::from(on.is_some_and(|v| v != 0))
                    })
                })
                .collect(),
            Function::AnalogIn(status_bytes) => {
                let channel = |input: &Option<i16>| {
                    // A broken wire reads as overrange, with the error bit.
                    let status = [
                        if input.is_some() { 0 } else { 0x42 },
                        u8::from(self.toggle) << 7,
                    ];
                    [
                        &status[..status_bytes],
                        &input.unwrap_or(i16::MAX).to_le_bytes(),
                    ]
                    .concat()
                };
                self.inputs.iter().flat_map(channel).collect()
            }
            _ => return,
        };
        self.put(self.data.start, &bytes);
    }

    fn take_outputs(&mut self) {
        self.written_at = Some(self.now);
        if std::mem::take(&mut self.op_requested) {
            self.memory[AL_STATUS] = OP;
        }
        for channel in (0..self.outputs.len())
            .filter(|_| self.memory[AL_STATUS] == OP)
            .collect::<Vec<_>>()
        {
            self.outputs[channel] = match self.description.function {
                Function::AnalogOut => self.register(self.data.start + 2 * channel) as i16,
                _ => i16::from(self.memory[self.data.start + channel / 8] >> (channel % 8) & 1),
            };
        }
    }

    /// What the outputs do without the MainDevice.
    fn fall_back(&mut self) {
        const KEEP_LAST: [u8; 1] = [2];
        for (index, output) in (self.description.settings..)
            .step_by(0x10)
            .zip(&mut self.outputs)
        {
            *output = match (self.description.function, self.dictionary.get(index, 0x13)) {
                (Function::AnalogOut, _)
                    if self.dictionary.get(index, 0x05) == Some(&KEEP_LAST) =>
                {
                    *output
                }
                (Function::AnalogOut, Some(&[low, high])) => i16::from_le_bytes([low, high]),
                _ => 0,
            };
        }
    }

    fn change_state(&mut self, control: u8) {
        let wanted = control & 0x0F;
        let state = self.state() & 0x0F;
        if self.state() & ERROR != 0 && control & ERROR == 0 && wanted != INIT {
            return;
        }
        let managers = self.description.sync_managers();
        let set_up = |number: usize| {
            let at = SYNC_MANAGERS + 8 * number;
            let wanted = &managers[number];
            (
                self.register(at),
                self.register(at + 2),
                self.memory[at + 4] & 0x0F,
                self.memory[at + 6] & 1,
            ) == (wanted.start, wanted.length, wanted.control & 0x0F, 1)
        };
        let refusal = match (state, wanted) {
            (_, 0 | 3 | 5..=7 | 9..) => 0x0012,
            (INIT, SAFE_OP | OP) | (PRE_OP, OP) => 0x0011,
            (INIT, PRE_OP) if self.description.has_mailbox() && !(set_up(0) && set_up(1)) => 0x0016,
            (PRE_OP, SAFE_OP)
                if !managers.is_empty() && !set_up(self.description.data_manager()) =>
            {
                if self.description.drives() {
                    0x001D
                } else {
                    0x001E
                }
            }
            _ => 0,
        };
        if refusal != 0 {
            return self.fail(state, refusal);
        }
        if state == OP && wanted != OP {
            self.fall_back();
        }
        if wanted < SAFE_OP {
            self.written_at = None;
        }
        // Outputs go live only once they have been given.
        self.op_requested = wanted == OP && state != OP && self.description.drives();
        self.put(
            AL_STATUS,
            &[
                if self.op_requested { SAFE_OP } else { wanted },
                0,
                0,
                0,
                0,
                0,
            ],
        );
    }

    fn fail(&mut self, state: u8, code: u16) {
        self.memory[AL_STATUS] = state | ERROR;
        self.put(AL_CODE, &code.to_le_bytes());
    }

    fn put(&mut self, address: usize, bytes: &[u8]) {
        self.memory[address..][..bytes.len()].copy_from_slice(bytes);
    }
}

fn copy_bit(from: &[u8], from_bit: usize, to: &mut [u8], to_bit: usize) {
    to[to_bit / 8] = to[to_bit / 8] & !(1 << (to_bit % 8))
        | (from[from_bit / 8] >> (from_bit % 8) & 1) << (to_bit % 8);
}
