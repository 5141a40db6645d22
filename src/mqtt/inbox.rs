//! Holds each command until it is known to be neither retained nor stale. It has no clock and does no I/O.
//!
//! MQTT 3.1.1 tells neither. A message has no time, and one that is published with the retain flag reaches a client that
//! is subscribed already without that flag, as do those that a bridge replays. Both are found by a *probe*: a
//! subscription that the broker must answer, in order with all else that it sends.
//!
//! - What arrives after the answer left the broker after the probe left us. That bounds its age, however long the
//!   network or this process has stalled.
//! - Subscribing to the commands again makes the broker send those that it retains, ahead of the answer.

use super::payload::MAX_COMMAND_BYTES;
use super::topics::Key;
use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

const PROBE_EVERY: Duration = Duration::from_secs(1);
/// A command that may be older than this is stale. It leaves a slow link some seconds beyond [`PROBE_EVERY`].
pub const OLDEST_COMMAND: Duration = Duration::from_secs(5);
/// This many commands may wait, which is a scene that sets a thousand loops.
const MAX_COMMANDS: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct Command {
    pub loop_index: usize,
    pub key: Key,
    /// It is cut just past the longest that is taken.
    pub payload: Vec<u8>,
    /// The broker sent it after this.
    pub sent_after: Instant,
    pub is_retained: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Arrived,
    Probed,
    Ready,
}

/// What to subscribe to.
#[derive(Debug, PartialEq)]
pub enum Probe {
    Alone,
    AfterCommands,
}

pub struct Inbox {
    commands: VecDeque<(Command, Stage)>,
    /// What the broker was last seen to retain on each topic.
    retained: HashMap<(usize, Key), Vec<u8>>,
    /// When the last probe that has been answered was sent.
    pub answered: Instant,
    /// When the probe that is under way was sent, and the answers that it has yet to get.
    probe: Option<(Instant, usize)>,
}

impl Inbox {
    /// It begins with a probe that subscribes to the commands, if there are to be any.
    pub fn new(now: Instant, first: &Probe) -> Self {
        Self {
            commands: VecDeque::new(),
            retained: HashMap::new(),
            answered: now,
            probe: Some((now, first.answers())),
        }
    }

    /// Takes a message on a command's topic. Returns false if there is no room for it.
    pub fn receive(&mut self, loop_index: usize, key: Key, payload: &[u8]) -> bool {
        // An empty message only clears a retained one.
        if payload.is_empty() {
            self.retained.remove(&(loop_index, key));
            return true;
        }
        // Of the values that a slider has sent, only the last matters.
        if matches!(key, Key::Setpoint | Key::Output) {
            self.commands.retain(|(old, stage)| {
                (old.loop_index, old.key, *stage) != (loop_index, key, Stage::Arrived)
            });
        }
        let command = Command {
            loop_index,
            key,
            payload: cut(payload),
            sent_after: self.answered,
            is_retained: false,
        };
        let has_room = self.commands.len() < MAX_COMMANDS;
        self.commands
            .extend(has_room.then_some((command, Stage::Arrived)));
        has_room
    }

    /// Takes a message that the broker retains. Returns whether it is news.
    pub fn receive_retained(&mut self, loop_index: usize, key: Key, payload: &[u8]) -> bool {
        let payload = cut(payload);
        let is_new = self
            .retained
            .insert((loop_index, key), payload.clone())
            .as_ref()
            != Some(&payload);
        for (command, stage) in &mut self.commands {
            // A new one may have taken the place of others that were retained just before it.
            command.is_retained |= *stage == Stage::Probed
                && (command.loop_index, command.key) == (loop_index, key)
                && (is_new || command.payload == payload);
        }
        is_new
    }

    /// The probe that is to be sent now, if one is.
    pub fn probe(&mut self, now: Instant) -> Option<Probe> {
        if self.probe.is_some() {
            return None;
        }
        let probe = if self.advance(Stage::Arrived, Stage::Probed) {
            Probe::AfterCommands
        } else if now - self.answered >= PROBE_EVERY {
            Probe::Alone
        } else {
            return None;
        };
        self.probe = Some((now, probe.answers()));
        Some(probe)
    }

    /// Takes the broker's answer to a subscription. Returns whether that was the one to the commands.
    pub fn acknowledge(&mut self) -> bool {
        match self.probe.take() {
            Some((sent, 2)) => self.probe = Some((sent, 1)),
            Some((sent, _)) => {
                self.answered = sent;
                self.advance(Stage::Probed, Stage::Ready);
            }
            None => {}
        }
        self.probe.is_some()
    }

