//! The Modbus client, for RTU and TCP.

mod block;
mod client;
mod frame;
mod labjack;
mod link;
mod on_change;
mod point;
mod watchdog;

pub use labjack::{LabJack, LabJackModel};
pub use watchdog::{HeartbeatWrite, SetupWrite};

use super::{Line, LineSettings, Protocol, Receipt, Trouble};
use crate::io::Role;
use crate::io::device::Demand;
use crate::settings::{Invalid, require};
use block::Block;
use client::Client;
use on_change::OnChange;
use point::Point;
use std::time::Duration;
use watchdog::Watchdogs;

/// The keys that both kinds of Modbus device have.
pub struct ModbusSettings<'a> {
    /// Whether frames have the header of Modbus TCP in place of RTU's CRC.
    pub tcp_framing: bool,
    pub unit_id: Option<u8>,
    pub write_function: Option<u8>,
    pub longest_request: Option<u16>,
    pub setup: &'a [SetupWrite],
    pub heartbeat: &'a [HeartbeatWrite],
}

#[derive(Clone, Debug)]
pub struct Modbus {
    client: Client,
    watchdogs: Watchdogs,
    inputs: Vec<Point>,
    outputs: Vec<Point>,
    /// This has an entry for each output.
    on_change: Vec<Option<OnChange>>,
    closing: bool,
    labjack: Option<LabJack>,
    /// The user's own, to which a LabJack adds as its channels come.
    setup: Vec<SetupWrite>,
    heartbeat: Vec<HeartbeatWrite>,
}

impl Modbus {
    pub const CHANNEL_KEYS: &[&str] = &["type", "word_order", "unit_id", "sentinels"];

    pub fn new(settings: &ModbusSettings) -> Result<Self, Invalid> {
        let client = Client::new(settings)?;
        Watchdogs::check_counts(settings.setup, settings.heartbeat)?;
        Ok(Self {
            watchdogs: Watchdogs::new(&client, settings.setup, settings.heartbeat)?,
            client,
            inputs: Vec::new(),
            outputs: Vec::new(),
            on_change: Vec::new(),
            closing: false,
            labjack: None,
            setup: settings.setup.into(),
            heartbeat: settings.heartbeat.into(),
        })
    }

    /// Its channels are then known by a LabJack's names.
    pub fn with_labjack(self, labjack: Option<LabJack>) -> Self {
        Self { labjack, ..self }
    }

    fn add_point(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let point = self.client.point(demand)?;
        let fixed = point.is_bit().then_some([0.0, 1.0]);
        if demand.role == Role::Input {
            self.inputs.push(point);
            return Ok(fixed);
        }
        require(
            !self.outputs.iter().any(|other| other.overlaps(&point)),
            "channel",
            "is driven by another output too; give each its own",
        )?;
        require(
            !self.watchdogs.points().any(|other| other.overlaps(&point)),
            "channel",
            "is written by the device's `setup` or `heartbeat` too; give each its own",
        )?;
        self.outputs.push(point);
        self.on_change
            .push(demand.settings.on_change.map(|_| OnChange::default()));
        Ok(fixed)
    }

    /// An output whose watchdog does not work counts as lost, so that its loop goes safe.
    fn receipt(&mut self, output: usize, written: Result<(), Trouble>) -> Result<Receipt, Trouble> {
        let unit = self.outputs[output].unit;
        written.inspect_err(|_| self.watchdogs.suspect_restart(unit))?;
        match self.watchdogs.trouble(unit) {
            Some(trouble) if !self.closing => Err(trouble.clone()),
            _ => Ok(Receipt::Confirmed),
        }
    }
}

