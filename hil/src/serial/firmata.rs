//! An Arduino Uno with StandardFirmata 2.5, after the Firmata protocol's documents.

use super::Instrument;
use std::time::Duration;

const PINS: usize = 20;
const FIRST_ANALOG: usize = 14;
const PWM_PINS: [usize; 6] = [3, 5, 6, 9, 10, 11];
const INPUT: u8 = 0;
const OUTPUT: u8 = 1;
const ANALOG: u8 = 2;
const PWM: u8 = 3;

pub struct Uno {
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    /// What is wired to each pin.
    levels: [u16; PINS],
    modes: [u8; PINS],
    states: [u16; PINS],
    reports_analog: [bool; PINS - FIRST_ANALOG],
    /// The last bits reported of each port whose reports are on.
    reported_ports: [Option<u8>; 3],
    interval: Duration,
    next_report: Duration,
    booting: bool,
    message: Vec<u8>,
    is_configurable: bool,
    is_esp8266: bool,
}

impl Uno {
    /// Channels are `A0`, `D7` or `pwm:3`.
    pub fn new(inputs: &[&str], outputs: &[&str]) -> Result<Self, String> {
        let pin = |channel: &&str| {
            let number: Option<usize> = channel
                .trim_start_matches(|c: char| !c.is_ascii_digit())
                .parse()
                .ok();
            let pin = number.map(|number| {
                number.saturating_add(if channel.starts_with('A') {
                    FIRST_ANALOG
                } else {
                    0
                })
            });
            pin.filter(|&pin| pin < PINS)
                .ok_or_else(|| format!("an Uno has no {channel}"))
        };
        Ok(Self::booted(
            inputs.iter().map(pin).collect::<Result<_, _>>()?,
            outputs.iter().map(pin).collect::<Result<_, _>>()?,
            [0; PINS],
        ))
    }

    fn booted(inputs: Vec<usize>, outputs: Vec<usize>, levels: [u16; PINS]) -> Self {
        Self {
            inputs,
            outputs,
            levels,
            modes: std::array::from_fn(|pin| if pin >= FIRST_ANALOG { ANALOG } else { OUTPUT }),
            states: [0; PINS],
            reports_analog: Default::default(),
            reported_ports: [None; 3],
            interval: Duration::from_millis(19),
            next_report: Duration::ZERO,
            booting: true,
            message: Vec::new(),
            is_configurable: false,
            is_esp8266: false,
        }
    }

    /// It runs ConfigurableFirmata, which gives 0 as the state of every PWM pin.
    pub fn with_configurable_firmata(self) -> Self {
        Self {
            is_configurable: true,
            ..self
        }
    }

    /// Like an ESP8266 since core 3.0, it advertises 10 bits of PWM, but is fully on from 255.
    pub fn with_esp8266_pwm(self) -> Self {
        Self {
            is_esp8266: true,
            ..self
        }
    }

    /// Pairs of mode and resolution. Pins 0 and 1 are the serial port.
    fn capabilities(&self, pin: usize) -> Vec<u8> {
        let modes = [
            (pin >= 2, [INPUT, 1]),
            (pin >= 2, [OUTPUT, 1]),
            (pin >= FIRST_ANALOG, [ANALOG, 10]),
            (
                PWM_PINS.contains(&pin),
                [PWM, if self.is_esp8266 { 10 } else { 8 }],
            ),
        ];
        modes
            .into_iter()
            .filter(|mode| mode.0)
            .flat_map(|mode| mode.1)
            .collect()
    }

    fn analog_report(&self, channel: usize) -> Vec<u8> {
        let level = self.levels[FIRST_ANALOG + channel];
        vec![0xE0 | channel as u8, level as u8 & 0x7F, (level >> 7) as u8]
    }

    fn port_bits(&self, port: usize) -> u8 {
        (8 * port..PINS.min(8 * port + 8))
            .map(|pin| u8::from(self.modes[pin] == INPUT && self.levels[pin] != 0) << (pin % 8))
            .sum()
    }

    fn digital_report(&mut self, port: usize) -> Vec<u8> {
        let bits = *self.reported_ports[port].insert(self.port_bits(port));
        vec![0x90 | port as u8, bits & 0x7F, bits >> 7]
    }

    fn firmware(&self) -> Vec<u8> {
        let name = if self.is_configurable {
            "ConfigurableFirmata"
        } else {
            "StandardFirmata.ino"
        };
        [0xF0, 0x79, 2, 5]
            .into_iter()
            .chain(name.bytes().flat_map(|letter| [letter, 0]))
            .chain([0xF7])
            .collect()
    }

    /// A write to a pin in another mode is ignored.
    fn set(&mut self, pin: usize, mode: u8, value: u16) {
        if self.modes.get(pin) == Some(&mode) {
            self.states[pin] = value;
        }
    }

