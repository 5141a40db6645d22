//! The device trait, and the way from a `[devices.NAME]` table to an open device.

use super::ethercat::{self, EtherCatPlan, SdoWrite};
use super::serial::{Parity, Preset, SerialPlan};
use super::{Channel, ChannelSettings, Role};
use crate::control::Reading;
use crate::settings::{Invalid, Seconds, require};
use serde::Deserialize;
use std::{sync::Arc, time::Duration};

/// A device as the control thread sees it. Values are raw. Until `begin_closing`, no method may
/// allocate, lock or log.
pub trait Device: Send {
    /// Tells the time of tick 0, on the monotonic clock.
    fn start(&mut self, epoch: Duration);
    /// Called once a tick, before any read.
    fn begin(&mut self, _tick: u64) {}
    fn read(&mut self, input: usize) -> Reading;
    /// Whether writes to this output arrive.
    fn takes_output(&self, output: usize) -> bool;
    fn write(&mut self, output: usize, raw: f64);
    /// Called once a tick, after every write.
    fn finish(&mut self);
    /// Called before the thread sleeps until `next_tick`, for work that should not hold up an output.
    fn prepare(&mut self, _next_tick: Duration) {}
    /// Starts to put every output at its safe value.
    fn begin_closing(&mut self);
    /// Waits, for a bounded time, until the safe values are out.
    fn close(self: Box<Self>) -> Result<(), String>;
}

/// Called by a device's own thread as it starts, to take a priority just below the control thread's.
pub type Priority = Arc<dyn Fn() + Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum DeviceKind {
    ModbusRtu,
    ModbusTcp,
    Firmata,
    Tclab,
    Line,
    #[serde(rename = "ethercat")]
    #[strum(serialize = "ethercat")]
    EtherCat,
}

/// A `[devices.NAME]` table; `docs/devices.md` says what each key means.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceSettings {
    pub kind: DeviceKind,
    pub port: Option<String>,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    #[serde(alias = "unit")]
    pub unit_id: Option<u8>,
    pub timeout: Option<Seconds>,
    pub address: Option<String>,
    pub preset: Option<Preset>,
    pub terminator: Option<String>,
    pub start: Option<Vec<String>>,
    pub interface: Option<String>,
    pub terminals: Option<Vec<String>>,
    pub sdo: Option<Vec<SdoWrite>>,
    pub watchdog: Option<Seconds>,
    pub distributed_clocks: Option<bool>,
}

impl DeviceKind {
    /// Refuses a key that is set and that this kind does not have. Each comes as its name, whether
    /// it is set, and the kinds that have it.
    fn check_keys(self, keys: &[(&str, bool, &[Self])]) -> Result<(), Invalid> {
        let foreign = format_args!("means nothing to a device of the kind `{self}`; leave it out");
        keys.iter().try_for_each(|(key, set, kinds)| require(!set || kinds.contains(&self), key, foreign))
    }
}

const MODBUS: &[DeviceKind] = &[DeviceKind::ModbusRtu, DeviceKind::ModbusTcp];
const SERIAL: &[DeviceKind] = &[DeviceKind::ModbusRtu, DeviceKind::Firmata, DeviceKind::Tclab, DeviceKind::Line];
const LINE: &[DeviceKind] = &[DeviceKind::Line];
const ETHERCAT: &[DeviceKind] = &[DeviceKind::EtherCat];

/// What a loop needs of a channel.
pub struct Demand<'a> {
    pub role: Role,
    pub channel: &'a str,
    pub settings: &'a ChannelSettings,
    pub period: Duration,
}

/// A device with the channels that loops use, checked but not opened.
#[derive(Clone, Debug)]
pub enum DevicePlan {
    Serial(SerialPlan),
    EtherCat(EtherCatPlan),
}

