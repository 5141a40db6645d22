//! An output that is written only when its value changes, since its register wears with each write.
//!
//! At other samples it is read, which shows that the unit is there and still holds it. It is compared with what it
//! read just after the write, since a unit may round what it is given.

use super::client::Client;
use super::point::Point;
use crate::io::polled::Trouble;
use crate::io::serial::Line;

/// A unit that hears but cannot be heard gets each value this many times at most.
const MOST_UNANSWERED_WRITES: u32 = 3;

#[derive(Clone, Debug, Default)]
pub struct OnChange {
    /// The value that was last sent, as the register's type holds it.
    sent: Option<f64>,
    /// The bits of what the register read once the unit had confirmed that value.
    seen: Option<u64>,
    unanswered_writes: u32,
}

impl OnChange {
    pub fn allow_more_writes(&mut self) {
        self.unanswered_writes = 0;
    }

    pub fn write(
        &mut self,
        client: &mut Client,
        line: &mut Line,
        point: &Point,
        raw: f64,
    ) -> Result<(), Trouble> {
        let value = point.stored(raw);
        if self.sent == Some(value) {
            match client.read_one(line, point) {
                Ok(held) if held == value || Some(held.to_bits()) == self.seen => return Ok(()),
                Err(trouble)
                    if self.seen.is_some() || self.unanswered_writes >= MOST_UNANSWERED_WRITES =>
                {
                    return Err(trouble);
                }
                _ => {}
            }
        } else {
            self.unanswered_writes = 0;
        }
        self.sent = Some(value);
        self.seen = None;
        self.unanswered_writes += 1;
        client.write_one(line, point, value)?;
        let needs_reading =
            |words| format!("`on_change` needs a register that can be read, but {words}");
        let seen = client
            .read_one(line, point)
            .map_err(|trouble| trouble.reworded(needs_reading))?;
        self.seen = Some(seen.to_bits());
        Ok(())
    }
}
