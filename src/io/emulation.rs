//! What stands in for a device in a HIL run. The emulators themselves are the `hil` crate's.

use deadtime_hil::ethercat::Segment;
use deadtime_hil::kernel::MadeUpChip;
use deadtime_hil::serial::Instrument;
use std::time::Duration;

pub struct Emulation {
    pub emulator: Emulator,
    pub line: LineBehaviour,
}

/// How a kind of device behaves on its line, also when things go wrong.
#[derive(Clone, Copy)]
pub struct LineBehaviour {
    /// Whether the device is its own port, and does not sit behind an adapter that stays when its power goes.
    pub is_own_port: bool,
    /// Whether it may have to tell the end of a request by a short silence.
    pub listens_for_silence: bool,
    /// Damages a reply in a way that the protocol can notice, given a random place in it and a random bit.
    pub damage: fn(&mut Vec<u8>, usize, u8),
    /// How long every reply takes.
    pub delay: Duration,
    /// A TCP connection is closed once it has been idle for this long.
    pub idle_close: Option<Duration>,
}

impl Default for LineBehaviour {
    fn default() -> Self {
        Self {
            is_own_port: false,
            listens_for_silence: false,
            damage: |reply, _, _| reply.clear(),
            delay: Duration::ZERO,
            idle_close: None,
        }
    }
}

/// Inputs and outputs are numbered as the device's plan numbers them.
pub enum Emulator {
    /// With each channel's terminal, and its number there.
    Segment {
        segment: Segment,
        inputs: Vec<(usize, usize)>,
        outputs: Vec<(usize, usize)>,
        /// Whether each input is a temperature in tenths of a degree, whatever its terminal shows.
        in_tenths: Vec<bool>,
    },
    Instrument(Box<dyn Instrument>),
    Chip(MadeUpChip),
}

impl Emulator {
    pub fn set_input(&mut self, input: usize, raw: f64) {
        match self {
            Self::Instrument(instrument) => instrument.set_input(input, raw),
            Self::Chip(chip) => chip.set_input(input, raw),
            Self::Segment {
                segment,
                inputs,
                in_tenths,
                ..
            } => {
                let (terminal, channel) = inputs[input];
                let terminal = &mut segment.terminals[terminal];
                let in_hundredths = in_tenths[input] && terminal.shows_hundredths(channel);
                let raw = if in_hundredths { 10.0 * raw } else { raw };
                // Past full scale a terminal flags its value, as it does for a broken wire.
                let digits =
                    (raw.round().abs() <= f64::from(i16::MAX)).then_some(raw.round() as i16);
                terminal.set_input(channel, digits);
            }
        }
    }

    pub fn output(&self, output: usize) -> f64 {
        match self {
            Self::Instrument(instrument) => instrument.output(output),
            Self::Chip(chip) => chip.output(output),
            Self::Segment {
                segment, outputs, ..
            } => segment.terminals[outputs[output].0]
                .output(outputs[output].1)
                .into(),
        }
    }

    pub fn power_cycle(&mut self) {
        match self {
            Self::Instrument(instrument) => instrument.reset(),
            Self::Chip(chip) => chip.power_cycle(),
            Self::Segment { segment, .. } => segment.power_cycle(),
        }
    }

    /// What goes back for the bytes that came; either may be none.
    pub fn exchange(&mut self, mut bytes: Vec<u8>, now: Duration) -> Vec<u8> {
        match self {
            Self::Instrument(instrument) => instrument.exchange(&bytes, now),
            Self::Chip(_) => Vec::new(),
            Self::Segment { segment, .. } => {
                if segment.process(&mut bytes, now) {
                    bytes
                } else {
                    Vec::new()
                }
            }
        }
    }
}
