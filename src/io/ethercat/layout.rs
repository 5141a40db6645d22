//! A terminal's sync managers and process data, from its EEPROM (the SII) and its CoE objects.
//!
//! ethercrab can map process data itself, but it tells no entry's place, and it fails on
//! terminals that lack the object 0x1C13, as the EL4002 does.

use crate::io::Role;
use ethercrab::error::{Error, MailboxError};
use ethercrab::{MainDevice, SubDevice, SubDeviceRef};

pub type Terminal<'a> = SubDeviceRef<'a, &'a SubDevice>;

const MAILBOX_PROTOCOLS_WORD: u16 = 0x1C;
const FIRST_CATEGORY_WORD: u16 = 0x40;
const SYNC_MANAGERS: u16 = 41;
const PDOS: [u16; 2] = [50, 51];
const END: u16 = 0xFFFF;

/// An object in the process data. `offset` is in bits, from the start of its [`Layout`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Entry {
    pub index: u16,
    pub subindex: u8,
    pub bits: usize,
    pub offset: usize,
}

/// A sync manager that carries process data.
#[derive(Clone, Debug, PartialEq)]
pub struct SyncManager {
    pub number: u8,
    pub start: u16,
    pub control: u8,
    pub entries: Vec<Entry>,
}

impl SyncManager {
    pub fn role(&self) -> Role {
        if self.control & 0x0C == 0x04 { Role::Output } else { Role::Input }
    }

    pub fn bytes(&self) -> usize {
        self.entries.iter().map(|entry| entry.bits).sum::<usize>().div_ceil(8)
    }
}

/// A terminal's inputs, or its outputs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    /// In the process image.
    pub first_byte: usize,
    pub bits: usize,
    pub entries: Vec<Entry>,
}

impl Layout {
    pub fn new(managers: &[SyncManager], role: Role, first_byte: usize) -> Self {
        let mut layout = Self { first_byte, ..Self::default() };
        for manager in managers.iter().filter(|manager| manager.role() == role) {
            layout.bits = layout.bits.next_multiple_of(8);
            for entry in &manager.entries {
                layout.entries.push(Entry { offset: layout.bits, ..*entry });
                layout.bits += entry.bits;
            }
        }
        layout
    }
}

/// The sync managers that have process data assigned. The terminal must be in PRE-OP.
pub async fn sync_managers(main: &MainDevice<'_>, terminal: &Terminal<'_>) -> Result<Vec<SyncManager>, Error> {
    let read = async |word: u16, words: u16| {
        let mut bytes = vec![0; 2 * usize::from(words)];
        terminal.eeprom_read_raw(main, word, &mut bytes).await.map(|_| bytes)
    };
    let (mut managers, mut pdos, mut at) = (Vec::new(), Vec::new(), FIRST_CATEGORY_WORD);
    // The bounds stop at an EEPROM that is blank or has no end mark.
    for _ in 0..64 {
        let header = read(at, 2).await?;
        let (category, words) = (word(&header, 0), word(&header, 2));
        if category == END || u32::from(at) + u32::from(words) > 0x7FF0 {
            break;
        } else if category == SYNC_MANAGERS {
            managers = parse_sync_managers(&read(at + 2, words).await?);
        } else if PDOS.contains(&category) {
            pdos.extend(parse_pdos(&read(at + 2, words).await?));
        }
        at += 2 + words;
    }
    let has_coe = read(MAILBOX_PROTOCOLS_WORD, 2).await?[0] & 0x04 != 0;
    for manager in &mut managers {
        let assigned = if has_coe { assigned_entries(terminal, manager.number).await? } else { None };
        let from_eeprom = || pdos.iter().filter(|pdo| pdo.0 == manager.number).flat_map(|pdo| pdo.1.clone()).collect();
        manager.entries = assigned.unwrap_or_else(from_eeprom);
    }
    managers.retain(|manager| manager.bytes() > 0);
    Ok(managers)
}

/// `None` if the terminal has no assignment object for that sync manager.
async fn assigned_entries(terminal: &Terminal<'_>, manager: u8) -> Result<Option<Vec<Entry>>, Error> {
    let assignment = 0x1C10 + u16::from(manager);
    let count = match terminal.sdo_read::<u8>(assignment, 0).await {
        Err(Error::Mailbox(MailboxError::Aborted { .. })) => return Ok(None),
        count => count?,
    };
    let mut entries = Vec::new();
    for i in 1..=count {
        let pdo: u16 = terminal.sdo_read(assignment, i).await?;
        for j in 1..=terminal.sdo_read::<u8>(pdo, 0).await? {
            let mapping: u32 = terminal.sdo_read(pdo, j).await?;
            entries.push(Entry {
                index: (mapping >> 16) as u16,
                subindex: (mapping >> 8) as u8,
                bits: (mapping & 0xFF) as usize,
                offset: 0,
            });
        }
    }
    Ok(Some(entries))
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

fn parse_sync_managers(bytes: &[u8]) -> Vec<SyncManager> {
    let all = bytes.chunks_exact(8).zip(0..16).map(|(b, number)| SyncManager {
        number,
        start: word(b, 0),
        control: b[4],
        entries: Vec::new(),
    });
    let is_mailbox = |manager: &SyncManager| manager.control & 0x03 == 0x02;
    all.filter(|manager| !is_mailbox(manager) && manager.start != 0).collect()
}

/// Each PDO's sync manager and entries.
fn parse_pdos(mut bytes: &[u8]) -> Vec<(u8, Vec<Entry>)> {
    let mut pdos = Vec::new();
    while let Some((header, rest)) = bytes.split_at_checked(8)
        && let Some((entries, rest)) = rest.split_at_checked(8 * usize::from(header[2]))
    {
        let entry = |b: &[u8]| Entry { index: word(b, 0), subindex: b[2], bits: b[5].into(), offset: 0 };
        pdos.push((header[3], entries.chunks_exact(8).map(entry).collect()));
        bytes = rest;
    }
    pdos
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn any_eeprom_parses_to_no_more_than_it_holds(bytes: Vec<u8>) {
            assert!(8 * parse_sync_managers(&bytes).len() <= bytes.len());
            assert!(parse_pdos(&bytes).iter().map(|pdo| 8 + 8 * pdo.1.len()).sum::<usize>() <= bytes.len());
        }
    }
}