    /// The reply to a whole message; `None` while it is not yet whole.
    fn obey(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let low_bits = usize::from(message[0] & 0x0F);
        let value = |low: u8, high: u8| u16::from(low) | u16::from(high) << 7;
        let sysex = |data: Vec<u8>| Some([vec![0xF0], data, vec![0xF7]].concat());
        match *message {
            [0xF9] => return Some(vec![0xF9, 2, 5]),
            [0xFF] => {
                self.reset();
                self.booting = false;
            }
            [0xE0..=0xEF, low, high] => self.set(low_bits, PWM, value(low, high)),
            [0x90..=0x9F, low, high] => (0..8)
                .for_each(|bit| self.set(8 * low_bits + bit, OUTPUT, value(low, high) >> bit & 1)),
            [0xF5, pin, on] => self.set(pin.into(), OUTPUT, on.into()),
            [0xF4, pin, mode]
                if usize::from(pin) < PINS
                    && self
                        .capabilities(pin.into())
                        .chunks(2)
                        .any(|pair| pair[0] == mode) =>
            {
                self.modes[usize::from(pin)] = mode;
                self.states[usize::from(pin)] = 0;
                if let Some(channel) = usize::from(pin).checked_sub(FIRST_ANALOG) {
                    self.reports_analog[channel] = mode == ANALOG;
                }
            }
            [0xC0..=0xC5, on] => {
                self.reports_analog[low_bits] = on != 0;
                return Some(if on != 0 {
                    self.analog_report(low_bits)
                } else {
                    Vec::new()
                });
            }
            [0xD0..=0xD2, 0] => self.reported_ports[low_bits] = None,
            [0xD0..=0xD2, _] => return Some(self.digital_report(low_bits)),
            [0xF0, 0x79, 0xF7] => return Some(self.firmware()),
            [0xF0, 0x6B, 0xF7] => {
                return sysex(
                    [0x6C]
                        .into_iter()
                        .chain(
                            (0..PINS).flat_map(|pin| [self.capabilities(pin), vec![0x7F]].concat()),
                        )
                        .collect(),
                );
            }
            [0xF0, 0x69, 0xF7] => {
                return sysex(
                    [0x6A]
                        .into_iter()
                        .chain((0..PINS).map(|pin| {
                            pin.checked_sub(FIRST_ANALOG)
                                .map_or(0x7F, |channel| channel as u8)
                        }))
                        .collect(),
                );
            }
            [0xF0, 0x6D, pin, 0xF7] if usize::from(pin) < PINS => {
                let is_untold = self.is_configurable && self.modes[usize::from(pin)] == PWM;
                let state = if is_untold {
                    0
                } else {
                    self.states[usize::from(pin)]
                };
                return sysex(
                    [0x6E, pin, self.modes[usize::from(pin)], state as u8 & 0x7F]
                        .into_iter()
                        .chain((state > 0x7F).then_some((state >> 7) as u8))
                        .collect(),
                );
            }
            [0xF0, 0x6F, pin, low, high, .., 0xF7] => self.set(pin.into(), PWM, value(low, high)),
            [0xF0, 0x7A, low, high, 0xF7] => {
                self.interval = Duration::from_millis(value(low, high).max(1).into())
            }
            _ => return None,
        }
        Some(Vec::new())
    }
}

impl Instrument for Uno {
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        let mut reply = if std::mem::take(&mut self.booting) {
            [vec![0xF9, 2, 5], self.firmware()].concat()
        } else {
            Vec::new()
        };
        for &byte in bytes {
            let mut message = std::mem::take(&mut self.message);
            if (byte >= 0x80 && byte != 0xF7) || message.len() > 64 {
                message.clear();
            }
            message.push(byte);
            match self.obey(&message) {
                Some(answer) => reply.extend(answer),
                None => self.message = message,
            }
        }
        for port in 0..self.reported_ports.len() {
            if self.reported_ports[port].is_some_and(|bits| bits != self.port_bits(port)) {
                reply.extend(self.digital_report(port));
            }
        }
        if now >= self.next_report {
            self.next_report = now + self.interval;
            reply.extend(
                (0..self.reports_analog.len())
                    .filter(|&channel| self.reports_analog[channel])
                    .flat_map(|channel| self.analog_report(channel)),
            );
        }
        reply
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        self.levels[self.inputs[input]] = raw.round().min(1023.0) as u16;
    }

    /// PWM has eight bits, so on an Uno 256 wraps round to 0.
    fn output(&self, output: usize) -> f64 {
        let state = self.states[self.outputs[output]];
        f64::from(if self.is_esp8266 {
            state.min(255) as u8
        } else {
            state as u8
        })
    }

    fn reset(&mut self) {
        *self = Self {
            is_configurable: self.is_configurable,
            is_esp8266: self.is_esp8266,
            ..Self::booted(
                std::mem::take(&mut self.inputs),
                std::mem::take(&mut self.outputs),
                self.levels,
            )
        };
    }
}
