//! What real units do that the specification does not ask of them.

use super::{HOLDING, ModbusUnits};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

const ILLEGAL_FUNCTION: u8 = 1;
const DEVICE_FAILURE: u8 = 4;

#[derive(Default)]
pub struct Habits {
    pub ignores_count: bool,
    silent_on_missing: bool,
    only_function: Option<u8>,
    endurance: Option<u64>,
    /// How often each holding register has been written, by unit and address. A power cycle does not mend that.
    wear: BTreeMap<(u8, usize), u64>,
    watchdog: Option<Watchdog>,
}

struct Watchdog {
    time: Duration,
    armed_by: Option<u16>,
    fed_by: Option<u16>,
    fallbacks: Vec<f64>,
    /// When each unit's was last fed. It starts with the first meal.
    fed_at: BTreeMap<u8, Duration>,
}

impl ModbusUnits {
    /// A read of registers gives one, however many were asked for, as on a CAL 3300.
    pub fn ignoring_count(mut self) -> Self {
        self.habits.ignores_count = true;
        self
    }

    /// Only the registers that it was given exist, and a request for another gets no reply at all.
    pub fn silent_on_missing_registers(mut self) -> Self {
        self.habits.silent_on_missing = true;
        self
    }

    /// Of the functions 6 and 16 it has only this one.
    pub fn writing_only_by(mut self, function: u8) -> Self {
        self.habits.only_function = Some(function);
        self
    }

    /// Its holding registers are in EEPROM, and each fails after so many writes.
    pub fn wearing_out_after(mut self, writes: u64) -> Self {
        self.habits.endurance = Some(writes);
        self
    }

    /// A unit that has not been fed for `time` puts its outputs at their `fallbacks`.
    ///
    /// With `armed_by`, that holding register must not be 0, as it is after a power cycle. With `fed_by`, only a write
    /// to that holding register feeds it; otherwise any request does.
    pub fn with_watchdog(
        mut self,
        time: Duration,
        armed_by: Option<u16>,
        fed_by: Option<u16>,
        fallbacks: Vec<f64>,
    ) -> Self {
        self.habits.watchdog = Some(Watchdog {
            time,
            armed_by,
            fed_by,
            fallbacks,
            fed_at: BTreeMap::new(),
        });
        self
    }

    /// Looks at a request before it is carried out. The error is an exception's code, or `None` for silence.
    pub(super) fn admit(
        &mut self,
        table: (u8, u8),
        function: u8,
        addresses: Range<usize>,
    ) -> Result<(), Option<u8>> {
        let exists = |address| {
            self.inputs
                .iter()
                .chain(&self.outputs)
                .any(|known| known.covers(table, address))
        };
        if self.habits.silent_on_missing && !addresses.clone().all(exists) {
            return Err(None);
        }
        let writes_registers = matches!(function, 6 | 16);
        if writes_registers
            && self
                .habits
                .only_function
                .is_some_and(|only| only != function)
        {
            return Err(Some(ILLEGAL_FUNCTION));
        }
        if let Some(endurance) = self.habits.endurance.filter(|_| writes_registers) {
            for address in addresses.clone() {
                let writes = self.habits.wear.entry((table.0, address)).or_default();
                *writes += 1;
                if *writes > endurance {
                    return Err(Some(DEVICE_FAILURE));
                }
            }
        }
        if let Some(watchdog) = &mut self.habits.watchdog
            && watchdog
                .fed_by
                .is_none_or(|food| writes_registers && addresses.contains(&food.into()))
        {
            watchdog.fed_at.insert(table.0, self.last_byte);
        }
        Ok(())
    }

    /// Lets each unit's watchdog see the time.
    pub(super) fn watch(&mut self, now: Duration) {
        let Some(watchdog) = &self.habits.watchdog else {
            return;
        };
        for (register, &fallback) in self.outputs.iter().zip(&watchdog.fallbacks) {
            let holding = &self.tables[&(register.unit, HOLDING)];
            let is_armed = watchdog
                .armed_by
                .is_none_or(|at| holding.get(usize::from(at)).is_some_and(|&word| word != 0));
            if is_armed
                && watchdog
                    .fed_at
                    .get(&register.unit)
                    .is_some_and(|&at| now > at + watchdog.time)
            {
                super::store(&mut self.tables, register, fallback);
            }
        }
    }
}

impl Habits {
    pub fn power_cycle(&mut self) {
        self.watchdog
            .iter_mut()
            .for_each(|watchdog| watchdog.fed_at.clear());
    }
}
