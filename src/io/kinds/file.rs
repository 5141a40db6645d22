//! An example of a whole kind of device, which is built only for the tests. Each channel is a file with one number.

use super::DeviceKind;
use crate::io::device::{Demand, Device, Driver, Priority};
use crate::io::polled::{self, Polled, Receipt, Trouble};
use crate::io::{DevicePlan, Role};
use crate::settings::Invalid;
use std::path::Path;
use std::time::Duration;

#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FileDevice {
    folder: String,
}

impl DeviceKind for FileDevice {
    fn driver(&self, _: &str) -> Result<Box<dyn Driver>, Invalid> {
        Ok(Box::new(Files {
            folder: self.folder.clone(),
            ..Files::default()
        }))
    }
}

#[derive(Clone, Debug, Default)]
struct Files {
    folder: String,
    inputs: Vec<String>,
    outputs: Vec<String>,
}

impl Driver for Files {
    fn place(&self) -> &str {
        &self.folder
    }

    fn relocate(&mut self, place: &str) {
        self.folder = place.into();
    }

    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let names = if demand.role == Role::Input {
            &mut self.inputs
        } else {
            &mut self.outputs
        };
        names.push(demand.channel.into());
        Ok(None)
    }

    fn timeout(&self) -> Duration {
        Duration::from_secs(10)
    }

    fn open(
        &self,
        plan: &DevicePlan,
        _: Duration,
        priority: &Priority,
    ) -> Result<Box<dyn Device>, String> {
        polled::open(self.clone(), plan, priority)
    }
}

impl Polled for Files {
    fn read(&mut self, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        let read = |&input: &usize| {
            let text = std::fs::read_to_string(Path::new(&self.folder).join(&self.inputs[input]))
                .map_err(trouble)?;
            text.trim().parse().map_err(trouble)
        };
        inputs.iter().map(read).collect()
    }

    fn write(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>> {
        let write = |&(output, raw): &(usize, f64)| {
            std::fs::write(
                Path::new(&self.folder).join(&self.outputs[output]),
                raw.to_string(),
            )
            .map(|()| Receipt::Confirmed)
            .map_err(trouble)
        };
        outputs.iter().map(write).collect()
    }
}

fn trouble(error: impl ToString) -> Trouble {
    Trouble::Exchange(error.to_string())
}
