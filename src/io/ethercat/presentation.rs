//! How an EL32xx or EL33xx shows a temperature. The terminal keeps that setting, so it is read at each bring-up.

use super::layout::Terminal;
use ethercrab::error::{Error, MailboxError};

/// The object with the first channel's settings, the step to the next channel's, and the entry "Presentation".
const SETTINGS: u16 = 0x8000;
const CHANNEL_STEP: u16 = 0x10;
const PRESENTATION: u8 = 0x02;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Presentation {
    /// This is the factory's, and stands for any channel whose digits are taken as they are.
    #[default]
    Tenths,
    /// Tenths as a magnitude, with the sign in the top bit.
    SignAndMagnitude,
    Hundredths,
}

impl Presentation {
    /// `channel` counts from 0.
    pub async fn of(terminal: &Terminal<'_>, channel: usize) -> Result<Self, String> {
        let index = SETTINGS + CHANNEL_STEP * channel as u16;
        match terminal.sdo_read::<u8>(index, PRESENTATION).await {
            // A terminal without that object has only the one way.
            Ok(0) | Err(Error::Mailbox(MailboxError::Aborted { .. })) => Ok(Self::Tenths),
            Ok(1) => Ok(Self::SignAndMagnitude),
            Ok(2) => Ok(Self::Hundredths),
            Ok(other) => Err(format!(
                "its presentation {index:#06x}:02 is {other}, which is not known; set it to 0 with `sdo`, or give `raw`"
            )),
            Err(error) => Err(format!(
                "its presentation {index:#06x}:02 cannot be read: {error}"
            )),
        }
    }

    /// `digits` is the value read as a signed 16-bit number.
    pub fn to_tenths(self, digits: f64) -> f64 {
        match self {
            Self::SignAndMagnitude if digits < 0.0 => f64::from(i16::MIN) - digits,
            Self::Tenths | Self::SignAndMagnitude => digits,
            Self::Hundredths => digits / 10.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Presentation;

    #[test]
    fn each_way_to_show_minus_twelve_and_a_half_degrees_reads_the_same() {
        for (presentation, word) in [
            (Presentation::Tenths, 0xFF83u16),
            (Presentation::SignAndMagnitude, 0x807D),
            (Presentation::Hundredths, 0xFB1E),
        ] {
            assert_eq!(presentation.to_tenths((word as i16).into()), -125.0);
        }
    }
}
