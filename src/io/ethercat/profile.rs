//! What is known of a terminal by its name, and where a channel is in its process data.

use super::layout::Layout;
use crate::control::{BadReading, Reading};
use crate::io::Role;
use crate::io::channel::NumberType;
use serde::Deserialize;
use std::{collections::HashMap, sync::LazyLock};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Kind {
    AnalogInput,
    Temperature,
    AnalogOutput,
    DigitalInput,
    DigitalOutput,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Profile {
    pub kind: Kind,
    pub channels: usize,
    /// The CoE object with the settings of an analog output's first channel.
    pub settings: Option<u16>,
}

impl Profile {
    pub fn of(name: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Family {
            kind: Kind,
            settings: Option<u16>,
            channels: HashMap<String, usize>,
        }
        static FAMILIES: LazyLock<HashMap<String, Vec<Family>>> =
            LazyLock::new(|| toml::from_str(include_str!("terminals.toml")).unwrap_or_default());
        FAMILIES.values().flatten().find_map(|family| {
            Some(Self {
                kind: family.kind,
                channels: *family.channels.get(name)?,
                settings: family.settings,
            })
        })
    }

    pub fn role(self) -> Role {
        if matches!(self.kind, Kind::AnalogOutput | Kind::DigitalOutput) {
            Role::Output
        } else {
            Role::Input
        }
    }
}

/// A channel within its terminal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Address {
    /// Counted from 0.
    Channel(Profile, usize),
    Entry {
        index: u16,
        subindex: u8,
    },
    Byte(usize),
    Bit(usize),
}

/// A number's place in the process image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    first_bit: usize,
    bits: usize,
    number_type: NumberType,
    /// The bits of a status that come just before it.
    status_bits: usize,
}

impl Address {
    /// `layout` is the terminal's inputs or its outputs. The error says what does not fit.
    pub fn locate(self, layout: &Layout, number_type: Option<NumberType>) -> Result<Field, String> {
        let (offset, bits, status_bits) = match self {
            Self::Channel(
                Profile {
                    kind: Kind::DigitalInput | Kind::DigitalOutput,
                    ..
                },
                channel,
            ) => (channel, 1, 0),
            Self::Channel(Profile { kind, channels, .. }, channel) => {
                let stride = layout.bits / channels;
                let standard = if kind == Kind::AnalogOutput {
                    stride == 16
                } else {
                    matches!(stride, 24 | 32)
                };
                // Another choice of PDOs can add up to a standard length too.
                let has_value = |channel| {
                    layout
                        .entries
                        .iter()
                        .any(|entry| (entry.offset + 16, entry.bits) == (channel * stride, 16))
                };
                if !standard || stride * channels != layout.bits || !(1..=channels).all(has_value) {
                    return Err("its process data is not the factory's; restore its defaults, or name the channel by its PDO entry".into());
                }
                (channel * stride + stride - 16, 16, stride - 16)
            }
            Self::Entry { index, subindex } => {
                let entry = layout
                    .entries
                    .iter()
                    .find(|entry| (entry.index, entry.subindex) == (index, subindex));
                let entry = entry.ok_or_else(|| format!("its process data has no entry {index:#06x}:{subindex:02x} in that direction; `deadtime scan` lists them"))?;
                (entry.offset, entry.bits, 0)
            }
            Self::Byte(byte) => (
                8 * byte,
                8 * number_type.unwrap_or(NumberType::I16).bytes(),
                0,
            ),
            Self::Bit(bit) => (bit, 1, 0),
        };
        let number_type = number_type.unwrap_or(match bits {
            16 => NumberType::I16,
            32 => NumberType::I32,
            _ => NumberType::U32,
        });
        let unsigned = matches!(number_type, NumberType::U16 | NumberType::U32);
        if offset + bits > layout.bits {
            Err(format!(
                "it has only {} bits of process data in that direction; `deadtime scan` lists them",
                layout.bits
            ))
        } else if bits == 0
            || bits > 8 * number_type.bytes()
            || (bits < 8 * number_type.bytes() && !unsigned)
        {
            Err(format!(
                "the entry has {bits} bits, which the type {number_type} does not hold; set `type`"
            ))
        } else {
            Ok(Field {
                first_bit: 8 * layout.first_byte + offset,
                bits,
                number_type,
                status_bits,
            })
        }
    }
}

