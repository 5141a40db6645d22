//! Modbus transactions: a request, and the reply that belongs to it and to no earlier one.

use super::frame::{Reply, Request, exception_words};
use super::point::Point;
use crate::io::clock;
use crate::io::polled::Trouble;
use crate::io::serial::line::MOST_BYTES;
use crate::io::serial::{Line, LineSettings};
use std::{collections::BTreeMap, time::Duration};

#[derive(Clone, Debug)]
pub struct Link {
    /// Whether the adapter hands back what is sent, as two-wire ones may. Reads show it.
    echoes: bool,
    units: BTreeMap<u8, Unit>,
    /// The number of the last request, with the framing of Modbus TCP.
    transaction: Option<u16>,
}

#[derive(Clone, Debug, Default)]
struct Unit {
    /// How many replies it may still send, which could pass for the answers to later requests.
    owed: u32,
    /// Whether the last request of another shape went unanswered.
    ignored_other_shape: bool,
}

impl Unit {
    fn note_owed(&mut self) {
        self.owed = self.owed.saturating_add(1);
    }
}

impl Link {
    pub fn new(tcp_framing: bool) -> Self {
        Self {
            echoes: false,
            units: BTreeMap::new(),
            transaction: tcp_framing.then_some(0),
        }
    }

    pub fn has_tcp_framing(&self) -> bool {
        self.transaction.is_some()
    }

    /// A read shows whether the adapter echoes, which a write cannot.
    pub fn learn_echo(&mut self, line: &mut Line, point: &Point) -> Result<(), Trouble> {
        if self.has_tcp_framing() {
            return Ok(());
        }
        match self.transact(line, &point.read_request(point.length())) {
            Err(Trouble::Exchange(_)) => Ok(()),
            result => result.map(drop),
        }
    }

    /// The data of `count` registers or bits, from that of `first` on.
    pub fn read(&mut self, line: &mut Line, first: &Point, count: u16) -> Result<Vec<u8>, Trouble> {
        self.get_in_step(line, first, count)?;
        let data = self.ask(line, &first.read_request(count), first);
        if data.is_err() && !self.has_tcp_framing() {
            // An exception does not say which request it answers.
            let unit = self.units.entry(first.unit).or_default();
            unit.owed = unit.owed.max(1);
        }
        data
    }

    /// The data of a reply, or its exception in words.
    pub fn ask(
        &mut self,
        line: &mut Line,
        request: &Request,
        first: &Point,
    ) -> Result<Vec<u8>, Trouble> {
        let code = match self.transact(line, request)? {
            Reply::Data(data) => return Ok(data),
            Reply::Exception(code) => code,
        };
        let function = request.frame[1];
        let words = format!(
            "unit {} refuses function {function} at address {} with exception {code}: {}",
            first.unit,
            first.address,
            exception_words(code, function)
        );
        // The first two say that the channel is wrong; the others may pass.
        Err(if code <= 2 {
            Trouble::Mismatch(words)
        } else {
            Trouble::Exchange(words)
        })
    }

    /// Makes sure that no reply to an earlier request is still to come.
    ///
    /// A unit answers in order, so that is so once it has answered a request of another shape, be it with an
    /// exception. But some units ignore a read's count, or are silent on a register that they lack. So that request
    /// takes turns with the plain one, whose reply may be an old one, and is dropped with all that follows it.
    fn get_in_step(&mut self, line: &mut Line, first: &Point, count: u16) -> Result<(), Trouble> {
        let Some(Unit {
            owed,
            ignored_other_shape,
        }) = self.units.get(&first.unit).cloned()
        else {
            return Ok(());
        };
        let timeout = line.settings.timeout;
        let other_count = match count {
            _ if first.is_bit() => count + 8,
            1 => 2,
            _ => count - 1,
        };
        let mut silence = None;
        if !ignored_other_shape {
            match self.transact(line, &first.read_request(other_count)) {
                // Among several, that reply may have been an older one of the same shape.
                Ok(_) => silence = Some(if owed > 1 { timeout } else { Duration::ZERO }),
                // A unit that has missed only one request is most likely there, and is asked again at once.
                Err(Trouble::Exchange(_)) if owed == 1 => {}
                Err(trouble) => {
                    self.units
                        .entry(first.unit)
                        .or_default()
                        .ignored_other_shape = true;
                    return Err(trouble);
                }
            }
        }
        if silence.is_none() {
            self.units
                .entry(first.unit)
                .or_default()
                .ignored_other_shape = false;
            self.transact(line, &first.read_request(count))?;
        }
        line.receive_until_silent(&mut Vec::new(), silence.unwrap_or(2 * timeout))?;
        self.units.remove(&first.unit);
        Ok(())
    }

