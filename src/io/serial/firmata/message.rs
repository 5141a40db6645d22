//! Firmata's messages from the board, out of a stream with no checksum.

const MOST_SYSEX_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Analog {
        channel: u8,
        value: u16,
    },
    Digital {
        port: u8,
        bits: u16,
    },
    /// The board sends it as it boots, and this driver never asks for it.
    Version,
    /// The command byte, and its data.
    Sysex(u8, Vec<u8>),
}

/// A byte with its top bit set starts a message, and so ends any that was cut short.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    command: u8,
    data: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, byte: u8) -> Option<Message> {
        if byte >= 0x80 {
            let command = std::mem::replace(&mut self.command, byte);
            let data = std::mem::take(&mut self.data);
            let (&kind, data) = data
                .split_first()
                .filter(|_| (command, byte) == (0xF0, 0xF7))?;
            return Some(Message::Sysex(kind, data.into()));
        }
        self.data.push(byte);
        let message = match (self.command, &self.data[..]) {
            (0xE0..=0xEF, &[low, high]) => Some(Message::Analog {
                channel: self.command & 0x0F,
                value: number(&[low, high]) as u16,
            }),
            (0x90..=0x9F, &[low, high]) => Some(Message::Digital {
                port: self.command & 0x0F,
                bits: number(&[low, high]) as u16,
            }),
            (0xF9, [_, _]) => Some(Message::Version),
            (_, data) if data.len() < MOST_SYSEX_BYTES => return None,
            _ => None,
        };
        *self = Self::default();
        message
    }
}

/// Seven bits a byte, least significant first.
pub fn number(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .take(4)
        .rev()
        .fold(0, |number, &byte| number << 7 | u32::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_whole_message_is_read_after_any_noise_and_a_cut_one_is_not(noise: Vec<u8>, value in 0..1024u16, cut in 1..3usize) {
            let mut decoder = Decoder::default();
            let report = [0xE3, (value & 0x7F) as u8, (value >> 7) as u8];
            noise.iter().for_each(|&byte| drop(decoder.push(byte)));
            let bytes = [&report[..cut], &report, &[1, 2], &report].concat();
            let messages: Vec<Message> = bytes.into_iter().filter_map(|byte| decoder.push(byte)).collect();
            assert_eq!(messages, vec![Message::Analog { channel: 3, value }; 2]);
        }
    }
}