impl Field {
    pub fn read(&self, image: &[u8]) -> Reading {
        const OUT_OF_RANGE: u32 = 1 | 1 << 1 | 1 << 6;
        const INVALID: u32 = 1 << 14;
        let bits = |first: usize, count: usize| {
            (0..count).fold(0, |value, i| {
                value | u32::from(image[(first + i) / 8] >> ((first + i) % 8) & 1) << i
            })
        };
        match bits(self.first_bit - self.status_bits, self.status_bits) {
            status if status & OUT_OF_RANGE != 0 => Err(BadReading::OutOfRange),
            status if status & INVALID != 0 => Err(BadReading::Stale),
            _ => Ok(self.number_type.decode(bits(self.first_bit, self.bits))),
        }
    }

    pub fn write(&self, image: &mut [u8], raw: f64) {
        let narrow = self.bits < 8 * self.number_type.bytes();
        let value = self.number_type.encode(if narrow {
            raw.min(f64::from((1u32 << self.bits) - 1))
        } else {
            raw
        });
        for (i, bit) in (self.first_bit..self.first_bit + self.bits).enumerate() {
            image[bit / 8] =
                image[bit / 8] & !(1 << (bit % 8)) | ((value >> i & 1) as u8) << (bit % 8);
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.first_bit < other.first_bit + other.bits
            && other.first_bit < self.first_bit + self.bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::ethercat::layout::Entry;

    fn locate(terminal: &str, channel: usize, entry_bits: &[usize]) -> Result<Field, String> {
        let mut layout = Layout::default();
        for &bits in entry_bits {
            layout.entries.push(Entry {
                bits,
                offset: layout.bits,
                ..Entry::default()
            });
            layout.bits += bits;
        }
        Address::Channel(Profile::of(terminal).unwrap(), channel).locate(&layout, None)
    }

    fn field(terminal: &str, channel: usize, entry_bits: &[usize]) -> Field {
        locate(terminal, channel, entry_bits).unwrap()
    }

    #[test]
    fn three_channels_of_four_bytes_are_not_taken_for_four_of_three() {
        assert!(locate("EL3104", 3, &[8, 8, 16].repeat(4)).is_ok());
        assert!(locate("EL3104", 3, &[8, 8, 16].repeat(3)).is_err());
    }

    #[test]
    fn each_status_bit_that_marks_a_bad_value_is_heeded() {
        for bit in 0..16 {
            let status = (1u16 << bit).to_le_bytes();
            let reading =
                field("EL3062", 1, &[16; 4]).read(&[0, 0, 0, 0, status[0], status[1], 0xFE, 0xFF]);
            assert_eq!(
                reading.ok(),
                (![0, 1, 6, 14].contains(&bit)).then_some(-2.0),
                "bit {bit}"
            );
        }
        assert_eq!(
            field("EL3102", 1, &[8, 16, 8, 16]).read(&[0x40, 0, 0, 0, 0x34, 0x12]),
            Ok(4660.0)
        );
    }

    #[test]
    fn a_write_saturates_and_spares_its_neighbours() {
        let mut image = [0b0101_0101, 0, 0, 0];
        field("EL2008", 1, &[1; 8]).write(&mut image, 7.0);
        field("EL2008", 2, &[1; 8]).write(&mut image, 0.4);
        field("EL4132", 1, &[16; 2]).write(&mut image, 1e6);
        assert_eq!(image, [0b0101_0011, 0, 0xFF, 0x7F]);
    }
}
