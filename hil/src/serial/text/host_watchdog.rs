//! The host watchdog of ICP DAS's analog output modules, after the I-7024's manual.
//!
//! Its settings, the safe values and a trip are all kept in EEPROM, so they outlast a power cycle.

use super::{Make, TextDevice};
use std::collections::BTreeMap;
use std::time::Duration;

const STEP: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Module {
    enabled: bool,
    steps: u8,
    tripped: bool,
    /// It starts to count when it is first fed or set.
    fed_at: Option<Duration>,
    /// These are by the place of the output's command.
    safe_values: BTreeMap<usize, f64>,
}

impl TextDevice {
    /// Every DCON module that has an output gets its watchdog switched on, as with its maker's program.
    pub fn with_host_watchdog(mut self, time: Duration, safe_values: &[f64]) -> Self {
        for (&place, &safe) in self.outputs.iter().zip(safe_values) {
            let address = self.commands[place].request.0.get(1..3).unwrap_or_default();
            if let Some(module) = self.modules.get_mut(address) {
                module.enabled = true;
                module.steps = (time.as_millis() / STEP.as_millis()).clamp(1, 255) as u8;
                module.safe_values.insert(place, safe);
            }
        }
        self
    }

    pub(super) fn add_modules(&mut self) {
        for &place in self.outputs.iter().filter(|_| self.make == Make::Dcon) {
            if let Some(address) = self.commands[place].request.0.get(1..3) {
                self.modules
                    .entry(address.into())
                    .or_default()
                    .safe_values
                    .insert(place, 0.0);
            }
        }
    }

    /// Lets each module's watchdog see the time. A trip switches it off.
    pub(super) fn watch(&mut self, now: Duration) {
        for module in self.modules.values_mut() {
            if module.enabled
                && module
                    .fed_at
                    .is_some_and(|at| now > at + STEP * module.steps.into())
            {
                module.enabled = false;
                module.tripped = true;
            }
            for (&place, &safe) in module.safe_values.iter().filter(|_| module.tripped) {
                self.commands[place].value = safe;
            }
        }
    }

    /// Whether this is a command for an output that its module ignores.
    pub(super) fn is_ignored_after_a_trip(&self, request: &str) -> bool {
        let mut tripped = self
            .modules
            .values()
            .filter(|module| module.tripped)
            .flat_map(|module| module.safe_values.keys());
        tripped.any(|&place| {
            request
                .strip_prefix(&self.commands[place].request.0)
                .is_some_and(|value| !value.is_empty())
        })
    }

    /// Carries out what follows the `~` of a request.
    pub(super) fn answer_for_watchdog(&mut self, request: &str, now: Duration) -> Option<String> {
        if request == "**" {
            self.modules
                .values_mut()
                .for_each(|module| module.fed_at = Some(now));
            return None;
        }
        let (address, request) = request.split_at_checked(2)?;
        let (command, argument) = request.split_at_checked(1)?;
        let module = self.modules.get_mut(address)?;
        let channel = format!("#{address}{argument}");
        let output = self
            .outputs
            .iter()
            .copied()
            .find(|&place| self.commands[place].request.0 == channel);
        let data = match (command, output) {
            ("0", _) => format!(
                "{:02X}",
                u8::from(module.enabled) << 7 | u8::from(module.tripped) << 2
            ),
            ("1", _) => {
                module.tripped = false;
                String::new()
            }
            ("2", _) => format!("{}{:02X}", u8::from(module.enabled), module.steps),
            ("3", _) => {
                module.steps = u8::from_str_radix(argument.get(1..)?, 16).ok()?;
                module.enabled = argument.starts_with('1');
                module.fed_at = Some(now);
                String::new()
            }
            ("4", Some(place)) => format!("{:+07.3}", module.safe_values[&place]),
            ("5", Some(place)) => {
                module.safe_values.insert(place, self.commands[place].value);
                String::new()
            }
            _ => return Some(format!("?{address}")),
        };
        Some(format!("!{address}{data}"))
    }
}
