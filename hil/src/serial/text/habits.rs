//! What real instruments do besides answering: they are busy, want to be told first, and give back their settings.

use super::{Form, TextDevice, split};
use std::time::Duration;

#[derive(Default)]
pub struct Habits {
    busy: Duration,
    /// Until then it drops every command.
    busy_until: Duration,
    /// The command that it needs first, and whether it has had it since its power came on.
    needed: Option<String>,
    pub has_needed: bool,
    pub has_parity_bit: bool,
    pub broken_sensor: Option<String>,
    /// Requests with a fixed reply.
    pub fixed: Vec<(String, String)>,
    /// Requests for the value of a command: that command's place, and the form of the reply.
    pub read_backs: Vec<(String, usize, Form)>,
}

impl Habits {
    /// Whether a command that comes now is carried out.
    pub fn admit(&mut self, command: &str, now: Duration) -> bool {
        if now < self.busy_until {
            return false;
        }
        self.busy_until = now + self.busy;
        self.has_needed |= self.needed.as_ref().is_none_or(|needed| needed == command);
        self.has_needed
    }
}

/// The eighth bit that gives a character of seven an even number of ones.
pub fn even_parity(byte: u8) -> u8 {
    ((byte & 0x7F).count_ones() as u8 & 1) << 7
}

impl TextDevice {
    /// It drops a command that comes within that time of the last one that it took, as many supplies do.
    pub fn busy_for(mut self, time: Duration) -> Self {
        self.habits.busy = time;
        self
    }

    /// After its power comes on it ignores everything until it gets this command, as a 34401A needs `SYST:REM`.
    pub fn needing(mut self, command: &str) -> Self {
        self.habits.needed = Some(command.into());
        self
    }

    /// It is a 7E1 instrument as a port with eight data bits sees it.
    pub fn with_parity_in_the_eighth_bit(mut self) -> Self {
        self.habits.has_parity_bit = true;
        self
    }

    /// This text takes the place of the number while a sensor is broken.
    pub fn showing_a_broken_sensor_as(mut self, text: &str) -> Self {
        self.habits.broken_sensor = Some(text.into());
        self
    }

    /// It always gives that reply to that request.
    pub fn answering(mut self, request: &str, reply: &str) -> Self {
        self.habits.fixed.push((request.into(), reply.into()));
        self
    }

    /// `request` gives what that output is set to, as a bare number or at the `{}` of `reply`.
    pub fn with_read_back(mut self, output: usize, request: &str, reply: Option<&str>) -> Self {
        let read_back = (
            request.into(),
            self.outputs[output],
            split(reply.unwrap_or("{}")),
        );
        self.habits.read_backs.insert(0, read_back);
        self
    }

    /// It does not say what its outputs are set to.
    pub fn without_read_back(mut self) -> Self {
        self.habits.read_backs.clear();
        self
    }
}
