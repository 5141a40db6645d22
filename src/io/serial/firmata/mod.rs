//! An Arduino that runs StandardFirmata 2.4 or later, or ConfigurableFirmata.
//!
//! Switching a pin's reports on makes the board send its value at once, which turns the stream
//! into question and answer. Each write is confirmed by asking for the pin's state.

mod message;
mod pin;

use super::line::MOST_BYTES;
use super::{BOOT_TIME, Line, LineSettings, Protocol, Receipt, Trouble};
use crate::io::device::Demand;
use crate::io::{Role, clock};
use crate::settings::{Invalid, require};
use message::{Decoder, Message, number};
use pin::{ANALOG_FULL, Board, Mode, Pin};
use std::time::Duration;

const SET_PIN_MODE: u8 = 0xF4;
const SYSEX: u8 = 0xF0;
const END_SYSEX: u8 = 0xF7;
const ANALOG_MAPPING: u8 = 0x69;
const CAPABILITIES: u8 = 0x6B;
const PIN_STATE: u8 = 0x6D;
const EXTENDED_ANALOG: u8 = 0x6F;
const FIRMWARE: u8 = 0x79;
const SAMPLING_INTERVAL: u8 = 0x7A;
/// The sketch blinks for over 2 s after the boot loader has had its turn, which can outlast `BOOT_TIME`.
const LATE_BOOT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub struct Firmata {
    inputs: Vec<Pin>,
    outputs: Vec<Pin>,
    decoder: Decoder,
    /// Whether the pins have their modes; a reset loses them.
    set_up: bool,
    /// Whether an answer is overdue, which could pass for the next.
    owing: bool,
    /// Whether the sketch is known to tell a PWM pin's duty. ConfigurableFirmata always gives 0.
    reports_pwm: bool,
}

impl Firmata {
    /// Sends `request`, and returns what `wanted` makes of the first message that it takes.
    fn ask<T>(
        &mut self,
        line: &mut Line,
        request: &[u8],
        patience: Duration,
        wanted: impl Fn(Message) -> Option<T>,
    ) -> Result<T, Trouble> {
        let unasked = line.drain()?;
        self.decode(&unasked)?;
        line.write(request)?;
        let deadline = clock::now() + patience;
        let mut bytes = Vec::new();
        let mut seen = 0;
        while bytes.len() < MOST_BYTES && line.receive(&mut bytes, deadline)? {
            let messages = self.decode(&bytes[std::mem::replace(&mut seen, bytes.len())..])?;
            if let Some(answer) = messages.into_iter().filter_map(&wanted).next_back() {
                return Ok(answer);
            }
        }
        self.owing = true;
        Err(Trouble::Exchange(format!(
            "no Firmata answers at {} baud; upload the StandardFirmata sketch, and check `baud`",
            line.settings.baud
        )))
    }

    fn decode(&mut self, bytes: &[u8]) -> Result<Vec<Message>, Trouble> {
        let messages: Vec<Message> = bytes
            .iter()
            .filter_map(|&byte| self.decoder.push(byte))
            .collect();
        if messages.contains(&Message::Version) && self.set_up {
            Err(self.has_reset())
        } else {
            Ok(messages)
        }
    }

    fn has_reset(&mut self) -> Trouble {
        self.set_up = false;
        Trouble::Exchange(
            "the board has reset, and is being set up again; check its power supply".into(),
        )
    }

    /// The data of the reply to a query, whose command is the query's plus one.
    fn query(&mut self, line: &mut Line, query: u8) -> Result<Vec<u8>, Trouble> {
        let patience = line.settings.timeout + line.settings.time_for(1024);
        self.ask(
            line,
            &[SYSEX, query, END_SYSEX],
            patience,
            |message| match message {
                Message::Sysex(reply, data) if reply == query + 1 => Some(data),
                _ => None,
            },
        )
    }

    fn is_standard_firmata(&mut self, line: &mut Line) -> Result<bool, Trouble> {
        let patience = line.settings.timeout + line.settings.time_for(256);
        let name = self.ask(
            line,
            &[SYSEX, FIRMWARE, END_SYSEX],
            patience,
            |message| match message {
                // Two bytes of version come first, and then two for each letter.
                Message::Sysex(FIRMWARE, data) => Some(
                    data.iter()
                        .skip(2)
                        .step_by(2)
                        .map(|&b| char::from(b))
                        .collect(),
                ),
                _ => None,
            },
        );
        match name {
            Err(Trouble::Exchange(_)) => Ok(false),
            name => name.map(|name: String| name.contains("StandardFirmata")),
        }
    }

    /// Checks each pin against what the board can do, and gives it its mode.
    fn set_pins_up(&mut self, line: &mut Line) -> Result<(), Trouble> {
        let capabilities = self.query(line, CAPABILITIES)?;
        let channels = self.query(line, ANALOG_MAPPING)?;
        let board = Board {
            capabilities: capabilities.split(|&byte| byte == 0x7F).collect(),
            channels: &channels,
        };
        self.reports_pwm = self.reports_pwm || self.is_standard_firmata(line)?;
        // Reports come when asked for, so those that come by themselves may be rare.
        let mut commands = vec![SYSEX, SAMPLING_INTERVAL, 0x7F, 0x7F, END_SYSEX];
        let mut taken = Vec::new();
        for pin in self.inputs.iter_mut().chain(&mut self.outputs) {
            let physical = pin.find_on(&board)?;
            if taken
                .iter()
                .any(|&(other, mode)| other == physical && mode != pin.mode)
            {
                return Err(Trouble::Mismatch(format!(
                    "{} is pin {physical}, which another channel has; give each its own",
                    pin.name
                )));
            }
            taken.push((physical, pin.mode));
            commands.extend([SET_PIN_MODE, physical as u8, pin.mode as u8]);
        }
        line.write(&commands)?;
        self.set_up = true;
        self.owing = true;
        Ok(())
    }

