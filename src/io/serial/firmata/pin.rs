//! A channel on a pin, and its check against what the board says that it can do.

use crate::io::Role;
use crate::io::device::Demand;
use crate::io::polled::Trouble;
use crate::settings::{Invalid, require, require_within};
use tracing::warn;

/// Raw values are those of an Uno, whatever the board's resolution.
pub const ANALOG_FULL: f64 = 1023.0;
const PWM_FULL: f64 = 255.0;
/// Only the ESP8266 advertises this many bits of PWM, and since version 3.0 of its Arduino core it takes 8.
const ESP8266_PWM_BITS: u8 = 10;
const MOST_BITS: u8 = 20;

/// The values are Firmata's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    DigitalIn = 0,
    DigitalOut = 1,
    Analog = 2,
    Pwm = 3,
}

#[derive(Clone, Debug)]
pub struct Pin {
    pub name: String,
    pub mode: Mode,
    /// The analog channel, or the pin.
    pub number: u8,
    /// The board's largest value on it, once it has told.
    pub top: u32,
    /// What an output was last set to.
    pub value: u32,
    /// The resolution of its PWM, if that is not what the board advertises.
    pwm_bits: Option<u8>,
    safe_is_off: bool,
}

/// The board's answers about its pins.
pub struct Board<'a> {
    /// For each pin, pairs of a mode and its resolution.
    pub capabilities: Vec<&'a [u8]>,
    /// For each pin, its analog channel.
    pub channels: &'a [u8],
}

impl Pin {
    pub fn new(demand: &Demand) -> Result<Self, Invalid> {
        let is_input = demand.role == Role::Input;
        let (forms, words) = if is_input {
            (
                [
                    ("A", Mode::Analog, 16, ANALOG_FULL),
                    ("D", Mode::DigitalIn, 128, 1.0),
                ],
                "an input must be an analog pin, as in \"A0\", or a digital one, as in \"D7\"",
            )
        } else {
            (
                [
                    ("pwm:", Mode::Pwm, 128, PWM_FULL),
                    ("D", Mode::DigitalOut, 128, 1.0),
                ],
                "an output must be a PWM pin, as in \"pwm:3\", or a digital one, as in \"D7\"",
            )
        };
        let parsed = forms.into_iter().find_map(|(prefix, mode, count, full)| {
            demand
                .channel
                .strip_prefix(prefix)?
                .parse::<u8>()
                .ok()
                .filter(|&number| number < count)
                .map(|number| (mode, number, full))
        });
        let (mode, number, full) = parsed.ok_or_else(|| Invalid::new("channel", words))?;
        let fits = demand
            .settings
            .raw
            .is_none_or(|raw| raw.iter().all(|end| (0.0..=full).contains(end)));
        require(
            fits || is_input,
            "raw",
            format_args!("must be from 0 to {full} on this pin"),
        )?;
        let pwm_bits = demand.settings.pwm_bits;
        require(
            pwm_bits.is_none() || mode == Mode::Pwm,
            "pwm_bits",
            "is only for a PWM pin",
        )?;
        require_within(pwm_bits.map(f64::from), 1.0, MOST_BITS.into(), "pwm_bits")?;
        Ok(Self {
            name: demand.channel.into(),
            mode,
            number,
            top: 1,
            value: 0,
            pwm_bits,
            safe_is_off: demand.settings.safe_raw(Some([0.0, full])) == 0.0,
        })
    }

    /// Its largest raw value.
    pub fn full(&self) -> f64 {
        match self.mode {
            Mode::Analog => ANALOG_FULL,
            Mode::Pwm => PWM_FULL,
            Mode::DigitalIn | Mode::DigitalOut => 1.0,
        }
    }

    /// Takes its resolution from the board, and returns the board's number for it.
    pub fn find_on(&mut self, board: &Board) -> Result<usize, Trouble> {
        let resolution = |physical: usize| {
            let mut modes = board.capabilities.get(physical)?.chunks_exact(2);
            modes
                .find(|pair| pair[0] == self.mode as u8)
                .map(|pair| pair[1])
        };
        let physical = if self.mode == Mode::Analog {
            board
                .channels
                .iter()
                .position(|&channel| channel == self.number)
        } else {
            Some(self.number.into())
        };
        let Some((physical, bits)) =
            physical.and_then(|physical| Some((physical, resolution(physical)?)))
        else {
            let able =
                (0..board.capabilities.len()).filter(|&physical| resolution(physical).is_some());
            let channel = |physical: usize| {
                board
                    .channels
                    .get(physical)
                    .filter(|_| self.mode == Mode::Analog)
            };
            let able: Vec<usize> = able
                .map(|physical| channel(physical).map_or(physical, |&c| c.into()))
                .collect();
            return Err(Trouble::Mismatch(format!(
                "this board has no {}; the numbers that it has for that use are {able:?}",
                self.name
            )));
        };
        self.top = (1 << self.true_bits(bits)?.clamp(1, MOST_BITS)) - 1;
        self.value = 0;
        Ok(physical)
    }

    /// In doubt it takes the fewer bits, with which a heater gets too little and never too much.
    fn true_bits(&mut self, advertised: u8) -> Result<u8, Trouble> {
        if self.mode == Mode::Pwm && advertised == ESP8266_PWM_BITS && self.pwm_bits.is_none() {
            let doubt = format!(
                "{} advertises 10 bits, as an ESP8266 does, which since core 3.0 takes only 8; set `pwm_bits` to 8, \
                 or to 10 for an older core",
                self.name
            );
            if !self.safe_is_off {
                return Err(Trouble::Mismatch(doubt));
            }
            warn!("{doubt}; going on with 8");
            self.pwm_bits = Some(8);
        }
        Ok(self.pwm_bits.unwrap_or(advertised))
    }
}
