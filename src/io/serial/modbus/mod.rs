//! The Modbus client, for RTU and TCP.

mod frame;
mod point;

use super::line::MOST_BYTES;
use super::{Line, LineSettings, Protocol, Trouble};
use crate::io::device::Demand;
use crate::io::{Role, clock};
use crate::settings::{Invalid, require, require_within};
use frame::{Reply, Request, exception_words};
use point::Point;
use std::{collections::BTreeMap, time::Duration};

/// Registers or bits in one request at most; the protocol allows 123.
const LONGEST_BLOCK: usize = 120;

#[derive(Clone, Debug)]
pub struct Modbus {
    unit: u8,
    inputs: Vec<Point>,
    outputs: Vec<Point>,
    /// Whether the adapter hands back what is sent, as two-wire ones may. Reads show it.
    echoes: bool,
    /// How many replies each unit may still send, which could pass for the answers to later requests.
    owed: BTreeMap<u8, u32>,
    /// The number of the last request, over TCP.
    transaction: Option<u16>,
}

impl Modbus {
    pub const CHANNEL_KEYS: &[&str] = &["type", "word_order", "unit_id", "sentinels"];

    /// `unit_id` is for the channels that name none.
    pub fn new(unit_id: Option<u8>, over_tcp: bool) -> Result<Self, Invalid> {
        check_unit(unit_id, over_tcp)?;
        Ok(Self {
            unit: unit_id.unwrap_or(1),
            inputs: Vec::new(),
            outputs: Vec::new(),
            echoes: false,
            owed: BTreeMap::new(),
            transaction: over_tcp.then_some(0),
        })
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
            // A server that has restarted knows nothing of this connection, and says so only much later.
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
        self.note_owed(unit);
        Err(Trouble::Exchange(
            match bytes.len() - echo_end.unwrap_or(0) {
                0 => format!(
                    "unit {unit} does not answer at {} baud; check `baud`, `parity`, `unit_id` and the wiring",
                    line.settings.baud
                ),
                _ => format!(
                    "unit {unit} answers with damaged frames; check `baud`, `parity` and the line's termination"
                ),
            },
        ))
    }

    fn note_owed(&mut self, unit: u8) {
        let owed = self.owed.entry(unit).or_default();
        *owed = owed.saturating_add(1);
    }

    /// The data of a reply, or its exception in words.
    fn ask(
        &mut self,
        line: &mut Line,
        request: &Request,
        first: &Point,
    ) -> Result<Vec<u8>, Trouble> {
        match self.transact(line, request)? {
            Reply::Data(data) => Ok(data),
            // The first two say that the channel is wrong; the others may pass.
            Reply::Exception(code) => Err((if code <= 2 {
                Trouble::Mismatch
            } else {
                Trouble::Exchange
            })(format!(
                "unit {} refuses function {} at address {} with exception {code}: {}",
                first.unit,
                request.frame[1],
                first.address,
                exception_words(code)
            ))),
        }
    }

    fn read_block(
        &mut self,
        line: &mut Line,
        block: &[(usize, &Point)],
    ) -> Result<Vec<u8>, Trouble> {
        let first = block[0].1;
        if let Some(&owed) = self.owed.get(&first.unit) {
            // A unit answers in order, so once it has answered a request of another shape, be it
            // with an exception, no older reply is still to come.
            let count = (block[block.len() - 1].1.end() - usize::from(first.address)) as u16;
            let other = if first.is_bit() {
                count + 8
            } else if count > 1 {
                count - 1
            } else {
                2
            };
            self.transact(
                line,
                &Request::read(first.unit, first.table as u8, first.address, other),
            )?;
            if owed > 1 {
                // Among several, that reply may have been an older one of the same shape.
                line.receive_until_silent(&mut Vec::new(), line.settings.timeout)?;
            }
            self.owed.remove(&first.unit);
        }
        let data = self.ask(line, &read_request(block), first);
        if data.is_err() && self.transaction.is_none() {
            // An exception does not say which request it answers.
            self.owed.entry(first.unit).or_insert(1);
        }
        data
    }
}

