//! A text device's own watchdog: the command that feeds it, and for DCON modules its set-up.

use super::dcon::{self, HostWatchdog};
use super::dialogue::Dialogue;
use super::{Preset, TextSettings, check_command};
use crate::io::clock;
use crate::io::polled::Trouble;
use crate::io::serial::Line;
use crate::io::serial::heartbeat::{Pacer, SET_UP_AGAIN_AFTER};
use crate::settings::{Invalid, Seconds, require};
use std::time::Duration;

/// The `heartbeat` table.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HeartbeatCommand {
    pub command: String,
    pub reply: Option<String>,
    every: Option<Seconds>,
}

#[derive(Clone, Debug)]
pub struct Watchdog {
    /// An empty command is never sent.
    heartbeat: HeartbeatCommand,
    pacer: Pacer,
    pub host_watchdog: Option<HostWatchdog>,
    /// When that is to be set up, on the monotonic clock.
    set_up_at: Option<Duration>,
    setup_trouble: Option<Trouble>,
    heartbeat_trouble: Option<Trouble>,
}

impl Watchdog {
    pub fn new(settings: &TextSettings) -> Result<Self, Invalid> {
        let is_dcon = settings.preset == Some(Preset::Dcon);
        require(
            is_dcon || settings.watchdog.is_none(),
            "watchdog",
            "is only for preset = \"dcon\"; set another device's up with `setup` and `heartbeat`",
        )?;
        // A module's watchdog may have been switched on with its maker's program, so it is always fed.
        let heartbeat = settings.heartbeat.cloned().unwrap_or(HeartbeatCommand {
            command: if is_dcon { dcon::HOST_IS_WELL } else { "" }.into(),
            ..HeartbeatCommand::default()
        });
        check_command(&heartbeat.command, "heartbeat.command")?;
        let host_watchdog = settings.watchdog.map(HostWatchdog::new).transpose()?;
        let is_fed = |time: Seconds| {
            heartbeat.command == dcon::HOST_IS_WELL
                && heartbeat.every.is_none_or(|every| every.0 <= time.0 / 2.0)
        };
        require(
            settings.watchdog.is_none_or(is_fed),
            "heartbeat",
            "would let `watchdog` trip; leave it out, or send \"~**\" at least twice within that time",
        )?;
        Ok(Self {
            pacer: Pacer::new(heartbeat.every).map_err(|e| e.under("heartbeat"))?,
            heartbeat,
            set_up_at: host_watchdog.as_ref().map(|_| Duration::ZERO),
            host_watchdog,
            setup_trouble: None,
            heartbeat_trouble: None,
        })
    }

    pub fn due(&self) -> Option<Duration> {
        let beat = (!self.heartbeat.command.is_empty()).then_some(self.pacer.due);
        beat.into_iter().chain(self.set_up_at).min()
    }

    pub fn suspect_restart(&mut self) {
        if self.host_watchdog.is_some() {
            self.set_up_at.get_or_insert(Duration::ZERO);
        }
    }

    /// What keeps the watchdog from protecting the outputs.
    pub fn trouble(&self) -> Option<&Trouble> {
        self.setup_trouble
            .as_ref()
            .or(self.heartbeat_trouble.as_ref())
    }

    pub fn tend(&mut self, dialogue: &mut Dialogue, line: &mut Line) -> Result<(), Trouble> {
        if !self.heartbeat.command.is_empty() && self.pacer.take_beat() {
            let failed = self.beat(dialogue, line).err();
            self.heartbeat_trouble = failed
                .map(|trouble| trouble.reworded(|words| format!("`heartbeat` failed: {words}")));
        }
        if let Some(watchdog) = &self.host_watchdog
            && self.set_up_at.is_some_and(|at| at <= clock::now())
        {
            let failed = watchdog.set_up(dialogue, line).err();
            self.set_up_at = failed.as_ref().map(|_| clock::now() + SET_UP_AGAIN_AFTER);
            self.setup_trouble = failed.map(|trouble| {
                trouble.reworded(|words| format!("`watchdog` cannot be set: {words}"))
            });
        }
        self.trouble().cloned().map_or(Ok(()), Err)
    }

    fn beat(&self, dialogue: &mut Dialogue, line: &mut Line) -> Result<(), Trouble> {
        let HeartbeatCommand { command, reply, .. } = &self.heartbeat;
        let Some(expected) = reply else {
            return dialogue.send(line, command);
        };
        match dialogue.ask(line, command)? {
            reply if reply == *expected => Ok(()),
            reply => Err(dialogue.wrong_reply(command, &reply, "`command` and `reply`")),
        }
    }
}