    /// The oldest command that is ready, of those whose loop `is_free`.
    pub fn take(&mut self, is_free: impl Fn(usize) -> bool) -> Option<Command> {
        let is_next = |(command, stage): &(Command, Stage)| {
            *stage == Stage::Ready && is_free(command.loop_index)
        };
        loop {
            let place = self.commands.iter().position(is_next)?;
            let (command, _) = self.commands.remove(place)?;
            let replaces = |(later, stage): &(Command, Stage)| {
                (later.loop_index, later.key, *stage)
                    == (command.loop_index, command.key, Stage::Ready)
                    && !later.is_retained
            };
            if !matches!(command.key, Key::Setpoint | Key::Output)
                || !self.commands.iter().any(replaces)
            {
                return Some(command);
            }
        }
    }

    /// Returns whether there were any.
    fn advance(&mut self, from: Stage, to: Stage) -> bool {
        let moved = self.commands.iter_mut().filter(|(_, stage)| *stage == from);
        moved.map(|(_, stage)| *stage = to).count() > 0
    }
}

impl Probe {
    fn answers(&self) -> usize {
        match self {
            Self::Alone => 1,
            Self::AfterCommands => 2,
        }
    }
}

fn cut(payload: &[u8]) -> Vec<u8> {
    payload[..payload.len().min(MAX_COMMAND_BYTES + 1)].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An inbox whose first probe has been answered, and the time at each second from its start.
    fn inbox() -> (Inbox, impl Fn(u64) -> Instant) {
        let start = Instant::now();
        let mut inbox = Inbox::new(start, &Probe::Alone);
        inbox.acknowledge();
        (inbox, move |seconds| start + Duration::from_secs(seconds))
    }

    /// Sends a probe, which a broker that retains this setpoint answers. Returns what is ready then.
    fn probe(inbox: &mut Inbox, now: Instant, retained: Option<&str>) -> Vec<Command> {
        assert_eq!(inbox.probe(now), Some(Probe::AfterCommands));
        assert!(inbox.acknowledge());
        retained.map(|payload| inbox.receive_retained(0, Key::Setpoint, payload.as_bytes()));
        assert_eq!(inbox.take(|_| true), None);
        assert!(!inbox.acknowledge());
        std::iter::from_fn(|| inbox.take(|_| true)).collect()
    }

    #[test]
    fn a_command_is_marked_if_the_broker_retains_it_and_not_for_an_older_one() {
        let (mut inbox, at) = inbox();
        let mut is_retained = |payload: &str, retained| {
            inbox.receive(0, Key::Setpoint, payload.as_bytes());
            probe(&mut inbox, at(0), retained)[0].is_retained
        };
        assert!(!is_retained("60", None));
        assert!(is_retained("99", Some("99")));
        assert!(!is_retained("70", Some("99")));
        // A bridge replays it.
        assert!(is_retained("99", Some("99")));
        // It was retained, and replaced before the probe came.
        assert!(is_retained("98", Some("97")));
    }

    #[test]
    fn what_comes_after_a_stall_is_as_old_as_the_stall() {
        let (mut inbox, at) = inbox();
        assert_eq!(
            (inbox.probe(at(0)), inbox.probe(at(1))),
            (None, Some(Probe::Alone))
        );
        assert_eq!(inbox.probe(at(30)), None);
        inbox.acknowledge();
        inbox.receive(0, Key::Reset, b"true");
        assert_eq!(probe(&mut inbox, at(30), None)[0].sent_after, at(1));
        inbox.receive(0, Key::Reset, b"true");
        assert_eq!(probe(&mut inbox, at(31), None)[0].sent_after, at(30));
    }

    #[test]
    fn a_flood_of_values_leaves_the_last_and_keeps_the_order_of_the_rest() {
        let (mut inbox, at) = inbox();
        inbox.receive(0, Key::Profile, b"abort");
        inbox.receive(0, Key::Reset, b"");
        assert!((0..5000).all(|value| inbox.receive(
            0,
            Key::Setpoint,
            value.to_string().as_bytes()
        )));
        inbox.receive(0, Key::Profile, b"start");
        let payloads = probe(&mut inbox, at(0), None)
            .into_iter()
            .map(|command| command.payload);
        assert!(payloads.eq(["abort", "4999", "start"].map(str::as_bytes)));
        let taken = (0..5000).filter(|_| inbox.receive(0, Key::Reset, b"true"));
        assert_eq!(taken.count(), MAX_COMMANDS);
    }
}