impl Protocol for Modbus {
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        check_unit(demand.settings.unit_id, self.transaction.is_some())?;
        let point = Point::new(demand, self.unit)?;
        let fixed = point.is_bit().then_some([0.0, 1.0]);
        if demand.role == Role::Input {
            self.inputs.push(point);
            return Ok(fixed);
        }
        let overlaps = |other: &Point| {
            (other.unit, other.table) == (point.unit, point.table)
                && usize::from(other.address.max(point.address)) < other.end().min(point.end())
        };
        require(
            !self.outputs.iter().any(overlaps),
            "channel",
            "is the output of another loop too; give each its own",
        )?;
        self.outputs.push(point);
        Ok(fixed)
    }

    fn wire_time(&self, line: &LineSettings) -> Duration {
        let (inputs, outputs): (Vec<_>, Vec<_>) =
            (self.inputs.iter().collect(), self.outputs.iter().collect());
        let reads = blocks(&inputs)
            .into_iter()
            .map(|block| read_request(&block));
        let writes = blocks(&outputs)
            .into_iter()
            .map(|block| write_request(&block, |_| 0.0));
        reads
            .chain(writes)
            .map(|request| {
                line.time_for(request.frame.len() + request.reply_length()) + 2 * silence(line)
            })
            .sum()
    }

    /// A read shows whether the adapter echoes, which a write cannot.
    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble> {
        let first = self.inputs.first().or(self.outputs.first());
        let Some(point) = first.filter(|_| self.transaction.is_none()).cloned() else {
            return Ok(());
        };
        match self.transact(line, &read_request(&[(0, &point)])) {
            Err(Trouble::Exchange(_)) => Ok(()),
            result => result.map(drop),
        }
    }

    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        let points: Vec<Point> = inputs
            .iter()
            .map(|&input| self.inputs[input].clone())
            .collect();
        let mut results = vec![Ok(f64::NAN); inputs.len()];
        for block in blocks(&points.iter().collect::<Vec<_>>()) {
            let data = self.read_block(line, &block);
            for (place, point) in &block {
                results[*place] = data
                    .as_ref()
                    .map(|data| point.decode(data, block[0].1.address))
                    .map_err(Trouble::clone);
            }
        }
        results
    }

    fn write(&mut self, line: &mut Line, outputs: &[(usize, f64)]) -> Vec<Result<(), Trouble>> {
        let points: Vec<Point> = outputs
            .iter()
            .map(|&(output, _)| self.outputs[output].clone())
            .collect();
        let mut results = vec![Ok(()); outputs.len()];
        for block in blocks(&points.iter().collect::<Vec<_>>()) {
            let result = self
                .ask(
                    line,
                    &write_request(&block, |place| outputs[place].1),
                    block[0].1,
                )
                .map(drop);
            block
                .iter()
                .for_each(|(place, _)| results[*place] = result.clone());
        }
        results
    }
}

/// On a serial line 0 is the broadcast, which gets no reply; a TCP server may have any number.
fn check_unit(unit: Option<u8>, over_tcp: bool) -> Result<(), Invalid> {
    require_within(
        unit.filter(|_| !over_tcp).map(f64::from),
        1.0,
        247.0,
        "unit_id",
    )
}

/// The silence between frames: 3.5 characters, and 1.75 ms above 19200 baud. The serial line guide's
/// character has 11 bits, and a unit may count so even on a line that sends 10.
fn silence(line: &LineSettings) -> Duration {
    let seven_characters = line
        .time_for(7)
        .max(Duration::from_secs(7 * 11) / line.baud);
    if line.is_tcp {
        Duration::ZERO
    } else {
        (seven_characters / 2).max(Duration::from_micros(1750))
    }
}

/// Neighbouring points, each with its place in `points`, in groups that one request serves.
fn blocks<'a>(points: &[&'a Point]) -> Vec<Vec<(usize, &'a Point)>> {
    let mut sorted: Vec<(usize, &Point)> = points.iter().copied().enumerate().collect();
    sorted.sort_by_key(|(_, point)| (point.unit, point.table, point.address, point.end()));
    let neighbours = |(_, a): &(usize, &Point), (_, b): &(usize, &Point)| {
        (a.unit, a.table) == (b.unit, b.table)
            && usize::from(b.address) <= a.end()
            && a.end() <= b.end()
    };
    sorted
        .chunk_by(neighbours)
        .flat_map(|run| run.chunks(LONGEST_BLOCK / 2))
        .map(<[_]>::to_vec)
        .collect()
}

fn read_request(block: &[(usize, &Point)]) -> Request {
    let first = block[0].1;
    let last = block[block.len() - 1].1;
    Request::read(
        first.unit,
        first.table as u8,
        first.address,
        (last.end() - usize::from(first.address)) as u16,
    )
}

fn write_request(block: &[(usize, &Point)], value_at: impl Fn(usize) -> f64) -> Request {
    let first = block[0].1;
    if first.is_bit() {
        Request::write_coils(
            first.unit,
            first.address,
            &block
                .iter()
                .map(|(place, _)| value_at(*place) >= 0.5)
                .collect::<Vec<_>>(),
        )
    } else {
        Request::write_registers(
            first.unit,
            first.address,
            &block
                .iter()
                .flat_map(|(place, point)| point.encode(value_at(*place)))
                .collect::<Vec<_>>(),
        )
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
