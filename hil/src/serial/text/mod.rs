//! Devices that take text: the TCLab, SCPI instruments, Korad supplies, DCON modules, and any
//! other that is described by its requests and replies.

mod habits;
mod host_watchdog;

use super::Instrument;
use habits::{Habits, even_parity};
use host_watchdog::Module;
use std::collections::BTreeMap;
use std::time::Duration;

/// With no terminator, a request has ended after this much silence.
const SILENCE: Duration = Duration::from_millis(8);

/// A line as the text before its value, and the text after that if it has one.
type Form = (String, Option<String>);

fn split(text: &str) -> Form {
    match (text.find('{'), text.find('}')) {
        (Some(open), Some(close)) if open < close => {
            (text[..open].into(), Some(text[close + 1..].into()))
        }
        _ => (text.into(), None),
    }
}

#[derive(Clone, Debug)]
struct Command {
    request: Form,
    reply: Option<Form>,
    value: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Make {
    Tclab,
    Scpi,
    Korad,
    Dcon,
    Other,
}

pub struct TextDevice {
    make: Make,
    terminator: String,
    commands: Vec<Command>,
    /// Places in `commands`.
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    pending: Vec<u8>,
    last_byte: Duration,
    habits: Habits,
    /// The DCON modules that have outputs, by address.
    modules: BTreeMap<String, Module>,
}

/// A channel's name or request, and its reply if that is not the usual one.
type Channel<'a> = (&'a str, Option<&'a str>);

impl TextDevice {
    /// `make` is `tclab`, `scpi`, `korad`, `dcon` or anything else; `terminator` overrides the make's own.
    pub fn new(
        make: &str,
        terminator: Option<&str>,
        inputs: &[Channel],
        outputs: &[Channel],
    ) -> Self {
        let (make, usual) = match make {
            "tclab" => (Make::Tclab, "\r\n"),
            "scpi" => (Make::Scpi, "\n"),
            "korad" => (Make::Korad, ""),
            "dcon" => (Make::Dcon, "\r"),
            _ => (Make::Other, "\n"),
        };
        let terminator = terminator.unwrap_or(usual).into();
        let mut this = Self {
            make,
            terminator,
            commands: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            pending: Vec::new(),
            last_byte: Duration::ZERO,
            habits: Habits::default(),
            modules: BTreeMap::new(),
        };
        this.inputs = inputs
            .iter()
            .map(|channel| this.add(*channel, true))
            .collect();
        this.outputs = outputs
            .iter()
            .map(|channel| this.add(*channel, false))
            .collect();
        this.add_usual_read_backs();
        this.add_modules();
        if make == Make::Tclab {
            for (name, is_input) in [
                ("T1", true),
                ("T2", true),
                ("Q1", false),
                ("Q2", false),
                ("P1", false),
                ("P2", false),
                ("LED", false),
            ] {
                this.add((name, None), is_input);
            }
        }
        this
    }

    fn add(&mut self, (name, reply): Channel, is_input: bool) -> usize {
        let quantity = ["voltage", "current", "resistance", "temperature"]
            .iter()
            .position(|&known| known == name);
        let request = match (self.make, quantity, is_input) {
            (Make::Scpi, Some(i), true) => format!("MEAS:{}?", ["VOLT", "CURR", "RES", "TEMP"][i]),
            (Make::Scpi, Some(i), false) => format!("{} {{}}", ["VOLT", "CURR", "RES", "TEMP"][i]),
            (Make::Korad, Some(i), true) => format!("{}OUT1?", if i == 0 { 'V' } else { 'I' }),
            (Make::Korad, Some(i), false) => format!("{}SET1:{{}}", if i == 0 { 'V' } else { 'I' }),
            (Make::Dcon, ..) if name.len() == 4 && name.contains(':') => {
                format!(
                    "#{}{}",
                    name.replace(':', "").to_uppercase(),
                    if is_input { "" } else { "{}" }
                )
            }
            (Make::Tclab, _, false) => format!("{name} {{}}"),
            _ => name.into(),
        };
        let usual_reply = match (self.make, is_input) {
            (Make::Dcon, _) if request != name => Some(if is_input { ">{}" } else { ">" }),
            (Make::Tclab, _) | (_, true) => Some("{}"),
            _ => None,
        };
        let command = Command {
            request: split(&request),
            reply: reply.or(usual_reply).map(split),
            value: 0.0,
        };
        self.commands
            .iter()
            .position(|known| known.request == command.request)
            .unwrap_or_else(|| {
                self.commands.push(command);
                self.commands.len() - 1
            })
    }

