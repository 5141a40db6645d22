//! A terminal's EEPROM, after ETG.2010.

use super::catalog::{Description, MAILBOX_BYTES};

const BECKHOFF: u32 = 2;

pub fn image(terminal: &Description) -> Vec<u8> {
    let mut bytes = vec![0; 0x80];
    bytes[14] = checksum(&bytes[..14]);
    let mut put =
        |word: usize, value: &[u8]| bytes[2 * word..][..value.len()].copy_from_slice(value);
    put(
        0x08,
        &[BECKHOFF, terminal.product, 0x0010_0000]
            .map(u32::to_le_bytes)
            .concat(),
    );
    if terminal.has_mailbox() {
        put(
            0x18,
            &[0x1000, MAILBOX_BYTES, 0x1080, MAILBOX_BYTES, 0x0004]
                .map(u16::to_le_bytes)
                .concat(),
        );
    }
    // 16 Kibit, and version 1.
    put(0x3E, &[15, 0, 1, 0]);

    let strings = [&[1, terminal.name.len() as u8], terminal.name.as_bytes()].concat();
    let mut general = vec![0; 32];
    // The order number and the name are string 1; CoE has SDO and no more.
    general[2] = 1;
    general[3] = 1;
    general[5] = terminal.has_mailbox().into();
    let fmmus = if terminal.has_mailbox() {
        vec![1, 2]
    } else {
        vec![if terminal.drives() { 1 } else { 2 }, 0xFF]
    };
    let managers = terminal.sync_managers().into_iter().flat_map(|m| {
        [
            m.start.to_le_bytes(),
            m.length.to_le_bytes(),
            [m.control, 0],
            [(m.length > 0).into(), m.kind],
        ]
        .concat()
    });
    let mut pdos = Vec::new();
    for (index, entries) in terminal.pdos() {
        pdos.extend(
            [
                index.to_le_bytes(),
                [entries.len() as u8, terminal.data_manager() as u8],
                [0, 0],
                [0, 0],
            ]
            .concat(),
        );
        pdos.extend(entries.iter().flat_map(|&(index, subindex, bits)| {
            [index.to_le_bytes(), [subindex, 0], [0, bits], [0, 0]].concat()
        }));
    }
    // The EL31xx and EL4xxx run free, or on SYNC0 with SYNC1 this many nanoseconds later.
    let sync1_delay: Option<u32> = match (terminal.product >> 16) / 100 {
        31 => Some(5_000),
        40 | 41 => Some(100_000),
        _ => None,
    };
    let clock_modes = sync1_delay.map_or(Vec::new(), |delay| {
        let pulsed = [
            0,
            0,
            0,
            0,
            delay as u16,
            (delay >> 16) as u16,
            1,
            0x0700,
            1,
            0,
            0,
            0,
        ];
        [[0; 12], pulsed]
            .concat()
            .into_iter()
            .flat_map(u16::to_le_bytes)
            .collect()
    });
    let categories = [
        (10, strings),
        (30, general),
        (40, fmmus),
        (41, managers.collect()),
        (if terminal.drives() { 51 } else { 50 }, pdos),
        (60, clock_modes),
    ];
    for (category, mut data) in categories.into_iter().filter(|(_, data)| !data.is_empty()) {
        data.resize(data.len().next_multiple_of(2), 0);
        bytes.extend(
            [category, data.len() as u16 / 2]
                .map(u16::to_le_bytes)
                .concat(),
        );
        bytes.extend(data);
    }
    bytes.resize(2048.max(bytes.len() + 2), 0xFF);
    bytes
}

/// CRC-8 with the polynomial x⁸ + x² + x + 1, from all ones.
fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0xFF, |crc, byte| {
        (0..8).fold(crc ^ byte, |crc: u8, _| {
            crc << 1 ^ if crc & 0x80 != 0 { 0x07 } else { 0 }
        })
    })
}
