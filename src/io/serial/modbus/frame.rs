//! Modbus frames: requests, and the search for their replies in a stream of bytes.

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// A request, with what its reply must look like.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub frame: Vec<u8>,
    /// The bytes that a good reply starts with.
    reply_head: Vec<u8>,
    data_length: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Data(Vec<u8>),
    Exception(u8),
}

impl Request {
    /// Functions 1 to 4.
    pub fn read(unit: u8, function: u8, address: u16, count: u16) -> Self {
        let data_length = usize::from(if function <= 2 {
            count.div_ceil(8)
        } else {
            2 * count
        });
        let frame = sealed([[unit, function], address.to_be_bytes(), count.to_be_bytes()].concat());
        Self {
            frame,
            reply_head: vec![unit, function, data_length as u8],
            data_length,
        }
    }

    /// Function 5 for one coil, 15 for more.
    pub fn write_coils(unit: u8, address: u16, states: &[bool]) -> Self {
        if let [on] = *states {
            return Self::write(unit, 5, address, if on { 0xFF00 } else { 0 }, &[]);
        }
        let packed: Vec<u8> = states
            .chunks(8)
            .map(|byte| {
                byte.iter()
                    .rev()
                    .fold(0, |bits, &on| bits << 1 | u8::from(on))
            })
            .collect();
        Self::write(unit, 15, address, states.len() as u16, &packed)
    }

    /// Function 6 for one register, and 16 for more or with `always_several`.
    pub fn write_registers(unit: u8, address: u16, bytes: &[u8], always_several: bool) -> Self {
        match *bytes {
            [high, low] if !always_several => {
                Self::write(unit, 6, address, u16::from_be_bytes([high, low]), &[])
            }
            _ => Self::write(unit, 16, address, bytes.len() as u16 / 2, bytes),
        }
    }

    fn write(unit: u8, function: u8, address: u16, value_or_count: u16, data: &[u8]) -> Self {
        let head = [
            [unit, function],
            address.to_be_bytes(),
            value_or_count.to_be_bytes(),
        ]
        .concat();
        let counted = if data.is_empty() {
            Vec::new()
        } else {
            [&[data.len() as u8], data].concat()
        };
        Self {
            frame: sealed([head.clone(), counted].concat()),
            reply_head: head,
            data_length: 0,
        }
    }

    pub fn reply_length(&self) -> usize {
        self.reply_head.len() + self.data_length + 2
    }

    /// Where to search on, once `searched` bytes have held no whole reply or echo.
    pub fn resume_at(&self, searched: usize) -> usize {
        // Over TCP a header of six bytes stands in for the two of the CRC.
        searched.saturating_sub(self.frame.len().max(self.reply_length() + 4))
    }

    /// Whether the reply is the request itself, so that an echo would pass for it.
    pub fn is_its_own_reply(&self) -> bool {
        matches!(self.frame[1], 5 | 6)
    }

    /// The same request for Modbus TCP: a header with the transaction's number in place of the CRC.
    pub fn tcp_frame(&self, transaction: u16) -> Vec<u8> {
        let body = &self.frame[..self.frame.len() - 2];
        [&tcp_header(transaction, body.len())[..], body].concat()
    }

    /// The whole reply to that transaction in `bytes`.
    pub fn find_tcp_reply(&self, bytes: &[u8], transaction: u16) -> Option<Reply> {
        self.search(bytes, |rest, length| {
            rest.strip_prefix(&tcp_header(transaction, length))?
                .get(..length)
        })
    }

    /// The first whole reply in `bytes`. USB bunches bytes, so frames are told by content, not by
    /// silence; whatever else is there is passed over.
    pub fn find_reply(&self, bytes: &[u8]) -> Option<Reply> {
        self.search(bytes, |rest, length| {
            let (body, check) = rest.get(..length + 2)?.split_last_chunk::<2>()?;
            (body[0] == self.frame[0] && CRC.checksum(body) == u16::from_le_bytes(*check))
                .then_some(body)
        })
    }

    /// `unwrap` gives the unit and PDU, of that length, of a frame that starts its bytes.
    fn search<'a>(
        &self,
        bytes: &'a [u8],
        unwrap: impl Fn(&'a [u8], usize) -> Option<&'a [u8]>,
    ) -> Option<Reply> {
        let exception_head = [self.frame[0], self.frame[1] | 0x80];
        (0..bytes.len())
            .map(|start| &bytes[start..])
            .find_map(|rest| {
                let body = |head: &[u8], length: usize| {
                    unwrap(rest, head.len() + length)?.strip_prefix(head)
                };
                let data =
                    body(&self.reply_head, self.data_length).map(|data| Reply::Data(data.to_vec()));
                data.or_else(|| body(&exception_head, 1).map(|code| Reply::Exception(code[0])))
            })
    }
}

fn tcp_header(transaction: u16, length: usize) -> [u8; 6] {
    let [high, low] = transaction.to_be_bytes();
    let [long, short] = (length as u16).to_be_bytes();
    [high, low, 0, 0, long, short]
}

