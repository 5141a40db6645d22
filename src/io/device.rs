//! The device trait, and the way from a `[devices.NAME]` table to an open device.

use super::ethercat::{self, EtherCatPlan, SdoWrite};
use super::serial::{Parity, SerialPlan};
use super::{Channel, ChannelSettings, Role};
use crate::control::Reading;
use crate::settings::{Invalid, Seconds, named_enum, require};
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
    /// Starts to put every output at its safe value.
    fn begin_closing(&mut self);
    /// Waits, for a bounded time, until the safe values are out.
    fn close(self: Box<Self>) -> Result<(), String>;
}

/// Called by a device's own thread as it starts, to take a priority just below the control thread's.
pub type Priority = Arc<dyn Fn() + Send + Sync>;

named_enum! {
    pub enum DeviceKind {
        ModbusRtu = "modbus-rtu",
        EtherCat = "ethercat",
    }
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
    pub interface: Option<String>,
    pub terminals: Option<Vec<String>>,
    pub sdo: Option<Vec<SdoWrite>>,
    pub watchdog: Option<Seconds>,
    pub distributed_clocks: Option<bool>,
}

impl DeviceSettings {
    /// Refuses a key that belongs to another kind of device.
    fn check_keys(&self) -> Result<(), Invalid> {
        let foreign = match self.kind {
            DeviceKind::EtherCat => [
                ("port", self.port.is_some()),
                ("baud", self.baud.is_some()),
                ("parity", self.parity.is_some()),
                ("stop_bits", self.stop_bits.is_some()),
                ("unit_id", self.unit_id.is_some()),
            ],
            DeviceKind::ModbusRtu => [
                ("interface", self.interface.is_some()),
                ("terminals", self.terminals.is_some()),
                ("sdo", self.sdo.is_some()),
                ("watchdog", self.watchdog.is_some()),
                ("distributed_clocks", self.distributed_clocks.is_some()),
            ],
        };
        foreign.into_iter().try_for_each(|(key, set)| {
            require(!set, key, format_args!("means nothing to a device of the kind `{}`; leave it out", self.kind))
        })
    }
}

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
        settings.check_keys()?;
        match settings.kind {
            DeviceKind::ModbusRtu => SerialPlan::new(name, settings).map(Self::Serial),
            DeviceKind::EtherCat => EtherCatPlan::new(name, settings).map(Self::EtherCat),
        }
    }

    /// The port or interface, which no other device may have.
    pub fn resource(&self) -> &str {
        match self {
            Self::Serial(plan) => plan.port(),
            Self::EtherCat(plan) => &plan.interface,
        }
    }

    /// Adds a channel. `device` is this device's place among all.
    pub fn connect(
        &mut self,
        device: usize,
        role: Role,
        settings: &ChannelSettings,
        period: Duration,
    ) -> Result<Channel, Invalid> {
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
