//! Asking a device what an output is set to, where it does not acknowledge the command that sets it.

use super::dialogue::Dialogue;
use super::preset::Preset;
use super::template::Template;
use crate::io::polled::{LONGEST_BUSY_TIME, Receipt, Trouble};
use crate::io::serial::Line;
use crate::io::{ChannelSettings, clock};
use crate::settings::{Invalid, require, rounded};
use std::time::Duration;
use tracing::warn;

/// A device rounds to its own steps, which on the coarsest supplies are about this share of the range.
const ROUNDING: f64 = 0.01;
/// A small output that was left on must not pass for the safe one, which is a round number.
const SAFE_ROUNDING: f64 = 0.001;
/// One request may be lost by chance.
const DROPS_THAT_SHOW_A_HABIT: u32 = 2;
/// While a device keeps taking its values, it is asked only this often. A faster loop repeats its output at every
/// sample anyway, and a slow line has no time for more. The safe value is always asked for.
pub const ASK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct ReadBack {
    pub request: String,
    /// With none, the reply starts with the number.
    reply: Option<Template>,
    /// The width of the output's range, its safe value, and what the last digit of its command is worth.
    span: f64,
    safe: f64,
    last_digit: f64,
    dropped_in_a_row: u32,
    knowledge: Knowledge,
    /// Until then, on the monotonic clock, the last answer stands.
    trusted_until: Duration,
}

/// Whether the device knows the request. That of a preset is only the family's usual one.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Knowledge {
    Assumed,
    Known,
    Lacking,
}

impl ReadBack {
    /// `command` sets the output. There is none for an output that has a `reply`, unless it is asked for.
    pub fn new(
        settings: &ChannelSettings,
        command: &Template,
        preset: Option<Preset>,
    ) -> Result<Option<Self>, Invalid> {
        let given = settings.read_back.as_deref();
        require(
            given.is_some() || settings.read_back_reply.is_none(),
            "read_back",
            "is missing; `read_back_reply` is the answer to it",
        )?;
        let usual = preset
            .filter(|_| settings.reply.is_none())
            .and_then(|preset| preset.read_back(command));
        let Some(request) = given
            .map(String::from)
            .or(usual)
            .filter(|request| !request.is_empty())
        else {
            return Ok(None);
        };
        super::check_command(&request, "read_back")?;
        let reply = settings
            .read_back_reply
            .as_deref()
            .map(Template::parse)
            .transpose();
        let reply = reply.map_err(|problem| Invalid::new("read_back_reply", problem))?;
        require(
            reply.as_ref().is_none_or(Template::has_number),
            "read_back_reply",
            "needs {} where the number is",
        )?;
        let [one_end, other_end] = settings.scale(None).0;
        Ok(Some(Self {
            request,
            reply,
            span: (one_end - other_end).abs(),
            safe: settings.safe_raw(None),
            last_digit: command.last_digit(),
            dropped_in_a_row: 0,
            knowledge: if given.is_some() {
                Knowledge::Known
            } else {
                Knowledge::Assumed
            },
            trusted_until: Duration::ZERO,
        }))
    }

    /// The next value is asked for, however lately the last one was.
    pub fn distrust(&mut self) {
        self.trusted_until = Duration::ZERO;
    }

    /// Whether the device still has `value`, as it has not after a restart. In doubt it has not.
    pub fn still_has(&mut self, dialogue: &mut Dialogue, line: &mut Line, value: f64) -> bool {
        self.ask(dialogue, line)
            .is_ok_and(|held| held.is_none_or(|held| self.is_near(held, value)))
    }

    /// Whether the device has `value`, which it has just been sent.
    pub fn confirm(
        &mut self,
        dialogue: &mut Dialogue,
        line: &mut Line,
        value: f64,
    ) -> Result<Receipt, Trouble> {
        if clock::now() < self.trusted_until {
            return Ok(Receipt::Confirmed);
        }
        let asked = self
            .ask(dialogue, line)
            .map_err(|trouble| match self.knowledge {
                Knowledge::Assumed => trouble.reworded(|words| {
                    format!("{words}; if it never answers, set read_back = \"\"")
                }),
                _ => trouble,
            });
        let Some(held) = asked? else {
            return Ok(Receipt::Unconfirmable(format!(
                "it does not answer {:?}, so nothing shows that it takes its output; set `read_back` to a request \
                 that it knows",
                self.request
            )));
        };
        if !self.is_near(held, value) {
            dialogue.interrupt();
            return Err(Trouble::Exchange(format!(
                "the output was set to {}, but {:?} gives {held}; raise `pause` if it drops commands, and check \
                 `setup` and its own limits and steps",
                rounded(value),
                self.request
            )));
        }
        self.trusted_until = clock::now() + ASK_EVERY;
        Ok(Receipt::Confirmed)
    }