    /// A reply in that form, with the value as this make writes it.
    fn reply(&self, (before, after): &Form, value: f64) -> String {
        let Some(after) = after else {
            return before.clone();
        };
        let number = match (self.make, &self.habits.broken_sensor) {
            (_, Some(text)) if value.is_nan() => text.clone(),
            (Make::Tclab, _) => format!("{:.2}", if value.is_nan() { -50.0 } else { value }),
            (Make::Scpi, _) => format!("{:+.6E}", if value.is_nan() { 9.9e37 } else { value }),
            (Make::Korad, _) => format!("{value:05.2}"),
            (Make::Dcon, _) if value.is_nan() => "+9999".into(),
            (Make::Dcon, _) => format!("{value:+07.3}"),
            (Make::Other, _) => format!("{value:.4}"),
        };
        format!("{before}{number}{after}")
    }

    /// A supply gives back a setting when its command ends in `?` in place of the value.
    fn add_usual_read_backs(&mut self) {
        for &place in self
            .outputs
            .iter()
            .filter(|_| matches!(self.make, Make::Scpi | Make::Korad))
        {
            let header = self.commands[place].request.0.trim_end_matches([' ', ':']);
            self.habits
                .read_backs
                .push((format!("{header}?"), place, split("{}")));
        }
    }

    fn answer(&mut self, request: &str, now: Duration) -> Option<String> {
        let make = self.make;
        if !self.habits.admit(request, now) {
            return None;
        }
        if let Some(request) = request.strip_prefix('~').filter(|_| make == Make::Dcon) {
            return self.answer_for_watchdog(request, now);
        }
        if self.is_ignored_after_a_trip(request) {
            return Some("!".into());
        }
        let matched = |(place, command): (usize, &Command)| {
            let rest = request.strip_prefix(command.request.0.as_str())?;
            match &command.request.1 {
                None => rest.is_empty().then_some((place, command.value)),
                Some(after) => Some((
                    place,
                    rest.strip_suffix(after.as_str())?.trim().parse().ok()?,
                )),
            }
        };
        if let Some((place, value)) = self.commands.iter().enumerate().find_map(matched) {
            let command = &mut self.commands[place];
            let is_limited = make == Make::Tclab && command.request.1.is_some();
            let top = if request.starts_with('P') {
                255.0
            } else {
                100.0
            };
            command.value = if is_limited {
                value.clamp(0.0, top)
            } else {
                value
            };
            let command = &self.commands[place];
            return Some(self.reply(command.reply.as_ref()?, command.value));
        }
        if let Some((_, place, form)) = self
            .habits
            .read_backs
            .iter()
            .find(|known| known.0 == request)
        {
            return Some(self.reply(form, self.commands[*place].value));
        }
        if let Some((_, reply)) = self.habits.fixed.iter().find(|known| known.0 == request) {
            return Some(reply.clone());
        }
        match (make, request) {
            (Make::Tclab, "VER") => Some("TCLab Firmware 2.0.1 Arduino Uno".into()),
            (Make::Tclab, "R1" | "R2") => {
                let heater = self
                    .commands
                    .iter()
                    .find(|command| command.request.0 == format!("Q{} ", &request[1..]))?;
                Some(self.reply(&split("{}"), heater.value))
            }
            (Make::Tclab, _) => {
                self.reset();
                (request == "X").then(|| "Stop".into())
            }
            (Make::Scpi, "*IDN?") => Some("DEADTIME,EMULATOR,0,1".into()),
            (Make::Korad, "*IDN?") => Some("KORAD KA3005P V5.8".into()),
            _ => None,
        }
    }
}

impl Instrument for TextDevice {
    fn exchange(&mut self, bytes: &[u8], now: Duration) -> Vec<u8> {
        self.watch(now);
        if !bytes.is_empty() {
            self.last_byte = now;
        } else if self.terminator.is_empty()
            && !self.pending.is_empty()
            && now > self.last_byte + SILENCE
        {
            self.pending.push(b'\n');
        }
        let is_whole =
            |byte: &&u8| !self.habits.has_parity_bit || even_parity(**byte) == **byte & 0x80;
        self.pending.extend(bytes.iter().filter(is_whole));
        let ended = self
            .pending
            .iter()
            .rposition(|byte| b"\r\n".contains(byte))
            .map_or(if self.pending.len() > 1024 { 1024 } else { 0 }, |end| {
                end + 1
            });
        let text =
            String::from_utf8_lossy(&self.pending.drain(..ended).collect::<Vec<u8>>()).into_owned();
        let requests = text
            .split(['\r', '\n'])
            .filter(|request| !request.is_empty());
        let replies = requests
            .filter_map(|request| Some(self.answer(request, self.last_byte)? + &self.terminator));
        let mut replies = replies.collect::<String>().into_bytes();
        if self.habits.has_parity_bit {
            replies
                .iter_mut()
                .for_each(|byte| *byte |= even_parity(*byte));
        }
        replies
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        self.commands[self.inputs[input]].value = raw;
    }

    fn output(&self, output: usize) -> f64 {
        self.commands[self.outputs[output]].value
    }

    fn reset(&mut self) {
        self.habits.has_needed = false;
        self.commands
            .iter_mut()
            .filter(|command| command.request.1.is_some())
            .for_each(|command| command.value = 0.0);
    }
}
