//! A Modbus TCP master that shares no code with the server.

#![allow(dead_code)]

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

pub struct Master(pub TcpStream);

/// The registers of an f32, high word first.
pub fn float(value: f32) -> [u16; 2] {
    [(value.to_bits() >> 16) as u16, value.to_bits() as u16]
}

impl Master {
    pub fn connect(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(120)))
            .unwrap();
        Self(stream)
    }

    pub fn frame(pdu: &[u8]) -> Vec<u8> {
        [&[0xAB, 0xCD, 0, 0, 0, pdu.len() as u8 + 1, 17], pdu].concat()
    }

    /// What follows the function in the answer, or the exception.
    pub fn ask(&mut self, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        self.0.write_all(&Self::frame(pdu)).unwrap();
        let mut header = [0; 7];
        self.0.read_exact(&mut header).unwrap();
        let mut answer = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut answer).unwrap();
        assert_eq!(header, Self::frame(&answer)[..7]);
        match answer[0] ^ pdu[0] {
            0 => Ok(answer.split_off(1)),
            0x80 => Err(answer[1]),
            _ => panic!("{answer:?} does not answer {pdu:?}"),
        }
    }

    pub fn read(&mut self, address: u16, count: u16) -> Result<Vec<u16>, u8> {
        let data = self.ask(&[&[3][..], &address.to_be_bytes(), &count.to_be_bytes()].concat())?;
        assert_eq!(
            [usize::from(data[0]), data.len() - 1],
            [2 * usize::from(count); 2]
        );
        Ok(data[1..]
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect())
    }

    pub fn word(&mut self, address: u16) -> u16 {
        self.read(address, 1).unwrap()[0]
    }

    pub fn long(&mut self, address: u16) -> u32 {
        let words = self.read(address, 2).unwrap();
        u32::from(words[0]) << 16 | u32::from(words[1])
    }

    pub fn float(&mut self, address: u16) -> f32 {
        f32::from_bits(self.long(address))
    }

    pub fn write(&mut self, address: u16, words: &[u16]) -> Result<(), u8> {
        let mut pdu = [
            &[16][..],
            &address.to_be_bytes(),
            &[0, words.len() as u8, 2 * words.len() as u8],
        ]
        .concat();
        pdu.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        self.ask(&pdu).map(|echo| assert_eq!(echo, pdu[1..5]))
    }

    /// Whether the server has closed the connection, which this waits for.
    pub fn is_closed(&mut self) -> bool {
        match self.0.read(&mut [0]) {
            Ok(count) => count == 0,
            Err(error) => error.kind() == std::io::ErrorKind::ConnectionReset,
        }
    }
}
