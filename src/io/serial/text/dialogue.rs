//! Requests and replies in lines of text, kept in step with each other and spaced as the device needs.

use super::template::Template;
use crate::io::clock;
use crate::io::polled::Trouble;
use crate::io::serial::Line;
use crate::io::serial::line::MOST_BYTES;
use std::time::Duration;

/// With no terminator, a reply has ended after this much silence.
pub const END_OF_REPLY: Duration = Duration::from_millis(30);
/// Of a wrong reply, so many characters are shown.
const SHOWN_CHARACTERS: usize = 80;

#[derive(Clone, Debug, Default)]
pub struct Dialogue {
    pub terminator: String,
    /// The least silence before a request.
    pub pause: Duration,
    /// The commands that go before all else, and again after the device may have restarted.
    pub setup: Vec<String>,
    /// A request for the device's name, and every form of reply that is not one.
    pub name_request: Option<&'static str>,
    pub replies: Vec<Template>,
    /// The request of some input, which is always answered; or else one that reads an output back.
    pub plain_request: Option<String>,
    pub state: State,
}

#[derive(Clone, Debug, Default)]
pub struct State {
    is_set_up: bool,
    /// Whether the device may have restarted since this was last taken.
    interrupted: bool,
    /// Whether a reply is overdue, which could pass for the next.
    owing: bool,
    /// Whether a request for the device's name is unanswered, and whether the last attempt to settle was one.
    name_owed: bool,
    ignored_name: bool,
    /// Whether it tells its name, once that is known.
    tells_name: Option<bool>,
    /// The last command that wanted no reply. An adapter's echo of it may come late.
    last_command: String,
}

impl Dialogue {
    /// The device may have restarted, and have forgotten what it was told.
    pub fn interrupt(&mut self) {
        self.state.is_set_up = false;
        self.state.interrupted = true;
    }

    pub fn take_interruption(&mut self) -> bool {
        std::mem::take(&mut self.state.interrupted)
    }

    /// A reply may still come that nobody waits for.
    pub fn expect_stray_reply(&mut self) {
        self.state.owing = true;
    }

    /// The trouble of a reply that makes no sense. It may be another request's, or a restarted device's complaint.
    pub fn wrong_reply(&mut self, request: &str, reply: &str, keys: &str) -> Trouble {
        self.expect_stray_reply();
        self.interrupt();
        let shown: String = reply.chars().take(SHOWN_CHARACTERS).collect();
        Trouble::Exchange(format!(
            "the answer to {request:?} was {shown:?}; check {keys}, and a serial port's `baud`"
        ))
    }

    /// Sends a command, and waits for nothing.
    pub fn send(&mut self, line: &mut Line, command: &str) -> Result<(), Trouble> {
        self.set_up(line)?;
        self.state.last_command = command.into();
        self.transmit(line, command)
    }

    fn set_up(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if line.take_closing() {
            self.interrupt();
        }
        if self.state.is_set_up {
            return Ok(());
        }
        for command in &self.setup {
            self.transmit(line, command)?;
            // What the device may say to it must not pass for the answer to the next request.
            line.receive_until_silent(&mut Vec::new(), END_OF_REPLY)
                .or_else(ignore_chatter)?;
        }
        self.state.is_set_up = true;
        Ok(())
    }

