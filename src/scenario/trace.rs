//! `--trace`: one CSV row for each loop and sample.

use crate::control::Sample;
use std::{fs::File, io, path::Path};

pub struct Trace {
    writer: csv::Writer<File>,
    /// Each loop's name and sample time.
    loops: Vec<(String, f64)>,
    /// The first failure; after it nothing more is written.
    failure: Option<csv::Error>,
}

/// A spreadsheet would run a name that starts like a formula.
pub fn as_csv_text(name: &str) -> String {
    if name.starts_with(['=', '+', '-', '@']) { format!("'{name}") } else { name.into() }
}

impl Trace {
    pub fn create(path: &Path, loops: impl Iterator<Item = (String, f64)>) -> io::Result<Self> {
        let mut writer = csv::Writer::from_path(path)?;
        writer.write_record(["time", "loop", "setpoint", "measurement", "output", "mode"])?;
        Ok(Self {
            writer,
            loops: loops.map(|(name, sample_time)| (as_csv_text(&name), sample_time)).collect(),
            failure: None,
        })
    }

    pub fn write(&mut self, sample: &Sample) {
        let (name, sample_time) = &self.loops[sample.loop_index];
        let [setpoint, measurement, output] = sample.values();
        let row = (sample.number() as f64 * sample_time, name, setpoint, measurement, output, sample.status.mode());
        if self.failure.is_none() {
            self.failure = self.writer.serialize(row).err();
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.failure.as_ref().map_or_else(|| self.writer.flush(), |failure| Err(io::Error::other(failure.to_string())))
    }
}