impl Protocol for Modbus {
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        let Some(labjack) = &mut self.labjack else {
            return self.add_point(demand);
        };
        let (settings, fixed) = labjack.connect(demand)?;
        let mut setup = labjack.setup();
        setup.retain(|ours| !self.setup.iter().any(|users| users.has_channel_of(ours)));
        setup.extend_from_slice(&self.setup);
        let heartbeat: Vec<_> = self
            .heartbeat
            .iter()
            .cloned()
            .chain(labjack.heartbeat())
            .collect();
        self.watchdogs = Watchdogs::new(&self.client, &setup, &heartbeat)?;
        let plain = Demand {
            role: demand.role,
            channel: settings.channel.as_deref().unwrap_or_default(),
            settings: &settings,
        };
        self.add_point(&plain).map(|_| fixed)
    }

    fn wire_time(&self, line: &LineSettings) -> Duration {
        let reads = Block::group(self.inputs.iter().enumerate(), self.client.longest_read)
            .into_iter()
            .map(|block| block.first().read_request(block.count()));
        let writes = Block::group(self.outputs.iter().enumerate(), self.client.longest_write)
            .into_iter()
            .map(|block| block.write_request(|_| 0.0, false));
        reads
            .chain(writes)
            .map(|request| {
                line.time_for(request.frame.len() + request.reply_length())
                    + 2 * link::silence(line)
            })
            .sum()
    }

    fn greet(&mut self, line: &mut Line) -> Result<(), Trouble> {
        self.watchdogs.start_over();
        let first = self.inputs.first().or(self.outputs.first());
        first.map_or(Ok(()), |point| self.client.link.learn_echo(line, point))
    }

    fn read(&mut self, line: &mut Line, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        let points = inputs.iter().map(|&input| &self.inputs[input]).enumerate();
        let mut results = vec![Ok(f64::NAN); inputs.len()];
        for block in Block::group(points, self.client.longest_read) {
            let first = block.first();
            let data = self.client.link.read(line, first, block.count());
            let data = data.map_err(|trouble| match trouble {
                Trouble::Exchange(words) if block.count() > 1 => Trouble::Exchange(format!(
                    "{words}; or it may ignore a read's count, and need longest_request = 1"
                )),
                trouble => trouble,
            });
            if data.is_err() {
                self.watchdogs.suspect_restart(first.unit);
            }
            for (place, point) in &block.0 {
                results[*place] = data
                    .as_ref()
                    .map(|data| point.decode(data, first.address))
                    .map_err(Trouble::clone);
            }
        }
        results
    }

    fn write(
        &mut self,
        line: &mut Line,
        outputs: &[(usize, f64)],
    ) -> Vec<Result<Receipt, Trouble>> {
        if line.take_closing() {
            self.watchdogs.note_closing();
        }
        let mut results = vec![Ok(()); outputs.len()];
        let mut together = Vec::new();
        for (place, &(output, raw)) in outputs.iter().enumerate() {
            let point = &self.outputs[output];
            match &mut self.on_change[output] {
                Some(on_change) => {
                    results[place] = on_change.write(&mut self.client, line, point, raw)
                }
                None => together.push((place, point)),
            }
        }
        for block in Block::group(together.into_iter(), self.client.longest_write) {
            let result = self.client.write(line, &block, |place| outputs[place].1);
            for (place, _) in &block.0 {
                results[*place] = result.clone();
            }
        }
        outputs
            .iter()
            .zip(results)
            .map(|(&(output, _), written)| self.receipt(output, written))
            .collect()
    }

    fn watchdog_due(&self) -> Option<Duration> {
        self.watchdogs.due()
    }

    fn tend_watchdog(&mut self, line: &mut Line) -> Result<(), Trouble> {
        self.watchdogs.tend(&mut self.client, line)
    }

    fn watchdog(&self) -> Option<Duration> {
        self.labjack.as_ref()?.watchdog
    }

    fn prepare_to_close(&mut self) {
        self.closing = true;
        // The safe value goes out once more even to a unit that cannot be heard, unless it is known to hold it.
        self.on_change
            .iter_mut()
            .flatten()
            .for_each(OnChange::allow_more_writes);
    }
}
