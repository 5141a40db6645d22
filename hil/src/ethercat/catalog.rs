//! Beckhoff's terminals, as their part numbers describe them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Coupler,
    DigitalIn,
    DigitalOut,
    /// With a status of this many bytes before each value.
    AnalogIn(usize),
    AnalogOut,
}

#[derive(Clone, Debug)]
pub struct Description {
    pub name: String,
    pub product: u32,
    pub function: Function,
    pub channels: usize,
    /// The EL40xx have no object 0x1C13.
    pub has_input_assignment: bool,
    /// The object with the first channel's settings.
    pub settings: u16,
    /// Whether a temperature terminal has been set, for good, to hundredths of a degree.
    pub has_high_resolution: bool,
    /// An EL41x2 before revision 1016 has no fallback value to set.
    pub lacks_fallback: bool,
}

/// A sync manager as the EEPROM gives it.
pub struct SyncManager {
    pub start: u16,
    pub length: u16,
    pub control: u8,
    /// 1 and 2 are the mailboxes, 3 outputs and 4 inputs.
    pub kind: u8,
}

/// Index, subindex and bits.
pub type Entry = (u16, u8, u8);

pub const MAILBOX_BYTES: u16 = 128;

pub fn describe(name: &str) -> Option<Description> {
    let number: u16 = name
        .get(2..)
        .filter(|digits| digits.len() == 4)?
        .parse()
        .ok()?;
    let function = match (&name[..2], number / 100) {
        ("EK", 11) => Function::Coupler,
        ("EL", 10..=18) => Function::DigitalIn,
        ("EL", 20..=28) => Function::DigitalOut,
        ("EL", 31) if number % 10 == 2 => Function::AnalogIn(1),
        ("EL", 30..=33) => Function::AnalogIn(2),
        ("EL", 40 | 41) => Function::AnalogOut,
        _ => return None,
    };
    let channels = match number {
        _ if function == Function::Coupler => 0,
        1862 | 1872 | 2872 => 16,
        _ => [
            None,
            Some(1),
            Some(2),
            None,
            Some(4),
            None,
            None,
            None,
            Some(8),
            Some(16),
        ][usize::from(number % 10)]?,
    };
    Some(Description {
        name: name.into(),
        product: u32::from(number) << 16
            | if function == Function::Coupler {
                0x2C52
            } else {
                0x3052
            },
        function,
        channels,
        has_input_assignment: number / 100 != 40,
        settings: if number / 100 == 41 && channels == 2 {
            0x8010
        } else {
            0x8000
        },
        has_high_resolution: false,
        lacks_fallback: false,
    })
}

impl Description {
    pub fn has_mailbox(&self) -> bool {
        matches!(self.function, Function::AnalogIn(_) | Function::AnalogOut)
    }

    pub fn drives(&self) -> bool {
        matches!(self.function, Function::DigitalOut | Function::AnalogOut)
    }

    /// Each channel's PDO, and its entries.
    pub fn pdos(&self) -> Vec<(u16, Vec<Entry>)> {
        let pdo = |channel: u16| {
            let input = 0x6000 + 0x10 * channel;
            let output = 0x7000 + 0x10 * channel;
            let entries = match self.function {
                Function::AnalogIn(1) => vec![(input, 1, 8), (input, 0x11, 16)],
                Function::AnalogIn(_) => {
                    let status = [
                        (1, 1),
                        (2, 1),
                        (3, 2),
                        (5, 2),
                        (7, 1),
                        (0, 7),
                        (0x0F, 1),
                        (0x10, 1),
                        (0x11, 16),
                    ];
                    status
                        .map(|(subindex, bits)| {
                            (if subindex == 0 { 0 } else { input }, subindex, bits)
                        })
                        .into()
                }
                Function::AnalogOut => vec![(output, 1, 16)],
                Function::DigitalOut => vec![(output, 1, 1)],
                _ => vec![(input, 1, 1)],
            };
            (
                channel + if self.drives() { 0x1600 } else { 0x1A00 },
                entries,
            )
        };
        (0..self.channels as u16).map(pdo).collect()
    }

    pub fn sync_managers(&self) -> Vec<SyncManager> {
        let bits: u16 = self
            .pdos()
            .iter()
            .flat_map(|pdo| &pdo.1)
            .map(|entry| u16::from(entry.2))
            .sum();
        let length = bits.div_ceil(8);
        let manager = |start, length, control, kind| SyncManager {
            start,
            length,
            control,
            kind,
        };
        match self.function {
            Function::Coupler => Vec::new(),
            Function::DigitalIn => vec![manager(0x1000, length, 0x00, 4)],
            Function::DigitalOut => vec![manager(0x0F00, length, 0x44, 3)],
            _ => vec![
                manager(0x1000, MAILBOX_BYTES, 0x26, 1),
                manager(0x1080, MAILBOX_BYTES, 0x22, 2),
                manager(0x1100, if self.drives() { length } else { 0 }, 0x24, 3),
                manager(0x1180, if self.drives() { 0 } else { length }, 0x20, 4),
            ],
        }
    }

    /// The number of the sync manager that carries the process data.
    pub fn data_manager(&self) -> usize {
        if self.has_mailbox() {
            3 - usize::from(self.drives())
        } else {
            0
        }
    }
}
