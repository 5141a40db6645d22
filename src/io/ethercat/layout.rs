//! A terminal's sync managers and process data, from its EEPROM (the SII) and its CoE objects.
//!
//! ethercrab can map process data itself, but it tells no entry's place, and it fails on
//! terminals that lack the object 0x1C13, as the EL4002 does.

use crate::io::Role;
use ethercrab::error::{Error, MailboxError};
use ethercrab::{MainDevice, SubDevice, SubDeviceRef};

pub type Terminal<'a> = SubDeviceRef<'a, &'a SubDevice>;

pub const BECKHOFF: u32 = 2;
const MAILBOX_PROTOCOLS_WORD: u16 = 0x1C;
const FIRST_CATEGORY_WORD: u16 = 0x40;
const SYNC_MANAGERS: u16 = 41;
const PDOS: [u16; 2] = [50, 51];
const CLOCK_MODES: u16 = 60;
const END: u16 = 0xFFFF;

/// An object in the process data. `offset` is in bits, from the start of its [`Layout`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Entry {
    pub index: u16,
    pub subindex: u8,
    pub bits: usize,
    pub offset: usize,
}

/// A sync manager for process data, of which it may have none.
#[derive(Clone, Debug, PartialEq)]
pub struct SyncManager {
    pub number: u8,
    pub start: u16,
    pub control: u8,
    pub role: Role,
    /// If not, its data is plain memory or registers, which are mapped with no sync manager.
    pub enabled: bool,
    pub entries: Vec<Entry>,
}

impl SyncManager {
    pub fn bytes(&self) -> usize {
        self.entries
            .iter()
            .map(|entry| entry.bits)
            .sum::<usize>()
            .div_ceil(8)
    }
}

/// How a terminal wants its clock to pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pulses {
    /// For the registers 0x0980 and 0x0981.
    pub activation: u16,
    /// From SYNC0 to SYNC1, in nanoseconds.
    pub sync1_delay: u32,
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
        let mut layout = Self {
            first_byte,
            ..Self::default()
        };
        for manager in managers
            .iter()
            .filter(|manager| manager.role == role && manager.bytes() > 0)
        {
            layout.bits = layout.bits.next_multiple_of(8);
            for entry in &manager.entries {
                layout.entries.push(Entry {
                    offset: layout.bits,
                    ..*entry
                });
                layout.bits += entry.bits;
            }
        }
        layout
    }
}

/// The sync managers that are not mailboxes. The terminal must be in PRE-OP.
pub async fn sync_managers(
    main: &MainDevice<'_>,
    terminal: &Terminal<'_>,
) -> Result<Vec<SyncManager>, Error> {
    let mut managers = parse_sync_managers(&categories(main, terminal, &[SYNC_MANAGERS]).await?);
    let pdos = parse_pdos(&categories(main, terminal, &PDOS).await?);
    let has_coe = read(main, terminal, MAILBOX_PROTOCOLS_WORD, 2).await?[0] & 0x04 != 0;
    for manager in &mut managers {
        let assigned = if has_coe {
            assigned_entries(terminal, manager.number).await?
        } else {
            None
        };
        // The EEPROM speaks only for the factory's assignment, which CoE can change.
        manager.enabled |= has_coe;
        let from_eeprom = || {
            pdos.iter()
                .filter(|pdo| pdo.0 == manager.number)
                .flat_map(|pdo| pdo.1.clone())
                .collect()
        };
        manager.entries = assigned.unwrap_or_else(from_eeprom);
    }
    Ok(managers)
}

/// `None` for a terminal that has no mode with one SYNC0 a cycle.
pub async fn pulses(
    main: &MainDevice<'_>,
    terminal: &Terminal<'_>,
) -> Result<Option<Pulses>, Error> {
    let modes = categories(main, terminal, &[CLOCK_MODES]).await?;
    // Beckhoff lists the modes of each terminal that has any. Other makers may leave the list out.
    let unlisted = modes.is_empty() && terminal.identity().vendor_id != BECKHOFF;
    Ok(if unlisted {
        Some(Pulses {
            activation: 0x0300,
            sync1_delay: 0,
        })
    } else {
        parse_pulses(&modes)
    })
}

/// The contents of the EEPROM's categories of these types, end to end.
async fn categories(
    main: &MainDevice<'_>,
    terminal: &Terminal<'_>,
    types: &[u16],
) -> Result<Vec<u8>, Error> {
    let mut contents = Vec::new();
    let mut at = FIRST_CATEGORY_WORD;
    // The bounds stop at an EEPROM that is blank or has no end mark.
    for _ in 0..64 {
        let header = read(main, terminal, at, 2).await?;
        let category = word(&header, 0);
        let words = word(&header, 2);
        if category == END || u32::from(at) + u32::from(words) > 0x7FF0 {
            break;
        } else if types.contains(&category) {
            contents.extend(read(main, terminal, at + 2, words).await?);
        }
        at += 2 + words;
    }
    Ok(contents)
}

