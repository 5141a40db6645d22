//! One output of a text device: its command, and how it is confirmed.

use super::dcon;
use super::dialogue::Dialogue;
use super::preset::Preset;
use super::read_back::{ASK_EVERY, ReadBack};
use super::template::Template;
use crate::io::polled::{Receipt, Trouble};
use crate::io::serial::Line;
use crate::io::{ChannelSettings, clock};
use crate::settings::Invalid;
use std::time::Duration;
use tracing::warn;

/// A TCLab echoes a heater's setting with two decimals.
const TCLAB_ROUNDING: f64 = 0.011;

#[derive(Clone, Debug)]
pub struct Output {
    pub command: Template,
    pub reply: Option<Template>,
    read_back: Option<ReadBack>,
    preset: Option<Preset>,
    safe: f64,
    only_on_change: bool,
    /// The value that last went well, unless the device may have restarted since.
    taken: Option<Taken>,
}

#[derive(Clone, Debug)]
struct Taken {
    value: f64,
    /// This is on the monotonic clock.
    at: Duration,
}

impl Output {
    pub fn new(
        settings: &ChannelSettings,
        command: Template,
        reply: Option<Template>,
        preset: Option<Preset>,
    ) -> Result<Self, Invalid> {
        Ok(Self {
            read_back: ReadBack::new(settings, &command, preset)?,
            command,
            reply,
            preset,
            safe: settings.safe_raw(None),
            only_on_change: settings.on_change.is_some(),
            taken: None,
        })
    }

    pub fn is_set(&self) -> bool {
        self.taken.is_some()
    }

    /// What the device holds is no longer known.
    pub fn forget(&mut self) {
        self.taken = None;
        self.read_back.iter_mut().for_each(ReadBack::distrust);
    }

    pub fn safe_command(&self) -> String {
        self.command.fill(self.safe)
    }

    /// Why it can never be confirmed, with the cure.
    pub fn unconfirmable(&self) -> Option<String> {
        (self.reply.is_none() && self.read_back.is_none()).then(|| {
            format!(
                "nothing shows that it takes {:?}; give that output a `reply` or a `read_back`",
                self.safe_command()
            )
        })
    }

    pub fn read_back_request(&self) -> Option<&str> {
        self.read_back
            .as_ref()
            .map(|read_back| read_back.request.as_str())
    }

    /// Whether it has lost its value since the last sample, if that was long enough ago for an unnoticed restart.
    pub fn shows_a_restart(&mut self, dialogue: &mut Dialogue, line: &mut Line) -> bool {
        match (&mut self.read_back, &self.taken) {
            (Some(read_back), Some(taken)) if clock::now() > taken.at + ASK_EVERY => {
                !read_back.still_has(dialogue, line, taken.value)
            }
            _ => false,
        }
    }

    pub fn write(
        &mut self,
        dialogue: &mut Dialogue,
        line: &mut Line,
        value: f64,
        is_closing: bool,
    ) -> Result<Receipt, Trouble> {
        let command = self.command.fill(value);
        let is_new = self
            .taken
            .take()
            .is_none_or(|taken| self.command.fill(taken.value) != command);
        // What cannot be confirmed is not known to have arrived, so the safe value is never left at one attempt.
        if is_new || !self.only_on_change || is_closing {
            self.send(dialogue, line, &command, value)?;
        }
        // A value that is not sent again must not be left unchecked.
        if is_new && (self.only_on_change || command == self.safe_command()) {
            self.read_back.iter_mut().for_each(ReadBack::distrust);
        }
        let receipt = match &mut self.read_back {
            Some(read_back) => read_back.confirm(dialogue, line, value)?,
            None => self
                .unconfirmable()
                .map_or(Receipt::Confirmed, Receipt::Unconfirmable),
        };
        if is_closing && self.read_back.is_some() && receipt != Receipt::Confirmed {
            // It must at least show that it is there.
            dialogue.expect_stray_reply();
            dialogue.settle_patiently(line)?;
        }
        self.taken = Some(Taken {
            value,
            at: clock::now(),
        });
        Ok(receipt)
    }

    fn send(
        &self,
        dialogue: &mut Dialogue,
        line: &mut Line,
        command: &str,
        value: f64,
    ) -> Result<(), Trouble> {
        let Some(expected) = &self.reply else {
            return dialogue.send(line, command);
        };
        let mut reply = dialogue.ask(line, command)?;
        if let Some(module) = dcon::module_of(command).filter(|_| self.preset == Some(Preset::Dcon))
            && expected.read(&reply).is_none()
            && dcon::has_tripped(module, &reply)
        {
            warn!(
                port = line.settings.port,
                "the watchdog of module {module} had tripped, and is reset"
            );
            dcon::clear_trip(dialogue, line, module)?;
            reply = dialogue.ask(line, command)?;
        }
        let echoed = expected.read(&reply);
        // Before version 1.4.0 the TCLab's sketch drops the decimals.
        let is_right = |echoed: &f64| {
            self.preset != Some(Preset::Tclab)
                || (echoed - value).abs() <= TCLAB_ROUNDING
                || *echoed == value.trunc()
        };
        echoed
            .filter(is_right)
            .map(drop)
            .ok_or_else(|| dialogue.wrong_reply(command, &reply, "`channel` and `reply`"))
    }
}
