//! Devices that take a line of text and answer with one: `line`, and the TCLab.

mod preset;
mod template;

pub use preset::Preset;

use super::line::MOST_BYTES;
use super::{BOOT_TIME, Line, LineSettings, Protocol, Trouble};
use crate::io::device::Demand;
use crate::io::{Role, clock};
use crate::settings::{Invalid, require};
use std::time::Duration;
use template::Template;

/// With no terminator, a reply has ended after this much silence.
const END_OF_REPLY: Duration = Duration::from_millis(30);
/// SCPI's overload and not-a-number are near 9.9e37.
const OVERLOAD: f64 = 9e37;
/// A TCLab with a loose sensor reads −50, give or take a digit or two.
const LOOSE_SENSOR: f64 = -49.0;

#[derive(Clone, Debug)]
struct Command {
    request: Template,
    reply: Option<Template>,
    sentinels: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Text {
    preset: Option<Preset>,
    terminator: String,
    start: Vec<String>,
    started: bool,
    /// Outputs that have not been set since the port was opened.
    unwritten: Vec<usize>,
    inputs: Vec<Command>,
    outputs: Vec<Command>,
    /// Whether a reply is overdue, which could pass for the next.
    owing: bool,
    /// Whether a request for the device's name is unanswered.
    name_owed: bool,
}

impl Text {
    pub fn new(
        preset: Option<Preset>,
        terminator: Option<&str>,
        start: &[String],
    ) -> Result<Self, Invalid> {
        let terminator = terminator
            .unwrap_or(preset.map_or("\n", Preset::terminator))
            .to_string();
        require(
            ["\n", "\r", "\r\n", ""].contains(&terminator.as_str()),
            "terminator",
            r#"must be "\n", "\r", "\r\n" or """#,
        )?;
        for (i, command) in start.iter().enumerate() {
            let key = format!("start[{i}]");
            require(
                !Template::parse(command)
                    .map_err(|problem| Invalid::new(&key, problem))?
                    .has_number(),
                &key,
                "has no number to fill in",
            )?;
        }
        Ok(Self {
            preset,
            terminator,
            start: start.to_vec(),
            started: false,
            unwritten: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            owing: false,
            name_owed: false,
        })
    }

    fn pause(&self) -> Duration {
        self.preset
            .map_or(Duration::ZERO, Preset::pause)
            .max(if self.terminator.is_empty() {
                END_OF_REPLY
            } else {
                Duration::ZERO
            })
    }

    fn send(&self, line: &mut Line, request: &str) -> Result<(), Trouble> {
        // The rest of a line that came unasked would look like a short reply.
        let mut unasked = line.drain()?;
        let cut_short = |bytes: &[u8]| bytes.last().is_some_and(|last| !b"\r\n".contains(last));
        let limit = clock::now() + line.settings.timeout;
        while cut_short(&unasked)
            && unasked.len() < MOST_BYTES
            && clock::now() < limit
            && line.receive(&mut unasked, clock::now() + END_OF_REPLY)?
        {}
        line.send(
            format!("{request}{}", self.terminator).as_bytes(),
            self.pause(),
        )
    }

    /// Sends `request`, and returns the whole lines that have come once `enough` is content with them.
    fn ask(
        &mut self,
        line: &mut Line,
        request: &str,
        enough: impl Fn(&[String]) -> bool,
    ) -> Result<Vec<String>, Trouble> {
        self.send(line, request)?;
        let deadline = clock::now() + line.settings.timeout;
        let mut bytes = Vec::new();
        let mut reply = Lines::default();
        while bytes.len() < MOST_BYTES && line.receive(&mut bytes, deadline)? {
            if self.terminator.is_empty() {
                line.receive_until_silent(&mut bytes, END_OF_REPLY)
                    .inspect_err(|_| self.owing = true)?;
                bytes.push(b'\n');
            }
            reply.read_on(&bytes, request);
            if enough(&reply.whole) {
                return Ok(reply.whole);
            }
        }
        self.owing = true;
        Err(Trouble::Exchange(format!(
            "no answer to {request:?} at {} baud; check `baud`, `terminator` and the cable",
            line.settings.baud
        )))
    }