    fn transmit(&self, line: &mut Line, request: &str) -> Result<(), Trouble> {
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
            self.pause,
        )
    }

    /// The reply to a request. Several lines are joined, since nothing says which of them is the answer.
    pub fn ask(&mut self, line: &mut Line, request: &str) -> Result<String, Trouble> {
        self.ask_until(line, request, |lines| !lines.is_empty())
            .map(|lines| lines.join(" | "))
    }

    /// Sends `request`, and returns the whole lines that have come once `enough` is content with them.
    fn ask_until(
        &mut self,
        line: &mut Line,
        request: &str,
        enough: impl Fn(&[String]) -> bool,
    ) -> Result<Vec<String>, Trouble> {
        self.set_up(line)?;
        self.transmit(line, request)?;
        let deadline = clock::now() + line.settings.timeout;
        let mut bytes = Vec::new();
        let mut reply = Lines::default();
        while bytes.len() < MOST_BYTES && line.receive(&mut bytes, deadline)? {
            if self.terminator.is_empty() {
                line.receive_until_silent(&mut bytes, END_OF_REPLY)
                    .inspect_err(|_| self.state.owing = true)?;
                bytes.push(b'\n');
            }
            reply.read_on(&bytes, [request, &self.state.last_command]);
            if enough(&reply.whole) {
                return Ok(reply.whole);
            }
        }
        self.expect_stray_reply();
        self.interrupt();
        Err(Trouble::Exchange(format!(
            "no answer to {request:?} {}",
            line.settings.whereabouts("`terminator`, `pause`, `setup`")
        )))
    }

    /// The device's name. It answers in order, so after that nothing older is still to come.
    pub fn identify(&mut self, line: &mut Line, request: &str) -> Result<String, Trouble> {
        let replies = self.replies.clone();
        let mut lines = self.ask_until(line, request, |lines| {
            lines.last().is_some_and(|last| is_name(&replies, last))
        })?;
        self.state.owing = false;
        self.state.tells_name = Some(true);
        Ok(lines.pop().unwrap_or_default())
    }

    /// A busy device drops the first attempt, and one that does not tell its name is asked something else in the second.
    pub fn settle_patiently(&mut self, line: &mut Line) -> Result<(), Trouble> {
        match self.settle(line) {
            Err(Trouble::Exchange(_)) => self.settle(line),
            settled => settled,
        }
    }

    /// Makes sure that no reply to an earlier request is still to come.
    ///
    /// Not every device of a family tells its name. So that request takes turns with a plain one, whose reply may
    /// be an old one, and is dropped with all that follows it.
    pub fn settle(&mut self, line: &mut Line) -> Result<(), Trouble> {
        if !self.state.owing {
            return Ok(());
        }
        let timeout = line.settings.timeout;
        let plain_request = self.plain_request.clone();
        let silence = match (self.name_request, plain_request) {
            (None, _) => 2 * timeout,
            (Some(_), Some(request))
                if self
                    .state
                    .tells_name
                    .map_or(self.state.ignored_name, |tells| !tells) =>
            {
                self.state.ignored_name = false;
                let reply = self.ask(line, &request)?;
                if self.state.tells_name.is_none() && is_name(&self.replies, &reply) {
                    return Err(Trouble::Exchange(
                        "its replies come late; raise `timeout`".into(),
                    ));
                }
                self.state.tells_name = Some(false);
                2 * timeout
            }
            (Some(request), _) => {
                let asked_before = std::mem::replace(&mut self.state.name_owed, true);
                self.identify(line, request)
                    .inspect_err(|_| self.state.ignored_name = true)?;
                // That name may have answered an earlier request, with more replies behind it.
                if asked_before {
                    timeout
                } else {
                    Duration::ZERO
                }
            }
        };
        line.receive_until_silent(&mut Vec::new(), silence)
            .inspect_err(|_| self.state.owing = true)?;
        self.state.owing = false;
        self.state.name_owed = false;
        Ok(())
    }
}

/// Whether a line has none of the forms of a reply.
fn is_name(replies: &[Template], text: &str) -> bool {
    replies.iter().all(|reply| reply.read(text).is_none())
}

/// A device that keeps talking must still get its outputs.
fn ignore_chatter(trouble: Trouble) -> Result<(), Trouble> {
    match trouble {
        Trouble::Exchange(_) => Ok(()),
        trouble => Err(trouble),
    }
}

/// A reply that comes in pieces.
#[derive(Default)]
struct Lines {
    /// The lines that have ended, without blank ones and without echoes of what was sent.
    whole: Vec<String>,
    /// Where the next line begins, and how many bytes have been looked at.
    start: usize,
    seen: usize,
}

impl Lines {
    /// `bytes` is all that has come so far.
    fn read_on(&mut self, bytes: &[u8], echoes: [&str; 2]) {
        for end in (self.seen..bytes.len()).filter(|&at| b"\r\n".contains(&bytes[at])) {
            let text = String::from_utf8_lossy(&bytes[self.start..end]);
            self.whole.extend(
                Some(text.trim())
                    .filter(|line| !line.is_empty() && !echoes.contains(line))
                    .map(String::from),
            );
            self.start = end + 1;
        }
        self.seen = bytes.len();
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
            lines.read_on(&so_far, ["T1", ""]);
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
