//! The frame of each cycle: the process image, and the states of all terminals.
//!
//! ethercrab's commands take a frame each. In one frame the two cost one trip, and the states are
//! those in which the terminals took the image.

use super::bring_up::AL_STATUS;
use super::link::{MAX_IMAGE, SHORTEST_FRAME};

/// To everyone, from the address that ethercrab uses, with EtherCAT's type.
const ETHERNET: [u8; 14] = [
    0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x10, 0x10, 0x10, 0x10, 0x10, 0x10, 0x88, 0xA4,
];
const HOLDS_DATAGRAMS: u16 = 0x1000;
const MORE_FOLLOW: u16 = 0x8000;
const LRW: u8 = 12;
const BRD: u8 = 7;
const DATAGRAM_HEADER: usize = 10;
const FIRST_DATAGRAM: usize = ETHERNET.len() + 2;
const IMAGE: usize = FIRST_DATAGRAM + DATAGRAM_HEADER;
/// After the image: its working counter, then the second datagram's header, status and counter.
const TAIL: usize = 2 + DATAGRAM_HEADER + 2 + 2;

/// The process image lives in the frame, which so is always ready to go.
pub struct Request {
    bytes: [u8; IMAGE + MAX_IMAGE + TAIL],
    image_bytes: usize,
}

#[derive(Debug, PartialEq)]
pub struct Reply<'a> {
    pub image: &'a [u8],
    pub working_counter: u16,
    /// The AL status of all terminals, or-ed together, and how many gave theirs.
    pub status: u16,
    pub terminals: u16,
}

impl Request {
    /// With an image of zeros.
    pub fn new(image_bytes: usize) -> Self {
        let length = image_bytes as u16;
        let end = IMAGE + image_bytes;
        let datagrams = (DATAGRAM_HEADER + TAIL) as u16 + length;
        let mut bytes = [0; IMAGE + MAX_IMAGE + TAIL];
        let mut put = |at: usize, part: &[u8]| bytes[at..][..part.len()].copy_from_slice(part);
        put(0, &ETHERNET);
        put(ETHERNET.len(), &(HOLDS_DATAGRAMS | datagrams).to_le_bytes());
        put(FIRST_DATAGRAM, &header(LRW, 0, MORE_FOLLOW | length));
        put(end + 2, &header(BRD, AL_STATUS, 2));
        Self { bytes, image_bytes }
    }

    pub fn image(&self) -> &[u8] {
        &self.bytes[IMAGE..][..self.image_bytes]
    }

    pub fn image_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[IMAGE..][..self.image_bytes]
    }

    /// Padded to Ethernet's least length.
    pub fn frame(&mut self) -> &mut [u8] {
        &mut self.bytes[..(IMAGE + self.image_bytes + TAIL).max(SHORTEST_FRAME)]
    }

    /// `None` unless `frame` is this one come back whole.
    pub fn reply<'a>(&self, frame: &'a [u8]) -> Option<Reply<'a>> {
        let end = IMAGE + self.image_bytes;
        let frame = frame.get(..end + TAIL)?;
        // Of a header, terminals change the station address and the event bits, but not the command or the length.
        let same_header = |at: usize| {
            [0, 6, 7]
                .iter()
                .all(|i| frame[at + i] == self.bytes[at + i])
        };
        let word = |at: usize| u16::from_le_bytes([frame[at], frame[at + 1]]);
        (same_header(FIRST_DATAGRAM) && same_header(end + 2)).then(|| Reply {
            image: &frame[IMAGE..end],
            working_counter: word(end),
            status: word(frame.len() - 4),
            terminals: word(frame.len() - 2),
        })
    }
}

/// Command, index, station, register, length and event bits. The image is at logical address 0.
fn header(command: u8, register: u16, length: u16) -> [u8; DATAGRAM_HEADER] {
    let [low, high] = register.to_le_bytes();
    let [short, long] = length.to_le_bytes();
    [command, 0, 0, 0, low, high, short, long, 0, 0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frame_is_an_lrw_and_then_a_brd_of_the_al_status() {
        let datagrams: [&[u8]; 4] = [
            &[0x88, 0xA4, 28, 0x10],
            &[12, 0, 0, 0, 0, 0, 2, 0x80, 0, 0, 0xAB, 0xCD, 0, 0],
            &[7, 0, 0, 0, 0x30, 0x01, 2, 0, 0, 0, 0, 0, 0, 0],
            &[0; 16],
        ];
        let mut request = Request::new(2);
        request.image_mut().copy_from_slice(&[0xAB, 0xCD]);
        assert_eq!(request.frame()[12..], datagrams.concat());
    }

    #[test]
    fn only_the_whole_frame_is_a_reply() {
        let mut segment =
            deadtime_hil::ethercat::Segment::new(&["EK1100", "EL3062", "EL4132"]).unwrap();
        for image in [&[][..], &[7; 12], &[7; MAX_IMAGE]] {
            let mut request = Request::new(image.len());
            request.image_mut().copy_from_slice(image);
            let mut frame = request.frame().to_vec();
            assert!(segment.process(&mut frame, Default::default()));
            assert_eq!(
                request.reply(&frame),
                Some(Reply {
                    image,
                    working_counter: 0,
                    status: 1,
                    terminals: 3
                })
            );
            assert!(
                (0..IMAGE + image.len() + TAIL).all(|cut| request.reply(&frame[..cut]).is_none())
            );
            assert_eq!(Request::new(1).reply(&frame), None);
        }
    }
}
