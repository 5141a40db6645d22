//! A unit's own watchdog: the registers that set it up, and the heartbeat that feeds it.
//!
//! A unit that restarts may lose its set-up. That is suspected after any trouble and on a new connection, and a
//! restart that goes unnoticed is found by reading the registers now and then. They may be kept in EEPROM, so one
//! that holds its value is not written.

use super::client::Client;
use super::point::Point;
use crate::io::channel::{NumberType, WordOrder};
use crate::io::device::Demand;
use crate::io::polled::Trouble;
use crate::io::serial::Line;
use crate::io::serial::heartbeat::{Pacer, SET_UP_AGAIN_AFTER};
use crate::io::{ChannelSettings, Role, clock};
use crate::settings::{Invalid, Seconds, require};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::time::Duration;

/// A unit that has restarted between two requests is unprotected for this long at most.
const CHECK_EVERY: Duration = Duration::from_secs(2);
/// Each write holds the line for its time, so there may be this many of each kind.
const MOST_WRITES: usize = 64;
/// A heartbeat with no value counts up to this, which fits every type, and then starts again at 1.
const HIGHEST_COUNT: u16 = i16::MAX as u16;

/// An entry of `setup`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SetupWrite {
    channel: String,
    value: f64,
    #[serde(rename = "type")]
    number_type: Option<NumberType>,
    word_order: Option<WordOrder>,
    unit_id: Option<u8>,
    #[serde(default)]
    always: bool,
    /// A register of 32 bits that must be 0 while this one is written.
    #[serde(skip)]
    lock: Option<u16>,
}

/// An entry of `heartbeat`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HeartbeatWrite {
    channel: String,
    value: Option<u16>,
    unit_id: Option<u8>,
    every: Option<Seconds>,
    #[serde(skip)]
    number_type: Option<NumberType>,
}

impl SetupWrite {
    pub(super) fn register(
        address: u16,
        number_type: NumberType,
        value: f64,
        lock: Option<u16>,
    ) -> Self {
        Self {
            channel: format!("holding:{address}"),
            value,
            number_type: Some(number_type),
            word_order: None,
            unit_id: None,
            always: false,
            lock,
        }
    }

    pub(super) fn has_channel_of(&self, other: &Self) -> bool {
        self.channel == other.channel
    }

    pub fn channel_settings(&self) -> ChannelSettings {
        ChannelSettings {
            channel: Some(self.channel.clone()),
            number_type: self
                .number_type
                .or((self.value < 0.0).then_some(NumberType::I16)),
            word_order: self.word_order,
            unit_id: self.unit_id,
            ..ChannelSettings::default()
        }
    }
}

impl HeartbeatWrite {
    /// The same value at each beat, to a register of 32 bits.
    pub(super) fn key(address: u16, value: u16) -> Self {
        Self {
            channel: format!("holding:{address}"),
            value: Some(value),
            unit_id: None,
            every: None,
            number_type: Some(NumberType::U32),
        }
    }

    pub fn channel_settings(&self) -> ChannelSettings {
        ChannelSettings {
            channel: Some(self.channel.clone()),
            number_type: self.number_type,
            unit_id: self.unit_id,
            ..ChannelSettings::default()
        }
    }
}

#[derive(Clone, Debug)]
struct Setting {
    point: Point,
    value: f64,
    always: bool,
    lock: Option<Point>,
    /// Whether it read as its value after the last set-up. A register for commands does not.
    reads_back: bool,
}

#[derive(Clone, Debug)]
struct Heartbeat {
    point: Point,
    value: Option<u16>,
    count: u16,
    pacer: Pacer,
    trouble: Option<Trouble>,
}

#[derive(Clone, Debug, Default)]
struct Setup {
    settings: Vec<Setting>,
    /// When it is next made or checked, and whether a check will do.
    due: Duration,
    is_made: bool,
    trouble: Option<Trouble>,
}

#[derive(Clone, Debug)]
pub struct Watchdogs {
    /// These are by unit.
    setups: BTreeMap<u8, Setup>,
    heartbeats: Vec<Heartbeat>,
}

impl Watchdogs {
    pub fn check_counts(setup: &[SetupWrite], heartbeat: &[HeartbeatWrite]) -> Result<(), Invalid> {
        let too_many = format_args!("has more than the limit of {MOST_WRITES} writes");
        require(setup.len() <= MOST_WRITES, "setup", too_many)?;
        require(heartbeat.len() <= MOST_WRITES, "heartbeat", too_many)
    }

    pub fn new(
        client: &Client,
        setup: &[SetupWrite],
        heartbeat: &[HeartbeatWrite],
    ) -> Result<Self, Invalid> {
        let mut setups: BTreeMap<u8, Setup> = BTreeMap::new();
        for (i, write) in setup.iter().enumerate() {
            let setting =
                Setting::new(client, write).map_err(|e| e.under(&format!("setup[{i}]")))?;
            setups
                .entry(setting.point.unit)
                .or_default()
                .settings
                .push(setting);
        }
        let heartbeats = heartbeat.iter().enumerate().map(|(i, write)| {
            Heartbeat::new(client, write).map_err(|e| e.under(&format!("heartbeat[{i}]")))
        });
        Ok(Self {
            setups,
            heartbeats: heartbeats.collect::<Result<_, _>>()?,
        })
    }

    /// Every register and coil that is written here.
    pub fn points(&self) -> impl Iterator<Item = &Point> {
        let settings = self.setups.values().flat_map(|setup| &setup.settings);
        settings
            .map(|setting| &setting.point)
            .chain(self.heartbeats.iter().map(|beat| &beat.point))
    }