    /// The device's name. It answers in order, so after that nothing older is still to come.
    fn identify(&mut self, line: &mut Line, request: &str) -> Result<String, Trouble> {
        let replies: Vec<Template> = self
            .inputs
            .iter()
            .chain(&self.outputs)
            .filter_map(|command| command.reply.clone())
            .collect();
        let is_name = |text: &String| replies.iter().all(|reply| reply.read(text).is_none());
        let mut lines = self.ask(line, request, |lines| lines.last().is_some_and(is_name))?;
        self.owing = false;
        Ok(lines.pop().unwrap_or_default())
    }

    /// Makes sure that no reply to an earlier request is still to come.
    fn settle(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if let Some(request) = self.preset.and_then(Preset::identify) {
            let asked_before = std::mem::replace(&mut self.name_owed, true);
            self.identify(line, request)?;
            if asked_before {
                // That name may have answered an earlier request, with more replies behind it.
                line.receive_until_silent(&mut Vec::new(), line.settings.timeout)
                    .inspect_err(|_| self.owing = true)?;
            }
        } else {
            line.receive_until_silent(&mut Vec::new(), 2 * line.settings.timeout)?;
        }
        self.owing = false;
        self.name_owed = false;
        Ok(())
    }

    fn carry_out(
        &mut self,
        line: &mut Line,
        command: &Command,
        value: f64,
    ) -> Result<f64, Trouble> {
        let request = command.request.fill(value);
        let Some(reply) = &command.reply else {
            return self.send(line, &request).map(|()| value);
        };
        let lines = self.ask(line, &request, |lines| !lines.is_empty())?;
        // With two lines, nothing says which is the answer.
        reply
            .read(&lines[0])
            .filter(|_| lines.len() == 1)
            .ok_or_else(|| {
                self.owing = true;
                let got: String = lines.join(" | ").chars().take(80).collect();
                Trouble::Exchange(format!(
                    "the answer to {request:?} was {got:?}; check `baud`, `channel` and `reply`"
                ))
            })
    }

    /// These commands may switch a supply on, so they wait until every output has been set.
    fn send_start(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if !self.started && self.unwritten.is_empty() {
            self.start
                .iter()
                .try_for_each(|command| self.send(line, command))?;
            self.started = true;
            self.owing |= !self.start.is_empty();
        }
        Ok(())
    }

    fn read_input(&mut self, line: &mut Line, input: usize) -> Result<f64, Trouble> {
        self.send_start(line)?;
        if self.owing {
            self.settle(line)?;
        }
        let command = self.inputs[input].clone();
        let value = self.carry_out(line, &command, 0.0)?;
        let loose = self.preset == Some(Preset::Tclab) && value <= LOOSE_SENSOR;
        Ok(
            if loose || value.abs() >= OVERLOAD || command.sentinels.contains(&value) {
                f64::INFINITY
            } else {
                value
            },
        )
    }

    fn write_output(&mut self, line: &mut Line, output: usize, value: f64) -> Result<(), Trouble> {
        let taken = self.carry_out(line, &self.outputs[output].clone(), value)?;
        // Before version 1.4.0 the sketch drops the decimals.
        if self.preset == Some(Preset::Tclab)
            && (taken - value).abs() > 0.011
            && taken != value.trunc()
        {
            self.owing = true;
            return Err(Trouble::Exchange(format!(
                "the heater was set to {value:.2}, and reports {taken}; check the cable"
            )));
        }
        Ok(())
    }
}

/// A reply that comes in pieces.
#[derive(Default)]
struct Lines {
    /// The lines that have ended, without blank ones and without an echo of the request.
    whole: Vec<String>,
    /// Where the next line begins, and how many bytes have been looked at.
    start: usize,
    seen: usize,
}

impl Lines {
    /// `bytes` is all that has come so far.
    fn read_on(&mut self, bytes: &[u8], request: &str) {
        for end in (self.seen..bytes.len()).filter(|&at| b"\r\n".contains(&bytes[at])) {
            let text = String::from_utf8_lossy(&bytes[self.start..end]);
            self.whole.extend(
                Some(text.trim())
                    .filter(|line| !line.is_empty() && *line != request)
                    .map(String::from),
            );
            self.start = end + 1;
        }
        self.seen = bytes.len();
    }
}

impl Protocol for Text {
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let settings = demand.settings;
        let is_input = demand.role == Role::Input;
        let (request, reply) = match (
            self.preset,
            self.preset
                .and_then(|preset| preset.channel(demand.channel, demand.role)),
        ) {
            (_, Some(named)) => named,
            // A TCLab switches its heaters off at a command that it does not know.
            (Some(preset), None)
                if preset == Preset::Tclab
                    || !demand.channel.contains(['?', '{', '#', '$', '@']) =>
            {
                return Err(Invalid::new(
                    "channel",
                    format_args!("must be {}", preset.names()),
                ));
            }
            _ => (demand.channel.into(), is_input.then_some("{}")),
        };
        let request =
            Template::parse(&request).map_err(|problem| Invalid::new("channel", problem))?;
        let reply = settings
            .reply
            .as_deref()
            .or(reply)
            .map(Template::parse)
            .transpose()
            .map_err(|problem| Invalid::new("reply", problem))?;
        require(
            request.has_number() != is_input,
            "channel",
            "is the request to send: an output's has {} for the value, and an input's has not",
        )?;
        require(
            !is_input || reply.as_ref().is_some_and(Template::has_number),
            "reply",
            "needs {} where the number is",
        )?;
        let is_percent = settings
            .raw
            .or(settings.range)
            .unwrap_or_default()
            .iter()
            .all(|end| (0.0..=100.0).contains(end));
        require(
            is_input || self.preset != Some(Preset::Tclab) || is_percent,
            "range",
            "must be within 0 to 100, the heater's per cent",
        )?;
        require(
            is_input || self.outputs.iter().all(|other| other.request != request),
            "channel",
            "is the output of another loop too; give each its own",
        )?;
        let commands = if is_input {
            &mut self.inputs
        } else {
            &mut self.outputs
        };
        commands.push(Command {
            request,
            reply,
            sentinels: settings.sentinels.clone().unwrap_or_default(),
        });
        Ok(None)
    }

