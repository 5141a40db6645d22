//! A chain of EtherCAT SubDevices at frame level, after ETG.1000 and the ESC's register map.

mod catalog;
mod coe;
mod port;
mod sii;
mod terminal;

pub use port::Port;
pub use terminal::Terminal;

use std::time::Duration;

const ETHERNET_HEADER: usize = 14;
const DATAGRAM_HEADER: usize = 10;

/// Terminals in wiring order.
pub struct Segment {
    pub terminals: Vec<Terminal>,
    /// How many of them a frame reaches: fewer if the chain is cut, and 0 with the cable pulled.
    pub connected: usize,
}

impl Segment {
    /// The error names a terminal that cannot be emulated.
    pub fn new(names: &[impl AsRef<str>]) -> Result<Self, String> {
        let terminal = |name: &str| {
            catalog::describe(name).map(Terminal::new).ok_or_else(|| format!("there is no emulation of {name:?}; there is one of EK1100 and the EL1xxx, EL2xxx, EL30xx to EL33xx, EL40xx and EL41xx"))
        };
        Ok(Self {
            terminals: names
                .iter()
                .map(|name| terminal(name.as_ref()))
                .collect::<Result<_, _>>()?,
            connected: names.len(),
        })
    }

    /// Every terminal forgets all that it was told.
    pub fn power_cycle(&mut self) {
        self.terminals.iter_mut().for_each(Terminal::power_cycle);
    }

    /// Lets the watchdogs see the time, which is counted from any fixed instant.
    pub fn advance(&mut self, now: Duration) {
        self.terminals
            .iter_mut()
            .for_each(|terminal| terminal.advance(now));
    }

    /// Passes an Ethernet frame through the chain. Returns whether it comes back.
    pub fn process(&mut self, frame: &mut [u8], now: Duration) -> bool {
        self.advance(now);
        let connected = self.connected.min(self.terminals.len());
        let is_ethercat = frame.len() > ETHERNET_HEADER + 2
            && frame[12..14] == [0x88, 0xA4]
            && frame[15] >> 4 == 1;
        if connected == 0 || !is_ethercat {
            return false;
        }
        frame[6] |= 0x02;
        let mut rest = &mut frame[ETHERNET_HEADER + 2..];
        loop {
            let Some((header, after)) = rest.split_first_chunk_mut::<DATAGRAM_HEADER>() else {
                return false;
            };
            let flags = u16::from_le_bytes([header[6], header[7]]);
            let Some((data, after)) = after.split_at_mut_checked(usize::from(flags & 0x7FF)) else {
                return false;
            };
            let Some((counter, after)) = after.split_first_chunk_mut::<2>() else {
                return false;
            };
            for (position, terminal) in self.terminals[..connected].iter_mut().enumerate() {
                terminal.set_links(connected - 1 - position);
                *counter = u16::from_le_bytes(*counter)
                    .wrapping_add(pass(terminal, header, data))
                    .to_le_bytes();
            }
            if flags & 0x8000 == 0 {
                return true;
            }
            rest = after;
        }
    }
}

/// One datagram through one terminal. Returns what it adds to the working counter.
fn pass(terminal: &mut Terminal, header: &mut [u8; DATAGRAM_HEADER], data: &mut [u8]) -> u16 {
    const LRD: u8 = 10;
    const LWR: u8 = 11;
    const LRW: u8 = 12;
    let command = header[0];
    let station = u16::from_le_bytes([header[2], header[3]]);
    let register = usize::from(u16::from_le_bytes([header[4], header[5]]));
    let (addressed, broadcast) = match command {
        // By position: APRD, APWR, APRW and ARMW.
        1..=3 | 13 => (station == 0, false),
        // By station address: FPRD, FPWR, FPRW and FRMW.
        4..=6 | 14 => (station == terminal.station(), false),
        // BRD, BWR and BRW.
        7..=9 => (true, true),
        LRD | LWR | LRW => {
            let address = u32::from_le_bytes([header[2], header[3], header[4], header[5]]);
            let (read, written) = terminal.map(address, data, command != LWR, command != LRD);
            return u16::from(read) + u16::from(written) * if command == LRW { 2 } else { 1 };
        }
        _ => return 0,
    };
    if !matches!(command, 4..=6 | 14) {
        header[2..4].copy_from_slice(&station.wrapping_add(1).to_le_bytes());
    }
    let (reads, writes) = match command {
        13 | 14 => (addressed, !addressed),
        _ => (addressed && command % 3 != 2, addressed && command % 3 != 1),
    };
    let incoming = writes.then(|| data.to_vec());
    let read = reads && terminal.read(register, data, broadcast);
    let written = incoming.is_some_and(|bytes| terminal.write(register, &bytes));
    u16::from(read) + u16::from(written) * if reads { 2 } else { 1 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    #[test]
    fn random_datagrams_are_answered_or_dropped_but_break_nothing() {
        let mut segment = Segment::new(&["EK1100", "EL3062", "EL4132", "EL2008"]).unwrap();
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut answered = 0;
        for _ in 0..200_000 {
            let mut frame = [0; 200];
            random.fill_bytes(&mut frame);
            frame[12..16].copy_from_slice(&[0x88, 0xA4, 0, 0x10]);
            frame[16] %= 16;
            frame[21] %= 0x12;
            frame[23] = 0;
            answered += u32::from(segment.process(&mut frame, Duration::ZERO));
        }
        assert!((100_000..200_000).contains(&answered), "{answered}");
    }
}