async fn read(
    main: &MainDevice<'_>,
    terminal: &Terminal<'_>,
    first_word: u16,
    words: u16,
) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; 2 * usize::from(words)];
    terminal
        .eeprom_read_raw(main, first_word, &mut bytes)
        .await
        .map(|_| bytes)
}

/// `None` if the terminal has no assignment object for that sync manager.
async fn assigned_entries(
    terminal: &Terminal<'_>,
    manager: u8,
) -> Result<Option<Vec<Entry>>, Error> {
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
    let all = bytes
        .chunks_exact(8)
        .zip(0..16)
        .map(|(b, number)| SyncManager {
            number,
            start: word(b, 0),
            control: b[4],
            // One that stands for registers has no control byte, and some EEPROMs give no type.
            role: if b[7] == 3 || b[4] & 0x0C == 0x04 {
                Role::Output
            } else {
                Role::Input
            },
            // Bit 2 marks it as virtual.
            enabled: b[6] & 0x05 == 0x01,
            entries: Vec::new(),
        });
    let is_mailbox = |manager: &SyncManager| manager.control & 0x03 == 0x02;
    all.filter(|manager| !is_mailbox(manager) && manager.start != 0)
        .collect()
}

/// Each PDO's sync manager and entries.
fn parse_pdos(mut bytes: &[u8]) -> Vec<(u8, Vec<Entry>)> {
    let mut pdos = Vec::new();
    while let Some((header, rest)) = bytes.split_at_checked(8)
        && let Some((entries, rest)) = rest.split_at_checked(8 * usize::from(header[2]))
    {
        let entry = |b: &[u8]| Entry {
            index: word(b, 0),
            subindex: b[2],
            bits: b[5].into(),
            offset: 0,
        };
        pdos.push((header[3], entries.chunks_exact(8).map(entry).collect()));
        bytes = rest;
    }
    pdos
}

/// The first mode that pulses once a cycle. The others run free, oversample, or fix their own cycle.
fn parse_pulses(bytes: &[u8]) -> Option<Pulses> {
    bytes.chunks_exact(24).find_map(|b| {
        let long = |at: usize| u32::from(word(b, at)) | u32::from(word(b, at + 2)) << 16;
        let fixed_cycle = long(0);
        let activation = word(b, 14);
        let factors = [word(b, 16), word(b, 12)];
        let once = fixed_cycle == 0
            && factors
                .iter()
                .all(|&factor| (-1..=1).contains(&(factor as i16)));
        (activation & 0x0100 != 0 && once).then(|| Pulses {
            activation,
            sync1_delay: long(8),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_manager_over_registers_keeps_its_direction_and_is_not_enabled() {
        let table = [
            [0x00, 0x0F, 1, 0, 0x44, 0, 0x09, 3],
            [0x90, 0x09, 0, 0, 0, 0, 0x04, 3],
            [0x01, 0x10, 0, 0, 0, 0, 0, 4],
        ];
        let managers: Vec<_> = parse_sync_managers(&table.concat())
            .iter()
            .map(|m| (m.role, m.enabled))
            .collect();
        assert_eq!(
            managers,
            [
                (Role::Output, true),
                (Role::Output, false),
                (Role::Input, false)
            ]
        );
    }

    #[test]
    fn the_pulses_are_those_of_the_first_mode_with_one_a_cycle() {
        let mode = |activation: u16, sync0_factor: i16| {
            [
                0,
                0,
                0,
                0,
                0x86A0,
                1,
                1,
                activation,
                sync0_factor as u16,
                0,
                0,
                0,
            ]
            .map(u16::to_le_bytes)
            .concat()
        };
        let modes = [mode(0, 0), mode(0x0730, -8), mode(0x0700, 1)];
        assert_eq!(
            parse_pulses(&modes.concat()),
            Some(Pulses {
                activation: 0x0700,
                sync1_delay: 100_000
            })
        );
        assert_eq!(parse_pulses(&modes[..2].concat()), None);
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn any_eeprom_parses_to_no_more_than_it_holds(bytes: Vec<u8>) {
            assert!(8 * parse_sync_managers(&bytes).len() <= bytes.len());
            assert!(parse_pdos(&bytes).iter().map(|pdo| 8 + 8 * pdo.1.len()).sum::<usize>() <= bytes.len());
        }
    }
}
