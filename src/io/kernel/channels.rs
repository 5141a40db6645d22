//! A chip's channels, each opened when it is first wanted, and again after the chip has been away.
//!
//! They are opened one by one, so that a wrong one keeps no other output from its safe value.

use super::{Chip, KernelDriver, Reader, SLOWEST_READING, Writer};
use crate::io::device_plan::UsedChannel;
use crate::io::polled::{Polled, Receipt, Trouble};
use crate::io::{DevicePlan, clock};
use std::time::Duration;

pub struct Channels {
    driver: KernelDriver,
    inputs: Vec<(UsedChannel, Option<Reader>)>,
    outputs: Vec<(UsedChannel, Option<Writer>)>,
    /// Where the chip was at the start.
    address: String,
    is_found: bool,
    /// How long the last round of readings took.
    round_time: Duration,
}

impl Channels {
    pub fn new(driver: KernelDriver, chip: &Chip, plan: &DevicePlan) -> Self {
        Self {
            driver,
            inputs: plan
                .inputs
                .iter()
                .map(|used| (used.clone(), None))
                .collect(),
            outputs: plan
                .outputs
                .iter()
                .map(|used| (used.clone(), None))
                .collect(),
            address: chip.address().into(),
            is_found: true,
            round_time: Duration::ZERO,
        }
    }

    /// It may have another number than it had. One of its name at another address may be on another plant.
    fn find(&mut self) -> Result<Chip, Trouble> {
        let found = self.driver.find().and_then(|chip| match chip.address() {
            address if address == self.address => Ok(chip),
            address => Err(format!(
                "{} was at {}, and the one at {address} may be another; connect it where it was, or restart the daemon",
                self.driver.place, self.address
            )),
        });
        self.is_found = found.is_ok();
        found.map_err(Trouble::Port)
    }

    fn read_one(&mut self, input: usize) -> Result<f64, Trouble> {
        let mut reader = match self.inputs[input].1.take() {
            Some(reader) => reader,
            None => {
                let chip = self.find()?;
                self.driver.subsystem.input(&chip, &self.inputs[input].0)?
            }
        };
        let result = reader();
        self.inputs[input].1 = is_still_open(&result).then_some(reader);
        result
    }

    fn write_one(&mut self, output: usize, raw: f64) -> Result<Receipt, Trouble> {
        let mut writer = match self.outputs[output].1.take() {
            Some(writer) => writer,
            None => {
                let chip = self.find()?;
                self.driver
                    .subsystem
                    .output(&chip, &self.outputs[output].0)?
            }
        };
        let result = writer(raw);
        self.outputs[output].1 = is_still_open(&result).then_some(writer);
        result.map(|()| Receipt::Confirmed)
    }

    /// The first input that is read just as this one is. A GPIO line can be opened only once, and a slow sensor that
    /// two loops watch is read only once.
    fn first_alike(&self, input: usize) -> usize {
        let key = |place: usize| {
            let used = &self.inputs[place].0;
            let range = self
                .driver
                .class
                .has_ranges
                .then(|| (used.settings.device_range, used.settings.raw_ends()));
            (used.channel(), used.settings.bias, range)
        };
        (0..input)
            .find(|&other| key(other) == key(input))
            .unwrap_or(input)
    }
}

fn is_still_open<T>(result: &Result<T, Trouble>) -> bool {
    matches!(result, Ok(_) | Err(Trouble::Exchange(_)))
}

impl Polled for Channels {
    fn read(&mut self, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        let began = clock::now();
        let mut read = vec![None; self.inputs.len()];
        let mut result = |&input: &usize| {
            let first = self.first_alike(input);
            read[first]
                .get_or_insert_with(|| self.read_one(first))
                .clone()
        };
        let results = inputs.iter().map(&mut result).collect();
        self.round_time = clock::now() - began;
        results
    }

    fn write(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>> {
        outputs
            .iter()
            .map(|&(output, raw)| self.write_one(output, raw))
            .collect()
    }

    fn is_connected(&self) -> bool {
        self.is_found
    }

    /// A reading stands until the next one is due to end, even if that is after the loop's next sample.
    fn extra_age(&self) -> Duration {
        (self.round_time + self.round_time / 4).min(SLOWEST_READING)
    }
}