    fn prepare(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if !self.set_up {
            self.set_pins_up(line)?;
        }
        if self.owing {
            // The board answers in order, so after this nothing older is still to come.
            self.query(line, ANALOG_MAPPING)?;
            self.owing = false;
        }
        Ok(())
    }

    fn read_pin(&mut self, line: &mut Line, input: usize) -> Result<f64, Trouble> {
        self.prepare(line)?;
        let Pin {
            mode, number, top, ..
        } = self.inputs[input];
        let request = if mode == Mode::Analog {
            [0xC0 | number, 1]
        } else {
            [0xD0 | (number / 8), 1]
        };
        let value = self.ask(line, &request, line.settings.timeout, |message| {
            match (mode, message) {
                (Mode::Analog, Message::Analog { channel, value }) if channel == number => {
                    Some(u32::from(value))
                }
                (Mode::DigitalIn, Message::Digital { port, bits }) if port == number / 8 => {
                    Some(u32::from(bits >> (number % 8) & 1))
                }
                _ => None,
            }
        })?;
        if value > top {
            return Err(Trouble::Exchange(
                "the board sent a value that it cannot measure; check the cable".into(),
            ));
        }
        Ok(f64::from(value)
            * if mode == Mode::Analog {
                ANALOG_FULL / f64::from(top)
            } else {
                1.0
            })
    }

    fn write_pin(&mut self, line: &mut Line, output: usize, raw: f64) -> Result<Receipt, Trouble> {
        if !self.set_up {
            self.set_pins_up(line)?;
        }
        let Pin {
            mode,
            number: pin,
            top,
            ..
        } = self.outputs[output];
        // One past the top would wrap round to 0.
        let value = ((raw * f64::from(top) / self.outputs[output].full()).round() as u32).min(top);
        self.outputs[output].value = value;
        let septets = |value: u32| [0, 7, 14].map(|shift| (value >> shift & 0x7F) as u8);
        let command = if mode == Mode::Pwm {
            [
                &[SYSEX, EXTENDED_ANALOG, pin][..],
                &septets(value),
                &[END_SYSEX],
            ]
            .concat()
        } else {
            let neighbours = self
                .outputs
                .iter()
                .filter(|other| other.mode == mode && other.number / 8 == pin / 8);
            [
                &[0x90 | (pin / 8)],
                &septets(
                    neighbours
                        .map(|other| other.value << (other.number % 8))
                        .sum(),
                )[..2],
            ]
            .concat()
        };
        // It goes out before any answer is waited for: a board that cannot be heard may still hear.
        line.write(&command)?;
        self.prepare(line)?;
        let request = [SYSEX, PIN_STATE, pin, END_SYSEX];
        let (held_mode, held) =
            self.ask(
                line,
                &request,
                line.settings.timeout,
                |message| match message {
                    Message::Sysex(reply, data)
                        if reply == PIN_STATE + 1 && data.len() > 2 && data[0] == pin =>
                    {
                        Some((data[1], number(&data[2..])))
                    }
                    _ => None,
                },
            )?;
        if held_mode != mode as u8 {
            return Err(self.has_reset());
        }
        self.reports_pwm |= mode == Mode::Pwm && held != 0;
        if mode == Mode::Pwm && !self.reports_pwm {
            return Ok(Receipt::Unconfirmable(format!(
                "its sketch has never told the duty of pin {pin}, as ConfigurableFirmata does not, so only the pin's \
                 mode is confirmed"
            )));
        }
        if held != value {
            return Err(Trouble::Exchange(
                "the board did not take the output; check the cable".into(),
            ));
        }
        Ok(Receipt::Confirmed)
    }
}

impl Protocol for Firmata {
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let pin = Pin::new(demand)?;
        let raw = [0.0, pin.full()];
        if demand.role == Role::Input {
            self.inputs.push(pin);
        } else {
            require(
                self.outputs.iter().all(|other| other.number != pin.number),
                "channel",
                "is driven by another output too; give each its own",
            )?;
            self.outputs.push(pin);
        }
        Ok(Some(raw))
    }

    fn wire_time(&self, line: &LineSettings) -> Duration {
        line.time_for(5 * self.inputs.len() + 18 * self.outputs.len())
    }

    /// Bytes sent during the boot would go to the boot loader. A board that did not reset stays
    /// silent, and is asked once that time is over.
    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble> {
        self.set_up = false;
        let is_up =
            |message| matches!(message, Message::Version | Message::Sysex(..)).then_some(());
        match self.ask(line, &[], BOOT_TIME, is_up) {
            Err(Trouble::Exchange(_)) => {
                self.ask(line, &[SYSEX, FIRMWARE, END_SYSEX], LATE_BOOT, is_up)
            }
            heard => heard,
        }?;
        self.prepare(line)
    }

    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        inputs
            .iter()
            .map(|&input| self.read_pin(line, input))
            .collect()
    }

    fn write(
        &mut self,
        line: &mut Line,
        outputs: &[(usize, f64)],
    ) -> Vec<Result<Receipt, Trouble>> {
        outputs
            .iter()
            .map(|&(output, raw)| self.write_pin(line, output, raw))
            .collect()
    }
}
