//! Modbus TCP frames as a server sees them: functions 3, 4, 6, 16 and 23.
//!
//! The server of tokio-modbus 0.17 waits for frames of up to 64 KiB, and panics on a short one of function 15.

use std::ops::Range;

/// The transaction, the protocol, the length and the unit.
pub const HEADER_BYTES: usize = 7;
/// These three limits are those of the Modbus application protocol, version 1.1b3.
pub const MAX_PDU_BYTES: usize = 253;
const MAX_READ: u16 = 125;
const MAX_WRITE: u16 = 123;

const READ_HOLDING: u8 = 3;
const READ_INPUT: u8 = 4;
const WRITE_SINGLE: u8 = 6;
const WRITE_MULTIPLE: u8 = 16;
const WRITE_AND_READ: u8 = 23;
const IS_EXCEPTION: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    IllegalFunction = 1,
    IllegalAddress = 2,
    IllegalValue = 3,
    DeviceFailure = 4,
    Acknowledge = 5,
    Busy = 6,
}

/// A request. Its write comes before its read, and either may be empty.
#[derive(Debug, Default, PartialEq)]
pub struct Query {
    pub write: Range<u32>,
    pub words: Vec<u16>,
    pub read: Range<u32>,
}

/// The bytes that follow the header, unless this is not Modbus.
pub fn pdu_length(header: [u8; HEADER_BYTES]) -> Option<usize> {
    let [_, _, 0, 0, 0, length, _] = header else {
        return None;
    };
    usize::from(length)
        .checked_sub(1)
        .filter(|length| (1..=MAX_PDU_BYTES).contains(length))
}

pub fn parse(pdu: &[u8]) -> Result<Query, Exception> {
    let mut query = Query::default();
    match *pdu {
        [READ_HOLDING | READ_INPUT, a, b, c, d] => query.read = addresses([a, b, c, d], MAX_READ)?,
        [WRITE_SINGLE, a, b, high, low] => return write([a, b, 0, 1], &[2, high, low]),
        [WRITE_MULTIPLE, a, b, c, d, ref data @ ..] => return write([a, b, c, d], data),
        [WRITE_AND_READ, a, b, c, d, e, f, g, h, ref data @ ..] => {
            query = write([e, f, g, h], data)?;
            query.read = addresses([a, b, c, d], MAX_READ)?;
        }
        [
            READ_HOLDING | READ_INPUT | WRITE_SINGLE | WRITE_MULTIPLE | WRITE_AND_READ,
            ..,
        ] => {
            return Err(Exception::IllegalValue);
        }
        _ => return Err(Exception::IllegalFunction),
    }
    Ok(query)
}

/// From a first address and a count.
fn addresses([a, b, c, d]: [u8; 4], most: u16) -> Result<Range<u32>, Exception> {
    let (first, count) = (
        u32::from(u16::from_be_bytes([a, b])),
        u16::from_be_bytes([c, d]),
    );
    let range = (1..=most)
        .contains(&count)
        .then(|| first..first + u32::from(count));
    range.ok_or(Exception::IllegalValue)
}

/// `data` begins with its count of bytes.
fn write(place: [u8; 4], data: &[u8]) -> Result<Query, Exception> {
    let write = addresses(place, MAX_WRITE)?;
    match data.split_first() {
        Some((&count, bytes)) if [count.into(), bytes.len()] == [2 * write.len(); 2] => Ok(Query {
            write,
            words: bytes
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(u16::from_be_bytes)
                .collect(),
            read: 0..0,
        }),
        _ => Err(Exception::IllegalValue),
    }
}

/// The whole answer to a request, from the registers that it has read.
pub fn answer(
    header: [u8; HEADER_BYTES],
    pdu: &[u8],
    result: Result<Vec<u16>, Exception>,
) -> Vec<u8> {
    let mut frame = header.to_vec();
    match result {
        Err(exception) => frame.extend([pdu[0] | IS_EXCEPTION, exception as u8]),
        // A write is answered with its function, its address, and its value or count.
        Ok(words) if words.is_empty() => frame.extend(&pdu[..5]),
        Ok(words) => {
            frame.extend([pdu[0], 2 * words.len() as u8]);
            frame.extend(words.into_iter().flat_map(u16::to_be_bytes));
        }
    }
    frame[5] = (frame.len() + 1 - HEADER_BYTES) as u8;
    frame
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// The requests and the answers are the examples in sections 6.3, 6.6, 6.12 and 6.17 of the specification.
    #[test]
    fn it_agrees_with_the_specification() {
        let check = |pdu: &[u8],
                     (write, words, read): (Range<u32>, Vec<u16>, Range<u32>),
                     values: &[u16],
                     expected: &[u8]| {
            assert_eq!(parse(pdu), Ok(Query { write, words, read }));
            let header = |pdu: &[u8]| [0x12, 0x34, 0, 0, 0, pdu.len() as u8 + 1, 9];
            assert_eq!(pdu_length(header(pdu)), Some(pdu.len()));
            assert_eq!(
                answer(header(pdu), pdu, Ok(values.into())),
                [&header(expected), expected].concat()
            );
        };
        check(
            &[3, 0, 0x6B, 0, 3],
            (0..0, vec![], 107..110),
            &[555, 0, 100],
            &[3, 6, 2, 0x2B, 0, 0, 0, 0x64],
        );
        check(
            &[6, 0, 1, 0, 3],
            (1..2, vec![3], 0..0),
            &[],
            &[6, 0, 1, 0, 3],
        );
        check(
            &[16, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2],
            (1..3, vec![10, 258], 0..0),
            &[],
            &[16, 0, 1, 0, 2],
        );
        check(
            &[23, 0, 3, 0, 6, 0, 0x0E, 0, 3, 6, 0, 0xFF, 0, 0xFF, 0, 0xFF],
            (14..17, vec![255; 3], 3..9),
            &[0xFE, 0x0ACD, 1, 3, 0x0D, 0xFF],
            &[23, 12, 0, 0xFE, 0x0A, 0xCD, 0, 1, 0, 3, 0, 0x0D, 0, 0xFF],
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]
        #[test]
        fn any_request_gets_a_whole_answer(
            function in prop::sample::select(vec![0u8, 1, 3, 4, 6, 15, 16, 23, 0x83]),
            rest in prop::collection::vec(prop_oneof![4 => 0u8..3, 1 => any::<u8>()], 0..14),
        ) {
            let pdu = [&[function], &rest[..]].concat();
            let query = parse(&pdu);
            prop_assert!(query.iter().all(|query| query.write.len() == query.words.len()));
            let frame = answer([0; HEADER_BYTES], &pdu, query.map(|query| vec![0; query.read.len()]));
            prop_assert_eq!(pdu_length(*frame.first_chunk().unwrap()), Some(frame.len() - HEADER_BYTES));
        }
    }
}