fn sealed(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(CRC.checksum(&body).to_le_bytes());
    body
}

/// An exception to a request with that function, in words and with the cure.
pub fn exception_words(code: u8, function: u8) -> &'static str {
    match code {
        1 if function == 6 => "it does not have that function; set write_function = 16",
        1 if matches!(function, 15 | 16) => {
            "it does not have that function; set write_function = 6"
        }
        1 if matches!(function, 1 | 2 | 5) => {
            "it does not have that function; check whether that bit is a `coil:` or a `discrete:`"
        }
        1 => {
            "it does not have that function; try `holding:` in place of `input:`, or the other way"
        }
        2 => {
            "it has no such address; addresses count from 0 here, where many manuals count from 1, 30001 or 40001"
        }
        3 => "it does not take that value; check `raw` and `type`",
        4 => "it has failed",
        5 | 6 => "it is busy; use a longer `sample_time`",
        10 | 11 => "the gateway cannot reach it; check `unit_id`",
        _ => "its manual has the meaning of that code",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// The examples of the Modbus Application Protocol Specification 1.1b3, section 6.
    #[test]
    fn requests_match_the_specification() {
        let pdu = |request: Request| request.frame[1..request.frame.len() - 2].to_vec();
        assert_eq!(pdu(Request::read(1, 3, 0x6B, 3)), [3, 0, 0x6B, 0, 3]);
        assert_eq!(
            pdu(Request::write_coils(1, 0xAC, &[true])),
            [5, 0, 0xAC, 0xFF, 0]
        );
        assert_eq!(
            pdu(Request::write_registers(1, 1, &[0, 3], false)),
            [6, 0, 1, 0, 3]
        );
        let coils = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0].map(|bit| bit == 1);
        assert_eq!(
            pdu(Request::write_coils(1, 0x13, &coils)),
            [15, 0, 0x13, 0, 10, 2, 0xCD, 1]
        );
        assert_eq!(
            pdu(Request::write_registers(1, 1, &[0, 10, 1, 2], false)),
            [16, 0, 1, 0, 2, 4, 0, 10, 1, 2]
        );
        assert_eq!(
            Request::read(1, 3, 0, 1).frame,
            [1, 3, 0, 0, 0, 1, 0x84, 0x0A]
        );
    }

    #[test]
    fn a_write_is_confirmed_only_by_its_own_value() {
        let request = Request::write_registers(1, 0, &[0, 3], false);
        let other = Request::write_registers(1, 0, &[0, 4], false);
        assert_eq!(
            request.find_reply(&request.frame),
            Some(Reply::Data(vec![]))
        );
        assert_eq!(request.find_reply(&other.frame), None);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_reply_is_found_amid_noise_and_only_when_whole(before: Vec<u8>, after: Vec<u8>, value: [u8; 2], cut in 0..7usize) {
            let request = Request::read(7, 4, 3, 1);
            let reply = sealed(vec![7, 4, 2, value[0], value[1]]);
            prop_assert_eq!(request.find_reply(&[&before, &reply[..cut]].concat()), None);
            prop_assert_eq!(request.find_reply(&[before, reply, after].concat()), Some(Reply::Data(value.into())));
        }

        #[test]
        fn a_tcp_reply_is_found_only_whole_and_for_its_own_transaction(noise: Vec<u8>, value: [u8; 2], cut in 0..11usize) {
            let request = Request::read(7, 4, 3, 1);
            let reply = [1, 2, 0, 0, 0, 5, 7, 4, 2, value[0], value[1]];
            prop_assert_eq!(request.find_tcp_reply(&[&noise, &reply[..cut]].concat(), 0x102), None);
            prop_assert_eq!(request.find_tcp_reply(&reply, 0x103), None);
            prop_assert_eq!(request.find_tcp_reply(&[&noise[..], &reply, &noise].concat(), 0x102), Some(Reply::Data(value.into())));
        }

        #[test]
        fn a_search_that_resumes_misses_no_reply_that_came_in_pieces(noise: Vec<u8>, cut in 0..29usize) {
            let request = Request::read(7, 4, 3, 10);
            let body = [&[7, 4, 20][..], &[9; 20]].concat();
            let rtu = sealed(body.clone());
            let tcp = [&[1, 2, 0, 0, 0, 23], &body[..]].concat();
            let rest = |reply: &[u8]| [&noise, reply].concat().split_off(request.resume_at(noise.len() + cut.min(reply.len() - 1)));
            prop_assert_eq!(request.find_reply(&rest(&rtu)), Some(Reply::Data(vec![9; 20])));
            prop_assert_eq!(request.find_tcp_reply(&rest(&tcp), 0x102), Some(Reply::Data(vec![9; 20])));
        }

        #[test]
        fn a_damaged_reply_is_never_a_reading(value: [u8; 2], at in 0..7usize, flip in 1..=255u8) {
            let mut reply = sealed(vec![7, 4, 2, value[0], value[1]]);
            reply[at] ^= flip;
            prop_assert_eq!(Request::read(7, 4, 3, 1).find_reply(&reply), None);
        }
    }
}
