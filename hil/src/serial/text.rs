//! Devices that take text: the TCLab, SCPI instruments, Korad supplies, DCON modules, and any
//! other that is described by its requests and replies.

use super::Instrument;
use std::time::Duration;

/// With no terminator, a request has ended after this much silence.
const SILENCE: Duration = Duration::from_millis(8);

/// A request, as the text before and after its value if it has one, and its reply in the same way.
#[derive(Clone, Debug)]
struct Command {
    request: (String, Option<String>),
    reply: Option<(String, Option<String>)>,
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
        };
        this.inputs = inputs
            .iter()
            .map(|channel| this.add(*channel, true))
            .collect();
        this.outputs = outputs
            .iter()
            .map(|channel| this.add(*channel, false))
            .collect();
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
        let split = |text: &str| match (text.find('{'), text.find('}')) {
            (Some(open), Some(close)) if open < close => (
                text[..open].to_string(),
                Some(text[close + 1..].to_string()),
            ),
            _ => (text.to_string(), None),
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

    fn number(make: Make, value: f64) -> String {
        match make {
            Make::Tclab => format!("{:.2}", if value.is_nan() { -50.0 } else { value }),
            Make::Scpi => format!("{:+.6E}", if value.is_nan() { 9.9e37 } else { value }),
            Make::Korad => format!("{value:05.2}"),
            Make::Dcon => format!("{value:+07.3}"),
            Make::Other => format!("{value:.4}"),
        }
    }

    fn answer(&mut self, request: &str) -> Option<String> {
        let make = self.make;
        for Command {
            request: (before, after),
            reply,
            value,
        } in &mut self.commands
        {
            match (request.strip_prefix(before.as_str()), after) {
                (Some(""), None) => {}
                (Some(rest), Some(after))
                    if let Some(Ok(given)) = rest
                        .strip_suffix(after.as_str())
                        .map(|number| number.trim().parse::<f64>()) =>
                {
                    *value = if make == Make::Tclab {
                        given.clamp(
                            0.0,
                            if before.starts_with('P') {
                                255.0
                            } else {
                                100.0
                            },
                        )
                    } else {
                        given
                    };
                }
                _ => continue,
            }
            let (before, after) = reply.as_ref()?;
            return Some(after.as_ref().map_or(before.clone(), |after| {
                format!("{before}{}{after}", Self::number(make, *value))
            }));
        }
        match (make, request) {
            (Make::Tclab, "VER") => Some("TCLab Firmware 2.0.1 Arduino Uno".into()),
            (Make::Tclab, "R1" | "R2") => {
                let heater = self
                    .commands
                    .iter()
                    .find(|command| command.request.0 == format!("Q{} ", &request[1..]))?;
                Some(Self::number(make, heater.value))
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
        if !bytes.is_empty() {
            self.last_byte = now;
        } else if self.terminator.is_empty()
            && !self.pending.is_empty()
            && now > self.last_byte + SILENCE
        {
            self.pending.push(b'\n');
        }
        self.pending.extend(bytes);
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
        requests
            .filter_map(|request| Some(self.answer(request)? + &self.terminator))
            .collect::<String>()
            .into_bytes()
    }

    fn set_input(&mut self, input: usize, raw: f64) {
        self.commands[self.inputs[input]].value = raw;
    }

    fn output(&self, output: usize) -> f64 {
        self.commands[self.outputs[output]].value
    }

    fn reset(&mut self) {
        self.commands
            .iter_mut()
            .filter(|command| command.request.1.is_some())
            .for_each(|command| command.value = 0.0);
    }
}