    fn is_near(&self, held: f64, value: f64) -> bool {
        let share = if value == self.safe {
            SAFE_ROUNDING
        } else {
            ROUNDING
        };
        (held - value).abs() <= (share * self.span).max(self.last_digit / 2.0)
    }

    /// A device that drops the first request time after time is busy for longer than the pause.
    fn count_dropped_request(
        &mut self,
        dialogue: &mut Dialogue,
        line: &mut Line,
        was_dropped: bool,
    ) {
        self.dropped_in_a_row = if was_dropped {
            self.dropped_in_a_row + 1
        } else {
            0
        };
        if self.dropped_in_a_row != DROPS_THAT_SHOW_A_HABIT || dialogue.pause >= LONGEST_BUSY_TIME {
            return;
        }
        // A device that is only late has answered the first request, and goes on to answer the second.
        let deadline = clock::now() + 2 * line.settings.timeout;
        if line.receive(&mut Vec::new(), deadline) == Ok(false) {
            warn!(
                port = line.settings.port,
                "the device drops a command that comes too soon, so it now gets a pause of {LONGEST_BUSY_TIME:?}; \
                 set `pause` to what it needs, and `sample_time` to suit"
            );
            dialogue.pause = LONGEST_BUSY_TIME;
        }
    }

    /// `None` from a device that is there, but does not know the request.
    fn ask(&mut self, dialogue: &mut Dialogue, line: &mut Line) -> Result<Option<f64>, Trouble> {
        if self.knowledge == Knowledge::Lacking {
            return Ok(None);
        }
        dialogue.settle_patiently(line)?;
        // A device that is still busy drops the first request. The second comes after the long silence of a timeout.
        let first = self.ask_once(dialogue, line);
        let first_failed = matches!(first, Err(Trouble::Exchange(_)));
        let held = if first_failed {
            self.ask_once(dialogue, line)
        } else {
            first
        };
        self.count_dropped_request(dialogue, line, first_failed && held.is_ok());
        if self.knowledge == Knowledge::Known || !matches!(held, Err(Trouble::Exchange(_))) {
            return held.map(Some);
        }
        // It may only have been switched off, so it is asked once more when it has shown that it is there.
        dialogue.settle_patiently(line)?;
        clock::sleep_until(clock::now() + line.settings.timeout);
        match self.ask_once(dialogue, line) {
            Err(Trouble::Exchange(_)) => {
                self.knowledge = Knowledge::Lacking;
                Ok(None)
            }
            held => held.map(Some),
        }
    }

    fn ask_once(&mut self, dialogue: &mut Dialogue, line: &mut Line) -> Result<f64, Trouble> {
        let reply = dialogue.ask(line, &self.request)?;
        let held = match &self.reply {
            Some(template) => template.read(&reply),
            None => leading_number(&reply),
        };
        let held = held.ok_or_else(|| {
            dialogue.wrong_reply(&self.request, &reply, "`read_back` and `read_back_reply`")
        })?;
        self.knowledge = Knowledge::Known;
        Ok(held)
    }
}

/// A unit may follow it, or a channel's number, or the stray letter that some Korad supplies add.
fn leading_number(reply: &str) -> Option<f64> {
    let word = reply.split(' ').next().filter(|_| !reply.contains('|'))?;
    let number = word.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    number.parse().ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::leading_number;

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_reply_gives_the_number_that_it_starts_with(value in -1e4..1e4f64, tail in "(|V|K| 1| V)", words in "[A-Za-z ]{0,8}") {
            assert_eq!(leading_number(&format!("{value}{tail}")), Some(value));
            assert_eq!(leading_number(&format!("{value:+E}{tail}")), Some(value));
            assert_eq!(leading_number(&format!("{value} | {value}")), None);
            assert_eq!(leading_number(&words), None);
        }
    }
}