    pub fn due(&self) -> Option<Duration> {
        let setups = self.setups.values().map(|setup| setup.due);
        setups
            .chain(self.heartbeats.iter().map(|beat| beat.pacer.due))
            .min()
    }

    /// On a new connection, everything is due at once.
    pub fn start_over(&mut self) {
        for setup in self.setups.values_mut() {
            setup.is_made = false;
            setup.due = Duration::ZERO;
        }
        for beat in &mut self.heartbeats {
            beat.pacer.due = Duration::ZERO;
        }
    }

    /// A server may close every connection, so the set-up that follows waits a moment.
    pub fn note_closing(&mut self) {
        for setup in self.setups.values_mut() {
            setup.is_made = false;
            setup.due = setup.due.min(clock::now() + SET_UP_AGAIN_AFTER);
        }
    }

    pub fn suspect_restart(&mut self, unit: u8) {
        if let Some(setup) = self.setups.get_mut(&unit).filter(|setup| setup.is_made) {
            setup.is_made = false;
            setup.due = Duration::ZERO;
        }
    }

    /// What keeps that unit's watchdog from protecting its outputs.
    pub fn trouble(&self, unit: u8) -> Option<&Trouble> {
        let beats = self
            .heartbeats
            .iter()
            .filter(|beat| beat.point.unit == unit);
        let of_setup = self
            .setups
            .get(&unit)
            .and_then(|setup| setup.trouble.as_ref());
        of_setup.or(beats.filter_map(|beat| beat.trouble.as_ref()).next())
    }

    /// Does all that is due, and returns the first trouble.
    pub fn tend(&mut self, client: &mut Client, line: &mut Line) -> Result<(), Trouble> {
        let mut first_trouble = None;
        for setup in self
            .setups
            .values_mut()
            .filter(|setup| setup.due <= clock::now())
        {
            setup.tend(client, line);
            first_trouble = first_trouble.or(setup.trouble.clone());
        }
        for index in 0..self.heartbeats.len() {
            let beat = &mut self.heartbeats[index];
            if !beat.pacer.take_beat() {
                continue;
            }
            beat.send(client, line);
            if let Some(trouble) = beat.trouble.clone() {
                let unit = beat.point.unit;
                self.suspect_restart(unit);
                first_trouble = first_trouble.or(Some(trouble));
            }
        }
        first_trouble.map_or(Ok(()), Err)
    }
}

impl Setup {
    fn tend(&mut self, client: &mut Client, line: &mut Line) {
        let mut readable = self.settings.iter().filter(|setting| setting.reads_back);
        let still_stands = self.is_made && readable.all(|setting| setting.is_held(client, line));
        let result = if still_stands {
            Ok(())
        } else {
            self.make(client, line)
        };
        self.is_made = result.is_ok();
        self.trouble = result
            .err()
            .map(|trouble| trouble.reworded(|words| format!("`setup` failed: {words}")));
        self.due = clock::now()
            + if self.is_made {
                CHECK_EVERY
            } else {
                SET_UP_AGAIN_AFTER
            };
    }

    fn make(&mut self, client: &mut Client, line: &mut Line) -> Result<(), Trouble> {
        for setting in &self.settings {
            match &setting.lock {
                // These are in flash, so a read that fails is no reason to write one.
                Some(_) if client.read_one(line, &setting.point)? == setting.value => continue,
                Some(lock) if client.read_one(line, lock)? != 0.0 => {
                    client.write_one(line, lock, 0.0)?
                }
                None if setting.reads_back && setting.is_held(client, line) => continue,
                _ => {}
            }
            client.write_one(line, &setting.point, setting.value)?;
        }
        for setting in &mut self.settings {
            setting.reads_back = !setting.always && setting.is_held(client, line);
        }
        Ok(())
    }
}

impl Setting {
    fn new(client: &Client, write: &SetupWrite) -> Result<Self, Invalid> {
        let point = output_point(client, &write.channel_settings())?;
        let value = point.stored(write.value);
        let is_float =
            write.number_type == Some(NumberType::F32) && write.value.abs() <= f32::MAX.into();
        require(
            value == write.value || is_float,
            "value",
            "does not fit; a coil takes 0 or 1, and a register what its `type` holds",
        )?;
        let lock = write
            .lock
            .map(|address| SetupWrite::register(address, NumberType::U32, 0.0, None));
        Ok(Self {
            lock: lock
                .map(|lock| output_point(client, &lock.channel_settings()))
                .transpose()?,
            point,
            value,
            always: write.always,
            reads_back: !write.always,
        })
    }

    fn is_held(&self, client: &mut Client, line: &mut Line) -> bool {
        client.read_one(line, &self.point) == Ok(self.value)
    }
}

impl Heartbeat {
    fn new(client: &Client, write: &HeartbeatWrite) -> Result<Self, Invalid> {
        Ok(Self {
            point: output_point(client, &write.channel_settings())?,
            value: write.value,
            count: 0,
            pacer: Pacer::new(write.every)?,
            trouble: None,
        })
    }

    fn send(&mut self, client: &mut Client, line: &mut Line) {
        // Many watchdogs want a value that differs from the last.
        self.count = if self.point.is_bit() {
            1 - self.count
        } else {
            self.count % HIGHEST_COUNT + 1
        };
        let sent = client.write_one(line, &self.point, self.value.unwrap_or(self.count).into());
        self.trouble = sent
            .err()
            .map(|trouble| trouble.reworded(|words| format!("`heartbeat` failed: {words}")));
    }
}

fn output_point(client: &Client, settings: &ChannelSettings) -> Result<Point, Invalid> {
    client.point(&Demand {
        role: Role::Output,
        channel: settings.channel.as_deref().unwrap_or_default(),
        settings,
    })
}
