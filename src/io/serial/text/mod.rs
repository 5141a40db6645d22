//! Devices that take a line of text and answer with one: `line`, and the TCLab.

mod dcon;
mod dialogue;
mod output;
mod preset;
mod read_back;
mod template;
mod watchdog;

pub use preset::Preset;
pub use watchdog::HeartbeatCommand;

use super::{BOOT_TIME, Line, LineSettings, Protocol, Receipt, Trouble};
use crate::io::device::Demand;
use crate::io::{Role, clock};
use crate::settings::{Invalid, Seconds, require, require_within};
use dialogue::{Dialogue, END_OF_REPLY};
use output::Output;
use std::time::Duration;
use template::Template;
use watchdog::Watchdog;

/// SCPI's overload and not-a-number are near 9.9e37.
const OVERLOAD: f64 = 9e37;
/// A TCLab with a loose sensor reads −50, give or take a digit or two.
const LOOSE_SENSOR: f64 = -49.0;
/// With a longer pause, in seconds, a stop could not confirm its safe output in time.
const LONGEST_PAUSE: f64 = 2.0;
/// Each of `setup` and `start` holds the outputs up for its time, so it has this many commands at most.
const MOST_COMMANDS: usize = 64;

/// The keys of a device that concern its protocol.
#[derive(Default)]
pub struct TextSettings<'a> {
    pub preset: Option<Preset>,
    pub terminator: Option<&'a str>,
    pub pause: Option<Seconds>,
    pub setup: &'a [String],
    pub start: &'a [String],
    pub heartbeat: Option<&'a HeartbeatCommand>,
    pub watchdog: Option<Seconds>,
}

#[derive(Clone, Debug)]
struct Input {
    request: Template,
    reply: Template,
    sentinels: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Text {
    preset: Option<Preset>,
    dialogue: Dialogue,
    watchdog: Watchdog,
    start: Vec<String>,
    started: bool,
    closing: bool,
    inputs: Vec<Input>,
    outputs: Vec<Output>,
}

/// Refuses what cannot be sent as it is.
fn check_command(command: &str, key: &str) -> Result<(), Invalid> {
    let template = Template::parse(command).map_err(|problem| Invalid::new(key, problem))?;
    require(!template.has_number(), key, "has no number to fill in")
}

impl Text {
    pub fn new(settings: &TextSettings) -> Result<Self, Invalid> {
        let preset = settings.preset;
        let terminator = settings
            .terminator
            .unwrap_or(preset.map_or("\n", Preset::terminator));
        require(
            ["\n", "\r", "\r\n", ""].contains(&terminator),
            "terminator",
            r#"must be "\n", "\r", "\r\n" or """#,
        )?;
        for (key, commands) in [("setup", settings.setup), ("start", settings.start)] {
            let too_many = format_args!("has more than the limit of {MOST_COMMANDS} commands");
            require(commands.len() <= MOST_COMMANDS, key, too_many)?;
            for (i, command) in commands.iter().enumerate() {
                check_command(command, &format!("{key}[{i}]"))?;
            }
        }
        require_within(
            settings.pause.map(|pause| pause.0),
            0.0,
            LONGEST_PAUSE,
            "pause",
        )?;
        let pause = settings
            .pause
            .map(Seconds::duration)
            .or(preset.map(Preset::pause))
            .unwrap_or_default();
        let dialogue = Dialogue {
            terminator: terminator.into(),
            pause: if terminator.is_empty() {
                pause.max(END_OF_REPLY)
            } else {
                pause
            },
            setup: settings.setup.to_vec(),
            name_request: preset.and_then(Preset::identify),
            // An output may be read back as a bare number.
            replies: Template::parse("{}").into_iter().collect(),
            ..Dialogue::default()
        };
        Ok(Self {
            preset,
            dialogue,
            watchdog: Watchdog::new(settings)?,
            start: settings.start.to_vec(),
            started: false,
            closing: false,
            inputs: Vec::new(),
            outputs: Vec::new(),
        })
    }

    fn add_output(&mut self, demand: &Demand, output: Output) -> Result<(), Invalid> {
        require(
            self.outputs
                .iter()
                .all(|other| other.command != output.command),
            "channel",
            "is driven by another output too; give each its own",
        )?;
        if let Some(watchdog) = &mut self.watchdog.host_watchdog {
            require(
                Preset::Dcon.channel(demand.channel, Role::Output).is_some(),
                "channel",
                "must be MODULE:CHANNEL for `watchdog` to store its safe value; or set the watchdog with the maker's program",
            )?;
            watchdog.safe_commands.push(output.safe_command());
        }
        if self.dialogue.plain_request.is_none() {
            self.dialogue.plain_request = output.read_back_request().map(String::from);
        }
        self.outputs.push(output);
        Ok(())
    }

    /// After a silence or a wrong reply, the device may have lost all that it was told. `written` is the output that
    /// has been confirmed since.
    fn note_interruption(&mut self, written: Option<usize>) {
        if !self.dialogue.take_interruption() {
            return;
        }
        self.started = false;
        self.watchdog.suspect_restart();
        for (index, output) in self.outputs.iter_mut().enumerate() {
            if Some(index) != written {
                output.forget();
            }
        }
    }

    /// These commands may switch a supply on, so they wait until every output has been set.
    fn send_start(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if self.started || self.closing || !self.outputs.iter().all(Output::is_set) {
            return Ok(());
        }
        for command in &self.start {
            self.dialogue.send(line, command)?;
            self.dialogue.expect_stray_reply();
        }
        self.started = true;
        Ok(())
    }