impl DevicePlan {
    pub fn new(name: &str, settings: &DeviceSettings) -> Result<Self, Invalid> {
        settings.kind.check_keys(&[
            ("port", settings.port.is_some(), SERIAL),
            ("baud", settings.baud.is_some(), SERIAL),
            ("parity", settings.parity.is_some(), SERIAL),
            ("stop_bits", settings.stop_bits.is_some(), SERIAL),
            ("unit_id", settings.unit_id.is_some(), MODBUS),
            ("address", settings.address.is_some(), &[DeviceKind::ModbusTcp]),
            ("preset", settings.preset.is_some(), LINE),
            ("terminator", settings.terminator.is_some(), LINE),
            ("start", settings.start.is_some(), LINE),
            ("interface", settings.interface.is_some(), ETHERCAT),
            ("terminals", settings.terminals.is_some(), ETHERCAT),
            ("sdo", settings.sdo.is_some(), ETHERCAT),
            ("watchdog", settings.watchdog.is_some(), ETHERCAT),
            ("distributed_clocks", settings.distributed_clocks.is_some(), ETHERCAT),
        ])?;
        match settings.kind {
            DeviceKind::EtherCat => EtherCatPlan::new(name, settings).map(Self::EtherCat),
            _ => SerialPlan::new(name, settings).map(Self::Serial),
        }
    }

    /// The port or interface, which no other device may have.
    pub fn resource(&self) -> &str {
        match self {
            Self::Serial(plan) => &plan.line.port,
            Self::EtherCat(plan) => &plan.interface,
        }
    }

    /// Moves it to another port or interface.
    pub fn relocate(&mut self, place: &str) {
        match self {
            Self::Serial(plan) => plan.line.port = place.into(),
            Self::EtherCat(plan) => plan.interface = place.into(),
        }
    }

    pub fn kind(&self) -> DeviceKind {
        if let Self::Serial(plan) = self { plan.settings.kind } else { DeviceKind::EtherCat }
    }

    /// A reply that takes longer than this is late.
    pub fn timeout(&self) -> Duration {
        match self {
            Self::Serial(plan) => plan.line.timeout,
            Self::EtherCat(plan) => plan.timeout.unwrap_or(plan.longest_tick() / 2),
        }
    }

    /// After this long with no frame, its outputs go safe by themselves.
    pub fn watchdog(&self) -> Option<Duration> {
        if let Self::EtherCat(plan) = self { Some(plan.watchdog) } else { None }
    }

    /// Adds a channel. `device` is this device's place among all.
    pub fn connect(
        &mut self,
        device: usize,
        role: Role,
        settings: &ChannelSettings,
        period: Duration,
    ) -> Result<Channel, Invalid> {
        self.kind().check_keys(&[
            ("type", settings.number_type.is_some(), &[MODBUS, ETHERCAT].concat()),
            ("word_order", settings.word_order.is_some(), MODBUS),
            ("unit_id", settings.unit_id.is_some(), MODBUS),
            ("reply", settings.reply.is_some(), LINE),
            ("sentinels", settings.sentinels.is_some(), &[MODBUS, ETHERCAT, LINE].concat()),
        ])?;
        let demand = Demand { role, channel: settings.channel.as_deref().unwrap_or_default(), settings, period };
        let scale = |fixed: Option<[f64; 2]>| {
            let range = settings.range.unwrap_or([0.0, 1.0]);
            Channel { device, index: 0, raw: settings.raw.or(fixed).unwrap_or(range), range }
        };
        let safe = |fixed| scale(fixed).to_raw(settings.safe.unwrap_or(0.0));
        let (index, fixed) = match self {
            Self::Serial(plan) => plan.connect(&demand, safe)?,
            Self::EtherCat(plan) => plan.connect(&demand, safe)?,
        };
        Ok(Channel { index, ..scale(fixed) })
    }

    /// The longest tick at which the device keeps working, if it needs ticks.
    pub fn longest_tick(&self) -> Option<Duration> {
        match self {
            Self::Serial(_) => None,
            Self::EtherCat(plan) => Some(plan.longest_tick()),
        }
    }

    /// What will work badly.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Serial(plan) => plan.warnings(),
            Self::EtherCat(plan) => plan.warnings(),
        }
    }

    /// Opens the device and writes its safe outputs. The error has the cause and the cure.
    pub fn open(&self, tick: Duration, priority: &Priority) -> Result<Box<dyn Device>, String> {
        match self {
            Self::Serial(plan) => plan.open(priority),
            Self::EtherCat(plan) => ethercat::open(plan, tick, priority),
        }
    }
}
