//! A terminal's object dictionary, served by expedited SDO.

use super::catalog::{Description, Function};
use std::collections::BTreeMap;

const NO_COMMAND: u32 = 0x0504_0001;
const READ_ONLY: u32 = 0x0601_0002;
const NO_OBJECT: u32 = 0x0602_0000;
const WRONG_LENGTH: u32 = 0x0607_0010;
const NO_SUBINDEX: u32 = 0x0609_0011;

/// The entry of an input's settings that says how it shows its value, and its value for hundredths of a degree.
pub const PRESENTATION: u8 = 0x02;
pub const HIGH_RESOLUTION: u8 = 2;

/// Values by index and subindex.
#[derive(Clone, Debug)]
pub struct Dictionary(BTreeMap<(u16, u8), Vec<u8>>);

impl Dictionary {
    pub fn new(terminal: &Description) -> Self {
        let mut objects = BTreeMap::new();
        let mut list = |index: u16, values: Vec<Vec<u8>>| {
            objects.insert((index, 0), vec![values.len() as u8]);
            objects.extend(
                (1..)
                    .zip(values)
                    .map(|(subindex, value)| ((index, subindex), value)),
            );
        };
        list(
            0x1018,
            [2, terminal.product, 0x0010_0000, 0]
                .map(|word: u32| word.to_le_bytes().into())
                .into(),
        );
        list(0x1C00, (1..=4).map(|kind| vec![kind]).collect());
        let pdos = terminal.pdos();
        let assigned = |wanted: bool| {
            pdos.iter()
                .filter(|_| wanted)
                .map(|pdo| pdo.0.to_le_bytes().into())
                .collect()
        };
        list(0x1C12, assigned(terminal.drives()));
        if terminal.has_input_assignment {
            list(0x1C13, assigned(!terminal.drives()));
        }
        for (index, entries) in &pdos {
            list(
                *index,
                entries
                    .iter()
                    .map(|&(index, subindex, bits)| {
                        [[bits, subindex], index.to_le_bytes()].concat()
                    })
                    .collect(),
            );
        }
        // An output's watchdog behaviour and fallback value; an input's presentation, filter switch, filter and sensor type.
        let settings: &[(u8, usize)] = if terminal.function == Function::AnalogOut {
            &[(0x05, 1), (0x13, 2)]
        } else {
            &[(PRESENTATION, 1), (0x06, 1), (0x15, 2), (0x19, 2)]
        };
        for index in (0..terminal.channels as u16).map(|channel| terminal.settings + 0x10 * channel)
        {
            objects.extend(
                settings
                    .iter()
                    .map(|&(subindex, bytes)| ((index, subindex), vec![0; bytes])),
            );
        }
        if terminal.has_high_resolution {
            let presentations = objects
                .iter_mut()
                .filter(|((index, subindex), _)| *index >= 0x8000 && *subindex == PRESENTATION);
            presentations.for_each(|(_, value)| value[0] = HIGH_RESOLUTION);
        }
        if terminal.lacks_fallback {
            objects.retain(|&(index, _), _| index < 0x8000);
        }
        Self(objects)
    }

    pub fn get(&self, index: u16, subindex: u8) -> Option<&[u8]> {
        self.0.get(&(index, subindex)).map(Vec::as_slice)
    }

    /// The mailbox message that answers `request`, which has at least 16 bytes.
    pub fn answer(&mut self, request: &[u8], counter: u8) -> Vec<u8> {
        const COE: u8 = 3;
        const SDO_REQUEST: u8 = 2;
        const SDO_RESPONSE: u8 = 3;
        if request[5] & 0x0F != COE || request[7] >> 4 != SDO_REQUEST {
            // A mailbox error: the service is not supported.
            return vec![4, 0, 0, 0, 0, counter << 4, 1, 0, 4, 0];
        }
        let (service, command, mut data) = match self.serve(
            request[8],
            u16::from_le_bytes([request[9], request[10]]),
            request[11],
            &request[12..16],
        ) {
            Ok((command, data)) => (SDO_RESPONSE, command, data),
            Err(abort) => (SDO_REQUEST, 0x80, abort.to_le_bytes().into()),
        };
        data.resize(4, 0);
        [
            &[10, 0, 0, 0, 0, counter << 4 | COE, 0, service << 4, command],
            &request[9..12],
            &data,
        ]
        .concat()
    }

    fn serve(
        &mut self,
        command: u8,
        index: u16,
        subindex: u8,
        data: &[u8],
    ) -> Result<(u8, Vec<u8>), u32> {
        let has_index = self.0.range((index, 0)..=(index, u8::MAX)).next().is_some();
        let value = self.0.get_mut(&(index, subindex)).ok_or(if has_index {
            NO_SUBINDEX
        } else {
            NO_OBJECT
        })?;
        match command & 0xF3 {
            0x40 => Ok((0x43 | (4 - value.len() as u8) << 2, value.clone())),
            0x23 if index < 0x8000 => Err(READ_ONLY),
            0x23 if usize::from(4 - (command >> 2 & 3)) != value.len() => Err(WRONG_LENGTH),
            0x23 => {
                *value = data[..value.len()].into();
                Ok((0x60, Vec::new()))
            }
            _ => Err(NO_COMMAND),
        }
    }
}