    fn transact(&mut self, line: &mut Line, request: &Request) -> Result<Reply, Trouble> {
        let unit = request.frame[0];
        if let Some(transaction) = &mut self.transaction {
            *transaction = transaction.wrapping_add(1);
            line.send(&request.tcp_frame(*transaction), Duration::ZERO)?;
            let deadline = clock::now() + line.settings.timeout;
            let mut bytes = Vec::new();
            let mut from = 0;
            while bytes.len() < MOST_BYTES && line.receive(&mut bytes, deadline)? {
                if let Some(reply) = request.find_tcp_reply(&bytes[from..], *transaction) {
                    return Ok(reply);
                }
                from = request.resume_at(bytes.len());
            }
            // The rest of a late reply would be in the way, so the connection is made again.
            return Err(Trouble::Port(format!(
                "unit {unit} at {} does not answer; check `unit_id` and `timeout`",
                line.settings.port
            )));
        }
        line.send(&request.frame, silence(&line.settings))?;
        let deadline = clock::now()
            + line
                .settings
                .time_for(request.frame.len() + request.reply_length())
            + line.settings.timeout;
        let mut bytes = Vec::new();
        let mut from = 0;
        let mut echo_end = None;
        while bytes.len() < MOST_BYTES && line.receive(&mut bytes, deadline)? {
            if echo_end.is_none() && (self.echoes || !request.is_its_own_reply()) {
                let echo = bytes[from..]
                    .windows(request.frame.len())
                    .position(|window| window == request.frame);
                echo_end = echo.map(|start| from + start + request.frame.len());
            }
            let reply = request.find_reply(&bytes[from.max(echo_end.unwrap_or(0))..]);
            if !request.is_its_own_reply() && (echo_end.is_some() || reply.is_some()) {
                self.echoes = echo_end.is_some();
            }
            if let Some(reply) = reply {
                return Ok(reply);
            }
            from = request.resume_at(bytes.len());
        }
        self.units.entry(unit).or_default().note_owed();
        Err(Trouble::Exchange(
            match bytes.len() - echo_end.unwrap_or(0) {
                0 => format!(
                    "unit {unit} does not answer {}",
                    line.settings.whereabouts("`unit_id`")
                ),
                _ => format!(
                    "unit {unit} answers with damaged frames; check `baud`, `parity` and the line's termination"
                ),
            },
        ))
    }
}

/// The silence between frames: 3.5 characters, and 1.75 ms above 19200 baud. The serial line guide's
/// character has 11 bits, and a unit may count so even on a line that sends 10.
pub fn silence(line: &LineSettings) -> Duration {
    let seven_characters = line
        .time_for(7)
        .max(Duration::from_secs(7 * 11) / line.baud);
    if line.is_tcp {
        Duration::ZERO
    } else {
        (seven_characters / 2).max(Duration::from_micros(1750))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::serial::Parity;

    #[test]
    fn the_silence_is_that_of_the_serial_line_guide() {
        for (baud, parity, stop_bits, microseconds) in [
            (9600, Parity::None, 1, 4010),
            (19_200, Parity::None, 1, 2005),
            (38_400, Parity::None, 1, 1750),
            (9600, Parity::Even, 2, 4375),
        ] {
            let line =
                LineSettings::serial("p", baud, parity, stop_bits, Duration::from_secs(1)).unwrap();
            assert_eq!(silence(&line).as_micros(), microseconds, "{line:?}");
        }
    }
}