    fn wire_time(&self, line: &LineSettings) -> Duration {
        let time = |command: &Command| {
            let reply = command
                .reply
                .as_ref()
                .map_or(0, |reply| reply.fill(100.0).len() + 2);
            let silence = if reply > 0 && self.terminator.is_empty() {
                END_OF_REPLY
            } else {
                Duration::ZERO
            };
            line.time_for(command.request.fill(100.0).len() + self.terminator.len() + reply)
                + self.pause()
                + silence
        };
        self.inputs.iter().chain(&self.outputs).map(time).sum()
    }

    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if self.preset == Some(Preset::Tclab) {
            // An Uno is still booting; a Leonardo answers at once.
            let booted = clock::now() + BOOT_TIME;
            let mut name = loop {
                match self.identify(line, "VER") {
                    Err(Trouble::Exchange(_)) if clock::now() < booted => {}
                    name => break name?,
                }
            };
            if !name.contains("TCLab") {
                // The sketch sends back a command that it does not know, such as the end of one that its boot cut short.
                name = self.identify(line, "VER").unwrap_or(name);
            }
            if !name.contains("TCLab") {
                return Err(Trouble::Mismatch(format!(
                    "the device calls itself {name:?}; upload the TCLab sketch, or check `port`"
                )));
            }
        }
        self.started = false;
        self.unwritten = (0..self.outputs.len()).collect();
        Ok(())
    }

    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        inputs
            .iter()
            .map(|&input| self.read_input(line, input))
            .collect()
    }

    fn write(&mut self, line: &mut Line, outputs: &[(usize, f64)]) -> Vec<Result<(), Trouble>> {
        let results: Vec<_> = outputs
            .iter()
            .map(|&(output, value)| self.write_output(line, output, value))
            .collect();
        self.unwritten.retain(|output| {
            !outputs
                .iter()
                .zip(&results)
                .any(|(written, result)| written.0 == *output && result.is_ok())
        });
        let started = self.send_start(line);
        results
            .into_iter()
            .map(|result| result.and(started.clone()))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(bytes: &[u8], piece: usize) -> Vec<String> {
        let mut lines = Lines::default();
        let mut so_far = Vec::new();
        for piece in bytes.chunks(piece) {
            so_far.extend(piece);
            lines.read_on(&so_far, "T1");
        }
        lines.whole
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_fragment_or_an_echo_is_no_line(cut in 0..=11usize, noise: Vec<u8>) {
            let expected: &[&str] = if cut >= 10 { &["23.45"] } else { &[] };
            assert_eq!(lines(&b"T1\r\n23.45\r\n"[..cut], 1), expected);
            assert!(lines(&noise, 1).iter().all(|line| !line.is_empty() && !line.contains(['\r', '\n'])));
            assert_eq!(lines(&noise, 1), lines(&noise, 1000));
        }
    }
}