    fn read_input(&mut self, line: &mut Line, input: usize) -> Result<f64, Trouble> {
        self.note_interruption(None);
        self.send_start(line)?;
        self.dialogue.settle(line)?;
        let Input {
            request,
            reply,
            sentinels,
        } = &self.inputs[input];
        let request = request.fill(0.0);
        let answer = self.dialogue.ask(line, &request)?;
        if dcon::means_broken_sensor(&answer) {
            return Ok(f64::INFINITY);
        }
        let value = reply.read(&answer);
        let value = value.ok_or_else(|| {
            self.dialogue
                .wrong_reply(&request, &answer, "`channel` and `reply`")
        })?;
        let loose = self.preset == Some(Preset::Tclab) && value <= LOOSE_SENSOR;
        let is_broken = loose || value.abs() >= OVERLOAD || sentinels.contains(&value);
        Ok(if is_broken { f64::INFINITY } else { value })
    }

    fn write_output(
        &mut self,
        line: &mut Line,
        output: usize,
        value: f64,
    ) -> Result<Receipt, Trouble> {
        // A write would hide the restart, and without `setup` it might go to another channel.
        let must_be_told = !(self.dialogue.setup.is_empty() && self.start.is_empty());
        if must_be_told && self.outputs[output].shows_a_restart(&mut self.dialogue, line) {
            self.dialogue.interrupt();
        }
        self.note_interruption(None);
        let receipt = self.outputs[output].write(&mut self.dialogue, line, value, self.closing)?;
        self.note_interruption(Some(output));
        match self.watchdog.trouble() {
            // An output whose watchdog does not work counts as lost, so that its loop goes safe.
            Some(trouble) if !self.closing => Err(trouble.clone()),
            _ => Ok(receipt),
        }
    }

    fn greet_tclab(&mut self, line: &mut Line) -> Result<(), Trouble> {
        // An Uno is still booting; a Leonardo answers at once.
        let booted = clock::now() + BOOT_TIME;
        let mut name = loop {
            match self.dialogue.identify(line, "VER") {
                Err(Trouble::Exchange(_)) if clock::now() < booted => {}
                name => break name?,
            }
        };
        if !name.contains("TCLab") {
            // The sketch sends back a command that it does not know, such as the end of one that its boot cut short.
            name = self.dialogue.identify(line, "VER").unwrap_or(name);
        }
        if name.contains("TCLab") {
            return Ok(());
        }
        Err(Trouble::Mismatch(format!(
            "the device calls itself {name:?}; upload the TCLab sketch, or check `port`"
        )))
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
            .raw_ends()
            .unwrap_or_default()
            .iter()
            .all(|end| (0.0..=100.0).contains(end));
        require(
            is_input || self.preset != Some(Preset::Tclab) || is_percent,
            "range",
            "must be within 0 to 100, the heater's per cent",
        )?;
        self.dialogue.replies.extend(reply.clone());
        match reply {
            Some(reply) if is_input => {
                self.dialogue.plain_request = Some(request.fill(0.0));
                self.inputs.push(Input {
                    request,
                    reply,
                    sentinels: settings.sentinels.clone().unwrap_or_default(),
                });
            }
            reply => {
                self.add_output(demand, Output::new(settings, request, reply, self.preset)?)?
            }
        }
        Ok(None)
    }

    fn wire_time(&self, line: &LineSettings) -> Duration {
        let Dialogue {
            terminator, pause, ..
        } = &self.dialogue;
        let time = |(request, reply): (&Template, Option<&Template>)| {
            let reply = reply.map_or(0, |reply| reply.fill(100.0).len() + 2);
            line.time_for(request.fill(100.0).len() + terminator.len() + reply) + *pause
        };
        let inputs = self
            .inputs
            .iter()
            .map(|input| (&input.request, Some(&input.reply)));
        let outputs = self
            .outputs
            .iter()
            .map(|output| (&output.command, output.reply.as_ref()));
        inputs.chain(outputs).map(time).sum()
    }

    fn read_back_time(&self, line: &LineSettings) -> Duration {
        let time =
            |request: &str| line.time_for(2 * request.len()) + self.dialogue.pause + END_OF_REPLY;
        self.outputs
            .iter()
            .filter_map(Output::read_back_request)
            .map(time)
            .sum()
    }

    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble> {
        self.dialogue.interrupt();
        self.note_interruption(None);
        if self.preset == Some(Preset::Tclab) {
            self.greet_tclab(line)?;
        }
        Ok(())
    }

    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        inputs
            .iter()
            .map(|&input| self.read_input(line, input))
            .collect()
    }

    fn write(
        &mut self,
        line: &mut Line,
        outputs: &[(usize, f64)],
    ) -> Vec<Result<Receipt, Trouble>> {
        let results: Vec<_> = outputs
            .iter()
            .map(|&(output, value)| self.write_output(line, output, value))
            .collect();
        self.note_interruption(None);
        let started = self.send_start(line);
        results
            .into_iter()
            .map(|result| started.clone().and(result))
            .collect()
    }

    fn watchdog_due(&self) -> Option<Duration> {
        // Modules that are only read have nothing to protect.
        self.watchdog
            .due()
            .filter(|_| !self.outputs.is_empty() || self.preset != Some(Preset::Dcon))
    }

    fn tend_watchdog(&mut self, line: &mut Line) -> Result<(), Trouble> {
        self.watchdog.tend(&mut self.dialogue, line)
    }

    fn watchdog(&self) -> Option<Duration> {
        self.watchdog
            .host_watchdog
            .as_ref()
            .map(dcon::HostWatchdog::time)
    }

    fn prepare_to_close(&mut self) {
        self.closing = true;
        self.outputs.iter_mut().for_each(Output::forget);
    }

    fn warnings(&self) -> Vec<String> {
        self.outputs
            .iter()
            .filter_map(Output::unconfirmable)
            .collect()
    }
}
